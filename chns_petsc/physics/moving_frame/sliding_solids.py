"""Solids rest in the laboratory, so they slide at −V through a moving box.

Their closed faces still hold zero. The viscous term has to act on u + W, with W = V on the open faces, and the part of
W is known before the solve.

The flow's faces are not the true apertures of cut cells, so it would carry φ along a wall at a wrong part of −V. A
known velocity on those faces makes up the difference, which a contact line would feel.
"""

import numpy as np

from chns_petsc.backend.compile import bind, kernel, no_overlap
from chns_petsc.mesh.stencil import Array, Mesh, at, larger
from chns_petsc.physics.advection.face_values import transport
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.physics.viscosity.stress import stress_divergence


@kernel
def _write_force(mesh: Mesh, coeffs: Coefficients, is_open: Array, velocity: Array, out: Array) -> None:
    no_overlap()
    for i in range(len(mesh.strides)):
        for run in mesh.runs:
            for c in range(run.start, run.stop):
                volume = larger(at(coeffs.metrics.face_volume, (i, c)), 1e-300)
                out[i, c] = -stress_divergence(mesh, coeffs, velocity, i, c) / volume if is_open[i, c] else 0.0


@kernel
def _write_transport(mesh: Mesh, coeffs: Coefficients, velocity: Array, out: Array) -> None:
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            out[c] = -transport(mesh, coeffs, velocity, c)


class SlidingSolids(Process):
    """It comes after the viscosity, and before open sides add to the drag."""

    def __init__(self, grid: Grid) -> None:
        assert grid.geometry.solids is not None
        self._grid, self._is_open = grid, grid.geometry.solids.is_open
        self._velocity, self._force, self._missed_aperture, self._drift = grid.block.zeros(4, grid.dim)
        for axis in grid.motion.axes:
            true, flows = grid.geometry.cut_metrics.face_volume[axis], grid.geometry.metrics.face_volume[axis]
            np.divide(true - flows * self._is_open[axis], flows, out=self._missed_aperture[axis], where=flows > 0.0)
        self._transport, self._rows = grid.block.zeros(), grid.unknowns.rows
        self._write = bind(_write_force, grid.block.face_mesh)
        self._write_transport = bind(_write_transport, grid.block.mesh)

    def advance(self, step: Step, time: float) -> None:
        np.multiply(self._missed_aperture, -self._grid.motion.velocity[:, None], out=self._drift)

    def add_advecting_velocity(self, out: Array) -> None:
        out += self._drift

    def add_known_terms(self, step: Step) -> None:
        np.multiply(self._is_open, self._grid.motion.velocity[:, None], out=self._velocity)
        self._write(step.coeffs, self._is_open, self._velocity, self._force)
        step.equations.known[: self._grid.dim] += self._force
        self._write_transport(step.coeffs, self._drift, self._transport)
        step.equations.known[self._rows.phi] += self._transport
        step.wall_transport = self._transport

    def measure(self, step: Step, budget: Budget) -> None:
        """The dissipation of u + W exceeds that of u by −2 (f, u) − (f, W)."""
        if not step.tau:
            return
        inner = self._grid.geometry.inner
        budget["energy_input"] += step.tau * step.coeffs.capillarity * inner(self._transport, step.new[self._rows.mu])
        for i in range(self._grid.dim):
            on_flow, on_walls = inner(self._force[i], step.new[i], i), inner(self._force[i], self._velocity[i], i)
            budget["dissipation_physical"] -= step.tau * (2.0 * on_flow + on_walls)
            budget["energy_input"] -= step.tau * (on_flow + on_walls)
