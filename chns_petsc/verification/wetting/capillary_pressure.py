"""Capillary pressure against saturation, by stages, where Young and Laplace's arcs give it exactly. σ is 1."""

import math
from collections.abc import Mapping

import numpy as np

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import at_least, between
from chns_petsc.verification.report import Panel, Report

ALLOWED = 0.03  # in saturation
Curve = tuple[np.ndarray, np.ndarray]


def _half_segment(half_chord: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    angle = np.arcsin(half_chord * curvature)
    return np.asarray((angle - np.sin(angle) * np.cos(angle)) / (2 * curvature**2))


def slit_arcs(given: Mapping[str, float]) -> Curve:
    """The pressures, and the areas behind the meniscus."""
    x = np.linspace(0.0, 1.3, 1001)
    width = given["mouth"] - given["taper"] * x
    pressure = -math.cos(math.radians(given["angle"]) - math.atan(given["taper"])) / width
    return pressure, x * (given["mouth"] + width) / 2 + _half_segment(width, pressure)


def ring_arcs(given: Mapping[str, float]) -> Curve:
    """The same for three halves of a throat, while the contact lines are some angle short of the narrowest place."""
    grain, angle = given["grain"], math.radians(given["angle"])
    short = np.linspace(angle - math.pi / 2 - 1e-3, 0.0, 1001)
    width = 0.5 - grain * np.cos(short)
    pressure = -np.cos(angle - short) / width
    within_chord = math.sqrt(3) / 8 - grain**2 * (math.pi / 3 - short) / 2 - (0.5 + width) * grain * np.sin(short) / 2
    return pressure, 3 * (within_chord + _half_segment(width, pressure))


@check("capillary-pressure", "2 min")
def capillary_pressure(request: Request) -> Report:
    """Stages of pressure give the saturations of Young and Laplace."""
    findings, panels = [], []
    pores = {"tapering_slit": slit_arcs} | ({} if request.small else {"disc_ring": ring_arcs})
    for name, arcs in pores.items():
        changes = {"parameters.n": 24, "stages.values": [1.5, 2.0], "stages.tolerance": 0.01} if request.small else {}
        case = request.announce(case_file(name, changes))
        stages = request.simulate(case, lambda it: (it.run(), it.stages)[1])
        pressures, areas = arcs(case.parameters)
        saturations = areas * stages["plus_saturation"][0] / stages["plus_volume"][0]
        for number, (pressure, found) in enumerate(zip(stages["entry"], stages["plus_saturation"], strict=True), 1):
            expected = round(float(np.interp(pressure, pressures, saturations)), 3)
            label = f"{name.replace('_', ' ')}, stage {number} at {pressure:g}: saturation"
            findings.append(between(label, found, expected - ALLOWED, expected + ALLOWED, ".3f"))
        findings.append(at_least(f"{name.replace('_', ' ')}: stages that settled", stages["settled"].sum(), number))
        ours = {"ours": (stages["plus_saturation"], stages["entry"])}
        panels.append(Panel("saturation", "capillary pressure", ours, (saturations, pressures)))
    return Report(findings, panels)
