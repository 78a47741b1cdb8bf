"""A meniscus is pushed slowly through a throat: between two cylinders, or through a ring."""

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.benchmarks.flows.common import automatic_case
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import within

GRAIN, ANGLE = 2.013, 135.0  # the solid's radius, in half-widths of the throat; the angle through the invader
CAPILLARY_NUMBER = 1e-3  # in the throat


def young_laplace() -> tuple[np.ndarray, np.ndarray]:
    """The curvature of an arc that meets the grains at an angle α past the throat, and α in degrees."""
    past = np.radians(np.linspace(-30, 60, 901))
    return np.degrees(past), -np.cos(np.radians(ANGLE) + past) / (1 + GRAIN * (1 - np.cos(past)))


def throat(form: str, cells: int) -> Case:
    """The half beyond x = 0, with so many cells in the throat's half-width. The meniscus starts just before it."""
    keys = {
        "domain.origin": [0.0, -2.0],
        "boundary.x": "free-slip",
        "boundary.y_min": {"type": "inflow", "velocity": [0, f"{0.5 / (1 + (form == 'ring'))} * 0.02"], "phi": 1},
        "boundary.y_max": {"type": "pressure", "phi": -1},
        "physics.surface_tension": 1.0,
        "physics.viscosity": CAPILLARY_NUMBER / 0.02,
        "physics.density": 0.01,
        "initial.phi": "tanh((1.414 - hypot(x, y + 1.2) + 9 * max(-0.4 - y, 0)) / (sqrt(2) * epsilon))",
        "time.end": 60.0,
        "output.probes": [{"name": "behind", "position": [0, -1.0]}, {"name": "ahead", "position": [0, 2.2]}],
    }
    case = automatic_case(
        (2.0, 4.5), cells, keys | {"domain.coordinates": "axisymmetric" if form == "ring" else "cartesian"}
    )
    grain = {"name": "grain", "shape": f"{GRAIN} - hypot(x - {1 + GRAIN}, y)", "contact_angle": ANGLE}
    return case.replace({"solids": [grain]})


def run(request: Request) -> Report:
    (cells,) = request.sizes((16,), (12,))
    findings, curves, expected = [], {}, []
    for form, curvatures in {"cylinders": 1, "ring": 2}.items() if not request.small else [("cylinders", 1)]:
        rows = request.run(throat(form, cells)).rows
        late = rows["time"] > 5
        times, jump = rows["time"][late], (rows["behind_pressure"] - rows["ahead_pressure"])[late]
        entry = curvatures * young_laplace()[1].max()
        findings.append(within(f"{form}: the largest pressure", jump.max(), entry, 0.05))
        curves[form] = times, jump
        expected.append((times, entry + 0 * times))
    return curve_report(findings, ("time", "pressure over the meniscus"), curves, *expected)


CHECK = Check(
    "throat", "A meniscus passes a throat at Young and Laplace's pressure", "1 min", run, "cells in its half-width"
)
