"""From the cells inside a side of the box to that side, or to the ghost cell beyond it."""

import math

import numpy as np

from chns_petsc.mesh.axes import Axis


def _depths(axis: Axis, end: int, count: int) -> list[float]:
    """How far the first centres are from a side, in widths of the first cell."""
    widths = np.array([axis.widths(axis.cells - 1 - n if end else n) for n in range(count)])
    widths /= widths[0]
    return list(widths.cumsum() - 0.5 * widths)


def side_overhang(axis: Axis, end: int) -> float:
    """How far a side is from the first centre, over the distance from that to the second."""
    first, second = _depths(axis, end, 2)
    return first / (second - first)


def ghost_weights(axis: Axis, end: int, count: int) -> list[float]:
    """Those of the nearest one, two or three cells in a ghost value: mirrored, on their line, or on their parabola."""
    depths = _depths(axis, end, count)
    return [math.prod((-0.5 - other) / (own - other) for other in depths if other != own) for own in depths]
