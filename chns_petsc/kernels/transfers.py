"""Transfers between two multigrid levels, driven by tables so that any pattern of merged cells works.

Along x, the first `pairs` coarse cells each hold two fine cells, which is the part that runs in SIMD.
"""

from typing import NamedTuple

import numpy as np

from chns_petsc.kernels.compile import kernel
from chns_petsc.kernels.stencil import ONE, TWO, Array, Index, Mesh


class Parents(NamedTuple):
    """The coarse cell that holds a fine one: `rows[row] + along_x[k]`."""

    rows: Array
    along_x: Array
    pairs: Index


class Interpolation(NamedTuple):
    """Multilinear interpolation: first between whole coarse rows, then from a parent and its two neighbours."""

    rows: Array  # for each fine row, where the coarse rows around it start, at their ghost cell
    row_weights: Array
    x_weights: Array  # for the cell below the parent, the parent and the cell above, by fine cell


@kernel
def restrict(mesh: Mesh, parents: Parents, fine: Array, coarse: Array) -> None:
    """Sum the fine cells of each coarse cell."""
    for field in range(fine.shape[0]):
        for c in range(np.uint64(coarse.shape[1])):
            coarse[field, c] = 0.0
        for row in range(mesh.rows.size):
            source, target = mesh.rows[row], parents.rows[row]
            for k in range(parents.pairs):
                coarse[field, target + k] += fine[field, source + TWO * k] + fine[field, source + TWO * k + ONE]
            for k in range(TWO * parents.pairs, mesh.width):
                coarse[field, target + parents.along_x[k]] += fine[field, source + k]


@kernel
def prolong(mesh: Mesh, parents: Parents, table: Interpolation, line: Array, coarse: Array, fine: Array) -> None:
    """Add the interpolated coarse field to the fine one."""
    length, weights = parents.along_x[mesh.width - ONE] + ONE + TWO, table.x_weights
    for field in range(fine.shape[0]):
        for row in range(mesh.rows.size):
            for k in range(length):
                line[k] = 0.0
            for corner in range(table.rows.shape[1]):
                source, weight = table.rows[row, corner], table.row_weights[row, corner]
                for k in range(length):
                    line[k] += weight * coarse[field, source + k]
            target = mesh.rows[row]
            for k in range(parents.pairs):
                low, high = TWO * k, TWO * k + ONE
                fine[field, target + low] += weights[0, low] * line[k] + weights[1, low] * line[k + ONE]
                fine[field, target + high] += weights[1, high] * line[k + ONE] + weights[2, high] * line[k + TWO]
            for k in range(TWO * parents.pairs, mesh.width):
                parent = parents.along_x[k]
                value = weights[0, k] * line[parent] + weights[1, k] * line[parent + ONE]
                fine[field, target + k] += value + weights[2, k] * line[parent + TWO]


@kernel
def coarsen_links(
    rows: Array, row_weights: Array, along_x: Array, x_weights: Array, fine: Array, coarse: Array
) -> None:
    """Add up the fine links that make each coarse one. `rows` and `along_x` list (fine, coarse) offsets."""
    for c in range(np.uint64(coarse.size)):
        coarse[c] = 0.0
    for row in range(rows.shape[0]):
        source, target, weight = rows[row, 0], rows[row, 1], row_weights[row]
        for k in range(along_x.shape[0]):
            coarse[target + along_x[k, 1]] += weight * x_weights[k] * fine[source + along_x[k, 0]]
