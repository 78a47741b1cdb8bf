"""The Rayleigh-Plateau instability of a thread of radius, density and surface tension 1."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.benchmarks.flows.common import automatic_case, follow, radii
from chns_petsc.verification.benchmarks.flows.tomotika import growth_rate
from chns_petsc.verification.benchmarks.measures import cell_centres
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import within

OHNESORGE, WAVENUMBER, TUBE, RIPPLE = 0.02, 0.7, 4.0, 0.001
SURROUNDINGS = {"matched fluids": 1.0, "in a light gas": 0.01}  # their density and viscosity, over the thread's
FITTED = (3.5, 4.5)  # in e-folding times: the start from rest has faded, and the ripple is still under 0.05


def thread(cells: int, share: float, end: float) -> Case:
    """Half a wavelength, between symmetry planes."""
    keys = {
        "domain.coordinates": "axisymmetric",
        "boundary.x_max": "free-slip",
        "boundary.y": "free-slip",
        "physics.surface_tension": 1.0,
        "physics.density": {"plus": 1.0, "minus": share},
        "physics.viscosity": {"plus": OHNESORGE, "minus": share * OHNESORGE},
        "initial.phi": f"tanh((1 + {RIPPLE} * cos({WAVENUMBER} * y) - x) / (sqrt(2) * epsilon))",
        "time.end": end,
    }
    return automatic_case((TUBE, math.pi / WAVENUMBER), cells, keys)


def _ripple(simulation: Simulation) -> float:
    return float(np.polyfit(np.cos(WAVENUMBER * cell_centres(simulation.case)[1]), radii(simulation), 1)[0])


def run(request: Request) -> Report:
    (cells,), findings, ours, expected = request.sizes(full=(24,), small=(12,)), [], {}, []
    for label, share in SURROUNDINGS.items():
        rate = growth_rate(WAVENUMBER, (1.0, OHNESORGE), (share, share * OHNESORGE), TUBE)
        times, ripples = follow(request, thread(cells, share, FITTED[1] / rate), _ripple)
        growth, late = np.log(abs(ripples) / RIPPLE), times >= FITTED[0] / rate
        findings.append(within(f"growth rate, {label}", np.polyfit(times[late], growth[late], 1)[0], rate, 0.02))
        ours[label] = (times, growth)
        expected.append((times[late], growth[late][0] + rate * (times[late] - times[late][0])))
    return curve_report(findings, ("time", "log of the ripple's growth"), ours, *expected)


CHECK = Check("rayleigh-plateau", "A ripple on a thread grows at Tomotika's rate", "10 s", run, "cells in the radius")
