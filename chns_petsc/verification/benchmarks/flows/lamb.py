"""A round drop of radius, density and surface tension 1 swings in its second mode, in a gas."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.benchmarks.flows.common import automatic_case, follow
from chns_petsc.verification.benchmarks.measures import cell_centres, sign_changes
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import within

OHNESORGE, GAS, AMPLITUDE, BOX = 0.01, 0.01, 0.02, 2.0  # the gas has this share of the density and the viscosity
# H. Lamb, Hydrodynamics (1932). The damping is that in a vacuum, and is only drawn.
FREQUENCY, DAMPING = math.sqrt(24 / (3 + 2 * GAS)), 5 * OHNESORGE


def drop(cells: int, periods: float) -> Case:
    """The half above the equator."""
    radius = f"1 + {AMPLITUDE} * (1.5 * y**2 / (x**2 + y**2) - 0.5)"
    keys = {
        "domain.coordinates": "axisymmetric",
        "boundary.x_max": "free-slip",
        "boundary.y": "free-slip",
        "physics.surface_tension": 1.0,
        "physics.density": {"plus": 1.0, "minus": GAS},
        "physics.viscosity": {"plus": OHNESORGE, "minus": GAS * OHNESORGE},
        "initial.phi": f"tanh(({radius} - hypot(x, y)) / (sqrt(2) * epsilon))",
        "time.end": periods * 2 * math.pi / FREQUENCY,
    }
    return automatic_case((BOX, BOX), cells, keys)


def _elongation(simulation: Simulation) -> float:
    """A second moment that is zero for a sphere."""
    x, y = cell_centres(simulation.case)
    return float(np.sum((1 + simulation.gather("phi")) * x * (2 * y[:, None] ** 2 - x**2)))


def run(request: Request) -> Report:
    (cells,) = request.sizes(full=(48,), small=(32,))
    times, shape = follow(request, drop(cells, 1.4 if request.small else 2.4), _elongation)
    # Only passages in one direction, a whole period apart: an offset of the shape at rest moves them all alike.
    zeros = sign_changes(times, shape)[::2]
    frequency = 2 * math.pi / np.diff(zeros).mean() if len(zeros) > 1 else math.nan
    findings = [within("angular frequency", frequency, FREQUENCY, 0.015)]
    exact = np.exp(-DAMPING * times) * np.cos(FREQUENCY * times)
    return curve_report(findings, ("time", "elongation"), {"ours": (times, shape / shape[0])}, (times, exact))


CHECK = Check("lamb-drop", "A round drop swings at Lamb's frequency", "10 s", run, "cells in the radius")
