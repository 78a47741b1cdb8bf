"""A scalar in the fluids: ∂t (C q) + div(q F) = div(C κ ∇q) + source, where F is the flux that moves C.

It is BDF2 along the flow (Maday, Patera and Rønquist). With E the advection over a step and Iⁿ what diffusion and
sources added in the last one,

    (C q)ⁿ⁺¹ = E ((C q)ⁿ + β Iⁿ) + τ (div(C κ ∇q) + source)ⁿ⁺¹        β = 1 / 3 and τ = 2 dt / 3 for equal steps

Any smaller β, with τ = dt − β dtⁿ, is consistent too, and β = 0 is backward Euler, which makes no new extremes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import bind, kernel, no_overlap
from chns_petsc.case import Case
from chns_petsc.mesh.stencil import Array, Mesh, at, larger
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Step, Verdict
from chns_petsc.physics.scalars.carrying_flow import BoundedAdvection, CarryingFlow
from chns_petsc.physics.scalars.conductivity import mix_conductivity
from chns_petsc.physics.scalars.diffusion_equation import Conductivity, DiffusionEquation, SideLink
from chns_petsc.physics.scalars.fractions import HEAPED, STEEP, write_fraction, write_heaped_fraction
from chns_petsc.physics.scalars.limited_fluxes import DEPTH, FRACTION, RIDER, VALUE, Medium, write_drift
from chns_petsc.physics.scalars.scalar import EARLIER, SHOWN, TransportedScalar
from chns_petsc.schema.sections.scalars import Scalar

LEAST_CAPACITY = 1e-9  # of the other fluid's; a capacity of zero gets this
LEAST_CONDUCTIVITY = 1e-20
FARTHEST = 0.99  # the |φ| in the other fluid from which a is sent back
SLACK = 1e-3  # of the range of the given values, by which β may take q beyond it
RECALL = 0.98  # of the activity, from step to step
TURN = {True: 0.05, False: 0.02}  # the change of diffusion and sources in a step, at second order and at first
FAINTEST = 1e-6  # of the content: an activity that need not be followed
LARGEST_LAG = 0.5  # of the capacity behind φ, in widths of the interface
NOISY = 0.9  # the |φ| within which the properties pass from one fluid's to the other's
# The sums of C, and of C times |the increment|, |its change| and |q − its mean|; of |a − its target|; and of 1 − φ².
GAUGES = ("capacity", "activity", "surprise", "spread", "lag", "width")


class Sink(Protocol):
    def add_to(self, step: Step, equation: DiffusionEquation) -> Callable[[Array], float]:
        """Add it to the equation. The answer takes the solution, and gives the rate at which the scalar gains."""


@kernel
def _largest_push(mesh: Mesh, level: Array, floor: float, ceiling: float, least_room: float) -> float:
    """The largest increment over the room that q has in its direction."""
    largest = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            value, increment = level[VALUE, c], level[RIDER, c]
            largest = larger(
                largest, abs(increment) / larger(ceiling - value if increment > 0.0 else value - floor, least_room)
            )
    return largest


@kernel
def _pose(mesh: Mesh, medium: Medium, tau: float, ahead: float, level: Array, local: Array, rhs: Array) -> None:
    """Start the equation from an advected level, and write the first guess as its field."""
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            local[c] = at(medium.metrics.volume, c) * (medium.low + medium.span * level[FRACTION, c]) / tau
            rhs[c], level[SHOWN, c] = local[c] * level[VALUE, c], level[VALUE, c] + ahead * level[RIDER, c]


class _Past(NamedTuple):
    beta: float
    ratio: float  # of the step to the last
    mean: float  # of q
    smooth_from: float  # the |φ| below which increments are noisy, as cells pass from one fluid to the other


@kernel
def _conclude(mesh: Mesh, medium: Medium, past: _Past, phi: Array, now: Array, due: Array, level: Array) -> Any:
    """Take the solution. Return the sum of C times the last increment, and then the GAUGES."""
    no_overlap()
    history = capacity = activity = surprise = spread = lag = width = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            size, carried, value = at(medium.metrics.volume, c), level[RIDER, c], level[SHOWN, c]
            increment = past.beta * carried + (value - level[VALUE, c])
            held = size * (medium.low + medium.span * level[FRACTION, c])
            level[VALUE, c], level[RIDER, c] = value, increment
            history += size * (medium.low + medium.span * now[FRACTION, c]) * now[RIDER, c]
            capacity, activity = capacity + held, activity + held * abs(increment)
            surprise += held * abs(increment - past.ratio * carried) if abs(phi[c]) >= past.smooth_from else 0.0
            spread, lag = spread + held * abs(value - past.mean), lag + size * abs(level[FRACTION, c] - due[c])
            width += size * larger(1.0 - phi[c] ** 2, 0.0)
    return history, capacity, activity, surprise, spread, lag, width


class BulkScalar(TransportedScalar):
    """a is the fraction of the fluid with the larger capacity, so that round-off in it spares the smaller."""

    def __init__(self, case: Case, grid: Grid, scalar: Scalar, flow: CarryingFlow) -> None:
        super().__init__(case, grid, scalar)
        block, cut, physics = grid.block, grid.geometry.cut_metrics, case.physics
        self.capacity = plus, minus = tuple(max(it, LEAST_CAPACITY * max(scalar.capacity)) for it in scalar.capacity)
        conductivity = [it * rate for it, rate in zip(self.capacity, scalar.diffusivity, strict=True)]
        self.conductivity = [max(it, LEAST_CONDUCTIVITY * max(conductivity)) for it in conductivity]
        self._sign, self._epsilon = math.copysign(1.0, plus - minus), physics.epsilon
        self._pure = STEEP if case.scheme.volume_correction else 0.0
        self._unit = HEAPED if self._pure and plus != minus else 1.0  # of a
        self._mobility = 0.0 if self._pure or plus == minus else physics.bulk_mobility
        targets, drift = None if plus == minus else block.zeros(3), block.zeros(grid.dim * bool(self._mobility))
        pull = 0.0 if plus == minus else 0.25 / grid.dim
        medium = Medium(cut, flow.flows, min(plus, minus), self._unit * abs(plus - minus), targets, drift, pull)
        self._advect, self.sinks = BoundedAdvection(grid, flow, medium), list[Sink]()
        faces = Conductivity(self._conditions.metrics, block.zeros(grid.dim) + self.conductivity[0], block.zeros(0))
        self._equation = DiffusionEquation(faces, self.robin_lengths, *block.zeros(2))
        self._largest_push = bind(_largest_push, block.mesh)
        self._pose, self._conclude = bind(_pose, block.mesh, medium), bind(_conclude, block.mesh, medium)
        self._is_fed = bool(scalar.source) or any(
            it.kind == "flux" and it.formula.constant != 0 for it in scalar.boundary
        )
        self._gauges = dict.fromkeys(self._names(*GAUGES), 0.0)
        self.sums += tuple(self._gauges)

    @property
    def _is_bounded(self) -> bool:
        """By its initial and boundary values."""
        return not (self._is_fed or self.sinks)

    @property
    def _kind(self) -> list[Any]:
        return [*super()._kind, self._sign, self._pure]

    def _take_capacity(self, phi: Array) -> None:
        self._fraction(phi, self._now[FRACTION])

    def _start(self, phi: Array, time: float) -> None:
        """Two initial values mix so that each fluid holds its own amount."""
        level, medium, grid = self._now, self._advect.medium, self._grid
        self._take_capacity(phi)
        first, *second = (self._sampler.everywhere(it, time, {"phi": phi}) for it in self._given.initial)
        if second:
            write_fraction(phi, self._sign, self._pure, share := np.empty(phi.size))
            excess = medium.span * level[FRACTION]
            larger_part = (medium.low * share + excess) / (medium.low + excess)
            first = second[0] + (first - second[0]) * (larger_part if self._sign > 0.0 else 1.0 - larger_part)
        level[VALUE], level[RIDER] = np.nan_to_num(self._or_stored(first), posinf=0.0, neginf=0.0), 0.0
        self._complete(level[VALUE])
        level[SHOWN] = level[EARLIER] = level[VALUE]
        values, books = level[VALUE, self._cells], self.books
        minus_least, books.most = grid.reduce(
            [np.max(it, initial=-np.inf) for it in (-values, values)], MPI.MAX
        ).tolist()
        books.floor, books.ceiling = books.least, books.most = -minus_least, books.most

    def _complete(self, values: Array) -> None:
        """Fill the ghosts, and the cells just inside solids."""
        self._fill_ghosts(values[None])
        if self._grid.passages:
            self._grid.passages.extend_phase(values)
            self._fill_ghosts(values[None])

    def _extrapolate(self, ratio: float) -> None:
        """A formula may hold only within the bounds. A side's value may be about to move those."""
        super()._extrapolate(ratio)
        if self._is_bounded and not self._conditions.vary:
            np.clip(self._expected, self.books.floor, self.books.ceiling, out=self._expected)

    def _weigh_history(self, ratio: float, walls: list[Array]) -> float:
        """β, lowered as far as the bounds ask."""
        beta, grid, books = 0.0 if self.sinks else ratio**2 / (1.0 + 2.0 * ratio), self._grid, self.books
        self._bounds = books.floor, books.ceiling
        if not self._is_bounded:
            return beta
        held = [it for it, patch in zip(walls, self._conditions.patches, strict=True) if patch.holds_value]
        if held and (not beta or self._conditions.vary):
            values = np.concatenate([self._bounds, *held])
            minus_floor, ceiling = grid.reduce([-np.nanmin(values), np.nanmax(values)], MPI.MAX).tolist()
            self._bounds = -minus_floor, ceiling
        floor, ceiling = self._bounds
        slack = SLACK * (ceiling - floor) + 1e-12 * self.magnitude + 1e-200
        push = self._largest_push(self._now, floor - slack, ceiling + slack, 1e-3 * slack) if beta else 0.0
        return beta / max(beta * float(grid.reduce([push], MPI.MAX)[0]), 1.0)

    def transport(self, step: Step) -> None:
        with self._event:
            now, new, ratio = self._now, self._new, self._ratio(step)
            walls = [patch.values(step.time, self._grid.motion.offset) for patch in self._conditions.patches]
            beta = self._weigh_history(ratio, walls)
            tau = step.dt - beta * self.books.dt
            new[RIDER], new[EARLIER] = now[RIDER], now[SHOWN]
            np.multiply(now[RIDER], beta, out=new[VALUE])
            new[VALUE] += now[VALUE]
            due = self._follow_phi(step)
            self._carry(
                step, [self._fraction(side.advected, np.empty(side.faces.size)) for side in self._grid.boundaries.open]
            )

            self._pose(tau, ratio - beta, new, self._equation.local, self._equation.rhs)
            self._set_conductivity(step.new[self._phi], tau)
            gains = [self._add_source(step, self._cells, 1.0 if self._volume is None else self._volume[self._cells])]
            gains += [sink.add_to(step, self._equation) for sink in self.sinks]
            links = self._add_walls(step.new[self._phi], walls)
            self._solve(step, values := new[SHOWN], self._cells)
            self._complete(values)

            is_noisy = self._pure and (self.sinks or len({*self.capacity}) + len({*self.conductivity}) > 2)
            past = _Past(beta, ratio, self.books.mean, NOISY if is_noisy else 0.0)
            history, *gauges = self._conclude(past, step.new[self._phi], now, due, new)
            self._gauges = dict(zip(self._gauges, gauges, strict=True))
            self._gauges[self._names("surprise")[0]] *= bool(ratio)
            self._input += beta * history + tau * sum(gain(values) for gain in gains)
            for patch, (conductances, rates) in zip(self._conditions.patches, links, strict=True):
                flux = float(rates.sum() - conductances @ values[patch.cells])
                self._input, self._fluxes[patch.given.place] = (
                    self._input + tau * flux,
                    self._fluxes[patch.given.place] + flux,
                )
            self._publish(step, new)

    def _fraction(self, phi: Array, out: Array) -> Array:
        if self._unit == 1.0:
            write_fraction(phi, self._sign, self._pure, out)
        else:
            write_heaped_fraction(phi, self._sign, out)
        return out

    def _follow_phi(self, step: Step) -> Array:
        """Prepare the new level's a for its advection, and return what it should come to."""
        medium, new = self._advect.medium, self._new
        if medium.targets is None:  # a then only says which fluid holds the scalar
            self._fraction(step.new[self._phi], new[FRACTION])
            return self._now[FRACTION]
        new[FRACTION] = self._now[FRACTION]
        for level, target in zip((step.now, step.new), medium.targets, strict=False):
            self._fraction(level[self._phi], target)
        np.maximum(self._sign * step.new[self._phi], -FARTHEST, out=medium.targets[DEPTH])
        if self._mobility:
            mu, factor = step.new[step.coeffs.rows.mu], 0.5 * self._sign * self._mobility
            write_drift(self._grid.block.face_mesh, medium.metrics.face_volume, factor, mu, medium.drift)
        return np.asarray(medium.targets[1])

    def _set_conductivity(self, phi: Array, tau: float) -> None:
        equation, block, (plus, minus) = self._equation, self._grid.block, self.conductivity
        if plus != minus:
            mix_conductivity(block.face_mesh, phi, plus, minus, self._epsilon, equation.conductivity.mobility)
        equation.unit = max(self.capacity) / tau
        equation.diffusion_number = max(self._given.diffusivity) * tau / block.finest**2

    def _add_walls(self, phi: Array, walls: list[Array]) -> list[tuple[Array, Array]]:
        """By condition: the conductances to its value, and the rates at which it would feed a q of zero."""
        equation, (plus, minus), found, sides = self._equation, self.conductivity, [], []
        for patch, given in zip(self._conditions.patches, walls, strict=True):
            conductances = np.zeros(patch.cells.size)
            if patch.holds_value:
                conductances = patch.weights * (minus + (plus - minus) * np.clip(0.5 + phi[patch.cells], 0.0, 1.0))
            found.append((conductances, given * (conductances if patch.holds_value else patch.weights)))
            np.add.at(equation.rhs, patch.cells, found[-1][1])
            if patch.side is None:
                np.add.at(equation.local, patch.cells, conductances)
            elif patch.holds_value:
                sides.append(SideLink(patch.side.axis, patch.side.faces, patch.cells, conductances))
        equation.sides = sides
        return found

    def _plus_part(self, total: float, part: float) -> float:
        part *= self._unit * max(self.capacity)
        return part if self._sign > 0.0 else total - part

    def measure(self, step: Step, budget: Budget) -> None:
        super().measure(step, budget)
        budget.update(self._gauges)

    def judge(self, budget: Budget, dt: float) -> Verdict:
        """Advection has its own stages, so steps need to follow only what diffusion and sources do along the flow."""
        (capacity, activity, surprise, spread, lag, width), books = self._read(budget, *GAUGES), self.books
        # The last two don't shrink with the steps, or noise could shorten those without end.
        scale = max(
            RECALL * books.activity + activity, min(books.all_activity, spread), FAINTEST * capacity * abs(books.mean)
        )
        error = surprise / (scale or 1.0) / TURN[not self.sinks] ** 2 * 1e-3 / self._tolerance
        warning = None
        if self._advect.medium.span and lag > LARGEST_LAG * width > 0.0:
            warning = (
                f"the capacity of the scalar {self.name} no longer follows phi, so its values near the interface are "
                "wrong. A fluid is dissolving, or the steps are too long; use more cells, or a smaller time.dt"
            )
        return Verdict(dt * error**-0.5 if error else math.inf, self._relative_change(budget), warning)

    def accept(self, step: Step, budget: Budget, dt: float) -> None:
        if self._is_ahead(step):
            self.books.floor, self.books.ceiling = self._bounds
            books, (total, capacity, activity) = self.books, self._read(budget, "total", "capacity", "activity")
            books.activity, books.all_activity = RECALL * books.activity + activity, books.all_activity + activity
            books.mean = total / capacity
        super().accept(step, budget, dt)
