"""The weight at which a drop starts to slide."""

import math

import numpy as np

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_least, at_most
from chns_petsc.verification.report import Panel, Report

SOLID = {
    "name": "plane",
    "shape": "level + x * tan(tilt) - y",
    "contact_angle": {"advancing": 110, "receding": 70},
}
HELD = 0.01  # of the speed under 1.2 times the critical weight
SLIDING = 0.1  # the same. Viscous friction alone would give 0.25 under 1.05 times that weight


@check("hysteresis", "1 min", "cells in the radius")
def hysteresis(request: Request) -> Report:
    """A drop slides once its weight exceeds σ (cos θᵣ − cos θₐ)."""
    planes = {"wall": {}, "solid": {"solids": [SOLID], "parameters.level": 0.21}}
    findings, curves, weights = [], {}, [0.95, 1.05, 1.2] if request.small else [0.8, 0.95, 1.05, 1.2]
    for name, changes in list(planes.items())[: 1 if request.small else None]:
        speeds = {}
        for weight in weights:
            ends = {"time.end": 24.0} if request.small else {}
            run = request.run(case_file("sticking_drop", changes | ends, n=request.size(16, small=8), weight=weight))
            end, rows = run.case.time.end, run.rows
            earlier, last = np.interp([2 * end / 3, end], rows["time"], rows["plus_centroid_x"])
            speeds[weight] = 3 * abs(last - earlier) / (end * math.cos(run.case.parameters["tilt"]))
        for weight in weights[:-1]:
            label, fraction = f"{name}: speed at {weight:.0%} over that at 120%", speeds[weight] / speeds[1.2]
            findings.append(at_most(label, fraction, HELD) if weight < 1 else at_least(label, fraction, SLIDING))
        curves[name] = weights, list(speeds.values())
    return Report(findings, [Panel("weight over the critical one", "speed", curves, (1.0, 0.0))])
