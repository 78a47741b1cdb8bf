"""The columns of an open side: what flows out, how much of that is the fluid φ = +1, and the mean pressure."""

import numpy as np

from chns_petsc.diagnostics.extrapolation import side_overhang
from chns_petsc.mesh.stencil import ONE, Array
from chns_petsc.physics.boundary_conditions.open_sides import OpenSide
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Step
from chns_petsc.schema.columns import SIDE_COLUMNS


class SideColumns:
    def __init__(self, side: OpenSide, grid: Grid, step: Step) -> None:
        self.names = [f"{side.name}_{name}" for name in SIDE_COLUMNS]
        self._side, self._step, self._p = side, step, grid.unknowns.rows.p
        self._unit_area = grid.geometry.unit_volume / side.width
        # The pressure is extrapolated from the two cells inside.
        self._cells = np.concatenate([side.cells, side.cells - side.step_out])
        area = side.face_volume * side.passable
        overhang = side_overhang(grid.block.axes[side.axis], side.end)
        beyond = overhang * area * grid.geometry.is_open(side.faces - side.step_out, side.axis)
        self._weights = np.concatenate([area + beyond, -beyond]) / (grid.reduce([area.sum()])[0] or 1.0)
        self._mesh = grid.block.mesh._replace(rows=self._cells.astype(np.uint64), width=ONE)

    def sums(self, state: Array) -> list[float]:
        """This rank's part."""
        flows = self._side.flows(state)
        flow, advected = self._unit_area * flows.sum(), self._unit_area * (flows @ self._side.advected)
        excess = self._step.gauge_pressure(state, self._mesh)[:, 0]
        pressure = self._weights @ (state[self._p].take(self._cells) + excess)
        return [flow, 0.5 * (flow + advected), pressure]
