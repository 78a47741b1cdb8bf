"""Where short rays along an axis meet a shape. Interval arithmetic bounds it on each piece, so a thin plate is found.

Places are fractional edge indices. Beyond the box they stand for their periodic or mirror images.
"""

from collections.abc import Sequence

import numpy as np

from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.axes import fold_edges
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import Setting
from chns_petsc.schema.intervals import bounds
from chns_petsc.schema.keys import AXES

HALVINGS = 20  # of a ray, to a millionth of a cell
MOST_PIECES = 16  # of a ray that are halved again. Only bounds that are far too wide leave more


def positions(case: Setting, places: Sequence[Array]) -> list[Array]:
    """The coordinates of some places along each axis."""
    axes = zip(case.domain.axes, places, case.boundary.periodic, strict=True)
    return [axis.edges(fold_edges(place, axis.cells, periodic)) for axis, place, periodic in axes]


def first_hits(case: Setting, shape: Formula, starts: Array, axis: int, sign: int) -> Array:
    """How far rays of one cell get before they enter the shape, or infinity. They start at whole or half places."""
    hits, width = np.full(starts.shape[1], np.inf), 1.0
    rays, lows = np.arange(hits.size), np.zeros(hits.size)
    for _ in range(HALVINGS):
        if not rays.size:
            break
        width /= 2
        rays, lows = np.repeat(rays, 2), np.add.outer(lows, [0.0, width]).ravel()
        centres = starts[:, rays]
        centres[axis] += sign * (lows + width / 2)
        points = positions(case, list(centres))
        inside = shape(*points) > 0.0
        np.minimum.at(hits, rays[inside], lows[inside] + width / 2)
        reach = width / 2 * case.domain.axes[axis].widths(np.floor(centres[axis]).astype(int))
        is_left = may_meet(shape, points, axis, reach) & (lows < hits[rays])
        rays, lows = rays[is_left], lows[is_left]
        is_near = np.arange(rays.size) - np.searchsorted(rays, rays) < MOST_PIECES
        rays, lows = rays[is_near], lows[is_near]
    return hits


def clear_segments(case: Setting, shape: Formula, cells: Sequence[Array]) -> Array:
    """For consecutive cells along each axis, indexed [row, z, y, x].

    A row for each axis tells if the segment between a centre and the one below is clear, the last if that centre is.
    """
    dim, places = len(cells), [index + 0.5 for index in cells]
    clear = np.empty((dim + 1, *map(len, cells[::-1])), dtype=bool)
    clear[:] = ~(shape(*np.ix_(*positions(case, places)[::-1])[::-1]) > 0.0)
    for axis, index in enumerate(np.ix_(*cells[::-1])[::-1]):
        h = np.maximum(*(case.domain.axes[axis].widths(index - below) for below in (0, 1)))
        clear[axis] &= np.roll(clear[dim], 1, -1 - axis)
        faces = positions(case, [place - 0.5 * (other == axis) for other, place in enumerate(places)])
        lattice = np.ix_(*faces[::-1])[::-1]
        in_side = abs(lattice[axis] - case.domain.origin[axis]) < h / 2  # a periodic one has two places
        doubtful = np.nonzero(clear[axis] & (may_meet(shape, lattice, axis, h / 2) | in_side))
        ends = np.array([place[index] for place, index in zip(places, doubtful[::-1], strict=True)])
        clear[axis][doubtful] = np.isinf(first_hits(case, shape, ends, axis, -1))
    return clear


def sample_fluid_fraction(
    case: Setting, shapes: Sequence[Formula], centres: Array, axes: Sequence[int], count: int
) -> Array:
    """Of cells or faces that extend along these axes, from `count` points along each."""
    along = (np.arange(count) + 0.5) / count - 0.5
    offsets = np.meshgrid(*(along if axis in axes else [0.0] for axis in range(len(centres))))
    points = positions(case, [np.add.outer(x, dx.ravel()) for x, dx in zip(centres, offsets, strict=True)])
    is_fluid = np.ones(points[0].shape, dtype=bool)
    for shape in shapes:
        is_fluid &= ~(shape(*points) > 0.0)
    return np.asarray(is_fluid.mean(axis=1))


def may_meet(shape: Formula, points: Sequence[Array], axis: int, reach: Array | float) -> Array:
    """Whether the shape may be positive within reach of some points, along an axis, which `bounds` takes for t."""
    along = Formula(shape.text, tuple("t" if step == AXES[axis] else step for step in shape.program))
    start, end = points[axis] - reach, points[axis] + reach
    return ~np.asarray(bounds(along, *points, start=start, end=end)[1] <= 0.0)
