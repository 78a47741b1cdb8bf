"""Capillary rise between plates: the case Ω = 1 of D. Gründing et al. (2020), doi:10.1016/j.apm.2020.04.020."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.benchmarks.flows.common import automatic_case, follow, heights_on_axis
from chns_petsc.verification.benchmarks.measures import peak
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import within

HALF_GAP, DENSITY, VISCOSITY, TENSION, GRAVITY = 0.005, 83.1, 0.01, 0.04, 4.17  # in SI units
GAS, ANGLE = 1e-3, math.radians(30)  # the gas has this share of the density and the viscosity
PEAK_TIME, PEAK = 0.21, 0.023  # read off their figure, where three codes give 22.9 to 23.1 mm
END, SMALL_END = 1.2, 0.25

# The mean height of a circular meniscus above its apex.
MENISCUS = HALF_GAP * (2 - math.sin(ANGLE) - (math.pi / 2 - ANGLE) / math.cos(ANGLE)) / (2 * math.cos(ANGLE))
REST = TENSION * math.cos(ANGLE) / (DENSITY * GRAVITY * HALF_GAP) - MENISCUS


def gap(cells: int, end: float) -> Case:
    """The liquid starts at rest under a circular meniscus, one gap deep on average."""
    radius = HALF_GAP / math.cos(ANGLE)
    centre = 2 * HALF_GAP - MENISCUS + radius
    depth = f"hypot(x, min(y - {centre}, 0)) - max(y - {centre}, 0) - {radius}"  # all is gas above the centre
    keys = {
        "boundary.x_min": "free-slip",
        "boundary.x_max": {"type": "no-slip", "slip_length": HALF_GAP / 5, "contact_angle": math.degrees(ANGLE)},
        "boundary.y": {"type": "pressure", "pressure": 0.0},
        "physics.surface_tension": TENSION,
        "physics.density": {"plus": DENSITY, "minus": GAS * DENSITY},
        "physics.viscosity": {"plus": VISCOSITY, "minus": GAS * VISCOSITY},
        "physics.gravity": [0.0, -GRAVITY],
        "initial.phi": f"tanh(({depth}) / (sqrt(2) * epsilon))",
        "time.end": end,
    }
    return automatic_case((HALF_GAP, 8 * HALF_GAP), cells / HALF_GAP, keys)


def run(request: Request) -> Report:
    (cells,) = request.sizes(full=(24,), small=(16,))
    case = gap(cells, SMALL_END if request.small else END)
    times, apex = follow(request, case, lambda it: np.append(heights_on_axis(it), math.nan)[0])
    when, highest = peak(times, apex)
    findings = [within("first peak, mm", 1e3 * highest, 1e3 * PEAK, 0.05), within("its time, s", when, PEAK_TIME, 0.05)]
    if not request.small:
        findings.append(within("height at rest, mm", 1e3 * apex[-1], 1e3 * REST, 0.02))
    expected = [(times[[0, -1]], [REST, REST]), (PEAK_TIME, PEAK)]
    return curve_report(findings, ("time", "height of the apex"), {"ours": (times, apex)}, *expected)


CHECK = Check("capillary-rise", "Gründing's liquid climbs between two plates", "30 s", run, "cells in half the gap")
