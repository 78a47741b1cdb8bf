"""The cells along one axis of the box. All widths and positions come from here."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from chns_petsc.mesh.arrays import Array


@dataclass(frozen=True)
class Axis:
    """Cell i lies between the edges i and i + 1. An index may be an array, and may lie beyond the box.

    Where all cells are alike, a width is one number, which broadcasts against the index.
    """

    origin: float
    length: float
    cells: int
    is_stretched: ClassVar[bool] = False

    @property
    def finest(self) -> float:
        return self.length / self.cells

    @property
    def widest(self) -> float:
        return self.finest

    def edges(self, index: Any) -> Any:
        return self.origin + index * self.finest

    def centres(self, index: Any) -> Any:
        return self.edges(index + 0.5)

    def widths(self, index: Any) -> Any:
        return self.finest

    def distances(self, index: Any) -> Any:
        """Between the centres on the two sides of an edge."""
        return self.finest

    def locate(self, position: Any) -> Any:
        """The inverse of `edges`, as a fractional index."""
        return (position - self.origin) / self.finest


@dataclass(frozen=True)
class StretchedAxis(Axis):
    """Each cell has its own width. Beyond the box they are mirrored, or repeated if the axis is periodic."""

    sizes: tuple[float, ...] = field(repr=False)
    periodic: bool = False
    is_stretched: ClassVar[bool] = True

    @classmethod
    def between(cls, edges: Array, periodic: bool = False) -> "StretchedAxis":
        return cls(float(edges[0]), float(edges[-1] - edges[0]), edges.size - 1, (*np.diff(edges).tolist(),), periodic)

    @cached_property
    def _widths(self) -> Array:
        """Over one period of their pattern."""
        return np.array(self.sizes if self.periodic else self.sizes + self.sizes[::-1])

    @cached_property
    def _edges(self) -> Array:
        """The same, from the origin."""
        edges = np.append(0.0, np.cumsum(self._widths))
        edges[self.cells :: self.cells] = self.length * np.arange(1, 3 - self.periodic)  # without the sum's round-off
        return edges

    @cached_property
    def finest(self) -> float:
        return min(self.sizes)

    @cached_property
    def widest(self) -> float:
        return max(self.sizes)

    def edges(self, index: Any) -> Any:
        turns, index = np.divmod(index, self._widths.size)
        return self.origin + turns * self._edges[-1] + np.interp(index, np.arange(self._edges.size), self._edges)

    def widths(self, index: Any) -> Any:
        return self._widths[np.floor(index).astype(int) % self._widths.size]

    def distances(self, index: Any) -> Any:
        return 0.5 * (self.widths(index) + self.widths(index - 1))

    def locate(self, position: Any) -> Any:
        turns, position = np.divmod(position - self.origin, self._edges[-1])
        return turns * self._widths.size + np.interp(position, self._edges, np.arange(self._edges.size))


def fold_edges(index: Any, cells: int, periodic: bool) -> Any:
    """Map fractional edge indices into the box: across a periodic side, or mirrored in any other."""
    return index % cells if periodic else cells - abs(index % (2 * cells) - cells)


def fold_cells(index: Any, cells: int, periodic: bool) -> Any:
    return fold_edges(2 * index + 1, 2 * cells, periodic) // 2
