"""The signed distance to the surface of a formula's positive part. The formula need not be a distance, or even smooth.

Along its gradient, a few secant steps find the surface from most points. The others search along several rays, by
the sign alone.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from chns_petsc.mesh.arrays import Array

LevelSet = Callable[[Array], Array]  # of points, given as a row for each axis
PRECISION = 1e-5  # of a distance, in a cell's longest side
NEAR = 2  # the points this many cells or fewer from a change of sign get their true distance


def formula_distance(level: LevelSet, lines: Sequence[Array], values: Array, cell: float, band: float) -> Array:
    """At a lattice of points, where the formula has these `values`. It is positive inside, and at most `band`."""
    from scipy.ndimage import maximum_filter, minimum_filter

    inside = values > 0.0
    near = np.nonzero(maximum_filter(inside, 2 * NEAR + 1) != minimum_filter(inside, 2 * NEAR + 1))
    points = np.array([line[index] for line, index in zip(lines, near[::-1], strict=True)])
    step = PRECISION * cell
    with np.errstate(all="ignore"):
        found = _along_gradient(level, points, values[near], step)
        lost = ~(found < band)
        found[lost] = _along_rays(level, points[:, lost], inside[near][lost], cell, band)
    distance = np.full(values.shape, band)
    distance[near] = found
    return np.where(inside, distance, -distance)


def _along_gradient(level: LevelSet, points: Array, values: Array, step: float) -> Array:
    """NaN where the steps find no change of sign."""
    shifts = step * np.eye(len(points))[:, :, None]
    gradient = np.array([level(points + shift) - level(points - shift) for shift in shifts]) / (2.0 * step)
    slope, inside = np.sqrt((gradient**2).sum(axis=0)), values > 0.0
    direction = np.where(inside, -gradient, gradient) / slope
    last, last_value, length = np.zeros(values.size), values, abs(values) / slope
    for _ in range(5):
        value = level(points + length * direction)
        change = value * (length - last) / (last_value - value)
        moves = abs(length - last) > 0.01 * step
        last, last_value, length = length, value, np.where(moves & (value != 0.0), length + change, length)
        if not moves.any():
            break
    before, beyond = (level(points + (length + shift) * direction) > 0.0 for shift in (-step, step))
    return np.where((before == inside) & (beyond != inside) & (length > -step), abs(length), np.nan)


def _along_rays(level: LevelSet, points: Array, inside: Array, cell: float, band: float) -> Array:
    """The nearest change of sign: along the grid's lines and diagonals, and then by turning the best ray."""
    dim, nearest, best = len(points), np.full(inside.size, band), np.ones(points.shape)

    def try_ray(ray: Array) -> None:
        ray = np.broadcast_to(ray / np.sqrt((ray**2).sum(axis=0)), points.shape)
        found = _first_crossing(level, points, inside, ray, nearest, cell)
        best[:, found < nearest] = ray[:, found < nearest]
        np.minimum(nearest, found, out=nearest)

    for signs in sorted(itertools.product((-1.0, 0.0, 1.0), repeat=dim), key=np.count_nonzero)[1:]:
        try_ray(np.array(signs)[:, None])
    for turn, axis, sign in itertools.product((0.3, 0.15, 0.07), np.eye(dim), (-1.0, 1.0)):
        try_ray(best + sign * turn * axis[:, None])
    return nearest


def _first_crossing(level: LevelSet, points: Array, inside: Array, ray: Array, reach: Array, cell: float) -> Array:
    """Infinite where there is none within `reach`."""
    low, high, stride = np.zeros(inside.size), np.full(inside.size, np.inf), 0.5 * cell

    def crossed(chosen: Array, length: Array) -> Array:
        values = level(points[:, chosen] + length * ray[:, chosen])
        return ((values > 0.0) != inside[chosen]) & ~np.isnan(values)

    while (going := np.flatnonzero(np.isinf(high) & (low < reach))).size:
        length = np.minimum(low[going] + stride, reach[going])
        hit = crossed(going, length)
        high[going[hit]], low[going[~hit]] = length[hit], length[~hit]
    hits = np.flatnonzero(np.isfinite(high))
    for _ in range(int(-np.log2(PRECISION)) if hits.size else 0):
        middle = 0.5 * (low[hits] + high[hits])
        hit = crossed(hits, middle)
        high[hits[hit]], low[hits[~hit]] = middle[hit], middle[~hit]
    return high
