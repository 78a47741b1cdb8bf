"""A run's way through its stages: which is next, whether the present one is over, and the table of those that are."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.case.automatic import typical_speed
from chns_petsc.case.dimensionless import has_one_fluid
from chns_petsc.case.initial_features import InitialFeatures
from chns_petsc.simulation.progress import Reporter
from chns_petsc.stepping.schedule import count_up, reached
from chns_petsc.stepping.settling import PATIENCE, Settling

RELATIVE_TOLERANCE = 0.002  # of the column's size, if stages.tolerance is left out
FADED = 0.01  # of a column's peak in the stage: its size, if it has decayed to less
MOST_STEPS, MOST_FIRST_STEPS = 50_000, 1e9  # of a stage, in count and in time, if stages.longest is left out


@dataclass
class Stage:
    value: float
    time: float  # at which it began
    step: int
    settling: Settling


def response_time(case: Case) -> float:
    """The time in which a change is felt across the box."""
    physics, length = case.physics, max(case.domain.size)
    if not physics.flow:
        return length * physics.epsilon / physics.mobility
    crossing = length / typical_speed(case, case.initial, case.forcing, InitialFeatures())
    viscous = max(physics.density) * length**2 / (math.pi**2 * min(physics.viscosity))
    return min(crossing, viscous) if has_one_fluid(case) else crossing


def case_at_checkpoint(case: Case, scalars: Mapping[str, Any]) -> Case:
    """With the value that the parameter had there."""
    state = scalars.get("stages")
    return case.holding(state["value"]) if state and state["parameter"] == case.stages.parameter else case


class StageSequence:
    """All ranks give it the same rows, so it needs no messages. A stage begins only when a step of it is due."""

    def __init__(self, case: Case, reporter: Reporter) -> None:
        """`case` has the physics of the present state."""
        self.case, self._reporter = case, reporter
        self._parameter, self._values = str(case.stages.parameter), case.stages.values
        self.ended: list[dict[str, Any]] = []  # the rows of stages.csv
        self.present: Stage | None = None

    @property
    def is_over(self) -> bool:
        return len(self.ended) >= len(self._values)

    @property
    def number(self) -> int:
        """From 1: that of the stage which the last step belongs to."""
        return len(self.ended) + (self.present is not None)

    @property
    def unsettled(self) -> tuple[int, ...]:
        return tuple(row["stage"] for row in self.ended if not row["settled"] and self.case.stages.until_steady)

    @property
    def deadline(self) -> float:
        """Of the present stage."""
        longest = self.case.stages.longest
        longest = longest if longest < math.inf else MOST_FIRST_STEPS * self.case.time.dt
        return count_up(1, longest, self.present.time) if self.present else math.inf

    def longest_step(self, time: float) -> float:
        is_judged = self.present and self.case.stages.until_steady
        return self.present.settling.longest_step(time - self.present.time) if self.present and is_judged else math.inf

    def progress(self, time: float) -> tuple[float, str]:
        """The fraction of the stages that are over, and what to say in place of the time that is left."""
        text = f"stage {self.number} of {len(self._values)}"
        if self.present and math.isfinite(to_come := self.present.settling.to_come):
            text += f", {to_come:.1e} to come"
        within = (time - self.present.time) / self.case.stages.longest if self.present else 0.0
        return (len(self.ended) + within) / len(self._values), text

    def next_case(self) -> Case:
        return self.case.holding(self._values[len(self.ended)])

    def begin(self, case: Case, time: float, step: int) -> None:
        self.case = case
        shortest = min(response_time(case), case.stages.longest / (2 * PATIENCE))
        self.present = Stage(case.parameters[self._parameter], time, step, Settling(shortest))

    def judge(self, row: Mapping[str, Any]) -> dict[str, Any] | None:
        """After a step. If it ends its stage, the row for stages.csv."""
        stage, column = self.present, self.case.stages.until_steady
        if stage is None or row["step"] == stage.step:
            return None
        tolerance = self._tolerance(stage.settling, column, row[column]) if column else 0.0
        settled = column is not None and stage.settling.add(row["time"] - stage.time, row[column], tolerance)
        is_spent = self.case.stages.longest == math.inf and row["step"] - stage.step >= MOST_STEPS
        if not (settled or is_spent or reached(row["time"], self.deadline)):
            return None
        self.ended.append({"stage": self.number, self._parameter: stage.value, "settled": int(settled), **row})
        self.present = None
        self._report(stage, row, settled, tolerance)
        return self.ended[-1]

    def _tolerance(self, settling: Settling, column: str, value: float) -> float:
        if self.case.stages.tolerance is not None:
            return self.case.stages.tolerance
        if column == "plus_saturation":
            return RELATIVE_TOLERANCE
        peaks = (FADED * settling.least, FADED * settling.greatest)
        sizes = (value, *peaks, *(row.get(column, 0.0) for row in self.ended))
        return RELATIVE_TOLERANCE * max((abs(size) for size in sizes if math.isfinite(size)), default=0.0)

    def _report(self, stage: Stage, row: Mapping[str, Any], settled: bool, tolerance: float) -> None:
        column, setting = self.case.stages.until_steady, f"{self._parameter} = {stage.value:g}"
        outcome = "ended"
        if column:
            outcome = f"{column} {'settled' if settled else 'NOT settled,'} at {row[column]:.6g}"
        span = f"{row['time'] - stage.time:.4g} of time and {row['step'] - stage.step} steps"
        self._reporter.interject(f"Stage {self.number} of {len(self._values)}, {setting}: {outcome} after {span}")
        if column and not settled:
            to_come = stage.settling.to_come
            why = "it lasted too few steps to tell" if math.isfinite(row[column]) else f"{column} is not a number"
            if math.isfinite(to_come):
                why = f"{column} may yet change by {to_come:.2g}, and the tolerance is {tolerance:.2g}"
            if to_come <= tolerance:
                why = f"{column} had only just come to rest"
            self._reporter.warn(
                f"stage {self.number} ({setting}) ended unsettled at t = {row['time']:.6g}: {why}. "
                "Give a larger stages.longest or stages.tolerance"
            )

    def table(self) -> dict[str, np.ndarray]:
        names = {name: None for row in self.ended for name in row}
        return {name: np.array([row.get(name, math.nan) for row in self.ended]) for name in names}

    def export_state(self) -> dict[str, Any]:
        state = {"parameter": self._parameter, "value": self.case.parameters[self._parameter], "ended": self.ended}
        return state | {"present": asdict(self.present) if self.present else None}

    def import_state(self, state: Mapping[str, Any] | None) -> None:
        """Stages that are new to the run begin here, and so does the present one if its value has been changed."""
        if state is None or state["parameter"] != self._parameter:
            return
        self.ended, stage = state["ended"], state["present"]
        if stage and not self.is_over and stage["value"] == self._values[len(self.ended)]:
            self.present = Stage(**stage | {"settling": Settling(**stage["settling"])})
