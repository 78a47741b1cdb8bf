"""Adaptive steps and the steady stop follow all that depends on t."""

import numpy as np
import pytest
from scipy.integrate import trapezoid
from support.case_tables import refusal
from support.faults import fault, rows_of
from support.launch import run_script
from support.small_runs import assert_same_run, run

from chns_petsc import Results
from chns_petsc.case.pulses import refuse_short_pulses

CUBE = {"domain.size": [1, 1, 1], "domain.cells": [5, 6, 5], "boundary.z": "periodic"}
PULSE = "exp(-((t - peak_time) / width)^2) / (sqrt(pi) * width)"


def push(force):
    return {"forcing.velocity": [force, "0"]}


@pytest.mark.parametrize(
    ("changes", "impulse"),
    [
        ({}, 1),
        ({"parameters.width": 1e-4, "parameters.peak_time": 7.3}, 1),
        (push(f"1e-3 * {PULSE}"), 1e-3),
        (push("200 * (t > 5) * (t < 5.005)"), 1),
        (push("(t < 1) + where(abs(t - 8) < 1e-3, 500, 0)"), 2),
        (push("100 * (t < 0.01) + 2 * (abs(t - 8) < 0.025)"), 1.1),
        (CUBE | {"forcing.velocity": ["0", "0", PULSE]}, 1),
    ],
    ids=["given", "short", "weak", "square", "second", "low after high", "3D"],
)
def test_a_pulse_gives_its_impulse(changes, impulse):
    rows = rows_of(fault("skipped-pulse", changes))
    assert rows["max_speed"][-1] == pytest.approx(impulse, rel=0.01)
    assert rows["step"][-1] < 700


def check_a_source_on_one_rank():
    source = {"forcing.velocity": None, "forcing.phi": f"-0.4 * (x < 0.25) * (y < 0.25) * {PULSE}"}
    rows = rows_of(fault("skipped-pulse", source, {"physics.flow": False}))
    assert rows["mass"][-1] - rows["mass"][0] == pytest.approx(-0.4 / 16, rel=0.01)
    late = push("8 * clip(t - 1, 0, 1) * (y > 0.8)")
    assert rows_of(fault("early-steady", late, {"time.dt": 0.05}))["time"][-1] > 2


def test_what_acts_on_one_rank_only():
    check_a_source_on_one_rank()
    run_script("from simulation.test_time_dependence import check_a_source_on_one_rank as check; check()", ranks=3)


def test_a_pulse_in_a_python_function(caplog):
    forcing = {"velocity": [lambda x, y, t: np.exp(-(((t - 5) / 0.05) ** 2)) / (np.sqrt(np.pi) * 0.05), lambda *_: 0]}
    case = fault("skipped-pulse", {"forcing.velocity": None, "time.end": 6})
    assert rows_of(case, forcing=forcing)["max_speed"][-1] == pytest.approx(1, rel=0.01)
    assert "time.dt_max" in caplog.text
    assert rows_of(case.replace({"time.dt_max": 0.1}), forcing=forcing)["dt"].max() == pytest.approx(0.1)


def test_a_resumed_run_meets_the_pulse_with_the_same_steps(tmp_path):
    case = fault("skipped-pulse")
    run(case, tmp_path / "unbroken")
    for step in (12, 40, None):
        run(case, tmp_path / "resumed", stop_at=step, resume=True)
    assert_same_run(tmp_path / "resumed", tmp_path / "unbroken")


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("forcing", [None, {"velocity": [lambda x, y, t: 8 * np.clip(t - 1, 0, 1), lambda *_: 0]}])
def test_a_run_is_steady_only_once_its_forcing_is(adaptive, forcing):
    rows = rows_of(fault("early-steady", {"time.adaptive": adaptive, "time.end": 1e4}), forcing=forcing)
    assert 2 < rows["time"][-1] < 100
    assert rows["max_speed"][-1] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("force", ["8 * (1 - exp(-20 * t))", "8 * (1 + (t > 6))"])
def test_what_dies_away_or_comes_after_the_end_lets_a_run_be_steady(force):
    summary = run(fault("early-steady", push(force)))
    assert summary.stop_reason == "steady" and summary.time < 2


def test_a_steady_run_goes_on_under_a_new_force(tmp_path):
    assert run(fault("early-steady", push("0")), tmp_path).time == 0.1
    run(fault("early-steady", push("8")), tmp_path, resume=True, allow_change=True)
    assert Results(tmp_path).diagnostics["max_speed"][-1] == pytest.approx(1, rel=1e-3)


FIXED = {"time.adaptive": False}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"parameters.width": 1e-4, "parameters.peak_time": 7.3042}, "forcing.velocity[0]"),
        ({"parameters.width": 1e-3}, "forcing.velocity[0]"),  # at the end of a step, which would overrate it
        (push("sin(t) + 200 * (t > 5.002) * (t < 5.007) * (y > 0.5)"), "forcing.velocity[0]"),
        (push("sin(600 * t)"), "forcing.velocity[0]"),
        ({"forcing.phi": "-(abs(t - 3.333) < 1e-5)"}, "forcing.phi"),
        ({"physics.gravity": [0, "-9.81 + 50 * exp(-((t - 2.005) / 1e-3)^2)"]}, "physics.gravity[1]"),
        ({"boundary.y": "no-slip", "boundary.y_max.velocity": ["abs(t - 9.004) < 1e-3", 0]}, "y_max.velocity[0]"),
    ],
)
def test_a_fixed_step_refuses_a_pulse_that_it_would_miss(changes, key, tmp_path):
    assert f"{key}: near t = " in refusal(run, fault("skipped-pulse", FIXED, changes), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "force", [PULSE, "t > 3.004", "sin(50 * t)", "min(10 * t, 1)", "t % 1 < 0.5", "t - t", "1 / t"]
)
def test_what_a_fixed_step_resolves_is_not_refused(force):
    refuse_short_pulses(fault("skipped-pulse", FIXED, push(force)))


def test_the_shortest_bell_that_a_fixed_step_takes_gives_its_impulse():
    changes = {"parameters.peak_time": 0.105, "time.end": 0.3}
    assert refusal(refuse_short_pulses, fault("skipped-pulse", FIXED, changes, {"parameters.width": 0.009}))
    rows = rows_of(fault("skipped-pulse", FIXED, changes, {"parameters.width": 0.0095}))
    assert rows["max_speed"][-1] == pytest.approx(1, rel=1e-3)


def test_an_inflow_that_starts_from_rest_takes_about_as_many_steps_as_a_sudden_one():
    ramped = rows_of(fault("ramp"))
    sudden = rows_of(fault("ramp", {"boundary.x_min.velocity": ["6 * y * (1 - y)", 0]}))
    assert ramped["step"][-1] < 1.25 * sudden["step"][-1]
    entered = -trapezoid(ramped["x_min_flow"], ramped["time"])
    assert entered == pytest.approx(0.05 + 0.4, rel=0.005)
