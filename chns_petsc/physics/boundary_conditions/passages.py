"""Where fluid can go between solids: which pores the sides reach, and what can't work."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.case.dimensionless import INTERFACE_WIDTH
from chns_petsc.errors import InputError
from chns_petsc.geometry.cut_cells.cut_cells import ConstantExtension, CutCells
from chns_petsc.geometry.cut_cells.pores import Pores
from chns_petsc.geometry.geometry import Geometry
from chns_petsc.mesh.block import Block
from chns_petsc.physics.boundary_conditions.boundaries import Boundaries
from chns_petsc.schema.imposed import describe_imbalance, sample_times

MOST_SHUT = 0.1  # of an inflow may meet dead ends, as on the face of a rock. More is taken for a mistake


def _pore_depth(case: Case, block: Block, geometry: Geometry, cuts: CutCells) -> float:
    """Collective. The fluid for each area of wall, in cells: both are taken in grid space."""
    cells = block.indices(block.lines())
    stretch = math.prod(block.widths(a, cells) / axis.finest for a, axis in enumerate(block.axes))
    areas = cuts.wall_area[cells] / stretch
    walls = areas[areas > 0.0] * cuts.normal_stretch(cells[areas > 0.0])
    fluid, wall = block.comm.allreduce(np.array([np.sum(geometry.volumes(cells) / stretch), walls.sum()]))
    return float(fluid / (wall * case.domain.resolution) if wall else max(block.cells))


class Passages:
    """Mass passes through any face with an aperture, and pressure through the open faces. Making one is collective."""

    def __init__(self, case: Case, block: Block, geometry: Geometry, cuts: CutCells, boundaries: Boundaries) -> None:
        volumes = geometry.cut_metrics.volume
        self.of_mass = Pores(block, cuts.volume_fraction > 0.0, cuts.aperture > 0.0, volumes)
        self.of_flow = Pores(block, cuts.has_pressure, cuts.is_open, volumes)
        self.extend_phase = ConstantExtension(block, cuts.volume_fraction > 0.0)
        self.extend_pressure = ConstantExtension(block, cuts.has_pressure)
        touching = block.comm.allreduce(cuts.is_present.astype(int))
        self.warnings = [
            f"the solid {solid.name} touches no cell, so it does nothing. It is outside the box, or too small a grain"
            + ("; a shape is positive inside" if solid.shape else "")
            for solid, touches in zip(case.solids, touching, strict=True)
            if not touches
        ]
        narrows, walls = block.comm.allreduce(np.array(cuts.count_narrow_gaps(INTERFACE_WIDTH * case.physics.epsilon)))
        self.narrow_share = min(narrows / max(walls, 1), 1.0)  # of the walls, which face a gap that an interface fills
        self.depth = _pore_depth(case, block, geometry, cuts)
        pores = self.of_flow
        outlets = sum(
            (pores.total(pores.gathered(side.cells, side.passable)) > 0.0 for side in boundaries.pressure_sides),
            0.0 * pores.volumes,
        )
        if len(boundaries.pressure_sides) > 1 and not boundaries.inflows and outlets[1:].max(initial=0.0) < 2:
            names = " and ".join(side.name for side in boundaries.pressure_sides)
            self.warnings.append(
                f"solids leave no path between {names}, so nothing flows through. A gap narrower than a cell may be "
                "closed; more cells open it"
            )
        self.is_sealed = outlets == 0.0  # by pore of the flow: no side holds its pressure
        self.is_sealed[0] = False
        if boundaries.inflows:
            self._shut_dead_ends(case, boundaries)
            boundaries.sealed = pores, self.is_sealed

    def _shut_dead_ends(self, case: Case, boundaries: Boundaries) -> None:
        """Where an inflow meets a pore with no way out, it becomes a wall."""
        pores, sides = self.of_flow, boundaries.inflows
        times = sample_times([side.given.velocity[side.axis] for side in sides], case.time.end)
        parts = np.zeros((2, len(sides), len(times), pores.count + 1))
        for number, side in enumerate(sides):
            for instant, time in enumerate(times):
                given = side.on_faces(side.given.velocity[side.axis], time)
                flows = np.where(side.passable, side.outward * side.area * given, 0.0)
                parts[:, number, instant] = [pores.gathered(side.cells, np.maximum(s * flows, 0.0)) for s in (-1, 1)]
        entering, leaving = flows = pores.total(parts)
        is_dead = self.is_sealed & ~(entering.any(axis=(0, 1)) & leaving.any(axis=(0, 1)))
        for side, by_pore in zip(sides, flows.sum(axis=(0, 2)), strict=True):
            key, shut = f"boundary.{side.name}", by_pore[is_dead].sum() / (by_pore.sum() or 1.0)
            if not pores.total(np.array(side.passable.sum())):
                raise InputError(f"{key}: solids cover this inflow, so it has no path to an outlet")
            if shut > MOST_SHUT:
                raise InputError(
                    f"{key}: solids leave {shut:.0%} of this inflow no path to an outlet. Open a way at least two "
                    'cells wide to an "outflow" or "pressure" side, or drive the flow by pressure'
                )
            if shut:
                self.warnings.append(f"{shut:.2%} of the inflow at {key} meets dead ends, and is shut off")
            side.passable &= ~is_dead[pores.labels[side.cells]]
        for pore in np.flatnonzero(self.is_sealed & ~is_dead):
            for time, into, out in zip(times, entering.sum(axis=0)[:, pore], leaving.sum(axis=0)[:, pore], strict=True):
                if fault := describe_imbalance(into, out, time):
                    raise InputError(f"boundary: between the solids, {fault}")
