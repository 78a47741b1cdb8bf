"""Surface tension at work: a wave, a swinging drop and a meniscus, each against theory."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.case.automatic import AUTOMATIC_KEYS
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import NO_FRAMES, Request, check
from chns_petsc.verification.findings import at_most, between, shown, within
from chns_petsc.verification.measures import cell_centres, cell_edges, crossings, peak, rms, sign_changes
from chns_petsc.verification.report import Panel, Report
from chns_petsc.verification.two_fluids.capillary_wave import SAMPLES, WAVENUMBER, exact_amplitudes

MENISCUS_RISE = 0.161  # from the Young-Laplace equation, between the centres of the first and the last column


def _amplitude(simulation: Simulation) -> float:
    """Relative to the first, from the fluid in each column."""
    case = simulation.case
    heights = np.diff(cell_edges(case)[1]) @ simulation.gather("phi") / 2
    return np.polyfit(np.cos(WAVENUMBER * cell_centres(case)[0]), heights, 1)[0] / case.parameters["amplitude"]


@check("auto-wave", "20 s")
def wave(request: Request) -> Report:
    """Prosperetti's capillary wave with "auto"."""
    case = Case.load("capillary-wave", {**dict.fromkeys(AUTOMATIC_KEYS), **NO_FRAMES, "domain.cells": [96, 240]})
    times = np.linspace(0, case.time.end / (4 if request.small else 1), SAMPLES + 1)
    ours = np.interp(times, *request.follow(case.replace({"time.end": times[-1]}), _amplitude))
    exact = exact_amplitudes(case, times)
    findings = [at_most("RMS error over the first amplitude", rms(ours - exact), 0.01, ".2%")]
    return Report(findings, [Panel("time", "amplitude", {"ours": (times, ours)}, (times, exact))])


@check("auto-oscillation", "2 s")
def oscillation(request: Request) -> Report:
    """A water drop in air swings at its own frequency with "auto"."""
    case = Case.load("oscillating-drop", {**NO_FRAMES, "parameters.stretch": 1.04, "time.end": 0.0125})
    swing, physics, radius = request.run(case), case.physics, case.parameters["radius"]
    frequency = math.sqrt(6 * physics.surface_tension / (sum(physics.density) * radius**3))
    # That of a cylinder's second mode, in a vacuum.
    damping = 4 * physics.viscosity.plus / (physics.density.plus * radius**2)
    times, oval = swing.rows["time"], swing.rows["plus_moment_xx"] - swing.rows["plus_moment_yy"]
    oval = oval / oval[0]
    zeros = [*sign_changes(times, oval), math.nan, math.nan]
    late = times > 0.75 * 2 * math.pi / frequency
    period, height = peak(times[late], oval[late])
    findings = [
        within("angular frequency", math.pi / (zeros[1] - zeros[0]), frequency, 0.015),
        between("damping over theory", -np.log(height) / period / damping, 0.5, 2.0, ".2f"),
        shown("steps", swing.summary.step),
    ]
    exact = np.exp(-damping * times) * np.cos(frequency * times)
    return Report(findings, [Panel("time", "elongation", {"ours": (times, oval)}, (times, exact))])


@check("auto-meniscus", "2 s")
def meniscus(request: Request) -> Report:
    """A meniscus comes to rest at the right height with "auto"."""
    rest = request.run(Case.load("meniscus", NO_FRAMES), "phi")
    x, y = crossings(rest.fields["phi"], cell_centres(rest.case), axis=1).T
    findings = [
        at_most("last speed", rest.rows["max_speed"][-1], 1e-4),
        within("rise", y[0] - y[-1], MENISCUS_RISE, 0.03),
        shown("steps", rest.summary.step),
    ]
    return Report(findings, [Panel("x", "rise", {"ours": (x, y - y[-1])}, MENISCUS_RISE)])
