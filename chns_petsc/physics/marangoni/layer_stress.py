"""The stress that makes a diffuse Marangoni force act as a sharp one does between unequal viscosities.

The part of the force that falls in the thinner fluid would shear it, and the two sides would slip by a speed of first
order in ε that grows with the ratio. In a laminate each fluid keeps its own stress, and the share of the force that
has acted by the place where the plus fluid has the fraction v is

    H = v η₋ / (v η₋ + (1 − v) η₊)

The force δ ∇ₛσ gives the share a instead. The stress (H − a) (n ∇ₛσᵀ + ∇ₛσ nᵀ) makes up the rest, and has no net force.
"""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import Metrics, central_difference, edge_volume, inverse_distance, inverse_width
from chns_petsc.mesh.stencil import Array, Mesh, at, larger, pick
from chns_petsc.physics.viscosity.mixing import LINEAR, edge_mean, steepened


@kernel
def write_directions(mesh: Mesh, least: float, distance: Array, tension: Array, normals: Array, shears: Array) -> None:
    """n ∇ₛσᵀ + ∇ₛσ nᵀ in cells: (j, j) in row j of `normals`, and (i, j) in row i + j of `shears`."""
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            slope2 = overlap = 0.0
            for j in range(len(mesh.strides)):
                slope2 += central_difference(mesh, distance, j, c) ** 2
                overlap += central_difference(mesh, distance, j, c) * central_difference(mesh, tension, j, c)
            inverse2 = 1.0 / larger(slope2, least)
            for j in range(len(mesh.strides)):
                first = central_difference(mesh, distance, j, c)
                along_first = central_difference(mesh, tension, j, c) - overlap * inverse2 * first
                normals[j, c] = 2.0 * first * along_first * np.sqrt(inverse2)
                for i in range(j):
                    second = central_difference(mesh, distance, i, c)
                    along_second = central_difference(mesh, tension, i, c) - overlap * inverse2 * second
                    shears[i + j, c] = (first * along_second + second * along_first) * np.sqrt(inverse2)


@inline
def _share(mix: float, pure: float, mean: float, jump: float) -> float:
    """H"""
    plus = 0.5 + 0.5 * steepened(mix, pure, LINEAR)
    return plus * (mean - jump) / (plus * (mean - jump) + (1.0 - plus) * (mean + jump))


@kernel
def weigh_directions(
    cells: Mesh,
    edges: Mesh,
    metrics: Metrics,
    mix: Array,
    pure: float,
    fraction: Array,
    means: Any,
    jumps: Any,
    normals: Array,
    shears: Array,
    out: Array,
) -> None:
    """The stress times the volume: in place for the `normals`, and on edges in `out` for the `shears`."""
    no_overlap()
    for start in cells.rows:
        for c in range(start, start + cells.width):
            weight = at(metrics.volume, c) * (_share(mix[c], pure, at(means, (0, c)), at(jumps, (0, c))) - fraction[c])
            for j in range(len(cells.strides)):
                normals[j, c] *= weight
    for j in range(1, len(edges.strides)):
        for i in range(j):
            across, along = pick(edges.strides, i), pick(edges.strides, j)
            for start in edges.rows:
                for c in range(start, start + edges.width):
                    weight = _share(
                        edge_mean(mix, c, across, along), pure, at(means, (i + j, c)), at(jumps, (i + j, c))
                    )
                    weight = (weight - edge_mean(fraction, c, across, along)) * edge_volume(edges, metrics, i, j, c)
                    out[i + j, c] = weight * edge_mean(shears[i + j], c, across, along)


@kernel
def add_stress_divergence(mesh: Mesh, face_volume: Any, normals: Array, shears: Array, out: Array) -> None:
    no_overlap()
    for i in range(len(mesh.strides)):
        across = pick(mesh.strides, i)
        for start in mesh.rows:
            for c in range(start, start + mesh.width):
                total = normals[i, c] * inverse_width(mesh, i, c) - normals[i, c - across] * inverse_width(
                    mesh, i, c - across
                )
                for n in range(1, len(mesh.strides)):
                    j = (i + n) % len(mesh.strides)
                    up = c + pick(mesh.strides, j)
                    total += shears[i + j, up] * inverse_distance(mesh, j, up) - shears[i + j, c] * inverse_distance(
                        mesh, j, c
                    )
                out[i, c] += total / larger(at(face_volume, (i, c)), 1e-30)
