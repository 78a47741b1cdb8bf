"""After spinodal decomposition without flow, the pattern's length grows as t^(1/3).

That law needs domains that are far wider than their interfaces, and far narrower than the box. So the fit starts at
three times the wavelength that grows fastest in the mixture, 2√2 π ε, and ends at an eighth of the box.
"""

import math

import numpy as np

from chns_petsc.simulation.simulation import Simulation
from chns_petsc.storage.structure import structure_factor, structure_length
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import Finding, at_least, shown
from chns_petsc.verification.report import Panel, Report

SHORTEST, LONGEST = 3 * 2 * math.sqrt(2) * math.pi, 1 / 8  # in ε, and in sides of the box
STEP_OVER_TIME = 1 / 32  # the step doubles whenever it then stays under this
STEPS_A_SAMPLE = 4


def _follow(simulation: Simulation) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """The time, k and S of each sample."""
    case, dt, samples = simulation.case, simulation.case.time.dt, []
    while not simulation.finished:
        for _ in range(STEPS_A_SAMPLE):
            simulation.step(dt)
        k, s = structure_factor(simulation.gather("phi"), case.domain, case.boundary.periodic)
        samples.append((simulation.time, k, s))
        if structure_length(k, s) > LONGEST * case.domain.size[0]:
            break
        dt *= 2 if 2 * dt <= STEP_OVER_TIME * simulation.time else 1
    return samples


def judge(times: np.ndarray, lengths: np.ndarray, box: float) -> tuple[list[Finding], np.ndarray]:
    """The findings, and which samples were fitted."""
    fitted = (lengths >= SHORTEST) & (lengths <= LONGEST * box)
    power = float(np.polyfit(np.log(times[fitted]), np.log(lengths[fitted]), 1)[0]) if fitted.sum() > 2 else math.nan
    span = times[fitted].max() / times[fitted].min() if fitted.any() else math.nan
    return [
        Finding("exponent of the length", power, "1/3 within 0.03", abs(power - 1 / 3) <= 0.03, ".3f"),
        at_least("last time of the fit over its first", span, 5.0, ".3g"),
        shown("samples in the fit", int(fitted.sum()), style=".0f"),
    ], fitted


@check("coarsening", "60 s", "cells along each side")
def coarsening(request: Request) -> Report:
    """The length from S(k) grows as t^(1/3) without flow."""
    case = case_file("coarsening", n=request.size(384, small=384))
    samples = request.simulate(case, _follow)
    times, lengths = np.array([(time, structure_length(k, s)) for time, k, s in samples]).T
    findings, fitted = judge(times, lengths, case.domain.size[0])
    chosen, scaled = np.flatnonzero(fitted) if fitted.any() else np.array([-1]), {}
    for index in chosen[[0, len(chosen) // 2, -1]]:
        (time, k, s), length = samples[index], lengths[index]
        scaled[f"t = {time:.0f}"] = k * length / (2 * np.pi), s / length**2
    law = times[fitted], np.cbrt(times[fitted]) * np.mean((lengths / np.cbrt(times))[chosen])
    panels = [
        Panel("M t / ε²", "ℓ / ε", {"ours": (times, lengths)}, law, source="$t^{1/3}$", log="xy"),
        Panel("k ℓ / 2π", "S / ℓ²", scaled, xlim=(0, 3)),
    ]
    return Report(findings, panels, {"time": times, "length": lengths, "fitted": fitted.astype(int)})
