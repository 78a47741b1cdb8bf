"""The area of the solids' walls under a region."""

import math
from typing import NamedTuple

from chns_petsc.backend.compile import kernel
from chns_petsc.diagnostics.regions.dual_cells import Components
from chns_petsc.diagnostics.regions.integrals import WETTED
from chns_petsc.mesh.stencil import Array, Mesh


class SolidWalls(NamedTuple):
    """A flat piece of wall in each of some cells. All but the areas are in grid space."""

    cells: Array
    areas: Array
    normals: Array  # into the solid
    away: Array  # how far it is from the cell's centre, along the normal
    breadth: Array
    inverse_spans: Array  # by axis, of the distance between the neighbours that the fluid reaches


@kernel
def add_wetted_area(
    mesh: Mesh,
    walls: SolidWalls,
    connectivity: Array,
    phi: Array,
    sign: float,
    components: Components | None,
    sums: Array,
) -> None:
    """φ is taken as linear in each cell, with its slopes from the neighbours that the fluid reaches."""
    for n in range(walls.cells.size):
        c = highest = walls.cells[n]
        normal_slope = slope2 = 0.0
        for a in range(len(mesh.strides)):
            has_lower, has_upper = connectivity[a, c], connectivity[a, c + mesh.strides[a]]
            below, above = c - mesh.strides[a] if has_lower else c, c + mesh.strides[a] if has_upper else c
            slope = sign * (phi[above] - phi[below]) * walls.inverse_spans[n, a]
            normal_slope, slope2 = normal_slope + slope * walls.normals[n, a], slope2 + slope * slope
            for other in (below, above):
                if sign * phi[highest] <= 0 and sign * phi[other] > sign * phi[highest]:
                    highest = other
        if sign * phi[highest] > 0:
            on_wall = sign * phi[c] + normal_slope * walls.away[n]
            spread = walls.breadth[n] * math.sqrt(max(slope2 - normal_slope**2, 1e-200))
            fraction = min(max(0.5 + on_wall / spread, 0.0), 1.0)
            sums[0 if components is None else components.region[components.pieces[highest]], WETTED] += (
                fraction * walls.areas[n]
            )
