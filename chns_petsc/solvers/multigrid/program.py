"""A schedule as a list of compiled calls with all their arguments in place, which runs with no work between them."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import Protocol

from petsc4py import PETSc

from chns_petsc.backend.compile import Bound, Call
from chns_petsc.mesh.stencil import Array
from chns_petsc.solvers.multigrid.coarsest import CoarsestSolver
from chns_petsc.solvers.multigrid.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid.schedule import RHS, Fill, Gather, Prolong, Relax, Restrict, Schedule, Stage


class Equation(Protocol):
    """What a program asks of each of the equations that it solves."""

    hierarchy: Hierarchy
    coarsest: CoarsestSolver
    fields: int
    weights: Array  # of its sweeps, which may change from run to run

    def relax(self, depth: int) -> Bound: ...

    def prolong(self, depth: int, margin: int) -> Bound: ...


def _is_logging(call: Call) -> bool:
    return isinstance(getattr(call, "__self__", None), PETSc.LogEvent)


class Program:
    """One cycle for each of some equations, whose rows follow each other in `b`. They share their messages."""

    def __init__(self, equations: Sequence[Equation], schedule: Schedule, b: Array) -> None:
        self._hierarchy, self._b = equations[0].hierarchy, b
        self.result = self._array(0, schedule.result)
        ends = list(itertools.accumulate((equation.fields for equation in equations), initial=0))
        timed: list[tuple[int, list[Call]]] = []
        flops = [0] * len(self._hierarchy.levels)
        for is_shared, group in itertools.groupby(schedule.steps, lambda step: isinstance(step, Fill | Gather)):
            steps = list(group)
            if is_shared:
                timed += [(step.depth, self._shared(step)) for step in steps]
                continue
            # One equation after the other, so that its arrays stay in the cache.
            for equation, rows in zip(equations, itertools.starmap(slice, itertools.pairwise(ends)), strict=True):
                timed += [(step.depth, [self._own(step, equation, rows)]) for step in steps]
            for step in steps:
                cells = math.prod(self._hierarchy.levels[step.depth].block.count)
                flops[step.depth] += isinstance(step, Relax) * len(b) * (8 * self._hierarchy.dim + 5) * cells

        self._calls = [call for _, calls in timed for call in calls if not _is_logging(call)]
        self._logged: list[Call] = []
        for depth, stretch in itertools.groupby(timed, lambda item: item[0]):  # each level is charged its own time
            event = PETSc.Log.Event(f"CHNSLevel{depth}")
            count = [partial(PETSc.Log.logFlops, flops[depth])] if flops[depth] else []
            self._logged += [event.begin, *(call for _, calls in stretch for call in calls), *count, event.end]
            flops[depth] = 0

    def __call__(self) -> Array:
        for call in self._logged if PETSc.Log.isActive() else self._calls:
            call()
        return self.result

    def _array(self, depth: int, which: int) -> Array:
        return self._b if (depth, which) == (0, RHS) else self._hierarchy.levels[depth].arrays[which][: len(self._b)]

    def _shared(self, step: Stage) -> list[Call]:
        if isinstance(step, Fill):
            halo = self._hierarchy.levels[step.depth].halo(len(self._b), step.corners, step.layers)
            return halo.calls(self._array(step.depth, step.array))
        assert isinstance(step, Gather)
        descent = self._hierarchy.descents[step.depth - 1]
        return descent.gather(descent.rhs[: len(self._b)], self._array(step.depth, RHS), step.layers)

    def _own(self, step: Stage, equation: Equation, rows: slice) -> Call:
        depth = step.depth
        arrays = [self._array(depth, which)[rows] for which in range(3)]
        if isinstance(step, Relax):
            mesh, weight = self._hierarchy.levels[depth].mesh(step.margin), equation.weights[step.sweep :]
            return equation.relax(depth).later(mesh, arrays[RHS], arrays[step.x], step.mode, weight, arrays[1 - step.x])
        if isinstance(step, Restrict):
            descent = self._hierarchy.descents[depth]
            return descent.restrict.later(arrays[step.residual], descent.rhs[rows])
        if isinstance(step, Prolong):
            return equation.prolong(depth, step.margin).later(self._array(depth + 1, step.error)[rows], arrays[step.x])
        return equation.coarsest.call(arrays[RHS], arrays[0])
