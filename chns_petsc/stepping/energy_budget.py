"""The terms of the energy law and the other invariants, each computed from the fields.

Eⁿ⁺¹ = G(wⁿ⁺¹, wⁿ) + λ times the energy of potential.py                G(q, r) = ¼ (‖q‖² + ‖2q − r‖²)
Eⁿ⁺¹ − Eⁿ + physical dissipation + numerical dissipation − input = 0
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.reductions import JointReduction
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions.open_sides import Inflow
from chns_petsc.physics.cahn_hilliard import chemical_potential
from chns_petsc.physics.momentum import inertia as kernels
from chns_petsc.physics.volume_correction import multiplier
from chns_petsc.solvers.system import FaceBox
from chns_petsc.stepping.step_equations import StepEquations

_SUMS = (*chemical_potential.SUMS, *kernels.SUMS, "leaving", *multiplier.SUMS)
_EXTREMES = (*chemical_potential.EXTREMES, *kernels.EXTREMES)
_DIFFUSIVE, _VISCOUS, _POWER, _LEAVING = map(_SUMS.index, ("diffusive", "viscous", "power", "leaving"))
RESERVED = len(_SUMS), len(_EXTREMES)  # the first parts of the reduction


@dataclass(slots=True)
class Budget:
    """Of the newest of three levels, and of the step that led to it."""

    energy_discrete: float
    energy_physical: float
    energy_kinetic: float
    dissipation_physical: float
    dissipation_numerical: float
    dissipation_diffusive: float
    energy_input: float
    mass: float
    max_divergence: float
    max_speed: float
    phi_min: float
    phi_max: float
    phi_change: float  # the largest |φⁿ⁺¹ − φⁿ|
    phi_change2: float  # ‖φⁿ⁺¹ − φⁿ‖²
    phi_bend: float  # the largest |δ²φ|
    u_change: float
    u_bend: float
    sums: dict[str, float]  # the integrals that all these come from


class Accountant:
    def __init__(
        self, scheme: StepEquations, correction: multiplier.Saturation | None, reduction: JointReduction
    ) -> None:
        self._scheme, self._correction, self._reduction = scheme, correction, reduction
        block, points, velocity = scheme.grid.block, scheme.grid.geometry.points, scheme.grid.unknowns.velocity
        self._sides = [side for side in scheme.grid.boundaries if side.is_here and side.given.acts_on_velocity]
        inflows = (side for side in self._sides if isinstance(side, Inflow))
        self._inflows = [(side, FaceBox.of(scheme.grid, side.lines, side.axis)) for side in inflows]
        sums, peaks = reduction.sums[0], reduction.peaks[0]
        self._sums = sums
        # With cold caches, each call into NumPy costs as much as a loop over thousands of cells. These need none.
        self._sum_values, self._peak_values, self._zeros = sums.data, peaks.data, np.zeros(sums.size).data
        self._phase = sums[: len(chemical_potential.SUMS)], peaks[: len(chemical_potential.EXTREMES)]
        faces = tuple(points(block.lines(i), i) for i in velocity) or None
        edges = tuple(points(block.lines(*ij), *ij) for ij in itertools.combinations(velocity, 2))
        results = sums[len(chemical_potential.SUMS) :], peaks[len(chemical_potential.EXTREMES) :]
        self._flow = bind(kernels.flow_budget, block.mesh, faces, edges, *results)

    def _add_drives(self, new: Array, now: Array, before: Array, tau: float) -> None:
        """What sides, forcing and settling add to this rank's sums."""
        scheme, coeffs, sums = self._scheme, self._scheme.system.coeffs, self._sums
        for side in self._sides:
            work, friction = side.work(coeffs, new)
            sums[_POWER] += work
            sums[_VISCOUS] += friction
        for inflow, faces in self._inflows:
            sums[_POWER] += 0.5 * inflow.outward * float(inflow.flows(new) @ scheme.system.forces_on(faces))
        for row, source in scheme.sources.items():
            inner, is_phi = scheme.grid.geometry.inner, row == scheme.rows.phi
            sums[_POWER] += (
                coeffs.capillarity * inner(source, new[scheme.rows.mu]) if is_phi else inner(source, new[row], row)
            )
        if scheme.settling:
            settling, work = scheme.settling.budget(coeffs, scheme.gravity, new)
            sums[_DIFFUSIVE] += settling
            sums[_POWER] += work
        if tau and scheme.grid.boundaries.pressure_sides:
            sums[_POWER] += coeffs.capillarity * scheme.potential.side_work(new, now, before) / tau
            sums[_LEAVING] = scheme.potential.exit_dissipation(new, now, before)

    def measure(self, new: Array, now: Array, before: Array, tau: float) -> Budget:
        scheme, coeffs = self._scheme, self._scheme.system.coeffs
        capillarity, density, unit = coeffs.capillarity, coeffs.density_mean, scheme.grid.geometry.unit_volume
        self._sum_values[:] = self._zeros
        scheme.potential.measure(new, now, before, *self._phase)
        self._flow(coeffs, scheme.gravity, new, now, before)
        self._add_drives(new, now, before, tau)
        if self._correction:
            self._sums[-len(multiplier.SUMS) :] = self._correction.measure(new, now, before)
        self._reduction()
        s = dict(zip(_SUMS, [unit * value for value in self._sum_values], strict=True))
        phi_max, minus_phi_min, phi_change, phi_bend, speed2, divergence, u_change, u_bend = self._peak_values

        free, kinetic = scheme.potential.energy(s), 0.5 * density * s["w2"]
        return Budget(
            energy_discrete=0.25 * density * (s["w2"] + s["w_ahead2"]) + capillarity * free.discrete,
            energy_physical=kinetic + capillarity * free.physical,
            energy_kinetic=kinetic,
            dissipation_physical=tau * (s["viscous"] + capillarity * s["diffusive"]) + capillarity * s["leaving"],
            dissipation_numerical=0.25 * density * s["w_bend2"] + capillarity * free.dissipated,
            dissipation_diffusive=tau * capillarity * s["diffusive"],
            energy_input=tau * s["power"] + capillarity * scheme.potential.beta * s["swept"],
            mass=s["mass"],
            max_divergence=divergence,
            max_speed=math.sqrt(speed2),
            phi_min=-minus_phi_min,
            phi_max=phi_max,
            phi_change=phi_change,
            phi_change2=s["change2"],
            phi_bend=phi_bend,
            u_change=u_change,
            u_bend=u_bend,
            sums=s,
        )
