"""The viscosity between two fluids.

Thin layers of them resist stretching with the linear mean of their viscosities, and shear along the layers with the
harmonic mean. The oriented rule takes, for each part of the strain, the mean that suits the interface's direction.
Where φ is too level to be an interface, its direction is noise, and the rule turns to their geometric mean.

Between an axis and a diagonal no mean suits both, which leaves an error in proportion to the width of the transition.
Where only the profile diffuses, the narrow rule makes that half as wide, the least that the grid can place.
"""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import Metrics, edge_volume, inverse_width
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, clipped, face_mean, larger, pick

LINEAR, HARMONIC, ORIENTED = 0.0, 1.0, -1.0  # the first two are the fraction of shear that they assume
NARROW = -2.0  # oriented too
LEVEL_BELOW = 0.5  # of the slope that a tanh profile has at the same φ


@inline
def blend(mean: float, jump: float, mix: float, shear: float) -> float:
    """The linear mean for no shear, the harmonic one for pure shear, and their geometric mean halfway."""
    linear = mean + jump * mix
    root = np.sqrt(linear * (mean - jump * mix) / ((mean - jump) * (mean + jump)))  # of linear over harmonic
    return linear * (shear + (1.0 - shear) * root) / (root * (1.0 - shear + shear * root))


@inline
def steepened(phi: float, pure: float, rule: float) -> float:
    """A cubic that reaches ±1 at ±`pure`. If that is 0, φ itself; or for the narrow rule tanh 2ξ, from tanh ξ."""
    s = clipped(phi / larger(pure, 1e-30), 1.0)
    return s * (1.5 - 0.5 * s * s) if pure else 2.0 * phi / (1.0 + phi * phi) if rule == NARROW else phi


@inline
def edge_mean(field: Array, c: Index, across: Index, along: Index) -> float:
    return 0.5 * (face_mean(field, c, across) + face_mean(field, c - along, across))


@kernel
def square_normal(mesh: Mesh, phi: Array, epsilon: float, out: Array) -> None:
    """The squares of the components of the interface's normal. Their sum falls from 1 to 0 where φ is level."""
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            total = 1e-200
            for j in range(len(mesh.strides)):
                total += ((phi[c + mesh.strides[j]] - phi[c - mesh.strides[j]]) * inverse_width(mesh, j, c)) ** 2
            inverse = 1.0 / larger(total, 0.5 * (LEVEL_BELOW / epsilon * larger(1.0 - phi[c] ** 2, 0.0)) ** 2)
            for j in range(len(mesh.strides)):
                square = ((phi[c + mesh.strides[j]] - phi[c - mesh.strides[j]]) * inverse_width(mesh, j, c)) ** 2
                out[j, c] = square * inverse * (2.0 - total * inverse)


@kernel
def mix_viscosity(
    mesh: Mesh,
    metrics: Metrics,
    mix: Array,
    pure: float,
    means: Any,
    jumps: Any,
    rule: float,
    normal: Array,
    out: Array,
) -> None:
    """η times the volume in all cells, and on the mesh's edges. Only the oriented rule reads the squared `normal`."""
    no_overlap()
    for c in range(np.uint64(mix.size)):
        shear, mean, jump = rule, at(means, (0, c)), at(jumps, (0, c))
        if rule <= ORIENTED:  # a grid's stretching is shear to an interface along its diagonal
            whole = squares = 0.0
            for j in range(len(mesh.strides)):
                whole, squares = whole + normal[j, c], squares + normal[j, c] ** 2
            shear = clipped(0.5 + 1.5 * whole**2 - 2.0 * squares, 1.0)
        here = steepened(mix[c], pure, rule)
        out[0, c] = at(metrics.volume, c) * (blend(mean, jump, here, shear) if rule else mean + jump * here)
    for j in range(1, len(mesh.strides)):
        for i in range(j):
            across, along = pick(mesh.strides, i), pick(mesh.strides, j)
            for run in mesh.runs:
                for c in range(run.start, run.stop):
                    around, shear = steepened(edge_mean(mix, c, across, along), pure, rule), rule
                    mean, jump = at(means, (i + j, c)), at(jumps, (i + j, c))
                    if rule <= ORIENTED:
                        first, second = edge_mean(normal[i], c, across, along), edge_mean(normal[j], c, across, along)
                        whole = first + second
                        if len(mesh.strides) == 3:
                            whole += edge_mean(normal[3 - i - j], c, across, along)
                        shear = larger(whole * (first + second - 0.5 * whole) - 4.0 * first * second + 0.5, 0.0)
                    value = blend(mean, jump, around, shear) if rule else mean + jump * around
                    out[i + j, c] = edge_volume(mesh, metrics, i, j, c) * value
