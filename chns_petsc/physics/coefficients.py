"""All that the kernels know of a step beside its unknowns, and the values of that on faces."""

from typing import Any, NamedTuple

import numpy as np

from chns_petsc.backend.compile import inline
from chns_petsc.mesh.operators import Metrics
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, face_mean, larger, pick, varies
from chns_petsc.schema.fields import Rows

STEEP_SHARE = 0.65  # the ratio of ∫ ξ (3 g / 2)′ to ∫ ξ c′, from ξ outward, is 0.64 to 0.71 times 1 − c²


class Coefficients(NamedTuple):
    """Each process supplies its own. Matched fluids have numbers for `mix`, `heaviness` and `viscosity`, for speed."""

    rows: Rows
    metrics: Metrics  # of the flow, which sees whole cells, and open or closed faces
    cut: Metrics  # of φ and μ, which see what solids leave of them
    alpha: float  # 3 / (2τ)
    capillarity: float
    mobility: Any  # Kⱼⱼ on faces, by axis; or one number
    cross_mobility: Array  # Kⱼₖ in cells, in row j + k − 1. It has no rows if K is isotropic
    density_mean: float
    density_jump: float  # ρ = mean + jump * heaviness
    steepness: float  # 1 where the density follows 3 g(c) / 2, and 0 where it is linear in c
    advected: Array  # c, the predictor of φ that the flow advects: φ* in the paper
    faces: Any  # c on faces, by axis; None for the mean of the two cells
    mix: Any  # c clipped to [-1, 1]
    heaviness: Any  # from −1 to 1; for a linear density it is `mix` itself
    viscosity: Any  # η times the volume: row 0 in cells, and row i + j on their lower (i, j) edges
    drag: Any  # by axis, what the momentum equations have on their diagonal beside inertia, times the volume; or 0


class Equations(NamedTuple):
    """What the equations of a step need beside its `Coefficients`."""

    mass_flow: Array  # m* times the face's control volume
    known: Array  # for each equation, all that is not linear in the unknowns
    laplacian_factor: float  # of A φ in μ
    weights: Any  # of the higher terms of that A; None for the paper's
    slope: Array  # the rest of ∂μ/∂φ
    scales: Array  # for each equation, the factor that makes it dimensionless; momentum is also divided by s


def heaviness_of(mix: Any, steepness: float) -> Any:
    return mix * (1.0 + 0.5 * steepness * (1.0 - mix * mix))


inline_heaviness = inline(heaviness_of)


@inline
def advected_on_face(mesh: Mesh, coeffs: Coefficients, j: int, c: Index) -> float:
    return at(coeffs.faces, (j, c)) if varies(coeffs.faces) else face_mean(coeffs.advected, c, pick(mesh.strides, j))


@inline
def carried_share(mesh: Mesh, coeffs: Coefficients, j: int, c: Index) -> float:
    """The heaviness that goes with a unit of φ, in a flux that keeps a tanh profile under strain."""
    tail = larger(1.0 - advected_on_face(mesh, coeffs, j, c) ** 2, 0.0)
    return 1.0 + coeffs.steepness * (STEEP_SHARE * tail - 1.0)


@inline
def face_density(coeffs: Coefficients, c: Index, stride: Index) -> float:
    return coeffs.density_mean + coeffs.density_jump * face_mean(coeffs.heaviness, c, stride)


@inline
def root_density(coeffs: Coefficients, c: Index, stride: Index) -> float:
    """s = √ρ on a face, over that of the mean density, so that w = s u is u itself for equal densities."""
    if varies(coeffs.mix):
        return np.sqrt(1.0 + coeffs.density_jump / coeffs.density_mean * face_mean(coeffs.heaviness, c, stride))
    return 1.0
