"""The periodic body of a shape that crosses a periodic side.

Far along the axis, a shape with bounded parts settles to a periodic background: nothing, a floor, or an array. What
differs from that beyond a side, be it a body or a pit, comes back in at the other side.
"""

import functools
from collections.abc import Sequence

import numpy as np

from chns_petsc.geometry.rays import HALVINGS, may_meet
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.sections.domain import Domain

SAMPLES = 2**13  # points in each side, and for each far copy
FAR = (2, -2, 3, -3, 101, -101)  # the periods at which only the background may be left


@functools.lru_cache(maxsize=64)
def periodic_shape(shape: Formula, others: tuple[Formula, ...], domain: Domain, periodic: Sequence[bool]) -> Formula:
    """It is the shape itself if that or the `others` already hold what would come back in.

    An unbounded shape repeats as it is in the box.
    """
    low, size = np.array(domain.origin)[:, None], np.array(domain.size)[:, None]
    for axis in np.flatnonzero(periodic).tolist():
        unit, across = np.random.default_rng(0).random((domain.dim, SAMPLES)), set(range(domain.dim)) - {axis}
        later = [other for other in across if other > axis and periodic[other]]
        unit[later] = 3.0 * unit[later] - 1.0  # a corner's part comes in by one axis after the other
        start, period = domain.origin[axis], domain.size[axis]
        copies = {n: _substituted(shape, axis, float(n * period), "+") for n in (1, -1, *FAR)}
        missing = []
        for n, place in ((1, 1e-6), (-1, 1.0 - 1e-6)):
            points = low + size * unit
            points[axis] = start + place * period
            points = _drawn_in(copies[n], points, across, domain)
            background = copies[FAR[0]](*points) > 0.0
            points = points[:, ((copies[n](*points) > 0.0) != background) & ((shape(*points) > 0.0) == background)]
            for other in others:
                points = points[:, ~(other(*points) > 0.0)]
            missing.append(points.size)
        if not any(missing):
            continue
        points = np.hstack([_drawn_in(copies[n], low + size * unit, across, domain) for n in FAR[:2]])
        values = np.array([copy(*points) for copy in copies.values()])
        far = values[2:] > 0.0
        if np.isnan(values).any() or (far != far[0]).any():
            shape = _substituted(shape, axis, float(start), "-", float(period), "%", float(start), "+")
            continue
        either, both = ((*copies[-1].program, *shape.program, it, *copies[1].program, it) for it in ("max", "min"))
        with_background = (*copies[FAR[0]].program, 0.0, ">", *both, *either, "where")
        shape = Formula(shape.text, with_background if far.any() else either)
    return shape


def _substituted(shape: Formula, axis: int, *operations: float | str) -> Formula:
    """The shape with some postfix operations on a coordinate."""
    steps = ((step, *operations) if step == AXES[axis] else (step,) for step in shape.program)
    return Formula(shape.text, tuple(part for step in steps for part in step))


def _drawn_in(shape: Formula, points: Array, axes: set[int], domain: Domain) -> Array:
    """Move the points that lie near the shape into it, along these axes, so that they find a thin plate too."""
    points = points.copy()
    for axis in axes:
        moving, reach = np.arange(points.shape[1]), domain.size[axis] / 256
        for _ in range(HALVINGS):
            moving = moving[~(shape(*points[:, moving]) > 0.0) & may_meet(shape, list(points[:, moving]), axis, reach)]
            if not moving.size:
                break
            reach /= 2
            points[axis, moving] -= reach
            points[axis, moving] += 2 * reach * ~may_meet(shape, list(points[:, moving]), axis, reach)
    return points
