"""Choosing dt, and what to do about a step that fails or is not accurate enough."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from chns_petsc.case import Case
from chns_petsc.case.automatic import typical_speed
from chns_petsc.case.initial_features import InitialFeatures
from chns_petsc.errors import RunawayError, SolverError
from chns_petsc.schema.sections.run import SAFE_TOLERANCE
from chns_petsc.stepping import added_mass, automatic_steps, courant
from chns_petsc.stepping.schedule import SLACK, count_up, final_time, reached
from chns_petsc.stepping.time_dependence import TimeDependence

if TYPE_CHECKING:
    from chns_petsc.stepping.stepper import Stepper

ACCEPTED_ERROR = 2.0  # in tolerances
LEAST_FACTOR, GREATEST_FACTOR = 0.2, 1.5  # on dt, from one try to the next
GENTLE_FACTOR = 0.8  # on dt, where it is cut with no step rejected
EVEN_STEPS = 4  # this many steps before a scheduled time share what is left equally, so that none is a sliver
SLIVER = 1e-4  # scheduled times that are closer than this fraction of a step are one time
RUNAWAY = 100.0  # in typical speeds
STEADY_STEPS = 10  # a slow oscillation passes through rest, so one calm step proves nothing


@dataclass
class Work:
    """The cost of one step, with its rejected tries. These are columns of the diagnostics."""

    newton_iterations: int = 0
    krylov_iterations: int = 0
    rejected_steps: int = 0


@dataclass
class Memory:
    """All that the next choice depends on. It is part of a checkpoint."""

    proposal: float  # the adaptive dt, before it is cut to land on a scheduled time
    fixed_dt: float | None = None  # steps of this length have been counted...
    counted: int = 0
    origin: float = 0.0  # ...from this time
    calm_steps: int = 0
    unsettled_until: float = 0.0  # something that depends on t changes as late as this
    kinetic: float = 0.0
    largest_kinetic: float = 0.0


class StepControl:
    """Leaves the model with a solved attempt to accept, or raises SolverError with its state untouched."""

    def __init__(self, case: Case, stepper: Stepper, timeline: TimeDependence, warn: Callable[[str], None]) -> None:
        self._case, self._settings = case, case.time
        self._end = case.last_time
        self._timeline = timeline
        self._stepper = stepper
        self._warn = warn
        self._memory = Memory(proposal=case.time.dt)
        self._work, self._first_speed = Work(), 0.0
        self._warned: set[str] = set()
        self._paced = "time.dt" in case.automatic and case.physics.flow

    def export_state(self) -> dict[str, Any]:
        return asdict(self._memory)

    def import_state(self, state: dict[str, Any], earlier: Case) -> None:
        self._memory = Memory(**state)
        if not earlier.time.adaptive:
            self._memory.proposal = self._stepper.dt or self._settings.dt
        if self._settings.end > earlier.time.end or self._settings.steady_tolerance != earlier.time.steady_tolerance:
            self._memory.calm_steps = min(self._memory.calm_steps, STEADY_STEPS - 1)
        if any(
            getattr(self._case, part) != getattr(earlier, part)
            for part in ("physics", "boundary", "forcing", "scalars")
        ):
            self._memory.calm_steps, self._memory.unsettled_until = 0, 0.0

    @property
    def ending(self) -> str | None:
        """Why the run is over, if it is."""
        if reached(self._stepper.time, self._end):
            return "end"
        return "steady" if self._memory.calm_steps >= STEADY_STEPS else None

    def final_time(self) -> float:
        """Where the run will end. With a fixed step, that may be past the end that was asked for."""
        if self._settings.adaptive or self._end == math.inf:
            return self._end
        return final_time(self._end, self._settings.dt, self._count_from(self._settings.dt)[0])

    def solve(self, scheduled: Iterable[float], dt: float | None = None, longest: float = math.inf) -> tuple[Any, Work]:
        """Solve the next step. An adaptive one lands on the `scheduled` times; a given `dt` is taken as it is."""
        self._work, self._first_speed = Work(), self._first_speed or self._stepper.speed_scale
        if dt is None and self._settings.adaptive:
            self._memory.proposal = min(self._memory.proposal, longest)
            attempt, dt = self._adaptive_step(self._target(scheduled))
            self._memory.fixed_dt = None
        else:
            dt = dt or self._settings.dt
            attempt = self._fixed_step(dt)
        return attempt, self._work

    def learn(self, attempt: Any, row: Mapping[str, float]) -> None:
        """Take note of the step that has been accepted."""
        memory, tolerance, time, dt = self._memory, self._settings.steady_tolerance, row["time"], row["dt"]
        calm = tolerance is not None and attempt.change <= tolerance * dt and time >= memory.unsettled_until
        memory.calm_steps = memory.calm_steps + 1 if calm else 0
        for warning in sorted(set(attempt.warnings) - self._warned):
            self._warned.add(warning)
            self._warn(f"from t = {time:.6g}, {warning}")
        if memory.calm_steps >= STEADY_STEPS:
            until = self._timeline.unsettled_until(time, dt, self._stepper.speed_scale)
            if until is not None:
                memory.calm_steps, memory.unsettled_until = 0, until
        if self._settings.adaptive:
            longest = added_mass.longest_step(self._case, row, attempt)
            if self._paced:
                memory.largest_kinetic = max(automatic_steps.RECALL * memory.largest_kinetic, attempt.kinetic)
                speed = self._stepper.speed_scale
                # What swings at rest is the solves' error.
                rests = row["max_speed"] < min(self._case.solver.tolerance, SAFE_TOLERANCE) * speed
                longest = min(
                    math.inf if rests else automatic_steps.INERTIA * longest,
                    automatic_steps.longest_step(
                        self._case, attempt, row, memory.kinetic, memory.largest_kinetic, speed
                    ),
                )
                memory.kinetic = attempt.kinetic
                if automatic_steps.only_trembles(self._case, attempt, memory.largest_kinetic, speed):
                    longest = math.inf
                longest = min(longest, automatic_steps.stable_step(self._case, row["max_speed"]))
            memory.proposal = min(memory.proposal, max(min(longest, attempt.longest), GENTLE_FACTOR * dt))

    def _count_from(self, dt: float) -> tuple[float, int]:
        memory = self._memory
        return (memory.origin, memory.counted) if dt == memory.fixed_dt else (self._stepper.time, 0)

    def _fixed_step(self, dt: float) -> Any:
        origin, counted = self._count_from(dt)
        attempt = self._insist(dt, count_up(counted + 1, dt, origin), "a smaller time.dt, or time.adaptive = true")
        self._memory.fixed_dt, self._memory.origin, self._memory.counted = dt, origin, counted + 1
        return attempt

    def _target(self, scheduled: Iterable[float]) -> float:
        """The next time to land on. Of times that differ only by a sliver, the end wins, or else the last."""
        times = list(scheduled)
        first = min([self._end, *times])
        reach = first + SLIVER * min(self._memory.proposal, first - self._stepper.time)
        if reached(reach, self._end):
            return self._end
        return max(time for time in times if reached(reach, time))

    def _adaptive_step(self, target: float) -> tuple[Any, float]:
        settings, now = self._settings, self._stepper.time
        proposal = self._memory.proposal
        while True:
            proposal = min(max(proposal, settings.dt_min), self._timeline.longest_step(now))
            dt, time = land(now, proposal, target)
            smallest = reached(settings.dt_min, min(dt, proposal))
            if not (smallest or self._timeline.follows(now, dt, self._stepper.speed_scale)):
                proposal = GENTLE_FACTOR * dt
                continue
            attempt = self._insist(dt, time, "a smaller time.dt_min") if smallest else self._attempt(dt, time)
            if not attempt.converged and self._case.scheme.damping < 1:
                self._work.rejected_steps += 1
                attempt = self._attempt(dt, time, safeguarded=True)
            error = self._error(attempt) if attempt.converged else math.inf
            crowding = attempt.courant / courant.limit(self._case)
            if crowding > 1.0 and not smallest:
                self._work.rejected_steps += 1
                proposal = dt * courant.AIM / crowding
                continue
            if error <= ACCEPTED_ERROR:
                self._memory.proposal = min(next_proposal(proposal, dt, error), dt * courant.AIM / (crowding or 1e-300))
                return attempt, dt
            if smallest:
                self._refuse_runaway(time)
                raise SolverError(
                    f"{self._place(time)} misses time.tolerance = {settings.tolerance:g} even at time.dt_min = "
                    f"{settings.dt_min:g}: its error is {error * settings.tolerance:.3g}.\n"
                    "Try a smaller time.dt_min or a larger time.tolerance."
                )
            self._work.rejected_steps += 1
            # The first step has nothing to extrapolate from, so its error falls only in proportion to dt.
            first = len(self._stepper.history.records) == 1 and attempt.converged
            proposal = dt * (1 / error if first else max(LEAST_FACTOR, error**-0.25))

    def _error(self, attempt: Any) -> float:
        """In tolerances."""
        return (
            automatic_steps.move_error(self._case, attempt) if self._paced else attempt.error / self._settings.tolerance
        )

    def _attempt(self, dt: float, time: float, safeguarded: bool = False) -> Any:
        attempt = self._stepper.attempt(dt, time=time, safeguarded=safeguarded)
        self._work.newton_iterations += attempt.newton_iterations
        self._work.krylov_iterations += attempt.krylov_iterations
        return attempt

    def _insist(self, dt: float, time: float, remedy: str) -> Any:
        """Solve a step whose dt can't be reduced."""
        attempt = self._attempt(dt, time)
        if attempt.converged:
            return attempt
        self._warn(f"{self._place(time)} failed ({attempt.reason}); retrying from the last level, with safeguards")
        self._work.rejected_steps += 1
        attempt = self._attempt(dt, time, safeguarded=True)
        if attempt.converged:
            return attempt
        self._refuse_runaway(time)
        if "NAN" in attempt.reason.upper():
            advice = f"A value is not finite. Check the forcing at this time; if it is sound, try {remedy}."
        else:
            advice = (
                f"Try {remedy}; higher limits (-snes_max_it, -ksp_max_it); or --solver direct on a small grid. "
                "-snes_monitor -ksp_converged_reason show where it stalls."
            )
        raise SolverError(f"{self._place(time)} could not be solved with dt = {dt:g}: {attempt.reason}.\n{advice}")

    def _refuse_runaway(self, time: float) -> None:
        """A step has failed. If that is because the flow has blown up, no setting of the solver will help."""
        case, speed = self._case, self._stepper.speed_scale
        usual = max(typical_speed(case, case.initial, case.forcing, InitialFeatures()), self._first_speed)
        if case.physics.flow and speed > RUNAWAY * usual:
            step = "" if self._settings.adaptive else ', or with time.dt = "auto"'
            raise RunawayError(
                f"{self._place(time)} failed, since the flow has run away: its speed is {speed:.3g}, and what drives "
                f"the case should give about {usual:.2g}.\nCheck the forcing, the sides' values and the units. Then "
                f"start again; if they are right, with more cells{step}."
            )

    def _place(self, time: float) -> str:
        return f"step {self._stepper.step + 1} (t = {time:.10g})"


def land(now: float, proposal: float, target: float) -> tuple[float, float]:
    """The next dt and the time it leads to, given a `target` that must be met exactly."""
    steps = math.ceil((target - now) / proposal * (1 - SLACK))
    if steps <= 1:
        return target - now, target
    dt = (target - now) / steps if steps <= EVEN_STEPS else proposal
    return dt, now + dt


def next_proposal(proposal: float, dt: float, error: float) -> float:
    """proposal * error^(-1/4) within limits, after an accepted step whose `error` is given in tolerances.

    A step that was cut to land is judged by the error it would have had uncut, and is no evidence for growth
    beyond its own length. Frames then neither slow the run for long nor let the proposal run away.
    """
    uncut_error = max(error * (proposal / dt) ** 2, 1e-300)
    wanted = proposal * max(LEAST_FACTOR, uncut_error**-0.25)
    return min(wanted, max(proposal, GREATEST_FACTOR * dt))
