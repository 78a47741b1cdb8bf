"""The cylinder in a channel of M. Schäfer and S. Turek, Notes Numer. Fluid Mech. 52 (1996) 547."""

import math

import numpy as np

from chns_petsc.schema.sections.domain import LARGEST_GROWTH
from chns_petsc.verification.check import Request, Run, case_file, check
from chns_petsc.verification.findings import between, shown, within
from chns_petsc.verification.refinement import extrapolated
from chns_petsc.verification.report import Panel, Report

DRAG, PRESSURE_DIFFERENCE = 5.579535, 0.117520  # at Re = 20; the digits are FeatFlow's
LIFT = (0.0104, 0.0110)  # the paper's range
STROUHAL, LARGEST_DRAG = (0.295, 0.305), (3.22, 3.24)  # at Re = 100
LARGEST_LIFT = 0.9866  # FeatFlow's finest run, which lies below the paper's range of 1 ± 1%
DEPTHS = (1.5, 2.5, 3.5)  # of the probes before and behind the cylinder, in cells
FINE = {"x": [0.12, 0.3], "y": [0.12, 0.28]}  # round the cylinder and its probes


def coefficients(flow: Run) -> list[np.ndarray]:
    """The times after the impulsive start, and the drag and lift coefficients."""
    late, parameters = flow.rows["time"] > 0.2, flow.case.parameters
    scale = parameters["speed"] ** 2 * parameters["diameter"] / 2
    return [flow.rows["time"][late], *(flow.rows[f"cylinder_force_{axis}"][late] / scale for axis in "xy")]


@check("cylinder", "1 min", "cells in the diameter")
def cylinder(request: Request) -> Report:
    """Schäfer and Turek's cylinder at Re = 20, on a stretched grid."""
    cells, steady = request.size(40, 40), {"time": {"end": 30, "steady_tolerance": 1e-3, "tolerance": 0.05}}
    grid = {"domain.cell_size": "h", "domain.fine": FINE, "domain.growth": min(1 + 2 / cells, LARGEST_GROWTH)}
    # The pressure needs 40 cells. So the small version cuts the wake short, which the cylinder hardly feels.
    flow = request.run(case_file("cylinder", steady | grid, n=cells, length=0.8 if request.small else 2.2))
    times, drag, lift = coefficients(flow)
    differences = [flow.rows[f"front{n}_pressure"][-1] - flow.rows[f"back{n}_pressure"][-1] for n in range(len(DEPTHS))]
    findings = [
        flow.steadiness("Re = 20"),
        within("drag coefficient", drag[-1], DRAG, 0.01),
        within("pressure difference, by a parabola", np.polyfit(DEPTHS, differences, 2)[-1], PRESSURE_DIFFERENCE, 0.01),
        between("lift coefficient", lift[-1], *LIFT),
    ]
    return Report(findings, [Panel("time", "drag coefficient", {"ours": (times, drag)}, DRAG)])


def shedding(times: np.ndarray, drag: np.ndarray, lift: np.ndarray) -> tuple[float, float, float]:
    """The frequency of the last three periods, and the largest drag and lift in them."""
    i = np.flatnonzero((lift[:-1] < 0) & (lift[1:] >= 0))[-4:]
    if len(i) < 4:
        return math.nan, math.nan, math.nan
    zeros = times[i] - lift[i] * (times[i + 1] - times[i]) / (lift[i + 1] - lift[i])
    return 1 / np.diff(zeros).mean(), drag[i[0] :].max(), lift[i[0] :].max()


@check("vortex-street", "7 min", "cells in the diameter", (1, 4))
def vortex_street(request: Request) -> Report:
    """The same at Re = 100.

    No grid that is quick enough has the peaks to 1%, so they are judged at h = 0.
    """
    sizes, findings, curves, peaks = request.sizes((20, 40), small=(20, 40)), [], {}, []
    for cells in sizes:
        request.say(f"  {cells} cells")
        flow = request.run(case_file("cylinder", n=cells, speed=1.0))
        times, drag, lift = coefficients(flow)
        frequency, *largest = shedding(times, drag, lift)
        peaks.append(largest)
        curves[f"{cells} cells"] = times, lift
        for name, value, known in zip(("drag", "lift"), largest, (np.mean(LARGEST_DRAG), LARGEST_LIFT), strict=True):
            findings.append(shown(f"{cells} cells: largest {name}", value, f"off by {value / known - 1:+.1%}"))
    (most_drag, where), (most_lift, _) = (extrapolated(sizes, values) for values in zip(*peaks, strict=True))
    findings += [
        between(f"Strouhal number on {sizes[-1]} cells", frequency * flow.case.parameters["diameter"], *STROUHAL),
        between(f"largest drag coefficient {where}", most_drag, *LARGEST_DRAG),
        within(f"largest lift coefficient {where}", most_lift, LARGEST_LIFT, 0.01),
    ]
    return Report(findings, [Panel("time", "lift coefficient", curves, LARGEST_LIFT)])
