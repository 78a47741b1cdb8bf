"""Kernels pass over the depths of solids, and the ranks share out the rest. Neither changes the answer."""

from unittest import mock

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_cli, run_script
from support.models import driven
from support.small_runs import assert_same_run, run
from support.solid_cases import box

from chns_petsc.geometry import geometry
from chns_petsc.mesh.balancing import balanced, bin_edges
from chns_petsc.mesh.partition import Partition
from chns_petsc.mesh.runs import find_runs
from chns_petsc.solvers.preconditioners.phase import PhasePreconditioner

SIDES = {"x_min": {"type": "inflow", "velocity": [0.5, 0], "phi": -1}, "y_max": "outflow"}
FLUIDS = {"physics__density": {"plus": 1, "minus": 3}, "physics__viscosity": {"plus": 0.1, "minus": 0.3}}


def fork(solid=None, **changes):
    """A channel along the floor with two narrow arms, and a drop at the foot of one."""
    solid = solid or {"shape": "min(y - 0.52, min(abs(x - 0.61) - 0.2, abs(x - 2.83) - 0.16))", "contact_angle": 70}
    start = {"initial__drops": [{"center": [0.7, 0.4], "radius": 0.3}], "physics__gravity": [0, -1], "time__dt": 0.01}
    return box(solid, SIDES, (83, 61), **FLUIDS, **start, solver__tolerance=1e-10, **changes)


@mock.patch("chns_petsc.mesh.runs.SHORTEST_GAP", 16)  # so that rows split on so small a grid
def after_three_steps(case, comm=MPI.COMM_SELF):
    with driven(case, comm) as driver:
        driver.start()
        for _ in range(3):
            driver.step()
            driver.assert_invariants()
        block = driver.grid.block
        visited = comm.allreduce(int((block.mesh.runs["high"] - block.mesh.runs["low"]).sum())) / np.prod(block.cells)
        return driver.state(), driver.rows[-1], visited, block.partition


def assert_alike(ours, theirs):
    for name, values in theirs[0].items():
        np.testing.assert_allclose(ours[0][name], values, atol=1e-6 * abs(values).max(), err_msg=name)
    assert ours[1] == pytest.approx(theirs[1], rel=1e-5, abs=1e-8, nan_ok=True)


def test_runs_cover_the_needed_cells_and_only_short_gaps():
    needed = np.zeros((3, 100), dtype=bool)
    needed[0, [2, 3, 10, 90]] = needed[2, 97:] = True
    runs = find_runs(np.array([1, 101, 201]), 98, needed.ravel())
    assert runs.tolist() == [(0, 1, 10, 2, 11), (0, 89, 90, 90, 91), (2, 96, 98, 297, 299)]


@pytest.mark.parametrize("changes", [{}, {"scheme__type": "cs-bdf2", "solver__preset": "direct"}])
def test_the_steps_are_those_that_visit_every_cell(monkeypatch, changes):
    ours = after_three_steps(fork(**changes))
    monkeypatch.setattr(geometry, "KEPT_DEPTH", 70)
    everywhere = after_three_steps(fork(**changes))
    assert ours[2] < 0.55 and everywhere[2] == 1
    assert_alike(ours, everywhere)


def check_against_one_rank():
    comm = MPI.COMM_WORLD
    ours = after_three_steps(fork(), comm)
    assert ours[3].largest_box > 1.1 * Partition.even((83, 61), comm.size).largest_box
    assert_alike(ours, after_three_steps(fork()))


def test_three_ranks_with_unequal_boxes_agree_with_one():
    run_script("from physics.test_deep_solids import check_against_one_rank as check; check()", ranks=3)


def test_an_image_is_stored_from_unequal_boxes_and_read_back(tmp_path):
    x, y = np.meshgrid(np.arange(83), np.arange(61))
    np.save(tmp_path / "bend.npy", (y > 10) & (x > 16))
    case = fork({"file": str(tmp_path / "bend.npy")}, time__end=0.04, output__fields_every=0.02)
    run(case, tmp_path / "unbroken")
    (tmp_path / "case.toml").write_text(case.to_toml())
    run_cli("run", tmp_path / "case.toml", "--end", "0.02", "--output", tmp_path / "run", ranks=2)
    (tmp_path / "bend.npy").unlink()
    run(case, tmp_path / "run", resume=True)
    assert_same_run(tmp_path / "run", tmp_path / "unbroken", 1e-5)


@pytest.mark.parametrize(("cells", "ranks"), [((200, 120), 16), ((60, 41, 37), 12), ((9, 300), 7)])
def test_the_cuts_close_in_on_a_heavy_corner_and_leave_an_even_load_alone(cells, ranks):
    even, loads = Partition.even(cells, ranks), np.ones([line.size - 1 for line in bin_edges(cells)])
    assert balanced(even, 2 ** len(cells) * loads) is even
    loads[tuple(slice(bins // 2) for bins in loads.shape)] = 50
    split = balanced(even, 2 ** len(cells) * loads)
    assert (split.cells, split.ranks.size) == (cells, ranks)
    boxes = (zip(*split.box(rank), strict=True) for rank in range(ranks))
    busiest = max(loads[tuple(slice(a // 2, (a + n) // 2) for a, n in box)].sum() for box in boxes)
    assert busiest < 1.4 * loads.sum() / ranks and min(np.diff(cuts).min() for cuts in split.cuts) >= 2


def test_a_solve_that_ends_in_nan_leaves_none_in_the_depths(monkeypatch):
    """PETSc's work vectors lie in the scratch arrays, whose depths no kernel writes."""
    with driven(fork()) as driver, np.errstate(all="ignore"):
        driver.start()
        monkeypatch.setattr(PhasePreconditioner, "solve", lambda self, residual, correction: correction.fill(np.nan))
        assert not driver.model.attempt(0.01).converged
        assert np.isfinite(driver.grid.scratch).all()
