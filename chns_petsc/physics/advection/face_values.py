"""The advection of φ, and for the high-resolution scheme its values on faces and its rate of change along a flow."""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import Metrics, net_outflow
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, clipped, larger, pick, varies
from chns_petsc.physics.coefficients import Coefficients, advected_on_face

FAINTEST = 0.003  # 1 − φ² below which there are only ripples, and no tanh. Taken for one, they would grow
STEEPEST = 0.5  # tanh(d / 2) where a cell is 1.55 ε wide


@inline
def reaches_two(uncut: Any, c: Index, along: Index) -> float:
    """1 where a cell and both its neighbours are uncut."""
    return at(uncut, c - along) * at(uncut, c) * at(uncut, c + along)


@inline
def sharpened(uncut: Any, q: Array, c: Index, along: Index) -> float:
    """q − δ²q / 6 + δ⁴q / 30, without the terms that would reach into a solid."""
    near, far = q[c + along] + q[c - along], q[c + along + along] + q[c - along - along]
    fourth = reaches_two(uncut, c, along) * (far - 4.0 * near + 6.0 * q[c])
    return q[c] - at(uncut, c) * (near - 2.0 * q[c]) / 6.0 + fourth / 30.0


@inline
def on_face(uncut: Any, q: Array, c: Index, along: Index) -> float:
    """The mean of that over the face's two cells, whose differences are of sixth order."""
    below = c - along
    if varies(uncut):
        return 0.5 * (sharpened(uncut, q, c, along) + sharpened(uncut, q, below, along))
    outer = q[c + along + along] + q[below - along - along]
    return (37.0 * (q[c] + q[below]) - 8.0 * (q[c + along] + q[below - along]) + outer) / 60.0


@inline
def profile_defect(left: float, right: float) -> float:
    """What `on_face` misses of the value that moves tanh(ξ) exactly, for the tanh through these two cells.

    With d the step of ξ from cell to cell, that value is T − d² T″ / 24 + 7 d⁴ T⁗ / 5760. The defect is of sixth
    order. But where an interface is four cells wide, it would distort the profile, and restoring that is a drag.
    """
    left, right = clipped(left, 1.0), clipped(right, 1.0)
    root = np.sqrt(larger((1.0 - left * left) * (1.0 - right * right), 0.0)) + 1e-30
    middle = (left + right) / (larger(1.0 + left * right, 1e-30) + root)  # T
    half = clipped((right - left) / (larger(1.0 - left * right, 1e-30) + root), STEEPEST) ** 2  # tanh²(d / 2)
    d2 = 4.0 * half * (1.0 + half * (1.0 / 3.0 + half * (0.2 + half * (1.0 / 7.0 + half / 9.0)))) ** 2
    total = d2 / 12.0 + 7.0 / 720.0 * d2 * d2 * (2.0 - 3.0 * middle * middle)
    # The cells at ± n d / 2 have the mean T − T (1 − T²) / (coth²(n d / 2) − T²).
    three = half * ((3.0 + half) / (1.0 + 3.0 * half)) ** 2
    five = half * ((5.0 + half * (10.0 + half)) / (1.0 + half * (10.0 + 5.0 * half))) ** 2
    total += 37.0 / 30.0 * half / (1.0 - middle * middle * half) - 8.0 / 30.0 * three / (1.0 - middle * middle * three)
    tail = 1.0 - middle * middle
    return middle * tail * tail / (tail + FAINTEST) * (total + five / (30.0 - 30.0 * middle * middle * five))


@kernel
def fill_faces(mesh: Mesh, uncut: Any, q: Array, is_phi: bool, out: Array) -> None:
    """The values on faces of φ, or of one of its derivatives in time."""
    no_overlap()
    for j in range(len(mesh.strides)):
        along = pick(mesh.strides, j)
        for run in mesh.runs:
            for c in range(run.start, run.stop):
                out[j, c] = on_face(uncut, q, c, along)
            if is_phi:
                for c in range(run.start, run.stop):
                    is_wide = reaches_two(uncut, c, along) * reaches_two(uncut, c - along, along)
                    out[j, c] += is_wide * profile_defect(q[c - along], q[c])


@inline
def transport(mesh: Mesh, coeffs: Coefficients, u: Array, c: Index) -> float:
    """u·Dc, as d(c u) − c d u. It is through the flow's own faces, into cut cells, so a uniform φ stays uniform."""
    total, metrics = 0.0, Metrics(coeffs.cut.volume, coeffs.metrics.face_volume, coeffs.cut.uncut)
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        above = (advected_on_face(mesh, coeffs, j, c + along) - coeffs.advected[c]) * u[j, c + along]
        below = (advected_on_face(mesh, coeffs, j, c) - coeffs.advected[c]) * u[j, c]
        total += net_outflow(mesh, metrics, j, c, above, below)
    return total


@kernel
def crossing_rate(mesh: Mesh, metrics: Metrics, u: Array) -> float:
    """The largest outflow of a cell over its volume. Times τ, it is the Courant number."""
    largest = 0.0
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            rate = 0.0
            for j in range(len(mesh.strides)):
                rate += net_outflow(mesh, metrics, j, c, abs(u[j, c + mesh.strides[j]]), -abs(u[j, c]))
            largest = larger(largest, 0.5 * rate)
    return largest


@kernel
def write_rate(mesh: Mesh, metrics: Metrics, faces: Array, u: Array, factor: float, out: Array) -> None:
    """−factor d(faces u)"""
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            outflow = 0.0
            for j in range(len(mesh.strides)):
                up = c + mesh.strides[j]
                outflow += net_outflow(mesh, metrics, j, c, faces[j, up] * u[j, up], faces[j, c] * u[j, c])
            out[c] = -factor * outflow


@kernel
def accumulate(runs: Array, weight: float, x: Array, out: Array) -> None:
    no_overlap()
    for run in runs:
        for c in range(run.start, run.stop):
            out[c] += weight * x[c]
