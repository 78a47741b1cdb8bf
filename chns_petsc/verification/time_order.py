"""The error in time alone: runs on one grid against a run there with far smaller steps. None is forced."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification import convergence
from chns_petsc.verification.check import Check, Figure, Report, Request
from chns_petsc.verification.findings import Finding, at_least, at_most, observed_orders
from chns_petsc.verification.output import columns

END = 0.5
ERRATIC = (1.0, 2.0, 4.0, 1.0, 4.0, 2.0, 1.0, 1.0, 2.0, 0.5)  # relative lengths of steps, repeated to the end
# Smooth, and damped so little that an error made in the first step is still there at the end.
_STIRRED = {
    "domain": {"size": [1.0, 1.0], "cells": [28, 24]},
    "boundary": {"x": "free-slip", "y": "free-slip"},
    "physics": {"epsilon": 0.06, "mobility": 0.01, "viscosity": 0.02, "capillarity": 1.0},
    "initial": {
        "phi": "0.1 + 0.6 * cos(pi * x) * cos(pi * y) + 0.2 * cos(2 * pi * x)",
        "velocity": ["0.5 * sin(pi * x) * cos(pi * y)", "-0.5 * cos(pi * x) * sin(pi * y)"],
    },
    "time": {"dt": 0.01, "end": END},
}
_FLUIDS: dict[str, dict[str, Any]] = {
    "matched": {},
    "unequal": {"physics.density": {"plus": 0.1, "minus": 2.0}, "physics.viscosity": {"plus": 0.005, "minus": 0.04}},
}
Rows = list[dict[str, float]]


def _last_state(steps: Sequence[float], simulation: Simulation) -> dict[str, Any]:
    """Take the given steps, or without any the case's own."""
    for dt in steps:
        simulation.step(dt)
    summary = simulation.summary if steps else simulation.run()
    fields = {name: simulation.gather(name) for name in ("phi", "mu", "p")}
    return {**fields, "u": np.stack([simulation.gather(name) for name in "uv"]), "summary": summary}


def _compare(
    request: Request, runs: Sequence[tuple[Mapping[str, Any], Sequence[float]]], scheme: str = "cs-bdf2"
) -> dict[str, Rows]:
    """By pair of fluids, the work and the root mean square errors of runs given as (changes to the case, steps)."""
    rows: dict[str, Rows] = {}
    for fluids in ["unequal"] if request.small else _FLUIDS:
        case = Case.from_dict(_STIRRED).replace({**_FLUIDS[fluids], "scheme.type": scheme})
        fine_case = case.replace({"time.dt": END / (640 if request.small else 1280)})
        fine = request.simulate(fine_case, partial(_last_state, ()))
        states = [request.simulate(case.replace(changes), partial(_last_state, steps)) for changes, steps in runs]
        rows[fluids] = [
            {
                "steps": state["summary"].step,
                "rejected": state["summary"].rejected_steps,
                **{field: float(np.sqrt(np.mean((state[field] - fine[field]) ** 2))) for field in convergence.SYMBOLS},
            }
            for state in states
        ]
    return rows


def _report(
    variable: str,
    values: Sequence[float],
    rows: Mapping[str, Rows],
    judge: Callable[[str, str, Sequence[float]], Finding],
    slope: int,
) -> Report:
    errors = {fluids: {f: columns(found)[f] for f in convergence.SYMBOLS} for fluids, found in rows.items()}

    def draw(figure: Figure) -> None:
        from chns_petsc.plotting.style import legend_outside

        panels = figure.subplots(1, len(errors), sharey=True, squeeze=False)[0]
        for axes, (fluids, found) in zip(panels, errors.items(), strict=True):
            convergence.draw_errors(axes, values, found, slope)
            if variable == "tolerance":
                axes.set_xlabel(variable)
            else:
                labels = [f"1/{1 / value:.0f}" for value in values]
                convergence.label_steps(axes, values, labels, variable.replace("dt", r"$\Delta t$"))
            axes.set_title(f"{fluids} fluids")
            axes.label_outer()
        legend_outside(figure, "right center", *panels[0].get_legend_handles_labels())

    table = [
        {"fluids": fluids, variable.replace(" ", "_"): value, **row}
        for fluids, found in rows.items()
        for value, row in zip(values, found, strict=True)
    ]
    texts = [
        f"  {fluids} fluids\n{convergence.tabulate(variable, values, values, found)}"
        for fluids, found in errors.items()
    ]
    findings = [judge(fluids, field, errors[fluids][field]) for fluids in errors for field in errors[fluids]]
    return Report(findings, columns(table), draw, size=(1.4 + 2.9 * len(errors), 3.0), text="\n\n".join(texts))


def _prescribed(pattern: Sequence[float], request: Request, scheme: str = "cs-bdf2") -> Report:
    counts = (40, 80) if request.small else (20, 40, 80, 160)
    lengths, even = [END / count for count in counts], len(pattern) == 1
    weights = [np.resize(pattern, count) for count in counts]
    rows = _compare(request, [({}, (END * weight / weight.sum()).tolist()) for weight in weights], scheme)

    def judge(fluids: str, field: str, errors: Sequence[float]) -> Finding:
        name = f"order of {field}, {fluids} fluids"
        if (fluids, field, even) == ("unequal", "p", False):
            # √ρ is extrapolated. Its O(dt²) error jumps with dt, and p answers to the time derivative of √ρ u.
            order = observed_orders(lengths, errors)[-1]
            return at_least(f"{name} (first order where dt jumps)", order, 0.9, ".2f")
        return convergence.second_order(name, lengths, errors, 0.1)

    return _report("dt" if even else "mean dt", lengths, rows, judge, slope=2)


def _tolerances(request: Request) -> Report:
    tolerances = (1e-2, 3e-3, 1e-3) if request.small else (1e-2, 1e-3, 1e-4, 1e-5)
    rows = _compare(request, [({"time.adaptive": True, "time.tolerance": value}, ()) for value in tolerances])

    def judge(fluids: str, field: str, errors: Sequence[float]) -> Finding:
        # The estimate and the error both go as dt², so the error should go as the tolerance.
        slowest = float(np.min(observed_orders(tolerances, errors)[1:]))
        return at_least(f"least power of the tolerance in {field}, {fluids} fluids", slowest, 0.7, ".2f")

    report = _report("tolerance", tolerances, rows, judge, slope=1)
    share = max(row["rejected"] / (row["rejected"] + row["steps"]) for found in rows.values() for row in found)
    return replace(report, findings=[*report.findings, at_most("rejected steps, at worst", share, 0.1, ".1%")])


CHECKS = [
    Check("time-order", "Order 2 in time alone, through the real first step", "6 s", partial(_prescribed, (1.0,))),
    Check(
        "time-order-high-resolution",
        "The same for the high-resolution scheme",
        "8 s",
        partial(_prescribed, (1.0,), scheme="high-resolution"),
    ),
    Check("erratic-steps", "Order 2 on steps that jump by factors of 2 and 4", "8 s", partial(_prescribed, ERRATIC)),
    Check("tolerance", "The error of adaptive steps falls with their tolerance", "8 s", _tolerances),
]
