"""Errors against manufactured solutions, as h and dt = h / 2 fall together: the paper's table, and our own."""

import math
from collections.abc import Sequence
from functools import partial

from chns_petsc.schema.spelling import aligned
from chns_petsc.verification import convergence
from chns_petsc.verification.check import Check, Figure, Report, Request
from chns_petsc.verification.convergence import Errors, number
from chns_petsc.verification.findings import Finding, at_least, at_most, observed_orders, shown, within
from chns_petsc.verification.output import columns

NORMS = {"phi": "max of H1", "mu": "L2 in time of H1", "u": "max of L2", "p": "L2 in time of L2"}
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


def _measure(name: str, sizes: Sequence[int], request: Request) -> dict[str, list[float]]:
    from chns_petsc.verification import norms, solutions  # only these checks pay for importing SymPy

    solution = solutions.SOLUTIONS[name]
    cases = (solution.case(cells, max(2, math.ceil(2 * cells * solution.end))) for cells in sizes)
    return columns([request.simulate(case, partial(norms.errors, solution)) for case in cases])


def _judge(field: str, cells: int, error: float) -> Finding:
    name, known = f"{field}, N = {cells}", REFERENCE[field]
    if cells in known:
        return within(name, error, known[cells], 0.001, ".4e")
    # The reference's errors times N² rise towards a limit, which is less than 15% above their value at 256.
    return at_most(name, error, 1.15 * known[256] * (256 / cells) ** 2, ".4e")


def _draw(sizes: Sequence[int], errors: Errors, paper: Errors, figure: Figure) -> None:
    from chns_petsc.plotting.style import legend_outside

    axes, steps = figure.subplots(), [1 / cells for cells in sizes]
    convergence.draw_errors(axes, steps, errors, slope=2)
    for line, (field, values) in zip(list(axes.lines), paper.items(), strict=False):
        marker = convergence.MARKERS[field]
        axes.plot(steps, values, ls="", marker=marker, ms=8, mfc="none", mew=0.8, color=line.get_color())
    if paper:
        axes.plot([], [], ls="", marker="o", ms=8, mfc="none", mew=0.8, color="black", label="Gu and Wang")
    convergence.label_steps(axes, steps, [f"1/{cells}" for cells in sizes], r"$h = 2\,\Delta t$")
    legend_outside(figure, "right center")


def _paper_table(request: Request) -> Report:
    sizes = request.sizes(full=(64, 128, 256), small=(32, 64))
    steps, errors = [1 / cells for cells in sizes], _measure("paper", sizes, request)
    paper = {field: [known.get(cells, math.nan) for cells in sizes] for field, known in PAPER.items()}
    rows = [("error", "N", "ours", "rate", "paper", "rate")]
    for field, norm in NORMS.items():
        our_rates, their_rates = observed_orders(steps, errors[field]), observed_orders(steps, paper[field])
        for n, cells in enumerate(sizes):
            ours = f"{errors[field][n]:.4e}", number(our_rates[n], ".2f")
            theirs = number(paper[field][n], ".3e"), number(their_rates[n], ".2f")
            rows.append(("" if n else f"{field}: {norm}", str(cells), *ours, *theirs))
    found = [(field, *pair) for field, values in errors.items() for pair in zip(sizes, values, strict=True)]
    against_paper = [
        within(f"{field}, N = {cells}, against the paper", error, PAPER[field][cells], 0.001, ".3e")
        for field, cells, error in found
        if field in ("phi", "mu") and cells in PAPER[field]
    ]
    # Its u and p have other constants. Ours must be no worse in u, and converge no slower in p.
    against_paper += [
        at_most(f"u, N = {cells}, against the paper", error, PAPER["u"][cells], ".3e")
        for field, cells, error in found
        if field == "u" and cells in PAPER["u"]
    ]
    against_paper += [
        at_least(f"order of p, N = {cells}, against the paper", rate, known, ".2f")
        for cells, rate, known in zip(sizes, *(observed_orders(steps, it["p"]) for it in (errors, paper)), strict=True)
        if not math.isnan(known)
    ]
    return Report(
        [*(_judge(*entry) for entry in found), *against_paper],
        {"cells": sizes, **convergence.with_orders(steps, errors), **{f"{f}_paper": paper[f] for f in paper}},
        partial(_draw, sizes, errors, paper),
        size=(4.8, 3.4),
        text=f"{aligned(rows)}\n\n{_OPEN_QUESTION}",
    )


def _orders(solution: str, full: Sequence[int], small: Sequence[int], request: Request) -> Report:
    sizes = request.sizes(full, small)
    steps, errors = [1 / cells for cells in sizes], _measure(solution, sizes, request)
    # The first two levels have no error, so with few steps the order nears 2 from below, by a share like h.
    slack = round(min(max(0.1, 4 / sizes[-2]), 0.25), 2)
    return Report(
        [convergence.second_order(f"order of {field}", steps, values, slack) for field, values in errors.items()],
        {"cells": sizes, **convergence.with_orders(steps, errors)},
        partial(_draw, sizes, errors, {}),
        size=(4.5, 3.2),
        text=convergence.tabulate("N", sizes, steps, errors),
    )


def _open_orders(request: Request) -> Report:
    """Both schemes, each against the same least order."""
    sizes, findings, table = request.sizes((32, 64, 128), (32, 64)), list[Finding](), dict[str, Sequence[float]]()
    steps, texts = [1 / cells for cells in sizes], []
    for scheme in ("cs-bdf2", "high-resolution"):
        errors = _measure(f"pipe, {scheme}", sizes, request)
        for name, values in errors.items():
            label, order = f"{scheme}: order of {name}", observed_orders(steps, values)[-1]
            # Sampled data meet the sides' ghosts only to first order, which p feels in the first steps.
            remark = "summed over time, with a start of first order"
            findings.append(shown(label, order, remark, ".2f") if name == "p" else at_least(label, order, 1.9, ".2f"))
        table |= {f"{scheme} {name}": values for name, values in convergence.with_orders(steps, errors).items()}
        texts += [scheme, convergence.tabulate("N", sizes, steps, errors)]
    drawn = {name: errors[name] for name in NORMS}
    return Report(findings, {"cells": sizes, **table}, partial(_draw, sizes, drawn, {}), (4.5, 3.2), "\n".join(texts))


_SERIES = {  # each solution's full and small grids
    "periodic": ((32, 64, 128), (16, 32)),
    "3d": ((16, 32, 48), (16, 20)),
    "unequal": ((32, 64, 128), (16, 32)),
}
_GRIDS = "cells per side of each grid"
CHECKS = [
    Check("manufactured", "The table of errors in Gu and Wang's paper", "5 s", _paper_table, _GRIDS, (1, 12)),
    *(
        Check(
            f"manufactured-{name}", f"Order 2 {purpose}", cost, partial(_orders, name, *_SERIES[name]), _GRIDS, (2, 12)
        )
        for name, purpose, cost in (
            ("periodic", "in a periodic box", "2 s"),
            ("3d", "in 3D, with no-slip, free-slip and periodic sides", "5 s"),
            ("unequal", "with two densities and viscosities, gravity and a degenerate mobility", "3 s"),
        )
    ),
    Check(
        "manufactured-open",
        "Order 2 about an axis, with an inflow, a pressure side and slip",
        "20 s",
        _open_orders,
        _GRIDS,
        (2, 12),
    ),
]
