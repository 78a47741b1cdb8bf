"""The discrete energy law on rough random data, for steps from far below every time scale to far above."""

from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.errors import SolverError
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_most
from chns_petsc.verification.report import Panel, Report, columns

STEPS = 5
LIMITS = {"energy_rise": 1e-12, "energy_residual": 1e-8, "mass_error": 1e-12, "divergence": 1e-9}
_COLUMNS = ("energy_residual", "mass_error", "divergence", "energy_rise", "newton_iterations", "krylov_iterations")
_SETUPS: dict[str, dict[str, Any]] = {
    "2D": {},
    "3D": {
        "domain": {"size": [1.0] * 3, "cells": ["floor(n / 2)", "floor(3 * n / 8)", "floor(n / 2)"]},
        "boundary": {"y": "free-slip", "z": "periodic"},
        "initial.velocity": [
            f"sin(n * ({a} * x * y + {b} * x) + n * y^2)" for a, b in ((1.3, 0.7), (0.4, 1.1), (1, 1))
        ],
    },
    "driven": {
        "scheme.volume_correction": False,
        "physics": {"viscosity_mixing": "linear", "gravity_model": "force", "gravity": [0.0, -1.0]},
        "physics.density": {"plus": 0.1, "minus": 1.0},
        "physics.viscosity": {"plus": 0.01, "minus": 0.1},
        "boundary": {"y_min": {"contact_angle": 60}, "y_max": {"velocity": [0.5, 0.0]}},
    },
}


def _measure(simulation: Simulation) -> dict[str, float]:
    """The worst of each figure over the steps, relative to the scales at its step."""
    domain, steps = simulation.case.domain, []
    first = before = simulation.row
    for _ in range(STEPS):
        row = simulation.step()
        rise = row["energy_discrete"] - before["energy_discrete"] - row["energy_input"]
        relative = {
            "energy_residual": abs(row["energy_residual"]) / simulation.energy_scale,
            "mass_error": abs(row["mass"] - first["mass"]) / domain.volume,
            "divergence": row["max_divergence"] * domain.finest / simulation.speed_scale,
            "energy_rise": rise / simulation.energy_scale,
        }
        steps.append(row | relative)
        before = row
    return {name: float(np.max([step[name] for step in steps])) for name in _COLUMNS}


def _worst(case: Case, request: Request) -> dict[str, float]:
    """A solve that fails is a miss, and leaves a gap in the table."""
    try:
        return request.simulate(case, _measure)
    except SolverError as error:
        request.say(f"  {str(error).splitlines()[0]}")
        return dict.fromkeys(_COLUMNS, np.nan)


def _energy_law(request: Request, scheme: str) -> Report:
    cells = request.size(32, small=16)
    steps = (1e-4, 1.0, 1e3) if request.small else (1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0, 1e3)
    findings, rows, found = [], [], {}
    for setup, changes in _SETUPS.items():
        case = case_file("rough", changes | {"scheme.type": scheme}, n=cells)
        worst = [_worst(case.replace({"time.dt": dt, "time.end": STEPS * dt}), request) for dt in steps]
        rows += [{"setup": setup, "dt": dt, **row} for dt, row in zip(steps, worst, strict=True)]
        found[setup] = columns(worst)
        for name, limit in LIMITS.items():
            findings.append(at_most(f"{setup}: {name.replace('_', ' ')}", np.max(found[setup][name]), limit))
    panels = [
        Panel("dt", name, {it: (steps, found[it][name]) for it in found}, LIMITS[name], source="limit", log="xy")
        for name in _COLUMNS[:3]
    ]
    text = f"The worst of {STEPS} steps at each dt, relative to E, the volume and U / h. A rise is one beyond the input"
    return Report(findings, panels, columns(rows), f"  {text}.")


@check("energy-law", "10 s", "cells along x")
def energy_law(request: Request) -> Report:
    """The energy law on random data, for dt from 1e-4 to 1e3."""
    return _energy_law(request, "cs-bdf2")


@check("energy-law-high-resolution", "30 s", "cells along x")
def energy_law_high_resolution(request: Request) -> Report:
    """The same for the high-resolution scheme."""
    return _energy_law(request, "high-resolution")
