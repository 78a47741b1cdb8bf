"""The sums and extremes behind the diagnostics, each taken from the fields of three levels.

Sums are over cells or faces, without the cell volume. `new`, `now` and `before` are levels n + 1, n and n − 1.
"""

from typing import Any

import numpy as np

from chns_petsc.kernels.compile import inline, kernel
from chns_petsc.kernels.stencil import (
    Array,
    Mesh,
    Terms,
    cell_viscosity,
    divergence,
    face_density,
    face_mobility,
    larger,
    pick,
    strain,
    stress_viscosity,
)

PHASE_SUMS = ("mass", "well", "well_ahead", "change2", "bend2", "grad2", "grad_ahead2", "grad_bend2", "mu_flux")
PHASE_EXTREMES = ("phi_max", "minus_phi_min", "phi_change", "phi_bend")
FLOW_SUMS = ("w2", "w_ahead2", "w_bend2", "gravity", "stretching")
FLOW_EXTREMES = ("speed2", "divergence", "u_change", "u_bend")


@inline
def double_well(s: float) -> float:
    return 0.25 * (s * s - 1.0) ** 2


@kernel
def phase_budget(mesh: Mesh, terms: Terms, new: Array, now: Array, before: Array) -> Any:
    """PHASE_SUMS and PHASE_EXTREMES. "ahead" is a = (3φⁿ⁺¹ − φⁿ) / 2 in the well and 2φⁿ⁺¹ − φⁿ in G; "bend" is δ²."""
    phi, mu = terms.phi_index, terms.phi_index + 1
    mass = well = well_ahead = change2 = bend2 = grad2 = grad_ahead2 = grad_bend2 = mu_flux = 0.0
    phi_max = minus_phi_min = -1e300
    phi_change = phi_bend = 0.0
    for start in mesh.rows:
        row_mass = 0.0  # a sum of sums keeps round-off far below the limit on the mass error
        for c in range(start, start + mesh.width):
            value = new[phi, c]
            change = value - now[phi, c]
            bend = change - (now[phi, c] - before[phi, c])
            row_mass += value
            well += double_well(value)
            well_ahead += double_well(value + 0.5 * change)
            change2 += change * change
            bend2 += bend * bend
            phi_max, minus_phi_min = larger(phi_max, value), larger(minus_phi_min, -value)
            phi_change, phi_bend = larger(phi_change, abs(change)), larger(phi_bend, abs(bend))
        mass += row_mass
        for c in range(start, start + mesh.width):
            for j in range(len(mesh.strides)):
                along, weight = mesh.strides[j], mesh.inverse_h[j] ** 2
                step_new, step_now = new[phi, c] - new[phi, c - along], now[phi, c] - now[phi, c - along]
                step_before = before[phi, c] - before[phi, c - along]
                grad2 += weight * step_new**2
                grad_ahead2 += weight * (2.0 * step_new - step_now) ** 2
                grad_bend2 += weight * (step_new - 2.0 * step_now + step_before) ** 2
                mu_flux += weight * face_mobility(terms, c, along) * (new[mu, c] - new[mu, c - along]) ** 2
    sums = (mass, well, well_ahead, change2, bend2, grad2, grad_ahead2, grad_bend2, mu_flux)
    return sums, (phi_max, minus_phi_min, phi_change, phi_bend)


@kernel
def flow_budget(mesh: Mesh, terms: Terms, new: Array, now: Array, before: Array, w_index: int, gravity: Array) -> Any:
    """FLOW_SUMS and FLOW_EXTREMES. "stretching" is the diagonal part of the viscous dissipation."""
    w2 = w_ahead2 = w_bend2 = weight = stretching = 0.0
    speed2 = largest_divergence = u_change = u_bend = 0.0
    for start in mesh.rows:
        for i in range(len(mesh.strides)):
            w = w_index + i
            for c in range(start, start + mesh.width):
                w2 += new[w, c] ** 2
                w_ahead2 += (2.0 * new[w, c] - now[w, c]) ** 2
                w_bend2 += (new[w, c] - 2.0 * now[w, c] + before[w, c]) ** 2
                weight += face_density(terms, c, pick(mesh.strides, i)) * gravity[i] * new[i, c]
                u_change = larger(u_change, abs(new[i, c] - now[i, c]))
                u_bend = larger(u_bend, abs(new[i, c] - 2.0 * now[i, c] + before[i, c]))
        for c in range(start, start + mesh.width):
            centred2 = rate2 = 0.0
            for j in range(len(mesh.strides)):
                above, below = new[j, c + mesh.strides[j]], new[j, c]
                centred2 += 0.25 * (above + below) ** 2
                rate2 += ((above - below) * mesh.inverse_h[j]) ** 2
            stretching += 2.0 * cell_viscosity(terms, c) * rate2
            speed2 = larger(speed2, centred2)
            largest_divergence = larger(largest_divergence, abs(divergence(mesh, new, c)))
    return (w2, w_ahead2, w_bend2, weight, stretching), (speed2, largest_divergence, u_change, u_bend)


@kernel
def shear(mesh: Mesh, terms: Terms, u: Array, i: int, j: int) -> Any:
    """Σ η S² and Σ η S over the lower (i, j) edges of the cells, with S = ∂j ui + ∂i uj."""
    dissipation = stress = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            rate = strain(mesh, u, i, j, c)
            local = stress_viscosity(terms, c, pick(mesh.strides, i), pick(mesh.strides, j)) * rate
            dissipation += local * rate
            stress += local
    return dissipation, stress


@kernel
def gauge_pressure(mesh: Mesh, capillarity: float, epsilon2: float, state: Array, out: Array) -> None:
    """p + λ (φ μ − F − ½ ε² |∇φ|²) by row of the mesh, with each squared derivative the mean of its two faces'."""
    dim = len(mesh.strides)
    p, phi, mu = state[dim], state[dim + 1], state[dim + 2]
    for row in range(mesh.rows.size):
        for k in range(mesh.width):
            c = mesh.rows[row] + k
            excess = phi[c] * mu[c] - double_well(phi[c])
            for j in range(dim):
                steps2 = (phi[c + mesh.strides[j]] - phi[c]) ** 2 + (phi[c] - phi[c - mesh.strides[j]]) ** 2
                excess -= 0.25 * epsilon2 * mesh.inverse_h[j] ** 2 * steps2
            out[row, k] = p[c] + capillarity * excess


@kernel
def total(mesh: Mesh, state: Array, field: int) -> float:
    result = np.float64(0.0)
    for start in mesh.rows:
        row = 0.0
        for c in range(start, start + mesh.width):
            row += state[field, c]
        result += row
    return result
