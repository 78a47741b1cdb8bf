"""The names of the user's units, on the axes of plots. A case has none, so nothing is converted."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from chns_petsc.plotting.style import plain

Dimension = tuple[int, ...]  # the powers of length, time and mass
LENGTH, TIME, SPEED, RATE, PRESSURE = (1,), (0, 1), (1, -1), (0, -1), (-1, -2, 1)
_names: ContextVar[Sequence[str]] = ContextVar("units", default=())


@contextmanager
def in_units(names: Sequence[str]) -> Iterator[None]:
    """Label all that is drawn with these units of length, time and mass, of which the last ones may be left out."""
    token = _names.set(names)
    try:
        yield
    finally:
        _names.reset(token)


def unit(dimension: Dimension) -> str:
    """Such as kg m⁻¹ s⁻², or nothing if a name is missing."""
    names = _names.get()
    if any(dimension[len(names) :]):
        return ""
    factors = [(plain(name), power) for name, power in zip(names, dimension, strict=False)]
    return " ".join(name + f"$^{{{power}}}$" * (power != 1) for name, power in factors[2:] + factors[:2] if power)


def label(quantity: str, dimension: Dimension) -> str:
    return f"{quantity} ({name})" if (name := unit(dimension)) else quantity


def instant(time: float) -> str:
    return f"{time:.4g} {unit(TIME)}".rstrip()


def length_label(quantity: str, power: int) -> str:
    """For lengths that are shown in multiples of a power of ten."""
    name = unit(LENGTH)
    if name == "m" and power in (-9, -6, -3):
        return f"{quantity} ({'nµm'[power // 3 + 3]}m)"
    if power:
        return f"{quantity} ($10^{{{power}}}$ {name})" if name else f"{quantity} / $10^{{{power}}}$"
    return label(quantity, LENGTH)
