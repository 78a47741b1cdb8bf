"""A damped capillary wave, against Prosperetti's solution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.benchmarks.measures import cell_centres, wave_amplitude
from chns_petsc.verification.benchmarks.prosperetti import relative_amplitude
from chns_petsc.verification.check import Check, Figure, Report, Request
from chns_petsc.verification.findings import at_least, at_most, observed_orders, shown

WAVENUMBER = 2 * math.pi
SAMPLES = 200
ALLOWED = 0.03
LEAST_ORDER = 0.8  # in ε: the step and the mobility are scaled to give errors of first order


@dataclass(frozen=True)
class Wave:
    """Amplitudes are relative to the first."""

    case: Case
    times: np.ndarray
    amplitudes: np.ndarray

    @property
    def exact(self) -> np.ndarray:
        physics = self.case.physics
        densities = (physics.density.plus, physics.density.minus)
        viscosity = physics.viscosity.plus / physics.density.plus
        return relative_amplitude(self.times, WAVENUMBER, physics.surface_tension, densities, viscosity)

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean((self.amplitudes - self.exact) ** 2)))


def refined(rows: int) -> Case:
    """The built-in case with this many rows of cells. ε and the columns follow them, and M and dt follow ε."""
    case = Case.load("capillary-wave")
    factor = rows / case.domain.cells[1]
    cells = [max(2, round(factor * case.domain.cells[0])), rows]
    return case.replace({"domain.cells": cells, "physics.epsilon": case.physics.epsilon / factor})


def measure_wave(simulation: Simulation) -> Wave:
    case, centres = simulation.case, cell_centres(simulation.case)
    samples = []

    def sample(_: Simulation) -> None:
        samples.append((simulation.time, wave_amplitude(simulation.gather("phi"), centres, WAVENUMBER)))

    simulation.add_callback(sample, every=case.time.end / SAMPLES)
    simulation.run()
    times, amplitudes = np.transpose(samples)
    return Wave(case, times, amplitudes / case.parameters["amplitude"])


def run(request: Request) -> Report:
    waves = []
    for rows in request.sizes(full=(80, 160, 320), small=(160, 320)):
        case = refined(rows)
        if request.small:
            case = case.replace({"time.end": case.time.end / 4})
        request.say(f"  epsilon = {case.physics.epsilon:.4g}, {case.domain.cells[0]} x {rows} cells")
        waves.append(request.simulate(case, measure_wave))
    epsilons, errors = [wave.case.physics.epsilon for wave in waves], [wave.error for wave in waves]
    orders = observed_orders(epsilons, errors)
    names = [f"RMS error at epsilon = {epsilon:.4g}" for epsilon in epsilons]
    findings = [shown(name, error, style=".4f") for name, error in zip(names, errors, strict=True)]
    findings[-1] = at_most(names[-1], errors[-1], ALLOWED, ".4f")
    for epsilon, order in zip(epsilons[1:], orders[1:], strict=True):
        findings.append(at_least(f"order on the way to epsilon = {epsilon:.4g}", order, LEAST_ORDER, ".2f"))
    table = {"epsilon": epsilons, "dt": [wave.case.time.dt for wave in waves], "rms_error": errors, "order": orders}
    return Report(findings, table, partial(draw, waves), text="Errors are shares of the first amplitude.")


def draw(waves: Sequence[Wave], figure: Figure) -> None:
    amplitudes, errors = figure.subplots(1, 2)
    for wave in waves:
        amplitudes.plot(wave.times, wave.amplitudes, label=f"ε = {wave.case.physics.epsilon:.3g}")
        errors.plot(wave.times, wave.amplitudes - wave.exact)
    amplitudes.plot(waves[-1].times, waves[-1].exact, "k:", label="Prosperetti")
    amplitudes.set(xlabel="time", ylabel="amplitude / first amplitude")
    errors.set(xlabel="time", ylabel="error / first amplitude")
    amplitudes.legend(ncols=2)


CHECK = Check(
    "capillary-wave",
    "A damped capillary wave follows Prosperetti's solution",
    "30 s",
    run,
    cells="rows of cells; epsilon is 2.56 rows",
    grids=(2, 6),
)
