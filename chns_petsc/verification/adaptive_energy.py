"""The energy under adaptive steps at the default tolerance, against fine fixed steps."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from chns_petsc.case import Case
from chns_petsc.storage.tables import Columns
from chns_petsc.verification.check import Check, Figure, Report, Request
from chns_petsc.verification.findings import Finding, at_most, shown

Spans = tuple[tuple[float, float], ...]  # dt and end of fixed-step runs, each the reference after the last one's end


@dataclass(frozen=True)
class Comparison:
    name: str
    adaptive: Columns
    time: np.ndarray  # of the fixed steps
    energy: np.ndarray

    @property
    def deviation(self) -> np.ndarray:
        return np.interp(self.time, self.adaptive["time"], self.adaptive["energy_physical"]) / self.energy - 1

    def findings(self) -> list[Finding]:
        rows = self.adaptive
        steps, rejected = rows["step"][-1], np.sum(rows["rejected_steps"])
        residual = np.max(np.abs(rows["energy_residual"])) / rows["energy_discrete"][0]
        return [
            at_most(f"{self.name}: energy off by", np.max(np.abs(self.deviation)), 0.01, ".2%"),
            at_most(f"{self.name}: rejected steps", rejected / (steps + rejected), 0.1, ".1%"),
            at_most(f"{self.name}: energy residual / E0", residual, 1e-8),
            shown(f"{self.name}: steps", steps, style=".0f"),
        ]


def _coalescence(small: bool) -> tuple[Case, Spans]:
    """A quarter of the paper's case, between its two planes of symmetry."""
    quarter = {"domain.size": [0.5, 0.5], "boundary.x_max": "free-slip", "boundary.y_max": "free-slip"}
    grid = {"domain.cells": [20, 20], "physics.epsilon": 0.025} if small else {"domain.cells": [64, 64]}
    return Case.load("coalescence", {**quarter, **grid}), ((2e-4, 0.04),) if small else ((1e-4, 0.3), (2e-3, 10.0))


def _dissolving(small: bool) -> tuple[Case, Spans]:
    """The upper half of two drops, of which the smaller vanishes in a sudden collapse."""
    tables = {
        "domain": {"size": [1.0, 0.5], "cells": [32, 16] if small else [64, 32]},
        "boundary": {"y_min": "free-slip"},
        "physics": {"epsilon": 0.035 if small else 0.02, "mobility": 1.0, "viscosity": 0.01, "capillarity": 1.0},
        "initial": {"drops": [{"center": [0.33, 0.0], "radius": 0.22}, {"center": [0.78, 0.0], "radius": 0.11}]},
        "time": {"dt": 2e-3, "end": 1.0},
    }
    return Case.from_dict(tables), ((4e-4, 0.12),) if small else ((1e-4, 0.3), (5e-4, 1.0))


def _compare(name: str, case: Case, spans: Spans, request: Request) -> Comparison:
    adaptive = request.run(case.replace({"time.adaptive": True, "time.end": spans[-1][1]})).rows
    times, energies, covered = [], [], 0.0
    for dt, end in spans:
        rows = request.run(case.replace({"time.dt": dt, "time.end": end})).rows
        later = rows["time"] > covered + 0.5 * dt
        times.append(rows["time"][later])
        energies.append(rows["energy_physical"][later])
        covered = end
    return Comparison(name, adaptive, np.concatenate(times), np.concatenate(energies))


def _draw(comparisons: list[Comparison], figure: Figure) -> None:
    panels = figure.subplots(3, len(comparisons), sharex="col", height_ratios=(3, 2, 2))
    for (energy, deviation, step), comparison in zip(panels.T, comparisons, strict=True):
        rows = comparison.adaptive
        times, first = rows["time"][1:], rows["energy_physical"][0]
        energy.semilogx(comparison.time, comparison.energy / first, color="0.75", lw=4, label="fixed steps")
        energy.semilogx(times, rows["energy_physical"][1:] / first, label=f"{len(times)} adaptive steps")
        energy.set(title=comparison.name, ylabel="$E / E^0$")
        energy.legend(loc="lower left")
        deviation.semilogx(comparison.time, 100 * comparison.deviation)
        deviation.set(ylabel="difference (%)", ylim=(-1, 1))
        step.loglog(times, rows["dt"][1:])
        step.set(xlabel="$t$", ylabel=r"$\Delta t$", xlim=(comparison.time[0], times[-1]))
        step.set_ylim(bottom=0.5 * np.min(rows["dt"][rows["time"] >= comparison.time[0]]))
    figure.align_ylabels()


def _run(request: Request) -> Report:
    builders = {"coalescence": _coalescence, "dissolving drop": _dissolving}
    comparisons = [_compare(name, *build(request.small), request) for name, build in builders.items()]
    table = {
        "case": [c.name for c in comparisons for _ in c.time],
        "time": np.concatenate([c.time for c in comparisons]),
        "energy_fixed": np.concatenate([c.energy for c in comparisons]),
        "energy_adaptive": np.concatenate([c.energy * (1 + c.deviation) for c in comparisons]),
    }
    findings = [finding for comparison in comparisons for finding in comparison.findings()]
    return Report(findings, table, partial(_draw, comparisons), size=(6.8, 5.0))


CHECK = Check("adaptive-energy", "Adaptive steps follow the energy of fine fixed steps within 1%", "35 s", _run)
