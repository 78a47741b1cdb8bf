"""The shear rate √(2 D : D), where the viscosity lives: row 0 in cells, and row i + j on their lower (i, j) edges.

Each place takes its own components of the strain as they are, and the others as means. A simple shear is then exact.
"""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import kernel, no_overlap
from chns_petsc.mesh.operators import inverse_width
from chns_petsc.mesh.stencil import Array, Mesh, at, larger, pick, varies
from chns_petsc.physics.viscosity.mixing import edge_mean
from chns_petsc.physics.viscosity.stress import strain


@kernel
def write_squares(mesh: Mesh, inverse_radius: Any, u: Array, out: Array) -> None:
    """In cells: its square in row 0, and in row i + j the part of that which the (i, j) shear has."""
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            total = 0.0
            if varies(inverse_radius):
                total += 0.5 * ((u[0, c] + u[0, c + mesh.strides[0]]) * at(inverse_radius, c)) ** 2
            for j in range(len(mesh.strides)):
                total += 2.0 * ((u[j, c + mesh.strides[j]] - u[j, c]) * inverse_width(mesh, j, c)) ** 2
            out[0, c] = total
        for j in range(1, len(mesh.strides)):
            for i in range(j):
                across, along = pick(mesh.strides, i), pick(mesh.strides, j)
                for c in range(start, start + mesh.width):
                    shear = strain(mesh, u, i, j, c) + strain(mesh, u, i, j, c + across)
                    shear += strain(mesh, u, i, j, c + along) + strain(mesh, u, i, j, c + across + along)
                    out[i + j, c] = 0.0625 * shear * shear
                for c in range(start, start + mesh.width):
                    out[0, c] += out[i + j, c]


@kernel
def write_rates(mesh: Mesh, u: Array, squares: Array, out: Array) -> None:
    """In all cells, and on the mesh's edges."""
    no_overlap()
    for c in range(np.uint64(out.shape[1])):
        out[0, c] = np.sqrt(squares[0, c])
    for j in range(1, len(mesh.strides)):
        for i in range(j):
            across, along = pick(mesh.strides, i), pick(mesh.strides, j)
            for start in mesh.rows:
                for c in range(start, start + mesh.width):
                    others = edge_mean(squares[0], c, across, along) - edge_mean(squares[i + j], c, across, along)
                    out[i + j, c] = np.sqrt(strain(mesh, u, i, j, c) ** 2 + larger(others, 0.0))


@kernel
def compare_dissipation(mesh: Mesh, volume: Any, mix: Array, rate: Array, used: Array, found: Array) -> Any:
    """The sums of |η found − η used| γ² and η used γ². Those two have a row for each fluid, and mix linearly."""
    mismatch = dissipation = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            weight, plus = at(volume, c) * rate[c] ** 2, 0.5 + 0.5 * mix[c]
            before = plus * used[0, c] + (1.0 - plus) * used[1, c]
            mismatch += weight * abs(plus * found[0, c] + (1.0 - plus) * found[1, c] - before)
            dissipation += weight * before
    return mismatch, dissipation


@kernel
def find_peaks(mesh: Mesh, volume: Any, heaviness: Array, density: tuple[float, float], viscosity: Array) -> Any:
    """The largest η and η / ρ in cells, from the density's mean and half its jump."""
    largest = fastest = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            value = viscosity[0, c] / at(volume, c)
            largest, fastest = larger(largest, value), larger(fastest, value / (density[0] + density[1] * heaviness[c]))
    return largest, fastest
