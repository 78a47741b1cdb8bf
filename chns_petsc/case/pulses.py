"""Pulses in the formulas of t that are too short for a fixed step, which sees a formula only at its end."""

from collections.abc import Collection, Iterator

import numpy as np

from chns_petsc.case.case import Case
from chns_petsc.case.timed_laws import timed_laws
from chns_petsc.errors import InputError
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import Coordinates, imposed_formulas
from chns_petsc.schema.intervals import bounds

# Of a formula's range. A bell curve that rises and falls by less within a step is sampled to 0.1% of its integral.
LARGEST_SWING = 0.25
SEARCH_POINTS = 2**10  # in space, and the spans of time that the search keeps
SHORTEST_SPAN = 1e-6  # span, in steps
SAMPLES_A_STEP = 8  # of a step, at which the formula is tried around a flank
LAGS = np.arange(-10, 11)[:, None] / SAMPLES_A_STEP


def refuse_short_pulses(case: Case, now: float = 0.0, replaced: Collection[str] = ()) -> None:
    """From `now` to the end. `replaced` are the keys that a script supplies."""
    dt, end = case.time.dt, case.time.end
    for key, formula, points in () if case.time.adaptive or end <= now else _formulas(case):
        if formula.depends_on_time and not key.startswith(tuple(replaced)):
            with np.errstate(all="ignore"):  # what is not finite is for its step to report
                time = _find_pulse(formula, points, now, end, dt)
            if time is not None:
                raise InputError(
                    f"{key}: near t = {time:.6g} it rises and falls within one step of time.dt = {dt:g}, so the run "
                    'would miss or misjudge that pulse. Give a shorter time.dt, "auto", or time.adaptive = true'
                )


def _formulas(case: Case) -> Iterator[tuple[str, Formula, Coordinates]]:
    box = case.domain.sample_points(SEARCH_POINTS)
    for axis, part in enumerate(case.forcing.velocity or ()):
        yield f"forcing.velocity[{axis}]", part, box
    if case.forcing.phi:
        yield "forcing.phi", case.forcing.phi, box
    yield from imposed_formulas(case)
    yield from ((key, formula, points) for key, formula, points, _ in timed_laws(case))


def _find_pulse(formula: Formula, points: Coordinates, now: float, end: float, dt: float) -> float | None:
    """Halve the spans of time over which the formula may change most, which leads to its steepest flanks."""
    places = np.array([line.ravel() for line in np.broadcast_arrays(*points)])
    starts, span = np.full(places.shape[1], now), end - now
    peaks, least, greatest = [], np.inf, -np.inf
    while span > SHORTEST_SPAN * dt and starts.size:
        low, high = bounds(formula, *places, start=starts, end=starts + span)
        widths = np.broadcast_to(high - low, starts.shape)
        kept = np.argsort(-widths, kind="stable")[:SEARCH_POINTS]
        kept = kept[widths[kept] > 0.0]
        span, places, starts = span / 2, places[:, kept], starts[kept]
        middle = starts + span
        times = np.clip(middle + dt * LAGS, now, end)
        values = formula(*places, t=times)
        values[~np.isfinite(values)] = np.nan
        least, greatest = np.nanmin(values, initial=least), np.nanmax(values, initial=greatest)
        before, at, after = (
            values[:-SAMPLES_A_STEP],
            values[SAMPLES_A_STEP // 2 : -SAMPLES_A_STEP // 2],
            values[SAMPLES_A_STEP:],
        )
        swings = np.maximum(at - np.maximum(before, after), np.minimum(before, after) - at)
        if (swings > 0.0).any():
            peaks.append((np.nanmax(swings), times[SAMPLES_A_STEP // 2 :].flat[np.nanargmax(swings)]))
        places, starts = np.tile(places, 2), np.concatenate([starts, middle])
    swing, time = max(peaks, default=(0.0, None))
    return time if swing > LARGEST_SWING * (greatest - least) else None
