"""All that a run is given as a function of t. A step sees it only at its end, so something must look in between."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.case.timed_laws import timed_laws
from chns_petsc.physics.forcing import Sources
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import imposed_formulas
from chns_petsc.schema.intervals import Span, bounds

HALVINGS = 5  # of a span, to tell a real excursion from bounds that are too wide
FAINT = 1e-3  # in tolerances: an effect that need not be followed at all
PARTS = (0.2, 0.5, 0.8)  # of a step, at which a formula is compared with a straight line
BLIND_FRACTION = 1 / 500  # of t: the longest step where a Python function may hide a pulse


@dataclass(frozen=True)
class Input:
    key: str
    function: Callable[..., Any]  # of the points and t=
    points: tuple[np.ndarray, ...]  # where this rank needs it
    effect: Callable[[float, float], float]  # of a unit of it on φ or on u / U, in a step; given dt and U

    def at(self, time: float) -> Any:
        return np.array(self.function(*self.points, t=time), dtype=float)

    def between(self, start: float, end: float) -> Span:
        assert isinstance(self.function, Formula)
        return bounds(self.function, *self.points, start=start, end=end)

    def leaves(self, low: Any, high: Any, start: float, end: float, halvings: int = HALVINGS) -> bool:
        """Whether a formula may go below `low` or above `high`."""
        least, greatest = self.between(start, end)
        if not np.any((least < low) | (greatest > high)):
            return False
        halves = (start, (start + end) / 2), ((start + end) / 2, end)
        return not halvings or any(self.leaves(low, high, *half, halvings - 1) for half in halves)


def inputs(case: Case, grid: Grid, forcing: Sources) -> Iterator[Input]:
    """The one list of what may depend on t. Every rank must list the same, even where it has no points."""
    lightest = min(case.physics.density)
    for axis, force in enumerate(forcing.velocity or ()):
        yield Input(f"forcing.velocity[{axis}]", force, grid.coordinates(axis), lambda dt, u: dt / (lightest * u))
    if forcing.phi is not None:
        yield Input("forcing.phi", forcing.phi, grid.coordinates(), lambda dt, u: dt)
    shortest = min(case.domain.size)
    effects: dict[str, Callable[[float, float], float]] = {
        "phi": lambda dt, u: 1.0,
        "pressure": lambda dt, u: dt / (lightest * shortest * u),
        "slip_length": lambda dt, u: 1.0 / shortest,
        "gravity": lambda dt, u: dt / u,
    }
    for key, formula, points in imposed_formulas(case):
        name = key.rpartition(".")[2].partition("[")[0]
        yield Input(key, formula, points, effects.get(name, lambda dt, u: 1.0 / u))  # the rest are speeds
    for key, formula, points, effect in timed_laws(case):
        yield Input(key, formula, points, effect)


class TimeDependence:
    """A formula is bounded over a span of time; a Python function can only be sampled. Methods are collective."""

    def __init__(self, case: Case, grid: Grid, forcing: Sources) -> None:
        self._settings, self._grid = case.time, grid
        listed = list(inputs(case, grid, forcing))
        self._formulas = [it for it in listed if isinstance(it.function, Formula) and it.function.depends_on_time]
        self._opaque = [it for it in listed if not isinstance(it.function, Formula)]

    @property
    def note(self) -> str | None:
        """What the user should know of the default that `longest_step` takes."""
        if not (self._settings.adaptive and self._opaque and self._settings.dt_max == math.inf):
            return None
        return (
            f"{self._opaque[0].key} is a Python function, which may hide a pulse, so no step is longer than time.dt or "
            f"t / {1 / BLIND_FRACTION:g}, whichever is more. Set time.dt_max to suit its shortest feature"
        )

    def longest_step(self, now: float) -> float:
        """time.dt_max, or its default. That doesn't depend on the end, so an extended run is an unbroken one."""
        return self._blind_step(now) if self._opaque and self._settings.dt_max == math.inf else self._settings.dt_max

    def _blind_step(self, now: float) -> float:
        return max(self._settings.dt, BLIND_FRACTION * now)

    def follows(self, now: float, dt: float, speed: float) -> bool:
        """Whether a step is short enough for every formula.

        What lies beyond its values at the step's two ends must not matter at the tolerance. And however weak it is
        beside U, it must either cover only a small fraction of its range so far, or be nearly linear. The latter is
        judged by its range up to some steps ahead, or a formula that starts from zero could never be followed.
        """
        if not self._formulas:
            return True
        tolerance, end, found = self._settings.tolerance, now + dt, []
        fraction = math.sqrt(tolerance)
        with np.errstate(all="ignore"):  # what is not finite is for the step to report
            for it in self._formulas:
                slack, ends = tolerance / it.effect(dt, speed), (it.at(now), it.at(end))
                hides = it.leaves(np.minimum(*ends) - slack, np.maximum(*ends) + slack, now, end)
                change, so_far = _width(it.between(now, end)), _width(it.between(0.0, end))
                # The foot of a pulse grows faster than a parabola, and gains nothing from the peak ahead.
                spread = min(_width(it.between(0.0, now + dt / fraction)), 2 * so_far / tolerance)
                off_line = (it.at(now + part * dt) - ends[0] - part * (ends[1] - ends[0]) for part in PARTS)
                nonlinearity = max(map(_largest, off_line)) + change - _largest(ends[1] - ends[0])
                found.append([hides, change if change > FAINT * slack else 0.0, so_far, nonlinearity, spread])
        hidden, changes, ranges, nonlinearities, spreads = self._grid.reduce(found, MPI.MAX).T
        return not (hidden.any() or np.any((changes > fraction * ranges) & (4 * nonlinearities > tolerance * spreads)))

    def unsettled_until(self, now: float, dt: float, speed: float) -> float | None:
        """None if nothing changes by enough to unsettle a steady state before the end; else when to ask again."""
        rate, until = self._settings.steady_tolerance, -math.inf
        if rate is None or not (self._formulas or self._opaque):
            return None
        with np.errstate(all="ignore"):
            for it in (*self._formulas, *self._opaque):
                slack, present = rate * dt / it.effect(dt, speed), it.at(now)
                if not isinstance(it.function, Formula):
                    changed = (time for time in self._samples(now) if np.any(abs(it.at(time) - present) > slack))
                    until = max(until, next(changed, until))
                elif it.leaves(present - slack, present + slack, now, max(self._settings.end, now)):
                    until = max(until, now)
        until = float(self._grid.reduce([until], MPI.MAX)[0])
        return until if until >= now else None

    def _samples(self, time: float) -> Iterator[float]:
        while time < self._settings.end:
            time = min(time + self._blind_step(time), self._settings.end)
            yield time


def _width(span: Span) -> float:
    return _largest(span[1] - span[0])


def _largest(values: Any) -> float:
    return float(np.fmax.reduce(np.abs(values), axis=None, initial=0.0))
