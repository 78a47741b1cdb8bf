"""The four equations of a step. One kernel gives the residual, the Jacobian's action and, by probing, its entries.

    s D₂w + B(m*, u) − div(η (∇u + ∇uᵀ)) + D p + λ φ* Dμ = ρ g + f_u
    d u = 0
    D₂φ − d(M Dμ) + d(φ* u) = f_φ
    μ − ε² A φ − χ(a, b) + φ* = 0

They are solved in an equivalent form, which two product rules give exactly on this grid. The unknown pressure is
P = p + λ φ* μ, so that D p + λ φ* Dμ = D P − λ μ Dφ*; and φ* times the second equation is taken from the third, which
leaves u·Dφ* for d(φ* u). Flow and phase are then coupled at interfaces only. In the first form the bulk carries
large terms that cancel, and whatever an inexact projection leaves of them swamps a low mobility.
"""

from typing import NamedTuple

import numpy as np

from chns_petsc.kernels.compile import inline, kernel
from chns_petsc.kernels.stencil import (
    Array,
    Index,
    Mesh,
    Packing,
    Terms,
    divergence,
    face_density,
    face_mobility,
    pack_row,
    pick,
    root_density,
    strain,
    stress_viscosity,
    varies,
)


class System(NamedTuple):
    """The arrays of a step's equations, beside its `Terms`."""

    mass_flux: Array  # m*
    known: Array  # for each equation, all that is not linear in the unknowns
    slope: Array  # ∂χ/∂φ, with the wall's share
    scales: Array  # for each equation, the factor that makes it dimensionless; momentum is also divided by s


@inline
def convection(mesh: Mesh, m: Array, u: Array, i: int, c: Index) -> float:
    """B(m, u): half the advective form plus half the divergence form."""
    across = pick(mesh.strides, i)
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = (m[j, c + along] + m[j, c + along - across]) * u[i, c + along]
        below = (m[j, c] + m[j, c - across]) * u[i, c - along]
        total += (above - below) * (0.25 * mesh.inverse_h[j])
    return total


@inline
def minus_laplacian(mesh: Mesh, x: Array, field: int, c: Index) -> float:
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        total += (2.0 * x[field, c] - x[field, c + along] - x[field, c - along]) * mesh.inverse_h[j] ** 2
    return total


@inline
def friction(mesh: Mesh, terms: Terms, u: Array, i: int, c: Index) -> float:
    """−div(η (∇u + ∇uᵀ)), which for matched fluids and d u = 0 is η A u."""
    if not varies(terms.mix):
        return terms.viscosity_mean * minus_laplacian(mesh, u, i, c)
    across = pick(mesh.strides, i)
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = stress_viscosity(terms, c + along, across, along) * strain(mesh, u, i, j, c + along)
        below = stress_viscosity(terms, c, across, along) * strain(mesh, u, i, j, c)
        total += (below - above) * mesh.inverse_h[j]
    return total


@inline
def capillary_force(mesh: Mesh, terms: Terms, x: Array, i: int, c: Index) -> float:
    """−λ μ Dφ*"""
    mu, across = terms.phi_index + 1, pick(mesh.strides, i)
    gradient = (terms.phi_star[c] - terms.phi_star[c - across]) * pick(mesh.inverse_h, i)
    return -0.5 * terms.capillarity * (x[mu, c] + x[mu, c - across]) * gradient


@inline
def transport(mesh: Mesh, terms: Terms, u: Array, c: Index) -> float:
    """u·Dφ*, as the mean of a cell's two faces along each axis."""
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = (terms.phi_star[c + along] - terms.phi_star[c]) * u[j, c + along]
        total += (above + (terms.phi_star[c] - terms.phi_star[c - along]) * u[j, c]) * (0.5 * mesh.inverse_h[j])
    return total


@inline
def diffusion(mesh: Mesh, terms: Terms, x: Array, c: Index) -> float:
    """−d(M Dμ)"""
    mu = terms.phi_index + 1
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = face_mobility(terms, c + along, along) * (x[mu, c + along] - x[mu, c])
        below = face_mobility(terms, c, along) * (x[mu, c] - x[mu, c - along])
        total += (below - above) * mesh.inverse_h[j] ** 2
    return total


@inline
def known(system: System, residual: bool, field: int, c: Index) -> float:
    return system.known[field, c] if residual else 0.0


@kernel
def apply_equations(
    mesh: Mesh, terms: Terms, system: System, x: Array, residual: bool, line: Array, out: Array, packing: Packing
) -> None:
    """Write the equations that `packing` holds: their residual at x, or else the Jacobian times x."""
    dim, phi = len(mesh.strides), terms.phi_index
    for row in range(mesh.rows.size):
        start = mesh.rows[row]
        for field in range(packing.first, packing.first + packing.slots.size):
            scale = system.scales[field]
            if field == phi:
                for k in range(mesh.width):
                    c = start + k
                    value = terms.alpha * x[phi, c] + diffusion(mesh, terms, x, c) - known(system, residual, field, c)
                    line[k] = scale * (value + transport(mesh, terms, x, c) if phi > 0 else value)
            elif field == phi + 1:
                for k in range(mesh.width):
                    c = start + k
                    bulk = system.known[field, c] if residual else system.slope[c] * x[phi, c]
                    line[k] = scale * (x[field, c] - terms.epsilon2 * minus_laplacian(mesh, x, phi, c) - bulk)
            elif field == dim:
                for k in range(mesh.width):
                    line[k] = scale * divergence(mesh, x, start + k)
            else:
                across, inverse_h = pick(mesh.strides, field), pick(mesh.inverse_h, field)
                for k in range(mesh.width):
                    c = start + k
                    inertia = terms.alpha * face_density(terms, c, across) * x[field, c]
                    pressure = (x[dim, c] - x[dim, c - across]) * inverse_h
                    line[k] = inertia + pressure + capillary_force(mesh, terms, x, field, c)
                    line[k] -= known(system, residual, field, c)
                for k in range(mesh.width):
                    c = start + k
                    stresses = convection(mesh, system.mass_flux, x, field, c) + friction(mesh, terms, x, field, c)
                    line[k] = scale * (line[k] + stresses) / root_density(terms, c, across)
            pack_row(line, mesh.width, out, packing, row, field - packing.first)


@kernel
def apply_capillarity(
    mesh: Mesh, terms: Terms, scale: float, x: Array, line: Array, out: Array, packing: Packing
) -> None:
    """The Jacobian's block from the phase to the flow, alone: the Schur factorisation applies it every iteration."""
    dim = len(mesh.strides)
    for row in range(mesh.rows.size):
        start = mesh.rows[row]
        for i in range(dim):
            across = pick(mesh.strides, i)
            for k in range(mesh.width):
                line[k] = scale * capillary_force(mesh, terms, x, i, start + k) / root_density(terms, start + k, across)
            pack_row(line, mesh.width, out, packing, row, i)
        for k in range(mesh.width):
            line[k] = 0.0
        pack_row(line, mesh.width, out, packing, row, dim)


@kernel
def shift_pressure(mesh: Mesh, terms: Terms, sign: float, vector: Array, packing: Packing) -> None:
    """Turn p into P = p + λ φ* μ, or back for a negative sign."""
    step, p, mu = np.uint64(packing.slots.size), packing.slots[terms.phi_index - 1], packing.slots[terms.phi_index + 1]
    for row in range(mesh.rows.size):
        for k in range(mesh.width):
            cell = packing.rows[row] + k * step
            vector[cell + p] += sign * terms.capillarity * terms.phi_star[mesh.rows[row] + k] * vector[cell + mu]


@kernel
def extrapolate(now: Array, before: Array, out: Array) -> None:
    for c in range(np.uint64(out.size)):
        out[c] = 2.0 * now[c] - before[c]


@kernel
def bulk_potential(phi: Array, phi_now: Array, phi_star: Array, derivative: bool, out: Array) -> None:
    """χ(a, b) − φ*, or its derivative in φ, with a = (3φ − φⁿ) / 2 and b = (3φⁿ − φⁿ⁻¹) / 2 = (φⁿ + φ*) / 2."""
    for c in range(np.uint64(out.size)):
        a = 1.5 * phi[c] - 0.5 * phi_now[c]
        b = 0.5 * (phi_now[c] + phi_star[c])
        if derivative:
            out[c] = 0.375 * (3.0 * a * a + 2.0 * a * b + b * b)
        else:
            out[c] = 0.25 * (a * a + b * b) * (a + b) - phi_star[c]


@kernel
def explicit_terms(
    mesh: Mesh, terms: Terms, system: System, now: Array, before: Array, w_index: int, gravity: Array
) -> None:
    """m*, and what the two old levels and gravity give to the right-hand sides. w starts at row `w_index`."""
    phi, mu = terms.phi_index, terms.phi_index + 1
    history = terms.alpha / 3.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            system.known[phi, c] = history * (4.0 * now[phi, c] - before[phi, c])
        for i in range(phi - 1):
            across, w = pick(mesh.strides, i), w_index + i
            for c in range(start, start + mesh.width):
                density = face_density(terms, c, across)
                inertia = terms.density_mean * root_density(terms, c, across) * (4.0 * now[w, c] - before[w, c])
                system.known[i, c] = history * inertia + density * gravity[i]
                flux = density * (2.0 * now[i, c] - before[i, c])
                if varies(terms.mix):
                    difference = 2.0 * (now[mu, c] - now[mu, c - across]) - (before[mu, c] - before[mu, c - across])
                    flux -= terms.density_jump * face_mobility(terms, c, across) * difference * pick(mesh.inverse_h, i)
                system.mass_flux[i, c] = flux


@kernel
def weigh_velocity(mesh: Mesh, terms: Terms, state: Array, w_index: int) -> None:
    """w = s u"""
    for start in mesh.rows:
        for i in range(len(mesh.strides)):
            for c in range(start, start + mesh.width):
                state[w_index + i, c] = root_density(terms, c, pick(mesh.strides, i)) * state[i, c]


@kernel
def energy_defect(
    mesh: Mesh, terms: Terms, scales: Array, x: Array, now: Array, before: Array, residual: Array, packing: Packing
) -> float:
    """What a residual leaves of the energy law, per unit of τ and cell volume: each equation times its multiplier."""
    phi, step = terms.phi_index, np.uint64(packing.slots.size)
    total = 0.0
    for row in range(mesh.rows.size):
        start = mesh.rows[row]
        for field in range(phi + 2):
            source = packing.rows[row] + packing.slots[field]
            part = 0.0
            if field == phi:
                for k in range(mesh.width):
                    part += residual[source + k * step] * x[phi + 1, start + k]
                part *= terms.capillarity
            elif field == phi + 1:
                for k in range(mesh.width):
                    c = start + k
                    part -= residual[source + k * step] * (3.0 * x[phi, c] - 4.0 * now[phi, c] + before[phi, c])
                part *= terms.capillarity * terms.alpha / 3.0
            elif field == phi - 1:
                for k in range(mesh.width):
                    part += residual[source + k * step] * x[field, start + k]
            else:
                for k in range(mesh.width):
                    c = start + k
                    part += (
                        residual[source + k * step] * x[field, c] * root_density(terms, c, pick(mesh.strides, field))
                    )
            total += part / scales[field]
    return total
