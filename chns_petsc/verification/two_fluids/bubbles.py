"""Rising bubbles: the two planar cases of Hysing et al., the 3D one of Adelsberger et al., and one about an axis."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from chns_petsc.case import Case
from chns_petsc.schema.spelling import aligned
from chns_petsc.verification.check import NO_FRAMES, Request, Run, check
from chns_petsc.verification.findings import at_most, shown, within
from chns_petsc.verification.measures import outline, peak
from chns_petsc.verification.papers_scheme import with_papers_scheme
from chns_petsc.verification.report import Panel, Report, columns

VELOCITY, HEIGHT, CIRCULARITY = "peak rise velocity", "final height", "least circularity"
EPSILON_IN_CELLS = 1.28
CELLS_OPTION = f"cells across the whole box; epsilon is {EPSILON_IN_CELLS} cells"
FIRST_PEAK_BEFORE = 1.2  # the light bubble speeds up a second time
SMALL_END = 1.0  # just past the peak velocity


class Published(NamedTuple):
    value: float
    time: float
    allowed: float  # the relative deviation


class Benchmark(NamedTuple):
    case: str
    figures: Mapping[str, Published]
    cells: tuple[int, ...]  # across the whole box
    small_cells: tuple[int, ...]  # two are extrapolated to ε = 0, where no quick grid could meet the limit alone
    small_figures: tuple[str, ...]  # those that so thick an interface is held to


# S. Hysing et al., Int. J. Numer. Meth. Fluids 60 (2009) 1259: the finest results of the code TP2D.
HEAVY = Benchmark(
    "rising-bubble",
    {
        VELOCITY: Published(0.2417, 0.921, 0.01),
        HEIGHT: Published(1.0813, 3.0, 0.01),
        CIRCULARITY: Published(0.9012, 1.904, 0.01),
    },
    cells=(64, 128, 256),
    small_cells=(64,),
    small_figures=(VELOCITY, HEIGHT),
)
LIGHT = Benchmark(
    "rising-bubble-light",
    {VELOCITY: Published(0.2524, 0.733, 0.02), HEIGHT: Published(1.1380, 3.0, 0.03)},
    cells=(64, 128, 256),
    small_cells=(64,),
    small_figures=(VELOCITY,),
)
# J. Adelsberger et al., INS Preprint 1401, University of Bonn (2014): the results of the code DROPS.
SPHERE = Benchmark(
    "rising-bubble-3d",
    {VELOCITY: Published(0.3570, 0.888, 0.03), HEIGHT: Published(1.4710, 3.0, 0.03)},
    cells=(48, 64),
    small_cells=(32, 40),
    small_figures=(VELOCITY,),
)
AXISYMMETRIC_HEIGHT = 1.486  # the centroid of the last shape in the Basilisk project's test rising-axi


def refined(name: str, cells: int) -> Case:
    """The built-in case with this many cells across the whole box. ε follows the cell size, and dt follows ε."""
    case = with_papers_scheme(name)
    counts = [round(length * cells) for length in case.domain.size]
    return case.replace({"domain.cells": counts, "physics.epsilon": EPSILON_IN_CELLS / cells})


def curves(rise: Run) -> dict[str, np.ndarray]:
    """The history behind each figure."""
    rows, planar = rise.rows, rise.case.domain.dim == 2
    up = "y" if planar else "z"
    found = {VELOCITY: rows[f"plus_velocity_{up}"], HEIGHT: rows[f"plus_centroid_{up}"]}
    if planar:
        # 2 √(π area) / perimeter, of which the box holds half each.
        found[CIRCULARITY] = np.sqrt(2 * np.pi * rows["plus_volume"]) / rows["interface_area"]
    return found


def figures(rise: Run) -> dict[str, float]:
    times, history = rise.rows["time"], curves(rise)
    early = times < FIRST_PEAK_BEFORE
    found = {
        VELOCITY: peak(times[early], history[VELOCITY][early])[1],
        HEIGHT: np.interp(rise.case.time.end, times, history[HEIGHT]),  # the last step may pass the end
    }
    if CIRCULARITY in history:
        found[CIRCULARITY] = history[CIRCULARITY].min()
    return found


def dissolved(rise: Run) -> float:
    return 1 - rise.rows["plus_volume"][-1] / rise.rows["plus_volume"][0]


def panels(runs: Mapping[str, Run], published: Mapping[str, Published]) -> list[Panel]:
    """One for the history behind each published figure, and one for the last shapes."""
    found = []
    for name, known in published.items():
        histories = {label: (rise.rows["time"], curves(rise)[name]) for label, rise in runs.items()}
        found.append(Panel("time", name.partition(" ")[2], histories, (known.time, known.value), source="published"))
    shapes = {label: outline(rise.case, rise.fields["phi"], plane=0.5) for label, rise in runs.items()}
    middle = curves([*runs.values()][-1])[HEIGHT][-1]
    return [*found, Panel("x", "height", shapes, title="φ = 0 at the end", ylim=(middle - 0.6, middle + 0.4))]


def _against_published(request: Request, benchmark: Benchmark) -> Report:
    judged = benchmark.small_figures if request.small else tuple(benchmark.figures)
    published, runs, rows, findings = {name: benchmark.figures[name] for name in judged}, {}, [], []
    for cells in request.sizes(benchmark.cells, small=benchmark.small_cells):
        case = refined(benchmark.case, cells).replace({} if HEIGHT in judged else {"time.end": SMALL_END})
        rise = runs[f"ε = {case.physics.epsilon:.3g}"] = request.run(request.announce(case), "phi")
        found = {name: figures(rise)[name] for name in judged}
        rows.append({"epsilon": case.physics.epsilon, "dt": case.time.dt, **found, "share dissolved": dissolved(rise)})
    table = columns(rows)
    for name, known in published.items():
        label, value = name, table[name][-1]
        if request.small and not request.cells and len(rows) > 1:
            findings.append(shown(name, value, f"off by {value / known.value - 1:+.1%}", ".4f"))
            label, value = f"{name}, extrapolated to epsilon = 0", np.polyfit(table["epsilon"], table[name], 1)[1]
        findings.append(within(label, value, known.value, known.allowed, ".4f"))
    text = aligned([list(table), *([f"{value:.4f}" for value in row.values()] for row in rows)])
    return Report(findings, panels(runs, published), table, text)


@check("rising-bubble", "3 min", CELLS_OPTION, (1, 6))
def heavy(request: Request) -> Report:
    """Hysing's rising bubble, case 1, at three values of epsilon."""
    return _against_published(request, HEAVY)


@check("rising-bubble-light", "4 min", CELLS_OPTION, (1, 6))
def light(request: Request) -> Report:
    """Hysing's case 2, at a density ratio of 1000."""
    return _against_published(request, LIGHT)


@check("rising-bubble-3d", "3 min", CELLS_OPTION, (1, 6))
def sphere(request: Request) -> Report:
    """Adelsberger's rising bubble in 3D."""
    return _against_published(request, SPHERE)


@check("rising-bubble-adaptive", "40 s", CELLS_OPTION)
def adaptive_steps(request: Request) -> Report:
    """Adaptive steps leave the rising bubble's figures as they are."""
    case = refined(HEAVY.case, request.size(128, small=64)).replace({"time.end": SMALL_END} if request.small else {})
    fixed, adaptive = request.run(case, "phi"), request.run(case.replace({"time.adaptive": True}), "phi")
    steps = adaptive.summary.step
    findings = [
        *(within(name, value, figures(fixed)[name], 0.005, ".4f") for name, value in figures(adaptive).items()),
        at_most("share of steps rejected", adaptive.summary.rejected_steps / steps, 0.1, ".3f"),
        shown("adaptive steps", steps, f"against {fixed.summary.step} fixed ones"),
    ]
    table = {"figure": list(figures(fixed)), "fixed": figures(fixed).values(), "adaptive": figures(adaptive).values()}
    text = "Adaptive steps at the default tolerance, against the case's fixed step."
    return Report(findings, panels({"fixed": fixed, "adaptive": adaptive}, HEAVY.figures), table, text)


@check("rising-bubble-axisymmetric", "15 s", "cells in the radius")
def axisymmetric(request: Request) -> Report:
    """A round bubble rises as high as Basilisk's."""
    cells = request.size(32, small=20)
    domain = {"coordinates": "axisymmetric", "origin": [0.0, 0.0], "cells": [2 * cells, 8 * cells]}
    rise = request.run(Case.load(HEAVY.case, {**NO_FRAMES, "domain": domain, "initial.drops.0.center": [0.0, 0.5]}))
    times, heights = rise.rows["time"], curves(rise)[HEIGHT]
    findings = [
        within(HEIGHT, heights[-1], AXISYMMETRIC_HEIGHT, 0.01, ".4f"),
        shown("change of volume", -dissolved(rise), style="+.2%"),
    ]
    return Report(findings, [Panel("time", "height", {"ours": (times, heights)}, (times[-1], AXISYMMETRIC_HEIGHT))])
