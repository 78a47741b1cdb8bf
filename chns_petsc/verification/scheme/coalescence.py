"""The paper's second test: two drops merge while the energy falls, and mass and divergence are kept."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.storage.tables import Columns
from chns_petsc.verification.check import Request, check
from chns_petsc.verification.findings import at_least, at_most, shown
from chns_petsc.verification.measures import cell_centres
from chns_petsc.verification.report import Curve, Panel, Report

PAPER_MASS_ERROR, PAPER_DIVERGENCE = 1.22e-12, 1.74e-9  # Gu and Wang, arXiv:2606.04204
PICTURED_TIMES = (0.0, 0.02, 0.1, 0.3, 1.0)
PICTURED_CELLS = 256  # at most, per side
_COLUMNS = ("time", "energy_discrete", "energy_physical", "energy_residual", "mass_error", "max_divergence")


def _outline(simulation: Simulation) -> Curve:
    """φ = 0 from every so many cells, so that a picture of a fine grid fits on one rank."""
    stride = math.ceil(simulation.case.domain.cells[0] / PICTURED_CELLS)
    x, y = (centres[::stride] for centres in cell_centres(simulation.case))
    whole = np.zeros((len(y), len(x)))
    mine = simulation.field("phi")[tuple(slice(-part.start % stride, None, stride) for part in simulation.owned)]
    whole[tuple(slice(-(-part.start // stride), -(-part.stop // stride)) for part in simulation.owned)] = mine
    return x, y, simulation.comm.allreduce(whole), [0]


def _measure(simulation: Simulation) -> tuple[Columns, dict[str, Curve]]:
    outlines: dict[str, Curve] = {}
    simulation.add_callback(lambda it: outlines.update({f"t = {it.time:g}": _outline(it)}), at=PICTURED_TIMES)
    simulation.run()
    return simulation.diagnostics, outlines


@check("coalescence", "30 s", "cells per side")
def coalescence(request: Request) -> Report:
    """The paper's two merging drops: energy, mass, divergence."""
    coarse = {"physics.epsilon": 0.02, "time.dt": 4e-3, "time.end": 1.0} if request.small else {}
    case = Case.load("coalescence", {"domain.cells": [request.size(128, small=48)] * 2, **coarse})
    rows, outlines = request.simulate(case, _measure)
    times, energy, mass_error = rows["time"], rows["energy_discrete"], abs(rows["mass"] - rows["mass"][0])
    circularity = 2 * np.sqrt(np.pi * rows["plus_volume"][-1]) / rows["interface_area"][-1]
    findings = [
        at_most("largest rise of the discrete energy / E0", np.diff(energy).max() / energy[0], 1e-12),
        at_most("energy residual / E0", abs(rows["energy_residual"]).max() / energy[0], 1e-8),
        at_most(f"mass error (paper: {PAPER_MASS_ERROR:.2e})", mass_error.max(), 1e-12),
        at_most(f"divergence (paper: {PAPER_DIVERGENCE:.2e})", rows["max_divergence"].max(), 1e-9),
        at_least("circularity at the end (two drops: 0.71)", circularity, 0.99, ".4f"),
        shown("energy at the end / E0", energy[-1] / energy[0], style=".4f"),
        shown("steps", rows["step"][-1], style=".0f"),
    ]
    divergence, paper = (times, rows["max_divergence"]), "Gu and Wang"
    panels = [
        Panel("x", "y", outlines, title="φ = 0"),
        Panel("time", "energy", {name: (times, rows[f"energy_{name}"]) for name in ("discrete", "physical")}),
        Panel("time", "mass error", {"ours": (times, mass_error)}, PAPER_MASS_ERROR, source=paper, log="y"),
        Panel("time", "largest divergence", {"ours": divergence}, PAPER_DIVERGENCE, source=paper, log="y"),
    ]
    return Report(findings, panels, {name: rows[name] for name in _COLUMNS} | {"mass_error": mass_error})
