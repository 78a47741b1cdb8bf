"""The Cahn-Hilliard equation, as a process. `free_energy.py` has the form of μ."""

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.operators import extrapolate
from chns_petsc.mesh.stencil import Array, Mesh
from chns_petsc.physics.cahn_hilliard import free_energy
from chns_petsc.physics.cahn_hilliard.calibration import SIXTH_ORDER, calibrate, stencil_weights
from chns_petsc.physics.cahn_hilliard.diffusion import diffusive_dissipation, write_old_phi
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step


class CahnHilliard(Process):
    holds_energy = True
    sums = ("mass", "phi_change2")  # the second is ‖φⁿ⁺¹ − φⁿ‖²
    peaks = ("phi_max", "minus_phi_min", "phi_change", "phi_error")  # the last two are of |Δφ| and |δ²φ|

    def __init__(self, case: Case, grid: Grid) -> None:
        physics, block = case.physics, grid.block
        self._mesh, self._epsilon2, self._phi = block.mesh, physics.epsilon**2, grid.unknowns.rows.phi
        self._weights, self._well = None, SIXTH_ORDER[1:]
        if case.scheme.high_resolution:
            self._weights = np.transpose([stencil_weights(axis.finest, physics.epsilon) for axis in block.axes]).copy()
            self._well = calibrate(max(axis.finest for axis in block.axes) / physics.epsilon)[1:]
        self.coefficients = {
            "capillarity": physics.capillarity,
            "laplacian_factor": self._epsilon2,
            "weights": self._weights,
        }
        space = block.mesh, grid.geometry.cut_metrics
        self._sums = bind(free_energy.plain_energy, *space, self._phi)
        self._higher_sums = bind(free_energy.higher_energy, *space, self._weights, self._well, self._phi)
        self._add_well_correction = bind(free_energy.add_well_correction, block.runs)
        self._dissipation = bind(diffusive_dissipation, block.mesh)
        self.add_laplacian = bind(free_energy.add_laplacian, *space, self._weights)
        self._explicit, self._star = block.zeros(), grid.scratch[:1]

    def predict(self, step: Step) -> None:
        """ε² A acts on φ with the weight (3 + κ) / 4, and on φ* with the rest."""
        factor = self._epsilon2 * (3.0 + step.damping) / 4.0
        step.equations = step.equations._replace(laplacian_factor=factor)
        if step.damping != 1.0:
            self._explicit[...] = 0.0
            extrapolate(step.now[self._phi], step.before[self._phi], 1.0, self._star[0])
            self.add_laplacian(self._epsilon2 - factor, self._star, 0, self._explicit)

    def add_known_terms(self, step: Step) -> None:
        known = step.equations.known[self._phi]
        write_old_phi(step.coeffs.alpha / 3.0, step.now[self._phi], step.before[self._phi], known)
        step.add_phi_sources(known)

    def add_potential(self, step: Step, derivative: bool, out: Array) -> None:
        """It comes first, and overwrites the field."""
        levels = step.new[self._phi], step.now[self._phi], step.before[self._phi]
        free_energy.bulk_potential(*levels, step.damping, derivative, out)
        if step.damping != 1.0 and not derivative:
            out += self._explicit
        if any(self._well):
            self._add_well_correction(*levels, self._well, derivative, out)

    def measure(self, step: Step, budget: Budget) -> None:
        levels, capillarity, epsilon2 = (step.new, step.now, step.before), step.coeffs.capillarity, self._epsilon2
        energies, (mass, change2, second2), peaks = self._sums(*levels)
        if self._weights is not None:
            energies = [sum(parts) for parts in zip(energies, self._higher_sums(*levels), strict=True)]
        well, well_ahead, slope2, slope2_ahead, slope2_change, slope2_second = energies
        splitting = step.damping * (0.125 * epsilon2 * slope2_change + 0.375 * change2)
        budget["energy_discrete"] += capillarity * (0.5 * epsilon2 * slope2_ahead + well_ahead + splitting)
        budget["energy_physical"] += capillarity * (0.5 * epsilon2 * slope2 + well)
        damped = step.damping * (0.25 * epsilon2 * slope2_second + 0.75 * second2)
        budget["dissipation_numerical"] += capillarity * damped
        budget.update(zip(self.peaks, peaks, strict=True), mass=mass, phi_change2=change2)
        if step.tau:
            diffusive = step.tau * capillarity * self._dissipation(step.coeffs, step.new)
            budget["dissipation_diffusive"] += diffusive
            budget["dissipation_physical"] += diffusive

    def add_gauge_pressure(self, step: Step, state: Array, mesh: Mesh, out: Array) -> None:
        phi, mu = state[self._phi], state[step.coeffs.rows.mu]
        free_energy.add_capillary_pressure(mesh, step.coeffs.capillarity, self._epsilon2, phi, mu, out)
