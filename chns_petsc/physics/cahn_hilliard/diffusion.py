"""The terms through which μ acts: diffusion, and the capillary force.

Through a face of axis j, the flux K Dμ is Kⱼⱼ Dⱼμ plus the mean over the face's two cells of Σ Kⱼₖ Cₖμ, for k ≠ j.
Cₖ is the mean of S δ Dₖ over a cell's two faces. This form is symmetric, and (K Dμ, Dμ) is never negative.
"""

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import diffusive_outflow, gradient, inverse_distance, net_outflow
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, pick, varies
from chns_petsc.physics.coefficients import Coefficients, advected_on_face


@inline
def is_anisotropic(coeffs: Coefficients) -> bool:
    return varies(coeffs.mobility) and coeffs.cross_mobility.shape[0] > 0


@inline
def central_slope(mesh: Mesh, coeffs: Coefficients, x: Array, k: int, c: Index) -> float:
    """Cₖμ"""
    up, areas, mu = c + pick(mesh.strides, k), coeffs.cut.face_volume, coeffs.rows.mu
    above = at(areas, (k, up)) * gradient(mesh, x, mu, k, up)
    return 0.5 * (above + at(areas, (k, c)) * gradient(mesh, x, mu, k, c))


@inline
def cross_flux(mesh: Mesh, coeffs: Coefficients, x: Array, j: int, c: Index) -> float:
    """What the entries off the diagonal add to K Dμ. The box's sides have no mobility."""
    total, below = 0.0, c - pick(mesh.strides, j)
    for n in range(1, len(mesh.strides)):
        k = (j + n) % len(mesh.strides)
        total += coeffs.cross_mobility[j + k - 1, c] * central_slope(mesh, coeffs, x, k, c)
        total += coeffs.cross_mobility[j + k - 1, below] * central_slope(mesh, coeffs, x, k, below)
    return 0.5 * total * (at(coeffs.mobility, (j, c)) > 0.0)


@inline
def diffusion(mesh: Mesh, coeffs: Coefficients, x: Array, c: Index) -> float:
    """−d(K Dμ), of the diagonal of K."""
    mu = coeffs.rows.mu
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = at(coeffs.mobility, (j, c + along)) * (x[mu, c] - x[mu, c + along])
        below = at(coeffs.mobility, (j, c)) * (x[mu, c - along] - x[mu, c])
        total += diffusive_outflow(mesh, coeffs.cut, j, c, above, below)
    return total


@inline
def cross_diffusion(mesh: Mesh, coeffs: Coefficients, x: Array, c: Index) -> float:
    """The same of its other entries."""
    total = 0.0
    for j in range(len(mesh.strides)):
        above, below = cross_flux(mesh, coeffs, x, j, c + mesh.strides[j]), cross_flux(mesh, coeffs, x, j, c)
        total -= net_outflow(mesh, coeffs.cut, j, c, above, below)
    return total


@inline
def capillary_force(mesh: Mesh, coeffs: Coefficients, x: Array, i: int, c: Index) -> float:
    """−λ μ Dc, as λ c Dμ − λ D(c μ)."""
    mu, below, face = coeffs.rows.mu, c - pick(mesh.strides, i), advected_on_face(mesh, coeffs, i, c)
    pull = (coeffs.advected[c] - face) * x[mu, c] + (face - coeffs.advected[below]) * x[mu, below]
    return -coeffs.capillarity * pull * inverse_distance(mesh, i, c)


@kernel
def diffusive_rate(mesh: Mesh, coeffs: Coefficients, x: Array, out: Array) -> None:
    """d(K Dμ)"""
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            out[c] = -diffusion(mesh, coeffs, x, c)
        if is_anisotropic(coeffs):
            for c in range(run.start, run.stop):
                out[c] -= cross_diffusion(mesh, coeffs, x, c)


@kernel
def diffusive_dissipation(mesh: Mesh, coeffs: Coefficients, state: Array) -> float:
    """(K Dμ, Dμ)"""
    total = 0.0
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            for j in range(len(mesh.strides)):
                conductance = at(coeffs.cut.face_volume, (j, c)) * at(coeffs.mobility, (j, c))
                total += conductance * gradient(mesh, state, coeffs.rows.mu, j, c) ** 2
        if is_anisotropic(coeffs):
            for c in range(run.start, run.stop):
                for j in range(len(mesh.strides)):
                    for k in range(j):
                        slopes = central_slope(mesh, coeffs, state, j, c) * central_slope(mesh, coeffs, state, k, c)
                        total += 2.0 * coeffs.cross_mobility[j + k - 1, c] * slopes
    return total


@kernel
def write_old_phi(factor: float, now: Array, before: Array, out: Array) -> None:
    """What the two old levels give to D₂φ, for a factor of 1 / (2τ)."""
    no_overlap()
    for c in range(np.uint64(out.size)):
        out[c] = factor * (4.0 * now[c] - before[c])
