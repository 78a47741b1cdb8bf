"""A damped capillary wave, against Prosperetti's solution."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import Request, check
from chns_petsc.verification.findings import at_least, at_most, shown
from chns_petsc.verification.measures import cell_centres, rms, wave_amplitude
from chns_petsc.verification.refinement import Refinement
from chns_petsc.verification.report import Panel, Report
from chns_petsc.verification.two_fluids.prosperetti import relative_amplitude

WAVENUMBER, SAMPLES = 2 * math.pi, 200
ALLOWED = 0.03
LEAST_ORDER = 0.8  # in ε: the step and the mobility are scaled to give errors of first order


def exact_amplitudes(case: Case, times: np.ndarray) -> np.ndarray:
    physics = case.physics
    viscosity = physics.viscosity.plus / physics.density.plus
    return relative_amplitude(times, WAVENUMBER, physics.surface_tension, physics.density, viscosity)


def _refined(rows: int, small: bool) -> Case:
    """The built-in case with this many rows of cells. ε and the columns follow them, and M and dt follow ε."""
    case = Case.load("capillary-wave")
    factor, end = rows / case.domain.cells[1], case.time.end / (4 if small else 1)
    cells = [max(2, round(factor * case.domain.cells[0])), rows]
    return case.replace({"domain.cells": cells, "physics.epsilon": case.physics.epsilon / factor, "time.end": end})


def _amplitudes(simulation: Simulation) -> dict[float, float]:
    """By time, and relative to the first."""
    case, samples = simulation.case, {}

    def sample(it: Simulation) -> None:
        amplitude = wave_amplitude(it.gather("phi"), cell_centres(case), WAVENUMBER)
        samples[it.time] = amplitude / case.parameters["amplitude"]

    simulation.add_callback(sample, every=case.time.end / SAMPLES)
    simulation.run()
    return samples


@check("capillary-wave", "30 s", "rows of cells; epsilon is 2.56 rows", (2, 6))
def capillary_wave(request: Request) -> Report:
    """A damped capillary wave follows Prosperetti's solution."""
    cases = [_refined(rows, request.small) for rows in request.sizes((80, 160, 320), small=(160, 320))]
    epsilons, errors, curves = [case.physics.epsilon for case in cases], [], {}
    for case in cases:
        times, ours = np.transpose(list(request.simulate(request.announce(case), _amplitudes).items()))
        curves[f"ε = {case.physics.epsilon:.3g}"], exact = (times, ours), exact_amplitudes(case, times)
        errors.append(rms(ours - exact))
    study = Refinement("epsilon", epsilons, {"RMS": errors})
    names, orders = [f"RMS error at epsilon = {epsilon:.4g}" for epsilon in epsilons], study.orders("RMS")
    findings = [shown(name, error, style=".4f") for name, error in zip(names, errors, strict=True)]
    findings[-1] = at_most(names[-1], errors[-1], ALLOWED, ".4f")
    for epsilon, order in zip(epsilons[1:], orders[1:], strict=True):
        findings.append(at_least(f"order on the way to epsilon = {epsilon:.4g}", order, LEAST_ORDER, ".2f"))
    panels = [Panel("time", "amplitude", curves, (times, exact), source="Prosperetti"), study.panel(1)]
    table = {"epsilon": epsilons, "dt": [case.time.dt for case in cases], "rms_error": errors, "order": orders}
    return Report(findings, panels, table, "Errors are fractions of the first amplitude.")
