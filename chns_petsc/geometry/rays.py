"""Where short rays along an axis meet a shape. Interval arithmetic bounds it on each piece, so a thin plate is found.

Places count in cells from the box's lowest corner. Beyond the box they stand for those that `fold_corners` gives.
"""

from collections.abc import Sequence

import numpy as np

from chns_petsc.geometry.formula_distance import Array
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import Setting
from chns_petsc.schema.intervals import bounds
from chns_petsc.schema.keys import AXES

HALVINGS = 20  # of a ray, to a millionth of a cell
MOST_PIECES = 16  # of a ray that are halved again. Only bounds that are far too wide leave more


def fold_corners(case: Setting, indices: Sequence[Array]) -> list[Array]:
    """The corners in the box that some stand for: across a periodic side, or mirrored in any other."""
    return [
        index % cells if periodic else cells - abs(index % (2 * cells) - cells)
        for index, cells, periodic in zip(indices, case.domain.cells, case.boundary.periodic, strict=True)
    ]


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
        points = _positions(case, list(centres))
        inside = shape(*points) > 0.0
        np.minimum.at(hits, rays[inside], lows[inside] + width / 2)
        is_left = may_meet(shape, points, axis, width / 2 * case.domain.spacing[axis]) & (lows < hits[rays])
        rays, lows = rays[is_left], lows[is_left]
        is_near = np.arange(rays.size) - np.searchsorted(rays, rays) < MOST_PIECES
        rays, lows = rays[is_near], lows[is_near]
    return hits


def clear_segments(case: Setting, shape: Formula, cells: Sequence[Array]) -> Array:
    """For consecutive cells along each axis, indexed [row, z, y, x].

    A row for each axis tells if the way to a cell's centre from the one below is clear, and the last if that centre is.
    """
    dim, places = len(cells), [index + 0.5 for index in cells]
    clear = np.empty((dim + 1, *map(len, cells[::-1])), dtype=bool)
    clear[:] = ~(shape(*np.ix_(*_positions(case, places)[::-1])[::-1]) > 0.0)
    for axis, h in enumerate(case.domain.spacing):
        clear[axis] &= np.roll(clear[dim], 1, -1 - axis)
        faces = _positions(case, [place - 0.5 * (other == axis) for other, place in enumerate(places)])
        lattice = np.ix_(*faces[::-1])[::-1]
        in_side = abs(lattice[axis] - case.domain.origin[axis]) < h / 2  # a periodic one has two places
        doubtful = np.nonzero(clear[axis] & (may_meet(shape, lattice, axis, h / 2) | in_side))
        ends = np.array([place[index] for place, index in zip(places, doubtful[::-1], strict=True)])
        clear[axis][doubtful] = np.isinf(first_hits(case, shape, ends, axis, -1))
    return clear


def sample_fluid_fraction(
    case: Setting, shapes: Sequence[Formula], centres: Array, axes: Sequence[int], count: int
) -> Array:
    """Of cells or faces that extend along these axes, by so many points along each."""
    along = (np.arange(count) + 0.5) / count - 0.5
    offsets = np.meshgrid(*(along if axis in axes else [0.0] for axis in range(len(centres))))
    points = _positions(
        case, [np.add.outer(*pair).reshape(-1, pair[1].size) for pair in zip(centres, offsets, strict=True)]
    )
    is_fluid = np.ones(points[0].shape, dtype=bool)
    for shape in shapes:
        is_fluid &= ~(shape(*points) > 0.0)
    return np.asarray(is_fluid.mean(axis=1))


def _positions(case: Setting, places: Sequence[Array]) -> list[Array]:
    return [case.domain.position(axis, place, True) for axis, place in enumerate(fold_corners(case, places))]


def may_meet(shape: Formula, points: Sequence[Array], axis: int, reach: float) -> Array:
    """Whether the shape may be positive within reach of some points, along an axis. That takes the place of time."""
    along = Formula(shape.text, tuple("t" if step == AXES[axis] else step for step in shape.program))
    start, end = points[axis] - reach, points[axis] + reach
    return ~np.asarray(bounds(along, *points, start=start, end=end)[1] <= 0.0)
