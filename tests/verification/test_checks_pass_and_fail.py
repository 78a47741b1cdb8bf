"""The small version of each check passes, and misses once the solver is given a fault."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import reference_table
from support.checks import OF_THE_SCHEME

from chns_petsc.physics.cahn_hilliard import free_energy
from chns_petsc.solvers.system import System
from chns_petsc.stepping.history import History
from chns_petsc.stepping.step_equations import StepEquations
from chns_petsc.verification import findings
from chns_petsc.verification.catalogue import CHECKS
from chns_petsc.verification.check import Request
from chns_petsc.verification.refinement import Refinement
from chns_petsc.verification.report import Report, store
from chns_petsc.verification.scheme import manufactured

SMALL = Request(MPI.COMM_SELF, small=True)


def misses(report):
    return [finding.name for finding in report.findings if finding.passed is False]


@pytest.mark.parametrize("name", OF_THE_SCHEME)
def test_small_version_passes_and_is_stored(name, tmp_path):
    report = CHECKS[name].run(SMALL)
    assert misses(report) == [] and report.passed
    store(report, tmp_path, name)
    with (tmp_path / f"{name}.csv").open() as file:
        assert list(next(csv.DictReader(file))) == list(report.table)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("cells", [32, 64])
def test_the_expected_errors_are_those_of_the_numpy_reference(cells):
    stored = {field: known[cells] for field, known in manufactured.REFERENCE.items()}
    assert reference_table.errors(cells) == pytest.approx(stored, rel=5e-5)


def test_grids_too_coarse_to_show_an_order_miss():
    assert not CHECKS["manufactured-periodic"].run(Request(MPI.COMM_SELF, cells=(4, 6))).passed


@pytest.fixture
def reversed_capillary_force(monkeypatch):
    evaluate = System.evaluate

    def reverse(self, *arguments, **options):
        evaluate(
            replace(self, coeffs=self.coeffs._replace(capillarity=-self.coeffs.capillarity)), *arguments, **options
        )

    monkeypatch.setattr(System, "evaluate", reverse)


@pytest.fixture
def cube_for_chi(monkeypatch):
    def cube(phi, now, before, damping, derivative, out):
        out[...] = 3 * phi**2 if derivative else phi**3 - (2 * now - before)

    monkeypatch.setattr(free_energy, "bulk_potential", cube)


@pytest.fixture
def short_first_step(monkeypatch):
    """BDF2 from q⁻¹ = q⁰ with τ = dt covers only two thirds of the first step."""
    prepare = StepEquations.prepare

    def shorten(self, state, now, before, tau, *others):
        prepare(self, state, now, before, tau / 1.5 if np.shares_memory(now, before) else tau, *others)

    monkeypatch.setattr(StepEquations, "prepare", shorten)


@pytest.fixture
def no_respacing(monkeypatch):
    monkeypatch.setattr(History, "needs_respacing", lambda self, dt: False)


@pytest.mark.parametrize(
    ("fault", "name", "miss"),
    [
        ("reversed_capillary_force", "manufactured", "p, N = 64"),
        ("reversed_capillary_force", "manufactured-periodic", "order of u"),
        ("cube_for_chi", "coalescence", "energy residual / E0"),
        ("short_first_step", "time-order", "order of phi, unequal fluids"),
        ("no_respacing", "erratic-steps", "order of phi, unequal fluids"),
    ],
)
def test_a_fault_is_caught(fault, name, miss, request):
    request.getfixturevalue(fault)
    report = CHECKS[name].run(SMALL)
    assert miss in misses(report) and not report.passed


def test_nan_and_an_empty_report_miss():
    judged = [
        findings.within("", np.nan, 1.0, 0.1),
        findings.between("", np.nan, 0.0, 1.0),
        findings.at_most("", np.nan, 1.0),
        findings.at_least("", Refinement("dt", [2.0, 1.0], {"u": [1.0, 0.0]}).orders("u")[-1], 1.0),
    ]
    assert [finding.passed for finding in judged] == [False] * 4
    assert not Report([findings.shown("", 1.0)], []).passed
