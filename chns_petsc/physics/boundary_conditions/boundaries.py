"""All the sides of the box together."""

import contextlib
import math
from collections.abc import Iterator, Mapping

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.case.dimensionless import has_one_fluid
from chns_petsc.errors import SolverError
from chns_petsc.geometry.cut_cells.pore_sums import keep_marked
from chns_petsc.geometry.cut_cells.pores import Pores
from chns_petsc.geometry.geometry import Geometry
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.copies import put
from chns_petsc.mesh.halo import GhostRule, Halo, RobinLengths
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions.hydrostatics import Hydrostatics
from chns_petsc.physics.boundary_conditions.open_sides import SATURATED, Inflow, OpenSide, Outflow, PressureSide
from chns_petsc.physics.boundary_conditions.porous_plate import PorousPlate
from chns_petsc.physics.boundary_conditions.walls import FreeSlipWall, NoSlipWall
from chns_petsc.physics.coefficients import Coefficients, Equations
from chns_petsc.schema.fields import Field, Unknowns
from chns_petsc.schema.imposed import describe_imbalance, gravity_at

KINDS = {
    "free-slip": FreeSlipWall,
    "no-slip": NoSlipWall,
    "inflow": Inflow,
    "pressure": PressureSide,
    "outflow": Outflow,
    "porous plate": PorousPlate,
}


class Boundaries:
    """The sides that are not periodic, whether this rank touches them or not."""

    def __init__(self, case: Case, block: Block, geometry: Geometry, unknowns: Unknowns, box_velocity: Array) -> None:
        """`box_velocity` is an array that a moving box keeps up to date."""
        self._block, self._geometry, self._unknowns = block, geometry, unknowns
        self._sides = {
            (axis, end): KINDS["porous plate" if given.passes else given.type](case, axis, end, block, geometry)
            for axis, ends in enumerate(case.boundary.sides)
            for end, given in enumerate(ends)
            if given.type != "periodic"
        }
        for side in self:
            side.box_velocity = box_velocity
        self.open = [side for side in self if isinstance(side, OpenSide)]
        self.inflows = [side for side in self if isinstance(side, Inflow)]
        self.pressure_sides = [
            side for side in self if isinstance(side, PressureSide)
        ]  # with none, p has a free constant
        self.outflows = [side for side in self if isinstance(side, Outflow)]
        self.hydrostatics = Hydrostatics(case, block, geometry, self.pressure_sides)
        self._inlets, self._physics = [side for side in self.pressure_sides if side not in self.outflows], case.physics
        self._laplace = 0.0 if has_one_fluid(case) else 4.0 * case.physics.surface_tension / min(geometry.size)
        self._fixing = [side for side in self if side.fixes_normal and unknowns.velocity]
        self.fixed = self.faces_of(self._fixing)
        self._fixed_places = np.column_stack(np.divmod(self.fixed, block.size)).astype(np.uint64)
        self._fixed_values = np.zeros(self.fixed.size)
        self.sealed: tuple[Pores, Array] | None = None  # the pores between solids, and those with no pressure side
        self._active = [side for side in self if side.is_here and side.given.acts_on_velocity]
        self._changes, self._time = case.boundary.depends_on_time or bool(case.frame.axes), math.nan
        self._halos: dict[tuple[range, int], Halo] = {}

    def __iter__(self) -> Iterator[FreeSlipWall]:
        return iter(self._sides.values())

    def faces_of(self, sides: list[FreeSlipWall]) -> Array:
        """Where their normal velocities lie in a flat state."""
        return np.concatenate([np.zeros(0, dtype=int), *(side.axis * self._block.size + side.faces for side in sides)])

    def robin_lengths(self, field: Field) -> RobinLengths:
        found = {place: side.robin_length(field) for place, side in self._sides.items()}
        return [(found.get((axis, 0), math.inf), found.get((axis, 1), math.inf)) for axis in range(self._block.dim)]

    def halo(self, fields: list[Field], corners: bool = True) -> Halo:
        """For arrays whose rows have the ghosts of corrections of these fields."""
        depths = [self._block.reach if field.name == "phi" else 1 for field in fields]
        rules = [
            GhostRule(self.robin_lengths(field), depth, field.axis) for field, depth in zip(fields, depths, strict=True)
        ]
        return Halo(self._block, rules, corners)

    def advance(self, time: float) -> None:
        """Take what the sides are given at this time. Collective."""
        if not (self._changes or math.isnan(self._time)):
            return
        self._time = time
        for side in self:
            side.advance(time)
        if self.inflows and (self.sealed or not self.pressure_sides):
            self._balance()
        self._fixed_values = np.concatenate([np.zeros(0), *(side.normal_velocity for side in self._fixing)])
        self._rank_inlets()

    def weigh_outside(self, phi: Array | None, edges: Mapping[str, list[float]]) -> None:
        """Collective. Call once the sides know the fluid outside, with the arguments of `Hydrostatics.weigh`."""
        self.hydrostatics.weigh(phi, edges)
        self._rank_inlets()

    def _rank_inlets(self) -> None:
        """A pure fluid stands ready to enter by a pressure side, unless that is where the given values drive it out.

        The flow itself can't decide that, since a meniscus in the side would switch it on and off.
        """
        if not self._inlets:
            return
        gravity = gravity_at(self._physics, self._time)
        means = np.array([side.means(gravity) for side in self.pressure_sides])
        pressure, density, potential = means[np.isfinite(means[:, 0])].T
        sucked = self._block.comm.allreduce(sum(it.outward * it.normal_velocity @ it.area for it in self.inflows))
        for side, (own, _, level) in zip(self.pressure_sides, means, strict=True):
            weight = density * (level - potential)
            leads = own - pressure - weight
            leads = np.append(leads[abs(leads) > 1e-9 * (abs(pressure) + abs(weight))], [sucked] * bool(sucked))
            waits = (leads > 0.0).any() if leads.size else side.given.phi is not None
            is_pure = side.passable & (abs(side.outside) > 1.0 - SATURATED)
            side.waiting = np.sign(side.outside) * is_pure * (waits and side.pins_menisci and not side.still)

    @contextlib.contextmanager
    def accelerating(self, time: float, instant: float) -> Iterator[None]:
        """Within this block, the fixed faces are given the rates at which their velocities change."""
        now = self._fixed_values
        self.advance(time + instant)
        self._fixed_values = (self._fixed_values - now) / instant
        yield
        self._fixed_values = now
        self.advance(time)

    def add_terms(self, coeffs: Coefficients, equations: Equations, gravity: Array) -> None:
        """Collective. The open sides' part of the momentum equations."""
        braking = self._braking(gravity) if self._inlets else 0.0
        for side in self._inlets:
            side.braking = braking
        for opening in self.open:
            opening.add_terms(coeffs, equations, gravity)

    def _braking(self, gravity: Array) -> float:
        """At a static pressure, fluid brings in kinetic energy for nothing, and a flow can run away on that.

        So no more may enter than what leaves, and what the pressures that drive the flow could give it. The rest is
        taken from the inlets' pressure. A developed flow loses nothing, however fast it is.
        """
        sums, density = np.zeros(4), self._physics.density
        for side in self.open:
            flows = side.expected_flows()
            sums[:3] -= flows @ (flows[0] < 0.0) * (side in self._inlets)
            sums[3] += flows[2] @ (flows[0] > 0.0)
        self._block.comm.Allreduce(MPI.IN_PLACE, sums)
        volume, mass, gained, lost = sums.tolist()
        if gained <= lost:
            return 0.0
        excess = np.concatenate(
            [(side.gauge(gravity) - gravity @ side.heads)[side.passable] for side in self.pressure_sides]
        )
        peaks = np.array([excess.max(initial=-math.inf), -excess.min(initial=math.inf)])
        self._block.comm.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
        buoyancy = 2.0 * abs(density.half_jump) * float(abs(gravity) @ self._geometry.size)
        power = float(peaks.sum()) * volume + (buoyancy + self._laplace) * mass / max(density)
        return max(1.0 - (lost + power) / gained, 0.0)

    def _balance(self) -> None:
        """Scale what leaves until it equals what enters, which sampling the formulas has left a little off."""
        flows = [side.outward * side.normal_velocity * side.area for side in self.inflows]
        labels = [np.zeros(side.cells.size, dtype=int) for side in self.inflows]
        is_sealed = np.ones(1, dtype=bool)
        if self.sealed:
            labels, is_sealed = [self.sealed[0].labels[side.cells] for side in self.inflows], self.sealed[1]
        every, places = np.concatenate(flows), np.concatenate(labels)
        flows_by_pore = [np.bincount(places, np.maximum(sign * every, 0.0), is_sealed.size) for sign in (-1, 1)]
        entering, leaving = self._block.comm.allreduce(np.array(flows_by_pore, dtype=float)) * is_sealed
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
