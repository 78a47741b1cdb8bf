"""Drops that settle on a wall, against the contact angle that the wall was given."""

from chns_petsc.case import Case
from chns_petsc.verification.benchmarks.measures import cap_angle, cell_centres, fit_cap, mirrored_section
from chns_petsc.verification.check import Check, Figure, Report, Request
from chns_petsc.verification.findings import between
from chns_petsc.verification.papers_scheme import with_papers_scheme

ANGLES = (30, 60, 90, 120, 150)
CLEARANCE = 3.0  # in ε: the layer at the wall that the fit leaves out


def coarsened(case: Case, factor: int) -> Case:
    cells = [count // factor for count in case.domain.cells]
    return case.replace({"domain.cells": cells, "physics.epsilon": factor * case.physics.epsilon})


def settle(request: Request, case: Case, angles: tuple[int, ...], allowed: float) -> Report:
    drops, findings, fitted = [], [], []
    for angle in angles:
        request.say(f"  {angle} degrees")
        drops.append(drop := request.run(case.replace({"parameters.angle": angle}), "phi"))
        fitted.append(cap_angle(*fit_cap(drop.fields["phi"], cell_centres(case), CLEARANCE * case.physics.epsilon)))
        findings.append(between(f"{angle} degrees: fitted angle", fitted[-1], angle - allowed, angle + allowed, ".2f"))
        findings.append(drop.steadiness(f"{angle} degrees"))

    def draw(figure: Figure) -> None:
        shapes, errors = figure.subplots(1, 2, width_ratios=(2, 1))
        errors.axhspan(-allowed, allowed, color="0.92")
        for angle, found, drop in zip(angles, fitted, drops, strict=True):
            (marker,) = errors.plot(angle, found - angle, "o")
            section = mirrored_section(case, drop.fields["phi"], plane=0.0)
            shapes.contour(*section, [0], colors=[marker.get_color()], linewidths=1.2)
        shapes.set(aspect="equal", xlabel="x", ylabel="height", title="φ = 0 at rest")
        errors.set(xlabel="given angle (degrees)", ylabel="fitted − given", xlim=(15, 165), xticks=ANGLES)

    return Report(findings, {"given angle": angles, "fitted angle": fitted}, draw, size=(8.0, 2.6))


def run_planar(request: Request) -> Report:
    case = with_papers_scheme("sessile-drop")
    if request.small:
        return settle(request, coarsened(case, 3), (60,), allowed=1.5)
    return settle(request, case, ANGLES, allowed=1.5)


def run_3d(request: Request) -> Report:
    case = with_papers_scheme("sessile-drop-3d")
    return settle(request, coarsened(case, 2) if request.small else case, (60,), allowed=3.0)


CHECKS = [
    Check("sessile-drop", "Drops on a wall settle at contact angles from 30 to 150 degrees", "30 s", run_planar),
    Check("sessile-drop-3d", "A 3D drop on a wall settles at 60 degrees", "15 s", run_3d),
]
