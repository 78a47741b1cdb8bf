"""Whatever the input, the outcome is a valid case or an InputError."""

import ast
import math
import tomllib

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support.case_tables import AUTO, BUBBLE, bubble

from chns_petsc.case import Case
from chns_petsc.case.dimensionless import dimensionless_groups, resolution_warnings
from chns_petsc.case.gibbs_thomson import dissolution_warnings
from chns_petsc.case.overrides import parse_setting
from chns_petsc.errors import InputError
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.operations import OPERATIONS
from chns_petsc.schema.sections import DOTTED_KEYS, TOP_KEYS
from chns_petsc.schema.sections.box import BoundaryCondition

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=250)

pieces = st.sampled_from([*OPERATIONS, *"xyzt((()))(,,.^ 019'[", "1e308", "pi", "Bond", "epsilon", "\0", "²"])
formulas = st.lists(pieces, max_size=12).map("".join)
words = st.sampled_from(
    ["periodic", "free-slip", "phi", "initial.phi", "-a b", "plus", "minus", "radius", *BoundaryCondition.declared]
) | st.sampled_from(["auto", "high-resolution", "cs-bdf2", "oriented", "harmonic", "potential", "degenerate"])
extremes = st.sampled_from([1e-100, 1e100, -1e307, 1e307, 10**400])
scalars = st.none() | st.booleans() | st.integers(-2, 99) | st.floats() | extremes | words | formulas | st.dates()
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=2), max_leaves=4
)
keys = st.builds(
    str.__add__,
    st.sampled_from([*DOTTED_KEYS, *TOP_KEYS, "parameters.Bond"]),
    st.sampled_from(["", "", "", "", "", "[0]", ".plus", ".velocity", ".contact_angle", "[0].radius", "."]),
)


def check(read):
    try:
        case = read()
    except InputError:
        return False
    physics = case.physics
    positive = [*case.domain.spacing, *physics.density, physics.epsilon, physics.mobility, physics.capillarity]
    assert all(0 < value < math.inf for value in [*positive, case.time.dt])
    assert {len(case.domain.cells), len(physics.gravity), len(case.boundary.sides)} == {case.domain.dim}
    assert Case.from_dict(tomllib.loads(case.to_toml())) == case
    assert case.settled() == case
    assert "Cahn" in str(dimensionless_groups(case))
    assert all(text and "nan" not in text.split() for text in resolution_warnings(case) + dissolution_warnings(case))
    return True


def both_outcomes(test):
    """A reader that refused everything, or nothing, must not pass. `test` adds what `check` returns to a set."""

    def run(tmp_path):
        test(outcomes := set(), tmp_path)
        assert outcomes == {True, False}

    return run


@seeded
@given(formulas | st.text(max_size=20))
def test_any_text_as_a_formula(text):
    try:
        formula = Formula.parse(text)
    except InputError as error:
        assert " in " in str(error)  # a cause, and the text that has it
    else:
        assert formula(np.arange(2.0), np.ones((3, 1)), 0.0).shape == (3, 2)


@seeded
@given(
    st.recursive(
        st.sampled_from(["x", "y", "0.5", "3.0"]),
        lambda inner: (
            st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join)
            | st.builds(str.format, st.sampled_from(["({})", "-{}", "tanh({})"]), inner)
        ),
        max_leaves=8,
    )
)
def test_arithmetic_means_what_it_does_in_python(text):
    def finite(node):
        value = eval(compile(ast.Expression(node), "", "eval"), {"x": 1.25, "y": 0.75, "tanh": math.tanh})
        return callable(value) or (isinstance(value, float) and math.isfinite(value))

    try:
        real = all(finite(node) for node in ast.walk(ast.parse(text, mode="eval")) if isinstance(node, ast.expr))
    except (ArithmeticError, TypeError):
        real = False
    assume(real)
    expected = eval(text, {"x": 1.25, "y": 0.75, "tanh": math.tanh})
    assert math.isclose(Formula.parse(text)(1.25, 0.75), expected, rel_tol=1e-9, abs_tol=1e-9)


@both_outcomes
@seeded
@given(st.dictionaries(keys, values, min_size=1, max_size=2))
def test_any_values_for_any_keys(outcomes, folder, changes):
    outcomes.add(check(lambda: bubble(changes)))


@both_outcomes
@seeded
@given(st.sets(st.sampled_from(list(AUTO)), min_size=1), st.dictionaries(keys, values, min_size=1, max_size=2))
def test_any_values_beside_auto(outcomes, folder, automatic, changes):
    outcomes.add(check(lambda: bubble(dict.fromkeys(sorted(automatic), "auto") | changes)))


@both_outcomes
@seeded
@given(keys, formulas | st.text(max_size=8))
def test_any_setting(outcomes, folder, key, text):
    outcomes.add(check(lambda: bubble(dict([parse_setting(f"{key}={text}")]))))


@both_outcomes
@seeded
@given(st.lists(st.tuples(st.integers(0, len(BUBBLE)), st.integers(0, 9), st.binary(max_size=2)), max_size=3))
def test_any_damage_to_a_file(outcomes, folder, edits):
    data = bytearray(BUBBLE.encode())
    for start, length, replacement in edits:
        data[start : start + length] = replacement
    path = folder / "damaged.toml"
    path.write_bytes(data)
    outcomes.add(check(lambda: Case.load(path)))
