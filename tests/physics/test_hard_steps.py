"""Steps that the preconditioner or the history find difficult."""

import numpy as np
import pytest
from support.launch import run_cli
from support.models import assert_same_fields, driven

from chns_petsc import Results
from chns_petsc.case import Case

SMALL = Case.load("coalescence", {"domain.cells": [30, 22], "physics.epsilon": 0.05})


def test_a_huge_jump_of_dt_is_a_first_step_from_the_current_level():
    with driven(SMALL) as driver, driven(SMALL) as fresh:
        driver.start()
        for _ in range(3):
            driver.step()
        fresh.start(driver.field("phi"), [driver.field(name) for name in "uv"])
        last = driver.rows[-1]
        row = driver.step(10.0)
        fresh.step(10.0)
        driver.assert_invariants()
        assert row["energy_respacing"] == pytest.approx(last["energy_physical"] - last["energy_discrete"])
        assert_same_fields(driver.state(), fresh.state(), 1e-6)


def test_a_film_of_water_in_air_stays_free_of_divergence():
    film = {
        "domain.cells": [64, 96],
        "physics.epsilon": 0.012,
        "physics.mobility": 0.002,
        "physics.density": {"plus": 1000.0, "minus": 1.0},
        "physics.gravity": [0.0, -1.0],
        "initial.phi": "tanh((0.04 - abs(y - 0.47 - 0.02 * cos(2 * pi * x))) / (sqrt(2) * epsilon))",
    }
    with driven(SMALL.replace(film)) as driver:
        driver.start()
        for _ in range(5):
            driver.step()
            driver.assert_invariants()


def test_a_drop_at_rest_costs_next_to_no_iterations():
    with driven(SMALL.replace({"time.dt": 0.05, "physics.viscosity": 0.1})) as driver:
        driver.start()
        for _ in range(400):
            driver.step()
        assert driver.rows[-1]["max_speed"] < 1e-9
        assert np.mean([attempt.krylov_iterations for attempt in driver.attempts[-150:]]) <= 1.5


@pytest.mark.parametrize("block", ["flow", "phase"])
def test_a_tolerance_on_a_block_alone_is_used(block):
    with driven(SMALL.replace({"solver.options": f"-fieldsplit_{block}_ksp_rtol 0.003"})) as driver:
        driver.start()
        driver.step()
        inner = driver.model.newton.ksp.getPC().getFieldSplitSubKSP()[block == "phase"]
        assert (inner.rtol, driver.model.unused_options()) == (0.003, [])
        assert inner.getIterationNumber() > 1
        driver.assert_invariants()


AIR = {"physics.density": {"plus": 1e-3, "minus": 1.0}, "physics.viscosity": {"plus": 1e-4, "minus": 1e-2}}
AIR |= {"scheme.type": "cs-bdf2"}


def test_a_mass_flux_that_swamps_the_light_fluid_takes_few_iterations():
    """With convection left out of the preconditioner, these steps take about 200, 280 and 90."""
    with driven(SMALL.replace({**AIR, "domain.cells": [128, 128], "physics.epsilon": 0.01})) as driver:
        driver.start()
        for _ in range(3):
            driver.step()
            driver.assert_invariants()
        first, *later = (attempt.krylov_iterations for attempt in driver.attempts)
    assert first < 60 and max(later) <= 30


def test_it_takes_as_few_on_three_ranks(tmp_path):
    changes = {"domain.cells": [50, 41], "physics.epsilon": 0.03, "boundary.x": "periodic", "time.dt": 0.1}
    (tmp_path / "air.toml").write_text(SMALL.replace({**AIR, **changes, "time.end": 0.4}).to_toml())
    run_cli("run", tmp_path / "air.toml", "--output", tmp_path / "run", ranks=3)
    assert Results(tmp_path / "run").diagnostics["krylov_iterations"][3:].max() <= 30
