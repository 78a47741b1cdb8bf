"""s D₂w + B(m*, u), with s = √ρ and w = s u; and the kinetic energy G(wⁿ⁺¹, wⁿ) = ¼ (‖wⁿ⁺¹‖² + ‖2wⁿ⁺¹ − wⁿ‖²)."""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import Points, divergence, gradient, inverse_distance
from chns_petsc.mesh.stencil import QUARTER, ZERO, Array, Index, Mesh, at, clipped, larger, pick, varies
from chns_petsc.physics.cahn_hilliard.diffusion import cross_flux, is_anisotropic
from chns_petsc.physics.coefficients import (
    Coefficients,
    Equations,
    advected_on_face,
    carried_share,
    face_density,
    inline_heaviness,
    root_density,
)


@inline
def face_flow(mesh: Mesh, mass_flow: Array, j: int, c: Index) -> float:
    """S m*"""
    return mass_flow[j, c] * inverse_distance(mesh, j, c)


@inline
def convection(mesh: Mesh, m: Array, u: Array, i: int, c: Index) -> float:
    """B(m, u) times the face's control volume: half the advective form plus half the divergence form."""
    across = pick(mesh.strides, i)
    total = ZERO
    for j in range(len(mesh.strides)):
        up, down = c + mesh.strides[j], c - mesh.strides[j]
        above = (face_flow(mesh, m, j, up) + face_flow(mesh, m, j, up - across)) * u[i, up]
        total += QUARTER * (above - (face_flow(mesh, m, j, c) + face_flow(mesh, m, j, c - across)) * u[i, down])
    return total


@inline
def advected_density(mesh: Mesh, coeffs: Coefficients, j: int, c: Index) -> float:
    """The density that the flow takes through a face, which has to go with the φ that it takes."""
    if varies(coeffs.faces):
        mix = clipped(advected_on_face(mesh, coeffs, j, c), 1.0)
        return coeffs.density_mean + coeffs.density_jump * inline_heaviness(mix, coeffs.steepness)
    return face_density(coeffs, c, pick(mesh.strides, j))


@kernel
def write_old_momentum(mesh: Mesh, coeffs: Coefficients, equations: Equations, now: Array, before: Array) -> None:
    """What the two old levels give to s D₂w, and m* = ρ u* − ½ (ρ₊ − ρ₋) M Dμ*."""
    no_overlap()
    mu, history = coeffs.rows.mu, coeffs.alpha / 3.0 * coeffs.density_mean
    for run in mesh.runs:
        for i in range(len(mesh.strides)):
            across, w = pick(mesh.strides, i), coeffs.rows.weighted + i
            for c in range(run.start, run.stop):
                equations.known[i, c] = history * root_density(coeffs, c, across) * (4.0 * now[w, c] - before[w, c])
                flux = advected_density(mesh, coeffs, i, c) * (2.0 * now[i, c] - before[i, c])
                flow = at(coeffs.metrics.face_volume, (i, c)) * flux
                if varies(coeffs.mix):
                    slope = 2.0 * gradient(mesh, now, mu, i, c) - gradient(mesh, before, mu, i, c)
                    conductance = at(coeffs.cut.face_volume, (i, c)) * at(coeffs.mobility, (i, c))
                    flow -= coeffs.density_jump * carried_share(mesh, coeffs, i, c) * conductance * slope
                equations.mass_flow[i, c] = flow
            if varies(coeffs.mix) and is_anisotropic(coeffs) and coeffs.density_jump:
                for c in range(run.start, run.stop):
                    flux = 2.0 * cross_flux(mesh, coeffs, now, i, c) - cross_flux(mesh, coeffs, before, i, c)
                    flux *= carried_share(mesh, coeffs, i, c)
                    equations.mass_flow[i, c] -= coeffs.density_jump * at(coeffs.cut.face_volume, (i, c)) * flux


@kernel
def write_heaviness(mix: Array, steepness: float, out: Array) -> None:
    no_overlap()
    for c in range(np.uint64(out.size)):
        out[c] = inline_heaviness(mix[c], steepness)


@kernel
def weigh_velocity(mesh: Mesh, coeffs: Coefficients, state: Array) -> None:
    """w = s u"""
    no_overlap()
    for run in mesh.runs:
        for i in range(len(mesh.strides)):
            for c in range(run.start, run.stop):
                state[coeffs.rows.weighted + i, c] = root_density(coeffs, c, pick(mesh.strides, i)) * state[i, c]


@kernel
def measure_flow(
    mesh: Mesh, faces: tuple[Points, ...], coeffs: Coefficients, new: Array, now: Array, before: Array
) -> Any:
    """‖w‖², ‖2w − wⁿ‖², ‖δ²w‖² and ‖s δ²u‖² over the mean density; the largest |Δu|, |δ²u|, speed² and divergence."""
    w2 = ahead2 = second2 = error2 = u_change = u_second = speed2 = largest_divergence = 0.0
    for i in range(len(faces)):
        points, w = faces[i], coeffs.rows.weighted + i if varies(coeffs.mix) else i
        for run in points.mesh.runs:
            for k in range(run.low, run.high):
                c = points.mesh.rows[run.row] + k
                weight = points.row_weights[run.row] * points.x_weights[k] * at(coeffs.metrics.face_volume, (i, c))
                w2 += weight * new[w, c] ** 2
                ahead2 += weight * (2.0 * new[w, c] - now[w, c]) ** 2
                second2 += weight * (new[w, c] - 2.0 * now[w, c] + before[w, c]) ** 2
                u_change = larger(u_change, abs(new[i, c] - now[i, c]))
                second = new[i, c] - 2.0 * now[i, c] + before[i, c]
                u_second = larger(u_second, abs(second))
                error2 += weight * face_density(coeffs, c, pick(mesh.strides, i)) * second**2
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            centred2 = 0.0
            for j in range(len(mesh.strides)):
                centred2 += (new[j, c + mesh.strides[j]] + new[j, c]) ** 2
            speed2 = larger(speed2, 0.25 * centred2)
            largest_divergence = larger(largest_divergence, abs(divergence(mesh, coeffs.metrics, new, c)))
    return w2, ahead2, second2, error2 / coeffs.density_mean, u_change, u_second, speed2, largest_divergence
