"""The force of the fluids on each solid, from the momentum balance of a layer of fluid on it.

Pressure and viscous stress act on the faces that the solid closes. Surface tension is not taken at the wall, where the
angle of a pinned or moving contact line is unknown. It is the pull of the interface where that leaves the layer, less
the scheme's capillary force on the fluid within.
"""

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.diagnostics import stresses
from chns_petsc.geometry.cut_cells.cut_cells import CutCells
from chns_petsc.geometry.cut_cells.fractions import shifted
from chns_petsc.mesh.arrays import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Step
from chns_petsc.schema.fields import FIELDS
from chns_petsc.schema.keys import AXES

TAPER = (1.0, 1.0, 2 / 3, 1 / 3)  # ψ in the layers of cells beyond the wall quadrature's


class SolidForces:
    def __init__(self, case: Case, grid: Grid, cuts: CutCells) -> None:
        """Collective."""
        block, geometry = grid.block, grid.geometry
        self._shape, self._unit = (len(case.solids), grid.dim), geometry.unit_volume
        self.names = [f"{solid.name}_force_{axis}" for solid in case.solids for axis in AXES[: grid.dim]]
        self._is_revolved = case.domain.axisymmetric
        self._stresses = bind(stresses.add_stresses, block.mesh)
        self._faces = _faces_at_walls(grid, cuts)
        layers = _control_volumes(grid, cuts, case.physics.epsilon)
        self._capillarity = bind(stresses.add_capillarity, block.mesh, layers)

        cells = block.indices(block.lines())
        cells = cells[layers.weight[cells] == 1.0]
        lower, upper = (_pressed_areas(grid, cuts, layers, cells, end) / self._unit for end in (0, 1))
        fluid = cuts.volume_fraction[cells] * geometry.whole_volumes(cells) / self._unit
        faces = [0.5 * areas * block.widths(axis, cells) for axis, areas in enumerate((lower + upper).T)]
        missed = fluid[:, None] - np.transpose(faces)
        kept = (lower != upper).any(axis=1) | (abs(missed) > 1e-12).any(axis=1)
        self._cells = _places(cells[kept], cuts.owner[cells[kept]])
        self._walls, self._missed = (lower - upper)[kept], missed[kept]

    def sums(self, step: Step, state: Array) -> Array:
        """This rank's part, solid by solid. On a body of revolution, the radial force cancels."""
        coeffs, forces = step.coeffs, np.zeros(self._shape)
        self._capillarity(coeffs, step.beta, state, forces)
        self._stresses(coeffs, step.equations.mass_flow, state, *self._faces, forces)
        stresses.add_pressures(coeffs, state, self._cells, self._walls, forces)
        self._add_body_forces(step, forces)
        if self._is_revolved:
            forces[:, 0] = 0.0
        return self._unit * forces.ravel()

    def _add_body_forces(self, step: Step, forces: Array) -> None:
        """The open faces miss some fluid in cut cells, or count too much. That fluid rests on the solid."""
        coeffs, (cells, owners) = step.coeffs, self._cells.T
        density = coeffs.density_mean + coeffs.density_jump * coeffs.heaviness[cells]
        for i, missed in enumerate(self._missed.T):
            force = step.gravity[i] * density + (step.sources[i][cells] if i in step.sources else 0.0)
            forces[:, i] += np.bincount(owners, force * missed, len(forces))


def _control_volumes(grid: Grid, cuts: CutCells, epsilon: float) -> stresses.ControlVolumes:
    """Layers of fluid, which grow from the walls and meet halfway between two solids."""
    block, fill = grid.block, grid.boundaries.halo([FIELDS["mu"]] * 2)
    offsets, is_fluid = [sign * stride for stride in block.strides for sign in (-1, 1)], cuts.volume_fraction > 0.0
    weight, owner = fields = block.zeros(2, dtype=np.float32)
    weight[grid.geometry.wall_quadrature.cells], owner[...] = 1.0, cuts.owner
    cells = block.indices(block.lines())
    cells = cells[is_fluid[cells]]
    for taper in (*TAPER, 0.0):
        fill(fields)
        front = cells[(weight[cells] == 0.0) & np.any([weight[cells + offset] > 0.0 for offset in offsets], axis=0)]
        near = np.array([np.where(weight[front + offset] > 0.0, owner[front + offset], -1) for offset in offsets])
        weight[front] = taper
        owner[front] = np.where((near == owner[front]).any(axis=0), owner[front], near.max(axis=0))
    for side in grid.boundaries:
        weight[side.cells + side.step_out] *= -1.0
    cells = np.union1d(cells[weight[cells] > 0.0], front).astype(np.uint64)
    return stresses.ControlVolumes(
        cells, weight.copy(), owner.astype(np.uint32), cuts.is_open, epsilon**2, np.zeros((2, grid.dim))
    )


def _pressed_areas(grid: Grid, cuts: CutCells, layers: stresses.ControlVolumes, cells: Array, end: int) -> Array:
    """By axis, those of the cells' lower or upper faces: the flow's, but the true ones where a solid's layer ends."""
    geometry, areas = grid.geometry, []
    for i, stride in enumerate(grid.block.strides):
        faces, beyond = cells + end * stride, cells + (2 * end - 1) * stride
        ends = (layers.weight[beyond] < 0.0) | (cuts.owner[beyond] != cuts.owner[cells])
        areas.append(np.where(ends, geometry.fluid_areas(faces, i), geometry.areas(faces, i) * cuts.is_open[i, faces]))
    return np.column_stack(areas)


def _places(*columns: Array) -> Array:
    return np.column_stack(columns).astype(np.uint32)


def _faces_at_walls(grid: Grid, cuts: CutCells) -> tuple[Array, Array]:
    """The closed faces that feel a stress, and the open ones with a wall drag."""
    block, places, weights = grid.block, [], []
    for i, across in enumerate(block.strides):
        read = [(i, sign * along) for along in block.strides for sign in (-1, 1)]
        read += [(j, a - b) for j, along in enumerate(block.strides) for a in (0, along) for b in (0, across)]
        is_near = np.any([shifted(cuts.is_open[j], offset) for j, offset in read], axis=0)
        faces, in_box = block.indices(block.lines(i)), grid.geometry.weights(block.lines(i), i)
        both = in_box[:, None] * np.column_stack([~cuts.is_open[i, faces] & is_near[faces], cuts.wall_drag[i, faces]])
        faces, both = faces[both.any(axis=1)], both[both.any(axis=1)]
        places.append(_places(np.full(faces.size, i), faces, cuts.owner[faces]))
        weights.append(both)
    return np.concatenate(places), np.concatenate(weights)
