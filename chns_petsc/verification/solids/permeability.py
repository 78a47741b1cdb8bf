"""The permeability of a slit and of an array of spheres, as the command `permeability` finds it."""

import math

from chns_petsc.case import Case
from chns_petsc.permeability.measurement import measure
from chns_petsc.permeability.sample import Sample
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import within
from chns_petsc.verification.report import Panel, Report
from chns_petsc.verification.solids.arrays import PLACES, SPHERES, array_case

GAP = 0.4  # of the period
SHIFTS = (0.0, 0.25, 0.5, 0.75)  # of the slit, in cells


def _permeability(request: Request, case: Case) -> float:
    return measure(Sample(case, "x", request.comm), request.comm).permeability


@check("slit-permeability", "1 s", "cells in a period, of which the slit takes 40%")
def slit_permeability(request: Request) -> Report:
    """The permeability of a slit, by the command."""
    cells, exact, findings, curves = request.size(32, small=24), GAP**3 / 12, [], {}
    for drive, ends in (("force", "periodic"), ("pressure", "no-slip")):
        shapes = (f"abs(y - {shift} / n) - {GAP / 2}" for shift in SHIFTS)
        cases = (case_file("array", {"boundary.x": ends, "solids.0.shape": shape}, n=cells) for shape in shapes)
        found = [_permeability(request, case) for case in cases]
        worst = max(found, key=lambda k: abs(k - exact))
        findings.append(within(f"driven by a {drive}: k on {cells} cells, at the worst place", worst, exact, 0.01))
        curves[drive] = (SHIFTS, [100 * (k / exact - 1) for k in found])
    return Report(findings, [Panel("shift of the slit (cells)", "error in k (%)", curves, 0.0)])


@check("sphere-permeability", "10 s", "cells in a period")
def sphere_permeability(request: Request) -> Report:
    """The permeability of a cubic array of spheres, by the command."""
    cells, findings, errors = request.size(32, small=24), [], {}
    for fraction in [0.343] if request.small else SPHERES:
        case = array_case(fraction, cells, PLACES[2])
        found, published = (
            _permeability(request, case),
            1 / (6 * math.pi * case.parameters["radius"] * SPHERES[fraction]),
        )
        findings.append(within(f"fraction {fraction}: k on {cells} cells", found, published, 0.02))
        errors[fraction] = 100 * (found / published - 1)
    curves = {f"{cells} cells": (list(errors), list(errors.values()))}
    return Report(findings, [Panel("solid fraction", "error in k (%)", curves, 0.0)])
