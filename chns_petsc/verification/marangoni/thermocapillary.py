"""Flows that a temperature drives through the surface tension, without inertia or convection of heat."""

import math

import numpy as np

from chns_petsc.verification.check import Request, Run, case_file, check
from chns_petsc.verification.findings import at_most, shown, within
from chns_petsc.verification.measures import cell_centres
from chns_petsc.verification.report import Panel, Report

RATIOS = (1.0, 1.0), (0.5, 0.2), (5.0, 1.0), (5.0, 5.0), (0.02, 0.04)  # of the viscosities and the conductivities


def mean_speed(run: Run) -> float:
    """Of the centroid along y, over whole cells in the last two thirds of its way. Within a cell the speed varies."""
    time, height, width = run.rows["time"], run.rows["plus_centroid_y"], run.case.domain.finest
    way = width * max(math.floor(2 / 3 * (height[-1] - height[0]) / width), 1)
    return float(way / (time[-1] - np.interp(height[-1] - way, height, time)))


@check("migration", "10 s", "cells in the radius")
def migration(request: Request) -> Report:
    """A drop migrates at the speed of Young, Goldstein and Block."""
    findings, curves = [], {}
    for viscosity, conductivity in RATIOS[:1] if request.small else RATIOS:
        case = case_file("migration", n=request.size(16, 10), viscosity=viscosity, conductivity=conductivity)
        run, name = request.run(request.announce(case)), f"ratios {viscosity:g} and {conductivity:g}"
        exact = 2 * case.parameters["slope"] / ((2 + 3 * viscosity) * (2 + conductivity))
        findings.append(within(f"{name}: speed", mean_speed(run), exact, 0.04))
        findings.append(
            at_most(
                "residual of the energy law",
                abs(run.rows["energy_residual"]).max() / run.rows["energy_discrete"][0],
                1e-4,
            )
        )
        curves[name] = run.rows["time"], run.rows["plus_velocity_y"] / exact
    return Report(findings, [Panel("time", "speed over the exact one", curves, 1.0)])


def _sliding_speed(conductivity: float) -> float:
    """Of the interface, for equal depths and viscosities."""
    depth = math.pi / 2
    ratio = (math.sinh(depth) ** 2 - depth**2) / (2 * (math.sinh(2 * depth) - 2 * depth))
    return 4 * 5e-4 / 0.2 * ratio / ((conductivity + 1) * math.cosh(depth))


@check("two-layers", "2 s", "cells in a layer")
def two_layers(request: Request) -> Report:
    """Thermocapillary convection in the two layers of Pendse and Esmaeeli."""
    findings, curves, expected = [], {}, []
    for conductivity in (0.2,) if request.small else (1.0, 0.2):
        run = request.run(
            request.announce(case_file("two_layers", n=request.size(32, 16), conductivity=conductivity)), "u"
        )
        y, u = cell_centres(run.case)[1], run.fields["u"][:, run.case.domain.cells[0] // 2]
        # ψ = (A + B s) sinh s + C s cosh s, with s = π (½ − |y|), has no slip at the wall and is 0 on the interface.
        s, depth = np.pi * (0.5 - abs(y)), math.pi / 2
        b = (depth * math.cosh(depth) - math.sinh(depth)) / (depth * math.sinh(depth))
        slope = [b * (np.sinh(it) + it * np.cosh(it)) - it * np.sinh(it) for it in (s, depth)]
        exact, name = _sliding_speed(conductivity) * slope[0] / slope[1], f"conductivities {conductivity:g} to 1"
        findings.append(
            at_most(f"{name}: error in the profile", np.linalg.norm(u - exact) / np.linalg.norm(exact), 0.03, ".2%")
        )
        findings.append(within("fastest return flow", u.min(), exact.min(), 0.03))
        findings.append(shown("peak over the sharp interface's speed", u.max() / _sliding_speed(conductivity)))
        curves[name] = y, u
        expected.append((y, exact))
    return Report(findings, [Panel("y", "u", curves, *expected)])
