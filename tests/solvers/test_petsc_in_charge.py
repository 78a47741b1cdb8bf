"""PETSc's options steer our preconditioners, and its log hears of their work."""

import re
import sys

import pytest
from support.launch import run_cli
from support.models import assert_same_fields, driven

from chns_petsc.solvers import newton
from chns_petsc.solvers.preconditioners.flow import FlowPreconditioner
from chns_petsc.solvers.preconditioners.phase import PhasePreconditioner
from chns_petsc.verification.papers_scheme import with_papers_scheme

CASE = with_papers_scheme("rising-bubble").replace({"domain.cells": [14, 45], "physics.epsilon": 0.04})
STEPS = 4


def run(options):
    with driven(CASE.replace({"solver.options": options})) as driver:
        driver.start()
        for _ in range(STEPS):
            driver.step()
            driver.assert_invariants()
        assert driver.model.unused_options() == []
        return driver.state(), driver.attempts, driver.model.newton.tree.pressure.coarsest.ksp.getPC().getType()


@pytest.fixture
def set_ups(monkeypatch):
    calls = {FlowPreconditioner: 0, PhasePreconditioner: 0}
    for kind in calls:

        def counted(self, system, kind=kind, set_up=kind.set_up):
            calls[kind] += 1
            set_up(self, system)

        monkeypatch.setattr(kind, "set_up", counted)
    return calls


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", lambda newton: newton),
        ("-snes_lag_preconditioner 100", lambda newton: STEPS),
        ("-snes_lag_preconditioner -2", lambda newton: 1),
        ("-ksp_reuse_preconditioner", lambda newton: 1),
        ("-fieldsplit_phase_ksp_reuse_preconditioner -fieldsplit_flow_ksp_reuse_preconditioner", lambda newton: 1),
    ],
)
def test_preconditioners_are_set_up_when_petsc_says(options, expected, set_ups):
    fields, attempts, _ = run(options)
    newton = sum(attempt.newton_iterations for attempt in attempts)
    assert newton > STEPS
    assert list(set_ups.values()) == [expected(newton)] * 2
    assert_same_fields(fields, run("")[0], 1e-5)


@pytest.mark.parametrize(("ksp", "pc"), [("preonly", "svd"), ("gmres", "ilu"), ("preonly", "lu")])
def test_the_coarsest_solves_can_be_swapped(ksp, pc):
    parts = ("phase", "flow_velocity", "flow_pressure")
    options = (
        f"-fieldsplit_{part}_mg_coarse_ksp_type {ksp} -fieldsplit_{part}_mg_coarse_pc_type {pc}" for part in parts
    )
    fields, _, used = run(" ".join(options))
    assert used == pc
    assert_same_fields(fields, run("")[0], 1e-5)


def test_the_log_has_our_messages_flops_and_levels(tmp_path):
    words = ["--set", "domain.cells=[96,80]", "--end", "0.001", "--output", str(tmp_path / "run"), "-log_view"]
    log = run_cli(*words, ranks=2).stdout

    def event(name):
        """The count, seconds, flops, messages and reductions of an event while stepping."""
        numbers = re.search(rf"^{name} +(.*)", log.partition("Event Stage 2")[2], re.MULTILINE)[1].split()
        return [float(numbers[column]) for column in (0, 2, 4, 6, 8)]

    assert min(event("CHNSLevel0")[:4]) > 0 and min(event("CHNSLevel1")[:3]) > 0
    assert min(event("CHNSFlowSolve")[:4]) > 0
    count, seconds, _, messages, _ = event("CHNSGhosts")
    assert seconds > 0 and messages > count
    count, *_, reductions = event("CHNSReduce")
    assert sys.platform != "linux" or reductions == pytest.approx(count, rel=0.05)  # the log prints two digits


def test_a_large_box_takes_a_leaner_krylov_method_to_the_same_answer(monkeypatch):
    expected, attempts, _ = run("")
    monkeypatch.setattr(newton, "LARGE_BOX", 1)
    with driven(CASE) as driver:
        driver.start()
        kinds = []
        for step in range(STEPS):
            driver.step(safeguarded=step == 1)
            driver.assert_invariants()
            kinds.append(driver.model.newton.ksp.getType())
        assert_same_fields(driver.state(), expected, 1e-6)
        assert driver.attempts[-1].krylov_iterations <= attempts[-1].krylov_iterations + 2
    assert (kinds[1], kinds[-1]) == ("fgmres", "gcr")


def test_the_leaner_method_takes_as_few_iterations_between_solids(monkeypatch):
    discs = {"name": "discs", "shape": "0.12 - sqrt((x % 0.33 - 0.16)^2 + (y % 0.33 - 0.16)^2)"}
    case, counts = CASE.replace({"domain.cells": [22, 81], "solids": [discs], "physics.viscosity": 100.0}), []
    for large in (newton.LARGE_BOX, 1):
        monkeypatch.setattr(newton, "LARGE_BOX", large)
        with driven(case) as driver:
            driver.start()
            for _ in range(8):
                driver.step()
            counts.append(sum(attempt.krylov_iterations for attempt in driver.attempts[2:]))
            assert driver.model.newton.ksp.getType() == ("gcr" if large == 1 else "fgmres")
    assert counts[1] <= 1.15 * counts[0]
