"""Mass transfer from a rising bubble, against Levich's boundary layer and against the sharp problem solved in full."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import exprel

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_most, within
from chns_petsc.verification.report import Panel, Report


def sharp_sherwood(peclet: float, ratio: float, shells: int = 400, sectors: int = 200) -> float:
    """Finite volumes in Hadamard's flow around a unit sphere, by Scharfetter and Gummel along the radius."""
    radii, angles = 1 + np.expm1(np.linspace(0, 9, shells + 1)) / 200, np.linspace(0, np.pi, sectors + 1)
    r, centres = radii[:, None], np.r_[1, (radii[1:] + radii[:-1]) / 2, radii[-1]]
    stream = peclet / 4 * np.sin(angles) ** 2 * (r**2 - ((2 + 3 * ratio) * r - ratio / r) / (2 + 2 * ratio))
    outward, onward = -np.diff(stream, axis=1), np.diff(stream, axis=0)[:, 1:-1]
    radial = -(r**2) * np.diff(np.cos(angles)) / np.diff(centres)[:, None]
    radial = radial / exprel(outward / radial) + outward / 2
    polar = np.diff(r, axis=0) * np.sin(angles[1:-1]) / angles[1]
    index = np.arange((shells + 2) * sectors).reshape(-1, sectors)
    matrix = sparse.csr_array((index.size,) * 2)
    for low, high, flow, link in (
        (index[:-1], index[1:], outward, radial),
        (index[1:-1, :-1], index[1:-1, 1:], onward, polar),
    ):
        rows, columns = np.ravel([low, low, high, high]), np.ravel([low, high, low, high])
        entries = np.ravel([link + flow / 2, flow / 2 - link, -link - flow / 2, link - flow / 2])
        matrix += sparse.csr_array((entries, (rows, columns)), shape=(index.size,) * 2)
    inner = slice(sectors, -sectors)
    values = spsolve(matrix[inner, inner], -matrix[inner, :sectors] @ np.ones(sectors))
    return float(radial[0] @ (1 - values[:sectors]))


@check("bubble-mass-transfer", "40 s", "cells in the radius")
def mass_transfer(request: Request) -> Report:
    """A gas leaves a rising bubble at Pe = 1,000, as the boundary-layer law has it."""
    peclet, ratio = 100.0 if request.small else 1000.0, 0.01
    case = case_file("dissolving_bubble", n=request.size(96, 12), Pe=peclet)
    rows = request.run(request.announce(case)).rows
    time, content = rows["time"], np.log(rows["c_plus_total"])
    # The gas is well mixed, so it decays at 3 Sh D H / (2 R²) for the ratio H of solubilities.
    per_rate, late = peclet / (3 * case.scalars[0].capacity.minus), time > 0.8 * time[-1]
    ours, sharp = -per_rate * np.polyfit(time[late], content[late], 1)[0], sharp_sherwood(peclet, ratio)
    findings = [within("Sherwood number, against the sharp problem's", ours, sharp, 0.1)]
    if not request.small:
        findings.append(within("against Levich's law", ours, math.sqrt(4 * peclet / (3 * math.pi * (1 + ratio))), 0.1))
    findings.append(at_most("error in its books", rows["c_error"].max() / rows["c_total"][0], 1e-12))
    curve = time[time > 0.5], -per_rate * np.gradient(content, time)[time > 0.5]
    return Report(findings, [Panel("time", "Sherwood number", {"ours": curve}, sharp)])
