"""What a cycle does, step by step. It is the same on every rank, and follows from the plans of the levels alone.

A sweep over a box and m layers of its ghosts needs m + 1 layers of x. So with wide ghost layers several sweeps follow
one exchange, each over one layer less. Where they are wide enough, a visit to a level exchanges only its right-hand
side. The ghosts that are so computed are called a margin.
"""

from collections.abc import Sequence
from typing import NamedTuple

from chns_petsc.solvers.multigrid.plan import LevelPlan, interpolated_from
from chns_petsc.solvers.multigrid.smoothers import FIRST, RESIDUAL, SWEEP

RHS = 2  # a level's arrays: x moves between 0 and 1 with each sweep


class Shape(NamedTuple):
    """Sweeps are numbered for their weights: those before a coarse correction, those after it, and the plain ones."""

    depth: int  # of the last level
    sweeps: int  # before, and again after, each coarse correction
    plain_sweeps: int  # that solve the last level; without any, it is solved exactly
    visits: int
    single_visits: int = 0  # so many of the finest coarse levels get only one


class Relax(NamedTuple):
    depth: int
    mode: int
    sweep: int
    x: int  # the result goes to the other array
    margin: int


class Fill(NamedTuple):
    depth: int
    array: int
    layers: int
    corners: bool


class Restrict(NamedTuple):
    depth: int
    residual: int


class Gather(NamedTuple):
    """Fetch the right-hand side of a joined box."""

    depth: int
    layers: int


class Prolong(NamedTuple):
    depth: int
    error: int  # on the next level
    x: int
    margin: int


class Solve(NamedTuple):
    depth: int  # the result goes to array 0


Stage = Relax | Fill | Restrict | Gather | Prolong | Solve


class Schedule:
    """One cycle, from zero or from the x in array `start`. Its result has `margin` ghost layers, but no corners."""

    def __init__(self, plans: Sequence[LevelPlan], shape: Shape, start: int | None = None, margin: int = 0) -> None:
        self._plans, self._shape = plans, shape
        self.steps: list[Stage] = []
        self.result = self._visit(0, start, margin, True)

    @property
    def exchanges(self) -> int:
        """How often a rank waits for others."""
        fills = sum(isinstance(step, Fill) and self._plans[step.depth].is_split for step in self.steps)
        return fills + sum(isinstance(step, Gather) for step in self.steps)

    def _fill(self, depth: int, array: int, layers: int, corners: bool) -> None:
        plan = self._plans[depth]
        if layers and (plan.is_split or any(plan.periodic)):
            self.steps.append(Fill(depth, array, layers, corners or layers > 1))

    def _margins(self, depth: int, count: int, last: int) -> list[int]:
        """Those of some sweeps in a row. After each that has none, x is exchanged."""
        return [(last + n) % self._plans[depth].reach for n in reversed(range(count))]

    def _kept_margin(self, depth: int, wanted: int) -> int:
        """The margin that x keeps through the coarse correction. It is 0 unless that spares an exchange."""
        fine, coarse, sweeps = self._plans[depth], self._plans[depth + 1], self._shape.sweeps
        if wanted + 2 * sweeps > fine.reach:
            return 0
        offered = coarse.reach - 1 if coarse.is_split else coarse.ghosts
        return wanted + sweeps if interpolated_from(fine, coarse, wanted + sweeps) <= offered else 0

    def _visit(self, depth: int, start: int | None, wanted: int, is_new: bool) -> int:
        """Add the steps of one visit to a level, and give the array with its result. `is_new` is said of b."""
        plan, shape = self._plans[depth], self._shape
        last, kept = wanted if wanted < plan.reach else 0, 0
        if depth == shape.depth:
            before, after, first_sweep = self._margins(depth, shape.plain_sweeps, last), [], 2 * shape.sweeps
        else:
            kept = self._kept_margin(depth, last)
            before = self._margins(depth, shape.sweeps, max(kept, 1))
            after, first_sweep = self._margins(depth, shape.sweeps, last), 0
        if is_new:
            # A second visit may want a wider margin than the first.
            layers = max([0, *before, *after]) if shape.visits == 1 else plan.reach - 1
            if plan.gathers:
                self.steps.append(Gather(depth, layers))
            else:
                self._fill(depth, RHS, layers, True)
        x, valid = start or 0, 0

        def relax(mode: int, sweep: int, margin: int) -> None:
            if mode != FIRST and valid <= margin:
                self._fill(depth, x, margin + 1, False)
            self.steps.append(Relax(depth, mode, sweep, x, margin))

        for n, margin in enumerate(before):
            relax(SWEEP if n or start is not None else FIRST, first_sweep + n, margin)
            x, valid = 1 - x, margin
        if after:
            relax(RESIDUAL, 0, 0)
            self._correct(depth, x, kept)
            valid = kept
        elif not before:
            x = 0
            self.steps.append(Solve(depth))
        for n, margin in enumerate(after):
            relax(SWEEP, shape.sweeps + n, margin)
            x, valid = 1 - x, margin
        if valid < wanted:
            self._fill(depth, x, wanted, depth > 0)
        return x

    def _correct(self, depth: int, x: int, margin: int) -> None:
        self.steps.append(Restrict(depth, 1 - x))
        wanted = interpolated_from(self._plans[depth], self._plans[depth + 1], margin)
        error, visits = None, self._shape.visits if self._shape.single_visits <= depth < self._shape.depth - 1 else 1
        for visit in range(visits):
            error = self._visit(depth + 1, error, wanted if visit == visits - 1 else 0, visit == 0)
        assert error is not None
        self.steps.append(Prolong(depth, error, x, margin))
