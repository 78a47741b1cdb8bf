"""When things happen. A schedule counts intervals rather than adding them up, and holds no state to restore."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real

from chns_petsc.case import Case
from chns_petsc.errors import InputError

SLACK = 1e-10  # two times this close, relative to their size, are the same time

Times = Callable[[float], float]
"""Maps a time to the first scheduled time after it, or to infinity."""


def reached(time: float, target: float) -> bool:
    return time * (1 + SLACK) >= target


def count_up(count: int, interval: float, origin: float = 0.0) -> float:
    """origin + count * interval, in decimal, so that three times 0.1 is the 0.3 that a user will look for."""
    return float(Decimal(repr(origin)) + count * Decimal(repr(interval)))


def final_time(end: float, dt: float, origin: float = 0.0) -> float:
    """The first time of a fixed step that reaches the end. A step is never cut short."""
    return count_up(math.ceil((end / (1 + SLACK) - origin) / dt), dt, origin)


def never(time: float) -> float:
    return math.inf


def every(interval: float | None) -> Times:
    if interval is None:
        return never
    return lambda time: count_up(math.floor(min(time * (1 + SLACK) / interval, 1e300)) + 1, interval)


def listed(times: Iterable[float]) -> Times:
    ordered = [*sorted(times), math.inf]
    return lambda time: ordered[bisect_right(ordered, time * (1 + SLACK))]


def per_decade(count: float, first_step: float) -> Times:
    """The times 10^(k / count), from the end of the first step on."""

    def after(time: float) -> float:
        since = max(time * (1 + SLACK), first_step * (1 - SLACK))
        return 10 ** ((math.floor(count * math.log10(since)) + 1) / count)

    return after


def frame_times(case: Case) -> Times:
    if case.output.fields_per_decade:
        return per_decade(case.output.fields_per_decade, case.time.dt)
    if case.output.fields_at:
        return listed(case.output.fields_at)
    return every(case.output.fields_every)


@dataclass
class Callback:
    """A function, called at the first step that reaches each of `times`, and every `steps` steps."""

    function: Callable[[], object]
    times: Times = never
    steps: int | None = None
    at_start: bool = True
    next_time: float = math.inf

    def arm(self, time: float) -> None:
        self.next_time = self.times(time)

    def call_if_due(self, step: int, time: float) -> None:
        if step == 0:
            due = self.at_start
        else:
            due = reached(time, self.next_time) or (self.steps is not None and step % self.steps == 0)
        if due:
            self.arm(time)
            self.function()


def user_callback(
    function: Callable[[], object], interval: float | None, steps: int | None, at: Iterable[float] | None
) -> Callback:
    """Check the arguments of `Simulation.add_callback`."""
    if sum(choice is not None for choice in (interval, steps, at)) > 1:
        raise InputError("add_callback: give only one of every, steps and at")
    if interval is not None:
        return Callback(function, every(positive("add_callback: every", interval)))
    if at is not None:
        times = list(at) if isinstance(at, Iterable) else [at]
        if not all(isinstance(time, Real) and 0 <= float(time) < math.inf for time in times):
            raise InputError(f"add_callback: at must list times that are 0 or more, not {at!r}")
        return Callback(function, listed(map(float, times)), at_start=0 in times)
    if steps is not None and (not isinstance(steps, Integral) or steps < 1):
        raise InputError(f"add_callback: steps must be a whole number above 0, not {steps!r}")
    return Callback(function, steps=steps or 1)


def positive(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}")
    return float(value)
