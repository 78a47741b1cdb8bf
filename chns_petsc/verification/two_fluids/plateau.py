"""The Rayleigh-Plateau instability of a thread."""

import numpy as np

from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import within
from chns_petsc.verification.measures import cell_centres, cell_edges
from chns_petsc.verification.report import Panel, Report
from chns_petsc.verification.two_fluids.tomotika import growth_rate

FITTED = (3.5, 4.5)  # in e-folding times: the start from rest has faded, and the ripple is still under 0.05


def _growth(simulation: Simulation) -> float:
    """The logarithm of the ripple over the first, from the radius of the disc that each row's fluid would fill."""
    case = simulation.case
    radii = np.sqrt(np.maximum((1 + simulation.gather("phi")) / 2 @ np.diff(cell_edges(case)[0] ** 2), 0.0))
    ripple = np.polyfit(np.cos(case.parameters["k"] * cell_centres(case)[1]), radii, 1)[0]
    return np.log(abs(ripple) / case.parameters["ripple"])


@check("rayleigh-plateau", "10 s", "cells in the radius")
def rayleigh_plateau(request: Request) -> Report:
    """A ripple on a thread grows at Tomotika's rate."""
    findings, curves, expected = [], {}, []
    for label, outside in {"matched fluids": 1.0, "in a light gas": 0.01}.items():
        case = case_file("plateau", n=request.size(24, small=12), outside=outside)
        inner, outer = zip(case.physics.density, case.physics.viscosity, strict=True)
        rate = growth_rate(case.parameters["k"], inner, outer, tube=case.domain.size[0])
        times, growth = curves[label] = request.follow(case.replace({"time.end": FITTED[1] / rate}), _growth)
        late = times >= FITTED[0] / rate
        findings.append(within(f"growth rate, {label}", np.polyfit(times[late], growth[late], 1)[0], rate, 0.02))
        expected.append((times[late], growth[late][0] + rate * (times[late] - times[late][0])))
    return Report(findings, [Panel("time", "log of the ripple's growth", curves, *expected)])
