"""The discrete operators, and the lengths, areas and volumes that they rest on.

    D q = (q₊ − q₋) / δ        d u = (1 / V) Σ ± S u        A = −dD

V is the volume of a cell, S the area of a face, and δ the distance between the centres on its two sides. With V and
S δ as the weights of inner products, d is minus the adjoint of D, which is all that the energy law needs.
"""

from typing import Any, NamedTuple

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.stencil import ZERO, Array, Index, Mesh, at, inverse_length, larger, pick, varies

SOLID_VOLUME = 1e-40  # the V of a cell with no fluid. Nothing flows into it, so all that is divided by this is 0


class Metrics(NamedTuple):
    """Volumes, over that of a plain fine cell. Each is None where it is 1 throughout."""

    volume: Any  # V
    face_volume: Any  # S δ, the control volume of a face, with a row for each axis
    uncut: Any = None  # 1 in the cells that no solid touches, and else 0. Wide stencils keep to those


class Points(NamedTuple):
    """Faces or edges to sum over. Those in a side of the box count half."""

    mesh: Mesh
    row_weights: Array
    x_weights: Array


@inline
def inverse_width(mesh: Mesh, j: int, c: Index) -> float:
    """Of a cell along axis j."""
    return inverse_length(mesh, False, j, c)


@inline
def inverse_distance(mesh: Mesh, j: int, c: Index) -> float:
    """1 / δ at a cell's lower face along j."""
    return inverse_length(mesh, True, j, c)


@inline
def inverse_separation(mesh: Mesh, i: int, j: int, c: Index) -> float:
    """Of face (i, c) from the next one below it along j: a cell's width if i = j, and otherwise δ."""
    return inverse_length(mesh, i != j, j, c - np.uint64(i == j) * pick(mesh.strides, j))


@inline
def edge_volume(mesh: Mesh, metrics: Metrics, i: int, j: int, c: Index) -> float:
    """The control volume of a cell's lower (i, j) edge, for i < j."""
    stretch = inverse_width(mesh, j, c) / inverse_distance(mesh, j, c) if varies(mesh.inverse_h) else 1.0
    return at(metrics.face_volume, (i, c)) * stretch


@inline
def gradient(mesh: Mesh, q: Array, row: int, j: int, c: Index) -> float:
    """D q at a cell's lower face along j."""
    return (q[row, c] - q[row, c - pick(mesh.strides, j)]) * inverse_distance(mesh, j, c)


@inline
def central_difference(mesh: Mesh, q: Array, j: int, c: Index) -> float:
    """The slope of a field at a cell's centre along j."""
    return 0.5 * (q[c + pick(mesh.strides, j)] - q[c - pick(mesh.strides, j)]) * inverse_width(mesh, j, c)


@inline
def net_outflow(mesh: Mesh, metrics: Metrics, j: int, c: Index, above: float, below: float) -> float:
    """What a flux through the two faces of a cell along axis j adds to its divergence."""
    up = c + mesh.strides[j]
    flow = at(metrics.face_volume, (j, up)) * above * inverse_distance(mesh, j, up)
    return (flow - at(metrics.face_volume, (j, c)) * below * inverse_distance(mesh, j, c)) / at(metrics.volume, c)


@inline
def cell_outflow(mesh: Mesh, face_volume: Any, u: Array, c: Index) -> Any:
    """V d u, in the precision of its arguments."""
    total = ZERO
    for j in range(len(mesh.strides)):
        up = c + mesh.strides[j]
        above = at(face_volume, (j, up)) * u[j, up] * inverse_distance(mesh, j, up)
        total += above - at(face_volume, (j, c)) * u[j, c] * inverse_distance(mesh, j, c)
    return total


@inline
def divergence(mesh: Mesh, metrics: Metrics, u: Array, c: Index) -> float:
    return cell_outflow(mesh, metrics.face_volume, u, c) / at(metrics.volume, c)


@inline
def diffusive_outflow(mesh: Mesh, metrics: Metrics, j: int, c: Index, above: float, below: float) -> float:
    """The same for a flux that is given as a difference across each face."""
    above, below = above * inverse_distance(mesh, j, c + mesh.strides[j]), below * inverse_distance(mesh, j, c)
    return net_outflow(mesh, metrics, j, c, above, below)


@inline
def minus_laplacian(mesh: Mesh, metrics: Metrics, x: Array, field: int, c: Index) -> float:
    """A x"""
    total = 0.0
    for j in range(len(mesh.strides)):
        along, here = mesh.strides[j], x[field, c]
        total += diffusive_outflow(mesh, metrics, j, c, here - x[field, c + along], x[field, c - along] - here)
    return total


@kernel
def integrate_divergence(mesh: Mesh, metrics: Metrics, u: Array, factor: float, out: Array) -> float:
    """Write factor V d u, and return the largest |d u|."""
    no_overlap()
    largest = 0.0
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            value = divergence(mesh, metrics, u, c)
            largest = larger(largest, abs(value))
            out[0, c] = factor * at(metrics.volume, c) * value
    return largest


@kernel
def total(mesh: Mesh, volume: Any, state: Array, field: int) -> float:
    result = np.float64(0.0)
    for run in mesh.runs:
        row = 0.0  # a sum of sums keeps round-off far below the limit on the mass error
        for c in range(run.start, run.stop):
            row += at(volume, c) * state[field, c]
        result += row
    return result


@kernel
def extrapolate(now: Array, before: Array, steps: float, out: Array) -> None:
    """In time, by so many steps."""
    no_overlap()
    for c in range(np.uint64(out.size)):
        out[c] = now[c] + steps * (now[c] - before[c])
