"""Transfers between two multigrid levels, driven by tables so that any pattern of merged cells works.

Along x, `pairs` coarse cells in a row each hold two fine cells, which is the part that runs in SIMD.
"""

from typing import NamedTuple

import numpy as np

from chns_petsc.backend.compile import kernel, no_overlap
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


@kernel
def restrict(mesh: Mesh, parents: Parents, fine: Array, coarse: Array) -> None:
    """Sum the fine cells of each coarse cell."""
    no_overlap()
    for field in range(fine.shape[0]):
        for c in range(np.uint64(coarse.shape[1])):
            coarse[field, c] = 0.0
        for row in range(mesh.rows.size):
            source, target = mesh.rows[row], parents.rows[row]
            pair, merged = source + parents.first_pair, target + parents.along_x[parents.first_pair]
            for k in range(parents.pairs):
                coarse[field, merged + k] += fine[field, pair + TWO * k] + fine[field, pair + TWO * k + ONE]
            for k in range(parents.first_pair):
                coarse[field, target + parents.along_x[k]] += fine[field, source + k]
            for k in range(parents.first_pair + TWO * parents.pairs, mesh.width):
                coarse[field, target + parents.along_x[k]] += fine[field, source + k]


@kernel
def prolong(mesh: Mesh, table: Interpolation, line: Array, coarse: Array, fine: Array) -> None:
    """Add the interpolated coarse field to the fine one."""
    no_overlap()
    first, x_weights = table.first_pair, table.x_weights
    middle = table.along_x[first, 0]
    for field in range(fine.shape[0]):
        for row in range(mesh.rows.size):
            for part in range(parts(table.length)):
                low, high = lanes(table.length, part)
                for k in range(low, high):
                    value = np.float32(0.0)
                    for corner in range(2 * len(mesh.strides) - 2):
                        value += table.row_weights[row, corner] * coarse[field, table.rows[row, corner] + k]
                    line[k] = value
            target = mesh.rows[row]
            for k in range(table.pairs):
                cell, own = first + TWO * k, line[middle + k]
                fine[field, target + cell] += own + x_weights[cell] * (line[middle + k - ONE] - own)
                fine[field, target + cell + ONE] += own + x_weights[cell + ONE] * (line[middle + k + ONE] - own)
            for k in range(mesh.width - TWO * table.pairs):
                cell = k if k < first else k + TWO * table.pairs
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
