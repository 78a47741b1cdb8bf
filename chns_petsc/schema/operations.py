"""Everything that a formula can do. Each operation takes and gives floats, with 1 and 0 for true and false."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    arguments: int
    apply: Callable[..., Any]


def _as_number(test: np.ufunc) -> Operation:
    return Operation(2, lambda left, right: test(left, right).astype(float))


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


_NUMPY_NAMES = (
    "sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh exp expm1 log log2 log10 log1p "
    "sqrt cbrt square power hypot abs sign floor ceil mod minimum maximum heaviside radians degrees deg2rad rad2deg"
)
_OTHER_NAMES = {
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "atan2": "arctan2",
    "asinh": "arcsinh",
    "acosh": "arccosh",
    "atanh": "arctanh",
    "ln": "log",
    "pow": "power",
    "min": "minimum",
    "max": "maximum",
    "round": "rint",
}
FUNCTIONS = {
    name: Operation(getattr(np, numpy_name).nin, getattr(np, numpy_name))
    for name, numpy_name in ({name: name for name in _NUMPY_NAMES.split()} | _OTHER_NAMES).items()
} | {"erf": Operation(1, _erf), "where": Operation(3, np.where), "clip": Operation(3, np.clip)}

COMPARISONS = {
    "<": _as_number(np.less),
    "<=": _as_number(np.less_equal),
    ">": _as_number(np.greater),
    ">=": _as_number(np.greater_equal),
    "==": _as_number(np.equal),
    "!=": _as_number(np.not_equal),
}
OPERATIONS = {
    **FUNCTIONS,
    **COMPARISONS,
    "|": _as_number(np.logical_or),
    "&": _as_number(np.logical_and),
    "+": Operation(2, np.add),
    "-": Operation(2, np.subtract),
    "*": Operation(2, np.multiply),
    "/": Operation(2, np.divide),
    "%": Operation(2, np.mod),
    "**": Operation(2, np.power),
    "negate": Operation(1, np.negative),
}
