"""Reading scalars, and laws for the tension and the viscosity."""

import tomllib

import pytest
from support.case_tables import refusal
from support.scalar_cases import coated

from chns_petsc import Case

INFLOW = {"boundary.x_min": {"type": "inflow", "velocity": [1, 0], "phi": -1}, "boundary.x_max": "outflow"}


def one(**keys):
    scalar = {"name": "q", "initial": 0} | keys
    return {"scalars": [scalar], "physics.viscosity": 1, "physics.surface_tension": 1}


@pytest.mark.parametrize(
    ("changes", "key", "cure"),
    [
        (one(name="phi"), "scalars[0].name", "choose another"),
        (one(name="pressure"), "scalars[0].name", "choose another"),
        (one(name="t"), "scalars[0].name", "choose another"),
        (one(name="shear_rate"), "scalars[0].name", "choose another"),
        (one(name="mass"), "scalars[0].name", "choose another"),
        (one() | {"parameters.q": 1}, "scalars[0].name", "rename"),
        (one() | {"output.integrals": {"q_total": "q"}}, "q_total", "choose another"),
        ({"scalars.c.name": "gamma"}, "scalars[2].name", "must differ"),
        ({"scalars.Gamma.exchange.with": "cc"}, "scalars[2].exchange.with", "did you mean c"),
        ({"scalars.Gamma.exchange.with": "Gamma"}, "scalars[2].exchange.with", "a scalar in the fluids"),
        ({"scalars.c.diffusivity": 0}, "scalars[2].exchange.with", "give it a diffusivity"),
        (one(capacity=-1), "scalars[0].capacity", "must be"),
        (one(capacity=0), "scalars[0].capacity", "positive in at least one fluid"),
        (one(diffusivity={"plus": 1, "minus": -1}), "scalars[0].diffusivity.minus", "must be"),
        (one(on="interface", capacity=2), "scalars[0].capacity", "remove it"),
        (one(boundary={"x": {"value": 1}}) | {"boundary.x": "periodic"}, "scalars[0].boundary.x_min", "remove it"),
        (one(boundary={"ymin": {"value": 1}}), "scalars[0].boundary.ymin", "y_min"),
        (one(boundary={"y_min": 1}), "scalars[0].boundary.y_min", "value"),
        (one() | INFLOW, "scalars[0].boundary.x_min", "x_min = { value = ... }"),
        (one(boundary={"x_min": {"flux": 1}}) | INFLOW, "scalars[0].boundary.x_min", "needs a value"),
        ({"physics.surface_tension": "-1 - T"}, "physics.surface_tension", "max()"),
        ({"physics.surface_tension": "1 + shear_rate"}, "physics.surface_tension", "unknown name"),
        ({"physics.viscosity": "shear_rate^-0.5"}, "physics.viscosity", "at rest"),
        (one() | {"physics.reference_tension": 2}, "physics.reference_tension", "remove it"),
    ],
)
def test_bad_input_is_refused_with_its_key_and_a_cure(changes, key, cure):
    message = refusal(coated, changes)
    assert key in message and cure in message


def test_a_stored_case_is_the_same_case():
    case = coated()
    again = Case.from_dict(tomllib.loads(case.to_toml()))
    assert again == case and again.physics.tension_law.text == "0.3 - 0.02 * T + 0.05 * log(1 - Gamma)"


def test_a_setting_finds_a_scalar_by_its_name_or_its_number():
    case = coated({"scalars.T.diffusivity.plus": 3})
    assert case.scalars[0].diffusivity == (3, 0.05) and case == coated({"scalars.0.diffusivity.plus": 3})


def test_the_reference_tension_leaves_at_most_a_quarter_to_the_explicit_force():
    assert coated({"physics.surface_tension": "2 + 0.1 * (y - 0.95)"}).physics.surface_tension == pytest.approx(2)
    assert coated({"physics.surface_tension": "5 - 40 * Gamma"}).physics.surface_tension == pytest.approx(5 / 1.25)
    assert coated({"physics.reference_tension": 7}).physics.surface_tension == 7
