"""A meniscus that moves along a tube, against the angle of R. G. Cox, J. Fluid Mech. 168 (1986) 169."""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.check import Request, case_file, check
from chns_petsc.verification.findings import between, within
from chns_petsc.verification.measures import cell_centres, crossings
from chns_petsc.verification.report import Panel, Report

CLEAR_OF_WALL = 0.85  # the radius within which a sphere is fitted to the meniscus


def cox_speeds(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Angles from the static one on, and the capillary numbers at which a tube of radius 1 has them."""
    from scipy.integrate import cumulative_trapezoid

    angles, q = (
        np.linspace(case.parameters["angle"], 2.5, 2001),
        case.physics.viscosity.minus / case.physics.viscosity.plus,
    )
    s, c, rest = np.sin(angles), np.cos(angles), np.pi - angles
    f = 2 * s * (q**2 * (angles**2 - s**2) + 2 * q * (angles * rest + s**2) + rest**2 - s**2)
    f /= q * (angles**2 - s**2) * (rest + s * c) + (rest**2 - s**2) * (angles - s * c)
    slip = case.boundary.sides[0][1].slip_length
    assert isinstance(slip, float)
    return angles, cumulative_trapezoid(1 / f, angles, initial=0.0) / math.log(1 / slip)


def apparent_angle(case: Case, phi: np.ndarray) -> float:
    """In degrees, at which the sphere that best fits the meniscus would meet the wall."""
    x, y = crossings(np.arctanh(phi.clip(-0.99, 0.99)), cell_centres(case), axis=1).T
    x, y = x[x < CLEAR_OF_WALL], y[x < CLEAR_OF_WALL]
    twice_centre, rest = np.polyfit(y, x**2 + y**2, 1)
    return math.degrees(math.acos(np.sign(twice_centre / 2 - y[0]) / math.sqrt(rest + twice_centre**2 / 4)))


@check("cox", "10 s", "cells in the radius")
def cox(request: Request) -> Report:
    """A meniscus that is pushed along a tube has Cox's angle."""
    findings, found, speeds = [], [], [1e-2] if request.small else [1e-4, 3e-4, 1e-3, 3e-3, 1e-2]
    for speed in speeds:
        run = request.run(case_file("pushed_meniscus", n=request.size(16, small=12), Ca=speed), "phi")
        angles, numbers = cox_speeds(run.case)
        found.append(apparent_angle(run.case, run.fields["phi"]))
        expected = round(math.degrees(np.interp(speed, numbers, angles)), 2)
        findings.append(between(f"Ca = {speed:g}: angle", found[-1], expected - 3, expected + 3, ".2f"))
    law = [values[(numbers > 5e-5) & (numbers < 2e-2)] for values in (numbers, np.degrees(angles))]
    return Report(findings, [Panel("Ca", "apparent angle", {"ours": (speeds, found)}, law, source="Cox", log="x")])


@check("washburn", "20 s", "cells in the radius")
def washburn(request: Request) -> Report:
    """A liquid is drawn into a tube by Washburn's law, with Cox's angle."""
    from scipy.integrate import cumulative_trapezoid

    changes = {"time.end": 300.0} if request.small else {}
    run = request.run(request.announce(case_file("imbibition", changes, n=request.size(12, small=12))))
    (plus, minus), length = run.case.physics.viscosity, run.case.domain.size[1]
    times, columns = run.rows["time"], run.rows["plus_volume"] / math.pi
    # At each angle, the column whose friction 8 η L U balances the suction 2 σ cos θ. σ, η₊ and the radius are 1.
    angles, speeds = (values[:0:-1] for values in cox_speeds(run.case))
    balanced = (np.cos(angles) / (4 * speeds) - minus * length) / (plus - minus)
    lengths = np.linspace(columns[0], length, 1001)
    law = cumulative_trapezoid(1 / np.interp(lengths, balanced, speeds), lengths, initial=0.0), lengths
    advance = within("advance", columns[-1] - columns[0], np.interp(times[-1], *law) - columns[0], 0.03)
    return Report([advance], [Panel("time", "length of the column", {"ours": (times, columns)}, law)])
