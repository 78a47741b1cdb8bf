"""PFHub's benchmark 1b, spinodal decomposition without flow, and what adaptive steps save on it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import Request, check
from chns_petsc.verification.findings import Finding, at_least, at_most, shown, within
from chns_petsc.verification.measures import rms
from chns_petsc.verification.report import Panel, Report, columns

# The free energy by time, from the code MEMPHIS (R. Dingreville, Sandia), on 200 x 200 cells with dt = 0.001.
PUBLISHED = {0.0: 319.046, 5.0: 317.023, 10.0: 304.078}
ALLOWED = 0.002
FIXED_DT = 0.05
LEAST_GAIN = 20.0
STRETCHES, STRETCH = 5, 100  # how many runs of how many fixed steps are timed


@dataclass(frozen=True)
class EnergyHistory:
    times: np.ndarray
    energies: np.ndarray
    rejected_steps: int
    cpu_seconds: float  # of stepping, on rank 0
    wall_seconds: float

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def energy(self, times: float | np.ndarray) -> np.ndarray:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.times, self.energies)(times)


def measure_history(simulation: Simulation) -> EnergyHistory:
    simulation.step()  # which may compile, so it is not timed
    cpu, wall = time.process_time(), time.perf_counter()
    summary = simulation.run()
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    rows = simulation.diagnostics
    return EnergyHistory(rows["time"], rows["energy_physical"], summary.rejected_steps, cpu, wall)


def _against_published(history: EnergyHistory, *more: Finding, adaptive: bool) -> Report:
    findings = [
        within(f"free energy at t = {when:g}", float(history.energy(when)), energy, ALLOWED, ".3f")
        for when, energy in PUBLISHED.items()
    ]
    ours, log = {"ours": (history.times, history.energies)}, "xy" if adaptive else ""
    panels = [Panel("time", "free energy", ours, *PUBLISHED.items(), source="published", log=log)]
    if adaptive:
        steps = {"adaptive": (history.times[1:], np.diff(history.times))}
        panels.append(Panel("time", "dt", steps, FIXED_DT, source="fixed", log=log))
    return Report([*findings, *more], panels, {"time": history.times, "free_energy": history.energies})


@check("pfhub", "5 s")
def fixed_steps(request: Request) -> Report:
    """PFHub 1b: the free energy of spinodal decomposition up to t = 10."""
    case = Case.load("pfhub-1b", {"time.adaptive": False, "time.dt": FIXED_DT, "time.end": max(PUBLISHED)})
    return _against_published(request.simulate(case, measure_history), adaptive=False)


def _then_time_fixed_steps(simulation: Simulation) -> tuple[EnergyHistory, float, float]:
    """The run, then the CPU and wall seconds of a fixed step from its last state.

    Little moves by then, and only the cheapest stretch counts, so the gain is not overstated.
    """
    history = measure_history(simulation)
    clocks = [(time.process_time(), time.perf_counter())]
    for _ in range(STRETCHES):
        for _ in range(STRETCH):
            simulation.step(FIXED_DT)
        clocks.append((time.process_time(), time.perf_counter()))
    cpu, wall = np.diff(clocks, axis=0).min(axis=0) / STRETCH
    return history, cpu, wall


@check("pfhub-adaptive", "30 s")
def adaptive_steps(request: Request) -> Report:
    """PFHub 1b to t = 10,000: adaptive steps against dt = 0.05."""
    case = Case.load("pfhub-1b", {"time.end": max(PUBLISHED)} if request.small else {})
    count = case.time.end / FIXED_DT
    if request.small:
        history, gains = request.simulate(case, measure_history), []
    else:
        history, cpu, wall = request.simulate(case, _then_time_fixed_steps)
        gains = [
            shown("wall seconds, adaptive", history.wall_seconds),
            shown(f"wall seconds at dt = {FIXED_DT}", count * wall, f"extrapolated from {STRETCH} late steps"),
            at_least("gain in wall time", count * wall / history.wall_seconds, LEAST_GAIN, ".1f"),
            at_least("gain in CPU time", count * cpu / history.cpu_seconds, LEAST_GAIN, ".1f"),
        ]
    steps = shown("steps", history.steps, f"against {count:.0f} fixed ones", ".0f")
    rejected = at_most("share of steps rejected", history.rejected_steps / history.steps, 0.1, ".3f")
    return _against_published(history, steps, rejected, *gains, adaptive=True)


def cost_at(error: float, errors: Sequence[float], costs: Sequence[float]) -> float:
    """The cost of reaching an error, interpolated between runs as a power law. NaN outside their range."""
    order = np.argsort(errors)
    return float(np.exp(np.interp(np.log(error), np.log(errors)[order], np.log(costs)[order], np.nan, np.nan)))


@check("pfhub-cost", "2 min")
def cost(request: Request) -> Report:
    """Error against cost, for fixed and adaptive steps."""
    side, end = (32, 40.0) if request.small else (100, 2000.0)
    steps = (0.8, 0.4, 0.2) if request.small else (0.8, 0.4, 0.2, 0.1)
    tolerances = (3e-2, 1e-2, 3e-3) if request.small else (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
    case = Case.load("pfhub-1b", {"domain.size": [side, side], "domain.cells": [side, side], "time.end": end})
    times = np.geomspace(1.0, end, 200)
    finest = tolerances[-1] / 10
    reference = request.simulate(case.replace({"time.tolerance": finest}), measure_history).energy(times)

    def row(kind: str, setting: float) -> dict[str, Any]:
        changes = {f"time.{kind}": setting, "time.adaptive": kind == "tolerance"}
        run = request.simulate(case.replace(changes), measure_history)
        error = rms(run.energy(times) / reference - 1)
        return {"kind": kind, "error": error, "steps": run.steps, "cpu_seconds": run.cpu_seconds, "setting": setting}

    rows = [row("dt", dt) for dt in steps] + [row("tolerance", tolerance) for tolerance in tolerances]
    fixed, adaptive = columns(rows[: len(steps)]), columns(rows[len(steps) :])
    errors = adaptive["error"]
    error = max(min(fixed["error"]), min(errors))  # the least that both kinds of run reach
    findings = [
        at_most("worst ratio of errors as the tolerance falls", np.max(np.divide(errors[1:], errors[:-1])), 1.0, ".2f")
    ]
    for name, column in (("steps", "steps"), ("CPU time", "cpu_seconds")):
        gain = cost_at(error, fixed["error"], fixed[column]) / cost_at(error, errors, adaptive[column])
        findings.append(shown(f"gain in {name} at an error of {error:.1e}", gain, style=".1f"))
    curves = {name: (it["cpu_seconds"], it["error"]) for name, it in (("fixed", fixed), ("adaptive", adaptive))}
    panel = Panel("CPU seconds", "RMS relative error of the free energy", curves, log="xy")
    text = f"A {side} x {side} corner of the box to t = {end:g}, against a run at the tolerance {finest:g}."
    return Report(findings, [panel], columns(rows), text)
