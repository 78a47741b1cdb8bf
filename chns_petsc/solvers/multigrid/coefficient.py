"""The coefficients of an equation on every level."""

from functools import partial

import numpy as np

from chns_petsc.backend.compile import Call, bind
from chns_petsc.mesh.halo import RobinLengths
from chns_petsc.solvers.multigrid.coarsening import conductance_table
from chns_petsc.solvers.multigrid.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid.transfers import coarsen_conductance


class Coefficient:
    """Cell integrals, or conductances if it has boundary conditions. Its user fills the finest level's own box."""

    def __init__(self, hierarchy: Hierarchy, rows: int, robin_lengths: RobinLengths | None = None) -> None:
        self._hierarchy, self._robin_lengths = hierarchy, robin_lengths
        self.levels = [level.block.zeros(rows, dtype=np.float32) for level in hierarchy.levels]
        self.in_series = False  # for thin barriers; see `coarsen_conductance`
        self._calls: dict[tuple[int, int | None, int | None, bool], list[Call]] = {}

    def coarsen(self, depth: int, rows: slice = slice(None)) -> None:
        """Apply the boundary conditions, and restrict the finest values down to a level, with its margins."""
        for level in range(depth + 1):
            if (key := (level, rows.start, rows.stop, self.in_series)) not in self._calls:
                self._calls[key] = self._fill(level, rows)
            for call in self._calls[key]:
                call()

    def _fill(self, depth: int, rows: slice) -> list[Call]:
        level, values = self._hierarchy.levels[depth], self.levels[depth][rows]
        calls = self._apply_sides() if depth == 0 else []
        if depth:
            descent, fine = self._hierarchy.descents[depth - 1], self.levels[depth - 1][rows]
            produced = descent.produced.zeros(len(values), dtype=np.float32) if descent.gathers else values
            for axis, ends in enumerate(self._robin_lengths or ()):
                table = conductance_table(descent, axis, ends)
                calls.append(bind(coarsen_conductance).later(*table, self.in_series, fine[axis], produced[axis]))
            if not self._robin_lengths:
                calls.append(descent.restrict_all.later(fine, produced))
            if descent.gathers:
                return calls + descent.gather(produced, values, level.plan.reach)
        return calls + (level.halo(len(values), True, level.plan.reach).calls(values) if level.plan.reach > 1 else [])

    def _apply_sides(self) -> list[Call]:
        block = self._hierarchy.levels[0].block
        planes = (
            (block.plane(self.levels[0][axis], axis, end * block.count[axis]), np.float32(robin_length))
            for axis, ends in enumerate(self._robin_lengths or ())
            for end, robin_length in enumerate(ends)
            if block.touches(axis, end)
        )
        return [partial(np.divide, conductance, robin_length, conductance) for conductance, robin_length in planes]
