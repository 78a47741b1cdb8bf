"""A neck that the grid barely opens is as hard to pass as a gap of one cell, and the pressure behind it is right."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import finish
from support.solid_cases import box

from chns_petsc import Simulation

H = 0.05  # the cells of `box`


def channel(shape, cells, pressure, time):
    """One viscous fluid between two reservoirs, at the tolerance of "auto"."""
    sides = {"x_min": {"type": "pressure", "pressure": pressure}, "x_max": "pressure"}
    return box({"shape": shape}, sides, cells, physics__viscosity=3.0, time__dt=time["dt"], time__end=time["end"])


@pytest.mark.parametrize("width", [1.01 * H, 1.05 * H])
def test_a_slit_of_one_cell_carries_about_poiseuille_s_flow(width):
    case = channel(f"abs(y - 0.275) - {width / 2}", (20, 11), 1.0, {"dt": 0.1, "end": 1})
    (rows,) = finish(case)
    assert rows["x_max_flow"][-1] == pytest.approx(width**3 / (12 * 3.0), rel=0.25)


def check_bottle(comm):
    """It hangs from the middle of a creeping flow, so by symmetry it holds half of the fall of pressure."""
    neck, belly = f"max(abs(x - 0.525) - {0.505 * H}, 0.2 - y)", "hypot(x - 0.525, y - 0.2) - 0.12"
    shape = f"min(0.4 - y, min({neck}, {belly}))"
    case = channel(shape, (21, 23), "100 + 100 * sin(6 * t)", {"dt": 0.01, "end": 1})
    with Simulation(case, comm=comm, quiet=True) as simulation:
        simulation.start()
        errors = []
        for _ in range(100):
            simulation.step()
            if (p := simulation.gather("p")) is not None:
                errors.append(p[3:7, 10] / 100 - 0.5 * (1 + np.sin(6 * simulation.time)))
    if comm.rank == 0:
        assert abs(np.array(errors)).max() < 0.01


def test_the_pressure_in_a_bottle_follows_that_at_its_mouth():
    check_bottle(MPI.COMM_SELF)


@pytest.mark.parametrize("ranks", [2, 3])
def test_it_does_so_where_ranks_share_the_neck(ranks):
    run_script(Path(__file__), ranks=ranks)


if __name__ == "__main__":
    check_bottle(MPI.COMM_WORLD)
