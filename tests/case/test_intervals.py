"""Bounds on formulas hold all that dense sampling finds, and little else."""

import numpy as np
import pytest

from chns_petsc.schema.formula import Formula
from chns_petsc.schema.intervals import bounds
from chns_petsc.schema.operations import FUNCTIONS, OPERATIONS

X = np.array([-2.0, -0.7, 0.0, 0.4, 1.0, 2.0, 3.0])


def written(name, arguments):
    if name in FUNCTIONS:
        return f"{name}({', '.join(arguments)})"
    return f"-({arguments[0]})" if name == "negate" else f"({arguments[0]}) {name} ({arguments[1]})"


def compare(text, start, end):
    formula = Formula.parse(text)
    values = formula(X, t=np.linspace(start, end, 801)[:, None])
    return values, *bounds(formula, X, start=start, end=end)


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation_stays_within_its_bounds(name):
    random, checked = np.random.default_rng(0), 0
    for _ in range(150):
        arguments = random.choice(["x", "t", "x - t", "floor(t)", "0.3 * t * x + 0.1"], OPERATIONS[name].arguments)
        start = random.uniform(-4, 4)
        text = written(name, arguments)
        values, low, high = compare(text, start, start + 10 ** random.uniform(-1, 0.8))
        margin, finite = 1e-12 * (1 + abs(np.nan_to_num(values, posinf=0, neginf=0))), np.isfinite(values)
        assert np.all((low <= values + margin) & (values - margin <= high), where=finite), (text, start)
        checked += finite.sum()
    assert checked > 1e4


@pytest.mark.parametrize(
    "text",
    ["x * exp(-((t - 1) / 0.3)^2)", "cos(3 * t + x)", "1 / (1 + (t - x)^2)", "where(t > 9, 5, x)", "abs(t - x) < 0.1"],
)
def test_bounds_are_tight_where_t_stands_once(text):
    values, low, high = compare(text, 0.5, 2.0)
    np.testing.assert_allclose(low, values.min(axis=0), atol=1e-4)
    np.testing.assert_allclose(high, values.max(axis=0), atol=1e-4)
