"""What "auto" chooses holds in any units and orientation, and at rest; and a run reports its quality indicators."""

import math

import pytest
from support.faults import fault, rows_of
from support.launch import run_cli
from support.small_runs import NO_FLOW, oval, run, status_of

from chns_petsc import Case, Simulation
from chns_petsc.simulation.recorder import FolderRecorder
from chns_petsc.studies.reading import read_study

FLOWING = {"physics.flow": True, "physics.viscosity": 1.0, "physics.surface_tension": 0.01}
TRUST = ("volume_lost", "phi_min", "phi_max", "cells_in_radius", "surface_viscosity", "numerical_share")


def bubble(*changes):
    return Case.load("rising-bubble-auto", {"domain.cells": [12, 48], "time.end": 0.5}).replace(
        {key: value for change in changes for key, value in change.items()}
    )


def test_other_units_and_a_quarter_turn_give_the_same_steps_and_speeds():
    length, time, mass = 1e-3, 1e-2, 1e-5
    turned = {
        "domain.origin": [0, 0.5 * length],
        "domain.size": [2 * length, 0.5 * length],
        "domain.cells": [48, 12],
        "boundary.x": "no-slip",
        "boundary.y": "free-slip",
        "physics.density": {"plus": 100 * mass / length**3, "minus": 1000 * mass / length**3},
        "physics.viscosity": {"plus": mass / length / time, "minus": 10 * mass / length / time},
        "physics.surface_tension": 24.5 * mass / time**2,
        "physics.gravity": [-0.98 * length / time**2, 0],
        "initial.drops": [{"center": [0.5 * length] * 2, "radius": 0.25 * length}],
        "time.end": 0.5 * time,
        "output.fields_every": 0.25 * time,
    }
    plain, other = rows_of(bubble()), rows_of(bubble(turned))
    assert other["time"] / time == pytest.approx(plain["time"], rel=1e-2)
    assert other["plus_velocity_x"][-1] * time / length == pytest.approx(plain["plus_velocity_y"][-1], rel=1e-4)


def test_one_fluid_in_a_stream_stays_pure():
    stream = {"initial.phi": "-1", "initial.noise": 1e-6, "initial.velocity": ["1", "1"], "physics.gravity": [0, 0]}
    box = {"domain.size": [0.5, 0.5], "domain.cells": [16, 16], "boundary.x": "periodic", "boundary.y": "periodic"}
    rows = rows_of(bubble(stream, box, {"time.end": 8, "output.fields_every": None}))
    assert rows["phi_max"].max() < -1 + 1e-5


def test_a_drop_stays_at_rest_as_the_steps_grow():
    box = {"domain.origin": [0.5, 0.5], "domain.size": [0.5, 0.5], "domain.cells": [20, 20], "boundary.y": "free-slip"}
    fluids = {"physics.density": 1, "physics.viscosity": 0.05, "physics.surface_tension": 1, "physics.gravity": [0, 0]}
    rows = rows_of(bubble(box, fluids, {"time.end": 1000, "output.fields_every": None}))
    assert rows["max_speed"][rows["time"] > 2].max() < 1e-3 and rows["step"][-1] < 200
    assert rows["plus_volume"][-1] == pytest.approx(rows["plus_volume"][0], rel=1e-3)


def test_a_dry_run_names_all_that_was_chosen():
    done = run_cli("run", "air-bubble-auto", "--dry-run")
    chosen = Case.load("air-bubble-auto").chosen
    assert len(chosen) > 5 and all(f"{key}=" in done.stdout for key in chosen)
    assert "physics.epsilon=5e-05" in done.stdout and "scheme high-resolution" in done.stdout and done.stderr == ""


def test_the_summary_and_run_json_agree_with_the_rows(tmp_path):
    with Simulation(fault("vanishing-drop", {"time.end": 0.1, **FLOWING}), tmp_path, quiet=True) as simulation:
        summary, rows = simulation.run(), simulation.diagnostics
    total = rows["dissipation_physical"].sum() + rows["dissipation_numerical"].sum()
    physics, spacing = simulation.case.physics, simulation.case.domain.widest
    radius = 2 * (rows["dt"] @ rows["plus_volume"]) / (rows["dt"] @ rows["interface_area"])
    expected = (
        1 - rows["plus_volume"][-1] / rows["plus_volume"][0],
        rows["phi_min"].min(),
        rows["phi_max"].max(),
        radius / spacing,
        physics.surface_tension * physics.epsilon**2 / (physics.mobility * max(physics.viscosity) * radius),
        rows["dissipation_numerical"].sum() / total,
    )
    assert [getattr(summary, name) for name in TRUST] == pytest.approx(expected) and summary.volume_lost > 0.01
    unlisted = dict.fromkeys(("worst_drop", "worst_drop_change", "thin_share"))
    assert status_of(tmp_path)["trust"] == pytest.approx(dict(zip(TRUST, expected, strict=True)) | unlisted)
    assert f"volume lost      {expected[0]:.2%}" in str(summary) and f"{expected[3]:.3g} cells in" in str(summary)


def test_one_fluid_at_rest_has_no_volume_to_lose_and_no_shares():
    with Simulation(oval(NO_FLOW, {"initial.phi": "1"}), quiet=True) as simulation:
        summary = simulation.run()
    assert (summary.volume_lost, summary.cells_in_radius) == (None, None) and "volume" not in str(summary)


def test_the_quality_indicators_survive_a_resume(tmp_path):
    run(bubble(), tmp_path / "whole")
    assert run(bubble(), tmp_path / "parts", stop_at=17).step == 17
    run(None, tmp_path / "parts", resume=True)
    assert status_of(tmp_path / "parts")["trust"] == status_of(tmp_path / "whole")["trust"]


def test_a_checkpoint_without_quality_indicators_resumes(tmp_path, monkeypatch):
    write = FolderRecorder.write_checkpoint

    def as_released(recorder, scalars):
        write(recorder, {key: value for key, value in scalars.items() if key != "tally"})

    with monkeypatch.context() as patch:
        patch.setattr(FolderRecorder, "write_checkpoint", as_released)
        run(bubble(), tmp_path, stop_at=17)
    run(None, tmp_path, resume=True)
    assert all(math.isfinite(value) for name, value in status_of(tmp_path)["trust"].items() if "drop" not in name)


def test_a_light_bubble_that_is_right_draws_a_warning_only_for_its_thin_skirt(caplog):
    three = dict.fromkeys(("physics.epsilon", "physics.mobility", "time.dt"), "auto")
    rows = rows_of(Case.load("rising-bubble-light", three | {"domain.cells": [32, 128], "time.end": 2.3}))
    (warning,) = caplog.messages
    assert rows["time"][-1] == 2.3 and "fluid plus is thinner than the interface" in warning


def test_a_run_itself_warns_of_a_coarse_drop(tmp_path):
    run(bubble({"time.end": 0}), tmp_path)
    (warning,) = status_of(tmp_path)["segments"][0]["warnings"]
    assert "only 6 cells in its radius" in warning


def test_a_convergence_study_lets_epsilon_and_the_steps_follow_the_cells(tmp_path):
    (tmp_path / "study.toml").write_text('case = "rising-bubble-auto"\n[convergence]\n')
    cases = [member.case for member in read_study(tmp_path / "study.toml").members]
    assert [case.physics.epsilon for case in cases] == pytest.approx([0.0125, 0.00625, 0.003125])
    assert all("time.dt" in case.automatic for case in cases)


@pytest.mark.parametrize(("cells", "epsilon"), [([10, 80], 0.05), ([20, 20], 0.08)])
def test_about_an_axis_epsilon_is_at_least_a_radial_cell(cells, epsilon):
    case = bubble({"domain.coordinates": "axisymmetric", "domain.cells": cells})
    assert case.physics.epsilon == pytest.approx(epsilon)
