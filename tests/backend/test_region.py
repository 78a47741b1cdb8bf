"""The measurements of φ > 0 against shapes whose integrals are known."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

from chns_petsc.diagnostics.regions.dual_mesh import DualMesh, Region
from chns_petsc.mesh.axes import Axis
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.partition import Partition
from chns_petsc.mesh.stretching import stretched_axis


def measure(
    phi, cells, size, origin=None, periodic=None, velocity=None, split=None, axisymmetric=False, planes=(), axes=None
):
    """Sample `phi` (and `velocity`) as the solver would, cut the grid into blocks, and add up their sums."""
    dim = len(cells)
    origin, periodic = origin or (0.0,) * dim, periodic or (False,) * dim
    axes = axes or list(map(Axis, origin, size, cells))

    def points(face=None):
        lines = [axes[a].edges(np.arange(-1, cells[a] + 1) + 0.5 * (a != face)) for a in range(dim)]
        return np.meshgrid(*lines[::-1], indexing="ij")[::-1]

    field = phi(*points())[(slice(1, -1),) * dim]
    for a in range(dim):
        padding = [(1, 1) if b == a else (0, 0) for b in reversed(range(dim))]
        field = np.pad(field, padding, mode="wrap" if periodic[a] else "edge")
    state = np.array([*(component(*points(a)) for a, component in enumerate(velocity or ())), field])
    edges = [np.linspace(0, n, parts + 1).astype(int) for n, parts in zip(cells, split or (1,) * dim, strict=True)]
    total, highest = 0, -np.inf
    ranks = np.arange(math.prod(split or ())).reshape(split or (1,) * dim)
    partition = Partition(tuple(edges), ranks)
    for rank, box in enumerate(itertools.product(*map(itertools.pairwise, edges))):
        own = state[:, *(slice(a, b + 2) for a, b in reversed(box))].reshape(len(state), -1).copy()
        block = Block(SimpleNamespace(rank=rank), partition, periodic, axes)
        dual_mesh = DualMesh(block, axisymmetric, planes, (None, None, None))
        for side in dual_mesh.sides:
            ones = np.ones(dual_mesh.corners_in(*side).shape)
            dual_mesh.set_side(*side, ones * (side not in planes), ones * (side in planes))
        sums, peaks, given = np.empty(dual_mesh.sum_count), np.empty(dual_mesh.peak_count), own.copy()
        region = Region(dual_mesh, len(state) - 1, len(state) - 1, sums, peaks)
        region.measure(own)
        assert np.array_equal(own, given)
        total, highest = total + sums, np.maximum(highest, peaks)
    sums[...], peaks[...] = total, highest
    return region.columns()


def ellipsoid(centre, radii, angle=0.0, period=None):
    """Turned by `angle` in the x-y plane."""

    def phi(*points):
        d = [x - c for x, c in zip(points, centre, strict=True)]
        if period:
            d = [x - length * np.rint(x / length) for x, length in zip(d, period, strict=True)]
        d[:2] = d[0] * math.cos(angle) + d[1] * math.sin(angle), d[1] * math.cos(angle) - d[0] * math.sin(angle)
        return 1 - np.sqrt(sum((x / radius) ** 2 for x, radius in zip(d, radii, strict=True)))

    return phi


def ellipsoid_columns(centre, radii, angle):
    dim = len(radii)
    volume = math.prod(radii) * math.pi * (1 if dim == 2 else 4 / 3)
    turn = np.eye(dim)
    turn[:2, :2] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    moments = turn @ np.diag(np.square(radii)) @ turn.T * volume / (dim + 2)
    columns = {"plus_volume": volume} | {f"plus_centroid_{axis}": c for axis, c in zip("xyz", centre, strict=False)}
    return columns | {f"plus_moment_{'xyz'[a]}{'xyz'[b]}": moments[a, b] for a in range(dim) for b in range(a, dim)}


@pytest.mark.parametrize("dim", [2, 3])
def test_a_ball_converges_at_second_order(dim):
    centre, radius, size, origin = (-0.47, 2.61, 0.52)[:dim], 0.31, (1.0, 1.2, 0.9)[:dim], (-1.0, 2.0, 0.0)[:dim]
    exact = ellipsoid_columns(centre, (radius,) * dim, 0.0)
    exact["interface_area"] = 2 * (dim - 1) * math.pi * radius ** (dim - 1)
    exact["plus_velocity_x"] = centre[1] ** 2 + radius**2 / (dim + 2)
    velocity = [lambda x, y, *_: y**2] + [lambda x, *_: x] * (dim - 1)
    coarse, fine = (
        measure(ellipsoid(centre, (radius,) * dim), (5 * n, 7 * n, 4 * n)[:dim], size, origin, velocity=velocity)
        for n in (4, 16)
    )
    for name in ("plus_volume", "interface_area", "plus_moment_xx", "plus_moment_yy"):
        assert math.log(abs((coarse[name] - exact[name]) / (fine[name] - exact[name])), 4) > 1.8, name
        assert fine[name] == pytest.approx(exact[name], rel=2e-3), name
    for found, spacing in ((coarse, size[1] / 28), (fine, size[1] / 112)):  # here two errors of order h² nearly cancel
        assert found["plus_velocity_x"] == pytest.approx(exact["plus_velocity_x"], abs=spacing**2 / 2)
    assert fine["plus_centroid_y"] == pytest.approx(centre[1], abs=1e-5)
    assert fine["plus_velocity_y"] == pytest.approx(centre[0], abs=1e-4)


@pytest.mark.parametrize("epsilon", [0.02, 1 / 64])
def test_a_diffuse_circle_has_circularity_one(epsilon):
    def phi(x, y):
        return np.tanh((0.25 - np.hypot(x - 0.5, y - 0.513)) / (math.sqrt(2) * epsilon))

    found = measure(phi, (64, 128), (1.0, 2.0))
    assert 2 * math.sqrt(math.pi * found["plus_volume"]) / found["interface_area"] == pytest.approx(1, abs=5e-4)
    assert found["plus_centroid_x"] == pytest.approx(0.5, abs=1e-14)
    assert found["plus_moment_xy"] == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_plane_that_meets_walls_at_a_slant_is_exact(dim):
    intercepts = (0.9, 0.7, 0.55)[:dim]
    found = measure(
        lambda *x: 1 - sum(x[a] / intercepts[a] for a in range(dim)), (7, 5, 6)[:dim], (1.0, 0.8, 0.6)[:dim]
    )
    volume = math.prod(intercepts) / math.factorial(dim)
    assert found["plus_volume"] == pytest.approx(volume, rel=1e-12)
    assert found["interface_area"] == pytest.approx(dim * volume * math.hypot(*(1 / c for c in intercepts)), rel=1e-12)
    for axis, intercept in zip("xyz", intercepts, strict=False):
        assert found[f"plus_centroid_{axis}"] == pytest.approx(intercept / (dim + 1), rel=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_ball_cut_by_symmetry_planes(dim):
    corner, radius = (0.0, 1.0, 0.0)[:dim], 0.7
    found = measure(ellipsoid(corner, (radius,) * dim), (40, 33, 36)[:dim], (1.0,) * dim)
    assert found["interface_area"] == pytest.approx(math.pi / 2 * radius ** (dim - 1), rel=1e-3)
    assert found["plus_volume"] == pytest.approx(math.pi / (2 * dim) * radius**dim, rel=1e-3)
    assert found["plus_centroid_y"] == pytest.approx(1 - radius * (4 / (3 * math.pi) if dim == 2 else 3 / 8), rel=1e-3)


@pytest.mark.parametrize("centre", [(0.03, 1.17), (0.6, 0.02), (0.98, 0.05, 0.86), (0.5, 0.6, 0.1)])
def test_a_tilted_ellipsoid_across_periodic_seams(centre):
    dim = len(centre)
    size, radii = (1.0, 1.2, 0.9)[:dim], (0.4, 0.22, 0.3)[:dim]
    found = measure(ellipsoid(centre, radii, 0.5, size), (61, 70, 50)[:dim], size, periodic=(True,) * dim)
    for name, value in ellipsoid_columns(centre, radii, 0.5).items():
        tolerance = {"abs": 1e-4} if "centroid" in name else {"rel": 6e-3, "abs": 1e-6}
        assert found[name] == pytest.approx(value, **tolerance), name


@pytest.mark.parametrize("seed", range(8))
def test_the_split_over_ranks_changes_nothing(seed):
    random = np.random.default_rng(seed)
    dim = 2 + seed % 2
    cells, periodic = tuple(random.integers(3, 24, dim).tolist()), tuple((random.random(dim) < 0.5).tolist())

    def rough(x, *_):
        return np.random.default_rng(seed).normal(0.8, 1, x.shape)

    whole, pieces = (
        measure(rough, cells, (1.0, 2.0, 0.5)[:dim], periodic=periodic, velocity=[rough] * dim, split=split)
        for split in (None, (3, 2, 3)[:dim])
    )
    assert pieces == pytest.approx(whole, rel=1e-10, abs=1e-13)


def test_a_flat_layer_a_full_box_and_an_empty_one():
    layer = measure(lambda x, y: 0.3 - y, (50, 9), (2.0, 1.0), periodic=(True, False))
    assert (layer["plus_volume"], layer["interface_area"]) == pytest.approx((0.6, 2.0))
    assert (layer["plus_centroid_x"], layer["plus_centroid_y"]) == pytest.approx((1.0, 0.15))
    assert layer["plus_moment_xx"] == pytest.approx(0.6 * 2.0**2 / 12, rel=2e-3)
    full = measure(lambda x, y: 1 + 0 * x, (2, 3), (2.0, 1.0))
    assert (full["plus_volume"], full["interface_area"], full["plus_moment_yy"]) == pytest.approx((2, 0, 2 / 12))
    empty = measure(lambda x, y: 0 * x, (4, 3), (2.0, 1.0), periodic=(True, False))
    assert (empty["plus_volume"], empty["interface_area"], empty["plus_moment_xx"]) == (0, 0, 0)
    assert math.isnan(empty["plus_centroid_x"])
    assert "plus_velocity_x" not in empty


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("shift", [0, 9, 31])
def test_a_lopsided_region_with_a_narrow_gap_measures_as_between_walls(dim, shift):
    cells, size = (48, 20, 14)[:dim], (1.0,) * dim

    def cone(x, *others):
        return np.minimum(0.4 * x - np.sqrt(sum((y - 0.5) ** 2 for y in others)), np.minimum(0.97 - x, x - 0.02))

    walled = measure(cone, cells, size)
    moved_by = (walled["plus_centroid_x"] + shift / 48) % 1 - walled["plus_centroid_x"]
    for name in ("plus_centroid_x", "plus_min_x", "plus_max_x"):
        walled[name] += moved_by
    periodic, split = (True, False, True)[:dim], (3, 2, 1)[:dim]
    moved = measure(lambda x, *others: cone((x - shift / 48) % 1, *others), cells, size, None, periodic, split=split)
    assert moved == pytest.approx(walled, rel=1e-10, abs=1e-13)


def test_a_wavy_layer_has_its_circular_mean():
    found = measure(
        lambda x, y: 0.5 + 0.2 * np.cos(np.pi * (x - 1.7)) - y, (50, 29), (2.0, 1.0), periodic=(True, False)
    )
    assert found["plus_centroid_x"] == pytest.approx(1.7, abs=1e-3)
    assert found["plus_moment_xx"] == pytest.approx(1 / 3 - 0.8 / np.pi**2, rel=2e-3)


def spheroid_columns(a, c):
    """Its radius is a, and it reaches c along the axis."""
    volume, e = 4 / 3 * math.pi * a * a * c, np.sqrt(complex(1 - (a / c) ** 2))
    area = 2 * math.pi * a * (a + c * (np.arcsin(e) / e if e else 1).real)
    return volume, area, 3 * math.pi / 16 * a, volume * a * a / 5, volume * c * c / 5


def torus_columns(ring, a):
    volume = 2 * math.pi**2 * ring * a * a
    return volume, 2 * volume / a, ring + a * a / (4 * ring), volume * (ring**2 / 2 + 3 * a * a / 8), volume * a * a / 4


@pytest.mark.parametrize(
    ("inner", "ring", "radii", "exact"),
    [
        (0.0, 0.0, (0.41, 0.41), spheroid_columns(0.41, 0.41)),
        (0.0, 0.0, (0.3, 0.45), spheroid_columns(0.3, 0.45)),
        (0.0, 0.0, (0.7, 0.35), spheroid_columns(0.7, 0.35)),
        (0.0, 0.55, (0.33, 0.33), torus_columns(0.55, 0.33)),
        (1.5, 2.03, (0.33, 0.33), torus_columns(2.03, 0.33)),
    ],
)
@pytest.mark.parametrize(("height", "periodic"), [(0.61, False), (0.07, True)])
def test_bodies_of_revolution_converge_at_second_order(inner, ring, radii, exact, height, periodic):
    shape, velocity = ellipsoid((ring, height), radii, period=(99, 1.2)), [lambda x, y: 2 * x, lambda x, y: x * x]
    coarse, fine, pieces = (
        measure(shape, (5 * n, 7 * n), (1.0, 1.2), (inner, 0.0), (False, periodic), velocity, split, axisymmetric=True)
        for n, split in ((4, None), (32, None), (32, (3, 2)))
    )
    names = ("plus_volume", "interface_area", "plus_centroid_x", "plus_moment_xx", "plus_moment_yy")
    for name, value in zip(names, exact, strict=True):
        assert coarse[name] == pytest.approx(value, rel=2e-2), name
        assert fine[name] == pytest.approx(value, rel=2e-2 / 8**2), name
    assert (fine["plus_centroid_y"], fine["plus_moment_xy"]) == pytest.approx((height, 0), abs=1e-5)
    assert fine["plus_velocity_x"] == pytest.approx(2 * exact[2], rel=1e-3)
    assert fine["plus_velocity_y"] == pytest.approx(2 * exact[3] / exact[0], rel=1e-3)
    assert pieces == pytest.approx(fine, rel=1e-10, abs=1e-13)


def test_a_cone_that_stands_on_a_side_is_exact():
    found = measure(lambda x, y: 1 - x / 0.9 - y / 0.7, (7, 5), (1.0, 0.8), axisymmetric=True)
    assert found["plus_volume"] == pytest.approx(math.pi / 3 * 0.9**2 * 0.7, rel=1e-12)
    assert found["interface_area"] == pytest.approx(math.pi * 0.9 * math.hypot(0.9, 0.7), rel=1e-12)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_deformation_and_extent_of_a_tilted_ellipsoid(dim, periodic):
    size, radii, angle = (1.0, 1.2, 0.9)[:dim], (0.4, 0.22, 0.17)[:dim], 0.5
    centre = ((0.97, 0.05, 0.88) if periodic else (0.48, 0.6, 0.4))[:dim]
    found = measure(
        ellipsoid(centre, radii, angle, periodic and size),
        (61, 70, 50)[:dim],
        size,
        None,
        (periodic,) * dim,
        split=(2,) * dim,
    )
    assert found["plus_deformation"] == pytest.approx((0.4 - radii[-1]) / (0.4 + radii[-1]), abs=1e-3)
    cosine, sine = math.cos(angle), math.sin(angle)
    reaches = math.hypot(0.4 * cosine, 0.22 * sine), math.hypot(0.4 * sine, 0.22 * cosine), 0.17
    for axis, middle, reach in zip("xyz", centre, reaches, strict=False):
        assert (found[f"plus_min_{axis}"], found[f"plus_max_{axis}"]) == pytest.approx(
            (middle - reach, middle + reach), abs=5e-4
        )
    assert found["plus_wetted_area"] == 0


def test_the_axes_of_an_ellipsoid_are_found_in_any_direction():
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0] / np.array([[0.42], [0.3], [0.2]])
    found = measure(
        lambda *x: 1 - np.linalg.norm(np.tensordot(turn, np.array(x) - 0.5, 1), axis=0), (50,) * 3, (1.0,) * 3
    )
    assert found["plus_deformation"] == pytest.approx(0.22 / 0.62, abs=1e-3)


@pytest.mark.parametrize(("dim", "axisymmetric"), [(2, False), (2, True), (3, False)])
def test_a_cap_wets_its_wall_and_not_its_mirrors(dim, axisymmetric):
    planes = [(2, 1)] * (dim == 3) + [(0, 0)] * (not axisymmetric)
    cap = ellipsoid((0.0, -0.3, 1.0)[:dim], (0.7,) * dim)
    found = measure(cap, (48, 41, 45)[:dim], (1.0,) * dim, split=(2,) * dim, axisymmetric=axisymmetric, planes=planes)
    base = math.sqrt(0.7**2 - 0.3**2)
    area = math.pi * base**2 / 4 if dim == 3 else math.pi * base**2 if axisymmetric else base
    assert found["plus_wetted_area"] == pytest.approx(area, rel=1e-3)
    extent = [found[f"plus_{end}_{axis}"] for axis in "xy" for end in ("min", "max")]
    assert extent == pytest.approx([0, base, 0, 0.4], abs=1 / 41**2)


def test_the_deformation_is_that_of_the_whole_body():
    eighth = measure(ellipsoid((0, 1, 0), (0.8, 0.5, 0.6)), (30,) * 3, (1.0,) * 3, planes=[(0, 0), (1, 1), (2, 0)])
    turned = measure(ellipsoid((0, 0.5), (0.2, 0.4)), (90, 80), (1.0, 1.0), axisymmetric=True)
    assert (eighth["plus_deformation"], turned["plus_deformation"]) == pytest.approx((0.3 / 1.3, 0.2 / 0.6), abs=1e-3)


def test_a_layer_spans_its_box_and_wets_its_cylinder():
    layer = measure(lambda x, y: 0.3 - y, (50, 9), (2.0, 1.0), periodic=(True, False))
    assert [layer[f"plus_{name}"] for name in ("min_x", "max_x", "max_y", "wetted_area")] == pytest.approx(
        [0, 2, 0.3, 2]
    )
    ring = measure(lambda x, y: 0.3 - y, (7, 9), (2.0, 1.0), (1.0, 0.0), axisymmetric=True)
    assert ring["plus_wetted_area"] == pytest.approx(math.pi * (8 + 2 * 4 * 0.3))
    assert math.isnan(measure(lambda x, y: 0 * x, (4, 3), (2.0, 1.0))["plus_max_x"])


def measure_stretched(phi, size, fine, periodic=None, cell_size=0.04, **settings):
    periodic = periodic or (False,) * len(size)
    axes = [
        stretched_axis(0.0, n, cell_size, it, 1.3, wraps) for n, it, wraps in zip(size, fine, periodic, strict=False)
    ]
    assert all(axis.widest > 3 * cell_size for axis in axes)
    return measure(phi, [axis.cells for axis in axes], size, periodic=periodic, axes=axes, **settings)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_slanted_plane_is_exact_in_stretched_cells(dim):
    intercepts, size = (2.9, 1.7, 1.55)[:dim], (3.0, 2.0, 1.6)[:dim]
    found = measure_stretched(
        lambda *x: 1 - sum(x[a] / intercepts[a] for a in range(dim)), size, [(0.8, 1.0)] * 3, split=(3, 2, 1)[:dim]
    )
    volume = math.prod(intercepts) / math.factorial(dim)
    assert found["plus_volume"] == pytest.approx(volume, rel=1e-12)
    assert found["interface_area"] == pytest.approx(dim * volume * math.hypot(*(1 / c for c in intercepts)), rel=1e-12)
    assert found["plus_wetted_area"] == pytest.approx(sum(dim * volume / c for c in intercepts), rel=1e-12)
    assert found["plus_centroid_x"] == pytest.approx(2.9 / (dim + 1), rel=1e-12)


@pytest.mark.parametrize(("dim", "periodic"), [(2, False), (2, True), (3, True)])
def test_a_pool_that_runs_out_into_wide_cells(dim, periodic):
    size, velocity = (5.0, 2.0, 1.6)[:dim], [lambda x, y, *_: y, lambda x, *_: 0 * x + 2, lambda x, *_: x][:dim]
    wraps, fine = (periodic, False, periodic)[:dim], [(1.0, 1.4), (1.2, 1.4), (0.1, 0.3)]
    found = measure_stretched(lambda x, y, *_: 1.31 - y, size, fine, wraps, velocity=velocity, split=(2, 3, 1)[:dim])
    area = math.prod(size) / 2.0
    assert (found["plus_volume"], found["interface_area"]) == pytest.approx((1.31 * area, area), rel=1e-12)
    assert (found["plus_centroid_x"], found["plus_centroid_y"]) == pytest.approx((2.5, 0.655), rel=1e-12)
    assert (found["plus_velocity_x"], found["plus_velocity_y"]) == pytest.approx((0.655, 2), abs=0.01)


def test_the_mean_velocity_weighs_wide_cells_by_their_volume():
    velocity = [lambda x, y: 0 * x, lambda x, y: x]
    found = measure_stretched(lambda x, y: 1 + 0 * x, (5.0, 2.0), [(0.0, 1.0), (1.2, 1.4)], velocity=velocity)
    first, *_, last = stretched_axis(0.0, 5.0, 0.04, (0.0, 1.0), 1.3, False).sizes
    in_sides = (last**2 - first**2) / 8  # the half cell in a side has the velocity of that side
    assert found["plus_velocity_y"] == pytest.approx(2.5 + in_sides / 5, rel=1e-12)


def test_a_pool_about_an_axis_in_wide_cells():
    found = measure_stretched(lambda x, y: 1.31 - y, (5.0, 2.0), [(0.0, 0.4), (1.2, 1.4)], axisymmetric=True)
    assert (found["plus_volume"], found["interface_area"]) == pytest.approx((25 * math.pi * 1.31, 25 * math.pi))
    assert (found["plus_centroid_x"], found["plus_centroid_y"]) == pytest.approx((10 / 3, 0.655), rel=1e-3)


def test_a_stretched_periodic_axis_is_cut_in_the_gap_that_is_widest_and_not_that_of_most_cells():
    def drops(x, y):
        return 0.3 - np.hypot(np.minimum(abs(x - 3.4), abs(x - 5.6)), y - 1)

    found = measure_stretched(drops, (9.0, 3.0), [(3.0, 6.0), (0.6, 1.4)], (True, False), split=(3, 1))
    assert [found[f"plus_{it}_x"] for it in ("min", "centroid", "max")] == pytest.approx([3.1, 4.5, 5.9], abs=2e-3)


def test_a_mound_on_a_layer_has_its_circular_mean_in_stretched_cells():
    def mound(x, y):
        return 0.5 + 0.2 * np.exp(-(((x - 1.2) / 0.2) ** 2)) - y

    found = measure_stretched(mound, (5.0, 2.0), [(0.6, 1.8), (0.4, 0.8)], (True, False))
    assert found["plus_centroid_x"] == pytest.approx(1.2, abs=1e-3)
