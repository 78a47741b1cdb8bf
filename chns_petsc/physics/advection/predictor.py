"""The φ that the flow carries in a step, and the density, viscosity and mobility that follow from it.

The energy law holds for any c that is known before the solve. The paper takes φ*. The high-resolution scheme takes the
mean of φ on its way from b to a, by tracing b along u*.
"""

import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.advection import face_values
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.equations import diffusive_rate
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.viscosity import mixing
from chns_petsc.schema.fields import FIELDS
from chns_petsc.stepping.extrapolation import extrapolate

MOST_PARTS = 8  # in which a step is traced, each with a Courant number of at most 1
MOST_OPEN_PARTS = 64  # beyond either, c is φ*, which is unstable in a flow that the sides drive
LARGEST_SOURCE = 0.5  # over a step. Only rough data come near it


class Carrier:
    """It holds the arrays of `terms`, and fills them anew for each step."""

    def __init__(self, case: Case, grid: Grid) -> None:
        physics, block = case.physics, grid.block
        self._grid, self._viscosity = grid, (physics.viscosity.mean, physics.viscosity.half_jump)
        self._mixing = getattr(mixing, physics.viscosity_mixing.upper())
        self._epsilon = physics.epsilon
        self._normal = block.zeros(grid.dim * (self._mixing == mixing.ORIENTED))
        if self._normal.size:
            self._fill_normal = grid.boundaries.halo([FIELDS["mu"]] * grid.dim)
        self._sides = grid.boundaries.open
        # Or else even matched fluids need the stress form.
        is_plain = not (self._sides or case.domain.axisymmetric or case.solids)
        self._matched = not grid.flow or (is_plain and not (physics.density.half_jump or physics.viscosity.half_jump))
        self._traces = case.scheme.high_resolution and grid.flow
        degeneracy = float(physics.mobility_model == "degenerate")
        self.coeffs = Coefficients(
            rows=grid.unknowns.rows,
            metrics=grid.geometry.metrics,
            cut=grid.geometry.cut_metrics,
            alpha=1.0,
            capillarity=physics.capillarity,
            mobility=physics.mobility,
            degeneracy=degeneracy,
            least_mobility=physics.mobility * physics.mobility_floor * degeneracy,
            density_mean=physics.density.mean,
            density_jump=physics.density.half_jump * grid.flow,
            advected=block.zeros(),
            faces=block.zeros(grid.dim) if self._traces else None,
            mix=0.0 if self._matched else block.zeros(),
            viscosity=physics.viscosity.mean if self._matched else block.zeros(2 * grid.dim - 2),
            drag=0.0 if is_plain or not grid.flow else block.zeros(grid.dim),
        )
        if self._traces:
            self._work, self._fill_ghosts = block.zeros(3), grid.boundaries.halo([FIELDS["phi"]])
            self._velocity = block.zeros(grid.dim)
            self._fill_faces = bind(face_values.fill_faces, block.face_mesh, grid.geometry.cut_metrics.uncut)
            self._rate = bind(
                face_values.write_rate, block.mesh, grid.geometry.advective_metrics, self.coeffs.faces, self._velocity
            )

    def follow(
        self, now: Array, before: Array, tau: float, beta: float, add_sources: Callable[[Array], None] | None
    ) -> Coefficients:
        """The terms of a step from two levels. `add_sources` adds those of φ to an array; a first step has none."""
        coeffs, mesh = self.coeffs, self._grid.block.face_mesh
        for side in self._sides:
            side.expect_flow(now, before, tau, beta, coeffs.rows)
        if not (self._traces and tau and self._trace(now, before, tau, add_sources)):
            extrapolate(now[coeffs.rows.phi], before[coeffs.rows.phi], 1.0, coeffs.advected)
        if self._traces:
            self._fill_faces(coeffs.advected, True, coeffs.faces)
        if not self._matched:
            np.clip(coeffs.advected, -1.0, 1.0, out=coeffs.mix)
            if self._normal.size:
                mixing.square_normal(self._grid.block.mesh, coeffs.advected, self._epsilon, self._normal)
                self._fill_normal(self._normal)
            mixing.mix_viscosity(
                mesh,
                self._grid.geometry.whole_metrics,
                coeffs.mix,
                *self._viscosity,
                self._mixing,
                self._normal,
                coeffs.viscosity,
            )
            if cuts := self._grid.geometry.solids:
                coeffs.viscosity.put(cuts.parted, 0.0)
        for side in self._sides:
            side.carry(coeffs)
        return coeffs._replace(alpha=1.5 / tau if tau else 1.0)

    def _trace(self, now: Array, before: Array, tau: float, add_sources: Callable[[Array], None] | None) -> bool:
        """Write c = b + τ r₁ / 2 + τ² r₂ / 6 + τ³ r₃ / 24, with rₙ the n-th time derivative; or its mean by parts."""
        grid, coeffs, (traced, rate, spare) = self._grid, self.coeffs, self._work
        advected, velocity = coeffs.advected, self._velocity
        extrapolate(now[: grid.dim].ravel(), before[: grid.dim].ravel(), 1.0, velocity.ravel())
        courant = (
            tau
            * grid.reduce(
                [face_values.crossing_rate(grid.block.mesh, grid.geometry.advective_metrics, velocity)], MPI.MAX
            )[0]
        )
        if not courant <= (MOST_OPEN_PARTS if self._sides else MOST_PARTS):
            return False
        parts = max(math.ceil(courant), 1)
        extrapolate(now[coeffs.rows.phi], before[coeffs.rows.phi], 0.5, traced)
        if add_sources:  # they travel with b. Left in place, they would feed ripples above a Courant number of 1
            advected[...] = now[coeffs.rows.phi]
            diffusive_rate(grid.block.mesh, coeffs, now, rate)
            add_sources(rate)
            np.clip(rate, -LARGEST_SOURCE / tau, LARGEST_SOURCE / tau, out=rate)
            self._fill_ghosts(rate[None])
            face_values.accumulate(0.5 * tau, rate, traced)
        advected[...] = 0.0
        for part in range(parts):
            face_values.accumulate(1.0 / parts, traced, advected)
            term = traced
            for order in (1, 2, 3):  # each term is δⁿ rₙ / n!, for a part of length δ
                self._fill_faces(term, order == 1, coeffs.faces)
                for side in self._sides:
                    coeffs.faces[side.axis, side.faces] = side.face_values(term, order == 1)
                self._rate(tau / (parts * order), rate)
                self._fill_ghosts(rate[None])
                face_values.accumulate(1.0 / (parts * (order + 1)), rate, advected)
                if part < parts - 1:
                    face_values.accumulate(1.0, rate, traced)
                term, rate, spare = rate, spare, rate
        return True
