"""An interface that runs out into wide cells."""

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import NO_FRAMES, Request, check
from chns_petsc.verification.findings import within
from chns_petsc.verification.measures import cell_centres
from chns_petsc.verification.report import Panel, Report


def _surface_on_axis(simulation: Simulation) -> float:
    """The height of the highest water, since a bubble may be trapped below it."""
    heights, phi = cell_centres(simulation.case)[1], simulation.gather("phi")[:, 0]
    top = np.flatnonzero(phi > 0)[-1]
    return float(np.interp(0.0, -phi[top : top + 2], heights[top : top + 2]))


@check("crater", "1 min", "cells in the drop's radius")
def crater(request: Request) -> Report:
    """A drop opens as deep a crater in a pool on a stretched grid as on a uniform one."""
    changes = {"parameters.n": request.size(16, small=5), "time.end": 0.007}
    stretched = Case.load("drop-into-pool", NO_FRAMES | changes)
    cases = {"stretched": stretched, "uniform": stretched.replace({"domain.fine": None})}
    curves = {label: request.follow(case, _surface_on_axis) for label, case in cases.items()}
    depths = [-heights.min() for _, heights in curves.values()]
    findings = [within("the crater's greatest depth", depths[0], depths[1], 0.02)]
    return Report(findings, [Panel("time", "height of the surface on the axis", curves)])
