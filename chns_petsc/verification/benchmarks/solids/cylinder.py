"""The cylinder in a channel of M. Schäfer and S. Turek, Notes Numer. Fluid Mech. 52 (1996) 547."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.benchmarks.channels import one_fluid
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import between, extrapolated, shown, within

DIAMETER, WIDTH, LENGTH, VISCOSITY = 0.1, 0.41, 2.2, 1e-3
DRAG, PRESSURE_DIFFERENCE = 5.579535, 0.117520  # at Re = 20; the digits are FeatFlow's
LIFT = (0.0104, 0.0110)  # the paper's range
STROUHAL, LARGEST_DRAG = (0.295, 0.305), (3.22, 3.24)  # at Re = 100
LARGEST_LIFT = 0.9866  # FeatFlow's finest run, which lies below the paper's range of 1 ± 1%
END = 6.5  # the lift's peak has then settled to 0.1%
DEPTHS = (1.5, 2.5, 3.5)  # of the probes before and behind the cylinder, in cells


def channel(speed: float, cells: int, time: dict[str, float]) -> Case:
    """With so many cells in the diameter. The stream starts at once."""
    h = DIAMETER / cells
    inlet = {"type": "inflow", "velocity": [f"6 * {speed} * y * ({WIDTH} - y) / {WIDTH}^2", 0], "phi": -1}
    domain = {"size": [LENGTH, WIDTH], "cells": [round(LENGTH / h), round(WIDTH / h)]}
    probes = [
        {"name": f"{name}{n}", "position": [0.2 + sign * (DIAMETER / 2 + depth * h), 0.2]}
        for name, sign in (("front", -1), ("back", 1))
        for n, depth in enumerate(DEPTHS)
    ]
    return one_fluid(domain, {"x_min": inlet, "x_max": "outflow"}, VISCOSITY, time).replace(
        {
            "solids": [{"name": "cylinder", "shape": f"{DIAMETER / 2} - hypot(x - 0.2, y - 0.2)"}],
            "physics.surface_tension": 1e-4,
            "output.probes": probes,
        }
    )


def coefficients(rows: dict[str, np.ndarray], speed: float) -> tuple[np.ndarray, np.ndarray]:
    drag, lift = (2 * rows[f"cylinder_force_{axis}"] / (speed**2 * DIAMETER) for axis in "xy")
    return drag, lift


def run_steady(request: Request) -> Report:
    (cells,) = request.sizes((40,), (20,))
    flow = request.run(channel(0.2, cells, {"end": 30, "steady_tolerance": 1e-3, "tolerance": 0.05}))
    drag, lift = coefficients(flow.rows, 0.2)
    differences = [flow.rows[f"front{n}_pressure"][-1] - flow.rows[f"back{n}_pressure"][-1] for n in range(len(DEPTHS))]
    findings = [
        flow.steadiness("Re = 20"),
        within("drag coefficient", drag[-1], DRAG, 0.01),
        within("pressure difference, by a parabola", np.polyfit(DEPTHS, differences, 2)[-1], PRESSURE_DIFFERENCE, 0.01),
        between("lift coefficient", lift[-1], *LIFT),
    ]
    late = flow.rows["time"] > 0.2
    times = flow.rows["time"][late]
    return curve_report(
        findings, ("time", "drag coefficient"), {"ours": (times, drag[late])}, (times, DRAG + 0 * times)
    )


def shedding(times: np.ndarray, drag: np.ndarray, lift: np.ndarray) -> tuple[float, float, float]:
    """The Strouhal number of the last three periods, and the largest drag and lift in them."""
    i = np.flatnonzero((lift[:-1] < 0) & (lift[1:] >= 0))[-4:]
    if len(i) < 4:
        return math.nan, math.nan, math.nan
    zeros = times[i] - lift[i] * (times[i + 1] - times[i]) / (lift[i + 1] - lift[i])
    return DIAMETER / np.diff(zeros).mean(), drag[i[0] :].max(), lift[i[0] :].max()


def run_shedding(request: Request) -> Report:
    """No grid that is quick enough has the peaks to 1%, so they are judged at h = 0."""
    sizes, findings, curves, peaks = request.sizes((20, 40), (20, 40)), [], {}, []
    for cells in sizes:
        request.say(f"  {cells} cells")
        rows = request.run(channel(1.0, cells, {"end": END})).rows
        times, (drag, lift) = rows["time"], coefficients(rows, 1.0)
        strouhal, *largest = shedding(times, drag, lift)
        peaks.append(largest)
        curves[f"{cells} cells"] = times[times > 0.2], lift[times > 0.2]
        for name, value, known in zip(("drag", "lift"), largest, (np.mean(LARGEST_DRAG), LARGEST_LIFT), strict=True):
            findings.append(shown(f"{cells} cells: largest {name}", value, f"off by {value / known - 1:+.1%}"))
    (most_drag, where), (most_lift, _) = (extrapolated(sizes, values) for values in zip(*peaks, strict=True))
    findings += [
        between(f"Strouhal number on {sizes[-1]} cells", strouhal, *STROUHAL),
        between(f"largest drag coefficient {where}", most_drag, *LARGEST_DRAG),
        within(f"largest lift coefficient {where}", most_lift, LARGEST_LIFT, 0.01),
    ]
    return curve_report(findings, ("time", "lift coefficient"), curves, ((0, END), [LARGEST_LIFT] * 2))


CHECKS = [
    Check("cylinder", "Schäfer and Turek's cylinder at Re = 20", "2 min", run_steady, "cells in the diameter"),
    Check("vortex-street", "The same at Re = 100", "7 min", run_shedding, "cells in the diameter", (1, 4)),
]
