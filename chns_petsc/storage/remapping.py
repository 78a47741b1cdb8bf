"""Carrying a stored field to another grid on the same box, one axis after the other."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import h5py
import numpy as np

from chns_petsc.mesh.axes import Axis

SLAB_VALUES = 2**22  # read at a time, since a few wide cells may cover most of the stored grid
COINCIDENT = 1e-8  # of a cell: edges that are this near differ by round-off

Indices = Sequence[np.ndarray]  # x first


@dataclass(frozen=True)
class AxisMap:
    """From the cells of a stored axis to those between `faces`, which are fractional indices of its edges.

    With `rings`, the axis is a radius, and means are weighted by it.
    """

    stored: Axis
    periodic: bool
    faces: np.ndarray
    rings: bool = False

    @classmethod
    def onto(cls, stored: Axis, periodic: bool, new: Axis, edges: np.ndarray, rings: bool = False) -> "AxisMap":
        """To the cells between these edges of `new`, by their indices."""
        positions = replace(new, origin=0.0).edges(edges) * (stored.length / new.length)
        faces = replace(stored, origin=0.0).locate(positions)
        return cls(stored, periodic, np.where(abs(faces - faces.round()) < COINCIDENT, faces.round(), faces), rings)

    @property
    def window(self) -> np.ndarray:
        """The stored cells under the new ones, and one more on each side for the slopes."""
        return np.arange(math.floor(self.faces[0]) - 1, math.ceil(self.faces[-1]) + 1)

    def cell_indices(self, wider: int = 0) -> np.ndarray:
        window, cells = np.arange(self.window[0] - wider, self.window[-1] + wider + 1), self.stored.cells
        return window % cells if self.periodic else window.clip(0, cells - 1)

    def face_indices(self) -> np.ndarray:
        return self.window.clip(0, self.stored.cells)

    def _positions(self, index: np.ndarray) -> np.ndarray:
        """From the lower side, so that a distant origin costs no digits."""
        return np.asarray(replace(self.stored, origin=0.0).edges(index))

    def _weigh(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights and the centroids of the intervals between some edges."""
        width, middle = np.diff(edges), (edges[1:] + edges[:-1]) / 2
        if not self.rings:
            return width, middle
        radius = self.stored.origin + middle
        return width * radius, middle + width**2 / (12 * radius)

    def average(self, values: np.ndarray) -> np.ndarray:
        """Means over the new cells of a piecewise linear profile through the window's, along the last axis.

        That keeps the integral, and the slopes (monotonised central) are limited so that no new extremum appears.
        A cell that both grids have keeps its value to the last bit.
        """
        window, inner = self.window, values[..., 1:-1]
        if np.array_equal(self.faces, window[1:]):
            return inner
        edges, centres = self._positions(window[1:]), self._positions(window + 0.5)
        centroids = self._weigh(edges)[1]
        left, right = inner - values[..., :-2], values[..., 2:] - inner
        steepest = np.minimum(abs(left) / (centroids - edges[:-1]), abs(right) / (edges[1:] - centroids))
        steepest *= left * right > 0
        slope = np.clip((left + right) / (centres[2:] - centres[:-2]), -steepest, steepest)
        # Cut at the faces of both grids; the value at the centroid is the mean of each piece.
        cuts = np.union1d(self.faces, np.arange(np.ceil(self.faces[0]), self.faces[-1]))
        weight, middle = self._weigh(self._positions(cuts))
        cell, starts = cuts[:-1].astype(int) - window[1], np.searchsorted(cuts, self.faces)
        weight /= np.add.reduceat(weight, starts[:-1]).repeat(np.diff(starts))
        pieces = (inner[..., cell] + slope[..., cell] * (middle - centroids[cell])) * weight
        return np.add.reduceat(pieces, starts[:-1], axis=-1)

    def at_lower_faces(self, values: np.ndarray, from_faces: bool) -> np.ndarray:
        """Linear interpolation along the last axis, from the window's lower faces or else its cell centres."""
        known, wanted = self._positions(self.window + (0.0 if from_faces else 0.5)), self._positions(self.faces[:-1])
        below = np.searchsorted(known, wanted, side="right") - 1
        weight = (wanted - known[below]) / np.diff(known)[below]
        return (1 - weight) * values[..., below] + weight * values[..., below + 1]


def slabs(maps: Sequence[AxisMap]) -> Iterator[tuple[slice, list[AxisMap]]]:
    """The new cells in layers along the last axis, each over about SLAB_VALUES stored ones, or one thick."""
    *across, along = maps
    depth = max(SLAB_VALUES // math.prod(len(it.window) for it in across), 1)
    starts = np.unique((along.faces[:-1] - along.faces[0]) // depth, return_index=True)[1].tolist()
    for first, end in itertools.pairwise([*starts, len(along.faces) - 1]):
        yield slice(first, end), [*across, replace(along, faces=along.faces[first : end + 1])]


def read_window(dataset: h5py.Dataset, frame: int | None, indices: Indices, *component: int) -> np.ndarray:
    """The values at the given x, y, z indices, read as a few boxes: an index list may wrap or repeat at its ends."""
    runs = []
    for wanted in reversed(indices):
        edges = [0, *(np.flatnonzero(np.diff(wanted) != 1) + 1), len(wanted)]
        runs.append([(slice(a, b), slice(wanted[a], wanted[a] + b - a)) for a, b in itertools.pairwise(edges)])
    window = np.empty([len(wanted) for wanted in reversed(indices)])
    for box in itertools.product(*runs):
        target, source = zip(*box, strict=True)
        window[target] = dataset[source] if frame is None else dataset[frame, *source, *component]
    return window


def remapped(
    values: np.ndarray, maps: Sequence[AxisMap], normal: int | None = None, from_faces: bool = False
) -> np.ndarray:
    """A window on the new grid: in cells, or on the lower faces of the axis `normal`."""
    for i, axis in enumerate(maps):
        values = axis.at_lower_faces(values, from_faces) if i == normal else axis.average(values)
        values = np.moveaxis(values, -1, 0)  # brings the next axis last, and in the end restores the order
    return values
