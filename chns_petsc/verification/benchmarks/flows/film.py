"""The film that a long bubble leaves in a tube of radius 1, seen from a frame that moves at about its speed of 1."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.benchmarks.flows.common import automatic_case, follow, heights_on_axis
from chns_petsc.verification.benchmarks.measures import cell_centres, crossings
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import shown, within

CAPILLARY_NUMBERS = (0.1, 0.2)
DENSITY, GAS = 0.1, 0.01  # the liquid's viscosity is 1, and the gas has this share of it
FIRST_FILM = 0.3  # far thicker than any that is expected
TUBE, REAR, NOSE, END = 9.0, 1.3, 8.0, 5.0
BEHIND_NOSE = 3.0  # where the film is measured: it is flat there, and was laid down during the run


def thickness(capillary_number: float) -> float:
    """The fit of P. Aussillous and D. Quéré, Phys. Fluids 12 (2000) 2367, with the speed of the bubble in Ca."""
    bretherton = 0.643 * (3 * capillary_number) ** (2 / 3)
    return float(bretherton / (1 + 2.5 * bretherton))


def tube(cells: int, capillary_number: float) -> Case:
    """The liquid flows as fast as would hold the nose still if the film were as expected."""
    profile, radius = f"{2 * (1 - thickness(capillary_number)) ** 2} * (1 - x**2) - 1", 1 - FIRST_FILM
    depth = f"{radius} - hypot(x, y - clip(y, {REAR + radius}, {NOSE - radius}))"
    keys = {
        "domain.coordinates": "axisymmetric",
        "boundary.x_max": {"type": "no-slip", "velocity": [0.0, -1.0]},
        "boundary.y_min": "pressure",
        "boundary.y_max": {"type": "inflow", "velocity": [0.0, profile], "phi": -1.0},
        "physics.surface_tension": 1 / capillary_number,
        "physics.density": DENSITY,
        "physics.viscosity": {"plus": GAS, "minus": 1.0},
        "initial.phi": f"tanh(({depth}) / (sqrt(2) * epsilon))",
        "initial.velocity": [0.0, profile],
        "time.end": END,
    }
    return automatic_case((1.0, TUBE), cells, keys)


def _nose_and_film(simulation: Simulation) -> tuple[float, float]:
    if len(ends := heights_on_axis(simulation)) != 2:
        return math.nan, math.nan
    surface = crossings(simulation.gather("phi"), cell_centres(simulation.case), axis=0)
    x, y = surface[np.argsort(surface[:, 1])].T
    return ends[1], 1 - float(np.interp(ends[1] - BEHIND_NOSE, y, x))


def run(request: Request) -> Report:
    (cells,), findings, ours, expected = request.sizes(full=(64,), small=(32,)), [], {}, []
    for nominal in CAPILLARY_NUMBERS[-1:] if request.small else CAPILLARY_NUMBERS:
        times, samples = follow(request, tube(cells, nominal), _nose_and_film)
        label, (noses, films) = f"Ca = {nominal:g}", samples.T
        actual = nominal * (1 + noses[-1] - np.interp(END - 1, times, noses))
        findings += [
            shown(f"{label}: Ca of the nose", actual),
            within(f"{label}: film", films[-1], thickness(actual), 0.05),
        ]
        ours[label] = (times, films)
        expected.append((END, thickness(actual)))
    return curve_report(findings, ("time", "film over the radius"), ours, *expected)


CHECK = Check("tube-film", "A long bubble leaves Bretherton's film in a tube", "2 min", run, "cells in the radius")
