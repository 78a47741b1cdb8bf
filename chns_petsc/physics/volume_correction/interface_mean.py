"""The mean of a field over the interface near each cell: S[V t² q] / S[V t²], with t = max(1 − φ², 0).

S smooths with the weights (1, 2, 3, 4, 3, 2, 1) / 16 along each axis, and on a fine grid several times. That spans the
profile, so the mean varies only along the interface. S ends at a solid, which may have another interface behind it.
"""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import bind, kernel, no_overlap
from chns_petsc.mesh.operators import total
from chns_petsc.mesh.stencil import Array, Mesh, at, clipped, larger, pick
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.fields import FIELDS

REACH = 3
SPANNED = 0.8  # the ε, in cells, that one pass spans. Passes widen S as diffusion does
MOST_PASSES = 32
FAINTEST = 1e-6  # the S[t²] below which the mean fades to zero. An interface has 0.3


@kernel
def _weigh(mesh: Mesh, volume: Any, phi: Array, beta: Array, factor: float, mu: Array, aim: float, out: Array) -> None:
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            weight = at(volume, c) * larger(1.0 - phi[c] * phi[c], 0.0) ** 2
            out[0, c], out[1, c] = weight * (beta[c] + factor * (mu[c] - aim)), weight


@kernel
def _smooth(mesh: Mesh, is_open: Any, j: int, q: Array, out: Array) -> None:
    no_overlap()
    one = pick(mesh.strides, j)
    two, three = one + one, one + one + one
    for row in range(2):
        for run in mesh.runs:
            for c in range(run.start, run.stop):
                below = 2.0 * q[row, c - two] + at(is_open, (j, c - two)) * q[row, c - three]
                above = 2.0 * q[row, c + two] + at(is_open, (j, c + three)) * q[row, c + three]
                below = 3.0 * q[row, c - one] + at(is_open, (j, c - one)) * below
                above = 3.0 * q[row, c + one] + at(is_open, (j, c + two)) * above
                beside = at(is_open, (j, c)) * below + at(is_open, (j, c + one)) * above
                out[row, c] = (4.0 * q[row, c] + beside) / 16.0


@kernel
def _divide(mesh: Mesh, volume: Any, limit: float, sums: Array, out: Array) -> None:
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            out[c] = clipped(sums[0, c] / larger(sums[1, c], FAINTEST * at(volume, c)), limit)


class InterfaceMean:
    """Its results are clipped to ± `limit`. Without flow only diffusion can change a shape, so S spans the box."""

    def __init__(self, grid: Grid, epsilon: float, limit: float) -> None:
        block, geometry = grid.block, grid.geometry
        self._grid, self._work = grid, grid.scratch[:4].reshape(2, 2, -1)
        self._weigh = bind(_weigh, block.mesh, geometry.cut_metrics.volume)
        self._divide = bind(_divide, block.mesh, geometry.whole_metrics.volume, limit)
        self._fill_sums = grid.boundaries.halo([FIELDS["phi"]] * 2)
        self.fill_ghosts = grid.boundaries.halo([FIELDS["phi"]])
        is_open = None if geometry.solids is None else (geometry.solids.aperture > 0.0).astype(np.float32)
        counts = [min(max(int((epsilon / axis.finest / SPANNED) ** 2 + 0.01), 1), MOST_PASSES) for axis in block.axes]
        passes = []
        for j in range(grid.dim):  # each covers the ghosts that the later ones read
            lines = [np.arange(-REACH * (a > j), count + REACH * (a > j)) for a, count in enumerate(block.count)]
            passes.append(bind(_smooth, block.mesh_over(lines), is_open, j))
        self._rounds = [[passes[j] for j in range(grid.dim) if counts[j] > done] for done in range(max(counts))]

    def __call__(self, phi: Array, beta: Array, factor: float, mu: Array, aim: float, out: Array) -> None:
        """Collective. Write that of β + factor (μ − aim), with its ghosts. `out` may be β or μ."""
        grid, (sums, spare) = self._grid, self._work
        self._weigh(phi, beta, factor, mu, aim, sums)
        if grid.flow:
            for passes in self._rounds:
                self._fill_sums(sums)
                for smooth in passes:
                    smooth(sums, spare)
                    sums, spare = spare, sums
        else:
            sums[...] = grid.reduce([total(grid.block.mesh, None, sums, row) for row in (0, 1)])[:, None]
        self._divide(sums, out)
        self.fill_ghosts(out[None])
