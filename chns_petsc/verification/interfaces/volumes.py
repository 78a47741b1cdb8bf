"""Drops that nothing should shrink, feed or create."""

from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.check import Request, Run, case_file, check
from chns_petsc.verification.findings import at_most, shown
from chns_petsc.verification.interfaces.energy import WATER_IN_AIR
from chns_petsc.verification.report import Panel, Report

LISTS = 10  # of the drops, in a run
_OIL_IN_WATER = {"density": {"plus": 0.85, "minus": 1.0}, "viscosity": {"plus": 0.16, "minus": 0.032}}
_SHEAR = {"x_max": {"type": "no-slip", "velocity": [0, 0.02]}, "y": "periodic"}
_SPHERES = [{"center": [0, 1.5, 0], "radius": 0.5}, {"center": [0, 4.5, 0], "radius": 1.0}]
_SPACE = {"domain": {"size": [2.0, 6.5, 2.0], "cells": ["4 * n", "13 * n", "4 * n"]}, "boundary.z": "free-slip"}
_POOL = "tanh(max(0.5 - hypot(x, y - 1.5), y - 3.5) / (sqrt(2) * epsilon))"
_PAIRS: dict[str, dict[str, Any]] = {
    "planar": {},
    "beside a pool": {"initial.phi": _POOL},
    "in weak shear": {"boundary": _SHEAR},
    "oil in water, about an axis": {"domain.coordinates": "axisymmetric", "physics": _OIL_IN_WATER},
    "3D": {**_SPACE, "initial.drops": _SPHERES},
}


def _run_with_lists(request: Request, case: Case) -> Run:
    return request.run(case.replace({"output.drops_every": case.time.end / LISTS}))


def _worst_change(run: Run) -> float:
    return abs(run.summary.worst_drop_change or 0.0) if run.summary.worst_drop else np.nan


@check("unequal-drops", "1 min")
def unequal_drops(request: Request) -> Report:
    """Each of two unequal drops keeps its volume for 100 capillary times."""
    setups = {name: changes for name, changes in _PAIRS.items() if not (request.small and name == "3D")}
    runs = {name: _run_with_lists(request, case_file("two_drops", changes)) for name, changes in setups.items()}
    findings = [
        at_most(f"{name}: worst change of a volume", _worst_change(run), 0.01, ".2%") for name, run in runs.items()
    ]
    findings += [
        at_most(f"{name}: change in their number", np.ptp(run.rows["drop_count"]), 0, ".0f")
        for name, run in runs.items()
    ]
    speeds = {name: (run.rows["time"], run.rows["max_speed"]) for name, run in runs.items()}
    return Report(findings, [Panel("time", "largest speed", speeds, log="y")])


@check("drop-count", "40 s")
def drop_count(request: Request) -> Report:
    """No drop vanishes, and none appears: among small ones, beside wettable grooves, and trapped in a stream."""
    six = {"initial.random_drops": {"count": 6, "radius": [0.07, 0.14]}, "physics.viscosity": 0.1}
    cases = {
        "six small drops": case_file("grooves", six | {"solids": None, "domain.cells": [96, 48], "time.end": 5.0}),
        "grooves": case_file("grooves"),
        "trapped blob": case_file("trapped_blob", {"time.end": 4.0} if request.small else {}),
    }
    findings, counts = [], {}
    for name, case in cases.items():
        run = _run_with_lists(request, case)
        counts[name] = run.rows["time"] / case.time.end, run.rows["drop_count"]
        findings.append(at_most(f"{name}: change in the number of drops", np.ptp(run.rows["drop_count"]), 0, ".0f"))
        findings.append(shown(f"{name}: worst change of a volume", _worst_change(run), style=".2%"))
    return Report(findings, [Panel("fraction of the run", "drops", counts)])


@check("resting-drop", "3 s")
def resting_drop(request: Request) -> Report:
    """A drop rests for 100 capillary times in few steps, each of which is quickly solved."""
    findings, work = [], {}
    quarter: dict[str, Any] = {"domain": {"size": [2, 2], "cells": [32, 32]}, "boundary.y": "free-slip"}
    quarter |= {"initial.drops": [{"center": [0, 0], "radius": 1}]}
    setups = {
        f"Oh = {oh:g}": quarter | {"physics.viscosity": oh, "time.end": 100 * max(oh, 1)} for oh in (0.02, 0.2, 2)
    }
    for name, changes in (setups | {"water": quarter | {"physics": WATER_IN_AIR}, "unequal drops": {}}).items():
        rows = request.run(case_file("two_drops", changes)).rows
        findings.append(at_most(f"{name}: steps", rows["step"][-1], 200, ".0f"))
        findings.append(at_most(f"{name}: Krylov iterations", rows["krylov_iterations"].max(), 50, ".0f"))
        findings.append(shown(f"{name}: last speed", rows["max_speed"][-1], style=".1e"))
        work[name] = rows["dt"][1:], rows["krylov_iterations"][1:]
    return Report(findings, [Panel("dt", "Krylov iterations", work, 50.0, source="limit", log="x")])
