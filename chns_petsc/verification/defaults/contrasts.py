"""Very unequal fluids in flows whose answer is plain: a uniform stream, two sheared layers, and air given a push."""

import numpy as np

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_most, within
from chns_petsc.verification.measures import cell_centres
from chns_petsc.verification.report import Panel, Report


@check("auto-stream", "10 s")
def stream(request: Request) -> Report:
    """A bubble and a drop leave a uniform stream as it is with "auto"."""
    bubble, curves = case_file("stream", {"time.end": 0.1} if request.small else {}), {}
    pairs = {"physics.density": bubble.physics.density, "physics.viscosity": bubble.physics.viscosity}
    drop = bubble.replace({key: {"plus": pair.minus, "minus": pair.plus} for key, pair in pairs.items()})
    for name, case in {"bubble": bubble, "drop": drop}.items():
        rows = request.run(case).rows
        curves[name] = rows["time"], rows["max_speed"]
    findings = [at_most(f"{name}: largest speed", speeds.max(), 1.1, ".3f") for name, (_, speeds) in curves.items()]
    return Report(findings, [Panel("time", "largest speed", curves, 1.0)])


@check("auto-layers", "1 s")
def layers(request: Request) -> Report:
    """Two layers of unequal viscosity share a shear with "auto"."""
    shear = request.run(case_file("layers"), "u")
    exact = [0.0, 0.5, 1.0], [0.0, 1 / 101, 1.0]  # both layers bear the same stress
    findings = [within("speed of the upper layer", shear.rows["upper_u"][-1], float(np.interp(0.75, *exact)), 0.01)]
    return Report(findings, [Panel("y", "u", {"ours": (cell_centres(shear.case)[1], shear.fields["u"][:, 0])}, exact)])


@check("auto-air", "3 s")
def air(request: Request) -> Report:
    """The air around a water drop keeps its density with "auto"."""
    case = case_file("air", {"parameters.push_time": 0.0045} if request.small else {})
    rows, push, density = request.run(case).rows, case.parameters["push"], case.physics.density.minus
    findings = [within("density of the air, from its speed", push / rows["air_u"][-1], density, 0.1)]
    return Report(findings, [Panel("time", "u", {"air": (rows["time"], rows["air_u"])}, push / density)])
