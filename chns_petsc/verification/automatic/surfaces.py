"""Surface tension at work: a wave, a swinging drop and a meniscus, each against theory."""

import math

import numpy as np

from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.automatic.common import automatic
from chns_petsc.verification.benchmarks.capillary_wave import SAMPLES, WAVENUMBER, Wave
from chns_petsc.verification.benchmarks.measures import cell_centres, crossings, peak, sign_changes
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import at_most, between, shown, within

MENISCUS_RISE = 0.161  # from the Young-Laplace equation, between the centres of the first and the last column


def _measure_wave(simulation: Simulation) -> Wave:
    """Heights come from the fluid in each column. They are read after each step, so that no step has to land."""
    case, samples = simulation.case, []
    shape = np.cos(WAVENUMBER * cell_centres(case)[0])

    def sample(_: Simulation) -> None:
        heights = simulation.gather("phi").sum(axis=0) * case.domain.spacing[1] / 2
        samples.append((simulation.time, np.polyfit(shape, heights, 1)[0] / case.parameters["amplitude"]))

    simulation.add_callback(sample, steps=1)
    simulation.run()
    times = np.linspace(0, case.time.end, SAMPLES + 1)
    return Wave(case, times, np.interp(times, *np.transpose(samples)))


def _wave(request: Request) -> Report:
    case = automatic("capillary-wave", {"domain.cells": [96, 240]})
    wave = request.simulate(case.replace({"time.end": case.time.end / (4 if request.small else 1)}), _measure_wave)
    findings = [at_most("RMS error over the first amplitude", wave.error, 0.01, ".2%")]
    return curve_report(
        findings, ("time", "amplitude"), {"ours": (wave.times, wave.amplitudes)}, (wave.times, wave.exact)
    )


def _oscillation(request: Request) -> Report:
    case = automatic("oscillating-drop", {"parameters.stretch": 1.04, "time.end": 0.0125})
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
    return curve_report(findings, ("time", "elongation"), {"ours": (times, oval)}, (times, exact))


def _meniscus(request: Request) -> Report:
    case = automatic("meniscus")
    rest = request.run(case, "phi")
    x, y = crossings(rest.fields["phi"], cell_centres(case), axis=1).T
    findings = [
        at_most("last speed", rest.rows["max_speed"][-1], 1e-4),
        within("rise", y[0] - y[-1], MENISCUS_RISE, 0.03),
        shown("steps", rest.summary.step),
    ]
    return curve_report(findings, ("x", "rise"), {"ours": (x, y - y[-1])}, (x, np.full_like(x, MENISCUS_RISE)))


CHECKS = [
    Check("auto-wave", 'Prosperetti\'s capillary wave with "auto"', "20 s", _wave),
    Check("auto-oscillation", 'A water drop in air swings at its own frequency with "auto"', "2 s", _oscillation),
    Check("auto-meniscus", 'A meniscus comes to rest at the right height with "auto"', "2 s", _meniscus),
]
