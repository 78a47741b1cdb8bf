"""δ, the interface's area for each volume, and what is weighted by it. It is zero beyond 4 ε or so."""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import Metrics, inverse_distance, inverse_width
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, larger, pick, varies
from chns_petsc.physics.cahn_hilliard.mobility_tensor import profile_slope, squared_slope, write_tensor
from chns_petsc.physics.scalars.fractions import PURE, sharp_fraction

TAIL = 2.5e-4  # the weight below which the fast diffusion is isotropic. The middle of an interface has 0.12
FAINTEST = 1e-7  # the smoothed weight below which there is no interface


@kernel
def write_area_density(mesh: Mesh, phi: Array, factor: float, out: Array) -> None:
    """factor |∇a|, whose integral across an interface doesn't depend on the profile."""
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            slope2 = 0.0
            for j in range(len(mesh.strides)):
                rise = sharp_fraction(phi[c + mesh.strides[j]], PURE) - sharp_fraction(phi[c - mesh.strides[j]], PURE)
                slope2 += (0.5 * rise * inverse_width(mesh, j, c)) ** 2
            out[c] = factor * np.sqrt(slope2)


@kernel
def write_contact(mesh: Mesh, face_volume: Any, distance: Array, areas: Array, depths: Array) -> None:
    """The interface's area beside each cell, from the faces that it crosses, and its distance from the centre."""
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            area, slope2 = 0.0, 1e-100
            for j in range(len(mesh.strides)):
                slope, up = profile_slope(mesh, face_volume, distance, j, c), c + mesh.strides[j]
                below = at(face_volume, (j, c)) * inverse_distance(mesh, j, c)
                above = at(face_volume, (j, up)) * inverse_distance(mesh, j, up)
                below = below if (distance[c - mesh.strides[j]] > 0.0) != (distance[c] > 0.0) else 0.0
                above = above if (distance[up] > 0.0) != (distance[c] > 0.0) else 0.0
                area, slope2 = area + abs(slope) * (below + above), slope2 + slope * slope
            areas[c], depths[c] = area / np.sqrt(slope2), abs(distance[c]) / np.sqrt(slope2)


@kernel
def fill_surface_tensor(
    mesh: Mesh,
    face_volume: Any,
    factors: tuple[float, float, float],
    weight: Array,
    reach: Array,
    distance: Array,
    diagonal: Array,
    cross: Array,
) -> None:
    """K = D weight I + Dₙ reach n nᵀ in cells, as `mobility_tensor` stores it. `factors` has D, Dₙ and the squared
    slope of `distance` below which n fades."""
    no_overlap()
    along, across, least_slope2 = factors
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            slope2 = squared_slope(mesh, face_volume, distance, c)
            normal = across * larger(reach[c] - TAIL, 0.0) / larger(slope2, least_slope2)
            isotropic = along * weight[c] + larger(across * reach[c] - normal * slope2, 0.0)
            write_tensor(mesh, face_volume, distance, isotropic, normal, diagonal, cross, c)


@inline
def _is_open(metrics: Metrics, j: int, c: Index) -> float:
    return 1.0 if not varies(metrics.uncut) or at(metrics.face_volume, (j, c)) > 0.0 else 0.0


@kernel
def smooth_along(mesh: Mesh, metrics: Metrics, j: int, q: Array, out: Array) -> None:
    """Both rows, with the weights (1, 2, 1) / 4, but not through solids."""
    no_overlap()
    along = pick(mesh.strides, j)
    for row in range(2):
        for start in mesh.rows:
            for c in range(start, start + mesh.width):
                above = _is_open(metrics, j, c + along) * (q[row, c + along] - q[row, c])
                out[row, c] = q[row, c] + 0.25 * (above + _is_open(metrics, j, c) * (q[row, c - along] - q[row, c]))


@kernel
def divide_sums(mesh: Mesh, sums: Array, out: Array) -> None:
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            out[c] = sums[0, c] / larger(sums[1, c], FAINTEST) if sums[1, c] > FAINTEST else 0.0


@kernel
def measure_variation(mesh: Mesh, volume: Any, weight: Array, q: Array) -> Any:
    """The weighted sums of 1, q, q² and |∇q|²."""
    area = first = second = slope2 = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            size = at(volume, c) * weight[c]
            area, first, second = area + size, first + size * q[c], second + size * q[c] ** 2
            for j in range(len(mesh.strides)):
                slope2 += size * ((q[c] - q[c - mesh.strides[j]]) * inverse_distance(mesh, j, c)) ** 2
    return area, first, second, slope2
