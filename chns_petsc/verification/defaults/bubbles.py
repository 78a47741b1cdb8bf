"""The published bubbles, on coarse grids."""

from typing import NamedTuple

from chns_petsc.case import Case
from chns_petsc.verification.check import NO_FRAMES, Request, check
from chns_petsc.verification.findings import at_most, between, shown, within
from chns_petsc.verification.report import Report, columns
from chns_petsc.verification.two_fluids import bubbles
from chns_petsc.verification.two_fluids.bubbles import HEIGHT, VELOCITY, Benchmark

# The least and the greatest result of Hysing's three codes for case 2.
LIGHT_RANGES = {VELOCITY: (0.2502, 0.2524), HEIGHT: (1.1249, 1.1380)}


class Trial(NamedTuple):
    cells: tuple[int, ...]
    allowed: float  # the relative deviation
    loss: float | None  # the most, of the volume


def _rise(request: Request, benchmark: Benchmark, *trials: Trial, to_peak_only: bool = False) -> Report:
    findings, rows, runs = [], [], {}
    published = {VELOCITY: benchmark.figures[VELOCITY]} if to_peak_only else benchmark.figures
    changes = {**NO_FRAMES, "time.end": bubbles.SMALL_END} if to_peak_only else NO_FRAMES
    for cells, allowed, loss in trials:
        label, case = " x ".join(map(str, cells)), Case.load(benchmark.case, {**changes, "domain.cells": cells})
        rise = runs[label] = request.run(request.announce(case), "phi")
        found = {name: value for name, value in bubbles.figures(rise).items() if name in published}
        for name, value in found.items():
            if benchmark is bubbles.LIGHT:
                low, high = LIGHT_RANGES[name]
                limits = round(low * (1 - allowed), 4), round(high * (1 + allowed), 4)
                findings.append(between(f"{label}: {name}", value, *limits, ".4f"))
            else:
                findings.append(within(f"{label}: {name}", value, published[name].value, allowed, ".4f"))
        name, lost = f"{label}: volume lost or gained", abs(bubbles.dissolved(rise))
        findings.append(shown(name, lost, style=".2%") if loss is None else at_most(name, lost, loss, ".2%"))
        findings.append(shown(f"{label}: steps", rise.summary.step))
        rows.append({"cells": label, "steps": rise.summary.step, **found, "share lost": lost})
    return Report(findings, bubbles.panels(runs, published), columns(rows))


@check("auto-bubble", "20 s")
def heavy(request: Request) -> Report:
    """Hysing's case 1 with "auto", on two coarse grids."""
    trials = Trial((32, 128), 0.005, 0.025), Trial((64, 256), 0.002, 0.006)
    return _rise(request, bubbles.HEAVY, *(trials[:1] if request.small else trials))


@check("auto-bubble-light", "1 min")
def light(request: Request) -> Report:
    """Hysing's case 2 with "auto"."""
    trial = Trial((32, 128) if request.small else (64, 256), 0.007, None)
    return _rise(request, bubbles.LIGHT, trial, to_peak_only=request.small)


@check("auto-bubble-3d", "1 min")
def sphere(request: Request) -> Report:
    """Adelsberger's bubble in 3D with "auto"."""
    return _rise(request, bubbles.SPHERE, Trial((24, 24, 96), 0.02, 0.07), to_peak_only=request.small)


@check("coarse-bubble-3d", "10 s")
def coarse_sphere(request: Request) -> Report:
    """The same with 8 cells in its radius."""
    return _rise(request, bubbles.SPHERE, Trial((16, 16, 64), 0.015, 0.015))
