"""Stokes's flow through periodic arrays of cylinders and of spheres, under a unit force."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import at_least, within

# By solid fraction. F / (η U): A. S. Sangani and A. Acrivos, Int. J. Multiphase Flow 8 (1982) 193.
CYLINDERS = {0.05: 15.56, 0.1: 24.83, 0.2: 51.53, 0.3: 102.90, 0.4: 217.89, 0.5: 532.55}
# F / (6 π η a U): A. A. Zick and G. M. Homsy, J. Fluid Mech. 115 (1982) 13.
SPHERES = {0.064: 2.810, 0.125: 4.292, 0.216: 7.442, 0.343: 15.4}
# Where the body's centre lies in its cell: on a corner, in the middle, and askew.
PLACES = ((0.0, 0.0, 0.0), (0.5, 0.5, 0.5), (0.3, 0.2, 0.1))


def radius(fraction: float, dim: int) -> float:
    return (fraction / (math.pi if dim == 2 else 4 * math.pi / 3)) ** (1 / dim)


def array(fraction: float, cells: int, place: tuple[float, ...]) -> Case:
    """The fluid is so light that it is steady within a step."""
    dim, axes = len(place), "xyz"[: len(place)]
    return Case.from_dict(
        {
            "domain": {"size": [1] * dim, "cells": [cells] * dim, "origin": [-0.5 - part / cells for part in place]},
            "boundary": dict.fromkeys(axes, "periodic"),
            "physics": {"epsilon": 1 / cells, "mobility": 1e-3, "capillarity": 1e-3, "viscosity": 1, "density": 1e-3},
            "initial": {"phi": -1},
            "forcing": {"velocity": [1, 0, 0][:dim]},
            "time": {"dt": 1, "end": 3},
            "solids": [
                {"name": "body", "shape": f"{radius(fraction, dim)} - sqrt({' + '.join(f'{x}^2' for x in axes)})"}
            ],
        }
    )


def drag(request: Request, fraction: float, cells: int, place: tuple[float, ...]) -> float:
    """F includes the push of the mean pressure gradient, and U is the mean velocity over the whole box."""
    speed = float(request.run(array(fraction, cells, place), "u").fields["u"].mean())
    return 1 / speed if len(place) == 2 else 1 / (6 * math.pi * radius(fraction, 3) * speed)


def _errors(request: Request, published: dict[float, float], cells: int, places: list[tuple[float, ...]]) -> np.ndarray:
    request.say(f"  {cells} cells")
    return np.array(
        [[drag(request, f, cells, place) / value - 1 for place in places] for f, value in published.items()]
    )


def _order(errors: dict[int, np.ndarray]) -> float:
    """Of the RMS error over the fractions and places, by least squares."""
    sizes = [np.sqrt(np.mean(table**2)) for table in errors.values()]
    return float(-np.polyfit(np.log(list(errors)), np.log(sizes), 1)[0])


def _report(published: dict[float, float], errors: dict[int, np.ndarray], judged: int, allowed: float) -> Report:
    worst = {cells: table[np.arange(len(table)), abs(table).argmax(axis=1)] for cells, table in errors.items()}
    findings = [
        within(f"fraction {fraction}: drag on {judged} cells, at the worst place", value * (1 + error), value, allowed)
        for (fraction, value), error in zip(published.items(), worst[judged], strict=True)
    ]
    if len(errors) > 3:  # the finest grids are nearer to each other than to the published four digits
        *coarser, finest = errors
        limit = errors[finest].mean(axis=1, keepdims=True)
        findings.append(
            at_least("order against the published values", _order({n: errors[n] for n in coarser}), 1.8, ".2f")
        )
        findings.append(
            at_least(f"order against {finest} cells", _order({n: errors[n] - limit for n in coarser}), 1.8, ".2f")
        )
    elif len(errors) > 1:
        findings.append(at_least("order against the published values", _order(errors), 1.8, ".2f"))
    curves = {f"{cells} cells": (list(published), 100 * error) for cells, error in worst.items()}
    return curve_report(
        findings, ("solid fraction", "error in the drag (%)"), curves, (list(published), [0] * len(published))
    )


def run_cylinders(request: Request) -> Report:
    sizes = request.sizes((24, 48, 96, 192), (24, 48))
    published = {f: CYLINDERS[f] for f in (0.05, 0.5)} if request.small else CYLINDERS
    errors = {cells: _errors(request, published, cells, [place[:2] for place in PLACES]) for cells in sizes}
    return _report(published, errors, 48 if 48 in sizes else sizes[-1], 0.005)


def run_spheres(request: Request) -> Report:
    (cells,) = request.sizes((32,), (24,))
    published = {0.343: SPHERES[0.343]} if request.small else SPHERES
    return _report(
        published, {cells: _errors(request, published, cells, list(PLACES[2 * request.small :]))}, cells, 0.02
    )


CHECKS = [
    Check(
        "cylinder-array", "The drag of a square array of cylinders", "1 min", run_cylinders, "cells in a period", (1, 5)
    ),
    Check("sphere-array", "The drag of a cubic array of spheres", "20 s", run_spheres, "cells in a period"),
]
