"""One fluid through open sides: Poiseuille's flow in a channel and a pipe, and Gartling's backward-facing step."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.benchmarks.measures import cell_centres, sign_changes
from chns_petsc.verification.check import Check, Figure, Report, Request, Run
from chns_petsc.verification.findings import Finding, at_least, at_most, extrapolated, observed_orders, within

REYNOLDS, LENGTH = 20, 2.0
GRADIENTS = (12 / REYNOLDS, 32 / REYNOLDS)  # of the pressure, in the channel and the pipe
JUDGED_CELLS = 32
# D. K. Gartling, Int. J. Numer. Meth. Fluids 11 (1990) 953
EDDIES = {"reattachment": 6.10, "upper eddy's start": 4.85, "upper eddy's end": 10.48}


def one_fluid(
    domain: Mapping[str, Any], boundary: Mapping[str, Any], viscosity: float, time: Mapping[str, Any]
) -> Case:
    physics = {"epsilon": "auto", "mobility": "auto", "viscosity": viscosity, "surface_tension": 1.0}
    tables = {"domain": domain, "boundary": boundary, "physics": physics, "initial": {"phi": -1}}
    return Case.from_dict({**tables, "time": {"dt": "auto", **time}})


def poiseuille(shape: str, drive: str, cells: int) -> Case:
    """Of unit width or diameter and unit mean speed, with `cells` across that. It starts at rest."""
    width, profile = (0.5, "2 * (1 - 4 * x^2)") if shape == "pipe" else (1.0, "6 * x * (1 - x)")
    domain = {"size": [width, LENGTH], "cells": [round(width * cells), round(LENGTH * cells)]}
    sides: dict[str, Any] = {"y_min": {"type": "inflow", "velocity": [0, profile], "phi": -1}, "y_max": "outflow"}
    if drive == "pressure":
        sides = {"y_min": {"type": "pressure", "pressure": GRADIENTS[shape == "pipe"] * LENGTH}, "y_max": "pressure"}
    coordinates = "axisymmetric" if shape == "pipe" else "cartesian"
    time = {"end": 100, "steady_tolerance": 1e-5, "tolerance": 0.01}
    return one_fluid({**domain, "coordinates": coordinates}, sides, 1 / REYNOLDS, time)


def poiseuille_errors(flow: Run) -> tuple[float, float]:
    """Of the velocity anywhere, over its peak; and of the flow for a given fall of pressure."""
    x, rows = cell_centres(flow.case)[0], flow.rows
    exact, area = (2 * (1 - 4 * x**2), np.pi / 4) if flow.case.domain.axisymmetric else (6 * x * (1 - x), 1.0)
    gradient = (rows["y_min_pressure"][-1] - rows["y_max_pressure"][-1]) / LENGTH
    conductance = rows["y_max_flow"][-1] / area * GRADIENTS[flow.case.domain.axisymmetric] / gradient
    return float(abs(flow.fields["v"] - exact).max() / exact.max()), float(abs(conductance - 1))


def run_poiseuille(request: Request) -> Report:
    sizes = request.sizes((16, 32, 64), (16, 32))
    findings, table = list[Finding](), dict[str, Sequence[float]](cells=sizes)
    forms = list(itertools.product(("channel", "pipe"), ("inflow", "pressure")))
    for shape, drive in forms[2:3] if request.small else forms:
        name, flows = f"{shape} by {drive}", [request.run(poiseuille(shape, drive, cells), "v") for cells in sizes]
        findings.append(flows[-1].steadiness(name))
        for what, errors in zip(("velocity", "flow"), zip(*map(poiseuille_errors, flows), strict=True), strict=True):
            table[f"{name}: {what}"] = errors
            for cells, error in zip(sizes, errors, strict=True):
                label = f"{name}: error in the {what} on {cells}"
                findings += [at_most(label, error, 0.005, ".3%")] * (cells >= JUDGED_CELLS)
            findings.append(
                at_least(f"{name}: its order", observed_orders([1 / n for n in sizes], errors)[-1], 1.9, ".2f")
            )
    return Report(findings, table, partial(draw_errors, table), size=(6.0, 3.6))


def draw_errors(table: Mapping[str, Sequence[float]], figure: Figure) -> None:
    axes = figure.subplots()
    for name, errors in list(table.items())[1:]:
        axes.loglog(table["cells"], errors, "o-" if name.endswith("velocity") else "s--", label=name)
    axes.set(xlabel="cells across", ylabel="error")
    axes.legend(fontsize="small")


def step(cells: int, length: int) -> Case:
    """Cells are twice as long as they are high."""
    inlet = {"type": "inflow", "velocity": ["max(24 * y * (0.5 - y), 0)", 0], "phi": -1}
    domain = {"origin": [0, -0.5], "size": [length, 1], "cells": [length * cells // 2, cells]}
    time = {"end": 1000, "steady_tolerance": 1e-4, "tolerance": 0.1}  # only the steady state counts
    return one_fluid(domain, {"x_min": inlet, "x_max": "outflow"}, 1 / 800, time)


def reversals(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The first two places beyond the step's corner where a wall's shear changes sign, from u next to that wall.

    That u is the scheme's own shear, of second order. A parabola through two rows would be of first order.
    """
    return np.append(sign_changes(x[x > 1], u[x > 1]), [np.nan] * 2)[:2]


def run_step(request: Request) -> Report:
    sizes, findings, ends = request.sizes((24, 48), (20, 28)), [], []
    for cells in sizes:
        flow = request.run(step(cells, 15 if request.small else 30), "u")
        u, domain = flow.fields["u"], flow.case.domain
        x = domain.position(0, np.arange(domain.cells[0]), on_faces=True)
        findings.append(flow.steadiness(f"{cells} cells"))
        ends.append([reversals(x, u[0])[0], *reversals(x, u[-1])])
    for (name, known), values in zip(EDDIES.items(), zip(*ends, strict=True), strict=True):
        value, where = extrapolated(sizes, values)
        findings.append(within(f"{name} {where}", value, known, 0.02, ".3f"))
    if len(sizes) > 1 and not request.small:
        findings.append(within(f"reattachment on {sizes[-1]} cells", ends[-1][0], EDDIES["reattachment"], 0.02, ".3f"))
    return Report(findings, {"x": x, "u_floor": u[0], "u_ceiling": u[-1]}, partial(draw_step, x, flow), size=(9.0, 2.2))


def draw_step(x: np.ndarray, flow: Run, figure: Figure) -> None:
    axes, domain = figure.subplots(), flow.case.domain
    stream = np.cumsum(np.pad(flow.fields["u"], ((1, 0), (0, 0))), axis=0) * domain.spacing[1]
    levels = [-0.03, -0.02, -0.01, -1e-4, *np.linspace(0.05, 0.45, 9), 0.5005, 0.502, 0.505]
    axes.contour(x, np.linspace(-0.5, 0.5, len(stream)), stream, levels, colors="C0", linewidths=0.7)
    axes.plot(list(EDDIES.values()), [-0.5, 0.5, 0.5], "k+", markersize=10, clip_on=False)
    axes.set(xlim=(0, 14), xlabel="x", ylabel="y", title="Streamlines, and the published ends of the eddies")


CHECKS = [
    Check(
        "poiseuille",
        "Flow in a channel and a pipe, by inflow and by pressure",
        "30 s",
        run_poiseuille,
        "cells across",
        (2, 6),
    ),
    Check("backward-step", "Gartling's backward-facing step at Re = 800", "5 min", run_step, "cells across", (1, 2)),
]
