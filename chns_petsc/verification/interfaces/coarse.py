"""Drops with few cells in their radius, against finer grids."""

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.check import NO_FRAMES, Request, case_file, check
from chns_petsc.verification.findings import at_least, at_most, shown, within
from chns_petsc.verification.measures import cell_centres
from chns_petsc.verification.report import Panel, Report
from chns_petsc.verification.two_fluids.taylor import confined_deformation

# By built-in case: its box in radii, and the column whose last value is compared
_PLANAR = {"drop-in-shear": ((8, 6), "plus_deformation"), "air-bubble-auto": ((4, 12), "plus_velocity_y")}
SKIRTED_REYNOLDS = 7.16  # D. Bhaga and M. E. Weber, J. Fluid Mech. 105 (1981) 61; Basilisk gives the same


@check("coarse-drops", "2 min")
def coarse_drops(request: Request) -> Report:
    """With 8 cells in the radius, drops in shear and a bubble are near their converged values."""
    findings, panels, fine = [], [], request.size(32, small=12)
    for name, (box, column) in _PLANAR.items():
        curves = {}
        for cells in (8, fine):
            rows = request.run(Case.load(name, NO_FRAMES | {"domain.cells": [cells * side for side in box]})).rows
            curves[f"{cells} cells"] = rows["time"], rows[column]
        coarse, converged = (values[-1] for _, values in curves.values())
        findings.append(within(f"{name}: {column}, against {fine} cells", coarse, converged, 0.05))
        panels.append(Panel("time", column, curves, title=name))
    sphere = request.run(case_file("taylor", n=8))
    shape, expected = sphere.rows["plus_deformation"], confined_deformation(sphere.case)
    findings.append(within("taylor-drop: plus_deformation, against theory", shape[-1], expected, 0.05))
    panels.append(
        Panel("time", "plus_deformation", {"8 cells": (sphere.rows["time"], shape)}, expected, title="sphere")
    )
    return Report(findings, panels)


@check("skirted-bubble", "30 s")
def skirted_bubble(request: Request) -> Report:
    """Bhaga and Weber's bubble keeps its volume, though its rim sheds gas."""
    rise = request.run(case_file("skirted_bubble", width=3 if request.small else 8))
    times, volumes, late = rise.rows["time"], rise.rows["plus_volume"], rise.rows["time"] > 4
    reynolds = np.polyfit(times[late], rise.rows["plus_centroid_y"][late], 1)[0] / rise.case.parameters["eta"]
    findings = [
        at_most("volume lost or gained", abs(1 - volumes[-1] / volumes[0]), 0.015, ".2%"),
        within("Reynolds number", reynolds, SKIRTED_REYNOLDS, 0.05),
    ]
    return Report(findings, [Panel("time", "volume", {"ours": (times, volumes / volumes[0])}, 1.0)])


@check("satellite", "10 s")
def satellite(request: Request) -> Report:
    """A thread breaks into a drop and a satellite, which lasts and has the same volume on two grids."""
    findings, shares, outlines = [], [], {}
    for cells in (8, 16):
        changes = {"time.end": 14.0, "output.drops_every": 14.0}
        case = case_file("plateau", changes, n=cells, k=0.45, Oh=0.05, ripple=0.1, outside=0.01)
        thread, (x, y) = request.run(case, "phi"), cell_centres(case)
        phi, counts = thread.fields["phi"], thread.rows["drop_count"]
        # The drop lies at the lower end, and the satellite at the upper.
        gap, liquid = np.flatnonzero(phi[:, 0] < 0), (1 + phi) @ x
        shares.append(liquid[gap[len(gap) // 2] :].sum() / liquid.sum() if len(gap) else np.nan)
        findings.append(at_least(f"{cells} cells: drops at the end", counts[-1], 2, ".0f"))
        findings.append(shown(f"{cells} cells: the satellite's share of the liquid", shares[-1], style=".2%"))
        outlines[f"{cells} cells"] = y, x, phi.T, [0.0]
    findings.append(within("its share on 8 cells, against 16", shares[0], shares[1], 0.15, ".2%"))
    return Report(findings, [Panel("y", "radius", outlines)], {"cells": [8, 16], "share": shares})
