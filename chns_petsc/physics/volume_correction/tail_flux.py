"""The flux along an interface that makes its middle move with the fluid there.

Each tail of the profile holds a little of the other fluid. Under shear the two tails travel at different speeds, which
carries φ along the interface, and the interface then lags the flow by a term of order ε². This flux takes that back:

    F = (π² / 12) ε² (I − n nᵀ) (∇φ*·∇) u*

It is zero in a translation, and moves nothing in a rigid rotation. It rests on a tanh profile, and would feed the
ripples of one that diffusion does not keep in shape, so a low mobility weakens it.
"""

import math
from typing import Any

import numpy as np

from chns_petsc.backend.compile import bind, inline, kernel, no_overlap
from chns_petsc.case import Case
from chns_petsc.mesh.operators import Metrics, gradient, inverse_width, net_outflow
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, larger, pick
from chns_petsc.physics.cahn_hilliard.mobility_tensor import average_to_faces
from chns_petsc.physics.coefficients import Coefficients, carried_share
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.schema.fields import FIELDS
from chns_petsc.schema.sections.fluids import Physics

MOMENT = math.pi**2 / 12  # half the second moment of a tanh profile's slope, in ε²
LEVEL_BELOW = 0.03  # the slope of φ, in 1 / ε, under which F fades: there are only ripples. An interface has 0.71
ROUGH_ABOVE = 2**0.5  # the same over 1 − φ². It is twice an interface's, and keeps F bounded on rough data
FULL_STRENGTH = 30.0  # M / ε², times the time of the shortest wave. At full strength, water's ripples grow below 3


def _strength(physics: Physics) -> float:
    epsilon, tension = physics.epsilon, physics.surface_tension
    time = math.sqrt(physics.density.mean * epsilon**3 / tension) + 12 * physics.viscosity.mean * epsilon / tension
    return min(physics.mobility * time / (FULL_STRENGTH * epsilon**2), 1.0)


@inline
def _ahead(now: Array, before: Array, field: int, high: Index, low: Index) -> float:
    """A difference of the extrapolated field."""
    return 2.0 * (now[field, high] - now[field, low]) - (before[field, high] - before[field, low])


@inline
def _slope(mesh: Mesh, now: Array, before: Array, field: int, j: int, c: Index) -> float:
    along = pick(mesh.strides, j)
    return 0.5 * _ahead(now, before, field, c + along, c - along) * inverse_width(mesh, j, c)


@inline
def _velocity_slope(mesh: Mesh, now: Array, before: Array, i: int, j: int, c: Index) -> float:
    """∂j u*i at a cell's centre"""
    up = c + pick(mesh.strides, i)
    if i == j:
        return _ahead(now, before, i, up, c) * inverse_width(mesh, i, c)
    return 0.5 * (_slope(mesh, now, before, i, j, c) + _slope(mesh, now, before, i, j, up))


@kernel
def fill_flux(mesh: Mesh, phi: int, factors: tuple[float, ...], out: Array, now: Array, before: Array) -> None:
    """F in cells. `factors` has its own, and the squared slopes below and above which it fades."""
    no_overlap()
    factor, least_slope2, most_slope2 = factors
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            slope2 = across = 0.0
            for i in range(len(mesh.strides)):
                shear, slope = 0.0, _slope(mesh, now, before, phi, i, c)
                for j in range(len(mesh.strides)):
                    shear += _slope(mesh, now, before, phi, j, c) * _velocity_slope(mesh, now, before, i, j, c)
                out[i, c], slope2, across = shear, slope2 + slope * slope, across + slope * shear
            allowed = most_slope2 * larger(1.0 - (2.0 * now[phi, c] - before[phi, c]) ** 2, 0.0) ** 2
            weight = factor * allowed / (larger(slope2, least_slope2) * larger(slope2, allowed) + 1e-200)
            for i in range(len(mesh.strides)):
                out[i, c] = weight * (slope2 * out[i, c] - across * _slope(mesh, now, before, phi, i, c))


@kernel
def add_source(mesh: Mesh, metrics: Metrics, flux: Array, out: Array) -> None:
    """−d F"""
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            for j in range(len(mesh.strides)):
                out[c] -= net_outflow(mesh, metrics, j, c, flux[j, c + mesh.strides[j]], flux[j, c])


@kernel
def add_mass_flow(mesh: Mesh, flux: Array, coeffs: Coefficients, out: Array) -> None:
    no_overlap()
    for j in range(len(mesh.strides)):
        for run in mesh.runs:
            for c in range(run.start, run.stop):
                mass = coeffs.density_jump * carried_share(mesh, coeffs, j, c)
                out[j, c] += mass * at(coeffs.cut.face_volume, (j, c)) * flux[j, c]


@kernel
def power_of_flux(mesh: Mesh, face_volume: Any, flux: Array, mu: int, state: Array) -> float:
    """(F, Dμ)"""
    power = 0.0
    for j in range(len(mesh.strides)):
        for run in mesh.runs:
            for c in range(run.start, run.stop):
                power += at(face_volume, (j, c)) * flux[j, c] * gradient(mesh, state, mu, j, c)
    return power


class TailFlux(Process):
    def __init__(self, case: Case, grid: Grid) -> None:
        block, cut, rows, epsilon = grid.block, grid.geometry.cut_metrics, grid.unknowns.rows, case.physics.epsilon
        self._flux = flux = block.zeros(grid.dim)
        self._in_sides = grid.boundaries.faces_of(list(grid.boundaries))
        # A checkpoint doesn't hold the old velocities of the sides, so their ghosts are not read.
        held = [side.cells for side in grid.boundaries if side.given.type != "free-slip"]
        self._beside_sides = np.concatenate([np.zeros(0, dtype=int), *held])
        factors = (
            _strength(case.physics) * MOMENT * epsilon**2,
            (LEVEL_BELOW / epsilon) ** 2,
            (ROUGH_ABOVE / epsilon) ** 2,
        )
        self._fill = bind(fill_flux, block.mesh, rows.phi, factors, flux)
        self._fill_ghosts = grid.boundaries.halo([FIELDS["mu"]] * grid.dim)
        self._to_faces = bind(average_to_faces, block.face_mesh, cut.uncut, np.zeros(block.count[0] + 1), flux)
        self._add_source = bind(add_source, block.mesh, cut, flux)
        self._add_mass_flow = bind(add_mass_flow, block.face_mesh, flux)
        self._power = bind(power_of_flux, block.mesh, cut.face_volume, flux, rows.mu)

    def advance(self, step: Step, time: float) -> None:
        """The predictor of φ already needs it."""
        if step.tau:
            self._fill(step.now, step.before)
            self._flux[:, self._beside_sides] = 0.0
            self._fill_ghosts(self._flux)
            self._to_faces()
            self._flux.put(self._in_sides, 0.0)

    def add_phi_source(self, step: Step, out: Array) -> None:
        self._add_source(out)

    def add_known_terms(self, step: Step) -> None:
        if step.coeffs.density_jump:
            self._add_mass_flow(step.coeffs, step.equations.mass_flow)

    def measure(self, step: Step, budget: Budget) -> None:
        if step.tau:
            work = step.tau * step.coeffs.capillarity * self._power(step.new)
            for name in ("energy_input", "energy_correction"):
                budget[name] += work
