"""Formulas of the fields on the grid, and the message for one whose value is of no use."""

from collections.abc import Mapping, Sequence

import numpy as np

from chns_petsc.errors import SolverError
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.spelling import quote

Fields = Mapping[str, Array]
NUDGE = 1e-7  # of a field's size, for a derivative


class Sampler:
    """At the centres of a padded block's cells, or on their lower edges along some axes. Fields are padded and flat.

    Formulas see the positions in the laboratory.
    """

    def __init__(self, grid: Grid, *face_axes: int) -> None:
        block = grid.block
        self._grid, self._shape, self._face_axes = grid, block.padded[::-1], face_axes
        self._points = grid.geometry.coordinates([np.arange(n) - block.ghosts for n in block.padded], *face_axes)

    def _moved(self, points: Sequence[Array]) -> Sequence[Array]:
        return list(map(np.add, points, self._grid.motion.offset)) if self._grid.motion.axes else points

    def positions(self, cells: Array) -> list[Array]:
        """In the box."""
        places = np.unravel_index(cells, self._shape)[::-1]
        return [line.ravel()[index] for line, index in zip(self._points, places, strict=True)]

    def everywhere(self, formula: Formula, time: float, fields: Fields) -> Array:
        named = {name: values.reshape(self._shape) for name, values in fields.items() if name in formula.program}
        return formula(*self._moved(self._points), t=time, fields=named).ravel()

    def at(self, formula: Formula, cells: Array, time: float, fields: Fields) -> Array:
        named = {name: values[cells] for name, values in fields.items() if name in formula.program}
        return formula(*self._moved(self.positions(cells)), t=time, fields=named)

    def slope(self, formula: Formula, cells: Array, time: float, fields: Fields, name: str, size: float) -> Array:
        """The derivative in one field, whose values are of about this size. It is 0 where it is not finite."""
        if name not in formula.program:
            return np.zeros(cells.size)
        named = {key: it[cells] for key, it in fields.items() if key in formula.program}
        points = self._moved(self.positions(cells))
        here, nudge = formula(*points, t=time, fields=named), NUDGE * (size or 1.0)
        with np.errstate(all="ignore"):
            slope = (formula(*points, t=time, fields=named | {name: named[name] + nudge}) - here) / nudge
        return np.where(np.isfinite(slope), slope, 0.0)

    def refuse(self, key: str, wanted: str, formula: Formula, bad: Array, time: float, fields: Fields) -> None:
        """Collective. End the run if any rank has `bad` cells, and say what led to the value in the first."""
        message = None
        if bad.size:
            first = bad[:1]
            named = [*zip(AXES, self._moved(self.positions(first)), strict=False), ("t", np.array([time]))]
            place = ", ".join(f"{name} = {value[0]:.6g}" for name, value in named)
            given = [f"{name} = {values[first[0]]:.6g}" for name, values in fields.items() if name in formula.program]
            value = self.at(formula, first, time, fields)[0]
            message = (
                f"{key} must stay {wanted}, but {quote(formula.text)} is {value:.6g} "
                f"at {place}{', where ' * bool(given)}{' and '.join(given)}.\nIf those values are right, bound the "
                "formula there, as with max() or clip(). If they are not, try shorter steps or more cells."
            )
        if found := next(filter(None, self._grid.comm.allgather(message)), None):
            raise SolverError(found)
