"""The force of the fluids on solids, in units of a plain cell's volume. `out` has a row for each solid."""

import numpy as np

from chns_petsc.kernels.compile import inline, kernel
from chns_petsc.kernels.equations import convection, friction
from chns_petsc.kernels.faces import Terms
from chns_petsc.kernels.stencil import Array, Index, Mesh, face_mean, pick


@kernel
def add_stresses(mesh: Mesh, terms: Terms, flow: Array, x: Array, places: Array, weights: Array, out: Array) -> None:
    """`places` has the axis, the index and the solid of faces.

    `weights` has, for a closed one, its share of the box, which takes what its momentum equation leaves over. For an
    open one, it has the drag over η.
    """
    for n in range(places.shape[0]):
        i, c = np.int64(places[n, 0]), np.uint64(places[n, 1])
        if weights[n, 0]:
            force = -weights[n, 0] * (convection(mesh, flow, x, i, c) + friction(mesh, terms, x, i, c))
        else:
            force = weights[n, 1] * face_mean(terms.viscosity[0], c, pick(mesh.strides, i)) * x[i, c]
        out[places[n, 2], i] += force


@kernel
def add_pressures(terms: Terms, tilt: float, x: Array, places: Array, areas: Array, out: Array) -> None:
    """`places` has cells and their solids, and `areas` the outward areas that their open faces leave over."""
    for n in range(places.shape[0]):
        c = np.uint64(places[n, 0])
        phi = terms.carrier[c]
        gauge = x[terms.rows.p, c] + terms.capillarity * phi * (x[terms.rows.mu, c] + tilt * (1.0 - phi * phi / 3.0))
        for i in range(areas.shape[1]):
            out[places[n, 1], i] += gauge * areas[n, i]


@inline
def share_slope(mesh: Mesh, wet: Array, phi: Array, j: int, c: Index) -> float:
    """The slope along j of H = (3φ − φ³) / 4, which rises by 1 across an interface. Solid cells are left out."""
    along = mesh.strides[j]
    has_below, has_above = wet[j, c] > 0.0, wet[j, c + along] > 0.0
    low, high = phi[c - along if has_below else c], phi[c + along if has_above else c]
    rise = 0.25 * (high * (3.0 - high * high) - low * (3.0 - low * low))
    return rise * mesh.inverse_h[j] * (0.5 if has_below and has_above else 1.0)


@kernel
def add_tension(mesh: Mesh, wet: Array, phi: Array, places: Array, walls: Array, cosines: Array, out: Array) -> None:
    """The pull at contact lines, over σ: cos θ ∇H − sin θ |∇H| n on each area of wall.

    n points into the solid, and ∇ is along the wall. `walls` has the area times n.
    """
    for n in range(places.shape[0]):
        c, area2, slope2, normal_slope = np.uint64(places[n, 0]), 1e-300, 0.0, 0.0
        for j in range(len(mesh.strides)):
            slope = share_slope(mesh, wet, phi, j, c)
            area2 += walls[n, j] ** 2
            slope2, normal_slope = slope2 + slope**2, normal_slope + slope * walls[n, j]
        lift = np.sqrt((1.0 - cosines[n] ** 2) * max(slope2 - normal_slope**2 / area2, 0.0))
        for j in range(len(mesh.strides)):
            along = share_slope(mesh, wet, phi, j, c) - normal_slope * walls[n, j] / area2
            out[places[n, 1], j] += cosines[n] * np.sqrt(area2) * along - lift * walls[n, j]
