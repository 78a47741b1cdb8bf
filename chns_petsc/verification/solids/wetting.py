"""The contact angle on a curved or tilted solid."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import between
from chns_petsc.verification.measures import cell_centres, crossings
from chns_petsc.verification.report import Panel, Report

ALLOWED = 2.0  # in degrees
CLEARANCE = 3.0  # in ε: the layer at the wall that the fit leaves out


def fitted_angle(case: Case, phi: np.ndarray) -> float:
    """Through the drop, where the circle that best fits φ = 0 away from the wall meets the solid."""
    depth, body = case.solids[0].shape, case.parameters.get("radius")
    assert depth is not None
    points = np.concatenate([crossings(phi, cell_centres(case), axis) for axis in (0, 1)])
    points = points[depth(*points.T) < -CLEARANCE * case.physics.epsilon]
    if len(points) < 3:
        return math.nan
    if body:  # only half of the drop is in the box
        points = np.concatenate([points, points * (-1, 1)])
    matrix = np.column_stack([2 * points, np.ones(len(points))])
    *centre, rest = np.linalg.lstsq(matrix, (points**2).sum(axis=1), None)[0]
    radius, height = math.sqrt(rest + centre[0] ** 2 + centre[1] ** 2), -float(depth(*centre))
    cosine = (body**2 + radius**2 - (body + height) ** 2) / (2 * body * radius) if body else -height / radius
    return math.degrees(math.acos(cosine)) if abs(cosine) <= 1 else math.nan


@check("wetted-solids", "2 min", "cells in the radius")
def wetted_solids(request: Request) -> Report:
    """Drops settle on a tilted plane, a cylinder and a sphere."""
    bodies, angles = (["sphere"], [135]) if request.small else (["plane", "cylinder", "sphere"], [45, 90, 135])
    findings, errors = [], {body: (angles, list[float]()) for body in bodies}
    for body in bodies:
        name = "tilted_plane" if body == "plane" else "round_body"
        changes = {"domain.coordinates": "axisymmetric" if body == "sphere" else "cartesian", "solids.0.name": body}
        for angle in angles:
            drop = request.run(case_file(name, changes, n=request.size(32, small=20), angle=angle), "phi")
            label, found = f"{body} at {angle} degrees", fitted_angle(drop.case, drop.fields["phi"])
            request.say(f"  {label}: {found:.2f}")
            findings.append(between(label, found, angle - ALLOWED, angle + ALLOWED, ".2f"))
            errors[body][1].append(found - angle)
    return Report(findings, [Panel("given angle", "fitted − given", errors, -ALLOWED, ALLOWED, source="limit")])
