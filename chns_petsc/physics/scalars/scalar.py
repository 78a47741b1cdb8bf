"""What scalars in the fluids and on the interface share: their levels, source, books and checkpoint."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from chns_petsc.backend.compile import bind, kernel
from chns_petsc.case import Case
from chns_petsc.errors import SolverError
from chns_petsc.mesh.halo import mirroring_halo
from chns_petsc.mesh.operators import SOLID_VOLUME
from chns_petsc.mesh.stencil import Array, Mesh, at, larger
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.physics.sampling import Sampler
from chns_petsc.physics.scalars.carrying_flow import BoundedAdvection
from chns_petsc.physics.scalars.conditions import ScalarConditions
from chns_petsc.physics.scalars.diffusion_equation import DiffusionEquation, Solve
from chns_petsc.physics.scalars.limited_fluxes import FRACTION, RIDER, VALUE
from chns_petsc.schema.columns import flux_places
from chns_petsc.schema.sections.scalars import Scalar

LONGEST_RATIO = 4.0  # of a step to the one before, beyond which that one is nothing to go by
SHOWN, EARLIER = 3, 4  # the rows of a level after those that are advected: the field, and that of the level before
ROW_NAMES = ("fraction", "value", "increment", "field", "earlier")


@dataclass
class Books:
    """The numbers that one step hands to the next."""

    dt: float = 0.0
    due: float | None = None  # the first total plus all that has come in
    least: float = 0.0  # of the last level
    most: float = 0.0
    floor: float = 0.0  # of the initial and boundary values so far; on the interface, of zero and all values
    ceiling: float = 0.0
    activity: float = 0.0  # what diffusion and sources have changed of late
    all_activity: float = 0.0  # and from the start
    mean: float = 0.0


@kernel
def sum_level(mesh: Mesh, volume: Any, low: float, span: float, least_fraction: float, level: Array) -> Any:
    """The sums of C q and a q; those of C and a; and where a is large enough, the largest q, −q and change."""
    total = part = capacity = share = change = 0.0
    most = minus_least = -1e300
    for start in mesh.rows:
        row = 0.0  # a sum of sums keeps round-off down
        for c in range(start, start + mesh.width):
            size, fraction, shown = at(volume, c), level[FRACTION, c], level[SHOWN, c]
            row += size * (low + span * fraction) * level[VALUE, c]
            part += size * fraction * level[VALUE, c]
            capacity, share = capacity + size * (low + span * fraction), share + size * fraction
            absent = 1e300 if (size < 2.0 * SOLID_VOLUME) | (fraction < least_fraction) else 0.0
            most, minus_least = larger(most, shown - absent), larger(minus_least, -shown - absent)
            change = larger(change, abs(shown - level[EARLIER, c]) - absent)
        total += row
    return (total, part), (capacity, share), (most, minus_least, change)


class TransportedScalar(Process):
    """A subclass gives `_advect`, `_equation` and the step itself. Amounts are in units of a plain cell's volume."""

    _advect: BoundedAdvection
    _equation: DiffusionEquation
    solve: Solve  # which the stepper supplies
    stored: Array | None = None  # an owned block to start from, in place of the formula wherever it is not NaN
    _least_fraction = -1.0  # of the cells whose values count
    _looseness = 1.0  # of its solves

    def __init__(self, case: Case, grid: Grid, scalar: Scalar) -> None:
        self.name, self._given, self._grid = scalar.name, scalar, grid
        self._key, self._tolerance = f"scalars[{case.scalars.index(scalar)}]", case.time.tolerance
        self._sampler, self._conditions = Sampler(grid), ScalarConditions(case, grid, scalar)
        self.robin_lengths = [(lower, upper) for lower, upper in self._conditions.robin_lengths]
        self._now, self._new = grid.block.zeros(2, len(ROW_NAMES))
        self._expected, self.books, self._is_started = grid.block.zeros(), Books(), False
        self._phi, self._volume = grid.unknowns.rows.phi, grid.geometry.cut_metrics.volume
        self._fill_ghosts, self._event = mirroring_halo(grid.block, 1), PETSc.Log.Event("CHNSScalars")
        self._sums = bind(sum_level, grid.block.mesh, self._volume)
        owned = grid.block.indices(grid.block.lines())
        self._cells = owned[grid.geometry.solids.volume_fraction[owned] > 0.0] if grid.geometry.solids else owned
        self._input, self._fluxes = 0.0, dict.fromkeys(flux_places(case, scalar), 0.0)
        self.sums = self._names(
            "total", "plus_total", "plus_capacity", "input", *(f"{place}_flux" for place in self._fluxes)
        )
        self.peaks = self._names("max", "minus_min", "change")

    def _names(self, *parts: str) -> tuple[str, ...]:
        """In a budget. No column has a colon, so these meet no other process's."""
        return tuple(f"{self.name}:{part}" for part in parts)

    def _read(self, budget: Budget, *parts: str) -> list[float]:
        return [budget[name] for name in self._names(*parts)]

    @property
    def magnitude(self) -> float:
        return max(abs(self.books.least), abs(self.books.most))

    def _ratio(self, step: Step) -> float:
        """Of this step to the last. It is 0 if there is no past to go by."""
        is_fresh = not step.tau or np.may_share_memory(step.now, step.before) or step.dt > LONGEST_RATIO * self.books.dt
        return 0.0 if is_fresh else step.dt / self.books.dt

    def _publish(self, step: Step, level: Array) -> None:
        step.scalars.now[self.name], step.scalars.new[self.name] = self._now[SHOWN], level[SHOWN]
        step.scalars.expected[self.name] = self._expected

    def advance(self, step: Step, time: float) -> None:
        if not step.tau:
            self._expected[...] = self._now[SHOWN]
        elif step.scalars.are_read:
            self._extrapolate(self._ratio(step))
        self._publish(step, self._now)

    def _extrapolate(self, ratio: float) -> None:
        np.subtract(self._now[SHOWN], self._now[EARLIER], out=self._expected)
        self._expected *= ratio
        self._expected += self._now[SHOWN]

    def initialise(self, step: Step, complete: Callable[[], None]) -> None:
        """A second level that a script gives leaves the scalars to `transport`."""
        if not self._is_started:
            self._start(step.new[self._phi], step.time)
            self._new[...], self._expected[...], self._is_started = self._now, self._now[SHOWN], True

    def _start(self, phi: Array, time: float) -> None:
        raise NotImplementedError

    def _or_stored(self, initial: Array) -> Array:
        if self.stored is not None:
            np.copyto(self._grid.block.owned(initial), self.stored, where=~np.isnan(self.stored))
            self._fill_ghosts(initial[None])
            self.stored = None
        return initial

    def _outside(self, step: Step, fractions: list[Array]) -> list[tuple[Array, Array]]:
        """For each open side, what enters at the two ends of the step: a, q, and whether q is given."""
        held = {patch.given.place: patch for patch in self._conditions.patches if patch.holds_value}
        found, motion = [], self._grid.motion
        for side, fraction in zip(self._grid.boundaries.open, fractions, strict=True):
            ends = np.zeros((2, 3, side.faces.size))
            ends[:, FRACTION] = fraction
            if patch := held.get(side.name):
                moments = (step.time - step.dt, motion.kept_offset), (step.time, motion.offset)
                ends[:, VALUE], ends[:, RIDER] = [patch.values(*it) for it in moments], 1.0
            found.append((ends[0], ends[1]))
        return found

    def _carry(self, step: Step, fractions: list[Array]) -> None:
        """Advect the new level, and start the books of the step with what that lets in."""
        entered = self._advect(self._new[:SHOWN], step.dt, self._outside(step, fractions))
        self._input, self._fluxes = float(entered.sum()), dict.fromkeys(self._fluxes, 0.0)
        for side, amount in zip(self._grid.boundaries.open, entered.tolist(), strict=True):
            self._fluxes[side.name] = amount / step.dt

    def _source_fields(self, step: Step) -> dict[str, Array]:
        return {**step.scalars.expected, "phi": step.new[self._phi]}

    def _add_source(self, step: Step, cells: Array, weights: Array | float) -> Callable[[Array], float]:
        """A sink is linearised and implicit, so it may be stiff. The answer gives the source's sum for a solution."""
        if (source := self._given.source) is None:
            return lambda values: 0.0
        fields = self._source_fields(step)
        rate = weights * self._sampler.at(source, cells, step.time, fields)
        slope = self._sampler.slope(source, cells, step.time, fields, self.name, self.magnitude)
        sink = weights * np.maximum(-slope, 0.0)
        rate += sink * self._expected[cells]
        self._equation.local[cells] += sink
        self._equation.rhs[cells] += rate
        return lambda values: float(rate.sum() - sink @ values[cells])

    def _solve(self, step: Step, values: Array, cells: Array) -> None:
        """Improve a guess. `cells` are those in which the source acts."""
        equation, books = self._equation, self.books
        equation.size, equation.magnitude = self._looseness * (books.most - books.least), self.magnitude
        if (failure := self.solve(equation, values[None])) is None:
            return
        if source := self._given.source:
            fields = self._source_fields(step)
            bad = cells[~np.isfinite(self._sampler.at(source, cells, step.time, fields))]
            self._sampler.refuse(f"{self._key}.source", "finite", source, bad, step.time, fields)
        for patch in self._conditions.patches:
            bad = patch.cells[~np.isfinite(patch.values(step.time, self._grid.motion.offset))]
            key = f"{self._key}.boundary.{patch.given.place}"
            self._sampler.refuse(key, "finite", patch.given.formula, bad, step.time, {})
        raise SolverError(
            f"the scalar {self.name} could not be solved for at t = {step.time:.10g}: {failure}.\nTry a smaller "
            f"time.dt, or a higher -scalar_{self.name}_ksp_max_it."
        )

    def measure(self, step: Step, budget: Budget) -> None:
        level = self._new if self._is_ahead(step) else self._now
        content, capacity, peaks = self._sums(
            self._advect.medium.low, self._advect.medium.span, self._least_fraction, level
        )
        sums = content[0], self._plus_part(*content), self._plus_part(*capacity), self._input, *self._fluxes.values()
        budget.update(zip(self.sums, sums, strict=False))
        budget.update(zip(self.peaks, peaks, strict=False))

    def _is_ahead(self, step: Step) -> bool:
        return np.may_share_memory(step.scalars.new[self.name], self._new)

    def _plus_part(self, total: float, part: float) -> float:
        return 0.0

    def _relative_change(self, budget: Budget) -> float:
        most, minus_least, change = self._read(budget, "max", "minus_min", "change")
        given = self.books.ceiling - self.books.floor  # the range itself may fade with the changes
        return change / (max(most + minus_least, given, 1e-6 * max(abs(most), abs(minus_least))) or 1.0)

    def accept(self, step: Step, budget: Budget, dt: float) -> None:
        total, gained, most, minus_least = self._read(budget, "total", "input", "max", "minus_min")
        if self._is_ahead(step):
            self._now, self._new = self._new, self._now
        books, is_absent = self.books, most < -minus_least  # as a surfactant is where there is no interface
        books.least, books.most = (0.0, 0.0) if is_absent else (-minus_least, most)
        books.dt, books.due = dt, total if books.due is None else books.due + gained
        self._publish(step, self._now)

    def columns(self, budget: Budget) -> dict[str, float]:
        total, plus_total, capacity, gained = self._read(budget, "total", "plus_total", "plus_capacity", "input")
        found = {"total": total}
        if not self._given.on_interface:
            mean = plus_total / capacity if capacity and budget["phi_max"] > 0.0 else np.nan
            found |= {"plus_total": plus_total, "plus_mean": mean}
        found |= {"min": self.books.least, "max": self.books.most, "input": gained}
        found |= {"error": abs(total - (self.books.due or 0.0))}
        found |= {f"{place}_flux": self._read(budget, f"{place}_flux")[0] for place in self._fluxes}
        return {f"{self.name}_{part}": value for part, value in found.items()}

    @property
    def _kind(self) -> list[Any]:
        """What gives a stored level its meaning."""
        return [self._given.on, self._advect.medium.low, self._advect.medium.span]

    def export_state(self) -> tuple[dict[str, Array], dict[str, Any]]:
        rows = zip(ROW_NAMES, self._grid.block.owned(self._now), strict=True)
        numbers = {"books": asdict(self.books), "kind": self._kind}
        return {f"scalar.{self.name}.{row}_0": values for row, values in rows}, {f"scalar.{self.name}": numbers}

    def import_state(self, step: Step, arrays: Mapping[str, Array], scalars: Mapping[str, Any]) -> None:
        """A scalar that the checkpoint lacks starts there. One whose capacity has changed keeps its values."""
        block, stored, phi = self._grid.block, scalars.get(f"scalar.{self.name}"), self._grid.block.zeros()
        block.owned(phi)[...] = arrays["phi_0"]
        self._fill_ghosts(phi[None])
        if stored is None or stored["kind"][0] != self._given.on:
            self._start(phi, scalars["time"])
        else:
            self.books = Books(**stored["books"])
            for row, name in zip(self._now, ROW_NAMES, strict=True):
                block.owned(row)[...] = arrays[f"scalar.{self.name}.{name}_0"]
                self._fill_ghosts(row[None])
            if stored["kind"] != self._kind:
                self._take_capacity(phi)
        if stored is None or stored["kind"] != self._kind:
            total = self._sums(self._advect.medium.low, self._advect.medium.span, -1.0, self._now)[0][0]
            self.books.dt, self.books.due = 0.0, self._grid.geometry.unit_volume * float(self._grid.reduce([total])[0])
        self._is_started = True
        self._publish(step, self._now)

    def _take_capacity(self, phi: Array) -> None:
        """Give the current level the a of this φ."""
        raise NotImplementedError
