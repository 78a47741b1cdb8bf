"""Drops from a T-junction in the squeezing regime."""

import math

import numpy as np

from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_most, between, within
from chns_petsc.verification.measures import cell_centres, sign_changes
from chns_petsc.verification.report import Panel, Report

_DUCT = {  # as deep as it is wide; its lower half is computed
    "domain": {"origin": [-2, 0, 0], "size": [7.0, 2.5, 0.5], "cells": ["7 * n", "round(2.5 * n)", "round(n / 2)"]},
    "boundary": {"z_min": {"contact_angle": "angle"}, "z_max": "free-slip"},
    "boundary.x_min.velocity": [1, 0, 0],
    "boundary.y_max.velocity": [0, "-ratio", 0],
}


def van_steijn(ratio: float, depth: float = 1.0) -> float:
    """V / (h w²): V. van Steijn, C. R. Kleijn and M. T. Kreutzer, Lab Chip 10 (2010) 2513, for equal widths."""
    corner, neck = 1 - math.pi / 4, depth / (depth + 1)
    pinch = 2 - neck + math.sqrt(2) * (1 - neck)
    filling = 3 * math.pi / 8 - math.pi / 2 * corner * depth
    return filling + ratio * corner / 0.9 * (pinch**2 - 1 + math.pi / 4 * (pinch - 1) * depth)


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
    return length, case.parameters["ratio"] * (breaks[1] - breaks[0]) if len(breaks) > 1 else math.nan


@check("t-junction", "2 min", "cells in the width")
def planar(request: Request) -> Report:
    """Drops from a T-junction grow linearly with the flow."""
    # A planar neck breaks only once it is as thin as the interface. On 20 cells, at 0.6 the two flow side by side.
    ratios = np.array([0.25, 0.5, 0.75] if request.small else [0.16, 0.24, 0.32, 0.4])
    cases = (case_file("junction", n=request.size(20, small=12), ratio=ratio) for ratio in ratios)
    lengths = np.array([request.simulate(case, second_drop)[0] for case in cases])
    slope, intercept = np.polyfit(ratios, lengths, 1) if np.isfinite(lengths).all() else (math.nan, math.nan)
    line = intercept + slope * ratios
    findings = [
        at_most("largest departure of the length from a line", abs(lengths / line - 1).max(), 0.03, ".2%"),
        between("its slope, which is of order 1", slope, 0.5, 2.0),
    ]
    return Report(findings, [Panel("ratio of flows", "length over width", {"ours": (ratios, lengths)}, (ratios, line))])


@check("t-junction-3d", "3 min", "cells in the width")
def duct(request: Request) -> Report:
    """Their volume in a square duct, against van Steijn's."""
    ratios = [1.0] if request.small else [0.5, 1.0]
    cases = (case_file("junction", _DUCT, n=request.size(12, small=12), ratio=ratio) for ratio in ratios)
    volumes, expected = [request.simulate(case, second_drop)[1] for case in cases], list(map(van_steijn, ratios))
    findings = [
        within(f"volume at a ratio of {ratio}", volume, known, 0.15)
        for ratio, volume, known in zip(ratios, volumes, expected, strict=True)
    ]
    return Report(findings, [Panel("ratio of flows", "V / (h w²)", {"ours": (ratios, volumes)}, (ratios, expected))])
