"""The periodic body of a shape that crosses a periodic side.

Far along the axis, a shape with bounded parts settles to a periodic background: nothing, a floor, or an array. What
differs from that beyond a side, be it a body or a pit, comes back in at the other side.
"""

import functools
from collections.abc import Sequence

import numpy as np

from chns_petsc.problem.formula import Formula
from chns_petsc.problem.keys import AXES
from chns_petsc.problem.sections.box import Domain

SAMPLES = 2**15  # points in a side, and in the box
FAR = (2, -2, 3, -3, 101, -101)  # the periods at which only the background may be left


@functools.lru_cache(maxsize=64)
def periodic_shape(shape: Formula, others: tuple[Formula, ...], domain: Domain, periodic: Sequence[bool]) -> Formula:
    """It is the shape itself if that is unbounded, or if it or the `others` already hold what would come back in."""
    low, size = np.array(domain.origin)[:, None], np.array(domain.size)[:, None]
    for axis in np.flatnonzero(periodic).tolist():
        unit = np.random.default_rng(0).random((domain.dim, SAMPLES))
        later = [other for other in range(axis + 1, domain.dim) if periodic[other]]
        unit[later] = 3.0 * unit[later] - 1.0  # a corner's part comes in by one axis after the other
        in_box, in_side = low + size * unit, low + size * unit
        in_side[axis] = low[axis] + size[axis] * np.where(unit[axis] < 0.5, 1e-6, 1.0 - 1e-6)
        copy = functools.partial(_moved, shape, axis, domain.size[axis])
        background = copy(FAR[0])(*in_side) > 0.0
        beyond = np.where(unit[axis] < 0.5, copy(1)(*in_side), copy(-1)(*in_side))
        missing = in_side[:, ((beyond > 0.0) != background) & ((shape(*in_side) > 0.0) == background)]
        for other in others:
            missing = missing[:, ~(other(*missing) > 0.0)]
        if not missing.size:
            continue
        far = np.array([copy(periods)(*in_box) for periods in (1, -1, *FAR)])
        if np.isnan(far).any() or ((far[2:] > 0.0) != (far[2] > 0.0)).any():
            continue
        either, both = ((*copy(-1).program, *shape.program, name, *copy(1).program, name) for name in ("max", "min"))
        with_background = (*copy(FAR[0]).program, 0.0, ">", *both, *either, "where")
        shape = Formula(shape.text, with_background if (far[2] > 0.0).any() else either)
    return shape


def _moved(shape: Formula, axis: int, period: float, periods: int) -> Formula:
    """The shape as it is so many periods further along the axis."""
    steps = ((step, float(periods * period), "+") if step == AXES[axis] else (step,) for step in shape.program)
    return Formula(shape.text, tuple(part for step in steps for part in step))
