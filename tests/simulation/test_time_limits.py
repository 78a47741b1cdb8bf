"""A job makes progress within its time limit, ends when it is told to, and says how long it will take."""

import signal

import pytest
from support.launch import run_python
from support.small_runs import ENDLESS, oval, oval_file, run, status_of

from chns_petsc import Simulation
from chns_petsc.simulation import progress, stopping
from chns_petsc.storage.checkpoint import Checkpoints


@pytest.fixture
def clock(monkeypatch):
    seconds = [0.0]
    for module in ("loop", "stopping", "progress"):
        monkeypatch.setattr(f"chns_petsc.simulation.{module}.monotonic", lambda: seconds[0])
    return seconds


def half_an_hour(folder, clock):
    """The steps that one job adds, if each takes a minute."""
    clock[0] = 0.0
    with Simulation(oval(ENDLESS), folder, resume=True, max_wall_time=1800, quiet=True) as simulation:
        first = simulation.step_number
        simulation.add_callback(lambda s: clock.__setitem__(0, clock[0] + 60.0))
        assert simulation.run().stop_reason == "wall_time"
        return simulation.step_number - first


def test_each_job_takes_a_step_however_short_its_time(tmp_path):
    assert [run(oval(), tmp_path, resume=True, max_wall_time=1e-9).step for _ in range(3)] == [1, 2, 3]


def test_the_guess_for_saving_a_huge_grid_leaves_most_of_the_job(tmp_path, clock, monkeypatch):
    monkeypatch.setattr(stopping, "SAVING_SECONDS_PER_CELL", stopping.SAVING_SECONDS_PER_CELL * 1024**3 / (30 * 22))
    assert half_an_hour(tmp_path, clock) >= 24


def test_a_resumed_job_knows_how_long_a_checkpoint_takes(tmp_path, clock, monkeypatch):
    def slowly(*arguments, write=Checkpoints.write):
        clock[0] += 300.0
        write(*arguments)

    monkeypatch.setattr(Checkpoints, "write", slowly)
    half_an_hour(tmp_path, clock)
    assert clock[0] > 1800 and status_of(tmp_path)["checkpoint_seconds"] == 300
    assert half_an_hour(tmp_path, clock) >= 5 and clock[0] < 1800


def test_sigterm_does_not_wait_for_the_set_up(tmp_path):
    script = """
import signal, sys
from chns_petsc.cli.main import main
from chns_petsc.stepping.stepper import Stepper
Stepper.__init__ = lambda *_: signal.raise_signal(signal.SIGTERM)
main([sys.argv[1], "--output", "out"])
"""
    run_python("-c", script, oval_file(tmp_path), status=-signal.SIGTERM, cwd=tmp_path)
    assert run(oval({"time.end": 0.02}), tmp_path / "out", resume=True).status == "finished"


def test_a_warning_signal_in_the_set_up_stops_with_a_checkpoint(tmp_path):
    with Simulation(oval(), tmp_path, quiet=True) as simulation:
        simulation.set_initial(lambda x, y: signal.raise_signal(signal.SIGUSR1) or x - y)
        assert simulation.run().stop_reason == "signal"
    assert status_of(tmp_path)["checkpoint_step"] == 0


def test_the_time_left_leaves_out_the_steps_that_compile(clock, capsys):
    """160 steps of 0.1 s, after first ones that take 40 s and 6 s."""
    reporter = progress.Reporter(root=True, quiet=False)
    reporter.begin(0.0, 162.0, bar_allowed=False)
    work = {"dt": 1.0, "newton_iterations": 1, "krylov_iterations": 1, "energy_discrete": 1.0}
    for step, seconds in enumerate([40.0, 6.0, *[0.1] * 160], start=1):
        clock[0] += seconds
        reporter.show({"step": step, "time": float(step), **work})
    lines = [line.split("  ") for line in capsys.readouterr().out.splitlines()]
    said = {int(next(part for part in line if part.startswith("step"))[5:]): line[-1] for line in lines}
    assert said.pop(1) == said.pop(2) == "? left" and len(said) >= 2
    assert all(float(left.split()[0]) == pytest.approx(0.1 * (162 - step), abs=0.5) for step, left in said.items())
