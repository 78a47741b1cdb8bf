"""Drops that settle on a wall, against the contact angle that the wall was given."""

from collections.abc import Sequence

import numpy as np

from chns_petsc.verification.check import Request, check
from chns_petsc.verification.findings import between
from chns_petsc.verification.measures import cap_angle, cell_centres, fit_cap, outline
from chns_petsc.verification.papers_scheme import with_papers_scheme
from chns_petsc.verification.report import Panel, Report

CLEARANCE = 3.0  # in ε: the layer at the wall that the fit leaves out


def _settle(request: Request, name: str, coarser: int, angles: Sequence[int], allowed: float) -> Report:
    """The small version has cells that are `coarser` times as wide."""
    case, findings, fitted, shapes = with_papers_scheme(name), [], [], {}
    if request.small:
        cells = [count // coarser for count in case.domain.cells]
        case = case.replace({"domain.cells": cells, "physics.epsilon": coarser * case.physics.epsilon})
    for angle in angles:
        label = f"{angle} degrees"
        request.say(f"  {label}")
        drop = request.run(case.replace({"parameters.angle": angle}), "phi")
        fitted.append(cap_angle(*fit_cap(drop.fields["phi"], cell_centres(case), CLEARANCE * case.physics.epsilon)))
        findings.append(between(f"{label}: fitted angle", fitted[-1], angle - allowed, angle + allowed, ".2f"))
        findings.append(drop.steadiness(label))
        shapes[f"{angle}°"] = outline(case, drop.fields["phi"], plane=0.0)
    errors = {"ours": (angles, np.subtract(fitted, angles))}
    panels = [
        Panel("x", "height", shapes, title="φ = 0 at rest", ylim=(0, 0.9)),
        Panel("given angle (degrees)", "fitted − given", errors, -allowed, allowed, source="limit"),
    ]
    return Report(findings, panels, {"given angle": angles, "fitted angle": fitted})


@check("sessile-drop", "30 s")
def planar(request: Request) -> Report:
    """Drops on a wall settle at contact angles from 30 to 150 degrees."""
    return _settle(request, "sessile-drop", 3, [60] if request.small else [30, 60, 90, 120, 150], allowed=1.5)


@check("sessile-drop-3d", "15 s")
def spatial(request: Request) -> Report:
    """A 3D drop on a wall settles at 60 degrees."""
    return _settle(request, "sessile-drop-3d", 2, [60], allowed=3.0)
