"""The initial data and the forcing, from the case or from a script."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.case.initial_data import (
    Array,
    describe_start,
    drop_momentum,
    find_bodies,
    formula_faults,
    noise,
    sample_phi,
)
from chns_petsc.errors import InputError
from chns_petsc.parallel import on_root
from chns_petsc.physics.forcing import Sources
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.formula import Formula
from chns_petsc.simulation.arrays import Function, field_function, owned_block, velocity_functions
from chns_petsc.storage.regrid import read_initial, read_scalars

TimeLevel = tuple[Array, tuple[Array, ...] | None]  # owned blocks of φ and of the velocity


@dataclass
class Supplied:
    """What a script gives in place of the case's own. Each part is named by its key in a case file."""

    case: Case
    parts: dict[str, Any]
    description: Sequence[str] = ()  # of the image that `levels` has read

    def give(self, key: str, part: Any, grid: Grid) -> None:
        """Initial data may be arrays, too."""
        if part is None:
            return
        dim, is_phi = self.case.domain.dim, key.endswith("phi")
        if not is_phi and not self.case.physics.flow:
            raise InputError(f"{key}: there is no velocity with physics.flow = false")
        if not key.startswith("forcing"):
            part = (field_function if is_phi else velocity_functions)(key.replace("next.", "next_"), part, grid)
        elif is_phi and not callable(part):
            raise InputError(f"{key}: must be a function of the coordinates, not {type(part).__name__}")
        elif not is_phi and (not isinstance(part, Sequence) or len(part) != dim or not all(map(callable, part))):
            raise InputError(f"{key}: must be a list of {dim} functions, one for each axis")
        self.parts[key] = part

    @property
    def keys(self) -> tuple[str, ...]:
        """A given second level counts as initial data."""
        return tuple(sorted({key.replace("next.", "initial.") for key in self.parts}))

    def forcing(self) -> Sources:
        velocity, phi = self.parts.get("forcing.velocity"), self.parts.get("forcing.phi")
        return Sources(
            velocity=[_timed(component) for component in velocity] if velocity else self.case.forcing.velocity,
            phi=_timed(phi) if phi else self.case.forcing.phi,
        )

    def check_formulas(self, grid: Grid, next_time: float, resuming: bool) -> None:
        """Collective."""
        faults: dict[str, str] = {}
        for found in reversed(grid.comm.allgather(formula_faults(self.case, grid.coordinates, next_time))):
            faults |= found
        unused = (*self.parts, "initial.") if resuming else tuple(self.parts)
        if messages := [message for key, message in faults.items() if not key.startswith(unused)]:
            raise InputError("\n".join(messages))

    def check_forcing(self, grid: Grid, next_time: float) -> None:
        """Call a script's forcing once, so that a faulty one is found before a file is touched."""
        components = enumerate(self.parts.get("forcing.velocity", ()))
        functions = [(f"forcing.velocity[{axis}]", function, axis) for axis, function in components]
        for key, function, face_axis in (*functions, ("forcing.phi", self.parts.get("forcing.phi"), None)):
            if function is not None:
                with np.errstate(all="ignore"):  # what is not finite is for the step to report
                    _fill(key, _timed(function)(*grid.coordinates(face_axis), t=next_time), grid)

    def levels(self, grid: Grid, vote: Callable[[], object]) -> list[TimeLevel]:
        """The time level 0, and 1 if it is given. `vote` lets the ranks hear of each other's failures."""
        initial = self.case.initial
        stored_phi, stored_velocity = None, None
        if initial.file is not None and "initial.phi" not in self.parts:
            stored_phi, stored_velocity = read_initial(initial.file, self.case, owned_block(grid))
        if "initial.phi" in self.parts:
            phi = _sample("initial.phi", self.parts["initial.phi"], grid)
        elif stored_phi is not None:
            phi = _without_nans(stored_phi, grid)
        else:
            bodies = on_root(grid.comm, "prepare the initial data", lambda: find_bodies(self.case))
            self.description = describe_start(bodies)
            phi = _fill("initial.phi", sample_phi(self.case, grid.coordinates(), bodies), grid)
        velocity = _velocity("initial.velocity", self.parts.get("initial.velocity", initial.velocity), grid)
        if self._has_moving_drops:
            velocity = tuple(self._with_drop_velocities(grid, axis, velocity) for axis in range(grid.dim))
        levels = [(phi, velocity or stored_velocity)]
        if "next.phi" in self.parts:
            second = _sample("next_phi", self.parts["next.phi"], grid)
            levels.append((second, _velocity("next_velocity", self.parts.get("next.velocity"), grid)))
        vote()

        offset = noise(self.case, grid.start, grid.count) if initial.noise else 0.0
        if initial.mean is not None:
            volumes = self.case.domain.volumes(grid.start, grid.count)
            if grid.geometry.solids:
                volumes = grid.block.owned(grid.geometry.cut_metrics.volume) * holds_fluid(grid)
            offset = offset + (initial.mean - _mean((phi + offset) * (volumes / _mean(volumes, grid)), grid))
        return [(phi + offset, velocity) for phi, velocity in levels]

    def stored_scalars(self, grid: Grid) -> dict[str, Array]:
        """Collective. Those that initial.file has."""
        path = self.case.initial.file
        return read_scalars(path, self.case, owned_block(grid)) if path and self.case.scalars else {}

    def inertia(self, grid: Grid) -> Array | None:
        """If drops are given velocities, the fictitious density for the initial projection."""
        return drop_momentum(self.case, grid.coordinates()).density if self._has_moving_drops else None

    @property
    def _has_moving_drops(self) -> bool:
        moves = any(drop.velocity for drop in self.case.initial.drops)
        return moves and self.case.physics.flow and "initial.phi" not in self.parts

    def _with_drop_velocities(self, grid: Grid, axis: int, around: tuple[Array, ...] | None) -> Array:
        drops = drop_momentum(self.case, grid.coordinates(axis))
        return (drops.momentum[axis] + (0.0 if around is None else drops.around * around[axis])) / drops.density


def _velocity(key: str, components: Sequence[Function] | None, grid: Grid) -> tuple[Array, ...] | None:
    if components is None:
        return None
    return tuple(_sample(f"{key}[{axis}]", function, grid, axis) for axis, function in enumerate(components))


def _sample(key: str, function: Function, grid: Grid, face_axis: int | None = None) -> Array:
    values = _fill(key, function(*grid.coordinates(face_axis)), grid)
    if face_axis is None:
        values[~holds_fluid(grid)] = 0.0  # a user's array may have no values in solids
    faulty = grid.block.indices(grid.block.lines())[~np.isfinite(values).ravel()]
    set_by_sides = [side.faces for side in grid.boundaries if side.axis == face_axis and side.fixes_normal]
    if reduce(np.setdiff1d, set_by_sides, faulty).size:
        raise InputError(f"{key}: must be finite everywhere")
    return values


def _without_nans(stored_phi: Array, grid: Grid) -> Array:
    missing = np.isnan(stored_phi)
    count = grid.comm.allreduce(np.count_nonzero(missing & holds_fluid(grid)))
    if count and grid.comm.rank == 0:
        message = "note: initial.file has a solid in %d cells that now hold fluid, and those start at phi = -1"
        logging.getLogger("chns_petsc").warning(message, count)
    return np.where(missing, -1.0, stored_phi)


def holds_fluid(grid: Grid) -> np.ndarray:
    solids = grid.geometry.solids
    return grid.block.owned(solids.volume_fraction) > 0.0 if solids else np.ones(grid.count[::-1], dtype=bool)


def _fill(key: str, values: Any, grid: Grid) -> Array:
    block = np.empty(grid.count[::-1])
    try:
        np.copyto(block, values, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: must give real numbers that broadcast over the coordinates ({error})") from None
    return block


def _mean(block: Array, grid: Grid) -> float:
    """Collective. It is summed in whole numbers, so no split of the grid changes a bit."""
    exponent = math.frexp(max(grid.comm.allgather(float(abs(block).max()))))[1] - 30
    fraction, whole = np.modf(np.ldexp(block, -exponent))
    total = (int(whole.astype(np.int64).sum()) << 30) + int(np.rint(fraction * 2**30).astype(np.int64).sum())
    return math.ldexp(grid.comm.allreduce(total) / math.prod(grid.cells), exponent - 30)


def _timed(function: Function) -> Function:
    """The stepper passes the time by name, and a script may have called it anything."""
    return function if isinstance(function, Formula) else lambda *coordinates, t: function(*coordinates, t)
