"""An attempt changes nothing until it is accepted, and an exported state is all that the next step needs."""

import json

import numpy as np
import pytest
from support.models import assert_same_fields, case_with_options, driven, random_case

from chns_petsc import Case

FACTORS = [1, 1, 0.7, 0.7, 1.3, 1.3, 1.3, 1.3]
CASES = [draw(seed) for draw in (random_case, case_with_options) for seed in range(6)]


def visible(driver):
    return driver.state() | ({"pressure": driver.field("pressure")} if driver.components else {})


def unbroken(case):
    with driven(case) as driver:
        driver.start()
        for factor in FACTORS:
            driver.step(factor * case.time.dt)
        return visible(driver), driver.rows


def assert_identical(driver, state, rows):
    assert_same_fields(visible(driver), state, 0.0)
    np.testing.assert_equal(driver.rows, rows[-len(driver.rows) :])


@pytest.mark.parametrize("case", CASES)
def test_attempts_that_fail_or_are_dropped_leave_no_trace(case):
    case = case.replace({"forcing.phi": "sqrt(5 - t) * x"})
    state, rows = unbroken(case)
    with driven(case) as driver, np.errstate(invalid="ignore"):
        driver.start()
        for factor in FACTORS:
            before = visible(driver)
            assert driver.model.attempt(3 * case.time.dt).converged
            assert driver.model.attempt(0.5 * case.time.dt, safeguarded=True).converged
            assert not driver.model.attempt(6.0).converged  # the source is NaN by then
            assert_same_fields(visible(driver), before, 0.0)
            driver.step(factor * case.time.dt)
        assert_identical(driver, state, rows)


def test_a_solve_out_of_iterations_says_so():
    with driven(random_case(0).replace({"solver.options": "-snes_max_it 1 -snes_atol 1e-14"})) as driver:
        driver.start()
        attempt = driver.model.attempt(1.0)
        assert (attempt.converged, attempt.reason, driver.model.step) == (False, "DIVERGED_MAX_IT", 0)


def test_a_checkpoint_with_a_linear_density_goes_on_under_a_steep_one():
    """Its w = s u has another s, and taken as it is would jolt the flow."""
    case = Case.load("rising-bubble-auto", {"domain.cells": [12, 45], "time.dt": 0.01})
    arrays, scalars = exported_after(case, 3)
    linear = {name: values * (0.5 if name.startswith("weighted") else 1) for name, values in arrays.items()}
    speeds = []
    for state in (arrays, scalars), (linear, {name: it for name, it in scalars.items() if name != "steep"}):
        with driven(case) as driver:
            driver.model.import_state(*state)
            speeds.append(driver.step()["max_speed"])
    assert speeds[1] == pytest.approx(speeds[0], rel=0.01)


def exported_after(case, steps):
    with driven(case) as driver:
        driver.start()
        for factor in FACTORS[:steps]:
            driver.step(factor * case.time.dt)
        arrays, scalars = driver.model.export_state()
        return {name: block.copy() for name, block in arrays.items()}, json.loads(json.dumps(scalars))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("steps", [0, 1, 4, 6])
def test_an_imported_state_goes_on_as_if_never_stopped(case, steps):
    state, rows = unbroken(case)
    arrays, scalars = exported_after(case, steps)
    with driven(case) as driver:
        driver.model.import_state(arrays, scalars)
        for factor in FACTORS[steps:]:
            driver.step(factor * case.time.dt)
        assert_identical(driver, state, rows)


@pytest.mark.parametrize(
    "change",
    [
        *({"physics.epsilon": 0.25}, {"physics.density": {"plus": 5.0, "minus": 1.0}}, {"physics.density": 3.0}),
        {"scheme.type": "high-resolution", "scheme.volume_correction": True},
    ],
)
@pytest.mark.parametrize("steps", [0, 3])
def test_a_change_of_physics_is_booked_and_the_law_holds(change, steps):
    case = random_case(0).replace({"physics.density": {"plus": 1.0, "minus": 2.0}})
    arrays, scalars = exported_after(case, steps)
    with driven(case.replace(change)) as driver:
        driver.model.import_state(arrays, scalars)
        for _ in range(2):
            driver.step(0.7 * case.time.dt)
            driver.assert_invariants()
        assert steps == 0 or driver.rows[0]["energy_respacing"] != 0
        assert driver.rows[1]["energy_respacing"] == 0
