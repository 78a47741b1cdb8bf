"""One measured figure beside what is expected of it. A value that is not a number misses every limit."""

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


def within(name: str, value: float, expected: float, allowed: float, style: str = ".4g") -> Finding:
    """`allowed` is relative: 0.01 allows 1%."""
    deviation = value / expected - 1
    text = f"{expected:{style}} within {100 * allowed:g}% (off by {deviation:+.3%})"
    return Finding(name, float(value), text, bool(abs(deviation) <= allowed), style)


def between(name: str, value: float, low: float, high: float, style: str = ".4g") -> Finding:
    return Finding(name, float(value), f"{low:g} to {high:g}", bool(low <= value <= high), style)


def at_most(name: str, value: float, limit: float, style: str = ".2e") -> Finding:
    return Finding(name, float(value), f"at most {limit:{style}}", bool(value <= limit), style)


def at_least(name: str, value: float, limit: float, style: str = ".4g") -> Finding:
    return Finding(name, float(value), f"at least {limit:{style}}", bool(value >= limit), style)


def shown(name: str, value: float, remark: str = "", style: str = ".4g") -> Finding:
    return Finding(name, float(value), remark, None, style)
