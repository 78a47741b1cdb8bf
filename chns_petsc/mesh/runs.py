"""Runs of cells along x, by which kernels pass over the depths of solids."""

import numpy as np

from chns_petsc.mesh.arrays import Array

# A run lies in one row of a mesh. `low` and `high` count from the row's first cell, and `start` and `stop` in a field.
RUN = np.dtype([(name, np.uint64) for name in ("row", "low", "high", "start", "stop")])
SHORTEST_GAP = 48  # it takes less time to go through a shorter one than to start another loop


def find_runs(rows: Array, width: int, is_needed: Array | None) -> Array:
    """Those that cover the needed cells of a field in some rows, or else all their cells."""
    row, low, high = np.arange(rows.size), np.zeros(rows.size, dtype=int), np.full(rows.size, width)
    if is_needed is not None and width:
        needed = np.lib.stride_tricks.sliding_window_view(is_needed, width)[rows]
        changes, places = np.nonzero(np.diff(needed, prepend=False, append=False))
        row, low, high = changes[::2], places[::2], places[1::2]
        is_first, is_last = np.ones((2, row.size), dtype=bool)
        is_first[1:] = is_last[:-1] = (row[1:] != row[:-1]) | (low[1:] - high[:-1] >= SHORTEST_GAP)
        row, low, high = row[is_first], low[is_first], high[is_last]
    first = rows.astype(int)[row]
    return np.column_stack([row, low, high, first + low, first + high]).astype(np.uint64).view(RUN).ravel()
