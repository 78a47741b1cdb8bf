"""A drop at rest: the pressure jumps by σ times the curvature, and the currents that it starts with die away."""

import numpy as np

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_most, within
from chns_petsc.verification.report import Panel, Report, columns

_IN_3D = {
    "domain": {"size": [0.5] * 3, "cells": ["n"] * 3},
    "boundary.z_min": "free-slip",
    "initial.drops": [{"center": [0.0] * 3, "radius": "radius"}],
    "output.probes": [{"name": "inside", "position": [0.0] * 3}, {"name": "outside", "position": [0.5] * 3}],
}


@check("laplace", "7 s", "cells per side in 2D")
def laplace(request: Request) -> Report:
    """A resting drop's pressure jump, and its spurious currents."""
    cells = request.size(48, small=32)
    drops = [(2, 0.3, cells)] if request.small else [(2, 0.2, cells), (2, 0.3, cells), (3, 0.35, 2 * cells // 3)]
    findings, table, jumps, currents = [], [], {}, {}
    for dim, given, count in drops:
        case = case_file("laplace", _IN_3D if dim == 3 else {}, n=count, radius=given)
        rows, tension = request.run(case).rows, case.physics.surface_tension
        # A drop first loses a little to its surroundings, so its radius is less than it was given.
        radius = (2**dim * rows["plus_volume"][-1] / (np.pi if dim == 2 else 4 * np.pi / 3)) ** (1 / dim)
        label, curvature, speeds = f"{dim}D, R = {radius:.3f}", (dim - 1) / radius, rows["max_speed"]
        jump = rows["inside_pressure"][-1] - rows["outside_pressure"][-1]
        findings.append(within(f"{label}: pressure jump", jump, tension * curvature, 0.02))
        findings.append(at_most(f"{label}: last speed / peak speed", speeds[-1] / speeds.max(), 1e-3))
        row = {"dim": dim, "radius": radius, "pressure_jump": jump, "laplace": tension * curvature}
        table.append(row | {"peak_speed": speeds.max(), "last_speed": speeds[-1]})
        jumps[label], currents[label] = ([curvature], [jump]), (rows["time"], speeds)
    panels = [
        Panel("curvature", "pressure jump", jumps, ([0, 7], [0, 7 * tension]), source="Laplace"),
        Panel("time", "largest speed", currents, log="y"),
    ]
    return Report(findings, panels, columns(table))
