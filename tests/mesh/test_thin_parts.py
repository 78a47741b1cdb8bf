"""The thinnest plates and walls of voxels part the cells, throats join them, and bodies cross periodic sides."""

import math

import numpy as np
import pytest
from mpi4py import MPI
from scipy import ndimage
from support.rocks import saved
from support.solid_cases import box

from chns_petsc.geometry.signed_distance import SolidReader
from chns_petsc.physics.grid import Grid

H = 0.05  # the cells of `box`


def survey(case):
    """By cell: its pore for φ, its pore for the flow, its fluid, and the volume that φ has there."""
    grid = Grid(case, MPI.COMM_SELF)
    geometry, passages = grid.geometry, grid.passages
    fields = (
        passages.of_mass.labels,
        passages.of_flow.labels,
        geometry.solids.volume_fraction,
        geometry.cut_metrics.volume,
    )
    grid.destroy()
    return [grid.block.owned(field) for field in fields]


def assert_parted(case, height, margin):
    """The cells more than a margin above a wall are one pore, and those below it another."""
    for labels in survey(case)[:2]:
        above, below = (set(labels[side * height > margin]) - {0} for side in (1, -1))
        assert len(above) == len(below) == 1 and above != below


def centres(cells, h=H):
    return np.meshgrid(*((np.arange(n) + 0.5) * h for n in cells[::-1]), indexing="ij")[::-1]


@pytest.mark.parametrize("seed", range(40))
def test_no_plate_leaks_at_any_tilt_or_thickness_even_on_a_floor(seed):
    random, cells = np.random.default_rng(seed), [(17, 13), (9, 8, 10)][seed % 4 == 3]
    normal = random.normal(size=len(cells)) * (1, 0.5, 1)[: len(cells)] if seed % 5 else np.eye(len(cells))[0]
    normal /= np.linalg.norm(normal)
    level = normal @ cells * H / 2 + random.uniform(-H, H) * (seed % 10 > 0)
    half = random.choice([1e-5, 0.05, 0.2, 0.4, 0.6]) * H
    height = f"abs({' + '.join(f'{n} * {x}' for n, x in zip(normal, 'xyz', strict=False))} - {level})"
    plate, floor = f"{height} < {half}" if seed % 2 else f"{half} - {height}", f"{random.uniform(0, H)} + 0.1 * x - y"
    solids = [{"name": "plate", "shape": f"min({plate}, -({floor}))"}, {"name": "floor", "shape": floor}]
    case = box({"shape": plate}, None, cells).replace({"solids": solids} if seed % 3 else {})
    assert_parted(case, np.tensordot(normal, centres(cells), 1) - level, 1.5 * H)


@pytest.mark.parametrize(
    "shell",
    ["abs(hypot(x - 0.03, y - 0.33) - 0.22) < 1e-6", "1e-5 - abs(x*x - 0.06*x + y*y - 0.66*y + 0.0614)"],
    ids=["each coordinate once", "expanded"],
)
def test_a_shell_across_a_periodic_side_is_whole_and_tight(shell):
    x, y = centres((17, 13))
    radius = np.hypot(np.minimum(abs(x - 0.03), 0.88 - x), y - 0.33)
    assert_parted(box({"shape": shell}, {"x": "periodic"}, (17, 13)), radius - 0.22, H)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("cells_a_voxel", [0.3, 0.5, 0.8, 1, 1.5, 2, 3])
def test_a_diagonal_wall_of_voxels_is_tight_on_any_grid(tmp_path, dim, cells_a_voxel):
    cells = (18, 15) if dim == 2 else (12, 9, 9)
    shape = [round(n / cells_a_voxel) for n in cells[::-1]]
    steps = np.indices(shape).sum(axis=0) - sum(shape) // 2 + 1
    height = sum(x / (n * H) * m for x, n, m in zip(centres(cells), cells, shape[::-1], strict=True))
    case = box({"file": saved(tmp_path / "wall.npy", steps == 0)}, None, cells)
    assert_parted(case, height - dim / 2 - sum(shape) // 2 + 1, dim * max(1 / cells_a_voxel, 0.5))


@pytest.mark.parametrize("shape", [(13, 17), (7, 9, 8)])
def test_a_lone_voxel_is_a_solid_cell(tmp_path, shape):
    voxels = np.zeros(shape, dtype=bool)
    voxels[(4,) * len(shape)] = True
    mass, flow, fluid, _ = survey(box({"file": saved(tmp_path / "grain.npy", voxels)}, None, shape[::-1]))
    assert ((mass == 0) == voxels).all() and ((flow == 0) == voxels).all()
    assert (1 - fluid).sum() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("shape", "seed"), [((23, 31), 0), ((23, 31), 1), ((11, 13, 12), 2), ((11, 13, 12), 3)])
def test_at_one_cell_a_voxel_the_flow_joins_the_pores_that_the_voxels_do(tmp_path, shape, seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 0.7)
    rock = noise > np.quantile(noise, 0.5 if len(shape) == 2 else 0.25)
    expected = ndimage.label(~rock)[0]
    flow = survey(box({"file": saved(tmp_path / "rock.npy", rock)}, None, shape[::-1]))[1]
    chosen = ~rock & (np.bincount(expected.ravel())[expected] > 1)
    pairs = set(zip(expected[chosen], flow[chosen], strict=True))
    assert len(pairs) == len(set(expected[chosen])) == len(set(flow[chosen]) - {0}) > 3


DISC, BALL = math.pi * 0.04, math.pi * 0.032 / 3


@pytest.mark.parametrize(
    ("shape", "axes", "volume"),
    [
        ("0.2 - hypot(x - 0.05, y - 0.6)", "x", DISC),
        ("hypot(x - 0.5, y - 1.25) < 0.2", "y", DISC),
        ("0.2 - hypot(x - 0.97, y - 0.04)", "xy", DISC),
        ("0.2 - hypot(x - 0.97, y)", "x", DISC / 2),
        ("hypot(x - 0.05, y - 0.6) - 0.2", "x", 1.3 - DISC),
        ("max(0.3 - y, 0.2 - hypot(x - 0.95, y - 0.3))", "x", 0.3 + DISC / 2),
        ("min(0.3 - y, hypot(x - 0.95, y - 0.3) - 0.2)", "x", 0.3 - DISC / 2),
        ("max(0.2 - hypot(x, y - 0.6), 0.2 - hypot(x - 1, y - 0.6))", "x", DISC),
        ("0.2 - hypot(x % 0.5 - 0.25, y % 0.65 - 0.3)", "xy", 4 * DISC),
        ("0.3 + 0.1 * sin(2 * pi * x) - y", "x", 0.3),
        ("0.3 + 0.1 * sin(5 * x) - y", "x", 0.3 + 0.02 * (1 - math.cos(5))),
        ("0.2 + 0.3 * x - y", "x", 0.35),
        ("0.3 - y", "xy", 0.3),
        ("0.3 * sqrt(x + 0.01) - y", "x", 0.2 * (1.01**1.5 - 0.001)),
        ("0.2 - sqrt((x - 0.04)^2 + (y - 1.27)^2 + (z - 0.06)^2)", "xyz", BALL),
        ("0.2 - hypot(x - 0.04, y - 1.27)", "xyz", 0.6 * DISC),
    ],
)
def test_what_is_bounded_comes_back_in_across_periodic_sides_and_the_rest_is_as_given(shape, axes, volume):
    cells, fine = ((20, 26, 12), 1) if "z" in axes else ((20, 26), 3)
    case = box({"shape": shape}, dict.fromkeys(axes, "periodic"), cells, domain__cells=[fine * n for n in cells])
    found = (1 - survey(case)[2]).sum() * (H / fine) ** len(cells)
    assert found == pytest.approx(volume, rel=0.05 if "z" in axes else 0.025)


def test_two_solids_that_are_the_parts_of_one_body_stay_as_they_are_given():
    parts = [{"name": f"part{n}", "shape": f"0.2 - hypot(x - {n}, y - 0.6)"} for n in (0, 1)]
    case = box({"shape": "-1"}, {"x": "periodic"}, (20, 26)).replace({"solids": parts})
    assert [SolidReader(case).shape(solid) for solid in case.solids] == [solid.shape for solid in case.solids]


@pytest.mark.parametrize("radius", [2.3 * H, 4 * H])
def test_phi_has_the_true_volume_of_a_narrow_round_pore(radius):
    *_, fluid, volumes = survey(box({"shape": f"hypot(x - 0.26, y - 0.29) - {radius}"}, None, (11, 12, 4)))
    assert volumes[fluid > 0].min() > 2 * fluid[fluid > 0].min()
    assert volumes.sum() == pytest.approx(fluid.sum(), rel=1e-3)
