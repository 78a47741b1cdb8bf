"""The force of the fluids on each solid: by pressure, viscosity and surface tension."""

import numpy as np

from chns_petsc.grid.grid import Grid
from chns_petsc.grid.solids.cuts import Cuts, shifted
from chns_petsc.kernels import reactions
from chns_petsc.kernels.compile import bind
from chns_petsc.kernels.stencil import Array
from chns_petsc.problem import Case
from chns_petsc.problem.keys import AXES
from chns_petsc.solvers.system import System


class SolidForces:
    def __init__(self, case: Case, grid: Grid, cuts: Cuts) -> None:
        block, geometry = grid.block, grid.geometry
        self._shape, self._unit = (len(case.solids), grid.dim), geometry.unit_volume
        self.names = [f"{solid.name}_force_{axis}" for solid in case.solids for axis in AXES[: grid.dim]]
        self._is_revolved = case.domain.axisymmetric
        self._stresses = bind(reactions.add_stresses, block.mesh)
        self._faces = _faces_at_walls(grid, cuts)

        cells = block.indices(block.lines())
        cells = cells[cuts.has_pressure[cells]]
        lower, upper = (
            np.column_stack([geometry.areas(faces, i) * cuts.is_open[i, faces] for i, faces in enumerate(places)])
            for places in ([cells] * grid.dim, [cells + stride for stride in block.strides])
        )
        walls = (lower - upper) / self._unit
        pressed = walls.any(axis=1)
        self._pressed = _places(cells[pressed], cuts.owner[cells[pressed]]), walls[pressed]

        wetted = geometry.wetted.cells
        walls = cuts.wall_vectors()[:, wetted].T * (geometry.whole_volumes(wetted) / self._unit)[:, None]
        self._tension = bind(reactions.add_tension, block.mesh, cuts.open_share)
        self._walls = _places(wetted, cuts.owner[wetted]), np.ascontiguousarray(walls), geometry.wetted.cosines

    def sums(self, system: System, state: Array, tilt: float) -> Array:
        """This rank's share, solid by solid. On a body of revolution, the radial force cancels."""
        terms, forces = system.terms, np.zeros(self._shape)
        self._tension(state[terms.rows.phi], *self._walls, forces)
        forces *= system.physics.surface_tension
        self._stresses(terms, system.equations.mass_flow, state, *self._faces, forces)
        reactions.add_pressures(terms, tilt, state, *self._pressed, forces)
        if self._is_revolved:
            forces[:, 0] = 0.0
        return self._unit * forces.ravel()


def _places(*columns: Array) -> Array:
    return np.column_stack(columns).astype(np.uint32)


def _faces_at_walls(grid: Grid, cuts: Cuts) -> tuple[Array, Array]:
    """The closed faces that feel a stress, and the open ones with a drag."""
    block, places, weights = grid.block, [], []
    for i, across in enumerate(block.strides):
        read = [(i, sign * along) for along in block.strides for sign in (-1, 1)]
        read += [(j, a - b) for j, along in enumerate(block.strides) for a in (0, along) for b in (0, across)]
        is_near = np.any([shifted(cuts.is_open[j], offset) for j, offset in read], axis=0)
        faces, shares = block.indices(block.lines(i)), grid.geometry.shares(block.lines(i), i)
        both = shares[:, None] * np.column_stack([~cuts.is_open[i, faces] & is_near[faces], cuts.grip[i, faces]])
        faces, both = faces[both.any(axis=1)], both[both.any(axis=1)]
        places.append(_places(np.full(faces.size, i), faces, cuts.owner[faces]))
        weights.append(both)
    return np.concatenate(places), np.concatenate(weights)
