"""What a cluster's launcher and PETSc may lack is named before any work."""

import numpy as np
import pytest
from petsc4py import PETSc
from support.case_tables import refusal
from support.launch import Job, run_cli

from chns_petsc import Case, Simulation
from chns_petsc.simulation import requirements
from chns_petsc.simulation.launcher import refuse_separate_runs

SMALL = {"domain.cells": [12, 10]}
NO_FLOW = "pfhub-1b"


@pytest.fixture
def bare_petsc(monkeypatch):
    monkeypatch.setattr(requirements, "has_package", lambda name: False)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"solver.preset": "amg"}, '"amg" needs hypre'),
        ({"solver.preset": "direct"}, '"direct" needs MUMPS'),
        ({"solver.options": "-fieldsplit_phase_pc_type hypre"}, "-fieldsplit_phase_pc_type hypre needs hypre"),
        ({"solver.options": "-fieldsplit_flow_pc_type lu"}, "needs MUMPS"),
        ({"solver.options": "-pc_type lu -pc_factor_mat_solver_type superlu_dist"}, "needs SuperLU_DIST"),
    ],
)
def test_a_missing_package_is_named_before_the_folder_is_made(bare_petsc, tmp_path, change, words):
    assert words in refusal(Simulation, Case.load("cavity", SMALL | change), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_what_petsc_can_do_alone_is_not_refused(bare_petsc):
    requirements.check_build(Case.load("cavity"), 64)
    direct = Case.load(NO_FLOW, {"solver.preset": "direct"})
    requirements.check_build(direct, 1)
    assert "needs MUMPS" in refusal(requirements.check_build, direct, 2)


@pytest.mark.skipif(np.dtype(PETSc.IntType).itemsize > 4, reason="this PETSc has 64-bit indices")
def test_a_grid_beyond_32_bit_indices_is_refused():
    """6 n³ + 3 n² passes 2³¹ between n = 709 and 710, where the cells alone would still fit."""
    fits, too_large = (Case.load("rising-bubble-3d", {"domain.cells": [n] * 3}) for n in (709, 710))
    requirements.check_build(fits, 4096)
    assert "64-bit indices" in refusal(requirements.check_build, too_large, 4096)


def test_an_old_petsc_is_refused(monkeypatch):
    monkeypatch.setattr("chns_petsc.simulation.runtime.OLDEST_PETSC", (9, 1))
    assert "needs 9.1 or later" in refusal(Simulation, "cavity")


@pytest.mark.parametrize("variable", ["SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"])
def test_separate_runs_are_refused_unless_they_are_meant(monkeypatch, variable):
    monkeypatch.setenv(variable, "64")
    refuse_separate_runs(64)
    assert "started 64 processes" in refusal(Simulation, "cavity")
    monkeypatch.setenv("CHNS_SEPARATE_RUNS", "1")
    Simulation("cavity").close()


@pytest.mark.parametrize("inner", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_PTY_PORT"])
def test_one_process_started_inside_a_larger_step_may_run(monkeypatch, inner):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert "started 4 processes" in refusal(refuse_separate_runs, 1)
    monkeypatch.setenv(inner, "1")
    monkeypatch.setattr("os.isatty", lambda descriptor: inner == "SLURM_PTY_PORT")
    refuse_separate_runs(1)


def test_an_srun_from_the_shell_of_an_allocation_is_still_guarded():
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
    assert "started 4 processes" in run_cli("--dry-run", status=2, env=step).stderr


def test_of_separate_processes_all_exit_2_and_the_first_gives_the_cure(tmp_path):
    words, step = ["run", "--output", "out"], {"SLURM_STEP_NUM_TASKS": "2"}
    with Job(["-m", "chns_petsc", *words], cwd=tmp_path, env=step | {"SLURM_PROCID": "1"}) as second:
        first = run_cli(*words, status=2, cwd=tmp_path, env=step | {"SLURM_PROCID": "0"})
        assert "--mpi=pmix" in first.stderr and "CHNS_SEPARATE_RUNS=1" in first.stderr
        assert second.wait(status=2).output == ""
    assert not list(tmp_path.iterdir())
