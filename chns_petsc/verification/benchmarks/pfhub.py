"""PFHub's benchmark 1b, spinodal decomposition without flow, and what adaptive steps save on it."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import Check, Figure, Report, Request
from chns_petsc.verification.findings import Finding, at_least, at_most, shown, within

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


def against_published(history: EnergyHistory) -> list[Finding]:
    return [
        within(f"free energy at t = {when:g}", float(history.energy(when)), energy, ALLOWED, ".3f")
        for when, energy in PUBLISHED.items()
    ]


def run_fixed(request: Request) -> Report:
    case = Case.load("pfhub-1b", {"time.adaptive": False, "time.dt": FIXED_DT, "time.end": max(PUBLISHED)})
    history = request.simulate(case, measure_history)

    def draw(figure: Figure) -> None:
        panel = figure.subplots()
        panel.plot(history.times, history.energies, label=f"dt = {FIXED_DT}")
        panel.plot(list(PUBLISHED), list(PUBLISHED.values()), "k+", markersize=9, label="published")
        panel.set(xlabel="time", ylabel="free energy")
        panel.legend()

    table = {"time": history.times, "free_energy": history.energies}
    return Report(against_published(history), table, draw, size=(4.0, 3.0))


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


def run_adaptive(request: Request) -> Report:
    case = Case.load("pfhub-1b", {"time.end": max(PUBLISHED)} if request.small else {})
    if request.small:
        history, gains = request.simulate(case, measure_history), []
    else:
        history, cpu, wall = request.simulate(case, _then_time_fixed_steps)
        fixed_steps = case.time.end / FIXED_DT
        gains = [
            shown("wall seconds, adaptive", history.wall_seconds),
            shown(f"wall seconds at dt = {FIXED_DT}", fixed_steps * wall, f"extrapolated from {STRETCH} late steps"),
            at_least("gain in wall time", fixed_steps * wall / history.wall_seconds, LEAST_GAIN, ".1f"),
            at_least("gain in CPU time", fixed_steps * cpu / history.cpu_seconds, LEAST_GAIN, ".1f"),
        ]
    findings = [
        *against_published(history),
        shown("steps", history.steps, f"against {case.time.end / FIXED_DT:.0f} fixed ones", ".0f"),
        at_most("share of steps rejected", history.rejected_steps / history.steps, 0.1, ".3f"),
        *gains,
    ]
    table = {"time": history.times, "free_energy": history.energies}
    return Report(findings, table, partial(_draw_adaptive, history))


def _draw_adaptive(history: EnergyHistory, figure: Figure) -> None:
    energy, step = figure.subplots(1, 2, sharex=True)
    energy.loglog(history.times[1:], history.energies[1:], label="adaptive")
    energy.plot(list(PUBLISHED)[1:], list(PUBLISHED.values())[1:], "k+", markersize=9, label="published")
    energy.set(xlabel="time", ylabel="free energy")
    step.loglog(history.times[1:], np.diff(history.times), label="adaptive")
    step.axhline(FIXED_DT, color="k", linestyle=":", label="fixed")
    step.set(xlabel="time", ylabel="dt")
    energy.legend()
    step.legend()


def cost_at(error: float, errors: Sequence[float], costs: Sequence[float]) -> float:
    """The cost of reaching an error, interpolated between runs as a power law. NaN outside their range."""
    order = np.argsort(errors)
    return float(np.exp(np.interp(np.log(error), np.log(errors)[order], np.log(costs)[order], np.nan, np.nan)))


def run_cost(request: Request) -> Report:
    side, end = (32, 40.0) if request.small else (100, 2000.0)
    steps = (0.8, 0.4, 0.2) if request.small else (0.8, 0.4, 0.2, 0.1)
    tolerances = (3e-2, 1e-2, 3e-3) if request.small else (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
    case = Case.load("pfhub-1b", {"domain.size": [side, side], "domain.cells": [side, side], "time.end": end})
    times = np.geomspace(1.0, end, 200)
    finest = tolerances[-1] / 10
    reference = request.simulate(case.replace({"time.tolerance": finest}), measure_history).energy(times)

    def series(changes: Sequence[Mapping[str, object]]) -> dict[str, list[float]]:
        runs = [request.simulate(case.replace(change), measure_history) for change in changes]
        return {
            "error": [float(np.sqrt(np.mean((run.energy(times) / reference - 1) ** 2))) for run in runs],
            "steps": [run.steps for run in runs],
            "cpu_seconds": [run.cpu_seconds for run in runs],
        }

    fixed = series([{"time.adaptive": False, "time.dt": dt} for dt in steps]) | {"setting": list(steps)}
    adaptive = series([{"time.tolerance": tolerance} for tolerance in tolerances]) | {"setting": list(tolerances)}
    # The least error that both kinds of run reach.
    error = max(min(fixed["error"]), min(adaptive["error"]))
    gain = {
        cost: cost_at(error, fixed["error"], fixed[cost]) / cost_at(error, adaptive["error"], adaptive[cost])
        for cost in ("steps", "cpu_seconds")
    }
    errors = adaptive["error"]
    findings = [
        at_most("worst ratio of errors as the tolerance falls", np.max(np.divide(errors[1:], errors[:-1])), 1.0, ".2f"),
        shown(f"gain in steps at an error of {error:.1e}", gain["steps"], style=".1f"),
        shown(f"gain in CPU time at an error of {error:.1e}", gain["cpu_seconds"], style=".1f"),
    ]
    table = {"kind": ["dt"] * len(steps) + ["tolerance"] * len(tolerances)}
    text = f"A {side} x {side} corner of the box to t = {end:g}, against a run at the tolerance {finest:g}."
    columns = {name: fixed[name] + adaptive[name] for name in fixed}
    return Report(findings, table | columns, partial(_draw_cost, fixed, adaptive), size=(4.6, 3.4), text=text)


def _draw_cost(fixed: Mapping[str, list[float]], adaptive: Mapping[str, list[float]], figure: Figure) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    panel = figure.subplots()
    for label, runs in (("fixed, by dt", fixed), ("adaptive, by tolerance", adaptive)):
        panel.loglog(runs["cpu_seconds"], runs["error"], "o-", label=label)
        for setting, cost, error in zip(runs["setting"], runs["cpu_seconds"], runs["error"], strict=True):
            panel.annotate(f"{setting:g}", (cost, error), xytext=(4, 3), textcoords="offset points", fontsize=8)
    panel.margins(0.12)
    panel.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    panel.set(xlabel="CPU seconds", ylabel="RMS relative error of the free energy")
    panel.legend()


CHECKS = [
    Check("pfhub", "PFHub 1b: the free energy of spinodal decomposition up to t = 10", "5 s", run_fixed),
    Check("pfhub-adaptive", "PFHub 1b to t = 10,000: adaptive steps against dt = 0.05", "30 s", run_adaptive),
    Check("pfhub-cost", "Error against cost, for fixed and adaptive steps", "2 min", run_cost),
]
