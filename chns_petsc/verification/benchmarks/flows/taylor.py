"""A round drop of radius 1 in slow shear of rate 1, midway between two walls. Both fluids have the viscosity 1."""

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.benchmarks.flows.common import automatic_case
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import at_most, shown, within

CAPILLARY, REYNOLDS, END = 0.1, 0.05, 1.6
LENGTH, GAP, DEPTH = 6.0, 4.0, 3.0  # the depth is that of the half box
# G. I. Taylor, Proc. R. Soc. A 146 (1934) 501: D = Ca (19 λ + 16) / (16 λ + 16), with λ the ratio of the viscosities.
UNBOUNDED = CAPILLARY * 35 / 32
# M. Shapira and S. Haber, Int. J. Multiphase Flow 16 (1990) 305: times 1 + 5.6996 (R / H)³ (1 + 2.5 λ) / (1 + λ).
DEFORMATION = UNBOUNDED * (1 + 5.6996 * 1.75 / GAP**3)


def drop(cells: int) -> Case:
    """The law is for a sphere, and shear has no axis, so this is the half on one side of the plane of shear."""
    keys = {
        "domain.origin": [-LENGTH / 2, -GAP / 2, 0.0],
        "boundary.x": "periodic",
        "boundary.y_min": {"velocity": [-GAP / 2, 0, 0]},
        "boundary.y_max": {"velocity": [GAP / 2, 0, 0]},
        "boundary.z": "free-slip",
        "physics.density": REYNOLDS,
        "physics.viscosity": 1.0,
        "physics.surface_tension": 1 / CAPILLARY,
        "initial.drops": [{"center": [0, 0, 0], "radius": 1.0}],
        "initial.velocity": ["y", 0, 0],
        "time.end": END,
    }
    return automatic_case((LENGTH, GAP, DEPTH), cells, keys)


def run(request: Request) -> Report:
    (cells,) = request.sizes(full=(16,), small=(12,))
    rows = request.run(drop(cells)).rows
    times, shape = rows["time"], rows["plus_deformation"]
    findings = [
        within("deformation", shape[-1], DEFORMATION, 0.05),
        shown("over Taylor's, with no walls", shape[-1] / UNBOUNDED),
        at_most("its change in the last tenth", abs(shape[-1] / np.interp(0.9 * END, times, shape) - 1), 0.005),
    ]
    return curve_report(findings, ("time", "deformation"), {"ours": (times, shape)}, ([0, END], [DEFORMATION] * 2))


CHECK = Check("taylor-drop", "A drop in slow shear deforms by Taylor's law", "45 s", run, "cells in the radius")
