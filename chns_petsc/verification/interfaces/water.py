"""Water and air, whose low viscosity shows any friction that the interface has of its own."""

import math
from collections.abc import Mapping

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.check import NO_FRAMES, Request, case_file, check
from chns_petsc.verification.findings import at_most, between, shown, within
from chns_petsc.verification.report import Panel, Report

TERMINAL_SPEED = 0.27  # m/s, as P. C. Duineveld measured it in pure water: J. Fluid Mech. 292 (1995) 325
SPEED_LIMITS = {8: 0.2, 16: 0.1, 32: 0.06}  # by the cells in the radius
# The second mode of a cylinder of water 1 mm in radius, in air, by linear theory with both viscosities. In 1 / s.
FREQUENCY, DAMPING = 656.4, 4.216


@check("water-bubble", "5 min")
def bubble(request: Request) -> Report:
    """A 1 mm bubble in clean water reaches its measured speed."""
    findings, curves = [], {}
    for cells in request.sizes((16, 32), small=(8,)):
        case = case_file("water_bubble", n=cells)
        rise = request.run(request.announce(case))
        times, heights, frame = rise.rows["time"], rise.rows["plus_centroid_y"], case.parameters["V"]
        late = times > 0.9 * case.time.end
        speed = frame + np.polyfit(times[late], heights[late], 1)[0]
        findings.append(within(f"{cells} cells: speed", speed, TERMINAL_SPEED, SPEED_LIMITS[cells]))
        curves[f"{cells} cells"] = times, frame + np.gradient(heights, times)
    return Report(findings, [Panel("time", "speed", curves, TERMINAL_SPEED, source="measured")])


def _damped_wave(time: np.ndarray, size: float, damping: float, frequency: float, phase: float) -> np.ndarray:
    return np.asarray(size * np.exp(-damping * time) * np.cos(frequency * time + phase))


def _elongation(rows: Mapping[str, np.ndarray]) -> np.ndarray:
    oval = rows["plus_moment_xx"] - rows["plus_moment_yy"]
    return np.asarray(oval / oval[0])


def damping_and_frequency(rows: Mapping[str, np.ndarray]) -> tuple[float, float]:
    from scipy.optimize import curve_fit

    _, damping, frequency, _ = curve_fit(_damped_wave, rows["time"], _elongation(rows), (1.0, 0.0, FREQUENCY, 0.0))[0]
    return damping, frequency


@check("water-drop", "5 s")
def drop(request: Request) -> Report:
    """The swing of a water drop dies at the rate that its viscosity gives."""
    findings, curves = [], {}
    for cells in (8, 16):
        changes = {"domain.cells": [2 * cells] * 2, "parameters.stretch": 1.04, "time.end": 8 * math.pi / FREQUENCY}
        rows = request.run(Case.load("oscillating-drop", NO_FRAMES | changes)).rows
        times, (damping, frequency) = rows["time"], damping_and_frequency(rows)
        curves[f"{cells} cells"] = times, _elongation(rows)
        if cells == 16:
            findings.append(within("16 cells: damping", damping, DAMPING, 0.15))
            findings.append(within("16 cells: angular frequency", frequency, FREQUENCY, 0.013))
        else:
            findings.append(between("8 cells: damping over theory", damping / DAMPING, 1 / 2.2, 2.2, ".2f"))
            findings.append(shown("8 cells: angular frequency", frequency))
    exact = times, _damped_wave(times, 1.0, DAMPING, FREQUENCY, 0.0)
    return Report(findings, [Panel("time", "elongation", curves, exact)])


@check("tilted-tank", "5 s")
def tilted_tank(request: Request) -> Report:
    """Water rests under air, though its surface is slanted to the grid."""
    findings, curves = [], {}
    for tilt in (20,) if request.small else (6, 20, 45):
        case = case_file("tilted_tank", {"time.end": 0.4} if request.small else {}, tilt=tilt)
        rows, unit = request.run(case).rows, math.sqrt(9.81 * case.domain.finest)
        name, speed = f"{tilt} degrees: largest speed over √(g h)", rows["max_speed"].max() / unit
        remark = "in the air beside a contact line, which has a current of its own"
        findings.append(at_most(name, speed, 0.25, ".2f") if tilt < 45 else shown(name, speed, remark, ".2f"))
        curves[f"{tilt} degrees"] = rows["time"], rows["max_speed"]
    return Report(findings, [Panel("time", "largest speed", curves)])


@check("slanted-stream", "3 s")
def slanted_stream(request: Request) -> Report:
    """A dense drop leaves a slanted uniform stream as it is."""
    stream, fluids = [0.8, 0.6], {"density": {"plus": 800, "minus": 1}, "viscosity": 0.01}
    case = case_file(
        "stream", {"physics": fluids, "initial.velocity": stream, "time.end": 0.2 if request.small else 0.5}
    )
    times, stray = request.follow(
        case, lambda it: np.linalg.norm(it.gather("velocity")[..., :2] - stream, axis=-1).max()
    )
    return Report(
        [at_most("stray speed", stray.max(), 0.1, ".3f")], [Panel("time", "stray speed", {"ours": (times, stray)})]
    )
