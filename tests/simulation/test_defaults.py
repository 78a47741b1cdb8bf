"""What a case gets for the keys that it leaves out, from data of any source; and that stored runs keep their own."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support.case_tables import AUTO, refusal
from support.faults import fault, rows_of
from support.launch import run_cli, run_script
from support.models import finish
from support.small_runs import assert_same_run, oval, oval_file, run

from chns_petsc import Case, Results, Simulation
from chns_petsc.verification.measures import cell_centres, crossings

SAMPLES = Path(__file__).parents[1] / "storage" / "samples"
UNEQUAL = {"physics.density": {"plus": 1.0, "minus": 4.0}, "time.end": 0.04}
LEFT_OUT = dict.fromkeys(AUTO)
CHANNEL = {
    "domain": {"size": [2.0, 1.0], "cells": [14, 25]},
    "boundary": {"x_min": {"type": "inflow", "velocity": ["6 * y * (1 - y)", 0]}, "x_max": "outflow"},
    "physics": {"viscosity": 0.1},
    "time": {"end": 2.0},
}


def drop(x, y):
    return np.tanh((0.32 - np.hypot(x - 0.7, y - 0.5)) / 0.085)


def mixture(x, y):
    return 0.3 * np.sin(4 * x) * np.cos(3 * y)


def started(case, initial=None, forcing=None):
    """The case as its run has it."""
    with Simulation(case, quiet=True) as simulation:
        simulation.set_initial(**initial or {})
        simulation.set_forcing(**forcing or {})
        simulation.start()
        return simulation.case


def test_a_bubble_leaves_a_uniform_stream_as_it_is():
    assert rows_of(fault("carried-bubble", {"time.end": 0.2}))["max_speed"].max() == pytest.approx(1, abs=0.03)


def test_two_layers_bear_the_same_stress():
    assert rows_of(fault("layered-shear"))["upper_u"][-1] == pytest.approx((1 + 1 / 101) / 2, rel=1e-3)


def test_air_keeps_its_density_around_a_drop():
    assert 0.012 / rows_of(fault("air-density"))["air_u"][-1] == pytest.approx(1.2, rel=0.02)


def test_a_meniscus_rests_at_young_and_laplaces_height():
    case = fault("meniscus", {"time.end": 6.0})
    rows, phi = finish(case, "phi")
    heights = crossings(phi, cell_centres(case), axis=1)[:, 1]
    assert heights[0] - heights[-1] == pytest.approx(0.161, rel=0.03)
    assert rows["max_speed"][-1] < 1e-4


def check_the_start_is_judged_from_python_data():
    apart, mixed = (started(oval(UNEQUAL, {"initial.phi": 0}), {"phi": phi}) for phi in (drop, mixture))
    assert apart.scheme.high_resolution and apart.scheme.volume_correction
    assert mixed.scheme.high_resolution and not mixed.scheme.volume_correction
    heavy = oval(UNEQUAL, {"physics.gravity": [0, -0.1]})
    on_lid = started(heavy, {"phi": lambda x, y: drop(x - 0.6, y - 0.6) - 0 * x})
    assert (on_lid.physics.gravity_model, started(heavy).physics.gravity_model) == ("potential", "force")


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_start_is_judged_from_python_data(ranks):
    if ranks == 1:
        return check_the_start_is_judged_from_python_data()
    run_script("from simulation.test_defaults import check_the_start_is_judged_from_python_data as f; f()", ranks=ranks)


@pytest.mark.parametrize(("phi", "apart"), [("0.3 * sin(4 * x)", False), ("tanh(10 * (x - 0.7))", True)])
def test_the_start_is_judged_from_a_file_and_a_resume_needs_none(tmp_path, phi, apart):
    run(oval({"initial.phi": phi, "time.end": 0.01}), tmp_path / "source")
    case = oval(UNEQUAL, {"initial.file": tmp_path / "source"})
    dry = run_cli("run", oval_file(tmp_path, UNEQUAL, {"initial.file": tmp_path / "source"}), "--dry-run").stdout
    assert f"scheme.volume_correction={str(apart).lower()}" in dry
    run(case, tmp_path / "unbroken")
    run(case, tmp_path / "resumed", stop_at=2)
    shutil.rmtree(tmp_path / "source")
    run(case, tmp_path / "resumed", resume=True)
    assert Results(tmp_path / "resumed").case.scheme.volume_correction == apart
    assert_same_run(tmp_path / "resumed", tmp_path / "unbroken", 1e-9)


def test_speeds_from_python_and_from_a_file_count_as_those_of_formulas(tmp_path):
    case = oval(LEFT_OUT, {"boundary.x": "periodic", "boundary.y": "free-slip", "time.end": 1e-4})
    stream, pushed = case.replace({"initial.velocity": [20, 0]}), case.replace({"forcing.velocity": [900, 0]})
    assert min(stream.physics.mobility, pushed.physics.mobility) > 5 * case.physics.mobility
    given = started(case, initial={"velocity": [lambda x, y: 20.0, lambda x, y: 0.0]})
    assert given.physics.mobility == pytest.approx(stream.physics.mobility)
    forced = started(case, forcing={"velocity": [lambda x, y, t: 900.0, lambda x, y, t: 0.0]})
    assert forced.physics.mobility == pytest.approx(pushed.physics.mobility)

    run(stream, tmp_path / "source")
    continued = case.replace({"initial.file": tmp_path / "source"})
    run(continued, tmp_path / "run")
    run(continued.replace({"time.end": 2e-4}), tmp_path / "run", resume=True)
    assert Results(tmp_path / "run").case.physics.mobility == pytest.approx(stream.physics.mobility, rel=1e-3)


@pytest.mark.parametrize("scale", [1.0, 1e-4])
def test_one_fluid_needs_only_its_viscosity(tmp_path, scale):
    """Poiseuille's flow, also in a channel that is 10,000 times smaller and has the same Reynolds number."""
    inflow = {"boundary.x_min.velocity": [f"6 * y / {scale} * (1 - y / {scale})", 0]}
    sizes = {"domain.size": [2 * scale, scale], "physics.viscosity": 0.1 * scale, "time.end": 2 * scale}
    case = Case.from_dict(CHANNEL).replace(inflow | sizes)
    run(case, tmp_path, stop_at=5)
    run(None, tmp_path, resume=True)
    table = Results(tmp_path).diagnostics
    assert table["x_min_pressure"][-1] - table["x_max_pressure"][-1] == pytest.approx(12 * 0.1 * 2, rel=0.01)
    assert not Results(tmp_path).status["segments"][0]["warnings"]
    assert "surface_tension" not in (tmp_path / "case.toml").read_text()


@pytest.mark.parametrize(
    "changes",
    [
        {"initial.drops": [{"center": [1, 0.5], "radius": 0.3}], "boundary.x_min.phi": -1},
        {"initial.phi": "x - 1", "boundary.x_min.phi": -1},
        {"boundary.x_min.phi": 1},
        {"initial.noise": 0.1},
        {"forcing.phi": "x"},
    ],
)
def test_a_second_fluid_needs_a_surface_tension(changes):
    assert "physics.surface_tension: is missing" in refusal(Case.from_dict(CHANNEL).replace, changes)


@pytest.mark.parametrize("given", [({"phi": drop}, None), (None, {"phi": lambda x, y, t: x})])
def test_a_second_fluid_from_python_needs_one_too(given):
    assert "physics.surface_tension: is missing" in refusal(started, Case.from_dict(CHANNEL), *given)


@pytest.mark.parametrize("name", ["version-1", "version-2"])
def test_a_stored_run_keeps_its_scheme_even_when_resumed_with_the_users_own_file(tmp_path, name):
    stored = Results(SAMPLES / name).case
    assert stored.physics.has_unequal_fluids and stored.scheme.type == "cs-bdf2"
    tables = tomllib.loads((SAMPLES / name / "case.toml").read_text())
    own = Case.from_dict({key: value for key, value in tables.items() if key != "format_version"})
    assert own.scheme.high_resolution

    folder = shutil.copytree(SAMPLES / name, tmp_path / "resumed")
    for end in (0.06, 0.08):
        run(own.replace({"time.end": end}), folder, resume=True)
    run(own.replace({"time.end": 0.08, "scheme.type": "cs-bdf2"}), tmp_path / "unbroken")
    assert Results(folder).case.scheme.type == "cs-bdf2"
    np.testing.assert_allclose(Results(folder).field("phi"), Results(tmp_path / "unbroken").field("phi"), atol=1e-6)


def test_a_stored_study_goes_on_with_its_scheme_in_new_members_too(tmp_path):
    tables = oval(UNEQUAL).to_dict()
    study, words = tmp_path / "study.toml", ["--output", tmp_path / "out", "--resume"]
    for version, tensions in ((1, [1.0]), (2, [1.0, 2.0])):
        (tmp_path / "base.toml").write_text(Case.from_dict(tables | {"format_version": version}).to_toml())
        study.write_text(f'case = "base.toml"\n[sweep]\n"physics.capillarity" = {tensions}\n')
        run_cli("study", study, *words)
    members = [Results(path.parent).case.scheme.type for path in (tmp_path / "out").glob("*/run.json")]
    assert members == ["cs-bdf2"] * 2


def test_a_mixture_is_warned_of_an_automatic_mobility(caplog):
    started(oval(LEFT_OUT))
    started(oval(), {"phi": mixture})
    assert "start mixed" not in caplog.text
    started(oval(LEFT_OUT), {"phi": mixture})
    assert caplog.text.count("start mixed") == 1


@pytest.mark.parametrize("coordinates", ["cartesian", "axisymmetric"])
def test_a_drop_gets_the_same_mobility_however_it_is_given(coordinates, tmp_path):
    """The box is ten radii wide, and a rule that took its size for the drop's would give a fifth of the mobility."""
    water = {"density": {"plus": 1.2, "minus": 998}, "viscosity": {"plus": 1.8e-5, "minus": 1e-3}}
    tables = {
        "domain": {"size": [5e-3, 6e-3], "cells": [160, 192], "coordinates": coordinates},
        "physics": water | {"surface_tension": 0.072},
        "initial": {"phi": -1},
        "time": {"end": 1.0},
    }
    formula = "tanh((5e-4 - hypot(x, y - 2e-3)) / (sqrt(2) * epsilon))"
    expected = Case.from_dict(tables | {"initial": {"drops": [{"center": [0, 2e-3], "radius": 5e-4}]}}).physics
    drawn = Case.from_dict(tables | {"initial": {"phi": formula}}).physics
    with Simulation(Case.from_dict(tables), output=tmp_path / "run", quiet=True) as simulation:
        simulation.set_initial(lambda x, y: np.tanh((5e-4 - np.hypot(x, y - 2e-3)) / (2**0.5 * expected.epsilon)))
        simulation.step()
        supplied = simulation.case.physics
    with Simulation(Case.from_dict(tables), output=tmp_path / "run", resume=True, quiet=True) as simulation:
        simulation.step()
        assert simulation.case.physics == supplied
    for physics in (drawn, supplied):
        assert (physics.mobility, physics.slip_length) == pytest.approx((expected.mobility, expected.slip_length), 0.03)
