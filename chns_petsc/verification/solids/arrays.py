"""Stokes flow through periodic arrays of cylinders and of spheres, under a unit force."""

import math
from collections.abc import Sequence

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_least, within
from chns_petsc.verification.measures import rms
from chns_petsc.verification.report import Panel, Report

# By solid fraction. F / (η U): A. S. Sangani and A. Acrivos, Int. J. Multiphase Flow 8 (1982) 193.
CYLINDERS = {0.05: 15.56, 0.1: 24.83, 0.2: 51.53, 0.3: 102.90, 0.4: 217.89, 0.5: 532.55}
# F / (6 π η a U): A. A. Zick and G. M. Homsy, J. Fluid Mech. 115 (1982) 13.
SPHERES = {0.064: 2.810, 0.125: 4.292, 0.216: 7.442, 0.343: 15.4}
# Where the body's centre lies in its cell: on a corner, in the middle, and askew.
PLACES = ((0.0, 0.0, 0.0), (0.5, 0.5, 0.5), (0.3, 0.2, 0.1))
_IN_3D = {
    "domain": {"size": [1] * 3, "cells": ["n"] * 3},
    "boundary.z": "periodic",
    "forcing.velocity": [1, 0, 0],
    "solids.0.shape": "radius - sqrt(x^2 + y^2 + z^2)",
}
Places = Sequence[Sequence[float]]


def array_case(fraction: float, cells: int, place: Sequence[float]) -> Case:
    planar = len(place) == 2
    radius = (fraction / (math.pi if planar else 4 * math.pi / 3)) ** (1 / len(place))
    changes = {**({} if planar else _IN_3D), "domain.origin": [-0.5 - part / cells for part in place]}
    return case_file("array", changes, n=cells, radius=radius)


def drag(request: Request, fraction: float, cells: int, place: Sequence[float]) -> float:
    """F includes the push of the mean pressure gradient, and U is the mean velocity over the whole box."""
    case = array_case(fraction, cells, place)
    speed = float(request.run(case, "u").fields["u"].mean())
    return 1 / speed if len(place) == 2 else 1 / (6 * math.pi * case.parameters["radius"] * speed)


def _order(errors: dict[int, np.ndarray]) -> float:
    """Of the RMS error over the fractions and places, by least squares."""
    return float(-np.polyfit(np.log(list(errors)), np.log([rms(table) for table in errors.values()]), 1)[0])


def _compare(
    request: Request, published: dict[float, float], sizes: Sequence[int], places: Places, allowed: float
) -> Report:
    errors, judged = {}, 48 if 48 in sizes else sizes[-1]
    for cells in sizes:
        request.say(f"  {cells} cells")
        errors[cells] = np.array([[drag(request, f, cells, at) / published[f] - 1 for at in places] for f in published])
    worst = {cells: table[np.arange(len(table)), abs(table).argmax(axis=1)] for cells, table in errors.items()}
    findings = [
        within(f"fraction {fraction}: drag on {judged} cells, at the worst place", value * (1 + error), value, allowed)
        for (fraction, value), error in zip(published.items(), worst[judged], strict=True)
    ]
    # Of many grids, the finest are nearer to each other than to the published four digits.
    limits: dict[str, float | np.ndarray] = {"the published values": 0.0} if len(sizes) > 1 else {}
    if len(sizes) > 3:
        limits[f"{sizes[-1]} cells"] = errors.pop(sizes[-1]).mean(axis=1, keepdims=True)
    for name, limit in limits.items():
        findings.append(at_least(f"order against {name}", _order({n: errors[n] - limit for n in errors}), 1.8, ".2f"))
    curves = {f"{cells} cells": (list(published), 100 * error) for cells, error in worst.items()}
    return Report(findings, [Panel("solid fraction", "error in the drag (%)", curves, 0.0)])


@check("cylinder-array", "1 min", "cells in a period", (1, 5))
def cylinder_array(request: Request) -> Report:
    """The drag of a square array of cylinders."""
    published = {fraction: CYLINDERS[fraction] for fraction in (0.05, 0.5)} if request.small else CYLINDERS
    sizes = request.sizes((24, 48, 96, 192), small=(24, 48))
    return _compare(request, published, sizes, [place[:2] for place in PLACES], allowed=0.005)


@check("sphere-array", "20 s", "cells in a period")
def sphere_array(request: Request) -> Report:
    """The drag of a cubic array of spheres."""
    published, places = ({0.343: SPHERES[0.343]}, PLACES[2:]) if request.small else (SPHERES, PLACES)
    return _compare(request, published, [request.size(32, small=24)], places, allowed=0.02)
