"""Kernels that sum over labelled cells, and that mask the entries of arrays in solids."""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import kernel, no_overlap
from chns_petsc.mesh.stencil import Array, Mesh, at, varies


@kernel
def sum_by_label(mesh: Mesh, labels: Array, volume: Array, field: Array, sums: Array) -> None:
    no_overlap()
    for run in mesh.runs:
        label, part = labels[run.start], 0.0  # a sum of sums keeps round-off far below the limit on the mass error
        for c in range(run.start, run.stop):
            if labels[c] != label:
                sums[label] += part
                label, part = labels[c], 0.0
            part += volume[c] * field[c]
        sums[label] += part


@kernel
def copy_runs(runs: Array, values: Any, out: Array) -> None:
    """`values` may be None, for zeros."""
    no_overlap()
    for n in range(runs.shape[0]):
        for k in range(np.uint64(runs[n, 0]), np.uint64(runs[n, 1])):
            out[k] = at(values, k) if varies(values) else 0.0


@kernel
def keep_marked(marked: Array, values: Array) -> None:
    """Make the others zero, in as many rows as are marked."""
    no_overlap()
    for row in range(marked.shape[0]):
        for c in range(np.uint64(marked.shape[1])):
            values[row, c] *= np.float32(marked[row, c])
