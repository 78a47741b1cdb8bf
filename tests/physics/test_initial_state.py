"""Step 0 keeps the momentum that it is given, and has the pressure that its state implies."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import TIGHT, driven, random_case

from chns_petsc import Case, Results, Simulation

FAULTS = Path(__file__).parents[1] / "faults"
WEIGHT = 9.81 * (1000 + 1.2) * (0.5 - 1 / 128)  # between the centres of the lowest and the highest cells


def first_row(case, comm=MPI.COMM_SELF):
    with Simulation(case, comm=comm, quiet=True) as simulation:
        return simulation.row


def check_thrown_drop(comm):
    assert first_row(FAULTS / "thrown-drop.toml", comm)["plus_velocity_x"] == pytest.approx(0.999, abs=1e-3)


def check_still_tank(comm):
    with Simulation(FAULTS / "still-tank.toml", comm=comm, quiet=True) as simulation:
        pressure = simulation.gather("pressure")
    np.testing.assert_allclose(pressure[0] - pressure[-1], WEIGHT, rtol=1e-6)


def test_a_thrown_drop_keeps_its_speed():
    check_thrown_drop(MPI.COMM_SELF)


def test_a_sphere_thrown_along_z_keeps_its_speed():
    sphere = {
        "domain": {"size": [1.0, 0.9, 1.1], "cells": [30, 27, 33]},
        "boundary.z": "periodic",
        "physics.epsilon": 0.025,
        "initial.drops": [{"center": [0.5, 0.45, 0.5], "radius": 0.2}],
        "initial.velocity": ["0", "0", "sqrt((x - 0.5)^2 + (y - 0.45)^2 + (z - 0.5)^2) < 0.2 + 6 * epsilon"],
    }
    assert first_row(Case.load(FAULTS / "thrown-drop.toml", sphere))["plus_velocity_z"] == pytest.approx(1, abs=5e-3)


def test_a_drop_from_a_file_on_another_grid_keeps_its_speed(tmp_path):
    with Simulation(Case.load(FAULTS / "thrown-drop.toml", {"time.end": 0}), tmp_path / "a", quiet=True) as simulation:
        simulation.run()
    changes = {"initial.file": str(tmp_path / "a" / "fields.h5"), "domain.cells": [150, 111]}
    assert first_row(Case.load(FAULTS / "thrown-drop.toml", changes))["plus_velocity_x"] == pytest.approx(1, abs=5e-3)


def test_the_first_frame_and_row_hold_the_weight_of_a_still_tank(tmp_path):
    probes = [{"name": name, "position": [0.1, y]} for name, y in (("low", 1 / 128), ("high", 1 - 1 / 128))]
    case = Case.load(FAULTS / "still-tank.toml", {"output.probes": probes, "time.end": 0})
    with Simulation(case, tmp_path / "run", quiet=True) as simulation:
        simulation.run()
        assert simulation.row["low_pressure"] - simulation.row["high_pressure"] == pytest.approx(WEIGHT, rel=1e-6)
    pressure = Results(tmp_path / "run").field("pressure", 0)
    np.testing.assert_allclose(pressure[0] - pressure[-1], WEIGHT, rtol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_first_pressure_is_that_of_a_very_short_step(seed):
    # With a moving interface, a first step sees the densities of its start. So the fluids here are equally dense.
    changes = {"physics.flow": True, "physics.density": 1.7, "physics.viscosity": {"plus": 0.1, "minus": 0.3}}
    case = random_case(seed).replace({**changes, "solver.preset": "direct", "solver.options": TIGHT})
    points = np.meshgrid(*(np.linspace(0, 1, n) for n in case.domain.cells[::-1]), indexing="ij")
    with driven(case) as driver:
        driver.start(velocity=[np.sin(3 * x + sum(points)) for x in points])
        first = driver.field("p")
        driver.step(1e-9)
        np.testing.assert_allclose(first, driver.field("p"), 0, 0.01 * abs(first).max())


def test_a_flat_layer_carried_across_itself_needs_no_pressure():
    layer = {"physics.gravity": [0.0, 0.0], "boundary.y": "periodic", "initial.velocity": ["0", "1"]}
    layer |= {"initial.phi": "tanh((0.2 - abs(y - 0.5)) / (sqrt(2) * epsilon))", "physics.surface_tension": 1e-9}
    with Simulation(
        Case.load(FAULTS / "still-tank.toml", {**layer, "boundary.x": "periodic"}), quiet=True
    ) as simulation:
        assert np.ptp(simulation.field("pressure")) < 1e-6 * 1000


@pytest.mark.parametrize("ranks", [2, 3])
def test_both_hold_on_several_ranks(ranks):
    run_script(Path(__file__), ranks=ranks)


if __name__ == "__main__":
    check_thrown_drop(MPI.COMM_WORLD)
    check_still_tank(MPI.COMM_WORLD)
