"""Pictures and arrays as voxels, and the distance to their surface."""

import tracemalloc

import numpy as np
import pytest
from PIL import Image as Picture

from chns_petsc.errors import InputError
from chns_petsc.geometry.images import axis_order
from chns_petsc.geometry.images.distance import image_distance
from chns_petsc.geometry.images.voxels import open_image
from chns_petsc.schema.sections.domain import Domain

FLAT = np.random.default_rng(1).random((7, 10)) > 0.5
DEEP = np.random.default_rng(2).random((5, 7, 10)) > 0.5


def colours(marked, rest):
    return Picture.fromarray(np.where(FLAT[::-1, :, None], marked, rest).astype(np.uint8))


def save_stack(path, **options):
    pages = [Picture.fromarray(page[::-1].astype(np.uint8)) for page in DEEP]
    pages[0].save(path, save_all=True, append_images=pages[1:], **options)


def stored(tmp_path, values, **options):
    np.save(tmp_path / "a.npy", values)
    return open_image(tmp_path / "a.npy", values.ndim, **options)


PICTURES = {
    "bits.png": lambda: Picture.fromarray(FLAT[::-1]),
    "bits.tif": lambda: Picture.fromarray(FLAT[::-1]),
    "grey.bmp": lambda: Picture.fromarray(np.where(FLAT[::-1], 200, 50).astype(np.uint8)),
    "deep.png": lambda: Picture.fromarray(np.where(FLAT[::-1], 40001, 40000).astype(np.uint16)),
    "deep.tif": lambda: Picture.frombytes("I;16B", (10, 7), np.where(FLAT[::-1], 256, 255).astype(">u2").tobytes()),
    "real.tif": lambda: Picture.fromarray(np.where(FLAT[::-1], 1, -1).astype(np.float32)),
    "blue.png": lambda: colours([0, 0, 1], [0, 0, 0]),
    "palette.gif": lambda: colours([255, 0, 0], [0, 0, 255]).quantize(2),
    "alpha.png": lambda: colours([9, 9, 9, 255], [255, 255, 255, 0]),
    "ink.png": lambda: colours([0, 0, 0, 255], [255, 255, 255, 0]),
}


@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_has_its_top_row_at_the_largest_y(tmp_path, name):
    PICTURES[name]().save(tmp_path / name)
    assert np.array_equal(open_image(tmp_path / name, 2).voxels(), FLAT)
    assert np.array_equal(
        open_image(tmp_path / name, 2, invert=True).voxels([slice(2, 5), slice(3, 9)]), ~FLAT[2:5, 3:9]
    )


VOLUMES = {
    "a.npy": lambda path: np.save(path, DEEP),
    "negative.npy": lambda path: np.save(path, -DEEP.astype(">i2")),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(DEEP * 3.5)),
    "a.npz": lambda path: np.savez_compressed(path, pore=DEEP, voxel_size=1e-6, credit="nobody"),
    "a.tif": save_stack,
    "packed.tif": lambda path: save_stack(path, compression="tiff_adobe_deflate"),
}


@pytest.mark.parametrize("name", VOLUMES)
def test_any_part_of_a_volume_is_read(tmp_path, monkeypatch, name):
    monkeypatch.setattr(axis_order, "PIECE", 150)
    VOLUMES[name](tmp_path / name)
    image, box = open_image(tmp_path / name, 3), [np.array([4, 0, 1, 2, 4]), np.array([6, 6, 2]), np.arange(3, 9)]
    assert np.array_equal(image.voxels(), DEEP) and np.array_equal(image.voxels(box), DEEP[np.ix_(*box)])
    fine = DEEP.repeat(2, 0).repeat(3, 1).repeat(4, 2).reshape(2, 5, 3, 7, 4, 10).mean(axis=(1, 3, 5))
    assert image.volume_fractions((2, 3, 4), [np.arange(2), np.arange(1, 3), np.arange(4)]) == pytest.approx(
        fine[:, 1:]
    )


def test_the_digest_is_of_the_values(tmp_path):
    save_stack(tmp_path / "a.tif")
    assert open_image(tmp_path / "a.tif", 3).digest == stored(tmp_path, DEEP).digest
    assert len({stored(tmp_path, each).digest for each in (DEEP, ~DEEP, DEEP.reshape(7, 5, 10))}) == 3


def test_options(tmp_path):
    ramp = np.arange(12).reshape(3, 4)
    assert np.array_equal(stored(tmp_path, ramp, threshold=4).voxels(), ramp > 4)
    assert stored(tmp_path, 0 * ramp + 3).voxels().all() and not stored(tmp_path, 0 * ramp).voxels().any()
    np.savez(tmp_path / "two.npz", first=~FLAT, second=FLAT[None])
    assert np.array_equal(open_image(tmp_path / "two.npz", 2, array="second").voxels(), FLAT)
    with pytest.raises(InputError, match='several arrays: "first", "second"'):
        open_image(tmp_path / "two.npz", 2)
    with pytest.raises(InputError, match='no array "third"'):
        open_image(tmp_path / "two.npz", 2, array="third")


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (DEEP, {}, "is 3D, of shape .5, 7, 10., but the case is 2D"),
        (np.array([[0, 1], [2, 0]]), {}, "more than two levels, from 0 to 2.*threshold = 1"),
        (FLAT, {"threshold": 128}, "from 0 to 1, which a threshold of 128 does not part"),
        (np.where(FLAT, np.nan, 0), {"threshold": 0}, "NaN"),
        (np.array([[None, 1]]), {}, "not Python objects"),
        (FLAT * 1j, {}, "not complex"),
        (FLAT[:0], {}, "is empty"),
        (FLAT, {"array": "a"}, "is not an .npz file"),
    ],
)
def test_unusable_values_are_refused(tmp_path, values, options, message):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=message):
        open_image(tmp_path / "a.npy", 2, **options)


@pytest.mark.parametrize("name", [*VOLUMES, "bits.png"])
def test_a_file_that_is_cut_short_is_never_misread(tmp_path, name):
    path, whole = tmp_path / name, DEEP if name in VOLUMES else FLAT
    VOLUMES[name](path) if name in VOLUMES else PICTURES[name]().save(path)
    content, refused = path.read_bytes(), 0
    for length in np.linspace(0, len(content) - 1, 40).astype(int):
        path.write_bytes(content[:length])
        try:
            assert np.array_equal(open_image(path, whole.ndim).voxels(), whole)  # only padding was lost
        except InputError as error:
            refused += str(error).startswith(str(path))
    assert refused >= 30


def test_foreign_files_are_refused(tmp_path):
    (tmp_path / "a.png").write_text("%!PS-Adobe-3.0 EPSF-3.0")
    for name, message in (("a.png", "nor a picture"), ("", "slice a.png that is not"), ("none.png", "No such file")):
        with pytest.raises(InputError, match=message):
            open_image(tmp_path / name, 2)


def test_a_large_image_is_never_held(tmp_path, monkeypatch):
    monkeypatch.setattr(axis_order, "PIECE", 2**15)
    np.savez_compressed(tmp_path / "a.npz", np.tri(2000, dtype=bool))
    domain, points = Domain((1.0, 1.0), (16, 16), (0.0, 0.0)), [np.linspace(0.3, 0.7, 5)] * 2
    image_distance(stored(tmp_path, np.tri(40)), domain, (False, False), points, 0.2)  # which imports
    tracemalloc.start()
    distance = image_distance(open_image(tmp_path / "a.npz", 2), domain, (False, False), points, 0.2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000**2 / 2
    assert distance == pytest.approx(np.clip((points[1][:, None] - points[0]) / 2**0.5, -0.2, 0.2), abs=0.003)


SHAPES = {
    "disc": lambda x, y: 0.31 - np.hypot(x - 0.013, y - 2.49),
    "plane": lambda x, y: 0.94 * (y - 2.5) - 0.341 * x,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("voxels", "cells"), [((96, 64), (96, 64)), ((60, 30), (200, 160)), ((611, 397), (45, 36))])
def test_steps_are_removed(tmp_path, shape, voxels, cells):
    """The steps themselves are off by 0.29 voxels in the root mean square."""
    coarse, domain = (Domain((1.5, 1.0), counts, (-0.75, 2.0)) for counts in (voxels, cells))
    x, y = (coarse.position(axis, np.arange(voxels[axis])) for axis in (0, 1))
    image = stored(tmp_path, SHAPES[shape](x, y[:, None]) > 0)
    x, y = (domain.position(axis, np.arange(cells[axis] // 6, 5 * cells[axis] // 6), True) for axis in (0, 1))
    exact = SHAPES[shape](x, y[:, None])
    if shape == "disc":  # the voxels have an area of their own, which is the one to keep
        exact += np.sqrt(1.5 * image.voxels().mean() / np.pi) - 0.31
    error = image_distance(image, domain, (False, False), (x, y), 0.1) - np.clip(exact, -0.1, 0.1)
    error = error[abs(exact) < 0.12] / max(*coarse.spacing, max(domain.spacing) / 2)
    assert abs(error.mean()) < 0.03 and error.std() < 0.12 and abs(error).max() < 0.35


@pytest.mark.parametrize("width", [1, 2, 3, 6])
def test_a_throat_keeps_its_width(tmp_path, width):
    solid = np.ones((20, 8), dtype=bool)
    solid[7 : 7 + width] = False
    y = np.linspace(0, 20, 2001)
    distance = image_distance(stored(tmp_path, solid), Domain((8, 20), (8, 20), (0, 0)), (True, False), ([3], y), 2)
    assert (distance < 0).sum() * 0.01 == pytest.approx(width, abs=0.06)


def test_a_rough_medium_keeps_its_voxels_and_its_porosity(tmp_path):
    from scipy.ndimage import gaussian_filter

    pores = gaussian_filter(np.random.default_rng(3).normal(size=(60, 80)), 1.5) > 0.12
    image, domain = stored(tmp_path, pores), Domain((80, 60), (80, 60), (0, 0))
    centres = image_distance(image, domain, (False, True), (np.arange(80) + 0.5, np.arange(60) + 0.5), 2)
    fine = image_distance(image, domain, (False, True), (np.arange(0.1, 80, 0.2), np.arange(0.1, 60, 0.2)), 2)
    assert np.array_equal(centres > 0, pores) and (fine > 0).mean() == pytest.approx(pores.mean(), rel=0.015)


@pytest.mark.parametrize(("voxels", "cells"), [((90, 131), (41, 17)), ((9, 12), (37, 50)), ((9, 8, 14), (11, 9, 7))])
def test_no_split_changes_a_bit_and_ghosts_repeat_the_box(tmp_path, voxels, cells):
    from scipy.ndimage import gaussian_filter

    random, dim = np.random.default_rng(4), len(cells)
    image = stored(tmp_path, gaussian_filter(random.normal(size=voxels), voxels[0] / 15), threshold=0.0)
    domain, periodic = Domain((1.3, 0.7, 0.9)[:dim], cells, (0.1, -3.0, 0.0)[:dim]), (True, False, False)[:dim]
    corners = [domain.position(axis, np.arange(-3, count + 4), True) for axis, count in enumerate(cells)]
    whole = image_distance(image, domain, periodic, corners, 0.15)
    assert whole.min() < 0 < whole.max()
    assert np.array_equal(whole[..., :7], whole[..., -7:]) and np.array_equal(whole[..., :3, :], whole[..., 6:3:-1, :])
    for _ in range(6 if dim == 2 else 1):
        box = [slice(start := random.integers(count), start + random.integers(1, 9)) for count in cells]
        part = image_distance(image, domain, periodic, [a[b] for a, b in zip(corners, box, strict=True)], 0.15)
        assert np.array_equal(part, whole[tuple(box[::-1])])
