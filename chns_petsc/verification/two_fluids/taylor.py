"""The deformation of a drop in shear, with λ = 1 for the ratio of the viscosities.

G. I. Taylor, Proc. R. Soc. A 146 (1934) 501: D = Ca (19 λ + 16) / (16 λ + 16). Walls multiply that by
1 + 5.6996 (R / H)³ (1 + 2.5 λ) / (1 + λ): M. Shapira and S. Haber, Int. J. Multiphase Flow 16 (1990) 305.
"""

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_most, shown, within
from chns_petsc.verification.report import Panel, Report


def unbounded_deformation(case: Case) -> float:
    return case.parameters["Ca"] * 35 / 32


def confined_deformation(case: Case) -> float:
    return unbounded_deformation(case) * (1 + 5.6996 * 1.75 / case.parameters["gap"] ** 3)


@check("taylor-drop", "45 s", "cells in the radius")
def taylor_drop(request: Request) -> Report:
    """A drop in slow shear deforms by Taylor's law."""
    case = case_file("taylor", n=request.size(16, small=12))
    rows, unbounded = request.run(case).rows, unbounded_deformation(case)
    times, shape = rows["time"], rows["plus_deformation"]
    confined = confined_deformation(case)
    change = shape[-1] / np.interp(0.9 * case.time.end, times, shape) - 1
    findings = [
        within("deformation", shape[-1], confined, 0.05),
        shown("over Taylor's, with no walls", shape[-1] / unbounded),
        at_most("its change in the last tenth", abs(change), 0.005),
    ]
    return Report(findings, [Panel("time", "deformation", {"ours": (times, shape)}, confined)])
