"""The work of the volume correction is booked, but nothing proves it small. This observes it."""

from typing import Any

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_most, shown
from chns_petsc.verification.report import Panel, Report

WATER_IN_AIR = {"density": {"plus": 1.0, "minus": 1.2e-3}, "viscosity": {"plus": 4e-3, "minus": 7e-5}}
_OVAL = {"initial.phi": "tanh((1 - hypot(x / 1.3, 1.3 * (y - 3))) / (sqrt(2) * epsilon))"}
_ROUGH: dict[str, dict[str, Any]] = {
    "noise": {"initial.phi": 0.1, "initial.noise": 1.0},
    "sharp steps": {"initial.phi": "sign(sin(3 * x + 1) * cos(2 * y + x))"},
    "noisy drops": {"initial.noise": 0.2},
}
_SMOOTH: dict[str, dict[str, Any]] = {
    "drops at rest": {},
    "an oval": _OVAL,
    "a thrown drop of water": {"physics": WATER_IN_AIR, "boundary.y": "periodic", "initial.drops.1.velocity": [0, 1]},
    "an oval of water": _OVAL | {"physics": WATER_IN_AIR},
    "merging spheres": {"domain.coordinates": "axisymmetric", "initial.drops.0.center": [0, 3.0]},
    "a spreading drop": {"boundary.x_min": {"type": "no-slip", "contact_angle": 50}},
}


@check("energy-bound", "30 s")
def energy_bound(request: Request) -> Report:
    """In a closed box with no forcing, the energy stays below its first value, for rough and smooth data."""
    findings, curves = [], {}
    for name, changes in (_ROUGH | _SMOOTH).items():
        rows = request.run(case_file("two_drops", changes | {"time.end": 1.0 if request.small else 20.0})).rows
        energy, work = rows["energy_discrete"], rows["energy_correction"].cumsum()
        curves[name] = rows["time"], energy / energy[0]
        findings.append(at_most(f"{name}: largest rise of E", energy.max() / energy[0] - 1, 1e-3, ".1e"))
        findings.append(shown(f"{name}: the correction's work over E", work[-1] / energy[0], style="+.1e"))
    return Report(findings, [Panel("time", "E over its first value", curves, 1.001, source="limit")])
