"""The time from launch to exit in which a run comes near a published answer, with default settings on one core."""

import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from launch import launch_to_exit, measure
from report import Row

from chns_petsc import Case, Results
from chns_petsc.verification.interfaces import water
from chns_petsc.verification.interfaces.coarse import SKIRTED_REYNOLDS
from chns_petsc.verification.two_fluids.bubbles import HEAVY, HEIGHT, SPHERE, VELOCITY, Benchmark

ROUNDS = 3
Errors = dict[str, float]


class Race(NamedTuple):
    case: str
    changes: dict[str, object]
    errors: Callable[[Results], Errors]
    limits: tuple[float, ...]  # in percent, in the order of the errors


def _late_speed(results: Results, since: float) -> float:
    times, heights = results.diagnostics["time"], results.diagnostics["plus_centroid_y"]
    late = times >= since * times[-1]
    return float(np.polyfit(times[late], heights[late], 1)[0])


def _skirted(results: Results) -> Errors:
    reynolds, volumes = _late_speed(results, 0.4) / results.case.parameters["eta"], results.diagnostics["plus_volume"]
    return {"Re": reynolds / SKIRTED_REYNOLDS - 1, "volume": volumes[-1] / volumes[0] - 1}


def _water_bubble(results: Results) -> Errors:
    return {"speed": _late_speed(results, 0.9) / water.TERMINAL_SPEED - 1}


def _water_drop(results: Results) -> Errors:
    damping, frequency = water.damping_and_frequency(results.diagnostics)
    return {"damping": damping / water.DAMPING - 1, "frequency": frequency / water.FREQUENCY - 1}


def _rise(benchmark: Benchmark, axis: str) -> Callable[[Results], Errors]:
    def errors(results: Results) -> Errors:
        rows = results.diagnostics
        found = {VELOCITY: rows[f"plus_velocity_{axis}"].max(), HEIGHT: rows[f"plus_centroid_{axis}"][-1]}
        return {name: value / benchmark.figures[name].value - 1 for name, value in found.items()}

    return errors


_SWING = {"parameters.stretch": 1.04, "time.end": 8 * math.pi / water.FREQUENCY}
RACES = {
    "Bhaga and Weber's bubble, coarse": Race("bhaga-weber", {}, _skirted, (1.2, 1.5)),
    "Bhaga and Weber's bubble, fine": Race(
        "bhaga-weber", {"parameters.n": 20, "domain.growth": 1.1}, _skirted, (0.5, 1.0)
    ),
    "A 1 mm bubble in water": Race("water-bubble", {"parameters.n": 10, "time.end": 0.05}, _water_bubble, (11,)),
    "A planar water drop": Race("oscillating-drop", {"domain.cells": [24, 24], **_SWING}, _water_drop, (16, 1.3)),
    "The 3D bubble": Race("rising-bubble-3d", {"domain.cells": [16, 16, 64]}, _rise(SPHERE, "z"), (0.5, 0.5)),
    "Hysing's case 1, coarse": Race("rising-bubble-auto", {"domain.cells": [32, 128]}, _rise(HEAVY, "y"), (0.2, 0.2)),
    "Hysing's case 1, fine": Race("rising-bubble-auto", {"domain.cells": [40, 160]}, _rise(HEAVY, "y"), (0.1, 0.1)),
}


def races(output: Path) -> Iterator[Row]:
    for title, race in RACES.items():
        words = [race.case, *(word for key, value in race.changes.items() for word in ("--set", f"{key}={value}"))]
        with tempfile.TemporaryDirectory() as scratch:
            runs = [launch_to_exit(Path(scratch), *words) for _ in range(ROUNDS)]  # the first may have to compile
            seconds, folder = min(runs)
            errors = race.errors(Results(folder))
        yield Row(title, seconds, "s", detail=" ".join(words))
        for (name, error), limit in zip(errors.items(), race.limits, strict=True):
            yield Row(f"Its {name}", 100 * abs(error), "% off", at_most=limit, detail=f"{error:+.3%}")
    case = Case.load("bhaga-weber")
    step = measure({"time.adaptive": True}, round(case.last_time / case.time.dt), "bhaga-weber", skip=4)
    outside = 100 * (1 - step["solve_seconds"] / step["seconds"])
    yield Row("Time outside the nonlinear solve, in `bhaga-weber`", outside, "%", at_most=15)
