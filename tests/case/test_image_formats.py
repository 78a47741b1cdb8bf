"""Scans as real tools save them. Each gives the voxels that were saved, or is refused with its cause."""

import io
import pickle
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image as Picture
from scipy.ndimage import gaussian_filter

from chns_petsc import Case, InputError
from chns_petsc.case.initial_data import find_bodies
from chns_petsc.geometry import pore_width
from chns_petsc.geometry.images import axis_order
from chns_petsc.geometry.images.voxels import open_image
from chns_petsc.geometry.signed_distance import open_solid

GREY = gaussian_filter(np.random.default_rng(5).normal(size=(6, 35, 50)), 2.0)
ROCK = GREY > 0.02
FLAT = ROCK[0]
PAGES, PAGE = ROCK[:, ::-1], FLAT[::-1]  # as a picture has them, with the largest y first
BYTES = PAGES * np.uint8(255)
LABELS = np.digitize(GREY, [-0.02, 0.02]).astype(np.uint8)


def case_with(shape, size=None, **tables):
    domain = {"size": size or list(shape[::-1]), "cells": [8] * len(shape)}
    rest = {"physics": {"epsilon": 1, "mobility": 1, "flow": False}, "time": {"dt": 1, "end": 1}}
    return Case.from_dict({"domain": domain, "initial": {"phi": 0}} | rest | tables)


def as_solid(file, shape=ROCK.shape, size=None, **keys):
    case = case_with(shape, size, solids=[{"name": "rock", "file": file, **keys}])
    assert Case.from_dict(case.to_dict()) == case
    return open_solid(case, case.solids[0])


def as_start(file, shape=ROCK.shape, size=None, **keys):
    return find_bodies(case_with(shape, size, initial={"image": {"file": file, **keys}}))


def assert_holds(image, expected):
    image = pickle.loads(pickle.dumps(image))  # as other ranks get it
    box = [np.random.default_rng(n).integers(n, size=9) for n in expected.shape]
    np.testing.assert_array_equal(image.voxels(), expected)
    np.testing.assert_array_equal(image.voxels(box), expected[np.ix_(*box)])
    assert image.marked_fraction == expected.mean()


def needs_codecs(options):
    if options.get("compression") in ("lzw", "zstd", "jpeg"):
        pytest.importorskip("imagecodecs")


FALLING = np.tile(257 * np.arange(255, -1, -1, dtype="u2"), (3, 1))
TIFFS = {
    "bool": (lambda mask: mask, {}),
    "min-is-white 8": (lambda mask: mask * np.uint8(255), {"photometric": "miniswhite"}),
    "min-is-white 16": (lambda mask: mask * np.uint16(65535), {"photometric": "miniswhite"}),
    "big-endian": (lambda mask: np.where(mask, 256, 255).astype("i2"), {"byteorder": ">"}),
    "big-endian zlib": (
        lambda mask: np.where(mask, 1200, -1000).astype("i2"),
        {"byteorder": ">", "compression": "zlib"},
    ),
    "signed": (lambda mask: np.where(mask, 1, -1).astype("i1"), {}),
    "double": (lambda mask: mask * 1.0, {}),
    "half": (lambda mask: mask.astype("f2"), {}),
    "tiles": (lambda mask: mask.astype("u1"), {"tile": (16, 32), "bigtiff": True}),
    "strips": (lambda mask: mask.astype("u4"), {"rowsperstrip": 4, "compression": "zlib", "predictor": True}),
    "strips of bits": (lambda mask: mask, {"rowsperstrip": 3, "metadata": None}),
    "lzw": (lambda mask: mask.astype("u1"), {"compression": "lzw"}),
    "imagej": (lambda mask: mask.astype("u1"), {"imagej": True}),
    "imagej with one header": (lambda mask: mask.astype("u2"), {"imagej": True, "truncate": True, "byteorder": ">"}),
    "imagej, white to black": (lambda mask: mask * np.uint8(255), {"imagej": True, "colormap": FALLING}),
    "ome": (lambda mask: mask.astype("u1"), {"ome": True}),
    "rgb": (lambda mask: mask[..., None] * np.uint8([0, 9, 0]), {"photometric": "rgb"}),
    "deep rgb": (lambda mask: mask[..., None] * np.uint16([1, 1, 1]), {"photometric": "rgb", "compression": "zlib"}),
    "planes": (lambda mask: np.stack([mask * np.uint8(9)] * 3, -3), {"photometric": "rgb", "planarconfig": "separate"}),
    "ink": (lambda mask: mask[..., None] * np.uint8([0, 0, 0, 255]), {"photometric": "rgb"}),
    "cmyk": (lambda mask: ~mask[..., None] * np.uint8([0, 0, 0, 255]), {"photometric": "separated"}),
    "palette": (
        lambda mask: ~mask * np.uint8(7),
        {"colormap": FALLING},
    ),
}


@pytest.mark.parametrize("expected", [FLAT, ROCK], ids=["2D", "3D"])
@pytest.mark.parametrize("kind", TIFFS)
def test_a_tiff_gives_what_was_saved(tmp_path, monkeypatch, kind, expected):
    monkeypatch.setattr(axis_order, "PIECE", 500)
    values, options = TIFFS[kind]
    needs_codecs(options)
    tifffile.imwrite(tmp_path / "A.TIF", values(expected[..., ::-1, :]), **options)
    assert_holds(image := as_solid(tmp_path / "A.TIF", expected.shape), expected)
    assert ("shows them inverted" in str(image.notes)) == any(word in kind for word in ("bool", "white", "bits"))


def test_stacks_of_other_builds(tmp_path):
    with tifffile.TiffWriter(tmp_path / "one by one.tif") as file:
        for number, page in enumerate(BYTES):
            file.write(page, compression="zlib" if number % 2 else None)
        file.write(BYTES[0, ::2, ::2], subfiletype=1)
    for page in BYTES:
        tifffile.imwrite(tmp_path / "appended.tif", page, append=True, metadata=None)
    with tifffile.TiffWriter(tmp_path / "pyramid.tif", ome=True) as file:
        file.write(BYTES, subifds=1, tile=(16, 16), metadata={"axes": "ZYX"})
        file.write(BYTES[:, ::2, ::2], subfiletype=1, tile=(16, 16))
    tifffile.imwrite(tmp_path / "cubes.tif", BYTES, tile=(4, 16, 16), volumetric=True)
    tifffile.imwrite(tmp_path / "hyperstack.tif", BYTES[None, :, None], imagej=True, metadata={"axes": "TZCYX"})
    for file in tmp_path.iterdir():
        assert_holds(as_solid(file), ROCK)


def in_pages(*pages, **options):
    def write(path):
        with tifffile.TiffWriter(path, **options) as file:
            for page in pages:
                file.write(page, **({} if options else {"metadata": None}))

    return write


def in_one(values, **options):
    return lambda path: tifffile.imwrite(path, values, **options)


def animation(path):
    first, *others = map(Picture.fromarray, BYTES)
    first.save(path, "GIF", save_all=True, append_images=others)


def huge_header(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**10, 3, 3)})


def huge_tiff(path):
    tifffile.imwrite(path, BYTES, compression="zlib", metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as file:
        for page in file.pages:
            page.tags["ImageLength"].overwrite(2 * 10**9)


def flipped_bit(path):
    with path.open("wb") as file:
        np.savez(file, BYTES)
    content = bytearray(path.read_bytes())
    content[9000] ^= 255
    path.write_bytes(content)


REFUSED = {
    "6 slices and 2 channels": in_one(np.stack([BYTES, BYTES], 1), imagej=True, metadata={"axes": "ZCYX"}),
    "has 2 channels": in_one(BYTES[:2], imagej=True, metadata={"axes": "CYX"}),
    "2 times and 6 slices": in_one(np.stack([BYTES, BYTES]), ome=True, metadata={"axes": "TZYX"}),
    "has 5 channels": in_one(np.stack([BYTES] * 5, -1), photometric="minisblack", planarconfig="contig"),
    "2 separate images": in_pages(BYTES, BYTES, ome=True),
    "50 x 35 pixels .* 49 x 35 pixels .* on page 2": in_pages(BYTES[0], BYTES[1, :, 1:], BYTES[2]),
    "25 x 18 pixels": in_pages(BYTES[0], BYTES[1, ::2, ::2]),
    "uint8 .* uint16 .* on page 3": in_pages(*BYTES[:2], BYTES[2].astype("u2")),
    "stored as colours": in_one(BYTES[:3], photometric="rgb", planarconfig="separate"),
    'XYZ. If that is so, give axes = "xyz"': in_one(BYTES.T, metadata={"axes": "XYZ"}),
    "stores 4 slices": in_one(BYTES[:4], photometric="rgb", planarconfig="separate"),
    "NaN": in_one(np.where(PAGES, np.nan, 0)),
    "not complex": in_one(PAGES * 1j),
    "an animation": animation,
    "cut short .it ends before the last of its 90,000,000,000": huge_header,
    "damaged": huge_tiff,
    "checksum is wrong": flipped_bit,
    "need shape_in_file and dtype": BYTES.tofile,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_one_stack_is_refused(tmp_path, cause):
    REFUSED[cause](tmp_path / "a.tif")
    with pytest.raises(InputError, match=cause):
        as_solid(tmp_path / "a.tif")


def test_a_compression_with_no_decoder_is_named(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", BYTES[0], compression="zlib")
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as file:
        file.pages[0].tags["Compression"].overwrite(32809)
    with pytest.raises(InputError, match=r"compression is THUNDERSCAN. Install the package imagecodecs, or save"):
        open_image(tmp_path / "a.tif", 2)


@pytest.mark.parametrize("kind", ["bool", "tiles", "strips", "imagej", "imagej with one header", "ome"])
def test_a_tiff_that_is_cut_short_is_never_misread(tmp_path, kind):
    values, options = TIFFS[kind]
    tifffile.imwrite(file := tmp_path / "a.tif", values(PAGES), **options)
    content, refused = file.read_bytes(), 0
    for length in np.linspace(0, len(content) - 1, 30).astype(int):
        file.write_bytes(content[:length])
        try:
            assert np.array_equal(open_image(file, 3).voxels(), ROCK)
        except InputError:
            refused += 1
    assert refused >= 15


@pytest.mark.parametrize("suffix", ["png", "jpg", "mpo", "tif"])
@pytest.mark.parametrize("turn", range(1, 9))
def test_a_picture_is_turned_as_its_tag_says(tmp_path, suffix, turn):
    page = BYTES[0]
    saved = [page, page[:, ::-1], page[::-1, ::-1], page[::-1], page.T, np.rot90(page), page[::-1, ::-1].T]
    picture, exif = Picture.fromarray([*saved, np.rot90(page, -1)][turn - 1]), Picture.Exif()
    exif[0x0112] = turn
    more = {"save_all": True, "append_images": [picture.resize((8, 8))]} if suffix == "mpo" else {}
    picture.save(tmp_path / f"a.{suffix}", exif=exif, **more, **({"quality": 95} if suffix in ("jpg", "mpo") else {}))
    assert_holds(as_solid(tmp_path / f"a.{suffix}", FLAT.shape, threshold=128), FLAT)


def test_other_pictures(tmp_path):
    Picture.fromarray(BYTES[0]).convert("CMYK").save(tmp_path / "a.JPG", quality=95)
    Picture.fromarray(PAGE).save(tmp_path / "a.pbm")
    Picture.fromarray(BYTES[0]).convert("LA").save(tmp_path / "a.png")
    for file in tmp_path.iterdir():
        assert_holds(as_solid(file, FLAT.shape, threshold=128), FLAT)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("colour", [(255, 0, 0), (200, 200, 200), (255, 255, 255)])
def test_black_parts_on_a_clear_ground_never_vanish(tmp_path, suffix, colour):
    drawn = FLAT & (np.arange(35) < 15)[:, None]
    for mask, keys in ((drawn, {}), (drawn, {"threshold": 50}), (FLAT | drawn[::-1], {})):
        rgba = mask[::-1, :, None] * np.uint8([*colour, 255])
        rgba[:, :20, :3] = 0
        Picture.fromarray(rgba).save(file := tmp_path / f"a.{suffix}")
        if mask is drawn and min(colour) < 255:
            assert_holds(as_solid(file, FLAT.shape, **keys), mask)
        else:  # the white may be paper, or this may be a scan with black pores and clear corners
            with pytest.raises(InputError, match="dark, light and transparent parts"):
                as_solid(file, FLAT.shape, **keys)


@pytest.mark.parametrize("opened", [as_solid, as_start])
def test_labels(tmp_path, opened):
    np.save(file := tmp_path / "a.npy", LABELS)
    assert_holds(opened(file, labels=[1]), LABELS == 1)
    assert_holds(opened(file, labels=[2, 0]), LABELS != 1)
    assert_holds(opened(file, labels=2, invert=True), LABELS != 2)
    assert "no voxel has the label 5; it holds 0, 1, 2" in opened(file, labels=[1, 5]).notes
    for keys, cause in (({}, r"which of 0, 1, 2 are meant, as in labels = \[2\]"), ({"labels": [3]}, "holds 0, 1, 2")):
        with pytest.raises(InputError, match=cause):
            opened(file, **keys)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_labels_are_the_indices_of_a_palette_and_the_ones_of_a_mask(tmp_path, suffix):
    picture = Picture.fromarray(LABELS[0, ::-1])
    picture.putpalette([255, 255, 255, 200, 0, 0, 0, 0, 200])
    picture.save(file := tmp_path / f"a.{suffix}")
    assert_holds(as_solid(file, FLAT.shape, labels=[1]), LABELS[0] == 1)
    assert_holds(as_solid(file, FLAT.shape, threshold=128), LABELS[0] == 0)
    Picture.fromarray(PAGE).save(file)
    assert_holds(as_solid(file, FLAT.shape, labels=[1]), FLAT)


@pytest.mark.parametrize("axes", [*map("".join, permutations("zyx")), "yx", "xy"])
def test_axes_undo_any_transposition(tmp_path, monkeypatch, axes):
    monkeypatch.setattr(axis_order, "PIECE", 500)
    expected, usual = (ROCK, "zyx") if len(axes) == 3 else (FLAT, "yx")
    array, pages = (np.einsum(f"{usual}->{axes}", each) for each in (expected, expected[..., ::-1, :]))
    np.save(tmp_path / "c.npy", np.ascontiguousarray(array))
    np.save(tmp_path / "fortran.npy", np.asfortranarray(array))
    np.savez(tmp_path / "plain.npz", array)
    np.savez_compressed(tmp_path / "packed.npz", array)
    tifffile.imwrite(tmp_path / "a.tif", pages)
    array.tofile(tmp_path / "a.raw")
    for file in tmp_path.iterdir():
        keys = {"shape_in_file": list(array.shape), "dtype": "uint8"} if file.suffix == ".raw" else {}
        for opened in (as_solid, as_start):
            assert_holds(opened(file, expected.shape, axes=axes, **keys), expected)
            if axes != usual:
                with pytest.raises(InputError, match=f'Give axes = "{axes}" if'):
                    opened(file, expected.shape, **keys)


def test_a_setting_of_labels_replaces_a_threshold():
    keys = {"file": "a.npy", "threshold": 1}
    case = case_with(FLAT.shape, solids=[{"name": "rock", **keys}], initial={"image": keys})
    case = case.replace({"solids[0].labels": [2], "initial.image.labels": [2]})
    assert {(each.threshold, each.labels) for each in (case.solids[0], case.initial.image)} == {(None, (2,))}


def test_an_image_is_stretched_if_no_order_fits_or_if_that_is_asked(tmp_path):
    np.save(file := tmp_path / "a.npy", FLAT)
    assert "stretched 2.04 : 1" in str(as_solid(file, FLAT.shape, [35, 50], axes="yx").notes)
    assert "stretched 1.43 : 1" in str(as_solid(file, FLAT.shape, [1, 1]).notes)
    assert not as_solid(file, FLAT.shape).notes
    np.save(file, FLAT.T[:, :, None])
    assert_holds(as_solid(file, FLAT.shape, axes="xyz"), FLAT)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "<u2", ">u2", ">i4", "float32", ">f8"])
def test_a_raw_volume(tmp_path, dtype):
    values = ((100 if dtype == "uint8" else 9000) * (1 + 4 * GREY)).astype(dtype)
    values.tofile(file := tmp_path / "a.RAW")
    level = float(np.median(values))
    for opened in (as_solid, as_start):
        assert_holds(opened(file, shape_in_file=[6, 35, 50], dtype=dtype, threshold=level), values > level)


@pytest.mark.parametrize(
    ("values", "keys", "cause"),
    [
        (LABELS, {"shape_in_file": None, "dtype": None}, "needs shape_in_file"),
        (LABELS, {"dtype": None}, "dtype: is missing"),
        (LABELS, {"shape_in_file": None}, "shape_in_file: is missing"),
        (LABELS, {"dtype": "object"}, "dtype: must be a type such as"),
        (LABELS, {"shape_in_file": [6, 35, 49]}, "has 10,500 bytes, but .* make 10,290"),
        (LABELS, {"shape_in_file": [10**9] * 3}, "has 10,500 bytes"),
        (LABELS.astype("u2"), {}, "That is 2 for each value"),
        ((9000 * (1 + 4 * GREY)).astype(">u2"), {"dtype": "uint16"}, 'big-endian. Give dtype = ">u2"'),
        ((1 + GREY).astype(">f4"), {"dtype": "float32"}, "big-endian"),
        (LABELS.astype(">u2"), {"dtype": "uint16"}, "big-endian"),
        (LABELS.astype(">f4"), {"dtype": "float32"}, "big-endian"),
        (ROCK, {"shape_in_file": [50, 35, 6], "axes": "xyz"}, "rows were 50 values long, not 6"),
        (ROCK, {"shape_in_file": [6, 50, 35]}, "rows were 50 values long, not 35"),
        (LABELS, {"labels": [1]}, "labels: can't be given together with"),
        (LABELS, {"labels": [], "threshold": None}, "labels: must be a list"),
        (LABELS, {"axes": "xy"}, "axes: must be"),
        (LABELS, {"axes": "xyy"}, "axes: must be"),
    ],
)
def test_mistaken_keys_are_refused(tmp_path, values, keys, cause):
    values.tofile(tmp_path / "a.raw")
    keys = {"shape_in_file": [6, 35, 50], "dtype": "uint8", "threshold": 0.5} | keys
    with pytest.raises(InputError, match=cause):
        as_solid(tmp_path / "a.raw", **{key: value for key, value in keys.items() if value is not None})


def save_slice(path, page):
    if path.suffix == ".npy":
        np.save(path, np.asfortranarray(page[::-1]))
    elif path.suffix == ".raw":
        page[::-1].tofile(path)
    elif path.suffix.lower() == ".tif":
        tifffile.imwrite(path, page)
    else:
        Picture.fromarray(page).save(path)


@pytest.mark.parametrize("name", ["s{}.png", "Berea_2.5um_{:04}.TIF", "{}.bmp", "z-{}_8bit.npy", "s{}.raw"])
@pytest.mark.parametrize("stride", [1, 5])
def test_a_folder_of_slices_goes_by_their_numbers(tmp_path, name, stride):
    for number, page in enumerate(BYTES):
        save_slice(tmp_path / name.format(7 + stride * number), page)
    for other in ("scan.log", "._s7.png", ".DS_Store"):
        (tmp_path / other).write_text("?")
    keys = {"shape_in_file": [35, 50], "dtype": "uint8"} if name.endswith("raw") else {}
    for opened in (as_solid, as_start):
        assert_holds(image := opened(tmp_path, **keys), ROCK)
    assert "it also holds scan.log, which is not read" in image.notes
    np.save(tmp_path / "whole.npy", BYTES[:, ::-1])
    assert image.digest == open_image(tmp_path / "whole.npy", 3).digest


@pytest.mark.parametrize(
    ("name", "page", "cause"),
    [
        ("c0_s8.tif", BYTES[0], "lacks a slice between c0_s5.tif and c0_s8.tif"),
        ("c0_s03.tif", BYTES[0], "two slices of one number"),
        ("preview.png", BYTES[0], "holds preview.png beside"),
        ("c0_s6.png", BYTES[0], "holds c0_s6.png beside"),
        ("c1_s0.tif", BYTES[0], "differ in several numbers"),
        ("c0_s6.tif", BYTES[0, 1:], "slice c0_s6.tif that has 50 x 34 values .* c0_s0.tif has 50 x 35"),
        ("c0_s6.tif", BYTES[0].astype("u2"), "values of uint16"),
        ("c0_s6.tif", BYTES, "50 x 35 x 6"),
    ],
)
def test_a_disorderly_folder_is_refused(tmp_path, name, page, cause):
    for number, each in enumerate(BYTES):
        save_slice(tmp_path / f"c0_s{number}.tif", each)
    save_slice(tmp_path / name, page)
    with pytest.raises(InputError, match=cause):
        as_solid(tmp_path)


@pytest.fixture
def bytes_read(monkeypatch):
    """Calls a function, and gives how many bytes it took from the files that it opened."""
    counts = []

    class Counted(io.FileIO):
        def readinto(self, buffer):
            counts.append(super().readinto(buffer))
            return counts[-1]

    def measure(function):
        counts.clear()
        with monkeypatch.context() as patch:
            patch.setattr(Path, "open", lambda path, mode, buffering: io.BufferedReader(Counted(path), buffering))
            function()
        return sum(counts)

    return measure


def save_scan(folder, form, voxels):
    """Gives the keys that read it."""
    folder.mkdir()
    if form == "slices":
        for number, page in enumerate(voxels):
            save_slice(folder / f"{number}.png", page)
        return {"file": folder}
    {
        "a.npy": np.save,
        "a.npz": np.savez,
        "packed.npz": np.savez_compressed,
        "a.raw": lambda path, values: values.tofile(path),
        "a.tif": lambda path, values: tifffile.imwrite(path, values, imagej=True, truncate=True),
        "packed.tif": lambda path, values: tifffile.imwrite(path, values, compression="zlib", rowsperstrip=8),
        "mask.tif": lambda path, values: tifffile.imwrite(path, values > 0),
    }[form](folder / form, voxels)
    return {"file": folder / form} | ({"shape_in_file": voxels.shape, "dtype": "uint8"} if form == "a.raw" else {})


@pytest.mark.parametrize(
    ("form", "layer"),
    [(form, (60, 70)) for form in ("a.npy", "a.npz", "packed.npz", "a.raw", "a.tif", "slices")]
    + [(form, (4200,)) for form in ("a.npy", "a.tif", "packed.tif", "mask.tif")],
)
def test_what_every_rank_reads_does_not_grow_with_the_scan(tmp_path, monkeypatch, bytes_read, form, layer):
    for name in ("MOST_READ", "MOST_UNPACKED"):
        monkeypatch.setattr(pore_width, name, 2**16)
    found = []
    for layers in (128, 512):
        voxels = np.random.default_rng(0).integers(2, size=(layers, *layer), dtype=np.uint8)
        keys = save_scan(tmp_path / str(layers), form, voxels)
        case = case_with(voxels.shape, solids=[{"name": "rock", **keys}]).replace({"domain.cells": voxels.shape[::-1]})
        image, block = open_solid(case, case.solids[0]), [slice(-24, None)] * voxels.ndim
        sample = bytes_read(lambda case=case: pore_width.pore_width(case.domain, case.solids))
        found.append((sample, bytes_read(lambda image=image, block=block: image.voxels(block))))
    assert 0 < found[1][0] < 1.3 * found[0][0] and found[1][1] <= 1.3 * found[0][1], found


def test_a_picture_that_only_unpacks_whole_is_not_read_again(tmp_path):
    Picture.fromarray(PAGE).save(tmp_path / "a.png")
    image = open_image(tmp_path / "a.png", 2)
    (tmp_path / "a.png").unlink()
    assert_holds(image, FLAT)


@pytest.mark.parametrize("form", ["a.npy", "packed.npz", "slices"])
def test_a_sample_of_a_large_scan_gives_the_width_of_its_pores(tmp_path, monkeypatch, form):
    for name in ("MOST_READ", "MOST_UNPACKED"):
        monkeypatch.setattr(pore_width, name, 2**15)
    slits = np.broadcast_to((np.arange(60) + 2) % 10 < 4, (90, 40, 60)).astype(np.uint8)  # six voxels wide
    case = case_with(slits.shape, solids=[{"name": "rock", **save_scan(tmp_path / "scan", form, slits)}])
    case = case.replace({"domain.cells": [60, 40, 90]})
    assert pore_width.pore_width(case.domain, case.solids) == pytest.approx(6)
