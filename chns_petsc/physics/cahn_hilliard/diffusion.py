"""The terms through which μ acts: diffusion, and the capillary force."""

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import diffusive_outflow, gradient, inverse_distance
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, face_mean, larger, pick
from chns_petsc.physics.coefficients import Coefficients, advected_on_face


@inline
def face_mobility(coeffs: Coefficients, c: Index, stride: Index) -> float:
    """M, or M max(1 − c², 0)² and its floor if degenerate."""
    phi = face_mean(coeffs.advected, c, stride)
    factor = larger(1.0 - coeffs.degeneracy * phi * phi, 0.0)
    return coeffs.mobility * factor * factor + coeffs.least_mobility


@inline
def diffusion(mesh: Mesh, coeffs: Coefficients, x: Array, c: Index) -> float:
    """−d(M Dμ)"""
    mu = coeffs.rows.mu
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = face_mobility(coeffs, c + along, along) * (x[mu, c] - x[mu, c + along])
        below = face_mobility(coeffs, c, along) * (x[mu, c - along] - x[mu, c])
        total += diffusive_outflow(mesh, coeffs.cut, j, c, above, below)
    return total


@inline
def capillary_force(mesh: Mesh, coeffs: Coefficients, x: Array, i: int, c: Index) -> float:
    """−λ μ Dc, as λ c Dμ − λ D(c μ)."""
    mu, below, face = coeffs.rows.mu, c - pick(mesh.strides, i), advected_on_face(mesh, coeffs, i, c)
    pull = (coeffs.advected[c] - face) * x[mu, c] + (face - coeffs.advected[below]) * x[mu, below]
    return -coeffs.capillarity * pull * inverse_distance(mesh, i, c)


@kernel
def diffusive_rate(mesh: Mesh, coeffs: Coefficients, x: Array, out: Array) -> None:
    """d(M Dμ)"""
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            out[c] = -diffusion(mesh, coeffs, x, c)


@kernel
def diffusive_dissipation(mesh: Mesh, coeffs: Coefficients, state: Array) -> float:
    """(M Dμ, Dμ)"""
    total = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            for j in range(len(mesh.strides)):
                mobility = face_mobility(coeffs, c, mesh.strides[j]) if coeffs.degeneracy else coeffs.mobility
                slope = gradient(mesh, state, coeffs.rows.mu, j, c)
                total += at(coeffs.cut.face_volume, (j, c)) * mobility * slope**2
    return total


@kernel
def write_old_phi(factor: float, now: Array, before: Array, out: Array) -> None:
    """What the two old levels give to D₂φ, for a factor of 1 / (2τ)."""
    no_overlap()
    for c in range(np.uint64(out.size)):
        out[c] = factor * (4.0 * now[c] - before[c])
