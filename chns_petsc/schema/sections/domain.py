"""The box and its grid."""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from chns_petsc.mesh.axes import Axis
from chns_petsc.mesh.stretching import stretched_axis, uniform_cells
from chns_petsc.schema.keys import AXES, Section, declare
from chns_petsc.schema.table import Table

MOST_CELLS = 2**31 - 1  # along an axis
USUAL_GROWTH, LARGEST_GROWTH = 1.1, 1.3
Range = tuple[float, float]
Ranges = tuple[Range | None, ...]  # by axis


def _cells_of_size(table: Table) -> tuple[int, ...]:
    """Those of the uniform grid. `Domain.laid_out` counts a stretched one."""
    if "cell_size" not in table:
        table.fault("cells", f"is missing; give a list of {table.reading.dim or '2 or 3'} cell counts, or cell_size")
        return (2,) * table.reading.dim
    width = table.value("cell_size")
    counts = [uniform_cells(length, width) if length / width < math.inf else 2 for length in table.value("size")]
    if any(count < 2 for count in counts):
        table.refuse("cell_size", "at most half of the box's shortest side")
    elif any(count > MOST_CELLS for count in counts):
        table.refuse("cell_size", f"more than 1 / {MOST_CELLS:,} of the box's longest side")
    return tuple(min(max(count, 2), MOST_CELLS) for count in counts)


def _one_grid(table: Table, key: str) -> None:
    if "cells" in table and "cell_size" in table:
        cure = "keep cells for a uniform grid, or cell_size for one that may be stretched"
        table.reading.faults[table.path_of(key)] = f"can't be given together with domain.cells; {cure}"


def _needs_cell_size(table: Table, key: str) -> None:
    if key in table and "cell_size" not in table:
        table.fault(key, "needs domain.cell_size, the width of the finest cells, in place of domain.cells")


def wants_automatic_range(table: Table) -> bool:
    return isinstance(text := table.given.get("fine"), str) and text.strip().lower() == "auto"


def _read_fine(table: Table, key: str) -> Ranges:
    """Empty for "auto", which is worked out once the initial interface is known."""
    if wants_automatic_range(table):
        table.written[key] = "auto"
        return ()
    if not isinstance(table.given[key], dict):
        table.refuse(key, '"auto", or a table of ranges like { x = [0.0, 1.0], y = [3.0, 5.5] }')
        return ()
    names = tuple(AXES[: table.reading.dim or 3])
    ranges = table.table(key, names)
    box = zip(names, table.value("origin"), table.value("size"), strict=False)
    return tuple(_read_range(ranges, name, start, length) if name in ranges else None for name, start, length in box)


def _read_range(ranges: Table, name: str, start: float, length: float) -> Range | None:
    entries = ranges.sequence(name, "a list of the range's two ends, like [0.0, 1.0]", (2,))
    low, high = [entries.real(index) for index in entries] or (math.nan, math.nan)
    if low >= high:
        ranges.refuse(name, "the lower end and then the upper one")
    elif low < start - 1e-9 * length or high > start + length + 1e-9 * length:
        inside = max(low, start), min(high, start + length)
        cure = f"use [{inside[0]:g}, {inside[1]:g}]" if inside[0] < inside[1] else "put it round the interface"
        where = f"the box, where {name} runs from {start:g} to {start + length:g}"
        ranges.fault(name, f"[{low:g}, {high:g}] is not within {where}; {cure}, or change domain.size or domain.origin")
    return low, high


def _growth_suits(table: Table, key: str) -> None:
    _needs_cell_size(table, key)
    if table.value(key) < 1.0 or table.value(key) > LARGEST_GROWTH:
        table.fault(
            key,
            f"must be from 1 to {LARGEST_GROWTH:g}, not {table.value(key):g}. It is the ratio of a cell's width to its "
            f"neighbour's, and a larger one spoils the flow; {USUAL_GROWTH:g} suits most cases",
        )


def _cells_are_distinct(table: Table, key: str) -> None:
    axes = zip(table.value("origin"), table.value("size"), table.value("cells"), strict=False)
    if any(abs(start) > 1e12 * length / count for start, length, count in axes):
        table.fault(key, "is so far from zero that the cells' coordinates can't be told apart")


def _suits_an_axis(table: Table, key: str) -> None:
    if table.value(key) == "axisymmetric" and table.reading.dim == 3:
        table.fault(key, 'can\'t be "axisymmetric" in 3D; give domain.size as [radius, length]')
    elif table.value(key) == "axisymmetric" and (start := table.value("origin")[:1]) and start[0] < 0:
        table.fault("origin", f"x is the radius, which can't be negative; start at 0 or beyond, not at {start[0]:g}")


class Domain(Section, on_resume="grid"):
    size: tuple[float, ...] = declare("The box's lengths", Table.by_axis, "lengths", Table.positive)
    cells: tuple[int, ...] = declare(
        "Cells by axis",
        *(Table.by_axis, "cell counts", Table.whole, 2, MOST_CELLS),
        unset=_cells_of_size,
        replaces=("cell_size", "fine", "growth"),
    )
    origin: tuple[float, ...] = declare("The lowest corner", Table.vector, unset=Table.zeros, check=_cells_are_distinct)
    coordinates: str = declare(
        "What x and y mean", Table.choice, ("cartesian", "axisymmetric"), unset="cartesian", check=_suits_an_axis
    )
    cell_size: float | None = declare(
        "The width of the finest cells", Table.positive, unset=None, check=_one_grid, replaces=("cells",)
    )
    fine: Ranges = declare("Where cells have that width", _read_fine, unset=(), check=_needs_cell_size)
    growth: float = declare("From one cell to the next", Table.real, unset=USUAL_GROWTH, check=_growth_suits)
    periodic: tuple[bool, ...] = field(default=(), compare=False)  # the cells of such an axis match at its two ends

    def laid_out(self, fine: Ranges, periodic: tuple[bool, ...]) -> Self:
        """With the cells that these ranges ask for."""
        domain = replace(self, fine=fine, periodic=periodic)
        return replace(domain, cells=tuple(axis.cells for axis in domain.axes))

    @property
    def dim(self) -> int:
        return len(self.size)

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        if self.cell_size is None:
            return tuple(map(Axis, self.origin, self.size, self.cells))
        return tuple(
            stretched_axis(start, length, self.cell_size, self.fine[a], self.growth, self.periodic[a])  # type: ignore[arg-type]
            if self.periodic and self.fine and self.fine[a]
            else Axis(start, length, uniform_cells(length, self.cell_size))
            for a, (start, length) in enumerate(zip(self.origin, self.size, strict=True))
        )

    @property
    def is_stretched(self) -> bool:
        return any(axis.is_stretched for axis in self.axes)

    @property
    def finest(self) -> float:
        """The least width of any cell along any axis."""
        return min(axis.finest for axis in self.axes)

    @property
    def resolution(self) -> float:
        """The longest side of the finest cells, which is what an interface has to span."""
        return max(axis.finest for axis in self.axes)

    @property
    def widest(self) -> float:
        return max(axis.widest for axis in self.axes)

    @property
    def spacing(self) -> tuple[float, ...]:
        """For file formats that describe a uniform grid. Numerics ask the `axes`."""
        return tuple(length / count for length, count in zip(self.size, self.cells, strict=True))

    @property
    def volume(self) -> float:
        return math.prod(self.size) * float(self.circumference(self.origin[0] + self.size[0] / 2))

    @cached_property
    def fine_volume(self) -> float:
        """That of the part with fine cells, which is all of a uniform grid."""
        spans = zip(self.fine or (None,) * self.dim, self.origin, self.size, strict=True)
        ranges = [span or (start, start + length) for span, start, length in spans]
        return math.prod(high - low for low, high in ranges) * float(self.circumference(sum(ranges[0]) / 2))

    @property
    def axisymmetric(self) -> bool:
        return self.coordinates == "axisymmetric"

    def circumference(self, x: Any) -> Any:
        """What turns an area of the plane into a volume: 2πx, or 1 if there is no axis."""
        return 2 * math.pi * x if self.axisymmetric else 1.0

    def position(self, axis: int, cells: Any, on_faces: bool = False) -> Any:
        """The coordinate along an axis of the centres of some cells, or of their lower faces."""
        return self.axes[axis].edges(cells) if on_faces else self.axes[axis].centres(cells)

    def volumes(self, start: Sequence[int], count: Sequence[int]) -> np.ndarray:
        """Of a block of cells, indexed [z, y, x]."""
        indices = np.ix_(*map(np.arange, start[::-1], np.add(start, count)[::-1]))[::-1]
        volumes = math.prod(axis.widths(index) for axis, index in zip(self.axes, indices, strict=True))
        return np.broadcast_to(volumes * self.circumference(self.position(0, indices[0])), count[::-1])

    def sample_points(self, most: int, face_axis: int | None = None) -> tuple[np.ndarray, ...]:
        """x, y(, z) of about `most` cell centres at most, or of their lower faces, to broadcast as [z, y, x]."""
        cells = (np.rint(np.linspace(0, n - 1, min(n, round(most ** (1 / self.dim))))) for n in self.cells)
        lines = [self.position(axis, line, axis == face_axis) for axis, line in enumerate(cells)]
        return np.ix_(*lines[::-1])[::-1]
