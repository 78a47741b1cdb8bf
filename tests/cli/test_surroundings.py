"""The command under a user's locale, thread settings and limits of memory."""

import os
import tomllib

import pytest
from support.launch import run_cli, run_python
from support.small_runs import oval_file

from chns_petsc.cli.main import main

C_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0"}


def test_accents_survive_the_c_locale(tmp_path):
    case = oval_file(tmp_path, {"time.end": 0.01})
    case.write_text(case.read_text().replace('"oval"', '"cafe\u0301 φ"'), encoding="utf-8")
    assert tomllib.loads(run_cli(case, "--dry-run", env=C_LOCALE).stdout)["name"] == "café-φ"
    script = "import sys, chns_petsc\nwith chns_petsc.Simulation(sys.argv[1], True) as simulation: simulation.run()"
    assert "Finished at step 1" in run_python("-c", script, case, env=C_LOCALE, cwd=tmp_path).stdout


def test_each_library_gets_one_thread_unless_its_own_variable_is_set(monkeypatch):
    monkeypatch.setattr(os, "environ", {"MKL_NUM_THREADS": "3"})
    assert main(["cases"]) == 0
    assert [os.environ[f"{name}_NUM_THREADS"] for name in ("MKL", "OPENBLAS", "OMP", "BLIS")] == ["3", "1", "1", "1"]


@pytest.mark.parametrize(("limit", "option"), [("AS", "-v"), ("DATA", "-d")])
def test_a_grid_beyond_the_limit_of_the_process_is_refused(tmp_path, limit, option):
    script = f"""
import resource, sys
from chns_petsc.cli.main import main
from chns_petsc.simulation import preflight
preflight.available_memory = lambda: 1e12
resource.setrlimit(resource.RLIMIT_{limit}, (4 * 10**9,) * 2)
assert main([sys.argv[1], "--dry-run"]) == 0
sys.exit(main([sys.argv[1], "--cells", "3000", "3000"]))
"""
    assert f"`ulimit {option}` leaves" in run_python("-c", script, oval_file(tmp_path), status=2, cwd=tmp_path).stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_memory_that_runs_out_on_one_rank_ends_the_job_with_one_line(tmp_path, ranks):
    script = """
import sys, numpy
from mpi4py import MPI
from chns_petsc.cli.main import main
from chns_petsc.simulation.supplied import Supplied
Supplied.check_forcing = lambda *_: MPI.COMM_WORLD.rank + 1 < MPI.COMM_WORLD.size or numpy.empty(2**59)
sys.exit(main([sys.argv[1]]))
"""
    done = run_python("-c", script, oval_file(tmp_path), ranks=ranks, status=1, cwd=tmp_path)
    assert done.stderr.count("error: out of memory") == 1 and "Traceback" not in done.output
