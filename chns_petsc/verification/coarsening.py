"""After spinodal decomposition without flow, the pattern's length grows as t^(1/3).

That law needs domains that are far wider than their interfaces, and far narrower than the box. So the fit starts at
three times the wavelength that grows fastest in the mixture, 2√2 π ε, and ends at an eighth of the box.
"""

import math
from functools import partial

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.storage.structure import structure_factor, structure_length
from chns_petsc.verification.check import Check, Figure, Report, Request
from chns_petsc.verification.findings import Finding, at_least, shown

# Lengths are in ε, and times in ε² / M.
SPACING = 1.25
SHORTEST, LONGEST_SHARE = 3 * 2 * math.sqrt(2) * math.pi, 1 / 8
FIRST_STEP, STEP_SHARE = 0.5, 1 / 32  # the step doubles whenever that keeps it under this share of the time
STEPS_A_SAMPLE = 4
Sample = tuple[float, np.ndarray, np.ndarray]  # a time, k and S


def _case(cells: int) -> Case:
    tables = {
        "domain": {"size": [SPACING * cells] * 2, "cells": [cells] * 2},
        "boundary": {"x": "periodic", "y": "periodic"},
        "physics": {"epsilon": 1.0, "mobility": 1.0, "flow": False},
        "scheme": {"type": "high-resolution"},
        "initial": {"phi": 0.0, "noise": 0.1, "mean": 0.0},
        # A pattern that grows as the law says has passed the end of the fit long before this.
        "time": {"dt": FIRST_STEP, "end": (LONGEST_SHARE * SPACING * cells) ** 3},
    }
    return Case.from_dict(tables)


def _follow(simulation: Simulation) -> list[Sample]:
    case, dt, samples = simulation.case, FIRST_STEP, []
    while not simulation.finished:
        for _ in range(STEPS_A_SAMPLE):
            simulation.step(dt)
        k, s = structure_factor(simulation.gather("phi"), case.domain, case.boundary.periodic)
        samples.append((simulation.time, k, s))
        if structure_length(k, s) > LONGEST_SHARE * case.domain.size[0]:
            break
        dt *= 2 if 2 * dt <= STEP_SHARE * simulation.time else 1
    return samples


def judge(times: np.ndarray, lengths: np.ndarray, box: float) -> tuple[list[Finding], np.ndarray]:
    """The findings, and which samples were fitted."""
    fitted = (lengths >= SHORTEST) & (lengths <= LONGEST_SHARE * box)
    exponent = np.polyfit(np.log(times[fitted]), np.log(lengths[fitted]), 1)[0] if fitted.sum() > 2 else math.nan
    span = times[fitted].max() / times[fitted].min() if fitted.any() else math.nan
    return [
        Finding(
            "exponent of the length", float(exponent), "1/3 within 0.03", bool(abs(exponent - 1 / 3) <= 0.03), ".3f"
        ),
        at_least("last time of the fit over its first", span, 5.0, ".3g"),
        shown("samples in the fit", int(fitted.sum()), style=".0f"),
    ], fitted


def _draw(samples: list[Sample], lengths: np.ndarray, fitted: np.ndarray, figure: Figure) -> None:
    growth, collapse = figure.subplots(1, 2)
    times, chosen = np.array([sample[0] for sample in samples]), np.flatnonzero(fitted)
    growth.loglog(times, lengths, ".", color="0.7")
    growth.set(xlabel=r"$M t / \varepsilon^2$", ylabel=r"$\ell / \varepsilon$")
    collapse.set(xlabel=r"$k \ell / 2\pi$", ylabel=r"$S / \ell^2$", xlim=(0, 3))
    if not len(chosen):
        return
    law = np.cbrt(times[fitted])
    growth.loglog(times[fitted], lengths[fitted], ".", label="fitted")
    growth.loglog(times[fitted], law * np.exp(np.log(lengths[fitted] / law).mean()), lw=0.8, label="$t^{1/3}$")
    growth.legend()
    for index in np.unique(chosen[[0, len(chosen) // 2, -1]]):
        (time, k, s), length = samples[index], lengths[index]
        collapse.plot(k * length / (2 * np.pi), s / length**2, ".-", lw=0.8, label=f"$t$ = {time:.0f}")
    collapse.legend()


def _run(request: Request) -> Report:
    (cells,) = request.sizes([384], [384])
    samples = request.simulate(_case(cells), _follow)
    times, lengths = np.array([(time, structure_length(k, s)) for time, k, s in samples]).T
    findings, fitted = judge(times, lengths, SPACING * cells)
    table = {"time": times, "length": lengths, "fitted": fitted.astype(int)}
    return Report(findings, table, partial(_draw, samples, lengths, fitted))


CHECK = Check("coarsening", "The length from S(k) grows as t^(1/3) without flow", "60 s", _run, "cells along each side")
