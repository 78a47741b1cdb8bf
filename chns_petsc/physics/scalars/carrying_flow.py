"""Explicit advection over a step, by the s-stage strong-stability-preserving Runge-Kutta method of second order."""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import bind
from chns_petsc.errors import SolverError
from chns_petsc.mesh.halo import mirroring_halo
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Process, Step
from chns_petsc.physics.scalars import limited_fluxes as kernels
from chns_petsc.physics.scalars.limited_fluxes import Medium

ALLOWED = 0.9  # of a cell, to its outflows in a stage. The bounds hold up to 1, and the rest lets a capacity follow φ
MOST_COURANT = 5000.0


class CarryingFlow(Process):
    """The flow of a step, which all scalars share. It comes before them."""

    def __init__(self, grid: Grid) -> None:
        block = grid.block
        self._grid, self.flows, self.courant = grid, block.zeros(grid.dim), 0.0
        self.first, self.fluxes = block.zeros(3), block.zeros(3, grid.dim)
        self.fill_ghosts = mirroring_halo(grid.block, 3, corners=False)
        self._write_flows = bind(kernels.write_flows, block.face_mesh, grid.geometry.metrics.face_volume)
        self._emptying_rate = bind(kernels.emptying_rate, block.mesh, grid.geometry.cut_metrics.volume, self.flows)

    def transport(self, step: Step) -> None:
        if self._grid.flow:
            self._write_flows(step.new, step.now, self.flows)
            self.courant = step.dt * float(self._grid.reduce([self._emptying_rate()], MPI.MAX)[0])
        if not self.courant <= MOST_COURANT:
            raise SolverError(
                f"at t = {step.time:.10g} the flow would carry the scalars across {self.courant:.3g} cells in one "
                'step.\nTry a smaller time.dt, or time.dt = "auto".'
            )


class BoundedAdvection:
    """Of one scalar. `targets` is as in `Medium`."""

    def __init__(self, grid: Grid, flow: CarryingFlow, medium: Medium) -> None:
        block, self._flow, self.medium, self._dim = grid.block, flow, medium, grid.dim
        self._write, self._apply = bind(kernels.write_fluxes, block.face_mesh), bind(kernels.apply_fluxes, block.mesh)
        self._sides = [
            bind(kernels.cross_side, side.faces, side.cells, side.axis, float(side.outward))
            for side in grid.boundaries.open
        ]

    def __call__(self, state: Array, dt: float, outside: Sequence[tuple[Array, Array]]) -> Array:
        """Collective. Given what is outside each open side before and after, return the C q that enters by each."""
        flow, medium, entered = self._flow, self.medium, np.zeros(len(self._sides))
        if not (flow.courant or medium.pull):
            return entered
        drawn = medium.allowance * flow.courant
        parts = max(math.ceil(drawn / ALLOWED), 2 if medium.pull else 1)
        length, spare = dt / parts, (1.0 - drawn / parts) / (2 * self._dim)
        flow.first[...] = state
        for stage in range(parts + 1):
            flow.fill_ghosts(state)
            self._write(medium, state, length, spare, progress := stage / parts, flow.fluxes)
            for n, (cross, (before, after)) in enumerate(zip(self._sides, outside, strict=True)):
                entered[n] += cross(medium, length, before + progress * (after - before), state, flow.fluxes)
            self._apply(medium, flow.fluxes, flow.first, (stage == parts) / (parts + 1), state)
        return entered * parts / (parts + 1)
