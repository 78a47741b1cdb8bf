"""Developed flow of generalised Newtonian fluids. The stress is |x|, so a profile integrates the inverse law."""

import itertools
from collections.abc import Callable

import numpy as np

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_most
from chns_petsc.verification.measures import cell_centres
from chns_petsc.verification.report import Panel, Report

# As a case gives them, and as the stress at a shear rate.
LAWS: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "power law, 0.3": ("(shear_rate^2 + 1e-10)^-0.35", lambda rate: rate**0.3),
    "power law, 1.5": ("(shear_rate^2 + 1e-10)^0.25", lambda rate: rate**1.5),
    "Carreau": ("0.05 + 4 * (1 + (8 * shear_rate)^2)^-0.3", lambda rate: rate * (0.05 + 4 / (1 + 64 * rate**2) ** 0.3)),
    "Bingham": ("0.5 + 0.4 / hypot(shear_rate, 1e-4)", lambda rate: rate * (0.5 + 0.4 / np.hypot(rate, 1e-4))),
}


def profile(stress: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    rates, places = np.logspace(-9, 2, 20_001), np.linspace(0.0, 1.0, 20_001)
    slopes = np.interp(places, stress(rates), rates)
    rises = np.append(0.0, np.cumsum(slopes[1:] + slopes[:-1]) * places[1] / 2)
    return np.asarray(np.interp(abs(x), places, rises[-1] - rises))


@check("rheology", "3 s", "cells across")
def ducts(request: Request) -> Report:
    """Power-law, Carreau and Bingham fluids in a channel and a pipe."""
    findings, curves, expected = [], {}, []
    for name, shape in [("Bingham", "pipe")] if request.small else itertools.product(LAWS, ("channel", "pipe")):
        changes = {"physics.viscosity": LAWS[name][0]} | (
            {"domain.coordinates": "axisymmetric"} if shape == "pipe" else {}
        )
        run = request.run(case_file("duct", changes, n=request.size(32, 32), start=-float(shape == "channel")), "v")
        x, ours = cell_centres(run.case)[0], run.fields["v"][0]
        exact = profile(LAWS[name][1], x)
        findings += [
            run.steadiness(f"{name}, {shape}"),
            at_most("largest error, over the peak", abs(ours - exact).max() / exact.max(), 0.01, ".2%"),
        ]
        curves[f"{name}, {shape}"] = x, ours
        expected.append((x, exact))
    return Report(findings, [Panel("x", "velocity", curves, *expected)])
