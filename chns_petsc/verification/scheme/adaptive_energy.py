"""The energy under adaptive steps at the default tolerance, against fine fixed steps."""

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_most, shown
from chns_petsc.verification.report import Panel, Report, columns

Spans = list[tuple[float, float]]  # dt and end of fixed-step runs, each the reference after the last one's end
_QUARTER = {"domain.size": [0.5, 0.5], "boundary.x_max": "free-slip", "boundary.y_max": "free-slip"}


def _cases(small: bool) -> dict[str, tuple[Case, Spans]]:
    merging, dissolving = Case.load("coalescence", _QUARTER | {"domain.cells": [64, 64]}), case_file("dissolving")
    if small:
        merging = merging.replace({"domain.cells": [20, 20], "physics.epsilon": 0.025})
        dissolving = dissolving.replace({"domain.cells": [32, 16], "physics.epsilon": 0.035})
    return {
        "coalescence": (merging, [(2e-4, 0.04)] if small else [(1e-4, 0.3), (2e-3, 10.0)]),
        "dissolving drop": (dissolving, [(4e-4, 0.12)] if small else [(1e-4, 0.3), (5e-4, 1.0)]),
    }


def _reference(request: Request, case: Case, spans: Spans) -> np.ndarray:
    """The times and the energies of the fixed steps."""
    parts, covered = [], 0.0
    for dt, end in spans:
        rows = request.run(case.replace({"time.dt": dt, "time.end": end})).rows
        parts.append(np.array([rows["time"], rows["energy_physical"]])[:, rows["time"] > covered + 0.5 * dt])
        covered = end
    return np.hstack(parts)


@check("adaptive-energy", "35 s")
def adaptive_energy(request: Request) -> Report:
    """Adaptive steps follow the energy of fine fixed steps within 1%."""
    findings, panels, table = [], [], []
    for name, (case, spans) in _cases(request.small).items():
        rows = request.run(case.replace({"time.adaptive": True, "time.end": spans[-1][1]})).rows
        times, fixed = _reference(request, case, spans)
        adaptive = np.interp(times, rows["time"], rows["energy_physical"])
        steps, rejected, deviation = rows["step"][-1], rows["rejected_steps"].sum(), adaptive / fixed - 1
        residual = abs(rows["energy_residual"]).max() / rows["energy_discrete"][0]
        findings += [
            at_most(f"{name}: energy off by", abs(deviation).max(), 0.01, ".2%"),
            at_most(f"{name}: rejected steps", rejected / (steps + rejected), 0.1, ".1%"),
            at_most(f"{name}: energy residual / E0", residual, 1e-8),
            shown(f"{name}: steps", steps, style=".0f"),
        ]
        panels += [
            Panel("time", "energy", {name: (times, adaptive)}, (times, fixed), source="fixed steps", log="x"),
            Panel("time", "difference (%)", {name: (times, 100 * deviation)}, -1, 1, source="limit", log="x"),
            Panel("time", "dt", {name: (rows["time"], rows["dt"])}, log="xy"),
        ]
        table += [
            {"case": name, "time": time, "energy_fixed": known, "energy_adaptive": ours}
            for time, known, ours in zip(times, fixed, adaptive, strict=True)
        ]
    return Report(findings, panels, columns(table))
