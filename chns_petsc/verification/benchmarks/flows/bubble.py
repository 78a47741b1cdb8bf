"""A sphere rises along the axis of a cylinder, with the fluids of Hysing's case 1."""

from chns_petsc.case import Case
from chns_petsc.case.automatic import AUTOMATIC_KEYS
from chns_petsc.verification.check import Check, Report, Request
from chns_petsc.verification.curves import curve_report
from chns_petsc.verification.findings import shown, within

HEIGHT = 1.486  # the centroid of the last shape in the Basilisk project's test rising-axi


def bubble(cells: int) -> Case:
    changes = {
        "domain.coordinates": "axisymmetric",
        "domain.origin": [0.0, 0.0],
        "domain.cells": [2 * cells, 8 * cells],
        "initial.drops": [{"center": [0.0, 0.5], "radius": 0.25}],
        "output.fields_every": None,
    }
    return Case.load("rising-bubble", changes | dict.fromkeys(AUTOMATIC_KEYS, "auto"))


def run(request: Request) -> Report:
    (cells,) = request.sizes(full=(32,), small=(12,))
    rise = request.run(bubble(cells))
    times, heights, volumes = (rise.rows[name] for name in ("time", "plus_centroid_y", "plus_volume"))
    findings = [
        within("final height", heights[-1], HEIGHT, 0.01, ".4f"),
        shown("change of volume", volumes[-1] / volumes[0] - 1, style="+.2%"),
    ]
    return curve_report(findings, ("time", "height"), {"ours": (times, heights)}, (times[-1], HEIGHT))


CHECK = Check(
    "rising-bubble-axisymmetric", "A round bubble rises as high as Basilisk's", "15 s", run, "cells in the radius"
)
