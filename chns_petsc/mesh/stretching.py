"""The cells of an axis that is fine in one range, and grows geometrically outside it. Gaps are in fine cells."""

import math
from bisect import bisect_left

import numpy as np

from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.axes import Axis, StretchedAxis

SLACK = 1e-6  # of a cell: a range that ends this near an edge ends on it


def uniform_cells(length: float, cell_size: float) -> int:
    return max(round(length / cell_size), 1)


def stretched_axis(
    origin: float, length: float, cell_size: float, fine: tuple[float, float], growth: float, periodic: bool
) -> Axis:
    """The fine cells cover their range, and lie where those of a uniform grid would."""
    total = length / cell_size
    first = max(math.floor((fine[0] - origin) / cell_size + SLACK), 0)
    count = max(math.ceil((fine[1] - origin) / cell_size - SLACK) - first, 1)
    # A gap of a few cells may fit no growing ones. The fine cells then go on to the upper side, and start from there.
    for below, inner in ((first, count), (total - math.ceil(total - first - SLACK), math.ceil(total - first - SLACK))):
        if gaps := _fill_gaps(below, total - below - inner, growth, periodic):
            sizes = cell_size * np.concatenate([gaps[0][::-1], np.ones(inner), gaps[1]])
            if sizes.max() > (1.0 + SLACK) * cell_size:
                return StretchedAxis(origin, length, sizes.size, (*sizes.tolist(),), periodic)
    return Axis(origin, length, uniform_cells(length, cell_size))


def _fill_gaps(below: float, above: float, growth: float, periodic: bool) -> tuple[Array, Array] | None:
    """From the fine cells outwards. Across a periodic side, the longer gap's cells shrink to meet the other's."""
    short = _growing(min(below, above), growth, math.inf)
    if short is None:
        return None
    long = _growing(max(below, above), growth, short.max(initial=1.0) if periodic else math.inf)
    return None if long is None else (short, long) if below <= above else (long, short)


def _growing(gap: float, growth: float, beyond: float) -> Array | None:
    """The fewest cells that fill a gap and lead to one of the width `beyond`, or None if none do."""

    def widths(count: int, ratio: float) -> Array:
        powers = ratio ** np.arange(1.0, count + 1.0)
        return np.asarray(np.minimum(powers, beyond * powers[::-1]))

    most = gap if growth == 1.0 else 2.0 * math.log1p(abs(gap) * (growth - 1.0)) / math.log(growth) + 2.0
    count = bisect_left(range(math.ceil(most) + 1), gap - SLACK, key=lambda count: widths(count, growth).sum())
    if count > gap + SLACK:
        return None
    low, high = 1.0, growth
    for _ in range(60):  # the ratio at which the last cell ends on the side
        ratio = (low + high) / 2
        low, high = (ratio, high) if widths(count, ratio).sum() < gap else (low, ratio)
    return widths(count, high)
