"""The discrete energy law on rough random data, for steps from far below every time scale to far above."""

from functools import partial
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.errors import SolverError
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import Check, Figure, Report, Request
from chns_petsc.verification.findings import at_most
from chns_petsc.verification.output import columns

STEPS = 5
# What is measured, its title and its limit.
_LIMITS = {
    "energy_residual": ("energy residual / $E$", 1e-8),
    "mass_error": ("mass error / volume", 1e-12),
    "divergence": ("divergence / ($U/h$)", 1e-9),
}


def _setups(cells: int) -> dict[str, Case]:
    """Cells that are not square, and white noise in φ. The velocity varies over a few cells, and is projected."""
    rough = [f"sin({cells} * ({a} * x * y + {b} * x) + {cells} * y**2)" for a, b in ((1.3, 0.7), (0.4, 1.1), (1, 1))]
    plane = Case.from_dict(
        {
            "domain": {"size": [1.0, 1.0], "cells": [cells, 3 * cells // 4]},
            "physics": {"epsilon": 0.05, "mobility": 0.1, "viscosity": 0.01, "capillarity": 2.0},
            "initial": {"phi": 0.1, "noise": 1.0, "seed": 1, "velocity": rough[:2]},
            "time": {"dt": 1.0, "end": 1.0},
        }
    )
    box = {
        "domain.size": [1.0, 1.0, 1.0],
        "domain.cells": [cells // 2, 3 * cells // 8, cells // 2],
        "boundary.y": "free-slip",
        "boundary.z": "periodic",
        "initial.velocity": rough,
    }
    driven = {
        "scheme.volume_correction": False,
        "physics.viscosity_mixing": "linear",
        "physics.gravity_model": "force",
        "physics.density": {"plus": 0.1, "minus": 1.0},
        "physics.viscosity": {"plus": 0.01, "minus": 0.1},
        "physics.gravity": [0.0, -1.0],
        "boundary.y_min.contact_angle": 60,
        "boundary.y_max.velocity": [0.5, 0.0],
    }
    return {"2D": plane, "3D": plane.replace(box), "driven": plane.replace(driven)}


def _measure(simulation: Simulation) -> dict[str, float]:
    """The worst of each figure over the steps, relative to the scales at its step."""
    domain, steps = simulation.case.domain, []
    first = before = simulation.row
    for _ in range(STEPS):
        row = simulation.step()
        rise = row["energy_discrete"] - before["energy_discrete"] - row["energy_input"]
        steps.append(
            {
                "energy_residual": abs(row["energy_residual"]) / simulation.energy_scale,
                "mass_error": abs(row["mass"] - first["mass"]) / domain.volume,
                "divergence": row["max_divergence"] * min(domain.spacing) / simulation.speed_scale,
                "energy_rise": rise / simulation.energy_scale,
                "newton_iterations": row["newton_iterations"],
                "krylov_iterations": row["krylov_iterations"],
            }
        )
        before = row
    return {name: float(np.max(values)) for name, values in columns(steps).items()}


def _worst(case: Case, dt: float, request: Request) -> dict[str, float]:
    """A solve that fails is a miss, and leaves a gap in the table."""
    try:
        return request.simulate(case.replace({"time.dt": dt, "time.end": STEPS * dt}), _measure)
    except SolverError as error:
        request.say(f"  {str(error).splitlines()[0]}")
        return dict.fromkeys([*_LIMITS, "energy_rise", "newton_iterations", "krylov_iterations"], np.nan)


def _draw(rows: list[dict[str, Any]], figure: Figure) -> None:
    from chns_petsc.plotting.style import GREY, legend_outside

    panels = figure.subplots(1, len(_LIMITS), sharey=True)
    for axes, (name, (title, limit)) in zip(panels, _LIMITS.items(), strict=True):
        for setup, marker in zip(dict.fromkeys(row["setup"] for row in rows), "os^", strict=True):
            found = columns([row for row in rows if row["setup"] == setup])
            axes.loglog(found["dt"], np.where(found[name], found[name], np.nan), marker=marker, label=setup)
        axes.axhline(limit, color=GREY, ls="--", lw=0.9, label="limit")
        axes.set(xlabel=r"$\Delta t$", title=title)
    legend_outside(figure, "lower center", *panels[0].get_legend_handles_labels(), ncols=4)


def _run(scheme: str, request: Request) -> Report:
    (cells,) = request.sizes(full=(32,), small=(16,))
    lengths = (1e-4, 1.0, 1e3) if request.small else (1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0, 1e3)
    rows: list[dict[str, Any]] = []
    findings = []
    for setup, case in _setups(cells).items():
        worst = [_worst(case.replace({"scheme.type": scheme}), dt, request) for dt in lengths]
        rows += [{"setup": setup, "dt": dt, **found} for dt, found in zip(lengths, worst, strict=True)]
        limits = {"energy_rise": 1e-12} | {name: limit for name, (_, limit) in _LIMITS.items()}
        for name, limit in limits.items():
            findings.append(at_most(f"{setup}: {name.replace('_', ' ')}", np.max(columns(worst)[name]), limit))
    text = (
        f"  The worst of {STEPS} steps at each dt, relative to E, the volume and U / h. A rise is one beyond the input."
    )
    return Report(findings, columns(rows), partial(_draw, rows), size=(7.0, 2.9), text=text)


CHECKS = [
    Check(name, purpose, cost, partial(_run, scheme), "cells along x")
    for name, purpose, cost, scheme in (
        ("energy-law", "The energy law on random data, for dt from 1e-4 to 1e3", "10 s", "cs-bdf2"),
        ("energy-law-high-resolution", "The same for the high-resolution scheme", "30 s", "high-resolution"),
    )
]
