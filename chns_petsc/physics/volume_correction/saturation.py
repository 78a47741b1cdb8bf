"""The Gibbs-Thomson shift, given at the start.

Curvature asks for a μ of σ times itself over 2 λ, which shifts φ in both fluids by half of that. A drop that has to pay
for the shift with its own volume partly dissolves.
"""

from collections.abc import Callable

import numpy as np

from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Process, Step

PURE = 0.9  # the |φ| at which a fluid begins


class InitialSaturation(Process):
    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def initialise(self, step: Step, complete: Callable[[], None]) -> None:
        """Shift both fluids to the interface's μ, and leave φ = 0 where it is. A mixture has no fluid to shift."""
        grid, phi, mu = self._grid, step.new[step.coeffs.rows.phi], step.new[step.coeffs.rows.mu]
        weights = np.maximum(1.0 - phi**2, 0.0), np.maximum(phi**2 - PURE**2, 0.0)
        sums = grid.reduce([[grid.geometry.inner(weight, q) for q in (mu, np.ones_like(mu))] for weight in weights])
        if sums[:, 1].all():
            interface, bulk = sums[:, 0] / sums[:, 1]
            phi += 0.5 * (interface - bulk) * np.minimum(phi**2, 1.0)
        complete()
