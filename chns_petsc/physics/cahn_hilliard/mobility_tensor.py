"""The entries of a mobility K that depends on c. `diffusion.py` has the flux that they give."""

import math
from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import inverse_width
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, face_mean, larger, pick

PUREST = 0.9995  # of |c| in atanh
FARTHEST = math.atanh(PUREST)


@kernel
def fill_degenerate(mesh: Mesh, advected: Array, mobility: float, floor: float, out: Array) -> None:
    no_overlap()
    for j in range(len(mesh.strides)):
        for run in mesh.runs:
            for c in range(run.start, run.stop):
                phi = face_mean(advected, c, pick(mesh.strides, j))
                out[j, c] = mobility * (larger(1.0 - phi * phi, 0.0) ** 2 + floor)


@inline
def profile_distance(phi: float) -> float:
    """atanh φ, which is linear across an interface, so that its differences give an accurate normal."""
    return 0.5 * np.log((1.0 + phi) / (1.0 - phi)) if abs(phi) < PUREST else np.copysign(FARTHEST, phi)


@kernel
def write_distance(advected: Array, out: Array) -> None:
    for c in range(np.uint64(out.size)):
        out[c] = profile_distance(advected[c]) if advected[c] else 0.0  # which spares solids the logarithm


@inline
def profile_slope(mesh: Mesh, face_volume: Array, distance: Array, j: int, c: Index) -> float:
    """A central difference, which turns one-sided at a solid."""
    along = pick(mesh.strides, j)
    above, below = at(face_volume, (j, c + along)), at(face_volume, (j, c))
    rise = above * (distance[c + along] - distance[c]) + below * (distance[c] - distance[c - along])
    return rise * inverse_width(mesh, j, c) / (above + below + 1e-30)


@inline
def squared_slope(mesh: Mesh, face_volume: Any, distance: Array, c: Index) -> float:
    slope2 = 0.0
    for j in range(len(mesh.strides)):
        slope2 += profile_slope(mesh, face_volume, distance, j, c) ** 2
    return slope2


@inline
def write_tensor(
    mesh: Mesh,
    face_volume: Any,
    distance: Array,
    isotropic: float,
    normal: float,
    diagonal: Array,
    cross: Array,
    c: Index,
) -> None:
    """isotropic I + normal g gᵀ in a cell, for the slope g of `distance`.

    The entries off the diagonal are divided by the cell's largest mean S δ, which keeps the dissipation positive.
    """
    widest = 1e-30
    for j in range(len(mesh.strides)):
        widest = larger(widest, 0.5 * (at(face_volume, (j, c + mesh.strides[j])) + at(face_volume, (j, c))))
    for j in range(len(mesh.strides)):
        slope = profile_slope(mesh, face_volume, distance, j, c)
        diagonal[j, c] = isotropic + normal * slope * slope
        for k in range(j):
            cross[j + k - 1, c] = normal * slope * profile_slope(mesh, face_volume, distance, k, c) / widest


@kernel
def fill_tensor(
    mesh: Mesh,
    face_volume: Array,
    factors: tuple[float, ...],
    advected: Array,
    distance: Array,
    diagonal: Array,
    cross: Array,
) -> None:
    """K in cells. `factors` has those of t² n nᵀ, of t² I and of I, and the squared slope below which n fades."""
    no_overlap()
    across, along, floor, least_slope2 = factors
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            t2, slope2 = larger(1.0 - advected[c] ** 2, 0.0) ** 2, squared_slope(mesh, face_volume, distance, c)
            normal = across * t2 / larger(slope2, least_slope2)
            isotropic = floor + (along + across) * t2 - normal * slope2
            write_tensor(mesh, face_volume, distance, isotropic, normal, diagonal, cross, c)


@kernel
def average_to_faces(mesh: Mesh, mask: Any, line: Array, values: Array) -> None:
    """Row j goes to the faces of axis j, times the `mask` of both their cells, which may be None.

    It is done in place, so from the last row of cells backwards.
    """
    no_overlap()
    for j in range(len(mesh.strides)):
        along = pick(mesh.strides, j)
        for run in mesh.runs[::-1]:
            start = mesh.rows[run.row]
            for k in range(run.low, run.high):
                c = start + k
                line[k] = at(mask, c) * at(mask, c - along) * 0.5 * (values[j, c] + values[j, c - along])
            for k in range(run.low, run.high):
                values[j, start + k] = line[k]
