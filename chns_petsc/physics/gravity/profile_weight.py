"""The force that lets a level surface rest at any angle to the grid.

A pressure balances the weight only if that is the integral of ρ g from one cell's centre to the next. The mean of the
two cells' densities is not, and in the tail of a steep density its error drives the light fluid at a good part of g.
This force adds what it misses of the integral over the tanh through the two cells. So that a free fall stays free, it
takes g less the mean acceleration of all the mass.
"""

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.physics.gravity import weight
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step


class ProfileWeight(Process):
    """A first step knows no acceleration, and goes without."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._forces = grid, grid.block.zeros(grid.dim)
        kernels = weight.write_missed, weight.power_of_force
        self._write, self._power = (bind(it, grid.block.mesh) for it in kernels)
        solids = grid.geometry.solids
        self._gain = bind(weight.gain_of_momentum, grid.block.mesh, solids.is_open if solids else None)
        self._axes: list[int] = []

    def predict(self, step: Step) -> None:
        """c is still mirrored in the sides, whose faces thus have no such force."""
        grid, coeffs = self._grid, step.coeffs
        self._axes = [] if np.may_share_memory(step.now, step.before) else np.flatnonzero(step.gravity).tolist()
        if not self._axes:
            return
        of_box = grid.motion.combined([1.0]) - grid.motion.combined(step.before_weights)
        sums = grid.reduce([self._gain(i, coeffs, step.now, step.before) for i in self._axes])
        for i, (gain, mass) in zip(self._axes, sums.tolist(), strict=True):
            self._write(i, coeffs.advected, self._forces[i])
            self._forces[i] *= coeffs.density_jump * (step.gravity[i] - (gain / mass + of_box[i]) / step.tau)

    def add_known_terms(self, step: Step) -> None:
        for i in self._axes:
            step.equations.known[i] += self._forces[i]

    def measure(self, step: Step, budget: Budget) -> None:
        for i in self._axes if step.tau else ():
            budget["energy_input"] += step.tau * self._power(i, step.coeffs, self._forces, step.new)
