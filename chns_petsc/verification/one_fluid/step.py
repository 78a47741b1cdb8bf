"""The backward-facing step of D. K. Gartling, Int. J. Numer. Meth. Fluids 11 (1990) 953."""

import numpy as np

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import within
from chns_petsc.verification.measures import cell_edges, sign_changes
from chns_petsc.verification.refinement import extrapolated
from chns_petsc.verification.report import Panel, Report

EDDIES = {"reattachment": 6.10, "upper eddy's start": 4.85, "upper eddy's end": 10.48}


def reversals(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The first two places beyond the step's corner where the wall shear changes sign, from u next to that wall.

    That u is the scheme's own shear, of second order. A parabola through two rows would be of first order.
    """
    return np.append(sign_changes(x[x > 1], u[x > 1]), [np.nan] * 2)[:2]


@check("backward-step", "5 min", "cells across", (1, 2))
def backward_step(request: Request) -> Report:
    """Gartling's backward-facing step at Re = 800."""
    sizes, findings, ends = request.sizes((24, 48), small=(20, 28)), [], []
    for cells in sizes:
        flow = request.run(case_file("step", n=cells, length=15 if request.small else 30), "u")
        u, x = flow.fields["u"], cell_edges(flow.case)[0][:-1]
        findings.append(flow.steadiness(f"{cells} cells"))
        ends.append([reversals(x, u[0])[0], *reversals(x, u[-1])])
    for (name, known), values in zip(EDDIES.items(), zip(*ends, strict=True), strict=True):
        value, where = extrapolated(sizes, values)
        findings.append(within(f"{name} {where}", value, known, 0.02, ".3f"))
    if len(sizes) > 1 and not request.small:
        findings.append(within(f"reattachment on {sizes[-1]} cells", ends[-1][0], EDDIES["reattachment"], 0.02, ".3f"))
    curves, published = {"floor": (x, u[0]), "ceiling": (x, u[-1])}, [(end, 0) for end in EDDIES.values()]
    panel = Panel("x", "u next to the wall", curves, *published, 0.0, source="ends of the eddies", xlim=(0, 14))
    return Report(findings, [panel], {"x": x, "u_floor": u[0], "u_ceiling": u[-1]})
