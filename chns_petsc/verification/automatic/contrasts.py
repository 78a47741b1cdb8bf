"""Very unequal fluids in flows whose answer is plain: a uniform stream, two sheared layers, and air given a push."""

from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.case.overrides import apply_overrides
from chns_petsc.verification.automatic.common import AUTO
from chns_petsc.verification.benchmarks.measures import cell_centres
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import at_most, within

_STREAM = {
    "domain": {"size": [1.0, 1.0], "cells": [64, 64]},
    "boundary": {"x": "periodic", "y": "periodic"},
    "physics": {"surface_tension": 1.0},
    "initial": {"drops": [{"center": [0.5, 0.5], "radius": 0.2}], "velocity": ["1", "0"]},
    "time": {"end": 0.5},
}
_LAYERS = {
    "domain": {"size": [0.0625, 1.0], "cells": [4, 64]},
    "boundary": {"x": "periodic", "y_max": {"type": "no-slip", "velocity": [1.0, 0.0]}},
    "physics": {"viscosity": {"plus": 100.0, "minus": 1.0}, "surface_tension": 0.01},
    "initial": {"phi": "tanh((0.5 - y) / (sqrt(2) * epsilon))"},
    "time": {"end": 1.0},
    "output": {"probes": [{"name": "upper", "position": [0.03125, 0.75]}]},
}
AIR_DENSITY, PUSH = 1.2, 0.012  # a smooth pulse gives the strip of air above a water drop this momentum for each volume
_AIR = {
    "parameters": {"push_time": 0.0195},
    "domain": {"size": [4e-3, 2.5e-3], "cells": [72, 45]},
    "boundary": {"x": "periodic", "y": "free-slip"},
    "physics": {
        "density": {"plus": 1000.0, "minus": AIR_DENSITY},
        "viscosity": {"plus": 1.0e-3, "minus": 1.8e-5},
        "surface_tension": 0.072,
    },
    "initial": {"drops": [{"center": [2e-3, 0.0], "radius": 1e-3}]},
    "forcing": {"velocity": [f"(y > 1.75e-3) * {PUSH} * exp(-((t - push_time) / 1e-4)^2) / (sqrt(pi) * 1e-4)", "0"]},
    "time": {"end": "push_time + 5e-4"},
    "output": {"probes": [{"name": "air", "position": [0.0, 2.4e-3]}]},
}


def _case(tables: dict[str, Any], changes: dict[str, Any]) -> Case:
    return Case.from_dict(apply_overrides(tables, AUTO | changes))


def _stream(request: Request) -> Report:
    curves, light, heavy = {}, (1.0, 0.001), (1000.0, 0.1)
    for name, (inner, outer) in {"bubble": (light, heavy), "drop": (heavy, light)}.items():
        changes: dict[str, Any] = {
            f"physics.{key}": {"plus": plus, "minus": minus}
            for key, plus, minus in zip(("density", "viscosity"), inner, outer, strict=True)
        }
        rows = request.run(_case(_STREAM, changes | ({"time.end": 0.1} if request.small else {}))).rows
        curves[name] = (rows["time"], rows["max_speed"])
    findings = [at_most(f"{name}: largest speed", speeds.max(), 1.1, ".3f") for name, (_, speeds) in curves.items()]
    return curve_report(findings, ("time", "largest speed"), curves, ([0.0, rows["time"][-1]], [1.0, 1.0]))


def _layers(request: Request) -> Report:
    """Both layers bear the same stress, so the interface moves at 1 / 101."""
    shear = request.run(_case(_LAYERS, {}), "u")
    exact = ([0.0, 0.5, 1.0], [0.0, 1 / 101, 1.0])
    findings = [within("speed of the upper layer", shear.rows["upper_u"][-1], float(np.interp(0.75, *exact)), 0.01)]
    return curve_report(findings, ("y", "u"), {"ours": (cell_centres(shear.case)[1], shear.fields["u"][:, 0])}, exact)


def _air(request: Request) -> Report:
    rows = request.run(_case(_AIR, {"parameters.push_time": 0.0045} if request.small else {})).rows
    times, speeds = rows["time"], rows["air_u"]
    findings = [within("density of the air, from its speed", PUSH / speeds[-1], AIR_DENSITY, 0.1)]
    return curve_report(findings, ("time", "u"), {"air": (times, speeds)}, (times[[0, -1]], [PUSH / AIR_DENSITY] * 2))


CHECKS = [
    Check("auto-stream", 'A bubble and a drop leave a uniform stream as it is with "auto"', "10 s", _stream),
    Check("auto-layers", 'Two layers of unequal viscosity share a shear with "auto"', "1 s", _layers),
    Check("auto-air", 'The air around a water drop keeps its density with "auto"', "3 s", _air),
]
