"""The oscillation of a round drop."""

import math

import numpy as np

from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import within
from chns_petsc.verification.measures import cell_centres, sign_changes
from chns_petsc.verification.report import Panel, Report


@check("lamb-drop", "10 s", "cells in the radius")
def lamb_drop(request: Request) -> Report:
    """A round drop swings at Lamb's frequency."""
    case = case_file("lamb", n=request.size(48, small=32), periods=1.4 if request.small else 2.4)
    (x, y), frequency = cell_centres(case), case.parameters["frequency"]
    weight = x * (2 * y[:, None] ** 2 - x**2)  # of a second moment that is zero for a sphere
    times, shape = request.follow(case, lambda it: np.sum((1 + it.gather("phi")) * weight))
    # Only passages in one direction, a whole period apart: an offset of the shape at rest moves them all alike.
    zeros = sign_changes(times, shape)[::2]
    ours = 2 * math.pi / np.diff(zeros).mean() if len(zeros) > 1 else math.nan
    exact = np.exp(-5 * case.parameters["Oh"] * times) * np.cos(frequency * times)  # damped as in a vacuum
    panel = Panel("time", "elongation", {"ours": (times, shape / shape[0])}, (times, exact))
    return Report([within("angular frequency", ours, frequency, 0.015)], [panel])
