"""The four equations of a step. One kernel gives the residual, the Jacobian's action and, by probing, its entries.

    s D₂w + B(m*, u) − div(η (∇u + ∇uᵀ)) + D p + λ c Dμ = ρ g + f_u
    d u = 0
    D₂φ − d(M Dμ) + d(c u) = f_φ
    μ = the form in potential.py

They are solved in an equivalent form, which two product rules give exactly on this grid. The unknown pressure is
P = p + λ c μ, so that D p + λ c Dμ = D P − λ μ Dc; and c times the second equation is taken from the third, which
leaves u·Dc for d(c u). Flow and phase are then coupled at interfaces only. In the first form the bulk carries
large terms that cancel, and whatever an inexact projection leaves of them swamps a low mobility.
"""

from typing import Any, NamedTuple

import numpy as np

from chns_petsc.backend.compile import inline, kernel
from chns_petsc.mesh.operators import divergence, minus_laplacian, net_outflow
from chns_petsc.mesh.stencil import QUARTER, ZERO, Array, Index, Mesh, Packing, at, face_mean, pack_row, pick, varies
from chns_petsc.physics.cahn_hilliard.free_energy import stiffness
from chns_petsc.physics.coefficients import (
    Coefficients,
    advected_density,
    advected_on_face,
    advective_metrics,
    face_density,
    face_mobility,
    root_density,
    strain,
    stress_viscosity,
)


class Equations(NamedTuple):
    """What the equations of a step need beside its `Terms`."""

    mass_flow: Array  # m* times the area
    known: Array  # for each equation, all that is not linear in the unknowns
    stiffness: float  # the factor of A φ in μ
    weights: Any  # of the higher terms of that A; None for the paper's
    slope: Array  # the rest of ∂μ/∂φ
    scales: Array  # for each equation, the factor that makes it dimensionless; momentum is also divided by s


@inline
def convection(mesh: Mesh, m: Array, u: Array, i: int, c: Index) -> float:
    """B(m, u) times the face's area: half the advective form plus half the divergence form."""
    across = pick(mesh.strides, i)
    total = ZERO
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = (m[j, c + along] + m[j, c + along - across]) * u[i, c + along]
        below = (m[j, c] + m[j, c - across]) * u[i, c - along]
        total += (above - below) * (QUARTER * mesh.inverse_h[j])
    return total


@inline
def friction(mesh: Mesh, coeffs: Coefficients, u: Array, i: int, c: Index) -> float:
    """−div(η (∇u + ∇uᵀ)) and the drag, times the face's area. For matched fluids in a plain box, η A u."""
    if not varies(coeffs.viscosity):
        return at(coeffs.viscosity, (0, c)) * minus_laplacian(mesh, coeffs.metrics, u, i, c)
    return stress_friction(mesh, coeffs, u, i, c)


@inline
def stress_friction(mesh: Mesh, coeffs: Coefficients, u: Array, i: int, c: Index) -> float:
    total = at(coeffs.drag, (i, c)) * u[i, c] if varies(coeffs.drag) else ZERO
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = stress_viscosity(mesh, coeffs, i, j, c + along) * strain(mesh, u, i, j, c + along)
        total += (stress_viscosity(mesh, coeffs, i, j, c) * strain(mesh, u, i, j, c) - above) * mesh.inverse_h[j]
    return total


@inline
def capillary_force(mesh: Mesh, coeffs: Coefficients, x: Array, i: int, c: Index) -> float:
    """−λ μ Dc, as λ c Dμ − λ D(c μ)."""
    mu, below, face = coeffs.rows.mu, c - pick(mesh.strides, i), advected_on_face(mesh, coeffs, i, c)
    pull = (coeffs.advected[c] - face) * x[mu, c] + (face - coeffs.advected[below]) * x[mu, below]
    return -coeffs.capillarity * pull * pick(mesh.inverse_h, i)


@inline
def transport(mesh: Mesh, coeffs: Coefficients, u: Array, c: Index) -> float:
    """u·Dc, as d(c u) − c d u."""
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = (advected_on_face(mesh, coeffs, j, c + along) - coeffs.advected[c]) * u[j, c + along]
        below = (advected_on_face(mesh, coeffs, j, c) - coeffs.advected[c]) * u[j, c]
        total += net_outflow(mesh, advective_metrics(coeffs), j, c, above, below)
    return total


@inline
def diffusion(mesh: Mesh, coeffs: Coefficients, x: Array, c: Index) -> float:
    """−d(M Dμ)"""
    mu = coeffs.rows.mu
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = face_mobility(coeffs, c + along, along) * (x[mu, c] - x[mu, c + along])
        below = face_mobility(coeffs, c, along) * (x[mu, c - along] - x[mu, c])
        total += net_outflow(mesh, coeffs.cut, j, c, above, below) * mesh.inverse_h[j]
    return total


@inline
def known(equations: Equations, residual: bool, field: int, c: Index) -> float:
    return equations.known[field, c] if residual else 0.0


@kernel
def apply_equations(
    mesh: Mesh,
    coeffs: Coefficients,
    equations: Equations,
    x: Array,
    residual: bool,
    line: Array,
    out: Array,
    packing: Packing,
) -> None:
    """Write the equations that `packing` holds: their residual at x, or else the Jacobian times x."""
    rows, metrics = coeffs.rows, coeffs.metrics
    for row in range(mesh.rows.size):
        start = mesh.rows[row]
        for field in range(packing.first, packing.first + packing.slots.size):
            scale = equations.scales[field]
            if field == rows.phi:
                for k in range(mesh.width):
                    c = start + k
                    value = coeffs.alpha * x[field, c] + diffusion(mesh, coeffs, x, c)
                    value -= known(equations, residual, field, c)
                    line[k] = scale * (value + transport(mesh, coeffs, x, c) if rows.velocities else value)
            elif field == rows.mu:
                for k in range(mesh.width):
                    c = start + k
                    bulk = equations.known[field, c] if residual else equations.slope[c] * x[rows.phi, c]
                    line[k] = scale * (
                        x[field, c]
                        - equations.stiffness * stiffness(mesh, coeffs.cut, equations.weights, x, rows.phi, c)
                        - bulk
                    )
            elif field == rows.p:
                for k in range(mesh.width):
                    line[k] = scale * divergence(mesh, metrics, x, start + k)
            else:
                across, inverse_h = pick(mesh.strides, field), pick(mesh.inverse_h, field)
                for k in range(mesh.width):
                    c = start + k
                    inertia = coeffs.alpha * face_density(coeffs, c, across) * x[field, c]
                    pressure = (x[rows.p, c] - x[rows.p, c - across]) * inverse_h
                    line[k] = inertia + pressure + capillary_force(mesh, coeffs, x, field, c)
                    line[k] -= known(equations, residual, field, c)
                for k in range(mesh.width):
                    c = start + k
                    stresses = convection(mesh, equations.mass_flow, x, field, c) + friction(mesh, coeffs, x, field, c)
                    line[k] = (
                        scale * (line[k] + stresses / at(metrics.area, (field, c))) / root_density(coeffs, c, across)
                    )
            pack_row(line, mesh.width, out, packing, row, field)


@kernel
def apply_capillarity(
    mesh: Mesh, coeffs: Coefficients, scales: Array, x: Array, line: Array, out: Array, packing: Packing
) -> None:
    """The Jacobian's block from the phase to the flow, alone: the Schur factorisation applies it every iteration."""
    for row in range(mesh.rows.size):
        start = mesh.rows[row]
        for i in range(packing.first, packing.first + packing.slots.size):
            if i == coeffs.rows.p:
                for k in range(mesh.width):
                    line[k] = 0.0
            else:
                scale, across = scales[i], pick(mesh.strides, i)
                for k in range(mesh.width):
                    c = start + k
                    line[k] = scale * capillary_force(mesh, coeffs, x, i, c) / root_density(coeffs, c, across)
            pack_row(line, mesh.width, out, packing, row, i)


@kernel
def shift_pressure(
    mesh: Mesh, rows: tuple[int, int], advected: Array, factor: float, x: Array, packing: Packing
) -> None:
    """Add factor c μ to the pressure in a vector. `rows` are those of p and μ."""
    step, p, mu = np.uint64(packing.slots.size), packing.slots[rows[0]], packing.slots[rows[1]]
    for row in range(mesh.rows.size):
        for k in range(mesh.width):
            cell = packing.rows[row] + k * step
            x[cell + p] += factor * advected[mesh.rows[row] + k] * x[cell + mu]


@kernel
def explicit_terms(
    mesh: Mesh, coeffs: Coefficients, equations: Equations, now: Array, before: Array, gravity: Array
) -> None:
    """m*, and what the two old levels and gravity give to the right-hand sides."""
    phi, mu = coeffs.rows.phi, coeffs.rows.mu
    history = coeffs.alpha / 3.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            equations.known[phi, c] = history * (4.0 * now[phi, c] - before[phi, c])
        for i in range(coeffs.rows.velocities):
            across, w = pick(mesh.strides, i), coeffs.rows.weighted + i
            for c in range(start, start + mesh.width):
                density = face_density(coeffs, c, across)
                inertia = coeffs.density_mean * root_density(coeffs, c, across) * (4.0 * now[w, c] - before[w, c])
                equations.known[i, c] = history * inertia + density * gravity[i]
                flow = (
                    at(coeffs.metrics.area, (i, c))
                    * advected_density(mesh, coeffs, i, c)
                    * (2.0 * now[i, c] - before[i, c])
                )
                if varies(coeffs.mix):
                    difference = 2.0 * (now[mu, c] - now[mu, c - across]) - (before[mu, c] - before[mu, c - across])
                    conductance = (
                        at(coeffs.cut.area, (i, c)) * face_mobility(coeffs, c, across) * pick(mesh.inverse_h, i)
                    )
                    flow -= coeffs.density_jump * conductance * difference
                equations.mass_flow[i, c] = flow


@kernel
def write_drag(mesh: Mesh, grip: Any, viscosity: Any, drag: Array) -> None:
    """η times the `grip` of the axis and of solids, which may be None."""
    for i in range(len(mesh.strides)):
        across = pick(mesh.strides, i)
        for start in mesh.rows:
            for c in range(start, start + mesh.width):
                mean = 0.5 * (at(viscosity, (0, c)) + at(viscosity, (0, c - across)))
                drag[i, c] = at(grip, (i, c)) * mean if varies(grip) else 0.0


@kernel
def diffusive_rate(mesh: Mesh, coeffs: Coefficients, x: Array, out: Array) -> None:
    """d(M Dμ)"""
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            out[c] = -diffusion(mesh, coeffs, x, c)


@kernel
def settle(mesh: Mesh, coeffs: Coefficients, gravity: Array, weight: Array, flow: Array) -> None:
    """For gravity as a potential: what the weight lacks of that of the unclipped c, and the flow S M ρ′ g / λ."""
    for start in mesh.rows:
        for i in range(len(mesh.strides)):
            across, pull = pick(mesh.strides, i), coeffs.density_jump * gravity[i]
            for c in range(start, start + mesh.width):
                weight[i, c] = pull * (advected_on_face(mesh, coeffs, i, c) - face_mean(coeffs.mix, c, across))
                flow[i, c] = pull / coeffs.capillarity * face_mobility(coeffs, c, across) * at(coeffs.cut.area, (i, c))


@kernel
def weigh_velocity(mesh: Mesh, coeffs: Coefficients, state: Array) -> None:
    """w = s u"""
    for start in mesh.rows:
        for i in range(len(mesh.strides)):
            for c in range(start, start + mesh.width):
                state[coeffs.rows.weighted + i, c] = root_density(coeffs, c, pick(mesh.strides, i)) * state[i, c]
