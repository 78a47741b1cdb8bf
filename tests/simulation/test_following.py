"""A box that follows a bubble, and a run that stops where its interface reaches wide cells."""

import shlex

import numpy as np
import pytest
from support.launch import run_cli
from support.small_runs import assert_same_run, bubble, run

from chns_petsc import Results, Simulation
from chns_petsc.errors import SolverError

FRAMES = {"output.fields_every": 0.5, "output.fields": ["phi", "u", "v"]}
TALL = {"domain.size": [3.1, 6.3], "domain.origin": [0, -1]}


def rows_of(*changes):
    with Simulation(bubble(*changes), quiet=True) as simulation:
        summary = simulation.run()
        assert summary.energy_residual < simulation.case.solver.tolerance and summary.mass_error < 1e-11
        return simulation.diagnostics


def path(rows, axis="y"):
    return rows[f"plus_centroid_{axis}"] - rows[f"plus_centroid_{axis}"][0]


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    run(bubble(FRAMES), folder := tmp_path_factory.mktemp("followed") / "run")
    return Results(folder)


@pytest.mark.parametrize("scheme", ["cs-bdf2", "high-resolution"])
def test_all_falls_freely_along_a_periodic_axis(scheme):
    changes = {"boundary.y": "periodic", "boundary.x": "free-slip", "scheme.type": scheme, "time.dt": 0.02}
    rows = rows_of(changes, {"time.end": 1.0})
    assert rows["plus_velocity_y"] == pytest.approx(-rows["time"], abs=3e-3)
    assert path(rows) == pytest.approx(-(rows["time"] ** 2) / 2, abs=3e-3)
    assert rows["frame_y"][-1] == pytest.approx(-0.5, abs=0.03)


def test_the_bubble_stays_in_the_box_and_the_stored_velocity_is_the_laboratory_s(followed):
    rows = followed.diagnostics
    assert path(followed.diagnostics)[-1] > 0.3 and abs(path(rows) - rows["frame_y"]).max() < 0.025
    v = followed.field("v")
    assert abs(v[-1]).max() < 1e-12  # the fluid ahead rests
    assert v.max() > rows["frame_velocity_y"][-1] > 0.25


def test_a_resume_on_three_ranks_gives_the_unbroken_run(followed, tmp_path):
    run(followed.case, tmp_path / "run", stop_at=20)
    run_cli("run", "--resume", "--output", tmp_path / "run", ranks=3)
    assert_same_run(tmp_path / "run", followed.folder, 2e-3)
    np.testing.assert_allclose(Results(tmp_path / "run").offsets, followed.offsets, rtol=1e-3, atol=1e-12)


def test_solid_walls_slide_as_those_of_the_box_do():
    same_cells = {"domain.fine": {"y": [1.1, 2.9]}}
    walls = {"solids": [{"name": "walls", "shape": "abs(x - 1.55) - 1.55"}]}
    rows = rows_of(same_cells, walls, {"domain.size": [3.9, 4.3], "domain.origin": [-0.4, 0]})
    assert path(rows)[-1] == pytest.approx(path(rows_of(same_cells))[-1], rel=0.01)


def test_along_two_axes_a_bubble_rises_against_gravity():
    rows = rows_of({"domain.size": [8, 8], "initial.drops[0].center": [4, 4], "physics.gravity": [0.6, -0.8]})
    assert path(rows, "x")[-1] / path(rows)[-1] == pytest.approx(-0.75, rel=0.02)
    assert rows["frame_x"][-1] == pytest.approx(path(rows, "x")[-1], abs=0.02)


def test_the_ends_change_places_when_the_bubble_turns_back(tmp_path):
    shaken = {"physics.gravity": [0, "-2 * cos(1.5 * t)"], "time.end": 4.0, "physics.mobility": 2.0}
    run(bubble(shaken), tmp_path / "run")
    turned, fixed = Results(tmp_path / "run"), rows_of(shaken, {"frame": None, "domain.fine": None}, TALL)
    assert abs(turned.field("v")[0]).max() < 1e-12  # the lower end leads now
    expected = np.interp(turned.diagnostics["time"], fixed["time"], path(fixed))
    assert path(turned.diagnostics) == pytest.approx(expected, abs=0.03 * np.ptp(expected))


def test_a_run_stops_before_wide_cells_and_its_advice_goes_on_from_there(tmp_path):
    fixed = bubble(TALL, {"frame": None, "time.end": 3.0, "output.fields_every": 3.0})
    with pytest.raises(SolverError, match="reached wide cells") as stop:
        run(fixed, tmp_path / "run")
    assert stop.value.exit_status == 3
    run_cli(*shlex.split(str(stop.value).partition("starts at 0: python -m chns_petsc ")[2].splitlines()[0]), ranks=2)
    first, second = Results(tmp_path / "run").diagnostics, Results(tmp_path / "run-next")
    unbroken = rows_of(TALL, {"frame": None, "time.end": 3.0, "domain.fine": second.case.to_dict()["domain"]["fine"]})
    assert 1 < first["time"][-1] == pytest.approx(3 - second.times[-1]) and second.times[-1] > 0.3
    assert second.diagnostics["plus_centroid_y"][-1] - 2 == pytest.approx(path(unbroken)[-1], rel=0.01)
