"""Capillary rise between plates: D. Gründing et al. (2020), doi:10.1016/j.apm.2020.04.020."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.schema.imposed import gravity_at
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import within
from chns_petsc.verification.measures import heights_on_axis, peak
from chns_petsc.verification.report import Panel, Report

PEAK_TIME, PEAK = 0.21, 0.023  # read off their figure, where three codes give 22.9 to 23.1 mm


def height_at_rest(case: Case) -> float:
    """Of the apex: Jurin's height, less the mean height of the meniscus above its apex."""
    weight = -case.physics.density.plus * float(gravity_at(case.physics, 0.0)[1])
    return case.physics.surface_tension / (weight * case.parameters["radius"]) - case.parameters["meniscus"]


@check("capillary-rise", "30 s", "cells in half the gap")
def capillary_rise(request: Request) -> Report:
    """Gründing's liquid climbs between two plates."""
    case = case_file("capillary_rise", {"time.end": 0.25} if request.small else {}, n=request.size(24, small=16))
    times, apex = request.follow(case, lambda it: np.append(heights_on_axis(case, it.gather("phi")), math.nan)[0])
    (when, highest), rest = peak(times, apex), height_at_rest(case)
    findings = [within("first peak, mm", 1e3 * highest, 1e3 * PEAK, 0.05), within("its time, s", when, PEAK_TIME, 0.05)]
    if not request.small:
        findings.append(within("height at rest, mm", 1e3 * apex[-1], 1e3 * rest, 0.02))
    return Report(findings, [Panel("time", "height of the apex", {"ours": (times, apex)}, rest, (PEAK_TIME, PEAK))])
