"""The force of the fluids on solids, over `Geometry.unit_volume`. `out` has a row for each solid."""

from typing import NamedTuple

import numpy as np

from chns_petsc.backend.compile import inline, kernel
from chns_petsc.mesh.operators import inverse_distance
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, clipped, face_mean, pick
from chns_petsc.physics.cahn_hilliard.diffusion import capillary_force
from chns_petsc.physics.cahn_hilliard.free_energy import double_well
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.momentum.inertia import convection
from chns_petsc.physics.viscosity.stress import viscous_term
from chns_petsc.physics.volume_correction.multiplier import inline_smooth_step

PUREST = 0.999  # of |φ| in atanh


class ControlVolumes(NamedTuple):
    """A layer of fluid on each solid. `weight`, `owner` and `is_open` are padded fields."""

    cells: Array  # those with a weight, and their neighbours
    weight: Array  # ψ: 1 at the wall, and falling to 0. It is odd in the box's sides, and so 0 on them
    owner: Array
    is_open: Array
    epsilon2: float
    slopes: Array  # room for two vectors


@kernel
def add_stresses(
    mesh: Mesh, coeffs: Coefficients, flow: Array, x: Array, places: Array, weights: Array, out: Array
) -> None:
    """`places` has the axis, the index and the solid of faces.

    For a closed face, `weights` has the trapezoidal weight of its momentum residual. For an open one, it has the wall
    drag over η.
    """
    for n in range(places.shape[0]):
        i, c = np.int64(places[n, 0]), np.uint64(places[n, 1])
        if weights[n, 0]:
            force = -weights[n, 0] * (convection(mesh, flow, x, i, c) + viscous_term(mesh, coeffs, x, i, c))
        else:
            force = weights[n, 1] * face_mean(coeffs.viscosity[0], c, pick(mesh.strides, i)) * x[i, c]
        out[places[n, 2], i] += force


@kernel
def add_pressures(coeffs: Coefficients, x: Array, places: Array, areas: Array, out: Array) -> None:
    """`places` has cells and their solids, and `areas` the outward areas that their open faces leave over."""
    for n in range(places.shape[0]):
        c = np.uint64(places[n, 0])
        gauge = x[coeffs.rows.p, c] + coeffs.capillarity * coeffs.advected[c] * x[coeffs.rows.mu, c]
        for i in range(areas.shape[1]):
            out[places[n, 1], i] += gauge * areas[n, i]


@inline
def slopes(mesh: Mesh, coeffs: Coefficients, weight: Array, j: int, c: Index) -> tuple[float, float]:
    """Of atanh φ and of g(φ) along j. They are one-sided at solids and at the box's sides."""
    along = pick(mesh.strides, j)
    has_below = at(coeffs.cut.face_volume, (j, c)) > 0.0 and weight[c - along] >= 0.0
    has_above = at(coeffs.cut.face_volume, (j, c + along)) > 0.0 and weight[c + along] >= 0.0
    low = clipped(coeffs.advected[c - along if has_below else c], PUREST)
    high = clipped(coeffs.advected[c + along if has_above else c], PUREST)
    span = has_below / inverse_distance(mesh, j, c) + has_above / inverse_distance(mesh, j, c + along)
    inverse = 1.0 / span if span else 0.0
    rise = 0.5 * np.log((1.0 + high) * (1.0 - low) / ((1.0 - high) * (1.0 + low)))
    return rise * inverse, (inline_smooth_step(high) - inline_smooth_step(low)) * inverse


@inline
def capillary_stress(mesh: Mesh, coeffs: Coefficients, layers: ControlVolumes, c: Index) -> tuple[float, float]:
    """T = isotropic I − factor ∇a ∇g, with a = atanh φ. Returns those two over λ, and leaves ∇a and ∇g in `slopes`.

    Korteweg's stress has the factor ε². It is of first order in the error of the profile's slope, which a grid does
    not lose as ε shrinks with it. So the nearer the slope is to that of a tanh, the more T is σ (I − n n) δ.
    """
    dot = slope2 = 0.0  # the square of the slope, over that of a tanh
    for j in range(len(mesh.strides)):
        of_a, of_g = slopes(mesh, coeffs, layers.weight, j, c)
        layers.slopes[0, j], layers.slopes[1, j] = of_a, of_g
        dot, slope2 = dot + of_a * of_g, slope2 + 2.0 * layers.epsilon2 * of_a * of_a
    diffuse = min(abs(1.0 - slope2), 1.0)
    factor = layers.epsilon2 * (diffuse + (1.0 - diffuse) / np.sqrt(slope2 + 1e-30))
    return factor * dot + diffuse * double_well(coeffs.advected[c]) * (1.0 - slope2), factor


@kernel
def add_capillarity(
    mesh: Mesh, layers: ControlVolumes, coeffs: Coefficients, beta: Array, x: Array, out: Array
) -> None:
    """−∫ (ψ f + T ∇ψ). f = λ (μ Dc + β D g(c)) is the scheme's own force, and div T. A cell adds half of each face."""
    phi, weight = coeffs.advected, layers.weight
    for c in layers.cells:
        own, (isotropic, factor) = layers.owner[c], capillary_stress(mesh, coeffs, layers, c)
        for j in range(len(mesh.strides)):
            along = pick(mesh.strides, j)
            for upper in range(2):
                face, other = (c + along, c + along) if upper else (c, c - along)
                inverse = inverse_distance(mesh, j, face)
                if weight[other] >= 0.0 and layers.is_open[j, face]:
                    jump = inline_smooth_step(phi[face]) - inline_smooth_step(phi[face - along])
                    force = capillary_force(mesh, coeffs, x, j, face)
                    force -= coeffs.capillarity * face_mean(beta, face, along) * jump * inverse
                    out[own, j] += 0.5 * weight[c] * at(coeffs.metrics.face_volume, (j, face)) * force
                outward = (upper - 0.5) * at(coeffs.cut.face_volume, (j, face)) * inverse * coeffs.capillarity
                for i in range(len(mesh.strides)):
                    stress = (isotropic if i == j else 0.0) - factor * layers.slopes[0, i] * layers.slopes[1, j]
                    out[own, i] += weight[c] * stress * outward
                    out[layers.owner[other], i] -= weight[other] * stress * outward
