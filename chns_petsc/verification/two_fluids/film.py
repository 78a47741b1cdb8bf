"""The film that a long bubble leaves in a tube."""

import math

import numpy as np

from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import shown, within
from chns_petsc.verification.measures import cell_centres, crossings, heights_on_axis
from chns_petsc.verification.report import Panel, Report

BEHIND_NOSE = 3.0  # where the film is measured: it is flat there, and was laid down during the run


def thickness(capillary_number: float) -> float:
    """The fit of P. Aussillous and D. Quéré, Phys. Fluids 12 (2000) 2367, with the speed of the bubble in Ca."""
    bretherton = 0.643 * (3 * capillary_number) ** (2 / 3)
    return float(bretherton / (1 + 2.5 * bretherton))


def _nose_and_film(simulation: Simulation) -> tuple[float, float]:
    phi = simulation.gather("phi")
    if len(ends := heights_on_axis(simulation.case, phi)) != 2:
        return math.nan, math.nan
    surface = crossings(phi, cell_centres(simulation.case), axis=0)
    x, y = surface[np.argsort(surface[:, 1])].T
    return ends[1], 1 - float(np.interp(ends[1] - BEHIND_NOSE, y, x))


@check("tube-film", "2 min", "cells in the radius")
def tube_film(request: Request) -> Report:
    """A long bubble leaves Bretherton's film in a tube."""
    findings, curves, expected = [], {}, []
    for nominal in (0.2,) if request.small else (0.1, 0.2):
        case = case_file("film", n=request.size(64, small=32), Ca=nominal, film=thickness(nominal))
        times, samples = request.follow(case, _nose_and_film)
        label, (noses, films) = f"Ca = {nominal:g}", samples.T
        actual = nominal * (1 + noses[-1] - np.interp(case.time.end - 1, times, noses))
        findings.append(shown(f"{label}: Ca of the nose", actual))
        findings.append(within(f"{label}: film", films[-1], thickness(actual), 0.05))
        curves[label] = times, films
        expected.append((times[-1], thickness(actual)))
    return Report(findings, [Panel("time", "film over the radius", curves, *expected)])
