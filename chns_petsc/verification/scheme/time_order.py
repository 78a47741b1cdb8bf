"""The error in time alone: runs on one grid against a run there with far smaller steps. None is forced."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import Finding, at_least, at_most
from chns_petsc.verification.measures import rms
from chns_petsc.verification.refinement import Refinement
from chns_petsc.verification.report import Report, columns

END, FIELDS = 0.5, ("phi", "mu", "u", "p")
ERRATIC = (1.0, 2.0, 4.0, 1.0, 4.0, 2.0, 1.0, 1.0, 2.0, 0.5)  # relative lengths of steps, repeated to the end
_FLUIDS: dict[str, dict[str, Any]] = {
    "matched": {},
    "unequal": {"physics.density": {"plus": 0.1, "minus": 2.0}, "physics.viscosity": {"plus": 0.005, "minus": 0.04}},
}
Runs = Mapping[float, tuple[Mapping[str, Any], Sequence[float]]]  # the changes to the case, and the steps if given
Rows = list[dict[str, Any]]


def _last_state(steps: Sequence[float], simulation: Simulation) -> dict[str, Any]:
    """Take the given steps, or without any the case's own."""
    for dt in steps:
        simulation.step(dt)
    summary = simulation.summary if steps else simulation.run()
    fields = {name: simulation.gather(name) for name in ("phi", "mu", "p")}
    work = {"steps": summary.step, "rejected": summary.rejected_steps}
    return {**fields, "u": np.stack([simulation.gather(name) for name in "uv"]), "work": work}


def _refine(request: Request, variable: str, runs: Runs, scheme: str) -> tuple[dict[str, Refinement], Rows]:
    """The root mean square errors for each pair of fluids, and a row for each run."""
    studies, rows = {}, []
    for fluids in ["unequal"] if request.small else _FLUIDS:
        case = case_file("stirred", {**_FLUIDS[fluids], "scheme.type": scheme, "time.end": END})
        fine_case = case.replace({"time.dt": END / (640 if request.small else 1280)})
        fine, errors = request.simulate(fine_case, partial(_last_state, ())), []
        for value, (changes, steps) in runs.items():
            state = request.simulate(case.replace(changes), partial(_last_state, steps))
            errors.append({field: rms(state[field] - fine[field]) for field in FIELDS})
            rows.append({"fluids": fluids, variable: value, **state["work"], **errors[-1]})
        studies[fluids] = Refinement(variable, list(runs), columns(errors))
    return studies, rows


def _report(findings: list[Finding], studies: Mapping[str, Refinement], rows: Rows, order: int) -> Report:
    panels = [study.panel(order, title=f"{fluids} fluids") for fluids, study in studies.items()]
    text = "\n\n".join(study.text(f"{fluids} fluids") for fluids, study in studies.items())
    return Report(findings, panels, columns(rows), text)


def _prescribed(request: Request, pattern: Sequence[float], scheme: str) -> Report:
    weights = [np.resize(pattern, count) for count in ((40, 80) if request.small else (20, 40, 80, 160))]
    runs: Runs = {END / len(weight): ({}, (END * weight / weight.sum()).tolist()) for weight in weights}
    even, findings = len(pattern) == 1, []
    studies, rows = _refine(request, "dt" if even else "mean_dt", runs, scheme)
    for fluids, study in studies.items():
        findings += [study.second_order(field, 0.1, f", {fluids} fluids") for field in FIELDS]
        if fluids == "unequal" and not even:
            # √ρ is extrapolated. Its O(dt²) error jumps with dt, and p answers to the time derivative of √ρ u.
            name = "order of p, unequal fluids (first order where dt jumps)"
            findings[-1] = at_least(name, study.orders("p")[-1], 0.9, ".2f")
    return _report(findings, studies, rows, order=2)


@check("time-order", "6 s")
def time_order(request: Request) -> Report:
    """Order 2 in time alone, through the real first step."""
    return _prescribed(request, (1.0,), "cs-bdf2")


@check("time-order-high-resolution", "8 s")
def time_order_high_resolution(request: Request) -> Report:
    """The same for the high-resolution scheme."""
    return _prescribed(request, (1.0,), "high-resolution")


@check("erratic-steps", "8 s")
def erratic_steps(request: Request) -> Report:
    """Order 2 on steps that jump by factors of 2 and 4."""
    return _prescribed(request, ERRATIC, "cs-bdf2")


@check("tolerance", "8 s")
def tolerance(request: Request) -> Report:
    """The error of adaptive steps falls with their tolerance."""
    tolerances = (1e-2, 3e-3, 1e-3) if request.small else (1e-2, 1e-3, 1e-4, 1e-5)
    runs = {value: ({"time.adaptive": True, "time.tolerance": value}, ()) for value in tolerances}
    studies, rows = _refine(request, "tolerance", runs, "cs-bdf2")
    # The estimate and the error both go as dt², so the error should go as the tolerance.
    findings = [
        at_least(f"least power of the tolerance in {field}, {fluids} fluids", np.min(it.orders(field)[1:]), 0.7, ".2f")
        for fluids, it in studies.items()
        for field in FIELDS
    ]
    rejected = max(row["rejected"] / (row["rejected"] + row["steps"]) for row in rows)
    return _report([*findings, at_most("rejected steps, at worst", rejected, 0.1, ".1%")], studies, rows, order=1)
