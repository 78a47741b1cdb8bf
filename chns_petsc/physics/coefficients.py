"""The coefficients of a step, and their values on faces and edges."""

from typing import Any, NamedTuple

import numpy as np

from chns_petsc.backend.compile import inline
from chns_petsc.mesh.operators import Metrics
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, clipped, face_mean, larger, pick, varies
from chns_petsc.schema.fields import Rows


class Coefficients(NamedTuple):
    """For matched fluids, `mix` and `viscosity` are numbers, which compiles to faster kernels."""

    rows: Rows
    metrics: Metrics  # of the flow, which sees whole cells, and open or closed faces
    cut: Metrics  # of φ and μ, which see what solids leave of them
    alpha: float  # 3 / (2τ)
    capillarity: float
    mobility: float
    degeneracy: float  # 1 for degenerate mobility, 0 for constant
    least_mobility: float  # added to a degenerate one
    density_mean: float
    density_jump: float  # ρ = mean + jump * mix
    advected: Array  # c, the φ that the flow carries: φ* in the paper
    faces: Any  # c on faces, by axis; None for the mean of the two cells
    mix: Any  # c clipped to [-1, 1]
    viscosity: Any  # η times the volume: row 0 in cells, and row i + j on their lower (i, j) edges
    drag: Any  # by axis, what the momentum equations have on their diagonal beside inertia, times the area; or 0


@inline
def advective_metrics(coeffs: Coefficients) -> Metrics:
    """The flow carries φ through its own faces, into cut cells. So a uniform φ stays uniform."""
    return Metrics(coeffs.cut.volume, coeffs.metrics.area, coeffs.cut.uncut)


@inline
def advected_on_face(mesh: Mesh, coeffs: Coefficients, j: int, c: Index) -> float:
    return at(coeffs.faces, (j, c)) if varies(coeffs.faces) else face_mean(coeffs.advected, c, pick(mesh.strides, j))


@inline
def advected_density(mesh: Mesh, coeffs: Coefficients, j: int, c: Index) -> float:
    """The density that the flow takes through a face, which has to go with the φ that it takes."""
    if varies(coeffs.faces):
        return coeffs.density_mean + coeffs.density_jump * clipped(advected_on_face(mesh, coeffs, j, c), 1.0)
    return face_density(coeffs, c, pick(mesh.strides, j))


@inline
def face_density(coeffs: Coefficients, c: Index, stride: Index) -> float:
    return coeffs.density_mean + coeffs.density_jump * face_mean(coeffs.mix, c, stride)


@inline
def root_density(coeffs: Coefficients, c: Index, stride: Index) -> float:
    """s = √ρ on a face, over that of the mean density, so that w = s u is u itself for equal densities."""
    if varies(coeffs.mix):
        return np.sqrt(1.0 + coeffs.density_jump / coeffs.density_mean * face_mean(coeffs.mix, c, stride))
    return 1.0


@inline
def face_mobility(coeffs: Coefficients, c: Index, stride: Index) -> float:
    """M, or M max(1 − c², 0)² and its floor if degenerate."""
    phi = face_mean(coeffs.advected, c, stride)
    factor = larger(1.0 - coeffs.degeneracy * phi * phi, 0.0)
    return coeffs.mobility * factor * factor + coeffs.least_mobility


@inline
def stress_viscosity(mesh: Mesh, coeffs: Coefficients, i: int, j: int, c: Index) -> float:
    """η times the volume, below face (i, c) along j: in a cell if i = j, and otherwise on an edge."""
    return at(coeffs.viscosity, (0 if i == j else i + j, c - pick(mesh.strides, j) if i == j else c))


@inline
def strain(mesh: Mesh, u: Array, i: int, j: int, c: Index) -> float:
    """∂j ui + ∂i uj below face (i, c) along j."""
    along_j = (u[i, c] - u[i, c - pick(mesh.strides, j)]) * pick(mesh.inverse_h, j)
    return along_j + (u[j, c] - u[j, c - pick(mesh.strides, i)]) * pick(mesh.inverse_h, i)
