"""The steady flow in a lid-driven cavity, against spectral results."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from chns_petsc.case import Case
from chns_petsc.storage.tables import Columns
from chns_petsc.verification.benchmarks.measures import cell_centres, peak
from chns_petsc.verification.check import Check, Figure, Report, Request, Run
from chns_petsc.verification.findings import within

EXTREMA = {"least u on x = 0.5": ("u", -1), "greatest v on y = 0.5": ("v", 1), "least v on y = 0.5": ("v", -1)}
# O. Botella and R. Peyret, Comput. Fluids 27 (1998) 421, by Reynolds number.
PUBLISHED = {100: (-0.2140424, 0.1795728, -0.2538030), 1000: (-0.3885698, 0.3769447, -0.5270771)}
ALLOWED = {100: 0.005, 1000: 0.01}
CELLS = {100: 96, 1000: 192}
SMALL_CELLS = {100: 80}


def centrelines(flow: Run) -> Columns:
    """u on x = 0.5, and v on y = 0.5."""
    cells = flow.case.domain.cells[0]
    middle = [cells // 2, (cells + 1) // 2]  # one face twice, or the two beside the line if the count is odd
    u, v = flow.fields["u"][:, middle].mean(axis=1), flow.fields["v"][middle].mean(axis=0)
    return {"positions": cell_centres(flow.case)[0], "u": u, "v": v}


def run(request: Request) -> Report:
    flows, findings = {}, []
    for reynolds, default in (SMALL_CELLS if request.small else CELLS).items():
        cells = request.cells[0] if request.cells else default
        request.say(f"  Re = {reynolds}, {cells} x {cells} cells")
        case = Case.load("cavity", {"parameters.Re": reynolds, "domain.cells": [cells, cells]})
        finished = request.run(case, "u", "v")
        flow = flows[reynolds] = centrelines(finished)
        findings.append(finished.steadiness(f"Re = {reynolds}"))
        for (name, (line, sign)), published in zip(EXTREMA.items(), PUBLISHED[reynolds], strict=True):
            ours = sign * peak(flow["positions"], sign * flow[line])[1]
            findings.append(within(f"Re = {reynolds}: {name}", ours, published, ALLOWED[reynolds], ".5f"))
    table = {
        "Re": np.concatenate([np.full(len(flow["u"]), reynolds) for reynolds, flow in flows.items()]),
        **{name: np.concatenate([flow[name] for flow in flows.values()]) for name in ("positions", "u", "v")},
    }
    return Report(findings, table, partial(draw, flows))


def draw(flows: Mapping[int, Columns], figure: Figure) -> None:
    left, right = figure.subplots(1, 2)
    for reynolds, flow in flows.items():
        (line,) = left.plot(flow["positions"], flow["u"], label=f"Re = {reynolds}")
        right.plot(flow["positions"], flow["v"])
        for panel, published in zip((left, right, right), PUBLISHED[reynolds], strict=True):
            panel.axhline(published, color=line.get_color(), linestyle=":", linewidth=0.8)
    left.plot([], [], "k:", linewidth=0.8, label="published extrema")
    left.set(xlabel="y", ylabel="u on x = 0.5", xlim=(0, 1))
    right.set(xlabel="x", ylabel="v on y = 0.5", xlim=(0, 1))
    left.legend()


CHECK = Check("cavity", "The lid-driven cavity at Re = 100 and 1000", "1 min", run, cells="cells along a side")
