"""Drops that start at a right angle on a tilted plane, a cylinder and a sphere, and settle at the solid's own."""

import itertools
import math
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.benchmarks.flows.common import automatic_case
from chns_petsc.verification.benchmarks.measures import cell_centres, crossings
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import between

ANGLES, ALLOWED = (45, 90, 135), 2.0
TILT, RADIUS, DEPTH = math.radians(20), 1.25, 0.513  # of the plane; of the round bodies, and of their tops
CLEARANCE = 3.0  # in ε: the layer at the wall that the fit leaves out
PLANE = f"{math.sin(TILT)} * x + {math.cos(TILT)} * (1.013 - y)"


def resting_drop(body: str, angle: float, cells: int) -> Case:
    """Its first radius is 1, with so many cells. On a round body, x = 0 is a plane of symmetry or the axis."""
    keys: dict[str, Any] = {"physics.surface_tension": 1.0, "physics.viscosity": 0.1, "time.end": 45.0}
    if body == "plane":
        size, shape, centre = (4.5, 3.0), PLANE, [0.0, 1.013]
        keys |= {"domain.origin": [-2.25, 0.0]}
    else:
        size, shape = (1.75, 3.25), f"{RADIUS} - hypot(x, y - {DEPTH + 0.75 - RADIUS})"
        centre = [0.0, DEPTH + 0.75 - RADIUS + math.hypot(1, RADIUS)]
        keys |= {"domain.coordinates": "axisymmetric"} if body == "sphere" else {"boundary.x_min": "free-slip"}
    case = automatic_case(size, cells, keys | {"initial.drops": [{"center": centre, "radius": 1.0}]})
    return case.replace({"solids": [{"name": body, "shape": shape, "contact_angle": angle}]})


def fitted_angle(case: Case, phi: np.ndarray) -> float:
    """Through the drop, where the circle that best fits φ = 0 away from the wall meets the solid."""
    solid = case.solids[0]
    assert solid.shape is not None
    points = np.concatenate([crossings(phi, cell_centres(case), axis) for axis in (0, 1)])
    points = points[solid.shape(*points.T) < -CLEARANCE * case.physics.epsilon]
    if len(points) < 3:
        return math.nan
    if solid.name != "plane":
        points = np.concatenate([points, points * (-1, 1)])
    *centre, rest = np.linalg.lstsq(np.column_stack([2 * points, np.ones(len(points))]), (points**2).sum(axis=1), None)[
        0
    ]
    radius, height = math.sqrt(rest + centre[0] ** 2 + centre[1] ** 2), -float(solid.shape(*centre))
    cosine = -height / radius
    if solid.name != "plane":
        cosine = (RADIUS**2 + radius**2 - (RADIUS + height) ** 2) / (2 * RADIUS * radius)
    return math.degrees(math.acos(cosine)) if abs(cosine) <= 1 else math.nan


def run(request: Request) -> Report:
    (cells,) = request.sizes((32,), (20,))
    forms = [("sphere", 135)] if request.small else itertools.product(("plane", "cylinder", "sphere"), ANGLES)
    findings, errors = [], dict[str, list[tuple[float, float]]]()
    for body, angle in forms:
        drop = request.run(resting_drop(body, angle, cells), "phi")
        found = fitted_angle(drop.case, drop.fields["phi"])
        request.say(f"  {body} at {angle} degrees: {found:.2f}")
        findings.append(between(f"{body} at {angle} degrees", found, angle - ALLOWED, angle + ALLOWED, ".2f"))
        errors.setdefault(body, []).append((angle, found - angle))
    curves = {body: tuple(np.transpose(points)) for body, points in errors.items()}
    return curve_report(findings, ("given angle", "fitted − given"), curves, (ANGLES, (0, 0, 0)))  # type: ignore[arg-type]


CHECK = Check(
    "wetted-solids", "Drops settle on a tilted plane, a cylinder and a sphere", "2 min", run, "cells in the radius"
)
