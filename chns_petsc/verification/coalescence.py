"""The paper's second test: two drops merge while the energy falls, and mass and divergence are kept."""

import math
from functools import partial

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.storage.tables import Columns
from chns_petsc.verification.check import Check, Figure, Report, Request
from chns_petsc.verification.findings import at_least, at_most, shown

PAPER_MASS_ERROR, PAPER_DIVERGENCE = 1.22e-12, 1.74e-9  # Gu and Wang, arXiv:2606.04204
PICTURED_TIMES = (0.0, 0.02, 0.1, 0.3, 1.0)
PICTURED_CELLS = 256  # at most, per side
_COLUMNS = ("time", "energy_discrete", "energy_physical", "energy_residual", "mass_error", "max_divergence")
Pictures = dict[float, np.ndarray]


def _thinned_phi(simulation: Simulation) -> np.ndarray:
    """Every so many cells of φ, so that a picture of a fine grid fits on one rank."""
    cells = simulation.case.domain.cells[0]
    stride = math.ceil(cells / PICTURED_CELLS)
    whole = np.zeros((math.ceil(cells / stride),) * 2)
    mine = simulation.field("phi")[tuple(slice(-part.start % stride, None, stride) for part in simulation.owned)]
    whole[tuple(slice(-(-part.start // stride), -(-part.stop // stride)) for part in simulation.owned)] = mine
    return simulation.comm.allreduce(whole)


def _measure(simulation: Simulation) -> tuple[Columns, Pictures]:
    pictures: Pictures = {}
    simulation.add_callback(lambda running: pictures.update({running.time: _thinned_phi(running)}), at=PICTURED_TIMES)
    simulation.run()
    return simulation.diagnostics, pictures


def _draw(table: Columns, pictures: Pictures, figure: Figure) -> None:
    from chns_petsc.plotting.style import GREY

    strip, curves = figure.subfigures(2, 1, squeeze=False, height_ratios=(1.0, 1.55))[:, 0]
    for axes, (moment, phi) in zip(strip.subplots(1, len(pictures), squeeze=False)[0], pictures.items(), strict=True):
        axes.imshow(
            phi, origin="lower", extent=(0, 1, 0, 1), cmap="Blues", vmin=-1.15, vmax=1.5, interpolation="bicubic"
        )
        axes.set(title=f"$t$ = {moment:g}", xticks=[], yticks=[], xlim=(0.1, 0.9), ylim=(0.18, 0.82))
    energy, mass, divergence = curves.subplots(1, 3)
    time = table["time"]
    for name, dashes in (("discrete", "-"), ("physical", "--")):
        energy.plot(time, table[f"energy_{name}"] / table[f"energy_{name}"][0], ls=dashes, label=name)
    energy.set(xlabel="$t$", title="energy over its initial value")
    energy.legend()
    for axes, column, title, paper in (
        (mass, "mass_error", "mass error", PAPER_MASS_ERROR),
        (divergence, "max_divergence", "largest divergence", PAPER_DIVERGENCE),
    ):
        nonzero = table[column] > 0
        axes.semilogy(time[nonzero], table[column][nonzero], ls="", marker=".", ms=1.5, mew=0)
        axes.axhline(paper, color=GREY, ls="--", lw=0.9)
        label = f"Gu and Wang: {paper:.2e}"
        axes.annotate(label, (0.5, paper), (0, 3), axes.get_yaxis_transform(), "offset points", ha="center", size=9)
        axes.set(xlabel="$t$", title=title, ylim=(None, 10 * max(paper, np.max(table[column]))))


def _run(request: Request) -> Report:
    (cells,) = request.sizes(full=(128,), small=(48,))
    coarse = {"physics.epsilon": 0.02, "time.dt": 4e-3, "time.end": 1.0} if request.small else {}
    rows, pictures = request.simulate(Case.load("coalescence", {"domain.cells": [cells] * 2, **coarse}), _measure)
    table = {name: rows[name] for name in _COLUMNS} | {"mass_error": np.abs(rows["mass"] - rows["mass"][0])}
    energy = rows["energy_discrete"]
    circularity = 2 * np.sqrt(np.pi * rows["plus_volume"][-1]) / rows["interface_area"][-1]
    findings = [
        at_most("largest rise of the discrete energy / E0", np.max(np.diff(energy)) / energy[0], 1e-12),
        at_most("energy residual / E0", np.max(np.abs(rows["energy_residual"])) / energy[0], 1e-8),
        at_most(f"mass error (paper: {PAPER_MASS_ERROR:.2e})", np.max(table["mass_error"]), 1e-12),
        at_most(f"divergence (paper: {PAPER_DIVERGENCE:.2e})", np.max(rows["max_divergence"]), 1e-9),
        at_least("circularity at the end (two drops: 0.71)", circularity, 0.99, ".4f"),
        shown("energy at the end / E0", energy[-1] / energy[0], style=".4f"),
        shown("steps", rows["step"][-1], style=".0f"),
    ]
    return Report(findings, table, partial(_draw, table, pictures), size=(7.0, 3.7))


CHECK = Check("coalescence", "The paper's two merging drops: energy, mass, divergence", "30 s", _run, "cells per side")
