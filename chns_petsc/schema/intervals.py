"""Bounds on a formula over a span of time, by interval arithmetic. No pulse is so short that they miss it.

They are exact where t stands once in the formula. Otherwise they may be too wide, by less the shorter the span is.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chns_petsc.schema.formula import VARIABLES, Formula
from chns_petsc.schema.operations import OPERATIONS

Span = tuple[Any, Any]  # the least and the greatest value; one object twice, for what doesn't depend on t
Apply = Callable[..., Any]
INFINITY = np.inf


def bounds(formula: Formula, *coordinates: ArrayLike, start: Any, end: Any) -> Span:
    """The least and greatest values from t = `start` to `end`, as arrays that broadcast over the coordinates."""
    points = (np.asarray(axis, dtype=float) for axis in coordinates)
    spans: dict[str, Span] = {name: (axis, axis) for name, axis in zip(VARIABLES, points, strict=False)}
    return _bounds(formula, spans | {"t": (np.float64(start), np.float64(end))})


def bounds_within(formula: Formula, lowest: Any, highest: Any) -> Span:
    """The same at t = 0 in some boxes, whose opposite corners are given by axis."""
    spans: dict[str, Span] = dict(zip(VARIABLES, zip(lowest, highest, strict=True), strict=False))
    return _bounds(formula, spans | {"t": (np.float64(0.0),) * 2})


def _bounds(formula: Formula, spans: dict[str, Span]) -> Span:
    spans |= {name: (np.float64(span[1]),) * 2 for name, span in formula.stand_ins.items()}
    stack: list[Span] = []
    with np.errstate(all="ignore"):
        for step in formula.program:
            if isinstance(step, float):
                stack.append((np.float64(step),) * 2)
            elif step in spans:
                stack.append(spans[step])
            else:
                count, apply = OPERATIONS[step]
                arguments = stack[-count:]
                if all(low is high for low, high in arguments):
                    stack[-count:] = [(apply(*(low for low, _ in arguments)),) * 2]
                else:
                    stack[-count:] = [_RULES.get(apply, _RULES.get(step, _corners))(apply, *arguments)]
    return stack[0]


def _hull(*values: Any) -> Span:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _choose(condition: Any, first: Span, second: Span) -> Span:
    return np.where(condition, first[0], second[0]), np.where(condition, first[1], second[1])


def _holds(span: Span, point: float, period: float | None = None) -> Any:
    if period is None:
        return (span[0] <= point) & (point <= span[1])
    return np.ceil((span[0] - point) / period) <= np.floor((span[1] - point) / period)


def _corners(apply: Apply, *spans: Span) -> Span:
    """For an operation that is monotone in each argument, as all are that have no other rule."""
    corners: list[tuple[Any, ...]] = [()]
    for low, high in spans:
        corners = [(*corner, end) for corner in corners for end in ((low,) if low is high else (low, high))]
    return _hull(*(apply(*corner) for corner in corners))


def _within(least: float, greatest: float) -> Callable[..., Span]:
    return lambda apply, span: _corners(apply, (np.clip(span[0], least, greatest), np.clip(span[1], least, greatest)))


def _even(apply: Apply, *spans: Span) -> Span:
    sizes = [(np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)) for low, high in spans]
    return _corners(apply, *sizes)


def _wave(crest: float) -> Callable[..., Span]:
    def rule(apply: Apply, span: Span) -> Span:
        low, high = _corners(apply, span)
        has_trough, has_crest = (_holds(span, point, 2 * np.pi) for point in (crest + np.pi, crest))
        return np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high)

    return rule


def _tangent(apply: Apply, span: Span) -> Span:
    return _choose(_holds(span, np.pi / 2, np.pi), (-INFINITY, INFINITY), _corners(apply, span))


def _angle(apply: Apply, y: Span, x: Span) -> Span:
    """It jumps across the negative x axis."""
    moving = (y[0] < y[1]) | (x[0] < x[1])
    return _choose(moving & _holds(y, 0.0) & (x[0] <= 0), (-np.pi, np.pi), _corners(apply, y, x))


def _quotient(apply: Apply, top: Span, bottom: Span) -> Span:
    return _choose((bottom[0] < 0) & (bottom[1] >= 0), (-INFINITY, INFINITY), _corners(apply, top, bottom))


def _power(apply: Apply, base: Span, exponent: Span) -> Span:
    """It is monotone on either side of a base of zero, but below zero its sign alternates with the exponent."""
    below, above = (np.clip(zero, *base) for zero in (-1e-300, 0.0))
    span = _hull(*_corners(apply, (base[0], below), exponent), *_corners(apply, (above, base[1]), exponent))
    size = _corners(apply, _even(np.abs, base), exponent)[1]
    return _choose((base[0] < 0) & (exponent[0] < exponent[1]), (-size, size), span)


def _step(apply: Apply, span: Span, at_zero: Span) -> Span:
    return _hull(*_corners(apply, span, at_zero), *_corners(apply, (np.clip(0.0, *span),) * 2, at_zero))


def _remainder(apply: Apply, top: Span, bottom: Span) -> Span:
    fewest, most = _corners(np.floor_divide, top, bottom)
    unbroken = _corners(lambda a, b: a - fewest * b, top, bottom)
    return _choose((fewest == most) & ~_holds(bottom, 0.0), unbroken, _hull(0.0, *bottom))


def _equality(apply: Apply, left: Span, right: Span) -> Span:
    """The sides may meet inside their spans, as in floor(t) == 5."""
    nearest = np.clip(right[0], *left)
    return _hull(*_corners(apply, left, right), apply(nearest, np.clip(nearest, *right)))


def _truth(span: Span) -> Span:
    return 1.0 * ~_holds(span, 0.0), 1.0 * ((span[0] != 0) | (span[1] != 0))


def _logic(apply: Apply, *spans: Span) -> Span:
    return _corners(apply, *map(_truth, spans))


def _where(apply: Apply, condition: Span, first: Span, second: Span) -> Span:
    return _hull(*(end for truth in _truth(condition) for end in _choose(truth, first, second)))


# By NumPy's function, which covers all of its names, or else by the operator.
_RULES: dict[Any, Callable[..., Span]] = {
    **dict.fromkeys([np.abs, np.square, np.cosh, np.hypot], _even),
    **dict.fromkeys([np.sqrt, np.log, np.log2, np.log10], _within(0.0, INFINITY)),
    **dict.fromkeys([np.arcsin, np.arccos, np.arctanh], _within(-1.0, 1.0)),
    np.arccosh: _within(1.0, INFINITY),
    np.log1p: _within(-1.0, INFINITY),
    np.sin: _wave(np.pi / 2),
    np.cos: _wave(0.0),
    np.tan: _tangent,
    np.arctan2: _angle,
    np.divide: _quotient,
    np.power: _power,
    np.heaviside: _step,
    np.mod: _remainder,
    np.where: _where,
    "|": _logic,
    "&": _logic,
    "==": _equality,
    "!=": _equality,
}
