"""`verify` as a user runs it."""

import csv
import dataclasses
import signal
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_cli, run_script

from chns_petsc.cli import verify
from chns_petsc.errors import ChnsError, InputError, SolverError
from chns_petsc.stepping.stepper import Stepper
from chns_petsc.verification.catalogue import CHECKS
from chns_petsc.verification.check import Request
from chns_petsc.verification.scheme import manufactured


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_alone_it_lists_every_check_with_its_cost(capsys):
    assert verify.main([], []) == 0
    lines = capsys.readouterr().out.splitlines()
    for check in CHECKS.values():
        assert any(line.split()[:1] == [check.name] and check.cost in line and check.purpose in line for line in lines)


def test_the_manual_has_every_check():
    manual = (Path(__file__).parents[2] / "docs" / "validation.md").read_text(encoding="utf-8")
    assert [name for name in CHECKS if f"`{name}`" not in manual] == []


def test_three_ranks_give_the_errors_of_one(tmp_path):
    names = ["manufactured", "manufactured-periodic"]
    output = run_cli("verify", *names, "--cells", "64", "31", ranks=3, cwd=tmp_path).stdout
    assert output.count("2 of 2 passed") == 1
    assert "2.508e-03" in output and "differ from ours in their constants" in output
    (folder,) = (tmp_path / "results").iterdir()
    for name in names:
        serial = CHECKS[name].run(Request(MPI.COMM_SELF, cells=(31, 64))).table
        for column in ("phi_error", "mu_error", "u_error", "p_error"):
            parallel = [float(row[column]) for row in table(folder / f"{name}.csv")]
            np.testing.assert_allclose(parallel, serial[column], rtol=1e-3)


def test_ranks_without_room_wait_and_hear_the_outcome():
    script = """
import numpy as np, pytest, signal
from mpi4py import MPI
from chns_petsc import Case
from chns_petsc.errors import ChnsError, SolverError
from chns_petsc.simulation.stopping import catching_signals
from chns_petsc.verification.scheme import coalescence
from chns_petsc.verification.check import Request

request = Request(MPI.COMM_WORLD)
narrow = Case.load("coalescence", {"domain.cells": [5, 4]})
assert request.simulate(narrow, lambda simulation: (simulation.step()["step"], simulation.comm.size)) == (1, 2)
with pytest.raises(SolverError):
    request.simulate(narrow.replace({"solver.options": "-snes_max_it 0"}), lambda simulation: simulation.step())

coalescence.PICTURED_CELLS = 6
case = Case.load("coalescence", {"domain.cells": [23, 23]})
thinned, whole = request.simulate(case, lambda s: (coalescence._outline(s)[2], s.gather("phi")))
assert np.array_equal(thinned, whole[::4, ::4])

# A signal to the rank that waits ends all three.
with catching_signals(), pytest.raises(ChnsError, match="stopped by a signal"):
    if request.comm.rank == 2:
        signal.raise_signal(signal.SIGUSR1)
    request.run(narrow.replace({"time.end": 3 * narrow.time.dt}))
"""
    run_script(script, ranks=3)


def test_a_miss_exits_1_and_is_written_down(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(manufactured.REFERENCE["u"], 64, manufactured.PAPER["u"][64])
    assert verify.main(["manufactured", "--cells", "64", "--output", str(tmp_path)], []) == 1
    assert "MISSED: manufactured" in capsys.readouterr().out
    verdicts = [row["verdict"] for row in table(tmp_path / "manufactured-findings.csv")]
    assert verdicts == ["ok", "ok", "MISS", "ok", "ok", "ok", "ok"]


def test_all_goes_on_after_a_solve_that_fails(tmp_path, monkeypatch, capsys):
    def fail(request):
        raise SolverError("step 1 could not be solved")

    paper = CHECKS["manufactured"]
    checks = {"broken": dataclasses.replace(paper, name="broken", run=fail), "manufactured": paper}
    monkeypatch.setattr("chns_petsc.verification.catalogue.CHECKS", checks)
    assert verify.main(["all", "--small", "--output", str(tmp_path)], []) == 3
    assert "1 of 2 passed; MISSED: broken" in capsys.readouterr().out
    assert (tmp_path / "manufactured.png").exists()


@pytest.mark.parametrize(
    ("name", "number", "step"),
    [
        ("laplace", signal.SIGTERM, 2),
        ("coalescence", signal.SIGINT, 2),
        ("manufactured", signal.SIGUSR1, 2),  # at its second given level, before any is computed
        ("energy-law", signal.SIGTERM, 6),  # the last step of its first run
    ],
)
def test_a_signal_ends_all_checks_and_nothing_is_judged(name, number, step, tmp_path, monkeypatch, capsys):
    accept, steps = Stepper.accept, []

    def accept_and_signal(stepper):
        steps.append(stepper.step)
        if len(steps) == step:
            signal.raise_signal(number)
        return accept(stepper)

    monkeypatch.setattr(Stepper, "accept", accept_and_signal)
    with pytest.raises(ChnsError, match="stopped by a signal") as stop:
        verify.main([name, "tolerance", "--small", "--output", str(tmp_path)], [])
    assert stop.value.exit_status == 1 and len(steps) == step
    assert capsys.readouterr().out.splitlines() == [f"== {name} (small): {CHECKS[name].purpose}"]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("manufactored", "did you mean manufactured?"),
        ("--small", "name a check"),
        ("manufactured --cells 0", "at least 8"),
        ("manufactured --cells 64 64", "give it once"),
        ("manufactured --cells many", "invalid int"),
        ("manufactured-3d --cells 16", "takes 2 to 12 values"),
        ("coalescence --cells 32 64", "takes 1 value"),
        ("manufactured time-order --cells 32", "time-order has grids of its own"),
        ("manufactured --output taken", "can't be made a folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(line, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("notes")
    with pytest.raises(InputError, match=message):
        verify.main(line.split(), [])
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
