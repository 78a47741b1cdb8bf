"""Drops from a T-junction in the squeezing regime. The main channel and the side one have a width of 1."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.benchmarks.measures import cell_centres, sign_changes
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import at_most, between, within

CAPILLARY_NUMBER, ANGLE = 0.01, 170.0
LENGTH, HEIGHT = 7.0, 2.5


def van_steijn(ratio: float, depth: float = 1.0) -> float:
    """V / (h w²): V. van Steijn, C. R. Kleijn and M. T. Kreutzer, Lab Chip 10 (2010) 2513, for equal widths."""
    corner, neck = 1 - math.pi / 4, depth / (depth + 1)
    pinch = 2 - neck + math.sqrt(2) * (1 - neck)
    filling = 3 * math.pi / 8 - math.pi / 2 * corner * depth
    return filling + ratio * corner / 0.9 * (pinch**2 - 1 + math.pi / 4 * (pinch - 1) * depth)


def junction(ratio: float, cells: int, dim: int) -> Case:
    """The carrier enters at a mean speed of 1. A duct is as deep as wide, and only its lower half is solved."""
    size, wall = [LENGTH, HEIGHT, 0.5][:dim], {"contact_angle": ANGLE}
    sides = {
        "x_min": {"type": "inflow", "velocity": [1, 0, 0][:dim], "phi": -1},
        "y_max": {"type": "inflow", "velocity": [0, -ratio, 0][:dim], "phi": 1},
        "x_max": {"type": "outflow", "phi": -1},
        "y_min": wall,
    }
    physics = {"surface_tension": 1 / CAPILLARY_NUMBER, "viscosity": {"plus": 0.2, "minus": 1.0}, "density": 1.0}
    return Case.from_dict(
        {
            "domain": {"size": size, "cells": [round(cells * side) for side in size], "origin": [-2, 0, 0][:dim]},
            "boundary": sides | ({"z_min": wall, "z_max": "free-slip"} if dim == 3 else {}),
            "physics": {"epsilon": "auto", "mobility": "auto", **physics},
            "initial": {"phi": "tanh((y - 1.2) / (sqrt(2) * epsilon))"},
            "time": {"dt": "auto", "end": 4 + 5 / ratio},
            "solids": [{"name": "chip", "shape": "min(y - 1, abs(x + 0.5) - 0.5)", **wall}],
        }
    )


def second_drop(simulation: Simulation) -> tuple[float, float]:
    """Run until it has broken off and grown round. Its length, and its volume over the depth, from the period."""
    from scipy import ndimage

    case, breaks = simulation.case, list[float]()
    x, length, front = cell_centres(case)[0], math.nan, -math.inf

    def look(simulation: Simulation) -> None:
        nonlocal length, front
        phi = simulation.gather("phi")
        middle = phi if phi.ndim == 2 else phi[-1]
        labels = ndimage.label(middle > 0)[0]
        fed = labels == labels[-1, np.searchsorted(x, -0.5)]
        tip = x[fed.any(axis=0)].max()
        breaks.extend([simulation.time] * bool(tip < front - 0.5))
        front = tip
        if len(breaks) == 2 and simulation.time > breaks[1] + 0.5:
            ends = sign_changes(x, middle[case.domain.cells[1] // 5])
            ends = ends[ends > tip]
            length = ends[1] - ends[0] if len(ends) > 1 else math.nan
            simulation.stop()

    simulation.add_callback(look, steps=2)
    simulation.run()
    feed = -float(case.boundary.sides[1][1].velocity[1])  # type: ignore[arg-type]
    return length, feed * (breaks[1] - breaks[0]) if len(breaks) > 1 else math.nan


def run_planar(request: Request) -> Report:
    (cells,) = request.sizes((20,), (12,))
    # A planar neck breaks only once it is as thin as the interface. On 20 cells, at 0.6 the two flow side by side.
    ratios = np.array([0.25, 0.5, 0.75] if request.small else [0.16, 0.24, 0.32, 0.4])
    lengths = np.array([request.simulate(junction(ratio, cells, 2), second_drop)[0] for ratio in ratios])
    slope, intercept = np.polyfit(ratios, lengths, 1) if np.isfinite(lengths).all() else (math.nan, math.nan)
    line = intercept + slope * ratios
    findings = [
        at_most("largest departure of the length from a line", abs(lengths / line - 1).max(), 0.03, ".2%"),
        between("its slope, which is of order 1", slope, 0.5, 2.0),
    ]
    return curve_report(findings, ("ratio of flows", "length over width"), {"ours": (ratios, lengths)}, (ratios, line))


def run_duct(request: Request) -> Report:
    (cells,) = request.sizes((12,), (12,))
    ratios = [1.0] if request.small else [0.5, 1.0]
    volumes = [request.simulate(junction(ratio, cells, 3), second_drop)[1] for ratio in ratios]
    expected = [van_steijn(ratio) for ratio in ratios]
    findings = [
        within(f"volume at a ratio of {it[0]}", *it[1:], 0.15) for it in zip(ratios, volumes, expected, strict=True)
    ]
    return curve_report(findings, ("ratio of flows", "V / (h w²)"), {"ours": (ratios, volumes)}, (ratios, expected))


CHECKS = [
    Check(
        "t-junction", "Drops from a T-junction grow linearly with the flow", "2 min", run_planar, "cells in the width"
    ),
    Check(
        "t-junction-3d", "Their volume in a square duct, against van Steijn's", "3 min", run_duct, "cells in the width"
    ),
]
