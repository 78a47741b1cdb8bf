"""The energy of the box's walls and of solids.

A wall with the contact angle θ has the energy λ γ(φ) per area, with γ = −(2√2 / 3) ε cos θ (3φ − φ³) / 4.

A solid's wall feels the φ at a depth δ, and a cut cell may have more volume than fluid. Both vary along the wall, so
they would pin contact lines as roughness does. The energy that they add is δ cos² θ F(φ) per area and F(φ) per
volume, and it is taken out again here.

Beyond φ = ±1 these terms fall without bound. In a crevice, which has much wall and little fluid, they would outweigh F
and let φ stray far. So on solids they stay level there.
"""

import math

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.geometry.geometry import Geometry
from chns_petsc.mesh.stencil import Array
from chns_petsc.parallel import together
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.physics.wetting.wall_energy import add_wetting, wall_energy
from chns_petsc.schema.formula import sample


class Wetting(Process):
    def __init__(self, case: Case, grid: Grid) -> None:
        geometry, epsilon, self._phi = grid.geometry, case.physics.epsilon, grid.unknowns.rows.phi
        cells, strengths = [geometry.wall_quadrature.cells], [_of_solids(geometry, solid_cosines(case, grid))]
        for side in grid.boundaries:
            if side.given.contact_angle != 90.0:
                cosines = np.cos(np.radians(side.on_faces(side.given.contact_angle)))
                cells.append(side.cells)
                strengths.append(np.outer(cosines * geometry.fluid_areas(side.faces, side.axis), (1.0, 0.0)))
        every = np.concatenate(strengths) * (-math.sqrt(2.0) / 6.0 * epsilon, 1.0)
        acts = every.any(axis=1)
        wetted, place = np.unique(np.concatenate(cells)[acts], return_inverse=True)  # a corner has several walls
        summed = np.zeros((wetted.size, 2))
        np.add.at(summed, place, every[acts])
        self._acts = bool(wetted.size)
        limits = np.where(np.isin(wetted, geometry.wall_quadrature.cells), 1.0, 1e30)
        by_volume = np.column_stack([summed / geometry.volumes(wetted)[:, None], limits])
        self._add_potential = bind(add_wetting, wetted.astype(np.uint64), by_volume)
        self._energy = bind(
            wall_energy, wetted.astype(np.uint64), np.column_stack([summed / geometry.unit_volume, limits])
        )

    def add_potential(self, step: Step, derivative: bool, out: Array) -> None:
        """(γ(a) − γ(b)) / (a − b), times the wall's area over the cell's volume."""
        if self._acts:
            self._add_potential(step.new[self._phi], step.now[self._phi], step.before[self._phi], derivative, out)

    def measure(self, step: Step, budget: Budget) -> None:
        if self._acts:
            physical, discrete = self._energy(step.new[self._phi], step.now[self._phi])
            budget["energy_physical"] += step.coeffs.capillarity * physical
            budget["energy_discrete"] += step.coeffs.capillarity * discrete


def solid_cosines(case: Case, grid: Grid) -> Array:
    """Collective. cos θ in the cells that feel a solid's wall."""
    cells, cuts = grid.geometry.wall_quadrature.cells, grid.geometry.solids
    if cuts is None:
        return np.zeros(0)
    places = np.unravel_index(cells, grid.block.padded[::-1])[::-1]
    centres = [line.ravel()[index - grid.block.ghosts] for line, index in zip(grid.coordinates(), places, strict=True)]
    angles = np.empty(cells.size)
    with together(grid.comm, None):
        for number, solid in enumerate(case.solids):
            its = cuts.owner[cells] == number
            angles[its] = sample(solid.contact_angle, [x[its] for x in centres], 0.0)
            if not ((angles[its] > 0.0) & (angles[its] < 180.0)).all():
                raise InputError(
                    f"solids[{number}].contact_angle: must be above 0 and below 180 degrees on all its wall"
                )
    return np.asarray(np.sin(np.radians(90.0 - angles)))


def _of_solids(geometry: Geometry, cosines: Array) -> Array:
    """For each cell with a wall, cos θ times its area, and the factor of F."""
    cuts, (cells, areas, moments) = geometry.solids, geometry.wall_quadrature
    if cuts is None:
        return np.zeros((0, 2))
    weight = cuts.volume_fraction[cells] * geometry.whole_volumes(cells) - cosines**2 * moments
    return np.column_stack([cosines * areas, np.maximum(weight, 0.0) - geometry.volumes(cells)])
