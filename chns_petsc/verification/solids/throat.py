"""The capillary entry pressure of a throat: between two cylinders, or through a ring."""

import numpy as np

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import within
from chns_petsc.verification.report import Panel, Report

FORMS = {"cylinders": ("cartesian", 1), "ring": ("axisymmetric", 2)}  # and the number of curved directions


def largest_curvature(grain: float, angle: float) -> float:
    """Among the arcs that meet the grains at the contact angle, anywhere from before the throat to past it."""
    past = np.radians(np.linspace(-30, 60, 901))
    return np.max(-np.cos(np.radians(angle) + past) / (1 + grain * (1 - np.cos(past))))


@check("throat", "1 min", "cells in its half-width")
def throat(request: Request) -> Report:
    """A meniscus passes a throat at Young and Laplace's pressure."""
    findings, curves, expected = [], {}, []
    for form in ["cylinders"] if request.small else FORMS:
        coordinates, curved = FORMS[form]
        case = case_file("throat", {"domain.coordinates": coordinates}, n=request.size(16, 12), narrowing=2**curved)
        rows = request.run(case).rows
        late = rows["time"] > 5
        _, jump = curves[form] = rows["time"][late], (rows["behind_pressure"] - rows["ahead_pressure"])[late]
        expected.append(curved * largest_curvature(case.parameters["grain"], case.parameters["angle"]))
        findings.append(within(f"{form}: the largest pressure", jump.max(), expected[-1], 0.05))
    return Report(findings, [Panel("time", "pressure over the meniscus", curves, *expected)])
