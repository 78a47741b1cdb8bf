"""One measured figure beside what is expected of it. A value that is not a number misses every limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    name: str
    value: float
    expected: str
    passed: bool | None  # None: shown, and not judged
    style: str = ".4g"

    @property
    def verdict(self) -> str:
        return {True: "ok", False: "MISS", None: ""}[self.passed]


def within(name: str, value: float, expected: float, share: float, style: str = ".4g") -> Finding:
    """`share` is relative: 0.01 allows 1%."""
    deviation = value / expected - 1
    text = f"{expected:{style}} within {100 * share:g}% (off by {deviation:+.3%})"
    return Finding(name, float(value), text, bool(abs(deviation) <= share), style)


def between(name: str, value: float, low: float, high: float, style: str = ".4g") -> Finding:
    return Finding(name, float(value), f"{low:g} to {high:g}", bool(low <= value <= high), style)


def at_most(name: str, value: float, limit: float, style: str = ".2e") -> Finding:
    return Finding(name, float(value), f"at most {limit:{style}}", bool(value <= limit), style)


def at_least(name: str, value: float, limit: float, style: str = ".4g") -> Finding:
    return Finding(name, float(value), f"at least {limit:{style}}", bool(value >= limit), style)


def shown(name: str, value: float, remark: str = "", style: str = ".4g") -> Finding:
    return Finding(name, float(value), remark, None, style)


def observed_orders(steps: Sequence[float], errors: Sequence[float]) -> list[float]:
    """The order of convergence from each step size to the next. The first has none, and gets NaN."""
    pairs = zip(steps, steps[1:], errors, errors[1:], strict=False)
    return [math.nan] + [
        math.log(coarse / fine) / math.log(long / short) if coarse > 0 and fine > 0 else math.nan
        for long, short, coarse, fine in pairs
    ]


def extrapolated(cells: Sequence[int], values: Sequence[float]) -> tuple[float, str]:
    """Richardson's value at h = 0 from the two finest grids, for second order, or that of the only one; and which."""
    if len(cells) == 1:
        return values[0], f"on {cells[0]} cells"
    return values[-1] + (values[-1] - values[-2]) / ((cells[-1] / cells[-2]) ** 2 - 1), "extrapolated to h = 0"
