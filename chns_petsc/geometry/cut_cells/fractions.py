"""Volume fractions and apertures, from the signed distance at the corners of cells. They are exact for a plane."""

import itertools
from collections.abc import Sequence

import numpy as np

from chns_petsc.geometry.clipping import clip_unit_cells
from chns_petsc.mesh.arrays import Array


def shifted(field: Array, offset: int) -> Array:
    """The values at a flat offset. Those in the outermost ghosts have no meaning."""
    return np.roll(field, -offset)


def cells_beside(faces: Array, strides: Sequence[int]) -> Array:
    """The cells that have any of the marked faces."""
    return np.any([row | shifted(row, stride) for row, stride in zip(faces, strides, strict=True)], axis=0)


class CutFractions:
    """Flat fields over the cells between some corners, with a row for each axis where they lie on lower faces."""

    def __init__(self, corners: Array) -> None:
        axes = range(corners.ndim)
        across = [[other for other in axes if other != axis] for axis in axes]
        self.corners, self.distance = corners, centre_values(corners, axes)
        self.volume_fraction = fluid_fractions(corners, axes)
        self.aperture = np.array([fluid_fractions(corners, others) for others in across])
        self.face_distance = np.array([centre_values(corners, others).astype(np.float32) for others in across])
        self.is_open = self.face_distance < 0.0
        # ThinParts fills these in. For each axis, `throats` has the faces that it opens, and their apertures.
        self.at_thin_part, self.in_throat = np.zeros((2, self.distance.size), dtype=bool)
        self.throats = [(np.zeros(0, dtype=int), np.zeros(0)) for _ in axes]


def _corner_views(corners: Array, axes: Sequence[int]) -> list[Array]:
    """For boxes that extend along these axes, a view of each corner; the first axis varies slowest."""
    ends = itertools.product(*((0, 1) if axis in axes else (0,) for axis in range(corners.ndim)))
    return [corners[tuple(slice(1, None) if upper else slice(-1) for upper in end[::-1])] for end in ends]


def centre_values(corners: Array, axes: Sequence[int]) -> Array:
    """Flat, at the centres of cells, or of their lower faces if an axis is left out."""
    views = _corner_views(corners, axes)
    return np.ravel(sum(view.astype(np.float64) for view in views)) / len(views)


def corner_values(corners: Array, cells: Array) -> Array:
    """At the corners of some cells, with an index for each axis and a last one for the cell."""
    views = _corner_views(corners, range(corners.ndim))
    values = np.array([view[np.unravel_index(cells, view.shape)] for view in views], dtype=np.float64)
    return values.reshape(*[2] * corners.ndim, cells.size)


def fluid_fractions(corners: Array, axes: Sequence[int]) -> Array:
    """The part of each cell in which the distance is negative, or of each lower face if an axis is left out."""
    in_fluid = _corner_views(corners < 0.0, axes)
    fractions = np.all(in_fluid, axis=0).ravel().astype(np.float64)
    cut = np.flatnonzero(np.any(in_fluid, axis=0).ravel() & (fractions == 0.0))
    ends = ([0, int(axis in axes)] for axis in range(corners.ndim))  # a face is extruded into a prism
    fractions[cut] = clip_unit_cells(-corner_values(corners, cut)[np.ix_(*ends)])[0]
    return fractions
