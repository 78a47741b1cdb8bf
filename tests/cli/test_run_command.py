"""`python -m chns_petsc run`, as real processes."""

import os
import pty
import re
import select
import signal
import subprocess
import sys
import tomllib

import h5py
import pytest
from support.launch import environment, launcher, run_cli, run_python, start_cli
from support.small_runs import ENDLESS, assert_same_run, oval, oval_file, run, status_of

from chns_petsc import Case, InputError, Results
from chns_petsc.simulation.header import run_header


def rows_written(folder):
    table = folder / "diagnostics.csv"
    return table.read_bytes().count(b"\n") - 1 if table.exists() else 0


def test_default_case_in_a_batch_log(tmp_path):
    done = run_cli("--end", "0.03", ranks=2, cwd=tmp_path)
    (folder,) = (tmp_path / "results").iterdir()
    assert Results(folder).case == Case.load("coalescence", {"time.end": 0.03})
    assert "\r" not in done.stdout and "warning" not in done.output.lower()
    for words in ("2 ranks", "Cahn number", "step 1 ", "Finished at step 15", "energy residual", "divergence"):
        assert done.stdout.count(words) == 1, words
    assert re.search(f"results +results/{folder.name}", done.stdout)


@pytest.mark.skipif(sys.platform != "linux", reason="the launcher's terminal is found through /proc")
@pytest.mark.parametrize("launched", [True, False])
def test_progress_bar_shows_while_the_run_goes_on(tmp_path, launched):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "chns_petsc", oval_file(tmp_path, ENDLESS), "--output", "out"]
    command = [*launcher(), "-n", "1", *command] if launched else command
    shown = b""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=theirs, cwd=tmp_path, env=environment()) as job:
        try:
            while b" left" not in shown and select.select([ours], [], [], 30 if b"%|" in shown else 120)[0]:
                shown += os.read(ours, 256)
            running = status_of(tmp_path / "out")["status"] == "running"
        finally:
            job.send_signal(signal.SIGUSR1)
    os.close(theirs)
    os.close(ours)
    assert running and re.search(rb"\r +0%\|.*\| step \d+ .* left", shown)


def test_petsc_options_from_all_sources(tmp_path):
    case = oval_file(tmp_path, {"time.end": 0.02, "solver.options": "-snes_rtol 0.5 -ksp_max_it 222"})
    (tmp_path / "my.options").write_text("-fieldsplit_flow_ksp_type gmres\n-fieldsplit_flow_ksp_rtol 0.0123\n")
    inner = ["-fieldsplit_phase_ksp_type", "gmres", "-fieldsplit_phase_ksp_rtol", "0.0456"]
    words = [
        "-snes_rtol",
        "1.5e-11",
        *inner,
        "-options_file",
        "my.options",
        "-snes_view",
        "-snes_rtoll",
        "1",
        "-log_view",
    ]
    done = run_cli("run", case, *words, "--output", "out", cwd=tmp_path, env={"PETSC_OPTIONS": "-ksp_rtol 0.000789"})
    # An older PETSc shows the flow's solver once more in each view, inside the Schur complement.
    _, first_step, second_step = done.stdout.split("SNES Object")
    for shown in ("relative=1.5e-11", "relative=0.0123", "relative=0.0456", "relative=0.000789", "iterations=222"):
        assert shown in first_step and shown in second_step, shown
    assert re.findall(r"nothing has read the PETSc options? (.*);", done.stderr) == ["-snes_rtoll"]
    assert all(re.search(rf"\d: +{stage}:", done.stdout) for stage in ("Set-up", "Time stepping", "Output"))
    assert status_of(tmp_path / "out")["segments"][0]["petsc_options"]["ksp_rtol"] == "0.000789"
    assert_same_run(run(tmp_path / "out" / "case.toml", tmp_path / "again").folder, tmp_path / "out")


def test_misspelt_option_is_named_after_the_first_step(caplog):
    from chns_petsc import Simulation

    with Simulation(oval({"solver.options": "-snes_rtoll 1e-9 -snes_rtol 1e-9"}), quiet=True) as simulation:
        simulation.step()
        assert "option -snes_rtoll;" in caplog.text


def test_petsc_help_writes_nothing(tmp_path):
    assert "-snes_rtol" in run_cli(oval_file(tmp_path), "-help", cwd=tmp_path).stdout
    assert [path.name for path in tmp_path.iterdir()] == ["oval.toml"]


def test_dry_run(tmp_path):
    done = run_cli(
        "--cells", 40000, 80, "--dry-run", "--ranks", 8, "--output", "out", "-ksp_rtol", "1e-6", cwd=tmp_path
    )
    expected = Case.load("coalescence", {"domain.cells": [40000, 80], "solver.options": "-ksp_rtol 1e-6"})
    assert Case.from_dict(tomllib.loads(done.stdout)) == expected
    assert all(words in done.stdout for words in ("8 ranks as 8 x 1", "5000 x 80", "Reynolds", "GB of memory"))
    assert "would serve" not in done.stdout
    assert "40000 x 100 cells" in done.stderr
    assert not list(tmp_path.iterdir())


def test_exit_statuses(tmp_path):
    """Each line in turn, in one launch of three ranks."""
    case = str(oval_file(tmp_path))
    (tmp_path / "file").touch()
    trials = [
        (2, "can't be split over 3 ranks", [case, "--cells", "4", "5"]),
        (2, "did you mean physics.epsilon", [case, "--set", "physics.epsilom=1"]),
        (2, "must be finite", [case, "--set", "initial.phi=log(1 - x)", "--dry-run"]),
        (2, "or more nodes", [case, "--cells", "3000000", "3000000"]),
        (2, "--resume needs --output", ["--resume"]),
        (2, "Name a CASE", ["--resume", "--output", "nothing"]),
        (2, "missing.options", [case, "-options_file", "missing.options"]),
        (1, "Could not create the folder", [case, "--output", "file/run"]),
        (0, "so oval starts there", [case, "--output", "out", "--resume", "--max-wall-time", "0.001"]),
        (2, "already holds a run", [case, "--output", "out"]),
        (
            2,
            "would replace",
            [case, "--set", "initial.file=out/fields.h5", "--output", "out", "--overwrite", "--dry-run"],
        ),
        (2, "KSP type gmers", [case, "--set", "solver.options=-ksp_type gmers", "--dry-run"]),
        (3, "could not be solved", ["--output", "out", "--resume", "--set", "solver.options=-snes_max_it 0"]),
        (0, "Finished at step 2,", ["--output", "out", "--resume", "--end", "0.02", "--set", "solver.options="]),
    ]
    script = f"""
from chns_petsc.cli.main import main
for status, _, words in {trials!r}:
    assert main(words) == status, words
"""
    output = run_python("-c", script, ranks=3, cwd=tmp_path).output
    assert {message: output.count(message) for _, message, _ in trials if output.count(message) != 1} == {}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "out", "oval.toml"]
    assert [segment["stop_reason"] for segment in status_of(tmp_path / "out")["segments"]] == ["wall_time", None, "end"]


@pytest.mark.parametrize(("words", "ranks"), [(["-dt", "1"], 3), (["--set", "time.dt=0"], 2)])
def test_launcher_passes_on_status_2_and_one_message(words, ranks):
    assert run_cli(*words, ranks=ranks, status=2).output.count("error:") == 1


def test_full_disk_ends_all_ranks_and_keeps_the_frames(tmp_path):
    """A limit on the size of files stands in for the disk."""
    script = """
import resource, signal, sys
from mpi4py import MPI
from chns_petsc.cli.main import main
import chns_petsc.stepping
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
main([sys.argv[1], "--output", "warm-up", "--end", "0.02", "--quiet"])
resource.setrlimit(resource.RLIMIT_FSIZE, (5_000_000, 5_000_000))
sys.exit(main([sys.argv[1], "--output", "out", "--end", "100", "--cells", "120", "88"]))
"""
    done = run_python("-c", script, oval_file(tmp_path), ranks=2, status=1, cwd=tmp_path)
    assert done.output.count("File too large") == 1
    results = Results(tmp_path / "out")
    assert results.status["status"] == "failed"
    assert len(results.steps) >= 2 and abs(results.field("phi")).max() > 0.9


def test_life_of_a_long_job(tmp_path):
    """Stopped by a signal, killed, ended by its scheduler and finished, on changing ranks; a reader looks on."""
    case, folder = (
        oval_file(tmp_path, ENDLESS, {"output.fields_every": 0.02, "output.checkpoint_every": 0.05}),
        tmp_path / "run",
    )
    words = ("run", case, "--output", folder, "--resume")
    with start_cli(*words, ranks=2) as job:
        job.wait_until(lambda: rows_written(folder) > 3)
        job.send_signal(signal.SIGUSR1)
        assert "because of a signal" in job.wait().stdout
    stopped = status_of(folder)
    assert (stopped["status"], stopped["stop_reason"]) == ("stopped", "signal")

    with h5py.File(folder / "fields.h5", "r"), start_cli(*words, ranks=3) as job:
        job.wait_until(lambda: rows_written(folder) > stopped["step"] + 8)
        assert abs(Results(folder).field("phi")).max() > 0.9
        job.kill()

    with start_cli(*words) as job:
        job.wait_until(lambda: len(status_of(folder)["segments"]) == 3)
        job.send_signal(signal.SIGSTOP)
        with pytest.raises(InputError, match="Another run"):
            run(None, folder, resume=True)
        job.send_signal(signal.SIGTERM)
        job.send_signal(signal.SIGCONT)
        job.wait()
    assert status_of(folder)["stop_reason"] == "signal"

    whole = Case.load(case, {"time.end": status_of(folder)["time"] + 0.05})
    assert run(whole, folder, resume=True).status == "finished"
    assert_same_run(folder, run(whole, tmp_path / "unbroken").folder, 1e-6)


@pytest.mark.parametrize(("cells", "ranks", "advice"), [([250, 250], 64, "2 ranks"), ([40, 30], 3, "1 rank")])
def test_the_header_says_how_many_ranks_would_serve(cells, ranks, advice):
    header = run_header(Case.load("coalescence", {"domain.cells": cells}), ranks, None)
    assert f"Only {cells[0] * cells[1] // ranks} cells a rank" in header and f"{advice} would serve" in header
