"""Runs with "auto" or the high-resolution scheme: repeating, resuming, retrying and refusing them."""

import dataclasses
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support.case_tables import AUTO
from support.launch import run_cli
from support.small_runs import assert_same_run, oval, oval_file, run

from chns_petsc import InputError, Results, Simulation
from chns_petsc.case import automatic
from chns_petsc.simulation.disk import output_bytes
from chns_petsc.stepping.stepper import Stepper

RISING = {
    **AUTO,
    "physics.surface_tension": 0.2,
    "physics.density": {"plus": 0.2, "minus": 1.0},
    "physics.viscosity": {"plus": 0.01, "minus": 0.05},
    "physics.gravity": [0.0, -1.0],
}
HIGH = {"scheme.type": "high-resolution"}


def assert_law(folder, tolerance=1e-8):
    """From the stored columns, without the one that states the residual."""
    table = Results(folder).diagnostics
    booked = table["energy_input"] + table["energy_respacing"]
    booked -= table["dissipation_physical"] + table["dissipation_numerical"]
    energy = table["energy_discrete"]
    assert abs(np.diff(energy) - booked[1:]).max() <= tolerance * energy.max()
    return table


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(oval(RISING), tmp_path_factory.mktemp("auto") / "run").folder


def test_it_keeps_the_law_to_its_tolerance(unbroken):
    case = Results(unbroken).case
    table = assert_law(unbroken, case.solver.tolerance)
    assert len(set(table["dt"])) > 5 and table["time"][-1] == case.time.end
    assert np.all(table["dissipation_diffusive"][1:] > 0)
    assert np.all(table["dissipation_diffusive"][1:] < table["dissipation_physical"][1:])


def test_the_stored_case_repeats_the_run_even_if_the_rule_changes(unbroken, tmp_path, monkeypatch):
    stored, case = tomllib.loads((unbroken / "case.toml").read_text()), oval(RISING)
    assert (stored["physics"]["epsilon"], stored["physics"]["mobility"]) == (
        case.physics.epsilon,
        case.physics.mobility,
    )
    assert stored["scheme"] == dataclasses.asdict(case.scheme) and stored["time"]["dt"] == "auto"
    monkeypatch.setattr(automatic, "choose_epsilon", None)
    monkeypatch.setattr(automatic, "choose_mobility", None)
    assert_same_run(run(unbroken / "case.toml", tmp_path / "again").folder, unbroken)


@pytest.mark.parametrize(("stop_at", "named"), [(1, True), (7, False)])
def test_a_resumed_run_equals_the_unbroken_one(unbroken, tmp_path, stop_at, named):
    assert run(oval(RISING), tmp_path, stop_at).step == stop_at
    run(oval(RISING) if named else None, tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken)


def test_a_run_that_is_resumed_on_other_ranks_agrees(unbroken, tmp_path):
    run(oval(RISING), tmp_path, 5)
    run_cli("run", "--resume", "--output", tmp_path, ranks=3)
    assert_law(tmp_path, oval(RISING).solver.tolerance)
    np.testing.assert_allclose(Results(tmp_path).field("phi"), Results(unbroken).field("phi"), 0, 1e-3)


def test_a_forced_run_may_be_extended_from_its_own_file(tmp_path):
    case = oval(RISING, {"forcing.velocity": ["100 * t * y", "0"], "time.end": 0.02})
    run(case, tmp_path)
    assert run(Results(tmp_path).case.replace({"time.end": 0.04}), tmp_path, resume=True).time == 0.04


@pytest.mark.parametrize("order", [1, -1])
def test_a_resume_may_switch_the_scheme_if_allowed_and_keeps_the_law(tmp_path, order):
    first, second = [oval(), oval(HIGH, {"scheme.volume_correction": True})][::order]
    run(first, tmp_path, 6)
    with pytest.raises(InputError, match=r"(?s)scheme\.type.*allow.change"):
        run(second, tmp_path, resume=True)
    run(second, tmp_path, resume=True, allow_change=True)
    assert np.flatnonzero(assert_law(tmp_path)["energy_respacing"]).tolist() == [7]


@pytest.mark.parametrize("changes", [{}, HIGH])
def test_a_released_run_resumes_with_either_scheme(tmp_path, changes):
    folder = shutil.copytree(Path(__file__).parents[1] / "storage" / "samples" / "version-1", tmp_path / "run")
    run(Results(folder).case.replace({"time.end": 0.08, **changes}), folder, resume=True, allow_change=bool(changes))
    assert np.isnan(assert_law(folder)["dissipation_diffusive"]).tolist() == [True] * 5 + [False] * 4


@pytest.mark.parametrize("steps", [{}, {"time.adaptive": True}, {"time.dt": "auto", "solver.tolerance": 1e-8}])
def test_a_step_that_fails_without_damping_is_taken_again_with_it(tmp_path, monkeypatch, steps):
    attempt, damped = Stepper.attempt, []

    def failing(model, dt, time=None, safeguarded=False):
        result = attempt(model, dt, time, safeguarded)
        if model.problem.step.damping == 1:
            damped.append(model.step + 1)
        elif model.step == 3:
            return dataclasses.replace(result, converged=False, reason="DIVERGED_MAX_IT")
        return result

    monkeypatch.setattr(Stepper, "attempt", failing)
    assert run(oval(HIGH, {"scheme.damping": 0.0}, steps), tmp_path).status == "finished"
    table = assert_law(tmp_path)
    assert set(damped) == {4} and table["rejected_steps"][4] >= 1
    assert table["dt"][4] >= 0.1 * table["dt"][3]
    if not steps:
        assert np.sign(table["energy_respacing"][3:7]).tolist() == [0, 1, -1, 0]


def test_long_steps_from_rough_data_really_need_that(tmp_path):
    # Whether Newton's method finds its way from any one such field turns on round-off. From most, it does not.
    retried = []
    for waves in (3000, 5000, 7000, 9000, 11000):
        rough = {"scheme.damping": 0.0, "physics.flow": False, "initial.phi": f"0.3 * sin({waves} * x * y)"}
        folder = run(oval(HIGH, rough, {"time.dt": 100.0, "time.end": 500.0}), tmp_path / str(waves)).folder
        retried.append(assert_law(folder)["rejected_steps"].any())
    assert any(retried)


def test_a_given_second_level_is_saturated_too():
    def phi(x, y):
        return np.tanh((0.35 - np.hypot(x - 0.7, y - 0.55)) / (np.sqrt(2) * 0.06))

    with Simulation(oval(HIGH, {"initial.saturate": True}), quiet=True) as simulation:
        simulation.set_initial(phi, next_phi=phi)
        simulation.step()
        table = simulation.diagnostics
    assert table["phi_min"][0] == table["phi_min"][1] > -0.97
    assert np.ptp(table["mass"]) <= 1e-13


def test_scheme_is_short_for_its_key(tmp_path):
    run_cli(oval_file(tmp_path), "--scheme", "High_Resolution", "--end", "0.03", "--output", tmp_path / "flag")
    assert_same_run(tmp_path / "flag", run(oval(HIGH, {"time.end": 0.03}), tmp_path / "key").folder)


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ("physics.gravity_model=potential physics.density.plus=9 physics.gravity=[0,-1]", 'Use "force"'),
        ("scheme.damping=0.1", 'scheme.type = "high-resolution"'),
        ("physics.mobility=auto physics.flow=false", "give a number"),
        ("time.dt=auto time.adaptive=false", "remove it"),
    ],
)
def test_a_refusal_exits_2_with_the_cure_and_writes_nothing(tmp_path, settings, cure):
    words = [word for setting in settings.split() for word in ("--set", setting)]
    done = run_cli(oval_file(tmp_path), *words, "--output", tmp_path / "out", status=2)
    assert cure in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_the_estimate_for_the_disk_holds(tmp_path):
    case = oval(RISING, {"domain.cells": [120, 88], "time.end": 0.01, "output.checkpoint_every": 0.008})
    run(case, tmp_path)
    assert 0.5 < sum(path.stat().st_size for path in tmp_path.iterdir()) / output_bytes(case) < 1
