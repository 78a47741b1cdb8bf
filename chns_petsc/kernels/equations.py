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

from chns_petsc.kernels.compile import inline, kernel
from chns_petsc.kernels.faces import (
    Terms,
    carried_density,
    carrying,
    face_carrier,
    face_density,
    face_mobility,
    root_density,
    strain,
    stress_viscosity,
)
from chns_petsc.kernels.metrics import divergence, minus_laplacian, net_outflow
from chns_petsc.kernels.potential import stiffness
from chns_petsc.kernels.stencil import QUARTER, ZERO, Array, Index, Mesh, Packing, at, face_mean, pack_row, pick, varies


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
def friction(mesh: Mesh, terms: Terms, u: Array, i: int, c: Index) -> float:
    """−div(η (∇u + ∇uᵀ)) and the drag, times the face's area. For matched fluids in a plain box, η A u."""
    if not varies(terms.viscosity):
        return at(terms.viscosity, (0, c)) * minus_laplacian(mesh, terms.metrics, u, i, c)
    return stress_friction(mesh, terms, u, i, c)


@inline
def stress_friction(mesh: Mesh, terms: Terms, u: Array, i: int, c: Index) -> float:
    total = at(terms.drag, (i, c)) * u[i, c] if varies(terms.drag) else ZERO
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = stress_viscosity(mesh, terms, i, j, c + along) * strain(mesh, u, i, j, c + along)
        total += (stress_viscosity(mesh, terms, i, j, c) * strain(mesh, u, i, j, c) - above) * mesh.inverse_h[j]
    return total


@inline
def capillary_force(mesh: Mesh, terms: Terms, x: Array, i: int, c: Index) -> float:
    """−λ μ Dc, as λ c Dμ − λ D(c μ)."""
    mu, below, face = terms.rows.mu, c - pick(mesh.strides, i), face_carrier(mesh, terms, i, c)
    pull = (terms.carrier[c] - face) * x[mu, c] + (face - terms.carrier[below]) * x[mu, below]
    return -terms.capillarity * pull * pick(mesh.inverse_h, i)


@inline
def transport(mesh: Mesh, terms: Terms, u: Array, c: Index) -> float:
    """u·Dc, as d(c u) − c d u."""
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = (face_carrier(mesh, terms, j, c + along) - terms.carrier[c]) * u[j, c + along]
        below = (face_carrier(mesh, terms, j, c) - terms.carrier[c]) * u[j, c]
        total += net_outflow(mesh, carrying(terms), j, c, above, below)
    return total


@inline
def diffusion(mesh: Mesh, terms: Terms, x: Array, c: Index) -> float:
    """−d(M Dμ)"""
    mu = terms.rows.mu
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = face_mobility(terms, c + along, along) * (x[mu, c] - x[mu, c + along])
        below = face_mobility(terms, c, along) * (x[mu, c - along] - x[mu, c])
        total += net_outflow(mesh, terms.cut, j, c, above, below) * mesh.inverse_h[j]
    return total


@inline
def known(equations: Equations, residual: bool, field: int, c: Index) -> float:
    return equations.known[field, c] if residual else 0.0


@kernel
def apply_equations(
    mesh: Mesh, terms: Terms, equations: Equations, x: Array, residual: bool, line: Array, out: Array, packing: Packing
) -> None:
    """Write the equations that `packing` holds: their residual at x, or else the Jacobian times x."""
    rows, metrics = terms.rows, terms.metrics
    for row in range(mesh.rows.size):
        start = mesh.rows[row]
        for field in range(packing.first, packing.first + packing.slots.size):
            scale = equations.scales[field]
            if field == rows.phi:
                for k in range(mesh.width):
                    c = start + k
                    value = terms.alpha * x[field, c] + diffusion(mesh, terms, x, c)
                    value -= known(equations, residual, field, c)
                    line[k] = scale * (value + transport(mesh, terms, x, c) if rows.velocities else value)
            elif field == rows.mu:
                for k in range(mesh.width):
                    c = start + k
                    bulk = equations.known[field, c] if residual else equations.slope[c] * x[rows.phi, c]
                    line[k] = scale * (
                        x[field, c]
                        - equations.stiffness * stiffness(mesh, terms.cut, equations.weights, x, rows.phi, c)
                        - bulk
                    )
            elif field == rows.p:
                for k in range(mesh.width):
                    line[k] = scale * divergence(mesh, metrics, x, start + k)
            else:
                across, inverse_h = pick(mesh.strides, field), pick(mesh.inverse_h, field)
                for k in range(mesh.width):
                    c = start + k
                    inertia = terms.alpha * face_density(terms, c, across) * x[field, c]
                    pressure = (x[rows.p, c] - x[rows.p, c - across]) * inverse_h
                    line[k] = inertia + pressure + capillary_force(mesh, terms, x, field, c)
                    line[k] -= known(equations, residual, field, c)
                for k in range(mesh.width):
                    c = start + k
                    stresses = convection(mesh, equations.mass_flow, x, field, c) + friction(mesh, terms, x, field, c)
                    line[k] = (
                        scale * (line[k] + stresses / at(metrics.area, (field, c))) / root_density(terms, c, across)
                    )
            pack_row(line, mesh.width, out, packing, row, field)


@kernel
def apply_capillarity(
    mesh: Mesh, terms: Terms, scales: Array, x: Array, line: Array, out: Array, packing: Packing
) -> None:
    """The Jacobian's block from the phase to the flow, alone: the Schur factorisation applies it every iteration."""
    for row in range(mesh.rows.size):
        start = mesh.rows[row]
        for i in range(packing.first, packing.first + packing.slots.size):
            if i == terms.rows.p:
                for k in range(mesh.width):
                    line[k] = 0.0
            else:
                scale, across = scales[i], pick(mesh.strides, i)
                for k in range(mesh.width):
                    c = start + k
                    line[k] = scale * capillary_force(mesh, terms, x, i, c) / root_density(terms, c, across)
            pack_row(line, mesh.width, out, packing, row, i)


@kernel
def shift_pressure(
    mesh: Mesh, rows: tuple[int, int], carrier: Array, factor: float, x: Array, packing: Packing
) -> None:
    """Add factor c μ to the pressure in a vector. `rows` are those of p and μ."""
    step, p, mu = np.uint64(packing.slots.size), packing.slots[rows[0]], packing.slots[rows[1]]
    for row in range(mesh.rows.size):
        for k in range(mesh.width):
            cell = packing.rows[row] + k * step
            x[cell + p] += factor * carrier[mesh.rows[row] + k] * x[cell + mu]


@kernel
def explicit_terms(mesh: Mesh, terms: Terms, equations: Equations, now: Array, before: Array, gravity: Array) -> None:
    """m*, and what the two old levels and gravity give to the right-hand sides."""
    phi, mu = terms.rows.phi, terms.rows.mu
    history = terms.alpha / 3.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            equations.known[phi, c] = history * (4.0 * now[phi, c] - before[phi, c])
        for i in range(terms.rows.velocities):
            across, w = pick(mesh.strides, i), terms.rows.weighted + i
            for c in range(start, start + mesh.width):
                density = face_density(terms, c, across)
                inertia = terms.density_mean * root_density(terms, c, across) * (4.0 * now[w, c] - before[w, c])
                equations.known[i, c] = history * inertia + density * gravity[i]
                flow = (
                    at(terms.metrics.area, (i, c))
                    * carried_density(mesh, terms, i, c)
                    * (2.0 * now[i, c] - before[i, c])
                )
                if varies(terms.mix):
                    difference = 2.0 * (now[mu, c] - now[mu, c - across]) - (before[mu, c] - before[mu, c - across])
                    conductance = at(terms.cut.area, (i, c)) * face_mobility(terms, c, across) * pick(mesh.inverse_h, i)
                    flow -= terms.density_jump * conductance * difference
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
def diffusive_rate(mesh: Mesh, terms: Terms, x: Array, out: Array) -> None:
    """d(M Dμ)"""
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            out[c] = -diffusion(mesh, terms, x, c)


@kernel
def settle(mesh: Mesh, terms: Terms, gravity: Array, weight: Array, flow: Array) -> None:
    """For gravity as a potential: what the weight lacks of that of the unclipped c, and the flow S M ρ′ g / λ."""
    for start in mesh.rows:
        for i in range(len(mesh.strides)):
            across, pull = pick(mesh.strides, i), terms.density_jump * gravity[i]
            for c in range(start, start + mesh.width):
                weight[i, c] = pull * (face_carrier(mesh, terms, i, c) - face_mean(terms.mix, c, across))
                flow[i, c] = pull / terms.capillarity * face_mobility(terms, c, across) * at(terms.cut.area, (i, c))


@kernel
def weigh_velocity(mesh: Mesh, terms: Terms, state: Array) -> None:
    """w = s u"""
    for start in mesh.rows:
        for i in range(len(mesh.strides)):
            for c in range(start, start + mesh.width):
                state[terms.rows.weighted + i, c] = root_density(terms, c, pick(mesh.strides, i)) * state[i, c]
