"""−div(η (∇u + ∇uᵀ)), the drag of an axis and of solids, and their dissipation."""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import Points, inverse_separation, inverse_width, minus_laplacian
from chns_petsc.mesh.stencil import ZERO, Array, Index, Mesh, at, pick, varies
from chns_petsc.physics.coefficients import Coefficients


@inline
def stress_viscosity(mesh: Mesh, coeffs: Coefficients, i: int, j: int, c: Index) -> float:
    """η times the volume, below face (i, c) along j: in a cell if i = j, and otherwise on an edge."""
    # An `if` in an index would make LLVM gather the entries one by one.
    return at(coeffs.viscosity, ((i != j) * (i + j), c - np.uint64(i == j) * pick(mesh.strides, j)))


@inline
def strain(mesh: Mesh, u: Array, i: int, j: int, c: Index) -> float:
    """∂j ui + ∂i uj below face (i, c) along j."""
    along_j = (u[i, c] - u[i, c - pick(mesh.strides, j)]) * inverse_separation(mesh, i, j, c)
    return along_j + (u[j, c] - u[j, c - pick(mesh.strides, i)]) * inverse_separation(mesh, j, i, c)


@inline
def stress_divergence(mesh: Mesh, coeffs: Coefficients, u: Array, i: int, c: Index) -> float:
    """With the drag, and times the face's control volume."""
    total = at(coeffs.drag, (i, c)) * u[i, c] if varies(coeffs.drag) else ZERO
    for j in range(len(mesh.strides)):
        up = c + mesh.strides[j]
        above = stress_viscosity(mesh, coeffs, i, j, up) * strain(mesh, u, i, j, up)
        below = stress_viscosity(mesh, coeffs, i, j, c) * strain(mesh, u, i, j, c)
        total += below * inverse_separation(mesh, i, j, c) - above * inverse_separation(mesh, i, j, up)
    return total


@inline
def viscous_term(mesh: Mesh, coeffs: Coefficients, u: Array, i: int, c: Index) -> float:
    """For matched fluids in a plain box, it is η A u."""
    if not varies(coeffs.viscosity):
        return at(coeffs.viscosity, (0, c)) * minus_laplacian(mesh, coeffs.metrics, u, i, c)
    return stress_divergence(mesh, coeffs, u, i, c)


@kernel
def write_drag(mesh: Mesh, factors: Any, viscosity: Any, drag: Array) -> None:
    """η times the `factors`, which may be None for no drag."""
    no_overlap()
    for i in range(len(mesh.strides)):
        across = pick(mesh.strides, i)
        for start in mesh.rows:
            for c in range(start, start + mesh.width):
                mean = 0.5 * (at(viscosity, (0, c)) + at(viscosity, (0, c - across)))
                drag[i, c] = at(factors, (i, c)) * mean if varies(factors) else 0.0


@inline
def _shear(edges: Points, i: int, j: int, coeffs: Coefficients, u: Array) -> Any:
    mesh = edges.mesh
    dissipation = work = 0.0
    for run in mesh.runs:
        for k in range(run.low, run.high):
            c = mesh.rows[run.row] + k
            rate = strain(mesh, u, i, j, c)
            stress = edges.row_weights[run.row] * edges.x_weights[k] * at(coeffs.viscosity, (i + j, c)) * rate
            dissipation += stress * rate
            work += stress * 0.5 * (u[i, c] + u[i, c - pick(mesh.strides, j)])
    return dissipation, work


@kernel
def shear(edges: Points, i: int, j: int, coeffs: Coefficients, u: Array) -> Any:
    """Σ η S² and Σ η S ui over (i, j) edges, with S = ∂j ui + ∂i uj."""
    return _shear(edges, i, j, coeffs, u)


@kernel
def viscous_dissipation(
    mesh: Mesh, faces: tuple[Points, ...], edges: tuple[Points, ...], coeffs: Coefficients, u: Array
) -> float:
    """½ (η S, S) and the work of the drag. `faces` is by axis, and `edges` by pair of axes."""
    total = 0.0
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            for j in range(len(mesh.strides)):
                rate = (u[j, c + mesh.strides[j]] - u[j, c]) * inverse_width(mesh, j, c)
                total += 2.0 * at(coeffs.viscosity, (0, c)) * rate * rate
    for pair in range(len(edges)):
        total += _shear(edges[pair], pair // 2, min(pair + 1, 2), coeffs, u)[0]
    for i in range(len(faces) if varies(coeffs.drag) else 0):
        points = faces[i]
        for run in points.mesh.runs:
            for k in range(run.low, run.high):
                c = points.mesh.rows[run.row] + k
                total += points.row_weights[run.row] * points.x_weights[k] * at(coeffs.drag, (i, c)) * u[i, c] ** 2
    return total
