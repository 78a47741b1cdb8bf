"""The operators that follow from the volumes of cells and the areas of faces.

    D q = (q₊ − q₋) / h        d u = (1 / V) Σ ± S u        A = −dD

With V and S h as the weights of inner products, d is minus the adjoint of D, which is all that the energy law needs.
"""

from typing import Any, NamedTuple

import numpy as np

from chns_petsc.backend.compile import inline, kernel
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, larger

SOLID_VOLUME = 1e-40  # the V of a cell with no fluid. Nothing flows into it, so all that is divided by this is 0


class Metrics(NamedTuple):
    """V and S, over those of a plain cell. Each is None where it is 1 throughout."""

    volume: Any
    area: Any  # a row for each axis
    uncut: Any = None  # 1 in the cells that no solid touches, and else 0. Wide stencils keep to those


class Points(NamedTuple):
    """Faces or edges to sum over. Those in a side of the box count half."""

    mesh: Mesh
    row_weights: Array
    x_weights: Array


@inline
def net_outflow(mesh: Mesh, metrics: Metrics, j: int, c: Index, above: float, below: float) -> float:
    """What a flux through the two faces of a cell along axis j adds to its divergence."""
    flow = at(metrics.area, (j, c + mesh.strides[j])) * above - at(metrics.area, (j, c)) * below
    return flow * mesh.inverse_h[j] / at(metrics.volume, c)


@inline
def divergence(mesh: Mesh, metrics: Metrics, u: Array, c: Index) -> float:
    total = 0.0
    for j in range(len(mesh.strides)):
        total += net_outflow(mesh, metrics, j, c, u[j, c + mesh.strides[j]], u[j, c])
    return total


@inline
def bending(mesh: Mesh, metrics: Metrics, j: int, c: Index, above: float, here: float, below: float) -> float:
    """The part of A along axis j, from the values in a cell and its two neighbours."""
    return net_outflow(mesh, metrics, j, c, here - above, below - here) * mesh.inverse_h[j]


@inline
def minus_laplacian(mesh: Mesh, metrics: Metrics, x: Array, field: int, c: Index) -> float:
    total = 0.0
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        total += bending(mesh, metrics, j, c, x[field, c + along], x[field, c], x[field, c - along])
    return total


@kernel
def integrate_divergence(mesh: Mesh, metrics: Metrics, u: Array, factor: float, out: Array) -> float:
    """Write factor V d u, and return the largest |d u|."""
    largest = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            value = divergence(mesh, metrics, u, c)
            largest = larger(largest, abs(value))
            out[0, c] = factor * at(metrics.volume, c) * value
    return largest


@kernel
def total(mesh: Mesh, volume: Any, state: Array, field: int) -> float:
    result = np.float64(0.0)
    for start in mesh.rows:
        row = 0.0  # a sum of sums keeps round-off far below the limit on the mass error
        for c in range(start, start + mesh.width):
            row += at(volume, c) * state[field, c]
        result += row
    return result
