"""Combinations of the stored time levels. `levels[slots[n]]` is the n-th newest, to which the last adds `change`."""

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.stencil import Array, Index, Mesh


@inline
def combination(
    levels: Array, change: Array, slots: tuple[int, ...], weights: Array, which: int, field: int, c: Index
) -> float:
    total = weights[which, len(slots) - 1] * change[field, c]
    for n in range(len(slots)):
        total += weights[which, n] * levels[slots[n], field, c]
    return total


@kernel
def combination_norms(
    mesh: Mesh, levels: Array, change: Array, slots: tuple[int, ...], weights: Array, out: Array
) -> None:
    """Add ‖Σ weights[m, n] level n‖² to out[field, m]."""
    no_overlap()
    for run in mesh.runs:
        for field in range(out.shape[0]):
            for m in range(out.shape[1]):
                total = 0.0
                for c in range(run.start, run.stop):
                    total += combination(levels, change, slots, weights, m, field, c) ** 2
                out[field, m] += total


@kernel
def pack_combination(
    mesh: Mesh,
    starts: Array,
    order: tuple[int, ...],
    levels: Array,
    change: Array,
    slots: tuple[int, ...],
    weights: Array,
    offsets: Array,
    out: Array,
) -> None:
    """Write offsets[field] + Σ weights[field, n] level n into a vector, laid out as for `unpack_all`."""
    no_overlap()
    step = np.uint64(len(order))
    for run in mesh.runs:
        source, target = mesh.rows[run.row], starts[run.row]
        for k in range(run.low, run.high):
            for place in range(len(order)):
                field = order[place]
                value = offsets[field] + combination(levels, change, slots, weights, field, field, source + k)
                out[target + k * step + np.uint64(place)] = value


@kernel
def subtract_levels(older: Array, newer: Array, out: Array) -> None:
    no_overlap()
    for field in range(out.shape[0]):
        for c in range(np.uint64(out.shape[1])):
            out[field, c] = older[field, c] - newer[field, c]


@kernel
def interpolate_level(newest: Array, older: Array, oldest: Array, weights: tuple[float, float], out: Array) -> None:
    """A weighted mean of three levels, by differences, so that what is constant stays so to the last bit."""
    no_overlap()
    for field in range(out.shape[0]):
        for c in range(np.uint64(out.shape[1])):
            value = newest[field, c]
            out[field, c] = value + (weights[0] * (older[field, c] - value) + weights[1] * (oldest[field, c] - value))
