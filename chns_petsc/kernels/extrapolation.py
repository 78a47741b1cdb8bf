"""Combinations of the stored time levels. `levels[slots[n]]` is the n-th newest of them."""

from chns_petsc.kernels.compile import inline, kernel
from chns_petsc.kernels.stencil import Array, Index, Mesh, Packing, pack_row


@inline
def combine_row(
    levels: Array, slots: Array, weights: Array, field: int, start: Index, width: Index, offset: float, line: Array
) -> None:
    for k in range(width):
        line[k] = offset
    for n in range(slots.size):
        slot, weight = slots[n], weights[n]
        if weight != 0.0:
            for k in range(width):
                line[k] += weight * levels[slot, field, start + k]


@kernel
def combination_norms(mesh: Mesh, levels: Array, slots: Array, weights: Array, line: Array, out: Array) -> None:
    """out[field, m] = ‖Σ weights[m, n] level n‖²"""
    for field in range(out.shape[0]):
        for m in range(weights.shape[0]):
            out[field, m] = 0.0
    for start in mesh.rows:
        for field in range(out.shape[0]):
            for m in range(weights.shape[0]):
                combine_row(levels, slots, weights[m], field, start, mesh.width, 0.0, line)
                total = 0.0
                for k in range(mesh.width):
                    total += line[k] ** 2
                out[field, m] += total


@kernel
def pack_combination(
    mesh: Mesh, levels: Array, slots: Array, weights: Array, offsets: Array, line: Array, out: Array, packing: Packing
) -> None:
    """Write offsets[field] + Σ weights[field, n] level n into a vector."""
    for row in range(mesh.rows.size):
        for field in range(packing.slots.size):
            combine_row(levels, slots, weights[field], field, mesh.rows[row], mesh.width, offsets[field], line)
            pack_row(line, mesh.width, out, packing, row, field)
