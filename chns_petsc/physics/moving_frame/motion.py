"""Where the box is in the laboratory, and how fast it moves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.case.following import first_leading_ends, moving_sides
from chns_petsc.mesh.stencil import Array

KEPT_VELOCITIES = 4  # one for each stored level
RETREAT = 0.05  # of the box's length: how far it may go backwards before its ends change places


class BoxMotion:
    """`offset` and `velocity` are those of the level that is being solved for. All is zero without [frame]."""

    def __init__(self, case: Case) -> None:
        self.axes, self._size = case.frame.moving, case.domain.size
        self.leading = first_leading_ends(case, case.frame) if self.axes else {}
        self.offset, self.velocity, self.kept_offset, self._farthest = np.zeros((4, case.domain.dim))
        self.velocities = np.zeros((KEPT_VELOCITIES, case.domain.dim))  # of the accepted levels, newest first

    def oriented(self, case: Case) -> Case:
        """The case with the ends that lead now."""
        return replace(case, boundary=moving_sides(case.boundary, case.frame, self.leading)) if self.axes else case

    def combined(self, weights: Sequence[float] | Array) -> Array:
        """The velocity of a weighted sum of the newest levels."""
        return np.asarray(np.dot(weights, self.velocities[: len(weights)]))

    def move(self, velocity: Array, dt: float) -> None:
        self.velocity[:] = velocity
        self.offset[:] = self.kept_offset + 0.5 * dt * (self.velocities[0] + velocity)

    def keep(self) -> None:
        self.velocities[1:], self.velocities[0] = self.velocities[:-1].copy(), self.velocity
        self.kept_offset[:] = self.offset
        for axis, end in self.leading.items():
            self._farthest[axis] = (max if end else min)(self._farthest[axis], self.offset[axis])

    def _retreating(self) -> list[int]:
        return [a for a in self.leading if abs(self.kept_offset[a] - self._farthest[a]) > RETREAT * self._size[a]]

    @property
    def must_turn(self) -> bool:
        return bool(self._retreating())

    def turn(self) -> None:
        for axis in self._retreating():
            self.leading[axis], self._farthest[axis] = 1 - self.leading[axis], self.kept_offset[axis]

    def export_state(self) -> dict[str, Any]:
        vectors = {"offset": self.kept_offset, "velocities": self.velocities, "farthest": self._farthest}
        return {name: values.tolist() for name, values in vectors.items()} | {"leading": list(self.leading.values())}

    def import_state(self, stored: Mapping[str, Any]) -> None:
        self.kept_offset[:], self.velocities[:], self._farthest[:] = map(
            stored.get, ("offset", "velocities", "farthest")
        )
        self.leading = dict(zip(self.leading, stored["leading"], strict=True))
        self.move(self.velocities[0], 0.0)
