"""Choosing the defaults that depend on the initial condition, from the fields of step 0, whatever their source."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.case.case import with_defaults_for
from chns_petsc.case.initial_features import (
    NEEDS_TENSION,
    SEPARATED_PHI,
    Extremes,
    classify_start,
    enclosed_radius,
    fluid_outside,
    is_separated,
    largest_norm,
)
from chns_petsc.errors import InputError
from chns_petsc.mesh.stencil import Array
from chns_petsc.parallel import on_root
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import TIMES
from chns_petsc.simulation.supplied import Supplied, TimeLevel, holds_fluid
from chns_petsc.storage.files import CASE, stored
from chns_petsc.storage.folder import read_case

ONE_FLUID = 1e-3  # by which a stored φ may have strayed from ±1
MIXTURE = (
    "the fluids start mixed, but the automatic mobility is for fluids that don't mix, so they will separate at a rate "
    "that means nothing. Give physics.mobility and physics.epsilon, which are then properties of the mixture"
)


def choose_defaults(supplied: Supplied, grid: Grid, level: TimeLevel) -> tuple[Case, list[str]]:
    """Collective. The case with its defaults chosen for these initial fields, and any warning about them."""
    case, (phi, velocity) = supplied.case, level
    phi = np.where(holds_fluid(grid), phi, np.nan)

    def extremes(values: Any) -> Extremes:
        found = grid.reduce([np.nanmax(sign * values, initial=-np.inf) for sign in (-1, 1)], MPI.MAX)
        return -found[0], found[1]

    def on_side(axis: int, end: int) -> Extremes:
        is_here = grid.start[axis] + end * grid.count[axis] == end * grid.cells[axis]
        return extremes(phi.take(-end, -1 - axis) if is_here else np.zeros(0))

    low, high = extremes(phi)
    fluid = float(np.sign(low))
    is_one_fluid = max(fluid - low, high - fluid) < ONE_FLUID and fluid and fluid_outside(case) <= {fluid}
    if case.lacks_tension and (not is_one_fluid or "forcing.phi" in supplied.parts):
        raise InputError(f"{case.name}: physics.surface_tension: {NEEDS_TENSION}")
    is_formula = "initial.velocity" not in supplied.parts and case.initial.file is None
    sizes = [0.0 if is_formula else largest_norm(velocity or ()), _largest_force(supplied, grid)]
    speed, force = grid.reduce(sizes, MPI.MAX).tolist()
    start = replace(classify_start(case, (low, high), on_side), speed=speed, force=force)
    if ("initial.phi" in supplied.parts or case.initial.file or case.initial.image) and is_separated(low, high):
        start = replace(start, radius=_drop_radius(case, grid, phi))
    is_mixture = max(-low, high) <= SEPARATED_PHI
    case = with_defaults_for(case, start)
    if "physics.mobility" not in case.automatic:
        return case, []
    return case, [MIXTURE] if is_mixture else on_root(grid.comm, "read initial.file", lambda: _other_mobility(case))


def _drop_radius(case: Case, grid: Grid, phi: Array) -> float | None:
    """Collective. From the extent of the fluid that has the smaller one."""
    radii = []
    for is_inside in (phi > 0.0, phi < 0.0):
        ends = []
        for axis, line in enumerate(grid.block.axes):
            cells = grid.start[axis] + np.flatnonzero(
                is_inside.any(axis=tuple({*range(grid.dim)} - {grid.dim - 1 - axis}))
            )
            ends += [np.max(-line.edges(cells), initial=-np.inf), np.max(line.edges(cells + 1), initial=-np.inf)]
        spans = grid.reduce(ends, MPI.MAX).reshape(-1, 2).tolist()
        radii.append(enclosed_radius(case.domain, [(-minus_low, high) for minus_low, high in spans]))
    return min(filter(None, radii), default=None)


def _other_mobility(case: Case) -> list[str]:
    """Stored drops have changed their shape, so the rule may choose otherwise than for their own run."""
    if (source := case.initial.file) is None:
        return []
    folder = source if source.is_dir() else source.parent
    try:
        earlier = read_case(folder).physics
    except InputError:  # the frames may have been copied alone
        return []
    own = case.physics
    if not math.isclose(earlier.epsilon, own.epsilon) or math.isclose(earlier.mobility, own.mobility, rel_tol=0.05):
        return []
    return [
        f"the automatic mobility is {own.mobility:.4g}, but the run in initial.file had {earlier.mobility:.4g}. To go "
        f"on with that run's model, give its own case, {stored(folder, CASE)}, in place of this one"
    ]


def _largest_force(supplied: Supplied, grid: Grid) -> float:
    """The largest force from a script, sampled evenly over the run. Only the rule for M needs it."""
    case, components = supplied.case, supplied.forcing().velocity
    if not components or isinstance(components[0], Formula) or "physics.mobility" not in case.automatic:
        return 0.0
    end = case.time.end if np.isfinite(case.time.end) else 0.0
    with np.errstate(all="ignore"):  # what is not finite is for its step to report
        return max(
            largest_norm(part(*grid.coordinates(axis), t=time) for axis, part in enumerate(components))
            for time in np.linspace(case.time.dt, max(end, case.time.dt), TIMES).tolist()
        )
