"""The steady flow in a lid-driven cavity, against spectral results."""

from chns_petsc.case import Case
from chns_petsc.verification.check import Request, check
from chns_petsc.verification.findings import within
from chns_petsc.verification.measures import cell_centres, peak
from chns_petsc.verification.report import Curve, Panel, Report, columns

EXTREMA = {"least u on x = 0.5": ("u", -1), "greatest v on y = 0.5": ("v", 1), "least v on y = 0.5": ("v", -1)}
# O. Botella and R. Peyret, Comput. Fluids 27 (1998) 421, by Reynolds number.
PUBLISHED = {100: (-0.2140424, 0.1795728, -0.2538030), 1000: (-0.3885698, 0.3769447, -0.5270771)}
ALLOWED = {100: 0.005, 1000: 0.01}
CELLS = {100: 96, 1000: 192}


@check("cavity", "1 min", "cells along a side")
def cavity(request: Request) -> Report:
    """The lid-driven cavity at Re = 100 and 1000."""
    findings, table, curves, extrema = [], [], dict[str, Curve](), []
    for reynolds in [100] if request.small else PUBLISHED:
        label, cells = f"Re = {reynolds}", request.size(CELLS[reynolds], small=80)
        request.say(f"  {label}, {cells} x {cells} cells")
        flow = request.run(Case.load("cavity", {"parameters.Re": reynolds, "domain.cells": [cells, cells]}), "u", "v")
        middle = [cells // 2, (cells + 1) // 2]  # one face twice, or the two beside the line if the count is odd
        lines = {"u": flow.fields["u"][:, middle].mean(axis=1), "v": flow.fields["v"][middle].mean(axis=0)}
        positions = cell_centres(flow.case)[0]
        findings.append(flow.steadiness(label))
        for (name, (line, sign)), published in zip(EXTREMA.items(), PUBLISHED[reynolds], strict=True):
            where, value = peak(positions, sign * lines[line])
            findings.append(within(f"{label}: {name}", sign * value, published, ALLOWED[reynolds], ".5f"))
            extrema.append((where, published))  # drawn where ours lies
        curves |= {f"{line}, {label}": (positions, values) for line, values in lines.items()}
        points = zip(positions, lines["u"], lines["v"], strict=True)
        table += [{"Re": reynolds, "positions": position, "u": u, "v": v} for position, u, v in points]
    panel = Panel("position on the centreline", "velocity", curves, *extrema, source="published extrema")
    return Report(findings, [panel], columns(table))
