"""A solute that diffuses out of a sphere, against the solution in Laplace space."""

import numpy as np

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import within
from chns_petsc.verification.report import Panel, Report

# By ratio of solubilities: times by which about a third, a half and three quarters have left.
TIMES = {0.03: (3.0, 7.0, 14.0), 30.0: (0.015, 0.035, 0.1)}


def remaining(time: float, ratio: float, nodes: int = 24) -> float:
    """The fraction that is still inside, for R = 1 and D = 1. The transform is inverted along Talbot's contour."""
    angle, radius = np.pi * np.arange(1, nodes) / nodes, 0.4 * nodes / time
    cotangent = 1 / np.tan(angle)
    s = radius * np.append(1.0, angle * (cotangent + 1j))
    weights = np.append(0.5, 1 + 1j * (angle + (angle * cotangent - 1) * cotangent))
    inner, outer = np.sqrt(s) / np.tanh(np.sqrt(s)) - 1, ratio * (1 + np.sqrt(s))  # each side's flux for a unit value
    mean = (1 - 3 * inner * outer / (s * (inner + outer))) / s
    return float(radius / nodes * np.sum(np.exp(s * time) * mean * weights).real)


@check("solute-sphere", "4 s", "cells in the radius")
def sphere(request: Request) -> Report:
    """A solute leaves a sphere, at solubility ratios of 0.03 and 30."""
    findings, curves, expected = [], {}, []
    for ratio, times in {0.03: TIMES[0.03][:1]}.items() if request.small else TIMES.items():
        case = case_file("sphere", {"time.end": times[-1]}, n=request.size(32, 12), ratio=ratio)
        rows = request.run(request.announce(case)).rows
        curves[f"ratio {ratio:g}"] = curve = rows["time"][1:], rows["c_plus_total"][1:] / rows["c_total"][0]
        expected.append((curve[0], [remaining(time, ratio) for time in curve[0]]))
        for time in times:
            ours, exact = float(np.interp(time, *curve)), remaining(time, ratio)
            findings.append(within(f"ratio {ratio:g}, t = {time:g}: still inside", ours, exact, 0.03))
            findings.append(within("and gone", 1 - ours, 1 - exact, 0.03))
    return Report(findings, [Panel("time", "fraction inside", curves, *expected, log="x")])
