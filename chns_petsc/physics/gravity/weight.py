"""The weight ρ g on faces, and its power."""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import Points
from chns_petsc.mesh.stencil import Array, Mesh, at, clipped, face_mean, pick
from chns_petsc.physics.coefficients import Coefficients, advected_on_face, face_density

PURE = 0.999  # the |c| beyond which the density is that of the pure fluid, to a millionth of the jump


@kernel
def add_weight(mesh: Mesh, coeffs: Coefficients, gravity: Array, out: Array) -> None:
    no_overlap()
    for i in range(len(mesh.strides)):
        for run in mesh.runs[: mesh.runs.size if gravity[i] else 0]:
            for c in range(run.start, run.stop):
                out[i, c] += gravity[i] * face_density(coeffs, c, pick(mesh.strides, i))


@kernel
def power_of_weight(faces: tuple[Points, ...], coeffs: Coefficients, gravity: Array, u: Array) -> float:
    """(ρ g, u)"""
    power = 0.0
    for i in range(len(faces)):
        points, across = faces[i], pick(faces[i].mesh.strides, i)
        for run in points.mesh.runs[: points.mesh.runs.size if gravity[i] else 0]:
            for k in range(run.low, run.high):
                c = points.mesh.rows[run.row] + k
                volume = points.row_weights[run.row] * points.x_weights[k] * at(coeffs.metrics.face_volume, (i, c))
                power += gravity[i] * volume * face_density(coeffs, c, across) * u[i, c]
    return power


@kernel
def write_settling(mesh: Mesh, coeffs: Coefficients, gravity: Array, weight: Array, flow: Array) -> None:
    """For gravity as a potential: what the weight lacks of that of the unclipped c, and S δ M ρ′ g / λ."""
    no_overlap()
    for run in mesh.runs:
        for i in range(len(mesh.strides)):
            across, pull = pick(mesh.strides, i), coeffs.density_jump * gravity[i]
            for c in range(run.start, run.stop):
                weight[i, c] = pull * (advected_on_face(mesh, coeffs, i, c) - face_mean(coeffs.mix, c, across))
                conductance = at(coeffs.mobility, (i, c)) * at(coeffs.cut.face_volume, (i, c))
                flow[i, c] = pull / coeffs.capillarity * conductance


def missed_heaviness(low: Any, high: Any) -> Any:
    """The mean of 3 H(tanh ξ) / 2 between two values of tanh ξ, less the mean of its two ends."""
    up, down = np.log((1.0 + high) / (1.0 + low)), np.log((1.0 - high) / (1.0 - low))
    span, ends = up - down, 0.75 * (low + high) - 0.25 * (low**3 + high**3)
    return (0.5 * (high * high - low * low) - up - down - span * ends) * span / (span * span + 1e-12)


_missed = inline(missed_heaviness)


@kernel
def write_missed(mesh: Mesh, i: int, advected: Array, out: Array) -> None:
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            low, high = clipped(advected[c - pick(mesh.strides, i)], PURE), clipped(advected[c], PURE)
            out[c] = 0.0
            if low != high:
                out[c] = _missed(low, high)


@kernel
def gain_of_momentum(
    mesh: Mesh, is_open: Any, i: int, coeffs: Coefficients, now: Array, before: Array
) -> tuple[float, float]:
    """And the mass that gains it. A face that a solid closes has a volume, but no mass."""
    gain = mass = 0.0
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            weight = at(coeffs.metrics.face_volume, (i, c)) * face_density(coeffs, c, pick(mesh.strides, i))
            weight *= at(is_open, (i, c))
            gain, mass = gain + weight * (now[i, c] - before[i, c]), mass + weight
    return gain, mass


@kernel
def power_of_force(mesh: Mesh, i: int, coeffs: Coefficients, force: Array, u: Array) -> float:
    power = 0.0
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            power += at(coeffs.metrics.face_volume, (i, c)) * force[i, c] * u[i, c]
    return power
