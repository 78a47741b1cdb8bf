"""Two ways to keep a curved interface from dissolving in the fluids beside it.

By the Gibbs-Thomson effect, curvature asks for a μ of σ times itself over 2 λ, which shifts φ in both fluids by half of
that. The shift can be given at the start. Or a Lagrange multiplier β takes up the mean curvature in place of μ. Its
work, λ β times the change of ∫ g(φ), is booked as input.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.stencil import Array, Mesh
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.physics.volume_correction.multiplier import add_multiplier, add_multiplier_pressure, interface_sums

PURE = 0.9  # the |φ| at which a fluid begins
LARGEST_BETA = 0.4  # the wells are lost at 1
GAIN = 0.3  # the fraction of the misfit that one step takes out
FEEDBACK = 2.0  # the mean μ that is asked for, for each width of the interface that has dissolved


def _interface_totals(grid: Grid, state: Array) -> list[float]:
    """Collective. The integrals of t μ, t and t²."""
    phi, mu, geometry = state[grid.unknowns.rows.phi], state[grid.unknowns.rows.mu], grid.geometry
    sums = interface_sums(grid.block.mesh, geometry.cut_metrics.volume, phi, mu, phi, phi)
    return list(geometry.unit_volume * grid.reduce(sums[:3]))


class InitialSaturation(Process):
    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def initialise(self, step: Step, complete: Callable[[], None]) -> None:
        """Shift both fluids to the interface's μ, and leave φ = 0 where it is. A mixture has no fluid to shift."""
        grid, phi, mu = self._grid, step.new[step.coeffs.rows.phi], step.new[step.coeffs.rows.mu]
        weighted_mu, weight, _ = _interface_totals(grid, step.new)
        pure = np.maximum(phi**2 - PURE**2, 0.0)
        pure_mu, pure_weight = grid.reduce([grid.geometry.inner(pure, q) for q in (mu, np.ones_like(pure))])
        if weight and pure_weight:
            phi += 0.5 * (weighted_mu / weight - pure_mu / pure_weight) * np.minimum(phi**2, 1.0)
        complete()


class VolumeCorrection(Process):
    sums = ("weighted_mu", "weight2", "dissolved")

    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, physics, self._phi = grid, case.physics, grid.unknowns.rows.phi
        self._sums = bind(interface_sums, grid.block.mesh, grid.geometry.cut_metrics.volume)
        # As much as a speck of interface weighs, so that none at all asks for nothing.
        self._least_weight = physics.epsilon * grid.geometry.volume / (10.0 * max(grid.geometry.size))
        bulk_mobility = physics.mobility * (physics.mobility_floor if physics.mobility_model == "degenerate" else 1.0)
        self._spreading_rate = bulk_mobility / physics.epsilon**2
        self._beta = self._next_beta = 0.0  # of the last accepted step, and of the next
        self._dissolved: float | None = None  # what ∫ φ (φ² − 1) / 2 is held to

    def _moved(self, beta: float, misfit: float, weight2: float) -> float:
        return float(min(max(beta + misfit / max(weight2, self._least_weight), -LARGEST_BETA), LARGEST_BETA))

    def initialise(self, step: Step, complete: Callable[[], None]) -> None:
        weighted_mu, _, weight2 = _interface_totals(self._grid, step.new)
        step.beta = self._moved(step.beta, weighted_mu, weight2)
        complete()

    def advance(self, step: Step, time: float) -> None:
        if step.tau:
            step.beta = self._next_beta

    def add_potential(self, step: Step, derivative: bool, out: Array) -> None:
        add_multiplier(step.new[self._phi], step.now[self._phi], step.before[self._phi], step.beta, derivative, out)

    def measure(self, step: Step, budget: Budget) -> None:
        phi, mu = self._phi, step.coeffs.rows.mu
        weighted_mu, _, weight2, dissolved, swept = self._sums(
            step.new[phi], step.new[mu], step.now[phi], step.before[phi]
        )
        budget.update(weighted_mu=weighted_mu, weight2=weight2, dissolved=dissolved)
        budget["energy_input"] += step.coeffs.capillarity * step.beta * swept

    def accept(self, step: Step, budget: Budget, dt: float) -> None:
        """β moves to where the interface's mean μ is zero, or as far below as will win back what has dissolved."""
        self._dissolved = budget["dissolved"] if self._dissolved is None else self._dissolved
        # What crosses an open side changes that sum too, and can't be won back.
        lost = 0.0 if self._grid.boundaries.open else budget["dissolved"] - self._dissolved
        # Once a step spreads the shift beyond the interface, all that fluid answers β, and would overshoot.
        gain = GAIN / max(self._spreading_rate * dt, 1.0)
        self._beta = step.beta
        self._next_beta = self._moved(step.beta, gain * (budget["weighted_mu"] + FEEDBACK * lost), budget["weight2"])

    def add_gauge_pressure(self, step: Step, state: Array, mesh: Mesh, out: Array) -> None:
        add_multiplier_pressure(mesh, step.coeffs.capillarity * step.beta, state[self._phi], out)

    def rewind(self, step: Step) -> None:
        step.beta = self._beta

    def export_state(self) -> tuple[dict[str, Array], dict[str, Any]]:
        return {}, {"tilt": self._beta, "next_tilt": self._next_beta, "dissolved": self._dissolved}

    def import_state(self, step: Step, arrays: Mapping[str, Array], scalars: Mapping[str, Any]) -> None:
        step.beta = self._beta = scalars.get("tilt", 0.0)
        self._next_beta, self._dissolved = scalars.get("next_tilt", 0.0), scalars.get("dissolved")
