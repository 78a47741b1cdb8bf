"""Rising bubbles: the two planar cases of Hysing et al., the 3D one of Adelsberger et al., and adaptive steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from chns_petsc.case import Case
from chns_petsc.schema.spelling import aligned
from chns_petsc.verification.benchmarks.measures import mirrored_section, peak
from chns_petsc.verification.check import Check, Figure, Report, Request, Run
from chns_petsc.verification.findings import at_most, shown, within
from chns_petsc.verification.papers_scheme import with_papers_scheme

VELOCITY, HEIGHT, CIRCULARITY = "peak rise velocity", "final height", "least circularity"
EPSILON_IN_CELLS = 1.28
CELLS_OPTION = f"cells across the whole box; epsilon is {EPSILON_IN_CELLS} cells"
FIRST_PEAK_BEFORE = 1.2  # the light bubble speeds up a second time
SMALL_END = 1.0  # just past the peak velocity


@dataclass(frozen=True)
class Published:
    value: float
    time: float
    share: float  # the deviation allowed


@dataclass(frozen=True)
class Benchmark:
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


def compare_with_published(benchmark: Benchmark, request: Request) -> Report:
    judged = benchmark.small_figures if request.small else tuple(benchmark.figures)
    runs = {}
    for cells in request.sizes(benchmark.cells, small=benchmark.small_cells):
        case = refined(benchmark.case, cells)
        if HEIGHT not in judged:
            case = case.replace({"time.end": SMALL_END})
        request.say(f"  epsilon = {case.physics.epsilon:.4g}, {' x '.join(map(str, case.domain.cells))} cells")
        runs[f"ε = {case.physics.epsilon:.3g}"] = request.run(case, "phi")
    rises = list(runs.values())
    table = {
        "epsilon": [rise.case.physics.epsilon for rise in rises],
        "dt": [rise.case.time.dt for rise in rises],
        **{name: [figures(rise)[name] for rise in rises] for name in judged},
        "share dissolved": [1 - rise.rows["plus_volume"][-1] / rise.rows["plus_volume"][0] for rise in rises],
    }
    published = {name: benchmark.figures[name] for name in judged}
    findings = []
    for name, known in published.items():
        label, value = name, table[name][-1]
        if request.small and not request.cells and len(rises) > 1:
            findings.append(shown(name, value, f"off by {value / known.value - 1:+.1%}", ".4f"))
            label, value = f"{name}, extrapolated to epsilon = 0", np.polyfit(table["epsilon"], table[name], 1)[1]
        findings.append(within(label, value, known.value, known.share, ".4f"))
    text = aligned([list(table), *([f"{value:.4f}" for value in row] for row in zip(*table.values(), strict=True))])
    return Report(findings, table, partial(draw, runs, published), size=(2.7 * (len(published) + 1), 2.8), text=text)


def compare_adaptive_with_fixed(request: Request) -> Report:
    case = refined(HEAVY.case, request.sizes(full=(128,), small=HEAVY.small_cells)[0])
    if request.small:
        case = case.replace({"time.end": SMALL_END})
    fixed = request.run(case, "phi")
    adaptive = request.run(case.replace({"time.adaptive": True}), "phi")
    steps = adaptive.summary.step
    findings = [
        *(within(name, value, figures(fixed)[name], 0.005, ".4f") for name, value in figures(adaptive).items()),
        at_most("share of steps rejected", adaptive.summary.rejected_steps / steps, 0.1, ".3f"),
        shown("adaptive steps", steps, f"against {fixed.summary.step} fixed ones"),
    ]
    table = {"figure": list(figures(fixed)), "fixed": figures(fixed).values(), "adaptive": figures(adaptive).values()}
    runs = {"fixed": fixed, "adaptive": adaptive}
    text = "Adaptive steps at the default tolerance, against the case's fixed step."
    return Report(findings, table, partial(draw, runs, HEAVY.figures), size=(10.8, 2.8), text=text)


def draw(runs: Mapping[str, Run], published: Mapping[str, Published], figure: Figure) -> None:
    """A panel for the history behind each published figure, and one for the last shapes."""
    *panels, shapes = figure.subplots(1, len(published) + 1)
    labels = {VELOCITY: "rise velocity", HEIGHT: "height of the centroid", CIRCULARITY: "circularity"}
    for panel, (name, known) in zip(panels, published.items(), strict=True):
        for label, rise in runs.items():
            panel.plot(rise.rows["time"], curves(rise)[name], label=label)
        panel.plot(known.time, known.value, "k+", markersize=9, label="published")
        panel.set(xlabel="time", ylabel=labels[name])
    panels[0].legend()
    for line, rise in zip(panels[0].lines, runs.values(), strict=False):
        section = mirrored_section(rise.case, rise.fields["phi"], plane=0.5)
        shapes.contour(*section, [0], colors=[line.get_color()], linewidths=1)
    middle = curves(rise)[HEIGHT][-1]
    shapes.set(aspect="equal", xlim=(0, 1), ylim=(middle - 0.6, middle + 0.4), xlabel="x", ylabel="height")
    shapes.set_title(f"φ = 0 at t = {rise.case.time.end:g}")


def _check(benchmark: Benchmark, purpose: str, cost: str) -> Check:
    return Check(benchmark.case, purpose, cost, partial(compare_with_published, benchmark), CELLS_OPTION, grids=(1, 6))


CHECKS = [
    _check(HEAVY, "Hysing's rising bubble, case 1, at three values of epsilon", "3 min"),
    _check(LIGHT, "Hysing's case 2, at a density ratio of 1000", "4 min"),
    _check(SPHERE, "Adelsberger's rising bubble in 3D", "3 min"),
    Check(
        "rising-bubble-adaptive",
        "Adaptive steps leave the rising bubble's figures as they are",
        "40 s",
        compare_adaptive_with_fixed,
        CELLS_OPTION,
    ),
]
