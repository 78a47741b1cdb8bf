"""What a tension σ that varies adds to the force of the reference σ₀, with a the volume fraction and δ = |∇a|:

    (σ / σ₀ − 1) λ B D(4 a / 3)  +  δ (I − n nᵀ) ∇σ

λ B D(4 a / 3) is the normal force of σ₀, for the curvature B in the unit of β. The second term is Marangoni's.
"""

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import central_difference, inverse_distance
from chns_petsc.mesh.stencil import Array, Index, Mesh, face_mean, larger, pick


@inline
def _slope_along(mesh: Mesh, q: Array, k: int, c: Index, below: Index) -> float:
    """In a face between two cells, along an axis k that lies in it."""
    aside = pick(mesh.strides, k)
    separation = 1.0 / inverse_distance(mesh, k, c) + 1.0 / inverse_distance(mesh, k, c + aside)
    return 0.5 * (q[c + aside] - q[c - aside] + q[below + aside] - q[below - aside]) / separation


@kernel
def write_force(
    mesh: Mesh, fraction: Array, tension: Array, curvature: Array, reference: float, capillarity: float, out: Array
) -> None:
    no_overlap()
    for j in range(len(mesh.strides)):
        along = pick(mesh.strides, j)
        for start in mesh.rows:
            for c in range(start, start + mesh.width):
                below = c - along
                normal = (fraction[c] - fraction[below]) * inverse_distance(mesh, j, c)
                slope = (tension[c] - tension[below]) * inverse_distance(mesh, j, c)
                others2 = overlap = 0.0
                for n in range(1, len(mesh.strides)):
                    k = (j + n) % len(mesh.strides)
                    other = _slope_along(mesh, fraction, k, c, below)
                    others2, overlap = (
                        others2 + other * other,
                        overlap + other * _slope_along(mesh, tension, k, c, below),
                    )
                tangential = (others2 * slope - normal * overlap) / np.sqrt(others2 + normal * normal + 1e-200)
                excess = face_mean(tension, c, along) / reference - 1.0
                out[j, c] = tangential + excess * capillarity * face_mean(curvature, c, along) * normal * 4.0 / 3.0


@kernel
def project_on_interface(mesh: Mesh, least: float, distance: Array, tension: Array, out: Array) -> None:
    """σ at the nearest point of the interface, by differences that look away from it, and so miss a kink there."""
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            overlap, slope2 = 0.0, 1e-100
            for j in range(len(mesh.strides)):
                up, down = c + mesh.strides[j], c - mesh.strides[j]
                normal = central_difference(mesh, distance, j, c)
                above = (tension[up] - tension[c]) * inverse_distance(mesh, j, up)
                below = (tension[c] - tension[down]) * inverse_distance(mesh, j, c)
                overlap, slope2 = (
                    overlap + normal * (above if normal * distance[c] > 0.0 else below),
                    slope2 + normal**2,
                )
            out[c] = tension[c] - distance[c] * overlap / larger(slope2, least)
