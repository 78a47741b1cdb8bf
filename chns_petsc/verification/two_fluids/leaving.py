"""A drop leaves through an outflow. Without that boundary, the stream that carries it would stay uniform."""

import numpy as np

from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_most
from chns_petsc.verification.report import Panel, Report

STRAY_SPEEDS = {1.0: 0.1, 0.02: 0.8}  # the most allowed, by capillary number
SHAPES = {"planar": "cartesian", "round": "axisymmetric"}


def _disturbance(simulation: Simulation) -> tuple[float, float]:
    """The largest stray speed, and the largest volume fraction of the drop's fluid in a cell."""
    stray = np.linalg.norm(simulation.gather("velocity") - [0.0, 1.0, 0.0], axis=-1)
    return float(stray.max()), (1 + simulation.row["phi_max"]) / 2


@check("leaving-drop", "20 s", "cells in the radius")
def leaving_drop(request: Request) -> Report:
    """A stream carries a drop out, whole and calmly."""
    cells, findings, curves = request.size(24, small=8), [], {}
    for shape in ("planar",) if request.small else SHAPES:
        for capillary_number, allowed in STRAY_SPEEDS.items():
            case = case_file("leaving", {"domain.coordinates": SHAPES[shape]}, n=cells, Ca=capillary_number)
            times, samples = request.follow(case, _disturbance)
            label, (strays, fractions) = f"{shape}, Ca = {capillary_number:g}", samples.T
            findings.append(at_most(f"{label}: stray speed", strays.max(), allowed, ".3f"))
            findings.append(at_most(f"{label}: share of a cell left behind", fractions[-1], 0.05, ".4f"))
            curves[label] = times, strays
    return Report(findings, [Panel("time", "largest stray speed", curves)])
