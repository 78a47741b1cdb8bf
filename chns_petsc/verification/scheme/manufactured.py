"""Errors against manufactured solutions, as h and dt = h / 2 fall together: the paper's table, and our own."""

import math
from collections.abc import Sequence
from functools import partial

from chns_petsc.verification.check import Request, check
from chns_petsc.verification.findings import Finding, at_least, at_most, shown, within
from chns_petsc.verification.refinement import Refinement
from chns_petsc.verification.report import Report, columns

NORMS = "phi: max of H1; mu: L2 in time of H1; u: max of L2; p: L2 in time of L2"
GRIDS = "cells per side of each grid"
# The errors that Gu and Wang print (arXiv:2606.04204), by cells per side.
PAPER = {
    "phi": {64: 2.508e-3, 128: 8.075e-4, 256: 2.227e-4},
    "mu": {64: 1.912e-4, 128: 5.485e-5, 256: 1.442e-5},
    "u": {64: 4.903e-5, 128: 1.267e-5, 256: 3.209e-6},
    "p": {64: 1.286e-6, 128: 3.720e-7, 256: 9.850e-8},
}
# Those of the scheme in plain NumPy, with no code of the solver. tests/support/reference_table.py prints them.
REFERENCE = {
    "phi": {32: 5.3174e-3, 64: 2.5077e-3, 128: 8.0739e-4, 256: 2.2268e-4},
    "mu": {32: 5.3802e-4, 64: 1.9121e-4, 128: 5.4849e-5, 256: 1.4415e-5},
    "u": {32: 1.2155e-4, 64: 3.5991e-5, 128: 9.4957e-6, 256: 2.4264e-6},
    "p": {32: 2.1797e-5, 64: 5.7549e-6, 128: 1.4692e-6, 256: 3.7032e-7},
}
_OPEN_QUESTION = """\
  The paper's rows for u and p differ from ours in their constants, though both are of second order. The cause is
  not established. "expected" below is our reference in plain NumPy, unless a line names the paper."""


def _refine(request: Request, name: str, full: Sequence[int], small: Sequence[int]) -> Refinement:
    from chns_petsc.verification import norms, solutions  # only these checks pay for importing SymPy

    solution, sizes = solutions.SOLUTIONS[name], request.sizes(full, small)
    cases = (solution.case(cells, max(2, math.ceil(2 * cells * solution.end))) for cells in sizes)
    return Refinement("cells", sizes, columns([request.simulate(it, partial(norms.errors, solution)) for it in cases]))


def _judge(field: str, cells: int, error: float) -> Finding:
    name, known = f"{field}, N = {cells}", REFERENCE[field]
    if cells in known:
        return within(name, error, known[cells], 0.001, ".4e")
    # The reference's errors times N² rise towards a limit, which is less than 15% above their value at 256.
    return at_most(name, error, 1.15 * known[256] * (256 / cells) ** 2, ".4e")


@check("manufactured", "5 s", GRIDS, (1, 12))
def paper_table(request: Request) -> Report:
    """The table of errors in Gu and Wang's paper."""
    ours = _refine(request, "paper", (64, 128, 256), small=(32, 64))
    sizes = [int(cells) for cells in ours.values]
    paper = Refinement("cells", sizes, {field: [PAPER[field].get(n, math.nan) for n in sizes] for field in PAPER})
    found = [(field, *pair) for field, errors in ours.errors.items() for pair in zip(sizes, errors, strict=True)]
    findings = [_judge(*entry) for entry in found]
    # Its u and p have other constants. Ours must be no worse in u, and converge no slower in p.
    for field, cells, error in found:
        name, known = f"{field}, N = {cells}, against the paper", PAPER[field].get(cells)
        if known and field in ("phi", "mu"):
            findings.append(within(name, error, known, 0.001, ".3e"))
        elif known and field == "u":
            findings.append(at_most(name, error, known, ".3e"))
    for cells, order, known in zip(sizes, ours.orders("p"), paper.orders("p"), strict=True):
        if not math.isnan(known):
            findings.append(at_least(f"order of p, N = {cells}, against the paper", order, known, ".2f"))
    points = [(cells, PAPER[field][cells]) for field, cells, _ in found if cells in PAPER[field]]
    table = ours.table() | {f"{field}_paper": errors for field, errors in paper.errors.items()}
    text = "\n\n".join([ours.text(f"Ours. {NORMS}"), paper.text("The paper's", ".3e"), _OPEN_QUESTION])
    return Report(findings, [ours.panel(2, *points, source="Gu and Wang")], table, text)


def _orders(study: Refinement) -> Report:
    # The first two levels have no error, so with few steps the order nears 2 from below, by a fraction like h.
    slack = round(min(max(0.1, 4 / study.values[-2]), 0.25), 2)
    findings = [study.second_order(field, slack) for field in study.errors]
    return Report(findings, [study.panel(2)], study.table(), study.text(NORMS))


@check("manufactured-periodic", "2 s", GRIDS, (2, 12))
def periodic(request: Request) -> Report:
    """Order 2 in a periodic box."""
    return _orders(_refine(request, "periodic", (32, 64, 128), small=(16, 32)))


@check("manufactured-3d", "5 s", GRIDS, (2, 12))
def spatial(request: Request) -> Report:
    """Order 2 in 3D, with no-slip, free-slip and periodic sides."""
    return _orders(_refine(request, "3d", (16, 32, 48), small=(16, 20)))


@check("manufactured-unequal", "3 s", GRIDS, (2, 12))
def unequal(request: Request) -> Report:
    """Order 2 with two densities and viscosities, gravity and a degenerate mobility."""
    return _orders(_refine(request, "unequal", (32, 64, 128), small=(16, 32)))


@check("manufactured-open", "20 s", GRIDS, (2, 12))
def open_boundaries(request: Request) -> Report:
    """Order 2 about an axis, with an inflow, a pressure side and slip."""
    solutions = {scheme: f"pipe, {scheme}" for scheme in ("cs-bdf2", "high-resolution")}
    return _orders_of_several(request, solutions, (32, 64, 128), small=(32, 64))


@check("manufactured-stretched", "40 s", "half the fine cells in a unit length, for each grid", (2, 12))
def stretched(request: Request) -> Report:
    """Order 2 on stretched grids, in a plane and about an axis, as the growth falls with the cells."""
    names = ("pipe",) if request.small else ("plane", "periodic plane", "pipe")
    return _orders_of_several(request, {name: f"stretched {name}" for name in names}, (48, 96, 192), (96, 128))


def _orders_of_several(
    request: Request, solutions: dict[str, str], full: Sequence[int], small: Sequence[int]
) -> Report:
    findings, panels, table, texts = [], [], dict[str, Sequence[float]](), []
    for title, solution in solutions.items():
        study = _refine(request, solution, full, small)
        for name in study.errors:
            label, order = f"{title}: order of {name}", study.orders(name)[-1]
            # Sampled data meet the boundary's ghost cells only to first order, which p feels in the first steps.
            # So do they meet the wide stencils where the cells begin to grow, which μ feels.
            is_shown = f"last {name}" in study.errors
            remark = "summed over time, with a start of first order"
            findings.append(shown(label, order, remark, ".2f") if is_shown else at_least(label, order, 1.9, ".2f"))
        table |= {name if name == "cells" else f"{title} {name}": values for name, values in study.table().items()}
        panels.append(study.panel(2, title=title))
        texts.append(study.text(title))
    return Report(findings, panels, table, "\n\n".join(texts))
