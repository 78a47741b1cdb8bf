"""Sides that fluid crosses.

Their faces have control volumes of half a cell. The kernels treat them as whole ones, which the ghosts make right: the
normal velocity is mirrored about the face, and the mass flux and c so that their means on the side are its own.
φ and μ stay mirrored, so nothing diffuses through. Q is the outward flow of mass.
"""

import math
from functools import partial

import numpy as np
from mpi4py import MPI

from chns_petsc.grid.block import Block
from chns_petsc.grid.geometry import Geometry
from chns_petsc.grid.sides.walls import NoSlipWall, Tangent
from chns_petsc.kernels import sides as kernels
from chns_petsc.kernels.compile import bind
from chns_petsc.kernels.equations import Equations
from chns_petsc.kernels.faces import Terms
from chns_petsc.kernels.stencil import Array
from chns_petsc.problem import Case
from chns_petsc.problem.drives import capillary_speed
from chns_petsc.problem.fields import Field, Rows

LEAST_EXIT_COURANT = 1e-4  # a slower exit would pin the interface no more firmly, and only spoil the equations' scale
CREEP = 1e-3  # the least expected speed of entry, in capillary speeds. With less, a pinned meniscus swings
HALF_HELD = 0.25  # the share of the other fluid in a cell at which about half of an outflow's hold is on


class Opening(NoSlipWall):
    extrapolates = False  # what leaves, from the last two cells

    def __init__(self, case: Case, axis: int, end: int, block: Block, geometry: Geometry) -> None:
        super().__init__(case, axis, end, block, geometry)
        self._physics, self._spacing = case.physics, geometry.spacing[axis]
        self.area = geometry.volumes(self.faces, axis) / geometry.unit_volume  # as kernels count it
        self.true_area = geometry.areas(self.faces, axis)
        self.outside = np.zeros(self.faces.size)  # φ of the fluid beyond
        self._on_faces = np.ones((2, self.faces.size))
        self.carried, self.steepening = self._on_faces  # c on the faces, and its slope there over that in the cell
        self.carried[:] = 0.0
        self._outflow = np.zeros(self.faces.size)  # u*, outward
        self._leaves = np.zeros(self.faces.size, dtype=bool)
        self._normal_drag = np.zeros(self.faces.size)
        self._outward_area, self._values = self.outward * self.area, np.zeros((2, self.faces.size))
        no_grip = np.zeros(self.faces.size)
        self._mirror = partial(kernels.reflect, axis, self.faces - self.step_out, 2 * self.step_out, no_grip, no_grip)
        self._face_values = bind(kernels.face_values, self.cells, self.step_out, self.extrapolates, self._leaves)
        beside = [(self._beside(it), it.velocity) for it in self._tangents]
        self._add_drags = [bind(kernels.add_drag_beside, *it, axis, self.outward, self._spacing) for it in beside]
        self._works = [bind(kernels.work_beside, *it) for it in beside]

    def _beside(self, it: Tangent) -> kernels.Beside:
        places, strides = np.flatnonzero(it.free & (it.weights > 0.0)), self._block.strides
        inside, area = it.inside[places], self._geometry.volumes(it.inside[places], it.row) / self._geometry.unit_volume
        edges, room = inside + self.end * strides[self.axis], np.zeros((2, places.size))
        return kernels.Beside(it.row, places, inside, edges, strides[it.row], area, it.weights[places], *room)

    def _sample(self, time: float) -> None:
        super()._sample(time)
        if self.given.phi is not None and self._is_due(self.given.phi):
            self.outside[:] = self.on_faces(self.given.phi, time)

    def fill(self, state: Array, given: bool) -> None:
        super().fill(state, given)
        self._mirror(state, 0.0)

    def expect_flow(self, now: Array, before: Array, tau: float, rows: Rows) -> None:
        """Collective. u* decides where fluid enters, unless the velocity is given."""
        self._outflow = self.outward * (2.0 * now[self.axis].take(self.faces) - before[self.axis].take(self.faces))
        self._leaves[:] = self.outward * self.normal_velocity >= 0.0 if self.fixes_normal else self._outflow > 0.0

    def face_values(self, q: Array, is_phi: bool = True) -> Array:
        """Of φ or of one of its derivatives in time: from inside, or from outside where fluid enters."""
        self._face_values(self.outside, q, is_phi, self._values)
        return self._values[0]

    def carry(self, terms: Terms) -> None:
        """Set c on the faces, once all else has been taken from the mirrored c."""
        self._face_values(self.outside, terms.carrier, True, self._on_faces)
        terms.carrier[self.cells + self.step_out] = 2.0 * self.carried - terms.carrier[self.cells]
        if terms.faces is not None:
            terms.faces[self.axis, self.faces] = self.carried

    def set_mass_flow(self, terms: Terms, mass_flow: Array) -> None:
        density = terms.density_mean + terms.density_jump * np.minimum(np.maximum(self.carried, -1.0), 1.0)
        mass_flow[self.axis][self.faces] = self._outward_area * density * self._outflow

    def add_terms(self, terms: Terms, equations: Equations, gravity: Array, tilt: float) -> None:
        """Convection gains ½ Q u on the faces. Beside them it has ½ Q (2 W − u) from the ghost, with W as given.

        That would feed wiggles where fluid leaves faster than friction acts across a cell, so a drag on u − W
        makes up the excess.
        """
        axis, flow, spacing = self.axis, equations.mass_flow[self.axis], self._spacing
        flow[self.faces + self.step_out] = -2.0 * flow[self.faces] - flow[self.faces - self.step_out]
        self._normal_drag = self._drag(self.outward * flow[self.faces] / spacing)
        terms.drag[axis][self.faces] += self._normal_drag
        for add_drag in self._add_drags:
            add_drag(equations.mass_flow, terms.viscosity, terms.drag, equations.known)

    def _drag(self, convective: Array) -> Array:
        return convective

    def work(self, terms: Terms, state: Array) -> tuple[float, float]:
        """The kernels take all drag for dissipation, but this side's belongs to its power."""
        power, _ = super().work(terms, state)
        drag = 0.5 * float(self._normal_drag @ state[self.axis].take(self.faces) ** 2)
        power -= drag
        for work in self._works:
            gain, loss = work(state)
            power, drag = power + gain, drag + loss
        return power - float(self.flows(state) @ self._face_pressure(terms, state)) / self._spacing, -drag

    def _face_pressure(self, terms: Terms, state: Array) -> Array:
        """The P that the momentum equations of the faces have on the side."""
        rows, cells = terms.rows, self.cells
        return state[rows.p, cells] + terms.capillarity * terms.carrier[cells] * state[rows.mu, cells]

    def flows(self, state: Array) -> Array:
        """Outward through each face, over the area of a plain one."""
        return self._outward_area * state[self.axis].take(self.faces)


class Inflow(Opening):
    """The velocity is given. The force that holds it there does work too, which the budget finds from these rows."""

    def _sample(self, time: float) -> None:
        super()._sample(time)
        given = self.on_faces(self.given.velocity[self.axis], time)  # anew, since balancing scales it
        self.normal_velocity = np.where(self.passable, given, 0.0)


class PressureSide(Opening):
    """A reservoir: the normal velocity is an unknown, and what a gauge reads is given.

    Surface tension may resist the fluid outside with a pressure B = λ μ (φ outside − φ), but only while that enters.
    Switched on and off by u*, it would make a meniscus that it stops chatter. So P gains B (1 + u / U) there, with U
    the expected speed of entry. That is of second order in a flow that goes on, and lets one that can't die away.
    """

    fixes_normal = False

    def __init__(self, case: Case, axis: int, end: int, block: Block, geometry: Geometry) -> None:
        super().__init__(case, axis, end, block, geometry)
        self._gauge = self._pressure = np.zeros(self.faces.size)
        self._heads = np.zeros((block.dim, self.faces.size))  # the hydrostatic pressure for a unit of gravity, by axis
        self.ease = np.ones(self.faces.size)  # the share of a push on a face that its drag leaves to inertia
        self._hold = np.zeros(self.faces.size)  # P gains this times u / U − 1
        self.held_to: Array | float = math.inf  # that U, outward
        self._creep = CREEP * min(capillary_speed(case), case.physics.surface_tension / max(case.physics.viscosity))

    def gap(self, field: Field) -> float:
        return 0.5 if field.name == "p" else math.inf if field.axis == self.axis else super().gap(field)

    def _sample(self, time: float) -> None:
        super()._sample(time)
        if self._is_due(self.given.pressure):
            self._gauge = self.on_faces(self.given.pressure or 0.0, time)

    def expect_flow(self, now: Array, before: Array, tau: float, rows: Rows) -> None:
        super().expect_flow(now, before, tau, rows)
        self._take_hold(now, tau, rows)

    def _take_hold(self, now: Array, tau: float, rows: Rows) -> None:
        # u* alone would overshoot a flow that dies away, and take it for one that leaves.
        expected = np.minimum(self._outflow, 0.5 * self.outward * now[self.axis].take(self.faces))
        phi, mu = now[rows.phi].take(self.cells), now[rows.mu].take(self.cells)
        barrier = self._physics.capillarity * mu * (self.outside - phi)
        is_held = (expected < 0.0) & (barrier > 0.0) & bool(tau)
        self._leaves &= ~is_held
        self._hold, self.held_to = -barrier * is_held, np.minimum(expected, -self._creep)

    def weigh_outside(self, gravity: Array) -> None:
        """Collective. Find the pressure of the fluid outside at rest, which is zero at the box's highest point."""
        block, density, spacing = self._block, self._physics.density, self._geometry.spacing
        whole = np.zeros([1 if axis == self.axis else n for axis, n in enumerate(block.cells)][::-1])
        own = np.ix_(
            *[
                line * (axis != self.axis) + block.start[axis] * (axis != self.axis)
                for axis, line in enumerate(self.lines)
            ][::-1]
        )
        densities = self.passable * (density.mean + density.half_jump * np.clip(self.outside, -1.0, 1.0))
        whole[own] = densities.reshape(whole[own].shape)
        whole = block.comm.allreduce(whole)
        whole[whole == 0.0] = whole.sum() / max(np.count_nonzero(whole), 1)  # behind solids
        for axis in (axis for axis in range(block.dim) if not block.periodic[axis]):
            if axis == self.axis:
                heads = np.full_like(
                    whole, whole.mean() * self._geometry.size[axis] * (self.end - (gravity[axis] <= 0))
                )
            else:
                heads = np.cumsum(whole, axis=-1 - axis) - 0.5 * whole
                heads = spacing[axis] * (heads - (gravity[axis] <= 0) * whole.sum(axis=-1 - axis, keepdims=True))
            self._heads[axis] = heads[own].ravel()

    def _given_pressure(self, terms: Terms, gravity: Array, tilt: float) -> Array:
        """P in the bulk is the gauge's reading, less the tilt's share of it."""
        gauge, c = gravity @ self._heads if self.given.pressure is None else self._gauge, terms.carrier[self.cells]
        return gauge - terms.capillarity * tilt * c * (1.0 - c * c / 3.0) if tilt else gauge

    def add_terms(self, terms: Terms, equations: Equations, gravity: Array, tilt: float) -> None:
        self._pressure = self._given_pressure(terms, gravity, tilt) - self._hold
        super().add_terms(terms, equations, gravity, tilt)
        equations.known[self.axis, self.faces] -= 2.0 * self.outward * self._pressure / self._spacing
        inertia = terms.alpha * self.area * (terms.density_mean + terms.density_jump * terms.mix[self.cells])
        self.ease = inertia / (inertia + np.maximum(self._normal_drag, 0.0)) if terms.alpha else np.ones(inertia.size)

    def _drag(self, convective: Array) -> Array:
        return convective + 2.0 * self.area * self._hold / (self.held_to * self._spacing)

    def _face_pressure(self, terms: Terms, state: Array) -> Array:
        return self._pressure


class Outflow(PressureSide):
    """It resists backflow, for which the given pressure is the total one, and lets drops leave at an exit speed U.

    P gains (σ / ε) H (u / U − 1), which holds a drop to U against its Laplace pressure. H rises from 0 to 1 with
    |c − φ outside|, and early, or the drop's thin rear would squirt out. And μ gains ε² S k D₂φ / (U V) in the cell
    inside, which lets the interface keep its slope. k is that slope on the face over the one in the cell.
    """

    extrapolates = True

    def __init__(self, case: Case, axis: int, end: int, block: Block, geometry: Geometry) -> None:
        super().__init__(case, axis, end, block, geometry)
        self._given_speed = np.zeros(self.faces.size)

    def _sample(self, time: float) -> None:
        super()._sample(time)
        if self._is_due(self.given.exit_speed):
            self._given_speed = self.on_faces(self.given.exit_speed or 0.0, time)

    def _take_hold(self, now: Array, tau: float, rows: Rows) -> None:
        """Unless it is given, U is the mean speed of what leaves, weighted by its flow."""
        speed: Array | float = self._given_speed
        if self.given.exit_speed is None:
            leaving = np.maximum(self.outward * now[self.axis, self.faces], 0.0)
            sums = np.array([self.area @ leaving, self.area @ leaving**2])
            self._block.comm.Allreduce(MPI.IN_PLACE, sums)
            flow, moment = sums.tolist()
            speed = moment / flow if flow else 0.0
        self.held_to = np.maximum(speed, LEAST_EXIT_COURANT * self._spacing / tau) if tau else math.inf

    def add_terms(self, terms: Terms, equations: Equations, gravity: Array, tilt: float) -> None:
        laplace = self._physics.surface_tension / self._physics.epsilon * np.isfinite(self.held_to)
        share2 = 0.25 * (terms.carrier[self.cells] - self.outside) ** 2
        self._hold = laplace * (1.0 + HALF_HELD**2) * share2 / (share2 + HALF_HELD**2)
        super().add_terms(terms, equations, gravity, tilt)

    def _drag(self, convective: Array) -> Array:
        return super()._drag(np.maximum(convective, 0.0))
