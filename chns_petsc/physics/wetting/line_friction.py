"""Friction and hysteresis of contact lines, as a process. `friction_law.py` has their form."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.case.dimensionless import has_one_fluid
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.physics.wetting import friction_law
from chns_petsc.physics.wetting.cox import cox_table, missing_logarithm, own_slip_length
from chns_petsc.physics.wetting.wetted_walls import WettedWall
from chns_petsc.schema.imposed import meniscus_speed, named_sides
from chns_petsc.schema.sections.fluids import nonzero
from chns_petsc.schema.sections.wetting import Hysteresis

CREEP = 2e-5  # in capillary speeds: the most that a line which is held moves. One that followed dt would shake the flow
LEAST_MOVE, MOST_MOVE = 1e-6, 1e-4  # the bounds on that in a step, in ε. With less, μ would be lost in round-off
RESOLVED = 2.0  # in cells: the slip length from which the flow needs no help
STATE = ("bending", "expected")


def has_line_friction(case: Case) -> bool:
    walls: list[Any] = [*(side for *_, side in named_sides(case)), *case.solids]
    slips = case.physics.flow and nonzero([case.physics.slip_length, *(wall.slip_length for wall in walls)])
    rubs = any(wall.line_friction or isinstance(wall.contact_angle, Hysteresis) for wall in walls)
    return (slips or rubs) and not has_one_fluid(case)


def _natural_speed(case: Case) -> float:
    physics = case.physics
    if not physics.flow:
        return physics.mobility / max(case.domain.size)
    return meniscus_speed(case)


class LineFriction(Process):
    """A cell with several walls has the mean of their properties, by area."""

    def __init__(self, case: Case, grid: Grid, walls: Sequence[WettedWall]) -> None:
        self._grid, self._physics, self._walls, self._phi = grid, case.physics, walls, grid.unknowns.rows.phi
        self._own_slip, self._changes = own_slip_length(case) if grid.flow else 0.0, case.boundary.depends_on_time
        self._time, self._is_due = 0.0, True
        self._creep = CREEP * _natural_speed(case)

        cells, self._areas = (np.concatenate(part) for part in zip(*(wall[:2] for wall in walls), strict=True))
        self._has_area = self._areas > 0.0
        cells, self._places = np.unique(cells[self._has_area], return_inverse=True)
        self._areas, unit = self._areas[self._has_area], grid.geometry.unit_volume
        self._totals = np.bincount(self._places, self._areas)
        slides = any(nonzero(wall.side.given.velocity) for wall in walls if wall.side and not wall.side.given.is_open)
        self._wall_velocities = np.zeros(
            (grid.dim * (slides or bool(case.frame.axes)), cells.size)
        )  # in the laboratory
        self._lines = friction_law.Lines(
            cells.astype(np.uint64),
            case.physics.epsilon**2 / unit * self._totals,
            grid.geometry.volumes(cells) / unit,
            np.array([self._by_cell([wall.normals[axis] for wall in walls]) for axis in range(grid.dim)]),
            self._by_cell([wall.cosines for wall in walls]),
            self._by_cell([wall.hysteresis for wall in walls]),
            np.zeros(cells.size),
            self._by_cell([wall.given.line_friction / case.physics.surface_tension for wall in walls]),
            self._wall_velocities.copy(),
            *np.zeros((5, cells.size)),
        )
        self._cox = cox_table(case.physics.viscosity) if grid.flow else np.array([1.0, 0.0])
        self._write = bind(friction_law.write_resistances, grid.block.mesh)
        self._add, self._work, self._learn = (
            bind(it, self._lines)
            for it in (friction_law.add_friction, friction_law.friction_work, friction_law.learn_motion)
        )

    def _by_cell(self, by_wall: Sequence[Array | float]) -> Array:
        values = [np.broadcast_to(it, wall.cells.shape) for it, wall in zip(by_wall, self._walls, strict=True)]
        return np.bincount(self._places, self._areas * np.concatenate(values)[self._has_area]) / self._totals

    def _logarithms(self, wall: WettedWall) -> Array | float:
        """ln(Δ / ℓ). An inflow is a wall only where it rests."""
        side, physics = wall.side, self._physics
        if not physics.flow or (side and not side.given.holds_fluid):
            return 0.0
        given = side.on_faces(wall.given.slip_length, self._time) if side else np.array(wall.given.slip_length)
        lengths = np.where(given > 0.0, given, physics.slip_length or math.inf)
        if side is None:
            return missing_logarithm(self._own_slip, lengths, 0.0)
        acting = np.maximum(given, 0.0) * (wall.given is side.given)
        is_needed = (side.normal_velocity == 0.0) & (acting < RESOLVED * side.width)
        return np.asarray(is_needed * missing_logarithm(self._own_slip, lengths, acting))

    def _sample(self) -> None:
        """Take what the walls are given at the end of the step."""
        lines, walls = self._lines, self._walls
        lines.logarithms[:] = self._by_cell([self._logarithms(it) for it in walls]) / self._physics.surface_tension
        for axis, velocity in enumerate(self._wall_velocities):
            sliding = (None if not it.side or it.side.given.is_open else it.side for it in walls)
            velocity[:] = self._by_cell(
                [it.on_faces(it.given.velocity[axis], self._time) if it else 0.0 for it in sliding]
            )

    def advance(self, step: Step, time: float) -> None:
        self._time = time

    def predict(self, step: Step) -> None:
        if not step.tau:
            return
        if self._is_due:
            self._sample()
            self._is_due = self._changes
        if self._wall_velocities.size:
            np.subtract(self._wall_velocities, self._grid.motion.velocity[:, None], out=self._lines.velocities)
        epsilon = self._physics.epsilon
        creep = min(max(self._creep, LEAST_MOVE * epsilon / step.tau), MOST_MOVE * epsilon / step.tau)
        self._write(step.coeffs, self._lines, self._cox, epsilon, step.tau, creep)

    def _levels(self, step: Step) -> tuple[Array, Array, Array]:
        return step.new[self._phi], step.now[self._phi], step.before[self._phi]

    def add_potential(self, step: Step, derivative: bool, out: Array) -> None:
        if step.tau:
            self._add(step.tau, *self._levels(step), derivative, out)

    def measure(self, step: Step, budget: Budget) -> None:
        if step.tau:
            dissipation, work = self._work(step.tau, *self._levels(step))
            for name in ("dissipation_physical", "dissipation_contact_line"):
                budget[name] += step.coeffs.capillarity * dissipation
            budget["energy_input"] += step.coeffs.capillarity * work

    def accept(self, step: Step, budget: Budget, dt: float) -> None:
        if step.tau:
            self._learn(self._physics.epsilon, self._physics.mobility, step.tau, *self._levels(step))

    def export_state(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """Nothing, unless an interface touches a wall."""
        if not self._grid.reduce([self._lines.expected.any()])[0]:
            return {}, {}
        block, fields = self._grid.block, self._grid.block.zeros(len(STATE))
        fields[:, self._lines.cells] = [getattr(self._lines, name) for name in STATE]
        return {f"line_{name}": block.owned(field) for name, field in zip(STATE, fields, strict=True)}, {}

    def import_state(self, step: Step, arrays: Mapping[str, Array], scalars: Mapping[str, Any]) -> None:
        field = self._grid.block.zeros()
        for name in STATE:
            self._grid.block.owned(field)[...] = arrays.get(f"line_{name}", 0.0)
            getattr(self._lines, name)[:] = field[self._lines.cells]
