import numpy as np
import pytest
from support.case_tables import BUBBLE, bubble, refusal

from chns_petsc.case import Case
from chns_petsc.case.differences import differences
from chns_petsc.case.overrides import parse_setting
from chns_petsc.schema.sections.box import BoundaryCondition


def after(*settings):
    return bubble(dict(map(parse_setting, settings)))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 1e-3),
        (" [4, 6] ", [4, 6]),
        ("false", False),
        ('{ type = "periodic" }', {"type": "periodic"}),
        ('"quoted"', "quoted"),
        ("no-slip", "no-slip"),
        ("where(x == 1, 2, 3)", "where(x == 1, 2, 3)"),
        ("-snes_rtol 1e-9", "-snes_rtol 1e-9"),
        ("1\nother = 2", "1\nother = 2"),
        ("", None),
    ],
)
def test_a_value_is_toml_or_else_text(text, value):
    assert parse_setting(f"a.b={text}") == ("a.b", value)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("time.dt", "KEY=VALUE"),
        ("domain.cells=[4 6]", "not valid TOML"),
        ("dt=1", "did you mean time.dt?"),
        ("physic.epsilon=1", "did you mean physics.epsilon?"),
        ("physics.epsilom=1", "did you mean physics.epsilon?"),
        ("output.probs=", "did you mean output.probes?"),
        ("parameters.bond=1", "did you mean Bond?"),
        ("time.dt.x=1", "time.dt is 0.001"),
        ("initial.drops[1].radius=1", "a list of 1"),
    ],
)
def test_bad_settings(setting, cause):
    assert cause in refusal(after, setting)


def test_a_key_replaces_its_alternatives():
    case = after("initial.phi=x", "physics.capillarity=3", "output.fields_every=0.5", "boundary.y=periodic")
    assert (case.initial.drops, case.initial.phi.text) == ((), "x")
    assert case.physics.surface_tension == pytest.approx(2 * 2**0.5 * 0.01)
    assert (case.output.fields_at, case.output.fields_every) == ((), 0.5)
    assert case.boundary.sides[1] == (BoundaryCondition("periodic", (0, 0), 90),) * 2


def test_a_side_wins_over_its_axis_in_either_order():
    settings = ["boundary.y_max=no-slip", "boundary.y=free-slip"]
    assert after(*settings) == after(*settings[::-1])
    assert [side.type for side in after(*settings).boundary.sides[1]] == ["free-slip", "no-slip"]


def test_one_entry_changes_and_the_others_stay():
    assert after("boundary.x_max.contact_angle=30").boundary.sides[0][1] == BoundaryCondition("free-slip", (0, 0), 30)
    lower, upper = after("boundary.y.contact_angle=30").boundary.sides[1]
    assert (lower, upper) == (BoundaryCondition("no-slip", (0, 0), 30), BoundaryCondition("no-slip", (1, 0), 30))
    assert Case.load("coalescence", {"physics.viscosity.plus": 2}).physics.viscosity == (2, 0.01)
    assert bubble({"time": {"end": 1}}).time.dt == 1e-3


def test_formulas_follow_their_parameters_and_the_original_stays():
    case = bubble()
    changed = case.replace({"parameters.Bond": 20, "physics.epsilon": "width", "parameters.width": 0.1})
    assert (changed.physics.surface_tension, changed.physics.mobility) == (12.25, 0.2)
    assert changed.forcing.phi(1, 0, t=1) == 10
    assert case.to_dict() == bubble().to_dict()


def test_python_values(tmp_path):
    changes = {"domain.cells": np.array([4, 6]), "domain.size": (np.float32(1), 2), "time.dt": np.float64(0.5)}
    case = bubble(changes | {"initial.file": tmp_path / "a.h5", "physics.density": bubble().physics.viscosity})
    assert (case.domain.cells, case.time.dt, case.physics.density) == ((4, 6), 0.5, (1, 10))
    assert (case.initial.file, case.initial.velocity) == (tmp_path / "a.h5", None)


def test_overrides_come_before_the_checks_and_their_paths_are_relative_to_here(tmp_path, monkeypatch):
    (tmp_path / "cases").mkdir()
    (tmp_path / "cases" / "a.toml").write_text(BUBBLE.replace("dt = 1e-3", ""), encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    assert Case.load("cases/a.toml", {"time.dt": 1, "initial.file": "a.h5"}).initial.file == tmp_path / "a.h5"


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        ({"forcing.phi": "5*x^2*t"}, {}),
        ({"time.end": 9, "solver.preset": "amg"}, {"time.end": "harmless", "solver.preset": "harmless"}),
        ({"domain.cells": [8, 8]}, {"domain.cells": "grid"}),
        ({"boundary.y_min.contact_angle": 70}, {"boundary.y_min.contact_angle": "physics"}),
        ({"parameters.half": 1}, {"parameters.half": "harmless", "forcing.phi": "physics"}),
        ({"from_python": ["forcing.velocity"]}, {"forcing.velocity": "physics"}),
        (
            {"boundary.x": "periodic"},
            {"boundary.periodic": "grid", "boundary.x_min.type": "physics", "boundary.x_max.type": "physics"},
        ),
    ],
)
def test_differences_are_classed(changes, kinds):
    assert {difference.key: difference.kind for difference in differences(bubble(), bubble(changes))} == kinds


def test_a_difference_shows_both_values():
    assert list(map(str, differences(bubble(), after("time.end=4")))) == ["time.end: 3.0 -> 4.0"]
