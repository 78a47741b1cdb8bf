"""Where a film, a thread or a drop is thinner than the interface: |φ| has a crest there that falls short of 1."""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import bind, kernel
from chns_petsc.case import Case
from chns_petsc.mesh.operators import inverse_distance, inverse_width
from chns_petsc.mesh.stencil import Array, Mesh, at
from chns_petsc.physics.grid import Grid

FLUIDS = ("plus", "minus")
LOWEST_CREST = 0.8  # that of a film as thick as the interface, which is 4.2 ε
FLATTEST = 0.4  # a crest has less than this of the slope of a tanh profile,
BLUNTEST = 0.15  # and bends by more than this over ε², which a profile that is merely too wide does not


@kernel
def _find_crests(mesh: Mesh, searched: Any, epsilon2: float, phi: Array) -> Any:
    """For each fluid, the last such cell, counted through the mesh; or −1."""
    plus = minus = np.int64(-1)
    for run in mesh.runs:
        for k in range(run.low, run.high):
            c = mesh.rows[run.row] + k
            if abs(phi[c]) < LOWEST_CREST and at(searched, c) > 0.0:
                slope2 = bend = 0.0
                for j in range(len(mesh.strides)):
                    up = c + mesh.strides[j]
                    above = (phi[up] - phi[c]) * inverse_distance(mesh, j, up)
                    below = (phi[c] - phi[c - mesh.strides[j]]) * inverse_distance(mesh, j, c)
                    slope2 += (0.5 * (above + below)) ** 2
                    bend += (below - above) * inverse_width(mesh, j, c)
                is_flat = 2.0 * epsilon2 * slope2 < (FLATTEST * (1.0 - phi[c] ** 2)) ** 2
                if is_flat and np.sign(phi[c]) * epsilon2 * bend > BLUNTEST:
                    cell = np.int64(run.row * mesh.width + k)
                    plus, minus = (cell, minus) if phi[c] > 0.0 else (plus, cell)
    return plus, minus


class ThinFilms:
    """`peaks` has an entry for each fluid, which the caller maximises over the ranks."""

    def __init__(self, case: Case, grid: Grid, peaks: Array) -> None:
        self._grid, self._peaks = grid, peaks
        searched = grid.geometry.cut_metrics.uncut
        for side in grid.boundaries.open:  # a fluid that crosses it would look thin, with its mirror image
            searched = np.ones(grid.block.size, np.float32) if searched is None else searched.copy()
            searched[side.cells] = 0.0
        self._find = bind(_find_crests, grid.block.mesh, searched, case.physics.epsilon**2)

    def measure(self, phi: Array) -> None:
        self._peaks[:] = [self._grid.number_of(cell) for cell in self._find(phi)]

    def places(self) -> dict[str, list[float]]:
        """After the reduction: for each fluid that is thin somewhere, one such point."""
        peaks = zip(FLUIDS, self._peaks.tolist(), strict=True)
        return {fluid: self._grid.position_of(peak) for fluid, peak in peaks if peak}
