"""Runs with stages, against the flow in a channel."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support.launch import run_script
from support.small_runs import assert_same_run, oval, run, status_of
from support.staged_cases import CONDUCTANCE, channel

from chns_petsc import Case, InputError, Results, Simulation
from chns_petsc.cli import run as run_command
from chns_petsc.cli import study
from chns_petsc.plotting.stage_curves import draw_stages
from chns_petsc.schema.columns import measured_columns

SAMPLE = Path(__file__).parents[1] / "storage" / "samples" / "stages-1"
INFLOW = {"boundary.x_min": {"type": "inflow", "velocity": ["drop * 6 * y * (1 - y)", 0], "phi": -1}}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(channel(), tmp_path_factory.mktemp("stages") / "run")


def assert_same_stages(folder, reference, tolerance=0.0):
    assert_same_run(folder, reference, tolerance)
    ours, theirs = Results(folder).stages, Results(reference).stages
    for name in ("stage", "drop", "settled", "step", "x_max_flow"):
        np.testing.assert_allclose(ours[name], theirs[name], tolerance)


def test_the_flow_follows_the_pressure(unbroken):
    results = Results(unbroken.folder)
    table = results.stages
    assert list(table)[:3] == ["stage", "drop", "settled"] and list(table)[3:] == list(results.diagnostics)
    assert (table["stage"].tolist(), table["drop"].tolist()) == ([1, 2, 3], [1, 3, -2]) and table["settled"].all()
    assert table["x_max_flow"] == pytest.approx(CONDUCTANCE * table["drop"], abs=1e-4)
    # The slowest mode decays as exp(−π² t).
    needed = np.log(CONDUCTANCE * abs(np.diff(table["drop"], prepend=0)) / 1e-4) / np.pi**2
    assert (np.diff(table["time"], prepend=0) < 2.5 * needed).all()
    assert results.steps.tolist() == [0, *table["step"]]
    assert (unbroken.status, unbroken.stop_reason, unbroken.stages) == ("finished", "stages", 3)
    assert unbroken.energy_residual < results.case.solver.tolerance and unbroken.unsettled_stages == ()


def test_the_stored_case_repeats_the_run_through_stops_and_appended_values(unbroken, tmp_path):
    case, ends = Results(unbroken.folder).case, Results(unbroken.folder).stages["step"]
    first = case.replace({"stages.values": [1.0, 3.0]})
    for stop in (ends[0] - 2, ends[0] + 1, None):
        run(first, tmp_path, stop_at=stop, resume=True)
    with pytest.raises(InputError, match=r"stages.values.*\n.*--allow-change"):
        run(case.replace({"stages.values": [1.0, 2.0, 5.0]}), tmp_path, resume=True)
    run(case, tmp_path, resume=True)
    assert_same_stages(tmp_path, unbroken.folder)


def test_other_ranks_go_on_alike(tmp_path):
    case = channel({"solver.tolerance": 1e-10, "time.dt": 0.2, "stages.tolerance": 0.05})
    run(case, tmp_path / "unbroken")
    first, second, _ = Results(tmp_path / "unbroken").stages["step"]
    run(case, tmp_path / "run", stop_at=first - 2)
    script = """
        import sys
        from mpi4py import MPI
        from chns_petsc import Simulation  # all ranks start PETSc together
        from support.small_runs import run
        world = MPI.COMM_WORLD
        pair = world.Split(world.rank // 2)
        if world.rank < 2:
            run(None, sys.argv[1], stop_at=int(sys.argv[2]), resume=True, comm=pair)
        world.Barrier()
        run(None, sys.argv[1], resume=True)
    """
    run_script(script, tmp_path / "run", second - 3, ranks=3, timeout=40)
    assert [launch["ranks"] for launch in status_of(tmp_path / "run")["segments"]] == [1, 2, 3]
    ours, theirs = Results(tmp_path / "run").stages, Results(tmp_path / "unbroken").stages
    assert ours["step"].tolist() == theirs["step"].tolist() and ours["settled"].all()
    assert ours["x_max_flow"] == pytest.approx(theirs["x_max_flow"], rel=1e-7)


@pytest.mark.parametrize("steps", [{}, {"time.dt": 1e-3, "time.adaptive": True}])
def test_a_jump_in_an_inflow_upsets_no_step(steps):
    stages = {"stages.values": [0, 0.4], "stages.until_steady": "x_min_pressure", "stages.tolerance": None}
    with Simulation(channel(INFLOW, stages, steps), quiet=True) as simulation:
        summary, table = simulation.run(), simulation.stages
    assert table["settled"].all() and summary.rejected_steps <= 3
    assert table["x_min_pressure"] == pytest.approx(table["x_max_flow"] / CONDUCTANCE, rel=0.02)
    assert summary.energy_residual < simulation.case.solver.tolerance


def test_timed_stages_of_two_fluids_on_a_solid_keep_the_energy_law_and_resume(tmp_path):
    changes = {
        "parameters.drop": 0,
        "solids": [{"name": "bed", "shape": "0.3 + 0.1 * x - y", "contact_angle": "90 + 20 * drop"}],
        "physics.density": {"plus": "1 + drop", "minus": 1},
        "physics.gravity": ["drop", -1],
        "boundary.x_min": {"type": "inflow", "velocity": ["0.1 * drop", 0], "phi": -1},
        "boundary.x_max": {"type": "outflow", "phi": -1},
        "domain.cells": [19, 14],
        "stages": {"parameter": "drop", "values": [0, 2, 1], "longest": 0.03},
        "time.end": None,
        "output.drops_every": 1,
        "output.probes": [{"name": "a", "position": [0.7, 0.7]}],
    }
    case, seen = oval(changes), []
    with Simulation(case, tmp_path / "unbroken", quiet=True) as simulation:
        simulation.add_callback(lambda it: seen.append(it.stage))
        summary, rows = simulation.run(), simulation.diagnostics
    assert seen == [1, 1, 1, 1, 2, 2, 2, 3, 3, 3] and summary.unsettled_stages == ()
    assert summary.energy_residual < case.solver.tolerance and summary.mass_error < 1e-13
    assert np.flatnonzero(abs(rows["energy_respacing"]) > 1e-4).tolist() == [4, 7]
    assert rows["x_max_flow"][[3, 6, 9]] == pytest.approx([0, 0.2 * 0.8, 0.1 * 0.8], rel=0.03, abs=1e-9)
    assert rows["plus_saturation"] == pytest.approx(rows["plus_volume"] / (1.5 * (1.1 - 0.375)), rel=1e-3)
    bookkeeping = {"step", "time", "dt", "step_seconds", "newton_iterations", "krylov_iterations", "rejected_steps"}
    assert set(measured_columns(case)) == set(rows) - bookkeeping
    assert Results(summary.folder).drops["drop"].tolist() == [1, 1, 1, 1]
    for stop in (3, None):
        run(case, tmp_path / "run", stop_at=stop, resume=True)
    assert_same_stages(tmp_path / "run", summary.folder)


def test_a_stage_that_does_not_settle_is_marked_everywhere(tmp_path, caplog, capsys, monkeypatch):
    with Simulation(channel({"stages.longest": "0.5 + 0.4 * drop", "stages.values": [6, -1]}), tmp_path) as simulation:
        summary = simulation.run()
        with pytest.raises(InputError, match="last stage"):
            simulation.step()
    table, printed = Results(tmp_path).stages, capsys.readouterr().out
    assert table["settled"].tolist() == [1, 0] and np.diff(table["time"]) == pytest.approx(0.1)
    assert summary.unsettled_stages == (2,) and "NOT settled: 2" in printed
    assert "Stage 1 of 2, drop = 6: x_max_flow settled" in printed and "stage 2 (drop = -1) ended uns" in caplog.text

    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, draft: (drawn.extend(figure.axes[0].lines), draft.touch()))
    assert draw_stages(tmp_path / "stages.png", {"": Results(tmp_path)})
    assert drawn[0].get_xydata().tolist() == np.column_stack([table["drop"], table["x_max_flow"]]).tolist()
    assert drawn[1].get_xdata().tolist() == [-1]


@pytest.mark.parametrize("resaved", [False, True])
def test_the_stored_sample_is_read_and_cut_back(tmp_path, resaved):
    """It was killed after its second stage, and its checkpoint is of the first."""
    folder = shutil.copytree(SAMPLE, tmp_path / "run")
    if resaved:
        header, *rows = (folder / "stages.csv").read_text().replace(",", ";").replace(".", ",").splitlines()
        (folder / "stages.csv").write_text("\r\n".join([header.replace("settled", "Settled"), *rows[::-1]]))
    stored = Results(folder).stages
    assert stored["stage"].tolist() == [1, 2]
    assert stored["x_max_flow"] == pytest.approx(CONDUCTANCE * stored["drop"], abs=1e-4)
    run(None, folder, stop_at=stored["step"][0] + 1, resume=True)
    assert Results(folder).stages["x_max_flow"].tolist() == [stored["x_max_flow"][0]]
    (folder / "run.json").write_text(json.dumps(status_of(folder) | {"stages_format_version": 99}))
    with pytest.raises(InputError, match=r"stages.csv has format version 99"):
        _ = Results(folder).stages


def test_a_users_own_table_is_never_lost(tmp_path):
    (tmp_path / "stages.csv").write_text("stage,mine\n")
    run(channel({"stages": None, "time.end": 0}), tmp_path)
    assert Results(tmp_path).stages == {} and (tmp_path / "stages.csv").read_text() == "stage,mine\n"
    run(channel({"stages.values": [1]}), tmp_path, resume=True, allow_change=True)
    assert Results(tmp_path).stages["x_max_flow"] == pytest.approx([CONDUCTANCE], abs=1e-4)
    assert (tmp_path / "stages.kept.csv").read_text() == "stage,mine\n"


def test_an_integral_of_the_saturations_name_is_kept():
    with Simulation(channel({"output.integrals.plus_saturation": "2"}), quiet=True) as simulation:
        assert simulation.row["plus_saturation"] == pytest.approx(3)


def test_a_dry_run_and_a_study(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run_command, "start_petsc", lambda words: None)
    monkeypatch.setattr(Figure, "savefig", lambda _, draft: draft.touch())
    Path("case.toml").write_text(channel({"stages.values": [1], "physics.viscosity": "other"}).to_toml())
    assert run_command.main(["case.toml", "--dry-run"], []) == 0
    assert "1 stage of drop = 1; each lasts until x_max_flow settles" in capsys.readouterr().out
    late_fault = ["--set", "stages.values=[1, 0]", "--set", 'forcing.velocity=["log(drop * (1 + x))", 0]']
    for words in (["--dry-run"], ["--output", "never"]):
        with pytest.raises(InputError, match=r"forcing.velocity"):
            run_command.main(["case.toml", *late_fault, *words], [])
    assert not Path("never").exists()

    Path("study.toml").write_text('case = "case.toml"\n[sweep]\n"parameters.other" = [1, 2]\n')
    assert study.main(["study.toml", "--output", "study"], []) == 0
    flows = [Results(path.parent).stages["x_max_flow"][0] for path in sorted(Path("study").glob("*/stages.csv"))]
    assert flows == pytest.approx([CONDUCTANCE, CONDUCTANCE / 2], abs=1e-4)


def test_the_example_of_the_manual_is_a_case():
    page = (Path(__file__).parents[2] / "docs" / "stages.md").read_text(encoding="utf-8")
    case = Case.from_dict(tomllib.loads(page.partition("```toml\n")[2].partition("```")[0]))
    assert [it.boundary.sides[0][0].pressure for it in case.in_each_stage()] == [2.2, 2.6, 3.0]
