"""A uniform stream of 1 carries a drop through an outflow. Without the side, the stream would stay uniform."""

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.benchmarks.flows.common import automatic_case, follow
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import at_most

RADIUS, VISCOSITY = 0.25, 0.1  # in a channel of width 1, so that its Reynolds number is 10
STRAY_SPEEDS = {1.0: 0.1, 0.02: 0.8}  # the most allowed, by capillary number
SHAPES = {"planar": "cartesian", "round": "axisymmetric"}
END = 1.2  # the drop's rear reaches the side at 0.75
TRACE = 0.05  # of the other fluid, in any cell at the end


def stream(cells: int, capillary_number: float, coordinates: str) -> Case:
    keys = {
        "domain.coordinates": coordinates,
        "boundary.x": "free-slip",
        "boundary.y_min": {"type": "inflow", "velocity": [0.0, 1.0], "phi": -1.0},
        "boundary.y_max": "outflow",
        "physics.surface_tension": VISCOSITY / capillary_number,
        "physics.viscosity": VISCOSITY,
        "initial.drops": [{"center": [0.0, 0.5], "radius": RADIUS}],
        "initial.velocity": [0.0, 1.0],
        "time.end": END,
    }
    return automatic_case((0.5, 1.0), cells / RADIUS, keys)


def _disturbance(simulation: Simulation) -> tuple[float, float]:
    """The largest stray speed, and the largest share of the drop's fluid in a cell."""
    stray = np.linalg.norm(simulation.gather("velocity") - [0.0, 1.0, 0.0], axis=-1)
    return float(stray.max()), (1 + simulation.row["phi_max"]) / 2


def run(request: Request) -> Report:
    (cells,), findings, ours = request.sizes(full=(24,), small=(8,)), [], {}
    for shape in ("planar",) if request.small else SHAPES:
        for capillary_number, allowed in STRAY_SPEEDS.items():
            times, samples = follow(request, stream(cells, capillary_number, SHAPES[shape]), _disturbance)
            label, (strays, shares) = f"{shape}, Ca = {capillary_number:g}", samples.T
            findings += [
                at_most(f"{label}: stray speed", strays.max(), allowed, ".3f"),
                at_most(f"{label}: share of a cell left behind", shares[-1], TRACE, ".4f"),
            ]
            ours[label] = (times, strays)
    return curve_report(findings, ("time", "largest stray speed"), ours)


CHECK = Check("leaving-drop", "A stream carries a drop out, whole and calmly", "20 s", run, "cells in the radius")
