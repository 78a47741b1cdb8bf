"""Bubbles and drops in a box that follows them, on stretched grids."""

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.check import NO_FRAMES, Request, Run, case_file, check
from chns_petsc.verification.findings import at_most, within
from chns_petsc.verification.interfaces.coarse import SKIRTED_REYNOLDS
from chns_petsc.verification.interfaces.water import TERMINAL_SPEED
from chns_petsc.verification.report import Panel, Report

RADIUS = "cells in the radius"
REYNOLDS_LIMITS = {11: (0.012, 0.015), 16: (0.012, 0.01), 32: (0.005, 0.01)}  # and of the volume, by those cells


def _speed(rise: Run, start: float, stop: float = 1.0) -> float:
    """The centroid's, between these fractions of the run."""
    times = rise.rows["time"]
    within_span = (times >= start * times[-1]) & (times <= stop * times[-1])
    return float(np.polyfit(times[within_span], rise.rows["plus_centroid_y"][within_span], 1)[0])


def _history(rise: Run) -> tuple[np.ndarray, np.ndarray]:
    return rise.rows["time"], np.gradient(rise.rows["plus_centroid_y"], rise.rows["time"])


def _lost(rise: Run) -> float:
    return float(abs(1 - rise.rows["plus_volume"][-1] / rise.rows["plus_volume"][0]))


@check("bhaga-weber", "15 s")
def bhaga_weber(request: Request) -> Report:
    """Bhaga and Weber's bubble has its Reynolds number, and keeps its volume."""
    findings, curves = [], {}
    for cells in request.sizes((11, 16, 32), small=(11,)):
        growth = {"domain.growth": None} if cells > 11 else {}  # the built-in case, and then the default
        rise = request.run(request.announce(Case.load("bhaga-weber", NO_FRAMES | {"parameters.n": cells} | growth)))
        (allowed, loss), eta = REYNOLDS_LIMITS[cells], rise.case.parameters["eta"]
        findings.append(within(f"{cells} cells: Reynolds number", _speed(rise, 0.4) / eta, SKIRTED_REYNOLDS, allowed))
        findings.append(at_most(f"{cells} cells: volume lost or gained", _lost(rise), loss, ".2%"))
        curves[f"{cells} cells"] = _history(rise)
    return Report(findings, [Panel("time", "speed", curves, SKIRTED_REYNOLDS * eta, source="measured")])


def wall_factor(ratio: float, confinement: float) -> float:
    """By which a tube slows a drop: W. L. Haberman and R. M. Sayre, David Taylor Model Basin report 1143 (1958)."""
    k, e = ratio, confinement
    below = (
        (1 + k) - 0.7017 * e * (2 + 3 * k) + 2.0865 * e**3 * k + 0.5689 * e**5 * (2 - 3 * k) - 0.72603 * e**6 * (1 - k)
    )
    return (1 + k) * (1 + 2.2757 * e**5 * (1 - k) / (2 + 3 * k)) / below


@check("slow-drop", "20 s", RADIUS)
def slow_drop(request: Request) -> Report:
    """A slow drop in a tube of 20 radii has Hadamard and Rybczynski's speed, less the wall's drag."""
    findings, curves = [], {}
    for ratio in (0.5,) if request.small else (0.02, 0.5, 5.0):
        cells = request.size(48, small=8)  # the error is of first order, and largest for a bubble
        rise = request.run(request.announce(case_file("slow_drop", n=cells, ratio=ratio)))
        expected = 2 / 3 * (1 + ratio) / (2 + 3 * ratio) / wall_factor(ratio, 1 / rise.case.domain.size[0])
        findings.append(within(f"viscosity ratio {ratio:g}: speed", _speed(rise, 0.4), expected, 0.015))
        curves[f"ratio {ratio:g}"] = (history := _history(rise))[0], history[1] / expected
    return Report(findings, [Panel("time", "speed over theory", curves, 1.0)])


@check("followed-water-bubble", "1 min", RADIUS)
def water_bubble(request: Request) -> Report:
    """A 1 mm bubble in water keeps its measured speed over 100 diameters."""
    changes = {"parameters.n": request.size(16, small=8)} | ({"time.end": 0.04} if request.small else {})
    rise = request.run(request.announce(Case.load("water-bubble", NO_FRAMES | changes)))
    findings = [at_most("volume lost or gained", _lost(rise), 0.01, ".2%")]
    if request.small:  # it is still gaining speed
        findings.append(within("speed", _speed(rise, 0.9), TERMINAL_SPEED, 0.2))
    else:
        findings.append(within("speed", speed := _speed(rise, 0.9), TERMINAL_SPEED, 0.06))
        findings.append(within("speed halfway, against that", _speed(rise, 0.5, 0.6), speed, 0.005))
    return Report(findings, [Panel("time", "speed", {"ours": _history(rise)}, TERMINAL_SPEED, source="measured")])


@check("followed-and-fixed", "30 s", RADIUS)
def followed_and_fixed(request: Request) -> Report:
    """A bubble in a box that follows it, on a stretched grid, rises as it does in a fixed and uniform one."""
    tubes = {
        "bhaga-weber": {"domain.size": [1.5, 10], "initial.drops[0].center": [0, 3], "time.end": 8.0},
        "water-bubble": {
            "domain.size": ["4 * R", "20 * R"],
            "initial.drops[0].center": [0, "6 * R"],
            "time.end": 0.025,
        },
    }
    findings, panels, cells = [], [], request.size(16, small=12)
    for name, changes in list(tubes.items())[: 1 if request.small else None]:
        common = {"parameters.n": cells, "domain.growth": None, "boundary.x_max": "no-slip"}
        followed = Case.load(name, NO_FRAMES | common | changes | ({"time.end": 1.5} if request.small else {}))
        fixed = followed.replace({"frame": None, "domain.fine": None})
        runs = {"followed": request.run(request.announce(followed)), "fixed": request.run(request.announce(fixed))}
        rises = (rise.rows["plus_centroid_y"][-1] - rise.rows["plus_centroid_y"][0] for rise in runs.values())
        findings.append(within(f"{name}: distance", next(rises), next(rises), 0.005))
        speeds = [rise.rows["plus_velocity_y"][-1] for rise in runs.values()]
        findings.append(within(f"{name}: last mean velocity", speeds[0], speeds[1], 0.005))
        panels.append(Panel("time", "speed", {label: _history(rise) for label, rise in runs.items()}, title=name))
    return Report(findings, panels)
