"""What open sides do to flows whose answers are known: inlets, still layers, outlets, and a radial side."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import finish

from chns_petsc import Case, Simulation, SolverError


def front(distance):
    return f"tanh(({distance}) / (sqrt(2) * epsilon))"


def held_at(pressure):
    return {"type": "pressure", "pressure": pressure}


def case_of(size, cells, boundary, physics, phi, end, **changes):
    tables = {"domain": {"size": size, "cells": cells}, "boundary": boundary, "physics": physics}
    case = Case.from_dict(tables | {"initial": {"phi": phi}, "time": {"end": end}})
    return case.replace({key.replace("__", "."): value for key, value in changes.items()})


def driven_channel(viscosity, end, **changes):
    """Bernoulli's speed is 1."""
    sides = {"x_min": held_at(0.5), "x_max": held_at(0.0)}
    return case_of([1.5, 1.0], [19, 13], sides, {"viscosity": viscosity}, -1, end, **changes)


GRAINS = [{"name": "grains", "shape": "max(0.3 - hypot(x - 0.35, y - 0.1), 0.2 - hypot(x, y - 0.7))"}]


@pytest.mark.parametrize(("viscosity", "scheme"), [(3e-3, "cs-bdf2"), (3e-4, "high-resolution")])
def test_the_flow_from_a_pressure_inlet_between_solids_is_bounded(viscosity, scheme):
    (rows,) = finish(driven_channel(viscosity, 3.0, solids=GRAINS, scheme__type=scheme))
    assert 1.0 < rows["max_speed"].max() < 5.0
    assert abs(rows["energy_residual"]).max() < 1e-4 * rows["energy_input"].sum()


def test_poiseuilles_flow_feels_the_static_pressure_far_above_bernoullis_speed():
    profile = "0.5 / 1.5 / (2 * 0.01) * y * (1 - y)"
    (rows,) = finish(driven_channel(0.01, 1.0, initial__velocity=[profile, "0"]))
    assert rows["x_max_flow"][-1] == pytest.approx(0.5 / 1.5 / (12 * 0.01), rel=0.01)
    np.testing.assert_allclose(rows["x_min_pressure"], 0.5, atol=2e-3)


def test_a_flow_that_runs_away_is_not_told_to_resume_or_to_use_what_it_uses(tmp_path, caplog):
    case = driven_channel(0.01, 1.0, time__dt_min=1e-3)
    with (
        pytest.raises(SolverError, match="run away") as error,
        Simulation(case, tmp_path, comm=MPI.COMM_SELF, quiet=True) as simulation,
    ):
        simulation.set_forcing(velocity=[lambda x, y, t: np.exp(400 * t) * y, lambda x, y, t: 0 * x])
        simulation.run()
    assert "time.dt_min below" in caplog.text
    assert not any(word in caplog.text + str(error.value) for word in ('"auto"', "adaptive", "--resume"))


LEVEL = 0.0093
WATER_AND_AIR = {"density": {"plus": 1000, "minus": 1.2}, "viscosity": {"plus": 1e-3, "minus": 1.8e-5}}


def pond(sides, **changes):
    physics = WATER_AND_AIR | {"surface_tension": 0.072, "gravity": [0, -9.81]}
    return case_of([0.01625, 0.02375], [13, 19], sides, physics, front(f"{LEVEL} - y"), 0.2, **changes)


OPEN = {"x": "pressure", "y_max": "pressure"}
PONDS = {
    "pressure": pond(OPEN),
    "paper": pond(OPEN, scheme__type="cs-bdf2"),
    "outflow": pond({"x": "outflow", "y_max": "outflow"}),
    "floor": pond({"x": "pressure", "y_min": {"type": "pressure", "phi": 1}}),
    "ends": pond({"y": "pressure"}),
    "along x": pond({"x": "pressure", "y": "pressure"}, physics__gravity=[9.81, 0], initial__phi=front("x - 0.008")),
    "radial": pond({"x_max": "pressure", "y_max": "pressure"}, domain__coordinates="axisymmetric"),
    "potential": pond(OPEN, physics__gravity_model="potential", physics__density={"plus": 1000, "minus": 900}),
    "solid": pond(OPEN, solids=[{"name": "stone", "shape": "0.002 - hypot(x, y - 0.003)"}]),
}


@pytest.mark.parametrize("name", PONDS)
def test_still_layers_stay_at_rest(name):
    assert finish(PONDS[name])[0]["max_speed"].max() < 1e-3


@pytest.mark.parametrize("name", ["pressure", "solid"])
def test_the_steps_do_not_outgrow_the_waves_of_a_still_pond(name):
    assert finish(PONDS[name].replace({"time.end": 1.0}))[0]["max_speed"].max() < 1e-3


def test_a_pond_still_drains_to_the_level_outside():
    sides = {"x": {"type": "pressure", "phi": front(f"{LEVEL - 0.002} - y")}, "y_max": "pressure"}
    (rows,) = finish(pond(sides, physics__viscosity={"plus": 0.3, "minus": 0.01}, time__end=0.3))
    assert rows["plus_volume"][-1] / 0.01625 == pytest.approx(LEVEL - 0.002, abs=2e-4)


@pytest.mark.parametrize("name", ["floor", "ends"])
def test_a_resumed_pond_stays_at_rest(name, tmp_path):
    for end, resume in ((0.05, False), (0.1, True)):
        case = PONDS[name].replace({"time.end": end})
        with Simulation(case, tmp_path, comm=MPI.COMM_SELF, quiet=True, resume=resume) as simulation:
            simulation.run()
            assert simulation.diagnostics["max_speed"].max() < 1e-3


def displacement(entering, start, tension, end, **changes):
    inlet = {"type": "inflow", "velocity": ["6 * y * (1 - y)", 0], "phi": entering}
    physics = {"viscosity": 0.1, "surface_tension": tension}
    return case_of([2.0, 1.0], [48, 24], {"x_min": inlet, "x_max": "outflow"}, physics, start, end, **changes)


@pytest.mark.parametrize(
    "case",
    [
        displacement(1, front("1.7 - x"), 5, 1.0),
        displacement(1, front("1.7 - x"), 5, 1.0, scheme__type="cs-bdf2"),
        displacement(front("0.3 - abs(y - 0.5)"), front("0.3 - hypot(max(x - 1.5, 0), y - 0.5)"), 0.3, 4.0),
    ],
    ids=["front", "paper", "finger"],
)
def test_after_breakthrough_an_outflow_lets_poiseuilles_flow_out(case):
    rows, u = finish(case, "u")
    y = (np.arange(24) + 0.5) / 24
    np.testing.assert_allclose(u[:, -1], 6 * y * (1 - y), atol=0.01)
    assert rows["x_min_pressure"][-1] - rows["x_max_pressure"][-1] == pytest.approx(2.4, rel=0.01)


@pytest.mark.parametrize(("source", "gauge", "speed"), [("x_min", "x_max", 1.0), ("x_max", "x_min", -0.1)])
def test_a_radial_side_holds_what_a_gauge_reads(source, gauge, speed):
    """The normal stress differs from it by 2 η u / r, which is 0.5 and 0.4 here."""
    sides = {source: {"type": "inflow", "velocity": [speed, 0], "phi": -1}, gauge: held_at(2.0), "y": "free-slip"}
    box = {"domain__coordinates": "axisymmetric", "domain__origin": [1.0, 0.0], "time__dt": 0.01}
    (rows,) = finish(case_of([1.0, 0.25], [25, 4], sides, {"viscosity": 1.0}, -1, 0.03, **box))
    assert rows[f"{gauge}_pressure"][-1] == pytest.approx(2.0, abs=2e-3)


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_agree_with_one(ranks):
    run_script(Path(__file__), ranks=ranks)


if __name__ == "__main__":
    for name in [("floor", "along x"), ("ends", "pressure")][MPI.COMM_WORLD.size - 2]:
        (rows,) = finish(PONDS[name].replace({"time.end": 0.005}), comm=MPI.COMM_WORLD)
        assert rows["max_speed"].max() < 1e-3
    tight = {"time__dt": 0.04, "solver__tolerance": 1e-7}
    for case in (
        driven_channel(3e-3, 0.12, solids=GRAINS, initial__velocity=["1", "0"], **tight),
        displacement(1, front("1.9 - x"), 1, 0.12, **tight),
    ):
        (together,), (alone,) = finish(case, comm=MPI.COMM_WORLD), finish(case)
        assert together["x_min_pressure"] == pytest.approx(alone["x_min_pressure"], abs=1e-3)
