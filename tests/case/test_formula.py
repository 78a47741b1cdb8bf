import math
import pickle

import numpy as np
import pytest
from support.case_tables import refusal

from chns_petsc.schema.formula import MAX_DEPTH, MAX_LENGTH, Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("-x**2", -9),
        ("2**-1 * 4", 2),
        ("2^x^2", 512),
        ("1 + 2 * x^2", 19),
        ("7 % x", 1),
        (".5 + 1. + 1E1 + 007", 18.5),
        ("x\n  * y\t- t", 11.5),
        ("x − 2 × y", -5),
        ("lambda * π", 2 * math.pi),
        ("hypot(x, y) + atan2(y, x)", 5 + math.atan2(4, 3)),
        ("erf(t) + ln(x)", math.erf(0.5) + math.log(3)),
        ("(x < 4) - (y < 4) + (x >= 3)", 2),
        ("x > 1 | y > 9 & t > 9", 1),
        ("where(x > 5, sqrt(x - 5), clip(y, 0, 2))", 2),
    ],
)
def test_value(text, value):
    assert Formula.parse(text, {"lambda": 2})(3, 4, t=0.5) == pytest.approx(value, rel=1e-15)


def test_result_is_a_new_array_over_all_coordinates():
    x, y, z = np.arange(2.0), np.arange(3.0)[:, None], np.arange(4.0)[:, None, None]
    assert Formula.parse("1")(x, y, z).shape == (4, 3, 2)
    assert Formula.parse("x + 10*y + 100*z")(x, y, z)[3, 2, 1] == 321
    assert not np.shares_memory(Formula.parse("x")(x, 0.0), x)


def test_equality_follows_the_arithmetic_and_survives_pickling():
    formula = Formula.parse("a * x^2", {"a": 2, "unused": 1})
    assert pickle.loads(pickle.dumps(formula)) == Formula.parse("2*x**2")
    assert formula != Formula.parse("a * x^2", {"a": 3})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x.__class__", "no attributes"),
        ("np.sin(x)", "sin(x) and not np.sin(x)"),
        ("__import__('os')", "unknown function"),
        ("import os", "unknown name"),
        ("(lambda: 1)()", "unknown name"),
        ("[1][0]", 'unexpected "["'),
        ("9**9**9", "not finite"),
        ("x + tanh(9**9**9)", "not finite"),
        ("1 / 0", "not finite"),
        ("9" * 400, "not finite"),
        ("0,5 * x", "decimals with a point"),
        ("2x", "products with *"),
        ("tahn(x)", "did you mean tanh?"),
        ("X", "did you mean x?"),
        ("sin(x, y)", "takes 1"),
        ("0 < x < 1", "(a < x) & (x < b)"),
        ("(x", "unexpected end"),
        ("", "unexpected end"),
    ],
    ids=lambda text: text[:24],
)
def test_refused(text, cause):
    assert cause in refusal(Formula.parse, text)


@pytest.mark.parametrize(("opening", "closing"), [("(", ")"), ("abs(", ")"), ("-", ""), ("1**", "")])
def test_limit_on_depth(opening, closing):
    assert Formula.parse(opening * MAX_DEPTH + "x" + closing * MAX_DEPTH)(1, 0) == 1
    assert "nesting" in refusal(Formula.parse, opening * (MAX_DEPTH + 1) + "x" + closing * (MAX_DEPTH + 1))


def test_a_long_sum_meets_only_the_limit_on_length():
    text = "x+" * (MAX_LENGTH // 2 - 1) + "x "
    assert Formula.parse(text)(2, 0) == MAX_LENGTH
    assert "10,000 characters" in refusal(Formula.parse, text + " ")
