"""Where an interface crosses cells that are too wide for it. `case/fine_range.py` has the rule."""

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import bind, kernel
from chns_petsc.case import Case, fine_range
from chns_petsc.mesh.operators import inverse_distance
from chns_petsc.mesh.stencil import Array, Mesh, at, pick
from chns_petsc.physics.cahn_hilliard.mobility_tensor import profile_distance
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.sections.domain import Ranges

STEEP = 0.3  # the step of φ across a face at which an interface counts as crossing it, and not as lying along the axis


@kernel
def _last_crossing(mesh: Mesh, face_volume: Any, j: int, widest: float, largest_step: float, phi: Array) -> Any:
    """The last face along j that is too far from its cells, counted through the mesh; or −1.

    Across a tanh profile, atanh φ changes by δ nⱼ / (√2 ε), wherever the interface lies between the two centres.
    """
    found, along = np.int64(-1), pick(mesh.strides, j)
    for run in mesh.runs:
        for k in range(run.low, run.high):
            c = mesh.rows[run.row] + k
            is_crossed = phi[c] * phi[c - along] < 0.0 and at(face_volume, (j, c)) > 0.0
            is_wide = is_crossed and widest * inverse_distance(mesh, j, c) < 1.0
            if is_wide and abs(profile_distance(phi[c]) - profile_distance(phi[c - along])) > largest_step:
                found = np.int64(run.row * mesh.width + k)
    return found


class WideCells:
    def __init__(self, case: Case, grid: Grid, peaks: Array) -> None:
        """`peaks` has an entry for each axis, which the caller maximises over the ranks."""
        self._case, self._grid, self._peaks, epsilon = case, grid, peaks, case.physics.epsilon
        widest = fine_range.widest_crossed(case.domain, epsilon, case.scheme.type)
        space, limits = (
            (grid.block.mesh, grid.geometry.cut_metrics.face_volume),
            (widest, widest / math.sqrt(2) / epsilon),
        )
        stretched = (j for j, axis in enumerate(grid.block.axes) if axis.is_stretched)
        self._find = {j: bind(_last_crossing, *space, j, *limits) for j in stretched}

    def measure(self, phi: Array) -> None:
        for j, find in self._find.items():
            self._peaks[j] = self._grid.number_of(find(phi))

    def fault(self, phi: Array) -> tuple[str, str] | None:
        """Collective, after the reduction. Where the cells are too wide, and a `fine` that would serve."""
        if not self._peaks.any():
            return None
        domain, axis = self._case.domain, int(np.flatnonzero(self._peaks)[0])
        where = fine_range.describe_crossing(domain, axis, self._grid.position_of(self._peaks[axis]))
        return where, fine_range.describe_ranges(domain, self._needed(phi))

    def _needed(self, phi: Array) -> Ranges:
        """Along each axis, all steep crossings with twice the room of "auto", since this interface does move."""
        grid, block, domain, ends = self._grid, self._grid.block, self._case.domain, []
        for j, line in enumerate(grid.coordinates()):
            shift = np.eye(block.dim, dtype=int)[j]
            here, below = block.owned(phi), block.window(phi, shift.tolist(), (-shift).tolist())
            places = np.broadcast_to(line, here.shape)[(here * below < 0.0) & (abs(here - below) > STEEP)]
            ends.append([-places.min(initial=math.inf), places.max(initial=-math.inf)])
        spans = [(-low, high) if -low <= high else None for low, high in grid.reduce(ends, MPI.MAX).tolist()]
        return fine_range.with_room(spans, domain, self._case.physics.epsilon, 2.0)
