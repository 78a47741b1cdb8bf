"""What solids cut from stretched grids, against known areas and volumes and against the uniform grid."""

import math

import numpy as np
import pytest
from mpi4py import MPI
from scipy.ndimage import gaussian_filter, label
from support.solid_cases import stretched_box

from chns_petsc.errors import InputError
from chns_petsc.geometry.packing import random_drops
from chns_petsc.geometry.signed_distance import SolidReader
from chns_petsc.physics.grid import Grid
from chns_petsc.simulation.solid_report import wide_cell_warnings

FINE = {"x": [0.4, 1.0], "y": [0.3, 0.6]}


@pytest.fixture
def cut():
    grids = []
    yield lambda case: grids.append(Grid(case, MPI.COMM_SELF)) or grids[-1]
    for grid in grids:
        grid.destroy()


def volume_and_wall(grid):
    block, cuts = grid.block, grid.geometry.solids
    cells = block.indices(block.lines())
    return cuts.volume_fraction[cells] @ grid.geometry.whole_volumes(cells), cuts.wall_area[cells].sum()


@pytest.mark.parametrize("height", [0.413, 1.37])
@pytest.mark.parametrize("size", [(500.0, 2.0), (500.0, 2.0, 0.15)])
def test_a_level_wall_is_exact_in_cells_of_any_length(cut, size, height):
    grid = cut(stretched_box({"shape": f"y^3 - {height}^3"}, size, FINE))
    assert grid.block.widest > 1000 * grid.block.finest
    area = math.prod(size) / 2.0
    assert volume_and_wall(grid) == pytest.approx((height * area, area), rel=1e-6)
    assert grid.geometry.volume == pytest.approx(height * area, rel=1e-6)


def test_the_wall_energy_is_taken_half_a_local_cell_deep(cut):
    case = stretched_box({"shape": "y - 1.37"}, (5.0, 3.0), FINE, domain__growth=1.1)
    _, areas, moments = cut(case).geometry.wall_quadrature
    axis = case.domain.axes[1]
    assert axis.widths(axis.locate(1.37)) > 2 * axis.finest
    assert areas.sum() == pytest.approx(5.0)
    assert 0.45 < moments.sum() / areas.sum() / axis.widths(axis.locate(1.37)) < 0.8


def test_a_slope_and_a_disc_in_growing_cells_converge_at_second_order(cut):
    def errors(shape, volume, wall, halvings):
        finer = {"domain__cell_size": 0.05 / 2**halvings, "domain__growth": 1 + 0.2 / 2**halvings}
        grid = cut(stretched_box({"shape": shape}, (4.0, 3.0), FINE, **finer))
        across = grid.block.axes[0].locate(3.0) - grid.block.axes[0].locate(1.2)  # the cells in the disc's diameter
        return abs(np.divide(volume_and_wall(grid), (volume, wall)) - 1), across

    assert errors("y - 0.5 - 0.5 * x", 6.0, math.hypot(4, 2), 0)[0].max() < 1e-3
    (coarse, few), (fine, many) = (
        errors("0.9 - hypot(x - 2.1, y - 1.6)", 12 - 0.81 * math.pi, 1.8 * math.pi, n) for n in (0, 2)
    )
    assert (coarse < 0.02).all() and (fine < coarse * (few / many) ** 1.8).all()


def test_a_solid_in_the_fine_cells_cuts_them_as_on_the_uniform_grid(cut):
    case = stretched_box({"shape": "0.21 - hypot(x - 1.03, y - 0.98)"}, (9.0, 5.0), {"x": [0.5, 1.5], "y": [0.5, 1.5]})
    found = []
    for grid in (cut(case), cut(case.replace({"domain.cells": [180, 100]}))):
        cells = grid.block.indices([round(axis.locate(0.6)) + np.arange(16) for axis in grid.block.axes])
        cuts, metrics = grid.geometry.solids, grid.geometry.metrics
        fields = [*cuts.wall_drag, *metrics.face_volume, grid.geometry.cut_metrics.volume, cuts.wall_area]
        found.append(np.array(fields)[:, cells])
    assert found[0] == pytest.approx(found[1], rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("place", np.linspace(2.0, 2.6, 7).tolist())
def test_a_thin_plate_seals_wide_cells_wherever_it_lies(cut, place):
    assert cut(stretched_box({"shape": f"1e-4 - abs(x - {place})"}, (5.0, 1.0), FINE)).passages.of_mass.count == 2


@pytest.mark.parametrize("voxel", [0.0125, 0.05, 0.2])
def test_an_image_of_a_channel_has_its_walls_in_long_and_in_wide_cells(cut, tmp_path, voxel):
    y = (np.arange(round(3 / voxel)) + 0.5) * voxel
    np.save(tmp_path / "a.npy", np.tile(abs(y - 1.2)[:, None] > 0.8, round(8 / voxel)))
    grid = cut(stretched_box({"file": str(tmp_path / "a.npy")}, (8.0, 3.0), FINE))
    assert volume_and_wall(grid) == pytest.approx((8 * 1.6, 16), rel=2e-3)


@pytest.mark.parametrize("voxel", [0.0125, 0.2])
def test_a_wall_of_single_voxels_seals_wide_cells(cut, tmp_path, voxel):
    solid = np.zeros((round(3 / voxel), round(8 / voxel)), dtype=bool)
    solid[:, round(5.4 / voxel)] = solid[round(2.0 / voxel)] = True
    np.save(tmp_path / "a.npy", solid)
    grid = cut(stretched_box({"file": str(tmp_path / "a.npy")}, (8.0, 3.0), FINE))
    assert grid.passages.of_mass.count == label(~solid)[1] == 4


@pytest.mark.parametrize("shape", [(20, 30), (170, 250)])
def test_any_part_of_an_image_is_read_as_in_the_whole(tmp_path, shape):
    np.save(tmp_path / "a.npy", gaussian_filter(np.random.default_rng(0).normal(size=shape), shape[0] / 15) > 0)
    case = stretched_box({"file": str(tmp_path / "a.npy")}, (4.5, 3.0), FINE, {"x": "periodic"})
    reader, (solid,) = SolidReader(case), case.solids
    whole = [np.arange(-3, n + 4) for n in case.domain.cells]
    for read in (reader.distances, reader.connectivity):
        expected = read(solid, whole)
        for x, y in (np.s_[:9, 11:], np.s_[20:, :8], np.s_[23:26, 15:17]):
            assert np.array_equal(read(solid, [whole[0][x], whole[1][y]]), expected[..., y, x])


@pytest.mark.parametrize(
    ("shape", "is_lost"),
    [
        ("0.3 - hypot(x - 3, y - 0.45)", True),
        ("min(x - 3, 0.42 - y)", True),
        ("min(x - 0.7, 0.42 - y)", False),
        ("0.41 + 0.1 * x - y", False),
        ("abs(y - 1) - 0.6", False),
    ],
)
def test_a_run_warns_of_a_shape_that_wide_cells_lose(cut, shape, is_lost):
    case = stretched_box({"shape": shape}, (5.0, 2.0), FINE)
    grid = cut(case)
    warnings = wide_cell_warnings(case, grid.block, grid.geometry.solids)
    assert ["body has a corner" in it and "along x" in it for it in warnings] == [True] * is_lost


@pytest.mark.parametrize("floor", [0.0, 1.31])
@pytest.mark.parametrize("axisymmetric", [False, True])
def test_random_drops_lie_in_the_fine_range_and_clear_of_solids(floor, axisymmetric):
    request = {"count": 3 if axisymmetric else 9, "radius": [0.1, 0.15], "gap": 0.05}
    low, high = np.array([0.0 if axisymmetric else 2.02, 1.0]), np.array([3.5, 2.8])
    changes = {"domain.coordinates": "axisymmetric"} if axisymmetric else {"boundary.x": "periodic"}
    case = stretched_box({"shape": f"{floor} - y"}, (9.0, 7.0), {"x": [low[0], 3.5], "y": [1.0, 2.8]})
    case = case.replace(changes | {"initial.random_drops": request} | ({} if floor else {"solids": []}))
    drops = random_drops(case)
    assert len(drops) == request["count"]
    for drop in drops:
        reach = drop.radius + 0.05 - 1e-12
        assert drop.center[0] == 0 if axisymmetric else drop.center[0] - reach > low[0]
        assert drop.center[1] - reach > max(floor, low[1]) and (np.add(drop.center, reach) < high).all()
    with pytest.raises(InputError, match=r"within domain\.fine.*larger fine range"):
        random_drops(case.replace({"initial.random_drops.radius": [0.9, 1.0]}))
