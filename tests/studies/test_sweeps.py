"""Running a sweep: its members, its table, failures, stops and resuming."""

import signal

import numpy as np
import pytest
from support.case_tables import refusal
from support.launch import run_cli, start_cli
from support.studies import DROP, launches, study, table, write_study

from chns_petsc import Case, Results, Simulation
from chns_petsc.schema.columns import name_fault
from chns_petsc.studies import report

ANGLES = 'diagnostics = ["plus_centroid_y", "max(max_speed)"]\n[sweep]\n"parameters.angle" = [60, 90, 120]\n'
# The second source is finite at the first step, where it is checked, and NaN at the third.
ONE_FAILS = '[sweep]\n"forcing.phi" = ["0", "sqrt(0.025 - t)", "-0.1 * x"]\n'


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(report.StudyReport, "_compare", lambda *_: None)


def statuses(folder):
    return [row["status"] for row in table(folder / "out/summary.csv")]


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def alone(folder, angle, **changes):
    with Simulation(Case.load(folder / "drop.toml", {"parameters.angle": angle, **changes}), quiet=True) as simulation:
        simulation.run()
        return simulation.gather("phi"), simulation.diagnostics


def test_groups_of_ranks_give_each_member_the_result_of_a_run_by_itself(tmp_path):
    file = write_study(tmp_path, "ranks_per_member = 2\n" + ANGLES)
    done = run_cli("study", file, "--output", tmp_path / "out", ranks=5)
    assert "2 at a time on 2 ranks each; 1 of the 5 ranks will be idle" in done.stdout
    for row, angle in zip(table(tmp_path / "out/summary.csv"), [60, 90, 120], strict=True):
        phi, diagnostics = alone(tmp_path, angle)
        folder = tmp_path / "out" / row["folder"]
        assert (row["parameters.angle"], row["status"], row["ranks"]) == (str(angle), "finished", "2")
        assert len(launches(folder)) == 1
        np.testing.assert_allclose(Results(folder).field("phi"), phi, atol=1e-6)
        assert float(row["plus_centroid_y"]) == pytest.approx(diagnostics["plus_centroid_y"][-1], rel=1e-5)
        assert float(row["max(max_speed)"]) == pytest.approx(diagnostics["max_speed"].max(), rel=1e-4)
    assert {"comparison.png", "overlay_energy.png"} <= {path.name for path in (tmp_path / "out").glob("*.png")}


def test_a_failed_member_is_marked_and_the_others_go_on(tmp_path):
    file = write_study(tmp_path, ONE_FAILS)
    done = run_cli("study", file, "--output", tmp_path / "out", ranks=2, status=3)
    assert done.stderr.count("member 1 (phi = sqrt(0.025 - t)) failed: step 3") == 1
    rows = table(tmp_path / "out/summary.csv")
    assert [(row["status"], row["steps"]) for row in rows] == [("finished", "4"), ("failed", "2"), ("finished", "4")]
    assert "could not be solved" in rows[1]["error"]
    assert rows[2]["forcing.phi"] == "'-0.1 * x"
    assert (tmp_path / "out/comparison.png").exists()


def test_a_member_that_fails_before_its_run_is_marked_and_tried_again(tmp_path, no_plots):
    file, obstacle = write_study(tmp_path, ANGLES), tmp_path / "out/angle=90/.lock"
    obstacle.mkdir(parents=True)
    assert study(file) == 1
    assert statuses(tmp_path) == ["finished", "failed", "finished"]
    assert study(file, "--summary") == 1
    obstacle.rmdir()
    assert study(file, "--resume") == 0
    assert statuses(tmp_path) == ["finished"] * 3


def test_a_users_table_is_kept_and_all_columns_are_offered(tmp_path, no_plots):
    assert "step_seconds" in refusal(study, write_study(tmp_path, ANGLES.replace("plus_centroid_y", "qqq")))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/summary.csv").write_text("mine")
    assert study(write_study(tmp_path, ANGLES), "--overwrite", "--member", 0) == 0
    assert (tmp_path / "out/summary.kept.csv").read_text() == "mine"


def test_a_failed_member_can_be_rescued_with_other_options(tmp_path, no_plots):
    assert study(write_study(tmp_path, ANGLES + '[set]\n"-snes_max_it" = 1\n"-snes_atol" = 1e-14')) == 3
    assert study(write_study(tmp_path, ANGLES + '[set]\n"solver.preset" = "direct"'), "--resume") == 0
    assert statuses(tmp_path) == ["finished"] * 3


def test_resume_runs_only_what_is_unfinished_or_new(tmp_path, no_plots):
    file, out = write_study(tmp_path, ANGLES), tmp_path / "out"
    assert study(file, "--member", 1) == 0
    assert statuses(tmp_path) == ["pending", "finished", "pending"]
    with Simulation(Case.load(tmp_path / "drop.toml", {"parameters.angle": 120}), out / "angle=120", quiet=True) as run:
        run.step()
    finished = snapshot(out / "angle=90")

    assert study(write_study(tmp_path, ANGLES.replace("[60", "[45, 60")), "--resume") == 0
    assert statuses(tmp_path) == ["finished"] * 4
    assert snapshot(out / "angle=90") == finished
    assert [launch["first_step"] for launch in launches(out / "angle=120")] == [0, 1]

    assert study(write_study(tmp_path, ANGLES + '[set]\n"time.end" = 0.06'), "--resume") == 0
    assert [row["steps"] for row in table(out / "summary.csv")] == ["6"] * 3
    np.testing.assert_array_equal(Results(out / "angle=90").field("phi"), alone(tmp_path, 90, **{"time.end": 0.06})[0])


def test_stored_runs_are_neither_replaced_nor_passed_off_as_others(tmp_path, no_plots):
    file, out = write_study(tmp_path, ANGLES), tmp_path / "out"
    assert study(file) == 0
    (out / "angle=60/notes.txt").write_text("mine")
    stored = snapshot(out)
    assert "already holds a study" in refusal(study, file)
    assert "already holds a study" in refusal(study, file, "--member", 0)
    for key, value in [("physics.mobility", 0.2), ("time.dt", 0.005), ("time.end", 0.02)]:
        write_study(tmp_path, f'{ANGLES}[set]\n"{key}" = {value}')
        assert f"and 2 more: {key}" in refusal(study, file, "--resume")
        assert key in refusal(study, file, "--summary")
    assert snapshot(out) == stored

    assert study(file, "--overwrite") == 0
    assert [row["steps"] for row in table(out / "summary.csv")] == ["2"] * 3
    assert (out / "angle=60/notes.txt").read_text() == "mine"


def test_overwrite_keeps_each_old_run_until_its_new_one_has_stepped(tmp_path, no_plots):
    file, out = write_study(tmp_path, ANGLES), tmp_path / "out"
    assert study(file) == 0
    runs = {path: data for path, data in snapshot(out).items() if path.parent != out}
    tables = {name: (out / name).read_bytes() for name in ("summary.csv", "study.resolved.toml")}

    write_study(tmp_path, ANGLES + '[set]\n"-snes_max_it" = 1\n"-snes_atol" = 1e-14')
    assert study(file, "--overwrite") == 3
    assert statuses(tmp_path) == ["failed"] * 3
    write_study(tmp_path, ANGLES + '[set]\n"time.end" = 0.02')
    assert study(file, "--overwrite", "--slurm") == 0
    assert runs.items() <= snapshot(out).items()
    assert {name: (out / ".old-study" / name).read_bytes() for name in tables} == tables

    assert study(file, "--resume", "--member", 1) == 0
    assert statuses(tmp_path) == ["pending", "finished", "pending"]
    assert [row["steps"] for row in table(out / "summary.csv")] == ["", "2", ""]
    assert [Results(out / f"angle={angle}").steps[-1] for angle in (60, 90, 120)] == [4, 2, 4]
    run_cli("study", file, "--output", out, "--resume", "--member", 0, "--no-summary", ranks=2)
    assert study(file, "--resume") == 0
    assert [row["steps"] for row in table(out / "summary.csv")] == ["2"] * 3
    assert not [*out.rglob("outdated.txt"), *out.glob(".old-study")]


def test_a_replacement_that_fails_after_a_step_is_the_members_run(tmp_path, no_plots):
    sweep = '[sweep]\n"parameters.angle" = [60]\n'
    assert study(write_study(tmp_path, sweep)) == 0
    assert study(write_study(tmp_path, sweep + '[set]\n"forcing.phi" = "sqrt(0.025 - t)"'), "--overwrite") == 3
    assert [(row["status"], row["steps"]) for row in table(tmp_path / "out/summary.csv")] == [("failed", "2")]


def test_no_member_starts_past_a_stop_file(tmp_path, capsys):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/STOP").touch()
    assert study(write_study(tmp_path, ANGLES)) == 0
    assert statuses(tmp_path) == ["pending"] * 3
    assert "--resume" in capsys.readouterr().out


def test_a_job_without_time_takes_one_step_of_one_member(tmp_path, capsys):
    for steps in ("1", "2"):
        assert study(write_study(tmp_path, ANGLES), "--max-wall-time", 0.001, "--resume") == 0
        assert statuses(tmp_path) == ["stopped", "pending", "pending"]
        assert table(tmp_path / "out/summary.csv")[0]["steps"] == steps
        assert "--resume" in capsys.readouterr().out


def test_an_integral_never_takes_the_place_of_a_column_of_the_summary(tmp_path, no_plots):
    assert study(write_study(tmp_path, '[sweep]\n"parameters.angle" = [60]\n')) == 0
    (plain,) = table(tmp_path / "out/summary.csv")
    names = [name for name in plain if name_fault(Case.load(tmp_path / "drop.toml"), name, ()) is None]
    assert {"status", "error", "steps", "cells", "total_seconds"} < set(names)
    integrals = ", ".join(f'{name} = "{4 * number}"' for number, name in enumerate(names))
    text = f'diagnostics = ["error"]\n[sweep]\n"parameters.angle" = [60]\n[set]\n"output.integrals" = {{ {integrals} }}'
    assert study(write_study(tmp_path, text), "--overwrite") == 0
    (row,) = table(tmp_path / "out/summary.csv")
    assert [float(row[f"last({name})"]) for name in names] == pytest.approx(3 * np.arange(len(names)))  # 0.75 of area
    assert all(row[name] == plain[name] for name in names if "seconds" not in name)


def test_a_signal_stops_the_running_member_and_starts_no_other(tmp_path):
    file = write_study(tmp_path, ANGLES + '[set]\n"time.end" = 1e6')
    with start_cli("study", file, "--output", tmp_path / "out") as job:
        job.wait_until((tmp_path / "out/angle=60/diagnostics.csv").exists)
        assert "Another run is using" in refusal(study, file, "--resume")
        job.send_signal(signal.SIGUSR1)
        job.wait()
    assert statuses(tmp_path) == ["stopped", "pending", "pending"]


def test_a_swept_option_reaches_its_member_alone(tmp_path, no_plots):
    assert study(write_study(tmp_path, '[sweep]\n"-pc_type" = ["lu", ""]')) == 0
    direct, default = table(tmp_path / "out/summary.csv")
    assert direct["petsc.pc_type"] == "lu"
    assert int(direct["krylov_iterations"]) == int(direct["newton_iterations"]) < int(default["krylov_iterations"])


def test_an_option_that_would_overrule_the_sweep_is_refused(tmp_path):
    file = write_study(tmp_path, '[sweep]\n"-ksp_rtol" = [1e-2, 1e-6]')
    assert "sets it for every member" in run_cli("study", file, "-ksp_rtol", "1e-3", cwd=tmp_path, status=2).stderr
    assert not (tmp_path / "results").exists()


def test_sides_and_gravity_that_are_formulas(tmp_path, no_plots):
    """The two flows balance within 2% on this grid, but not on that of the trial step."""
    sides = """
    x_min = { type = "inflow", velocity = ["4 * (y / 0.75)**3 * t", 0], phi = -1 }
    x_max = { type = "inflow", velocity = ["2 * sin(8 * pi * y / 0.75)**2 * t", 0], phi = -1 }
    y_min = { contact_angle = "angle + x", slip_length = "0.1 * x" }
    """
    case = DROP.replace('y_min = { contact_angle = "angle" }', sides)
    text = 'diagnostics = ["x_max_flow"]\n[sweep]\n"physics.gravity" = [[0, "-t"], [0, -1]]\n'
    assert study(write_study(tmp_path, text, case)) == 0
    flows = [float(row["x_max_flow"]) for row in table(tmp_path / "out/summary.csv")]
    assert flows == pytest.approx([0.75 * 0.04] * 2, rel=0.01)


def test_the_length_from_the_structure_factor_is_a_measure(tmp_path, no_plots):
    stripes = ["cos(2 * pi * x)", "cos(4 * pi * x)"]
    text = f'diagnostics = ["structure_length", "max(structure_length)"]\n[sweep]\n"initial.phi" = {stripes}\n'
    assert study(write_study(tmp_path, text, DROP.replace("end = 0.04", "end = 0"))) == 0
    for row, wavelength in zip(table(tmp_path / "out/summary.csv"), (1, 0.5), strict=True):
        assert float(row["structure_length"]) == float(row["max(structure_length)"]) == pytest.approx(wavelength)


def test_shapes_integrals_and_the_number_of_drops_can_be_compared(tmp_path, no_plots):
    columns = ["drop_count", "max(plus_deformation)", "plus_max_x", "plus_wetted_area", "total"]
    measured = DROP + "[output]\ndrops_every = 0.02\n"
    text = f'diagnostics = {columns}\n[sweep]\n"output.integrals.total" = ["phi", "2"]\n'
    assert study(write_study(tmp_path, text, measured)) == 0
    first, second = table(tmp_path / "out/summary.csv")
    assert (float(first["total"]), float(second["total"])) == pytest.approx((float(first["mass"]), 1.5))
    found = [float(first[name]) for name in columns[:4]]
    assert found == pytest.approx([1, 0.31, 0.75, 0.7], rel=0.15)  # half a disc has D = 0.308
