"""A given force and a given source of φ."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.schema.formula import Formula


@dataclass(frozen=True)
class Sources:
    """The forcing, as functions f(x, y[, z], t=...)."""

    velocity: Sequence[Callable[..., Array]] | None = None
    phi: Callable[..., Array] | None = None


class GivenForcing(Process):
    def __init__(self, grid: Grid, sources: Sources) -> None:
        self._grid, self._phi = grid, grid.unknowns.rows.phi
        self._due: float | None = None  # the time that has yet to be sampled
        functions = {**dict(enumerate(sources.velocity or ())), self._phi: sources.phi}
        self._functions = {row: function for row, function in functions.items() if function is not None}
        self._values = {row: grid.block.zeros() for row in self._functions}
        self._points = {
            row: grid.geometry.coordinates(grid.unknown_lines(row), grid.unknowns.fields[row].axis)
            for row in self._functions
        }

    def advance(self, step: Step, time: float) -> None:
        """The functions are called only once they are needed, which is never at the time of a checkpoint."""
        self._due, step.sources = time, self._values

    def _sample(self, step: Step) -> None:
        if self._due is None:
            return
        grid, block, time, self._due = self._grid, self._grid.block, self._due, None
        # No step needs a script's forcing to exist at t = 0. The solve reports what is not finite, on all ranks.
        with suppress(*() if step.tau else (ArithmeticError, ValueError)), np.errstate(all="ignore"):
            for row, function in self._functions.items():
                upper_faces = [line.size - count for line, count in zip(self._points[row], block.count, strict=True)]
                points = map(np.add, self._points[row], grid.motion.offset)  # in the laboratory
                fields = self._fields(step, function, row, upper_faces) if isinstance(function, Formula) else {}
                values = function(*points, t=time, fields=fields) if fields else function(*points, t=time)
                block.window(self._values[row], [0] * block.dim, upper_faces)[...] = values
        for side in grid.boundaries:
            if side.fixes_normal and side.axis in self._values and grid.flow:
                self._values[side.axis][side.faces] = 0.0
        if cuts := grid.geometry.solids:
            for row, source in self._values.items():
                # A closed face ignores its force, but the fluid beside it passes that on to the solid.
                is_void = ~(cuts.volume_fraction > 0.0 if row == self._phi else cuts.is_open[row] | np.isfinite(source))
                np.copyto(source, 0.0, where=is_void)

    def _fields(self, step: Step, formula: Formula, row: int, upper_faces: list[int]) -> dict[str, Array]:
        """Those that a formula names, as expected at the new time, on a row's points."""
        block, axis, fields = self._grid.block, self._grid.unknowns.fields[row].axis, {}
        shift = np.array([other == axis for other in range(block.dim)], dtype=int)
        for name in formula.stand_ins:
            values = (
                2.0 * step.now[self._phi] - step.before[self._phi] if name == "phi" else step.scalars.expected[name]
            )
            below = block.window(values, shift.tolist(), (upper_faces - shift).tolist())
            fields[name] = 0.5 * (below + block.window(values, [0] * block.dim, upper_faces))
        return fields

    def add_phi_source(self, step: Step, out: Array) -> None:
        self._sample(step)
        if self._phi in self._values:
            with np.errstate(all="ignore"):
                out += self._values[self._phi]

    def add_known_terms(self, step: Step) -> None:
        with np.errstate(all="ignore"):
            for row in self._values.keys() - {self._phi}:
                step.equations.known[row] += self._values[row]

    def measure(self, step: Step, budget: Budget) -> None:
        inner, mu = self._grid.geometry.inner, step.new[step.coeffs.rows.mu]
        for row, source in self._values.items() if step.tau else ():
            if row == self._phi:
                budget["energy_input"] += step.tau * step.coeffs.capillarity * inner(source, mu)
            else:
                budget["energy_input"] += step.tau * inner(source, step.new[row], row)
