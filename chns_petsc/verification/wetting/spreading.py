"""Drops that spread or bead up: on several grids, with a slip length that is resolved, and by Tanner's law."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.storage.tables import Columns
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_most, within
from chns_petsc.verification.measures import sign_changes
from chns_petsc.verification.report import Panel, Report

TANNER = 0.1  # the exponent of the wetted radius in time: L. H. Tanner, J. Phys. D 12 (1979) 1473


def _time_at(times: np.ndarray, values: np.ndarray, value: float) -> float:
    return float(next(iter(sign_changes(times, values - value)), math.nan))


def _wetted_radius(case: Case, rows: Columns) -> np.ndarray:
    return np.asarray(
        np.sqrt(rows["plus_wetted_area"] / math.pi) if case.domain.axisymmetric else rows["plus_wetted_area"]
    )


def _beading_drop(cells: int) -> Case:
    box = {"origin": [-1.5, 0.0], "size": [3.0, 2.75], "cells": [3 * cells, round(2.75 * cells)]}
    fluids = {"viscosity": 1.0, "slip_length": None}
    return case_file("tilted_plane", {"domain": box, "physics": fluids, "time.end": 48.0}, angle=135)


@check("contact-line", "3 min", "cells in the radius", (2, 4))
def contact_line(request: Request) -> Report:
    """A contact line moves at the same speed on any grid."""
    findings, panels = [], []
    drops = {"oil spreads": (lambda n: case_file("oil_drop", n=n), 0.75e-3), "a drop beads up": (_beading_drop, 1.4)}
    for name, (make, aim) in list(drops.items())[: 1 if request.small else None]:
        curves = {}
        for cells in request.sizes((16, 32, 64), small=(12, 16)):
            run = request.run(request.announce(make(cells)))
            curves[f"{cells} cells"] = run.rows["time"], _wetted_radius(run.case, run.rows)
        times = np.array([_time_at(*curve, aim) for curve in curves.values()])
        request.say(f"  {name} in {', '.join(f'{time:.4g}' for time in times)}")
        findings.append(at_most(f"{name}: spread of the times", times.max() / times.min() - 1, 0.05, ".1%"))
        panels.append(Panel("time", "wetted radius or length", curves, aim, source="timed at", title=name))
    return Report(findings, panels)


@check("slip-length", "1 min")
def slip_length(request: Request) -> Report:
    """A slip length far below a cell acts as it does on a grid that resolves it."""
    fine, coarse = request.size(128, small=64), 16
    slip, floor = 2.0 / fine, {"name": "floor", "shape": "-y", "contact_angle": 50, "slip_length": "slip"}
    lowered = {"origin": [0.0, -0.23], "size": [2.0, 1.5], "cells": ["2 * n", "1.5 * n"]}
    cases = {
        "resolved": case_file("slipping_drop", n=fine, slip=slip),
        "on a wall": case_file("slipping_drop", n=coarse, slip=slip),
        "on a solid": case_file("slipping_drop", {"domain": lowered, "solids": [floor]}, n=coarse, slip=slip),
    }
    if request.small:  # half a cell is more slip than a solid can have
        del cases["on a solid"]
    runs = {name: request.run(request.announce(case)).rows for name, case in cases.items()}
    curves = {name: (rows["time"], rows["plus_centroid_y"]) for name, rows in runs.items()}
    resolved, *modelled = (_time_at(*curve, 0.375) for curve in curves.values())
    findings = [
        within(f"{name}: time to spread", time, resolved, 0.05)
        for name, time in zip(list(cases)[1:], modelled, strict=True)
    ]
    return Report(findings, [Panel("time", "height of the centroid", curves)])


@check("tanner", "1 min", "cells in the radius")
def tanner(request: Request) -> Report:
    """A thin drop spreads as the tenth root of the time."""
    run = request.run(request.announce(case_file("thin_drop", n=request.size(96, small=48))))
    times = run.case.time.end * np.geomspace(0.15, 1.0, 30)
    radii = np.interp(times, run.rows["time"], _wetted_radius(run.case, run.rows))
    # The law counts from when the drop would have been a point. That is the origin with which it fits best.
    origins = run.case.time.end * np.linspace(0.0, 1.0, 1001)
    fits = [np.polyfit(np.log(times + origin), np.log(radii), 1, full=True) for origin in origins]
    best = int(np.argmin([fit[1][0] for fit in fits]))
    curves = {"ours": (times + origins[best], radii)}
    law = times + origins[best], radii[0] * ((times + origins[best]) / (times[0] + origins[best])) ** TANNER
    return Report(
        [within("exponent", fits[best][0][0], TANNER, 0.1)], [Panel("time", "wetted radius", curves, law, log="xy")]
    )
