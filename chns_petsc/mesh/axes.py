"""The cells along one axis of the box. All widths and positions come from here."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Axis:
    """Cell i lies between the edges i and i + 1. An index may be an array, and may lie beyond the box.

    Where all cells are alike, a width is one number, which broadcasts against the index.
    """

    origin: float
    length: float
    cells: int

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


def fold_edges(index: Any, cells: int, periodic: bool) -> Any:
    """Map fractional edge indices into the box: across a periodic side, or mirrored in any other."""
    return index % cells if periodic else cells - abs(index % (2 * cells) - cells)


def fold_cells(index: Any, cells: int, periodic: bool) -> Any:
    return fold_edges(2 * index + 1, 2 * cells, periodic) // 2
