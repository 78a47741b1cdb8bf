"""Poiseuille flow in a channel and a pipe."""

import itertools
from typing import Any

import numpy as np

from chns_petsc.verification.check import Request, Run, case_file, check
from chns_petsc.verification.findings import at_least, at_most
from chns_petsc.verification.measures import cell_centres
from chns_petsc.verification.refinement import Refinement
from chns_petsc.verification.report import Report

DROPS = {"channel": 2 * 12 / 20, "pipe": 2 * 32 / 20}  # of the pressure over the length, at a mean speed of 1
JUDGED_CELLS = 32
_PIPE = {"domain.coordinates": "axisymmetric", "parameters.width": 0.5}


def _run(request: Request, shape: str, drive: str, cells: int) -> Run:
    changes: dict[str, Any] = {**_PIPE, "boundary.y_min.velocity": [0, "2 * (1 - 4 * x^2)"]} if shape == "pipe" else {}
    case = case_file("poiseuille", changes, n=cells)
    driven = {"boundary.y_min": {"type": "pressure", "pressure": DROPS[shape]}, "boundary.y_max": "pressure"}
    return request.run(case.replace(driven) if drive == "pressure" else case, "v")


def _errors(flow: Run, shape: str) -> tuple[float, float]:
    """Of the velocity anywhere, over its peak; and of the flow rate for a given pressure drop."""
    x, rows = cell_centres(flow.case)[0], flow.rows
    exact, area = (2 * (1 - 4 * x**2), np.pi / 4) if shape == "pipe" else (6 * x * (1 - x), 1.0)
    conductance = rows["y_max_flow"][-1] / area * DROPS[shape] / (rows["y_min_pressure"] - rows["y_max_pressure"])[-1]
    return abs(flow.fields["v"] - exact).max() / exact.max(), abs(conductance - 1)


@check("poiseuille", "30 s", "cells across", (2, 6))
def poiseuille(request: Request) -> Report:
    """Flow in a channel and a pipe, by inflow and by pressure."""
    sizes, findings, errors = request.sizes((16, 32, 64), small=(16, 32)), [], dict[str, Any]()
    study = Refinement("cells", sizes, errors)
    for shape, drive in [("pipe", "inflow")] if request.small else itertools.product(DROPS, ("inflow", "pressure")):
        name, flows = f"{shape} by {drive}", [_run(request, shape, drive, cells) for cells in sizes]
        findings.append(flows[-1].steadiness(name))
        for index, what in enumerate(("velocity", "flow")):
            found = errors[f"{name}: {what}"] = [_errors(flow, shape)[index] for flow in flows]
            for cells, error in zip(sizes, found, strict=True):
                if cells >= JUDGED_CELLS:
                    findings.append(at_most(f"{name}: error in the {what} on {cells}", error, 0.005, ".3%"))
            findings.append(at_least(f"{name}: its order", study.orders(f"{name}: {what}")[-1], 1.9, ".2f"))
    return Report(findings, [study.panel(2)], {"cells": sizes, **errors})
