"""The box follows a fluid, as a process.

The unknown velocity is that relative to the box, whose own velocity V is known before each solve. The fluid feels the
force −ρ D₂V, under which a fluid that rests in the laboratory is an exact solution. With e the distance of the centroid
from its first place in the box, V obeys a critically damped law, which keeps it smooth:

    dV/dt = 2 (de/dt) / T + e / T²
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.case.automatic import typical_length, typical_speed
from chns_petsc.case.initial_features import InitialFeatures
from chns_petsc.errors import InputError
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.gravity.weight import add_weight, power_of_weight
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.moving_frame.frame_sums import PURE, first_moment, kinetic_in_laboratory, volume_fraction
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.sections.box import FLUID_PHI

RESPONSE = 0.1  # T, over the time in which the typical speed crosses a radius. e then stays within 0.05 radii
RESPONSE_STEPS = 5.0  # the least T, in steps
LEAST_GATHERING = 0.1  # along a periodic axis, the length of the fluid's mean on the unit circle


class Following(Process):
    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, self._motion, self._fluid, block = grid, grid.motion, str(case.frame.follow), grid.block
        self._phi, self._sign = grid.unknowns.rows.phi, FLUID_PHI[self._fluid]
        self.sums = ("followed_volume", *(f"followed_moment_{axis}" for axis in self._motion.axes))
        self.sums += ("laboratory_kinetic", "laboratory_kinetic_error")
        radius = min(typical_length(case.domain, case.initial.largest_radius), 20.0 * case.physics.epsilon)
        self._response = RESPONSE * radius / typical_speed(case, case.initial, case.forcing, InitialFeatures())
        self._home, self._lag, self._drift, self._force, self._second = np.zeros((5, grid.dim))  # e, de/dt, −D₂V, δ²V
        self._time, self._distances = 0.0, {axis: block.zeros() for axis in self._motion.axes}
        self._moment = bind(first_moment, block.mesh, grid.geometry.cut_metrics.volume, self._sign)
        faces = tuple(grid.geometry.points(block.lines(i), i) for i in grid.unknowns.velocity)
        self._add_force, self._power = bind(add_weight, block.face_mesh), bind(power_of_weight, faces)
        is_open = grid.geometry.solids.is_open if grid.geometry.solids else None
        self._kinetic, self._has_home = bind(kinetic_in_laboratory, faces, is_open), False

    def advance(self, step: Step, time: float) -> None:
        motion, now = self._motion, self._motion.velocities[0]
        if not step.tau:
            motion.move(now, 0.0)
            self._force[:] = 0.0
            return
        dt, before = time - self._time, motion.combined(step.before_weights)
        response = max(self._response, RESPONSE_STEPS * dt)
        motion.move(now + dt / response * (2.0 * self._drift + self._lag / response), dt)
        self._force[:] = (4.0 * now - before - 3.0 * motion.velocity) / (2.0 * step.tau)
        self._second[:] = motion.velocity - 2.0 * now + before

    def add_known_terms(self, step: Step) -> None:
        self._add_force(step.coeffs, self._force, step.equations.known)

    def measure(self, step: Step, budget: Budget) -> None:
        for axis, distances in self._distances.items():
            budget["followed_volume"], budget[f"followed_moment_{axis}"] = self._moment(distances, step.new[self._phi])
        kinetic = self._kinetic(step.coeffs, self._motion.velocity, self._second, step.new, step.now, step.before)
        budget["laboratory_kinetic"], budget["laboratory_kinetic_error"] = kinetic
        if step.tau:
            budget["energy_input"] += step.tau * self._power(step.coeffs, self._force, step.new)

    def accept(self, step: Step, budget: Budget, dt: float) -> None:
        """If the fluid has vanished, the box goes on as it went."""
        self._time, volume, last = step.time, budget["followed_volume"], self._lag.copy()
        for axis in self._motion.axes:
            self._lag[axis] = budget[f"followed_moment_{axis}"] / volume if volume else 0.0
        self._drift[:] = (self._lag - last) / dt if dt and volume else 0.0
        self._motion.keep()

    def initialise(self, step: Step, complete: Callable[[], None]) -> None:
        if self._has_home:
            return
        grid, inner = self._grid, self._grid.geometry.inner
        fraction = volume_fraction(np.clip(self._sign / PURE * step.new[self._phi], -1.0, 1.0))
        self._refuse_nothing(fraction)
        for axis in self._motion.axes:
            along = grid.block.axes[axis]
            turns = (grid.block.spread(axis, along.centres(grid.block.span(axis))) - along.origin) / along.length
            parts = np.ones(turns.size), np.cos(2.0 * math.pi * turns), np.sin(2.0 * math.pi * turns)
            volume, cosine, sine = grid.reduce([inner(fraction, it) for it in parts])
            if grid.block.periodic[axis] and math.hypot(cosine, sine) < LEAST_GATHERING * volume:
                raise InputError(
                    f"frame.follow: the fluid {self._fluid} is spread all along {AXES[axis]}, which is periodic, so it "
                    f"has no centroid to follow; take {AXES[axis]} out of frame.axes, or follow the other fluid"
                )
            self._home[axis] = along.origin + along.length * (math.atan2(sine, cosine) / (2.0 * math.pi) % 1.0)
            self._settle(axis)
            self._home[axis] += grid.reduce([inner(fraction, self._distances[axis])])[0] / volume
            self._settle(axis)

    def _refuse_nothing(self, fraction: Array) -> None:
        grid, name = self._grid, self._fluid
        ends = [side for side in grid.boundaries if side.given.is_far_field]
        cells = [grid.block.indices(grid.block.lines()), *(side.cells[side.passable] for side in ends)]
        found, *at_ends = grid.reduce([np.count_nonzero(fraction[it] > 0.5) for it in cells])
        if not found:
            raise InputError(f"frame.follow: there is nothing to follow, since the box starts with no fluid {name}")
        for side in (side for side, count in zip(ends, at_ends, strict=True) if count):
            raise InputError(
                f"frame.follow: the fluid {name} reaches {side.name}, but beyond the ends of a moving box is only "
                "the other fluid. Follow that one, or make the box longer"
            )

    def _settle(self, axis: int) -> None:
        """Take the distances of all cells from the centroid's first place."""
        block, along, self._has_home = self._grid.block, self._grid.block.axes[axis], True
        distances = along.centres(block.span(axis)) - self._home[axis]
        distances -= along.length * np.rint(distances / along.length) * block.periodic[axis]
        self._distances[axis][:] = block.spread(axis, distances)

    def export_state(self) -> tuple[dict[str, Array], dict[str, Any]]:
        own = {"home": self._home.tolist(), "lag": self._lag.tolist(), "drift": self._drift.tolist()}
        return {}, {"frame": own | self._motion.export_state()}

    def import_state(self, step: Step, arrays: Mapping[str, Array], scalars: Mapping[str, Any]) -> None:
        """The stepper has given the motion its own part, on which the sides depend."""
        self._time = scalars["time"]
        self._home[:], self._lag[:], self._drift[:] = map(scalars["frame"].get, ("home", "lag", "drift"))
        for axis in self._motion.axes:
            self._settle(axis)
