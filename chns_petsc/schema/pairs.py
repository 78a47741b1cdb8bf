"""A property that each of the two fluids has."""

from typing import NamedTuple

from chns_petsc.schema.table import Table


class FluidPair(NamedTuple):
    """A property of the fluid where φ = +1, and where φ = −1."""

    plus: float
    minus: float

    @property
    def mean(self) -> float:
        return 0.5 * (self.plus + self.minus)

    @property
    def half_jump(self) -> float:
        return 0.5 * (self.plus - self.minus)


def read_pair(table: Table, key: str, default: float | None = None, or_zero: bool = False) -> FluidPair:
    if isinstance(table.given.get(key), dict):
        pair = table.table(key, FluidPair._fields)
        return FluidPair(pair.positive("plus", or_zero=or_zero), pair.positive("minus", or_zero=or_zero))
    if isinstance(table.given.get(key), list):
        table.refuse(key, "one number, or { plus = ..., minus = ... }")
    value = table.positive(key, default, or_zero)
    return FluidPair(value, value)
