"""The transport of a scalar by itself: its order, its consistency with its capacity, and its bounds."""

import numpy as np
from sympy import cos, exp, pi, sin

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_least, at_most
from chns_petsc.verification.measures import cell_centres, rms
from chns_petsc.verification.refinement import Refinement
from chns_petsc.verification.report import Panel, Report
from chns_petsc.verification.solutions import sampler, t, x, y

CAPACITY, DIFFUSIVITY = 2.0, 0.02


@check("scalar-order", "4 s", "cells across", (2, 6))
def order(request: Request) -> Report:
    """A manufactured solution for a scalar in a flow, with a value on one wall and a flux through the other."""
    exact = exp(-t / 2) * sin(pi * x - 3 * t) * cos(2 * y + 1) + y**2
    carried = sin(pi * x) * cos(pi * y) * exact.diff(x) - cos(pi * x) * sin(pi * y) * exact.diff(y)
    source = CAPACITY * (exact.diff(t) + carried - DIFFUSIVITY * (exact.diff(x, 2) + exact.diff(y, 2)))
    walls = {"y_min": {"value": str(exact)}, "y_max": {"flux": str(CAPACITY * DIFFUSIVITY * exact.diff(y))}}
    scalar: dict[str, object] = {
        "name": "q",
        "initial": str(exact.subs(t, 0)),
        "source": str(source),
        "boundary": walls,
    }
    scalar |= {"capacity": CAPACITY, "diffusivity": DIFFUSIVITY}
    sizes, errors, imbalance = request.sizes((16, 32, 64, 128), small=(16, 32)), [], 0.0
    for cells in sizes:
        run = request.run(case_file("vortices", {"scalars": [scalar]}, n=cells), "q")
        errors.append(rms(run.fields["q"] - sampler(exact, 2)(*cell_centres(run.case), run.summary.time)))
        imbalance = max(imbalance, run.rows["q_error"].max() / run.rows["q_total"].max())
    study = Refinement("cells", sizes, {"q": errors})
    findings = [at_least("order", study.orders("q")[-1], 1.9, ".2f"), at_most("error in its books", imbalance, 1e-12)]
    return Report(findings, [study.panel(2)], study.table(), study.text("root mean square error, with dt = h"))


@check("scalar-uniform", "2 s", "cells in the radius")
def uniform(request: Request) -> Report:
    """A uniform scalar stays uniform in a moving drop, with capacities 1,000 apart."""
    case = case_file("carried_drop", {"time.end": 0.5} if request.small else {}, n=request.size(12, 8))
    rows, findings = request.run(request.announce(case)).rows, []
    spreads = {name: np.maximum(rows[f"{name}_max"] - 1, 1 - rows[f"{name}_min"]) for name in ("rich", "poor")}
    findings += [at_most(f"{name} drop: departure from 1", spread.max(), 1e-6) for name, spread in spreads.items()]
    held = rows["rich_plus_total"] / (1000 * rows["plus_volume"])
    findings.append(at_most("its capacity against its volume", abs(held - 1).max(), 0.03, ".2%"))
    findings.append(
        at_most("leaking drop: drift of the total", np.ptp(rows["leaking_total"]) / rows["leaking_total"][0], 1e-12)
    )
    findings.append(at_most("its new extremes", max(rows["leaking_max"].max() - 1, -rows["leaking_min"].min()), 0.01))
    return Report(
        findings, [Panel("time", "departure from 1", {name: (rows["time"], it) for name, it in spreads.items()})]
    )


@check("scalar-patch", "1 s")
def patch(request: Request) -> Report:
    """A sharp patch at a cell Péclet number of 100 makes no new extremes, at short steps and long."""
    findings, curves = [], {}
    for courant in (4.0,) if request.small else (0.25, 1.0, 4.0):
        run = request.run(case_file("patch", courant=courant), "dye")
        beyond = max(run.rows["dye_max"].max() - 1, -run.rows["dye_min"].min())
        findings.append(at_most(f"CFL {courant:g}: beyond 0 and 1", beyond, 0.01))
        # Diffusion alone leaves erf(3.3)² of the peak, and first-order upwinding would leave half.
        findings.append(at_least(f"CFL {courant:g}: peak at the end", run.rows["dye_max"][-1], 0.95))
        curves[f"CFL {courant:g}"] = cell_centres(run.case)[0], run.fields["dye"][run.case.domain.cells[1] // 2]
    return Report(findings, [Panel("x", "dye", curves)])
