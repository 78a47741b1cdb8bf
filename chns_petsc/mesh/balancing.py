"""Cuts between ranks that share out an uneven load.

A DMStag is cut along whole planes. Each axis in turn gets the cuts that are best for those of the others (D. M. Nicol,
J. Parallel Distrib. Comput. 23, 1994). The load is known by bins of cells, which every rank can hold.
"""

import math
from collections.abc import Sequence

import numpy as np

from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.partition import THINNEST_BLOCK, Partition, cut_cost, possible_splits

MOST_BINS = 2**18
TRIED_SPLITS, ROUNDS = 6, 3
LEAST_GAIN = 0.9  # an even split stays unless the busiest rank's load falls to this


def bin_edges(cells: Sequence[int]) -> list[Array]:
    """Along each axis. Any bin is thick enough for a rank."""
    counts = np.array(cells) // THINNEST_BLOCK
    while counts.prod() > MOST_BINS:
        counts[counts.argmax()] //= 2
    return [np.arange(count + 1) * n // count for n, count in zip(cells, counts, strict=True)]


def _summed(loads: Array, cuts: Sequence[Array], but: int | None = None) -> Array:
    for axis in (axis for axis in range(loads.ndim) if axis != but):
        loads = np.add.reduceat(loads, cuts[axis][:-1], axis)
    return loads


def _best_cuts(loads: Array, parts: int) -> Array:
    """Along the first axis, by bisection for the largest load of a box. Each column is a row of boxes."""
    sums = np.cumsum(np.vstack([np.zeros(loads.shape[1]), loads]), axis=0)
    low, high, best = 0.0, float(sums[-1].max()), np.append(np.arange(parts), len(loads))
    while high - low > 1e-3 * high:
        limit, cuts = (low + high) / 2, [0]
        for left in reversed(range(parts)):  # each takes all it may, but leaves the others a bin each
            ahead = sums[cuts[-1] + 1 : len(sums) - left] - sums[cuts[-1]]
            cuts.append(cuts[-1] + int(np.searchsorted(ahead.max(axis=1), limit, side="right")))
        if cuts[-1] == len(loads) and np.diff(cuts).all():
            high, best = limit, np.array(cuts)
        else:
            low = limit
    return best


def _refined(loads: Array, split: Sequence[int]) -> list[Array]:
    """From the cuts that would be best for each axis alone."""
    cuts = [np.array([0, bins]) for bins in loads.shape]
    cuts = [_best_cuts(_summed(loads, cuts, axis).reshape(-1, 1), parts) for axis, parts in enumerate(split)]
    for axis in list(range(loads.ndim)) * ROUNDS:
        across = np.moveaxis(_summed(loads, cuts, axis), axis, 0)
        cuts[axis] = _best_cuts(across.reshape(len(across), -1), split[axis])
    return cuts


def balanced(even: Partition, loads: Array) -> Partition:
    """`loads` is that of each bin, in plain cells, and is indexed [x, y, z]."""
    cells, ranks, edges = even.cells, even.ranks.size, bin_edges(even.cells)

    def cost(cuts: Sequence[Array]) -> float:
        ghosts = cut_cost(cells, [line.size - 1 for line in cuts]) * math.prod(cells) / ranks
        return float(_summed(loads, cuts).max() + ghosts)

    splits = [split for split in possible_splits(cells, ranks) if np.less_equal(split, loads.shape).all()]
    best = min((_refined(loads, split) for split in splits[:TRIED_SPLITS]), key=cost, default=None)
    if best is None or even.ranks.shape not in splits:
        return even
    nearest = [np.arange(parts + 1) * bins // parts for parts, bins in zip(even.ranks.shape, loads.shape, strict=True)]
    if cost(best) > LEAST_GAIN * cost(nearest):
        return even
    return Partition.of_cuts([line[places] for line, places in zip(edges, best, strict=True)])
