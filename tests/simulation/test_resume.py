"""Stopping and going on, on one rank."""

import shutil
import signal

import numpy as np
import pytest
from support.small_runs import ENDLESS, assert_same_run, contents, oval, run, status_of

from chns_petsc import InputError, Results, Simulation, SolverError
from chns_petsc.stepping.stepper import Stepper


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(oval(), tmp_path_factory.mktemp("unbroken")).folder


def snapshot(folder, step, case):
    """Leave in `folder` what a kill just after `step` would."""
    live = folder.with_name("live")
    with Simulation(case, live, quiet=True) as simulation:
        simulation.add_callback(lambda s: s.step_number == step and shutil.copytree(live, folder))
        simulation.run()
    return folder


def test_later_end_goes_on_as_if_never_stopped(tmp_path, unbroken):
    run(oval({"time.end": 0.1}), tmp_path)
    run(oval(), tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken)
    segments = status_of(tmp_path)["segments"]
    assert [(segment["first_step"], segment["last_step"]) for segment in segments] == [(0, 10), (10, 20)]
    assert status_of(tmp_path)["totals"] == status_of(unbroken)["totals"]


def test_forcing_of_a_resumed_run_need_not_exist_before_its_checkpoint(tmp_path):
    run(oval({"time.end": 0.03}), tmp_path)
    with pytest.raises(InputError, match=r"forcing\.phi: must be finite"):
        run(oval({"forcing.phi": "sqrt(0.03 - t)"}), tmp_path, resume=True, allow_change=True)
    later = oval({"forcing.phi": "sqrt(t - 0.03)", "time.end": 0.05})
    assert run(later, tmp_path, resume=True, allow_change=True).step == 5


def test_stops_anywhere_leave_no_trace(tmp_path, unbroken):
    for step in (0, 1, 2, 5, 13):
        assert run(oval(), tmp_path, stop_at=step, resume=True).status == "stopped"
        assert Results(tmp_path).steps[-1] == step
    run(None, tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken)


@pytest.mark.parametrize(("step", "checkpoint"), [(15, 10), (7, None)])
def test_rows_and_frames_past_the_checkpoint_appear_once(tmp_path, unbroken, step, checkpoint):
    folder = snapshot(tmp_path / "killed", step, oval({"output.checkpoint_every": 0.1}))
    assert (status_of(folder)["status"], status_of(folder)["checkpoint_step"]) == ("running", checkpoint)
    assert Results(folder).diagnostics["step"][-1] == step
    run(None, folder, resume=True)
    assert_same_run(folder, unbroken)


def test_checkpoints_by_wall_clock(tmp_path):
    folder = snapshot(tmp_path / "killed", 4, oval({"output.checkpoint_wall_time": 1e-9, "time.end": 0.05}))
    assert status_of(folder)["checkpoint_step"] == 3


def test_finished_run_is_left_alone(tmp_path, caplog):
    run(oval(), tmp_path)
    before = contents(tmp_path)
    for case in (None, oval({"time.end": 0.1})):
        assert run(case, tmp_path, resume=True).status == "finished"
    assert contents(tmp_path) == before
    assert "nothing is left to do" in caplog.text


def test_checkpoint_cut_in_half(tmp_path, unbroken, caplog):
    def cut(name):
        (folder / name).write_bytes((whole := (folder / name).read_bytes())[: len(whole) // 2])

    folder = tmp_path / "run"
    run(oval({"output.checkpoint_every": 0.1}), folder, stop_at=17)
    cut("checkpoint.h5")
    run(None, shutil.copytree(folder, tmp_path / "older"), resume=True)
    assert "checkpoint.previous.h5" in caplog.text
    assert_same_run(tmp_path / "older", unbroken)

    cut("checkpoint.previous.h5")
    before = contents(folder)
    with pytest.raises(InputError, match=r"checkpoint\.h5"):
        run(None, folder, resume=True)
    assert contents(folder) == before


def test_deleted_checkpoint_does_not_cost_the_frames(tmp_path):
    run(oval(), tmp_path, stop_at=12)
    (tmp_path / "checkpoint.h5").unlink()
    before = contents(tmp_path)
    with pytest.raises(InputError, match="is missing"):
        run(None, tmp_path, resume=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "allowed", "message"),
    [
        ({"physics.viscosity": 0.1}, False, "(?s)physics.viscosity.*--allow-change"),
        ({"domain.cells": [60, 44]}, True, "initial.file"),
        ({"boundary.x": "periodic"}, True, "initial.file"),
        ({"time.end": 0.05}, False, "already at t = 0.1"),
    ],
)
def test_refused_changes_touch_nothing(tmp_path, change, allowed, message):
    run(oval(), tmp_path, stop_at=10)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        run(oval(change), tmp_path, resume=True, allow_change=allowed)
    assert contents(tmp_path) == before


def test_allowed_changes_are_recorded_and_keep_the_energy_law(tmp_path):
    run(oval(), tmp_path, stop_at=10)
    harmless = {"time.dt": 0.004, "output.fields_every": 0.02, "solver.options": "-ksp_type gcr"}
    run(oval(harmless), tmp_path, resume=True, stop_at=20)
    summary = run(oval(harmless, {"physics.capillarity": 2}), tmp_path, resume=True, allow_change=True)
    results = Results(tmp_path)
    assert results.times.tolist() == [0, 0.05, 0.1, 0.12, 0.14, 0.16, 0.18, 0.2]
    assert results.diagnostics["dt"][1:].tolist() == [0.01] * 10 + [0.004] * 25
    assert summary.energy_residual < 1e-8
    assert results.case.physics.capillarity == 2
    assert "physics.capillarity: 1.0 -> 2.0" in results.status["segments"][2]["changes"]


def test_new_run_from_stored_fields_on_another_grid(unbroken):
    earlier = Results(unbroken).diagnostics
    with Simulation(oval({"initial.file": unbroken / "fields.h5", "domain.cells": [47, 40]}), quiet=True) as simulation:
        row = simulation.row
    assert row["mass"] == pytest.approx(earlier["mass"][-1], rel=1e-13)
    assert row["max_divergence"] < 1e-9
    assert row["energy_kinetic"] == pytest.approx(earlier["energy_kinetic"][-1], rel=0.1)


def test_stop_file_stops_and_holds_the_run(tmp_path):
    with Simulation(oval(ENDLESS), tmp_path, quiet=True) as simulation:
        simulation.add_callback(lambda s: (tmp_path / "STOP").touch(), at=[0.03])
        stopped = simulation.run()
    assert (stopped.status, stopped.stop_reason) == ("stopped", "stop_file")
    before = contents(tmp_path)
    assert run(None, tmp_path, resume=True).step == stopped.step
    assert contents(tmp_path) == before
    (tmp_path / "STOP").unlink()
    assert run(None, tmp_path, resume=True, stop_at=stopped.step + 2).step == stopped.step + 2


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_signals_stop_with_a_checkpoint(tmp_path, unbroken, number):
    with Simulation(oval(), tmp_path, quiet=True) as simulation:
        simulation.add_callback(lambda s: signal.raise_signal(number), at=[0.03])
        simulation.run()
    status = status_of(tmp_path)
    assert (status["status"], status["stop_reason"], status["checkpoint_step"]) == ("stopped", "signal", 3)
    run(None, tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken)


def test_wall_time_leaves_room_for_the_next_step(tmp_path, monkeypatch):
    """On a clock by which each step takes a minute."""
    clock = [0.0]
    for module in ("loop", "stopping"):
        monkeypatch.setattr(f"chns_petsc.simulation.{module}.monotonic", lambda: clock[0])
    with Simulation(oval(ENDLESS), tmp_path, max_wall_time=630, quiet=True) as simulation:
        simulation.add_callback(lambda s: clock.__setitem__(0, 60.0 * s.step_number))
        summary = simulation.run()
    assert summary.stop_reason == "wall_time"
    assert 450 <= clock[0] <= 570
    assert status_of(tmp_path)["checkpoint_step"] == summary.step


def test_failed_solve_is_retried_and_the_log_says_so(monkeypatch, caplog):
    def attempt(model, dt, time=None, safeguarded=False):
        tries.append((model.step, safeguarded))
        broken[0] = model.step == 3 and not safeguarded
        return real_attempt(model, dt, time, safeguarded)

    real_attempt, tries, broken = Stepper.attempt, [], [False]
    monkeypatch.setattr(Stepper, "attempt", attempt)
    with Simulation(oval({"time.end": 0.05}), quiet=True) as simulation:
        simulation.set_forcing(phi=lambda x, y, t: np.nan if broken[0] else 0.0)
        assert simulation.run().status == "finished"
        assert simulation.diagnostics["rejected_steps"].tolist() == [0, 0, 0, 0, 1, 0]
    assert tries == [(0, False), (1, False), (2, False), (3, False), (3, True), (4, False)]
    assert "step 4 (t = 0.04) failed" in caplog.text


def test_failed_run_keeps_its_last_good_state(tmp_path, unbroken):
    run(oval(), tmp_path, stop_at=7)
    with pytest.raises(SolverError, match=r"(?s)step 8 .*DIVERGED.*smaller time.dt.*step 7, is stored"):
        run(oval({"solver.options": "-snes_max_it 0"}), tmp_path, resume=True)
    assert (status_of(tmp_path)["status"], Results(tmp_path).steps[-1]) == ("failed", 7)
    run(oval(), tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken)
