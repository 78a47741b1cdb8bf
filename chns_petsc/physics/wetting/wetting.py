"""The energy of the box's walls and of solids.

A wall with the contact angle θ has the energy λ γ(φ) per area, with γ = −(2√2 / 3) ε cos θ (3φ − φ³) / 4.

A solid's wall feels the φ at a depth δ, and a cut cell may have more volume than fluid. Both vary along the wall, so
they would pin contact lines as roughness does. The energy that they add is δ cos² θ F(φ) per area and F(φ) per
volume, and it is taken out again here. On the box's walls δ is half a cell. There the first of these is a line tension,
which stops a drop that spreads at a small angle, and the high-resolution scheme takes it out too.

Beyond φ = ±1 these terms fall without bound. In a crevice, which has much wall and little fluid, they would outweigh F
and let φ stray far. So on solids and in corners they stay level there.

A porous plate holds φ to that of the fluid which it passes, by the gradient energy of the half cell next to it. So it
keeps a film of that fluid, which bears the pressure of the other.
"""

import math
from collections.abc import Sequence

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.geometry.geometry import Geometry
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions.porous_plate import PorousPlate
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.physics.wetting.wall_energy import add_wetting, wall_energy
from chns_petsc.physics.wetting.wetted_walls import WettedWall
from chns_petsc.schema.sections.box import FLUID_PHI


class Wetting(Process):
    holds_energy = True

    def __init__(self, case: Case, grid: Grid, walls: Sequence[WettedWall]) -> None:
        geometry, epsilon, self._phi = grid.geometry, case.physics.epsilon, grid.unknowns.rows.phi
        cells, strengths = [np.zeros(0, dtype=int)], [np.zeros((0, 4))]
        for wall in walls:
            cells.append(wall.cells)
            strengths.append(np.zeros((wall.cells.size, 4)))
            strengths[-1][:, 0] = -math.sqrt(2.0) / 6.0 * epsilon * wall.cosines * wall.areas
            squares = wall.cosines**2 + wall.hysteresis**2  # the mean over a line that advances and one that recedes
            if wall.side is None:
                strengths[-1][:, 1] = _against_roughness(geometry, wall.cells, squares * wall.moments)
            elif case.scheme.high_resolution:
                strengths[-1][:, 1] = -squares * wall.moments
        for plate in (side for side in grid.boundaries if isinstance(side, PorousPlate)):
            stiffness = epsilon**2 * geometry.fluid_areas(plate.faces, plate.axis) / plate.width
            cells.append(plate.cells)
            strengths.append(np.outer(stiffness, (0.0, 0.0, 1.0, FLUID_PHI[str(plate.given.passes)])))
        every = np.concatenate(strengths)
        acts = every.any(axis=1)
        wetted, place = np.unique(np.concatenate(cells)[acts], return_inverse=True)  # a corner has several walls
        summed = np.zeros((wetted.size, 4))
        np.add.at(summed, place, every[acts])
        self._acts = bool(wetted.size)
        volumes = geometry.volumes(wetted)
        summed[:, 1] = np.maximum(summed[:, 1], -volumes)
        is_crevice = np.isin(wetted, geometry.wall_quadrature.cells) | (summed[:, 1] < -0.75 * volumes)
        limits = np.where(is_crevice, 1.0, 1e30)
        by_volume = np.column_stack([summed / volumes[:, None], limits])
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


def _against_roughness(geometry: Geometry, cells: Array, moments: Array) -> Array:
    """The factor of F in the cells of a solid's wall."""
    assert geometry.solids is not None
    weight = geometry.solids.volume_fraction[cells] * geometry.whole_volumes(cells) - moments
    return np.asarray(np.maximum(weight, 0.0) - geometry.volumes(cells))
