"""The fluid's share of edges, faces and cells, from the signed distance at their corners. It is exact for a plane."""

import itertools
from collections.abc import Sequence

import numpy as np

from chns_petsc.mesh.stencil import Array


def shifted(field: Array, offset: int) -> Array:
    """The values at a flat offset. Those in the outermost ghosts have no meaning."""
    return np.roll(field, -offset)


class CutFractions:
    """Flat fields over the cells between some corners, with a row for each axis where they lie on lower faces."""

    def __init__(self, corners: Array) -> None:
        axes = range(corners.ndim)
        across = [[other for other in axes if other != axis] for axis in axes]
        self.corners, self.distance, self.volume_fraction = (
            corners,
            centre_values(corners, axes),
            fluid_fractions(corners, axes),
        )
        self.aperture = np.array([fluid_fractions(corners, others) for others in across])
        self.face_distance = np.array([centre_values(corners, others).astype(np.float32) for others in across])
        self.is_open = self.face_distance < 0.0


def _corner_views(corners: Array, axes: Sequence[int]) -> list[Array]:
    """For boxes that extend along these axes, a view of each corner; the first axis varies slowest."""
    views = []
    for ends in itertools.product((0, 1), repeat=len(axes)):
        starts = dict(zip(axes, ends, strict=True))
        spans = [slice(starts.get(a, 0), starts.get(a, 0) + n - 1) for a, n in enumerate(corners.shape[::-1])]
        views.append(corners[tuple(spans[::-1])])
    return views


def centre_values(corners: Array, axes: Sequence[int]) -> Array:
    """Flat, at the centres of cells, or of their lower faces if an axis is left out."""
    views = _corner_views(corners, axes)
    return np.ravel(sum(view.astype(np.float64) for view in views)) / len(views)


def centre_slopes(corners: Array) -> Array:
    """By axis, the mean rise across each cell."""
    views, dim = _corner_views(corners, range(corners.ndim)), corners.ndim
    ends = list(itertools.product((-1, 1), repeat=dim))
    rises = [sum(end[axis] * view for end, view in zip(ends, views, strict=True)) for axis in range(dim)]
    return np.array(rises).reshape(dim, -1) / 2 ** (dim - 1)


def fluid_fractions(corners: Array, axes: Sequence[int]) -> Array:
    """The same for the share in which the distance is negative."""
    views = _corner_views(corners, axes)
    wet = sum((view < 0.0).astype(np.int8) for view in views)
    fractions, cut = np.asarray(wet == len(views), dtype=np.float64), (wet > 0) & (wet < len(views))
    fractions[cut] = _share(
        np.array([view[cut] for view in views], dtype=np.float64).reshape(*[2] * len(axes), np.count_nonzero(cut))
    )
    return fractions.ravel()


def _share(values: Array) -> Array:
    """Of unit boxes, with an index for each axis and a last one for the box.

    The wall is a fan from the mean of the edges' crossings. So the fluid is a set of pyramids, from there to its
    share of each side of the box.
    """
    dim = values.ndim - 1
    if dim == 0:
        return np.asarray(values < 0.0, dtype=np.float64)
    apex = _mean_crossing(values)
    pyramids = (
        apex[axis] * _share(values.take(0, axis)) + (1.0 - apex[axis]) * _share(values.take(1, axis))
        for axis in range(dim)
    )
    return np.asarray(sum(pyramids)) / dim


def _mean_crossing(values: Array) -> Array:
    dim = values.ndim - 1
    total, crossings = np.zeros((dim, values.shape[-1])), np.zeros(values.shape[-1])
    for axis, place in itertools.product(range(dim), itertools.product((0, 1), repeat=dim - 1)):
        low, high = (values[(*place[:axis], end, *place[axis:])] for end in (0, 1))
        is_cut = (low < 0.0) != (high < 0.0)
        total[axis] += np.divide(low, low - high, out=np.zeros(low.shape), where=is_cut)
        total[np.arange(dim) != axis] += np.outer(place, is_cut)
        crossings += is_cut
    return total / np.maximum(crossings, 1.0)


def corner_values(corners: Array, cells: Array) -> Array:
    """At the corners of some cells, with an index for each axis and a last one for the cell."""
    views = _corner_views(corners, range(corners.ndim))
    values = np.array([view[np.unravel_index(cells, view.shape)] for view in views], dtype=np.float64)
    return values.reshape(*[2] * corners.ndim, cells.size)


def wall_centres(corners: Array, cells: Array) -> Array:
    """By axis, where the wall's middle lies in some cut cells, from 0 to 1."""
    return _mean_crossing(corner_values(corners, cells))
