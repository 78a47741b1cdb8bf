"""The term −β g(φ) in the free energy, with g(φ) = φ − φ³ / 3, and its force. It leaves the wells at ±1."""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import inverse_distance
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, face_mean, larger, pick


def smooth_step(phi: Any) -> Any:
    """g(φ), whose slope is that of a tanh profile."""
    return phi * (1.0 - phi * phi / 3.0)


def dissolved(phi: Any) -> Any:
    """φ − 3 g(φ) / 2: the departure from ±1 in a fluid. Across a tanh profile it adds up to nothing."""
    return 0.5 * phi * (phi * phi - 1.0)


inline_smooth_step, _inline_dissolved = inline(smooth_step), inline(dissolved)


@kernel
def write_smooth_step(phi: Array, out: Array) -> None:
    no_overlap()
    for c in range(np.uint64(out.size)):
        out[c] = inline_smooth_step(phi[c])


@kernel
def add_multiplier(
    runs: Array, beta: Array, phi: Array, now: Array, before: Array, derivative: bool, out: Array
) -> None:
    """Add its difference quotient between b and a, or the derivative of that in φ."""
    no_overlap()
    for run in runs:
        for c in range(run.start, run.stop):
            a, b = 1.5 * phi[c] - 0.5 * now[c], 1.5 * now[c] - 0.5 * before[c]
            out[c] += beta[c] * (a + 0.5 * b if derivative else (a * a + a * b + b * b) / 3.0 - 1.0)


@kernel
def sharpen(runs: Array, weight: float, beta: Array, curvature: Array, out: Array) -> None:
    """Replace the smoothed curvature in `out` by β + weight (curvature − smoothed)."""
    no_overlap()
    for run in runs:
        for c in range(run.start, run.stop):
            out[c] = beta[c] + weight * (curvature[c] - out[c])


@inline
def _force(mesh: Mesh, beta: Array, steps: Array, i: int, c: Index) -> float:
    """β D g(c), from the `steps` g(c)."""
    along = pick(mesh.strides, i)
    return face_mean(beta, c, along) * (steps[c] - steps[c - along]) * inverse_distance(mesh, i, c)


@kernel
def add_force(mesh: Mesh, beta: Array, steps: Array, capillarity: float, out: Array) -> None:
    no_overlap()
    for i in range(len(mesh.strides)):
        for run in mesh.runs:
            for c in range(run.start, run.stop):
                out[i, c] += capillarity * _force(mesh, beta, steps, i, c)


@kernel
def power_of_force(mesh: Mesh, face_volume: Any, beta: Array, steps: Array, u: Array) -> float:
    """(β D g(c), u). The force is zero in the box's sides."""
    power = 0.0
    for i in range(len(mesh.strides)):
        for run in mesh.runs:
            for c in range(run.start, run.stop):
                power += at(face_volume, (i, c)) * _force(mesh, beta, steps, i, c) * u[i, c]
    return power


@kernel
def interface_sums(mesh: Mesh, volume: Any, beta: Array, phi: Array, now: Array, before: Array) -> Any:
    """Those of max(1 − φ², 0), of what has dissolved, and of β (g(a) − g(b)).

    The first two take (a + b) / 2 for φ. It is free of the stiff modes' ringing, which a feedback would excite.
    """
    weight = lost = swept = 0.0
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            a, b, size = 1.5 * phi[c] - 0.5 * now[c], 1.5 * now[c] - 0.5 * before[c], at(volume, c)
            weight += size * larger(1.0 - 0.25 * (a + b) ** 2, 0.0)
            lost += size * _inline_dissolved(0.5 * (a + b))
            swept += size * beta[c] * (a - b) * (1.0 - (a * a + a * b + b * b) / 3.0)
    return weight, lost, swept
