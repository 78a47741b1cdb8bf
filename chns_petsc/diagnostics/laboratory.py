"""What is measured in a moving box, as the laboratory sees it."""

from typing import Any

from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.keys import AXES


class Laboratory:
    """Solids rest in it, so their closed faces keep a velocity of zero."""

    def __init__(self, grid: Grid) -> None:
        self._motion, self._row, self._solids = grid.motion, grid.unknowns.row, grid.geometry.solids

    def values(self, state: Array, name: str, box_velocity: Array, cells: Any = ...) -> Array:
        """Those of one field."""
        if (row := self._row[name]) not in self._motion.axes:
            return state[row, cells]
        return state[row, cells] + box_velocity[row] * (self._solids.is_open[row, cells] if self._solids else 1.0)

    def velocities(self, state: Array, box_velocity: Array) -> Array:
        """The state with its velocities, which is a copy if the box moves."""
        seen = state.copy() if self._motion.axes else state
        for axis in self._motion.axes:
            seen[axis] = self.values(state, "uvw"[axis], box_velocity)
        return seen

    def shift(self, columns: dict[str, Any], prefix: str) -> None:
        """Move the positions and velocities among the columns of the newest level."""
        for axis in self._motion.axes:
            offset, velocity = float(self._motion.kept_offset[axis]), float(self._motion.velocities[0, axis])
            for kind, shift in (("centroid", offset), ("min", offset), ("max", offset), ("velocity", velocity)):
                if (name := f"{prefix}{kind}_{AXES[axis]}") in columns:
                    columns[name] = columns[name] + shift

    def add_columns(self, columns: dict[str, float]) -> dict[str, float]:
        self.shift(columns, "plus_")
        for part, values in (("", self._motion.kept_offset), ("velocity_", self._motion.velocities[0])):
            columns |= {f"frame_{part}{AXES[axis]}": float(values[axis]) for axis in self._motion.axes}
        return columns
