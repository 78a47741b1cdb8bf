"""A field of Lagrange multipliers β, which takes the interface's curvature out of μ and hands its force to the flow.

Diffusion then restores the profile, but neither rounds a drop nor moves fluid from one drop to another. β is known
before a solve, and so is its force. What the curvature changes within a step still acts through μ, implicitly.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.operators import extrapolate
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.physics.volume_correction import multiplier
from chns_petsc.physics.volume_correction.interface_mean import InterfaceMean

LARGEST_BETA = 0.5  # the wells are lost at 1
PER_MU = 1.5  # the β that has the force of a unit of μ
GAIN = 0.5  # the fraction of μ that one step takes out. At 1 it rings
LEAST_GAIN = 0.3  # in long steps. Under a β that lagged, a small drop would grow or vanish as a critical nucleus does
FEEDBACK = 12.0  # the μ that is asked for, for each width of the interface that has dissolved
CROSSING = 0.64  # the product of φ on an open side and in the cell inside, below which an interface crosses
# The force is spread over the profile, which weakens a wave of the interface by 0.2 (k h)², and the grid's differences
# do so by nearly twice as much. Smoothing takes out 1.25 (k h)².
SHARPENING = 0.45
# What β has yet to take up acts through μ, whose force is spread wider and so weakened more. That is a lag, which would
# feed waves, so μ* counts this many times in the sharpening. From 3 on, long steps would ring.
MU_WEIGHT = 2.5


class VolumeCorrection(Process):
    sums = ("interface_weight", "dissolved", "dissolved_outflow", "crossing_faces")

    def __init__(self, case: Case, grid: Grid) -> None:
        block, geometry = grid.block, grid.geometry
        self._grid, self._physics, self._rows = grid, case.physics, grid.unknowns.rows
        self._beta, self._sharpened, self._spare = block.zeros(3)
        self._mean = InterfaceMean(grid, case.physics.epsilon, LARGEST_BETA)
        self._add_potential = bind(multiplier.add_multiplier, grid.block.runs, self._beta)
        self._sums = bind(multiplier.interface_sums, block.mesh, geometry.cut_metrics.volume, self._beta)
        force = self._sharpened, self._spare
        self._add_force = bind(multiplier.add_force, block.face_mesh, *force, case.physics.capillarity)
        self._power = bind(multiplier.power_of_force, block.mesh, geometry.metrics.face_volume, *force)
        # As much as a speck of interface weighs, so that none at all asks for nothing.
        self._least_weight = (4.0 * case.physics.epsilon) ** (grid.dim + case.domain.axisymmetric)
        self._dissolved: float | None = None  # what the integral of that is held to

    def initialise(self, step: Step, complete: Callable[[], None]) -> None:
        self._update(step, 1.0, 0.0)
        complete()

    def predict(self, step: Step) -> None:
        """c is still mirrored in the sides. β lags, so the curvature that sharpens the force is that of β and μ*."""
        if self._grid.flow:
            curvature, advected = self._spare, step.coeffs.advected
            extrapolate(step.now[self._rows.mu], step.before[self._rows.mu], 1.0, curvature)
            levelled = self._levelled(step, advected, curvature)
            self._mean(advected, self._beta, MU_WEIGHT * PER_MU, levelled, 0.0, curvature)
            self._mean(advected, curvature, 0.0, curvature, 0.0, self._sharpened)
            multiplier.sharpen(self._grid.block.runs, SHARPENING, self._beta, curvature, self._sharpened)
            multiplier.write_smooth_step(advected, self._spare)

    def add_known_terms(self, step: Step) -> None:
        if self._grid.flow:
            self._add_force(step.equations.known)

    def add_potential(self, step: Step, derivative: bool, out: Array) -> None:
        phi = self._rows.phi
        self._add_potential(step.new[phi], step.now[phi], step.before[phi], derivative, out)

    def measure(self, step: Step, budget: Budget) -> None:
        phi = self._rows.phi
        weight, dissolved, work = self._sums(step.new[phi], step.now[phi], step.before[phi])
        budget.update(interface_weight=weight, dissolved=dissolved)
        if step.tau and self._grid.flow:
            work += step.tau * self._power(step.new)
        for name in ("energy_input", "energy_correction"):
            budget[name] += step.coeffs.capillarity * work
        for side in self._grid.boundaries.open:
            budget["dissolved_outflow"] += side.flows(step.new) @ multiplier.dissolved(side.advected) / side.width
            alike = side.advected * step.coeffs.advected[side.cells]
            budget["crossing_faces"] += np.count_nonzero((alike < CROSSING) & side.passable)

    def accept(self, step: Step, budget: Budget, dt: float) -> None:
        """β moves to where the interface's μ is zero, or as far below as will win back what has dissolved."""
        # An interface that crosses a side changes that sum by far more than a wake does, so the count starts anew.
        if self._dissolved is None or budget["crossing_faces"]:
            self._dissolved = budget["dissolved"]
        else:
            self._dissolved -= dt * budget["dissolved_outflow"]
        lost = (budget["dissolved"] - self._dissolved) / max(budget["interface_weight"], self._least_weight)
        # The farther a step's diffusion reaches, the more fluid answers β, and both loops would overshoot.
        reach2 = dt / self._physics.epsilon**2
        aim = -FEEDBACK * lost / math.sqrt(max(0.5 * self._physics.mobility * reach2, 1.0))
        least = LEAST_GAIN if self._grid.flow and self._physics.mobility_model != "constant" else 0.0
        self._update(step, max(GAIN / max(self._physics.bulk_mobility * reach2, 1.0), least), aim)

    def _update(self, step: Step, gain: float, aim: float) -> None:
        phi, mu = step.new[self._rows.phi], step.new[self._rows.mu]
        self._mean(phi, self._beta, PER_MU * gain, self._levelled(step, phi, mu), aim, self._beta)
        self._publish(step)

    def _levelled(self, step: Step, phi: Array, mu: Array) -> Array:
        """μ, less the variation along the interface that it must keep at rest."""
        if step.resting_mu is None:
            return mu
        weight, inner = np.maximum(1.0 - phi**2, 0.0) ** 2, self._grid.geometry.inner
        level, total = self._grid.reduce([inner(weight, q) for q in (step.resting_mu, np.ones_like(mu))])
        return mu - step.resting_mu + float(level / (total or 1.0))

    def _publish(self, step: Step) -> None:
        """Open sides look at β before there is a c to sharpen it with."""
        step.beta = self._sharpened
        step.beta[:] = self._beta

    def export_state(self) -> tuple[dict[str, Array], dict[str, Any]]:
        return {"beta": self._grid.block.owned(self._beta)}, {"dissolved": self._dissolved}

    def import_state(self, step: Step, arrays: Mapping[str, Array], scalars: Mapping[str, Any]) -> None:
        """Up to version 2, a checkpoint had one β for the whole box."""
        self._grid.block.owned(self._beta)[...] = arrays.get("beta", scalars.get("next_tilt", 0.0))
        self._mean.fill_ghosts(self._beta[None])
        self._publish(step)
        self._dissolved = scalars.get("dissolved") if "beta" in arrays else None
