"""Viscosity, as a process."""

import itertools
from typing import Any

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.physics.viscosity import mixing
from chns_petsc.physics.viscosity.stress import viscous_dissipation, write_drag
from chns_petsc.schema.fields import FIELDS

# The |φ| within which the viscosities mix under a varying tension, which is about a cell. Its force acts in the
# interface, where the tail of a mean would let the two fluids slip.
STEEP_MIX = 0.6


class Viscosity(Process):
    def __init__(self, case: Case, grid: Grid) -> None:
        physics, block, points = case.physics, grid.block, grid.geometry.points
        self._grid, self._epsilon, self._varies = grid, physics.epsilon, grid.has_variable_properties
        self._rule, self._constants = getattr(mixing, physics.viscosity_mixing.upper()), physics.viscosity
        if self._rule == mixing.ORIENTED and physics.is_sharp(case.scheme):
            self._rule = mixing.NARROW
        self.pure = STEEP_MIX if physics.tension_law else 0.0
        self.by_fluid: tuple[Any, Any] = physics.viscosity.mean, physics.viscosity.half_jump
        self._normal = grid.scratch[: grid.dim * (physics.viscosity_mixing == "oriented")]
        if self._normal.size:
            self._fill_normal = grid.boundaries.halo([FIELDS["mu"]] * grid.dim)
        self._drag_factors = _drag_factors(case, grid)
        has_drag = grid.flow and not grid.is_plain_box
        self.coefficients = {
            "viscosity": block.zeros(2 * grid.dim - 2) if self._varies else physics.viscosity.mean,
            "drag": block.zeros(grid.dim) if has_drag else 0.0,
        }
        faces = tuple(points(block.lines(i), i) for i in grid.unknowns.velocity)
        edges = tuple(points(block.lines(*ij), *ij) for ij in itertools.combinations(grid.unknowns.velocity, 2))
        self._dissipation = bind(viscous_dissipation, block.mesh, faces, edges)

    def _by_fluid(self, step: Step) -> tuple[Any, Any]:
        """The two viscosities' mean and half their jump: numbers, or arrays like the coefficient."""
        return self._constants.mean, self._constants.half_jump

    def predict(self, step: Step) -> None:
        if not self._varies:
            return
        coeffs, block, geometry = step.coeffs, self._grid.block, self._grid.geometry
        if self._normal.size:
            mixing.square_normal(block.mesh, coeffs.advected, self._epsilon, self._normal)
            self._fill_normal(self._normal)
        self.by_fluid = self._by_fluid(step)
        mixing.mix_viscosity(
            block.face_mesh,
            geometry.whole_metrics,
            coeffs.mix,
            self.pure,
            *self.by_fluid,
            self._rule,
            self._normal,
            coeffs.viscosity,
        )
        if geometry.solids:
            coeffs.viscosity.put(geometry.solids.baffle_edges, 0.0)

    def add_known_terms(self, step: Step) -> None:
        if isinstance(step.coeffs.drag, np.ndarray):
            write_drag(self._grid.block.face_mesh, self._drag_factors, step.coeffs.viscosity, step.coeffs.drag)

    def measure(self, step: Step, budget: Budget) -> None:
        if step.tau and self._grid.flow:
            budget["dissipation_physical"] += step.tau * self._dissipation(step.coeffs, step.new)


def _drag_factors(case: Case, grid: Grid) -> Array | None:
    """By axis, the drag over η: that of the solids' walls, and about an axis the hoop stress 2 η u / x²."""
    of_walls = grid.geometry.solids.wall_drag if grid.geometry.solids else None
    if not case.domain.axisymmetric:
        return of_walls
    hoop, radii = grid.block.zeros(2), grid.geometry.radii(on_faces=True)
    np.divide(2.0, radii**2, out=hoop[0], where=radii > 0.0)
    if grid.block.axes[0].is_stretched:  # only over the face's own volume does it balance the radial stress of u = a x
        volume, face_volume, _ = grid.geometry.whole_metrics
        hoop[0, 1:] *= 2.0 * face_volume[0, 1:] / (volume[1:] + volume[:-1])
    return hoop if of_walls is None else hoop + of_walls
