"""The predictor c of φ, which the flow advects in a step, and from which density, viscosity and mobility follow.

The energy law holds for any c that is known before the solve. The paper takes φ*. The high-resolution scheme takes the
mean of φ on its way from b to a, by tracing b along u*.
"""

import math

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.operators import extrapolate
from chns_petsc.physics.advection import face_values
from chns_petsc.physics.cahn_hilliard.diffusion import diffusive_rate
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Process, Step
from chns_petsc.schema.fields import FIELDS

MOST_PARTS = 8  # in which a step is traced, each with a Courant number of at most 1
MOST_OPEN_PARTS = 64  # beyond either, c is φ*, which is unstable in a flow that the sides drive
LARGEST_SOURCE = 0.5  # over a step. Only rough data come near it


class Advection(Process):
    def __init__(self, case: Case, grid: Grid, mobility: Process) -> None:
        block, geometry, self._mobility = grid.block, grid.geometry, mobility
        self._grid, self._sides, self._traces = grid, grid.boundaries.open, case.scheme.high_resolution and grid.flow
        faces = block.zeros(grid.dim) if self._traces else None
        mix = block.zeros() if grid.has_variable_properties else 0.0
        self.coefficients = {"advected": block.zeros(), "faces": faces, "mix": mix}
        if self._traces:
            self._work, self._fill_ghosts = grid.scratch[:3], grid.boundaries.halo([FIELDS["phi"]])
            self._velocity, space = grid.scratch[3:], (block.mesh, geometry.advective_metrics)
            self._fill_faces = bind(face_values.fill_faces, block.face_mesh, geometry.cut_metrics.uncut)
            self._rate = bind(face_values.write_rate, *space, faces, self._velocity)
            self._accumulate = bind(face_values.accumulate, block.runs)
            self._crossing_rate = bind(face_values.crossing_rate, *space, self._velocity)

    def predict(self, step: Step) -> None:
        coeffs = step.coeffs
        for side in self._sides:
            side.expect_flow(step)
        if not (self._traces and step.tau and self._trace(step)):
            extrapolate(step.now[coeffs.rows.phi], step.before[coeffs.rows.phi], 1.0, coeffs.advected)
        if self._traces:
            self._fill_faces(coeffs.advected, True, coeffs.faces)
        if self._grid.has_variable_properties:
            np.clip(coeffs.advected, -1.0, 1.0, out=coeffs.mix)

    def _trace(self, step: Step) -> bool:
        """Write c = b + τ r₁ / 2 + τ² r₂ / 6 + τ³ r₃ / 24, with rₙ the n-th time derivative; or its mean by parts."""
        grid, coeffs, (traced, rate, spare) = self._grid, step.coeffs, self._work
        advected, now, before, tau = coeffs.advected, step.now, step.before, step.tau
        has_past = not np.may_share_memory(now, before)
        if has_past:
            advected[...] = now[coeffs.rows.phi]
            self._mobility.predict(step)
        extrapolate(now[: grid.dim].ravel(), before[: grid.dim].ravel(), 1.0, self._velocity.ravel())
        for process in step.processes:
            process.add_advecting_velocity(self._velocity)
        courant = tau * grid.reduce([self._crossing_rate()], MPI.MAX)[0]
        if not courant <= (MOST_OPEN_PARTS if self._sides else MOST_PARTS):
            return False
        parts = max(math.ceil(courant), 1)
        rate[...] = spare[...] = 0.0  # their outer ghosts are never written, but go into c
        extrapolate(now[coeffs.rows.phi], before[coeffs.rows.phi], 0.5, traced)
        # Sources travel with b, but for a first step. In place, they would feed ripples above a Courant number of 1.
        if has_past:
            diffusive_rate(grid.block.mesh, coeffs, now, rate)
            step.add_phi_sources(rate)
            np.clip(rate, -LARGEST_SOURCE / tau, LARGEST_SOURCE / tau, out=rate)
            self._fill_ghosts(rate[None])
            self._accumulate(0.5 * tau, rate, traced)
        advected[...] = 0.0
        for part in range(parts):
            self._accumulate(1.0 / parts, traced, advected)
            term = traced
            for order in (1, 2, 3):  # each term is δⁿ rₙ / n!, for a part of length δ
                self._fill_faces(term, order == 1, coeffs.faces)
                for side in self._sides:
                    coeffs.faces[side.axis, side.faces] = side.face_values(term, order == 1)
                self._rate(tau / (parts * order), rate)
                self._fill_ghosts(rate[None])
                self._accumulate(1.0 / (parts * (order + 1)), rate, advected)
                if part < parts - 1:
                    self._accumulate(1.0, rate, traced)
                term, rate, spare = rate, spare, rate
        return True
