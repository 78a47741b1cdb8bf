"""Transfers between two multigrid levels, driven by tables so that any pattern of merged cells works.

Along x, `pairs` coarse cells in a row each hold two fine cells, which is the part that runs in SIMD.
"""

from typing import Any, NamedTuple

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.stencil import ONE, TWO, Array, Index, Mesh
from chns_petsc.solvers.multigrid.smoothers import lanes, parts


class Parents(NamedTuple):
    """The coarse cell that holds a fine one: `rows[row] + along_x[k]`."""

    rows: Array
    along_x: Array
    first_pair: Index
    pairs: Index


class Interpolation(NamedTuple):
    """Multilinear interpolation: first between whole coarse rows, into a line, and then along that."""

    rows: Array  # for each fine row, where the coarse rows around it start
    row_weights: Array
    along_x: Array  # for each fine cell, the places in the line of its parent and of that one's nearer neighbour
    x_weights: Array  # the weight of the latter
    length: Index  # of the line
    first_pair: Index  # the fine cell at which the pairs begin
    pairs: Index


def longest_pairs(parent: Array, nearer: Array) -> tuple[int, int]:
    """Where the longest row of coarse cells that hold two fine ones begins among these, and its length."""
    begins = np.flatnonzero((parent[:-1] == parent[1:]) & (nearer[:-1] + 2 == nearer[1:]))
    longest = max(np.split(begins, np.flatnonzero(np.diff(begins) != 2) + 1), key=len)
    return int(longest[0]) if longest.size else 0, longest.size


@inline
def _paired(run: Any, first: Index, pairs: Index) -> tuple[Index, Index]:
    """Where the whole pairs in a run begin, and how many they are."""
    begin = max(run.low + ((run.low ^ first) & ONE), first)
    end = min(run.high, first + TWO * pairs)
    return (begin, (end - begin) // TWO) if end > begin else (run.low, np.uint64(0))


@kernel
def restrict(mesh: Mesh, parents: Parents, fine: Array, coarse: Array) -> None:
    """Sum the fine cells of each coarse cell."""
    no_overlap()
    for field in range(fine.shape[0]):
        for c in range(np.uint64(coarse.shape[1])):
            coarse[field, c] = 0.0
        for run in mesh.runs:
            source, target = mesh.rows[run.row], parents.rows[run.row]
            first, pairs = _paired(run, parents.first_pair, parents.pairs)
            pair, merged = source + first, target + parents.along_x[first]
            for k in range(pairs):
                coarse[field, merged + k] += fine[field, pair + TWO * k] + fine[field, pair + TWO * k + ONE]
            for k in range(run.low, first):
                coarse[field, target + parents.along_x[k]] += fine[field, source + k]
            for k in range(first + TWO * pairs, run.high):
                coarse[field, target + parents.along_x[k]] += fine[field, source + k]


@kernel
def prolong(mesh: Mesh, table: Interpolation, line: Array, coarse: Array, fine: Array) -> None:
    """Add the interpolated coarse field to the fine one."""
    no_overlap()
    x_weights = table.x_weights
    for field in range(fine.shape[0]):
        for run in mesh.runs:
            row, target = run.row, mesh.rows[run.row]
            lowest = max(table.along_x[run.low, 0], ONE) - ONE
            length = min(table.along_x[run.high - ONE, 0] + TWO, table.length) - lowest
            for part in range(parts(length)):
                low, high = lanes(length, part)
                for k in range(lowest + low, lowest + high):
                    value = np.float32(0.0)
                    for corner in range(2 * len(mesh.strides) - 2):
                        value += table.row_weights[row, corner] * coarse[field, table.rows[row, corner] + k]
                    line[k] = value
            first, pairs = _paired(run, table.first_pair, table.pairs)
            middle = table.along_x[first, 0]
            for k in range(pairs):
                cell, own = first + TWO * k, line[middle + k]
                fine[field, target + cell] += own + x_weights[cell] * (line[middle + k - ONE] - own)
                fine[field, target + cell + ONE] += own + x_weights[cell + ONE] * (line[middle + k + ONE] - own)
            for k in range(run.low, run.high - TWO * pairs):
                cell = k if k < first else k + TWO * pairs
                own = line[table.along_x[cell, 0]]
                fine[field, target + cell] += own + x_weights[cell] * (line[table.along_x[cell, 1]] - own)


@kernel
def coarsen_conductance(
    rows: Array, row_weights: Array, along_x: Array, x_weights: Array, in_series: bool, fine: Array, coarse: Array
) -> None:
    """Add up the conductances of the fine faces that make each coarse one, each over its longer distance.

    `rows` and `along_x` list the offsets of the fine face, the coarse one, and the fine ones before and after.
    `in_series` gives the added distance the resistance of those, where it is less. A thin barrier then keeps its own,
    which would else double on each level, until a W-cycle's corrections overshoot and diverge.
    """
    no_overlap()
    for c in range(np.uint64(coarse.size)):
        coarse[c] = 0.0
    for row in range(rows.shape[0]):
        source, target = rows[row, 0], rows[row, 1]
        for k in range(along_x.shape[0]):
            own, weight = fine[source + along_x[k, 0]], row_weights[row] * x_weights[k]
            if in_series and own > 0.0:
                before, after = fine[rows[row, 2] + along_x[k, 2]], fine[rows[row, 3] + along_x[k, 3]]
                weight /= np.float32(
                    weight + (1.0 - weight) * 0.5 * own * (1.0 / max(before, own) + 1.0 / max(after, own))
                )
            coarse[target + along_x[k, 1]] += weight * own
