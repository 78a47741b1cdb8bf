"""All the sides of the box together."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from chns_petsc.errors import SolverError
from chns_petsc.grid.block import Block
from chns_petsc.grid.geometry import Geometry
from chns_petsc.grid.halo import Gaps, GhostRule, Halo
from chns_petsc.grid.sides.openings import Inflow, Opening, Outflow, PressureSide
from chns_petsc.grid.sides.walls import FreeSlipWall, NoSlipWall
from chns_petsc.grid.solids.pores import Pores
from chns_petsc.kernels.copies import put
from chns_petsc.kernels.pores import keep_marked
from chns_petsc.kernels.stencil import Array
from chns_petsc.problem import Case
from chns_petsc.problem.drives import describe_imbalance
from chns_petsc.problem.fields import Field, Unknowns

KINDS = {
    "free-slip": FreeSlipWall,
    "no-slip": NoSlipWall,
    "inflow": Inflow,
    "pressure": PressureSide,
    "outflow": Outflow,
}


class Boundaries:
    """The sides that are not periodic, whether this rank touches them or not."""

    def __init__(self, case: Case, block: Block, geometry: Geometry, unknowns: Unknowns) -> None:
        self._block, self._geometry, self._unknowns = block, geometry, unknowns
        self._sides = {
            (axis, end): KINDS[given.type](case, axis, end, block, geometry)
            for axis, ends in enumerate(case.boundary.sides)
            for end, given in enumerate(ends)
            if given.type != "periodic"
        }
        self.open = [side for side in self if isinstance(side, Opening)]
        self.inflows = [side for side in self if isinstance(side, Inflow)]
        self.reservoirs = [side for side in self if isinstance(side, PressureSide)]  # with none, p has a free constant
        self.exits = [side for side in self if isinstance(side, Outflow)]
        self._fixing = [side for side in self if side.fixes_normal and unknowns.velocity]
        self.fixed = self.faces_of(self._fixing)
        self._fixed_places = np.column_stack(np.divmod(self.fixed, block.size)).astype(np.uint64)
        self._fixed_values = np.zeros(self.fixed.size)
        self.sealed: tuple[Pores, Array] | None = None  # the pores between solids, and those with no pressure side
        self._active = [side for side in self if side.is_here and side.given.acts_on_velocity]
        self._changes, self._time = case.boundary.depends_on_time, math.nan
        self._halos: dict[tuple[range, int], Halo] = {}

    def __iter__(self) -> Iterator[FreeSlipWall]:
        return iter(self._sides.values())

    def faces_of(self, sides: list[FreeSlipWall]) -> Array:
        """Where their normal velocities lie in a flat state."""
        return np.concatenate([np.zeros(0, dtype=int), *(side.axis * self._block.size + side.faces for side in sides)])

    def gaps(self, field: Field) -> Gaps:
        found = {place: side.gap(field) for place, side in self._sides.items()}
        return [(found.get((axis, 0), math.inf), found.get((axis, 1), math.inf)) for axis in range(self._block.dim)]

    def halo(self, fields: list[Field], corners: bool = True) -> Halo:
        """For arrays whose rows have the ghosts of corrections of these fields."""
        depths = [self._block.reach if field.name == "phi" else 1 for field in fields]
        rules = [GhostRule(self.gaps(field), depth, field.axis) for field, depth in zip(fields, depths, strict=True)]
        return Halo(self._block, rules, corners)

    def advance(self, time: float) -> None:
        """Take what the sides are given at this time. Collective."""
        if not (self._changes or math.isnan(self._time)):
            return
        self._time = time
        for side in self:
            side.advance(time)
        if self.inflows and (self.sealed or not self.reservoirs):
            self._balance()
        self._fixed_values = np.concatenate([np.zeros(0), *(side.normal_velocity for side in self._fixing)])

    @contextlib.contextmanager
    def accelerating(self, time: float, instant: float) -> Iterator[None]:
        """Within this block, the fixed faces are given the rates at which their velocities change."""
        now = self._fixed_values
        self.advance(time + instant)
        self._fixed_values = (self._fixed_values - now) / instant
        yield
        self._fixed_values = now
        self.advance(time)

    def _balance(self) -> None:
        """Scale what leaves until it equals what enters, which sampling the formulas has left a little off."""
        flows = [side.outward * side.normal_velocity * side.true_area for side in self.inflows]
        labels = [np.zeros(side.cells.size, dtype=int) for side in self.inflows]
        is_sealed = np.ones(1, dtype=bool)
        if self.sealed:
            labels, is_sealed = [self.sealed[0].labels[side.cells] for side in self.inflows], self.sealed[1]
        every, places = np.concatenate(flows), np.concatenate(labels)
        shares = [np.bincount(places, np.maximum(sign * every, 0.0), is_sealed.size) for sign in (-1, 1)]
        entering, leaving = self._block.comm.allreduce(np.array(shares, dtype=float)) * is_sealed
        for pore in np.flatnonzero(entering + leaving):
            if fault := describe_imbalance(entering[pore], leaving[pore], self._time):
                raise SolverError(f"boundary: {fault}")
        factors = np.divide(entering, leaving, out=np.ones(leaving.size), where=leaving > 0.0)
        for side, flow, label in zip(self.inflows, flows, labels, strict=True):
            side.normal_velocity[flow > 0] *= factors[label[flow > 0]]

    def fix_sides(self, state: Array, given: bool = True) -> None:
        if self.fixed.size:
            put(self._fixed_places, self._fixed_values if given else None, state)

    def fix_faces(self, state: Array, given: bool = True) -> None:
        """Set the velocities that are no unknowns."""
        self.fix_sides(state, given)
        if self._geometry.solids:
            keep_marked(self._geometry.solids.is_open, state)

    def fill(self, state: Array, rows: range, given: bool = True) -> None:
        """Complete some rows of a state. Unless `given`, the sides rest, as a correction sees them."""
        if rows.start in self._unknowns.velocity:
            self.fix_faces(state, given)
        self.fill_ghosts(state, rows, given)

    def fill_ghosts(self, state: Array, rows: range, given: bool) -> None:
        """The same where the fixed faces are already set, in either precision."""
        if (key := (rows, state.itemsize)) not in self._halos:
            self._halos[key] = self.halo([self._unknowns.fields[row] for row in rows])
        self._halos[key](state[rows.start : rows.stop])
        for side in self._active if rows.start in self._unknowns.velocity else ():
            side.fill(state, given)
