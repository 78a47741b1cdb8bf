"""Sides that fluid crosses.

Their faces have control volumes of half a cell. The kernels treat them as whole ones, which the ghosts make right: the
normal velocity is mirrored about the face, and the mass flux and c so that their means on the side are its own.
φ and μ stay mirrored, so nothing diffuses through. Q is the outward flow of mass.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.geometry.geometry import Geometry
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions import side_loops as kernels
from chns_petsc.physics.boundary_conditions.walls import NoSlipWall, Tangent
from chns_petsc.physics.coefficients import Coefficients, Equations, heaviness_of
from chns_petsc.physics.process import Step
from chns_petsc.physics.volume_correction.multiplier import smooth_step
from chns_petsc.schema.fields import Field
from chns_petsc.schema.imposed import meniscus_speed

LEAST_EXIT_COURANT = 1e-4  # a slower exit would pin the interface no more firmly, and only spoil the equations' scale
CREEP = 1e-3  # the least expected speed of entry, in capillary speeds. With less, a pinned meniscus swings
HALF_HELD = 0.25  # the volume fraction of a drop at which an outflow resists it with about half its strength
FAINT = 0.1  # the 1 − φ² below which a cell holds no interface
GENTLE = 0.25  # curvature times the side's width. An outflow resists from there on, and fully from twice that
STEADY = 0.25  # the fraction of the curvature that counts for an interface which keeps its place in the side
SAME = 0.7  # the most by which diffusion changes φ, as it turns a step into a tanh. Twice that is all the flow's doing
SATURATED = 1e-6  # φ is this near to ±1 at 10 ε from an interface


class OpenSide(NoSlipWall):
    extrapolates = False  # what leaves, from the last two cells
    steepness = 0.0  # of the density, which the data of step 0 may decide

    def __init__(self, case: Case, axis: int, end: int, block: Block, geometry: Geometry) -> None:
        super().__init__(case, axis, end, block, geometry)
        self._physics = case.physics
        self.face_volume = geometry.volumes(self.faces, axis) / geometry.unit_volume  # as kernels count it
        self.area = geometry.areas(self.faces, axis)
        # Kernels hold a flow times the distance across its face. This is that of the next face over the side's own.
        self._taper = block.axes[axis].distances(end * block.cells[axis] - self.outward) / self.width
        self.outside = np.zeros(self.faces.size)  # φ of the fluid beyond
        self._on_faces = np.ones((2, self.faces.size))
        self.advected, self.steepening = self._on_faces  # c on the faces, and its slope there over that in the cell
        self.advected[:] = 0.0
        self._outflow = np.zeros(self.faces.size)  # u*, outward
        self._leaves = np.zeros(self.faces.size, dtype=bool)
        self._normal_drag = np.zeros(self.faces.size)
        self._outward_volume, self._values = self.outward * self.face_volume, np.zeros((2, self.faces.size))
        free_slip = np.zeros(self.faces.size)
        self._mirror = partial(
            kernels.reflect, axis, self.faces - self.step_out, 2 * self.step_out, free_slip, free_slip
        )
        self._face_values = bind(kernels.face_values, self.cells, self.step_out, self.extrapolates, self._leaves)
        beside = [(self._beside(it), it.velocity) for it in self._tangents]
        self._add_drags = [bind(kernels.add_drag_beside, *it, axis, self.outward, self.width) for it in beside]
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

    def expect_flow(self, step: Step) -> None:
        """Collective. u* decides where fluid enters, unless the velocity is given."""
        now, before = step.now[self.axis].take(self.faces), step.before[self.axis].take(self.faces)
        self._outflow = self.outward * (2.0 * now - before)
        self._leaves[:] = self.outward * self.normal_velocity >= 0.0 if self.fixes_normal else self._outflow > 0.0

    def face_values(self, q: Array, is_phi: bool = True) -> Array:
        """Of φ or of one of its derivatives in time: from inside, or from outside where fluid enters."""
        self._face_values(self._entering(q) if is_phi else self.outside, q, is_phi, self._values)
        return self._values[0]

    def heaviness(self, phi: Array) -> Array:
        return np.asarray(heaviness_of(np.minimum(np.maximum(phi, -1.0), 1.0), self.steepness))

    def expected_flows(self) -> Array:
        """Outward through each face, by u*: the flows of volume, of mass and of kinetic energy."""
        flow, density = self.area * self._outflow, self._physics.density
        mass = flow * (density.mean + density.half_jump * self.heaviness(self.advected))
        return np.array([flow, mass, 0.5 * mass * self._outflow**2])

    def _entering(self, phi: Array) -> Array:
        return self.outside

    def set_advected(self, coeffs: Coefficients) -> None:
        """Set c on the faces, once all else has been taken from the mirrored c."""
        self._face_values(self._entering(coeffs.advected), coeffs.advected, True, self._on_faces)
        coeffs.advected[self.cells + self.step_out] = 2.0 * self.advected - coeffs.advected[self.cells]
        if coeffs.faces is not None:
            coeffs.faces[self.axis, self.faces] = self.advected

    def set_mass_flow(self, coeffs: Coefficients, mass_flow: Array) -> None:
        density = coeffs.density_mean + coeffs.density_jump * self.heaviness(self.advected)
        mass_flow[self.axis][self.faces] = self._outward_volume * density * self._outflow

    def add_terms(self, coeffs: Coefficients, equations: Equations, gravity: Array) -> None:
        """Convection gains ½ Q u on the faces. Beside them it has ½ Q (2 W − u) from the ghost, with W as given.

        That would feed wiggles where fluid leaves faster than viscosity acts across a cell, so a drag on u − W
        makes up the excess.
        """
        axis, flow = self.axis, equations.mass_flow[self.axis]
        flow[self.faces + self.step_out] = -2.0 * self._taper * flow[self.faces] - flow[self.faces - self.step_out]
        self._normal_drag = self._drag(self.outward * flow[self.faces] / self.width)
        coeffs.drag[axis][self.faces] += self._normal_drag
        for add_drag in self._add_drags:
            add_drag(equations.mass_flow, coeffs.viscosity, coeffs.drag, equations.known)

    def _drag(self, convective: Array) -> Array:
        return convective

    def work(self, coeffs: Coefficients, state: Array) -> tuple[float, float]:
        """The kernels take all drag for dissipation, but this side's belongs to its power."""
        power, _ = super().work(coeffs, state)
        drag = 0.5 * float(self._normal_drag @ state[self.axis].take(self.faces) ** 2)
        power -= drag
        for work in self._works:
            gain, loss = work(state)
            power, drag = power + gain, drag + loss
        return power - float(self.flows(state) @ self._face_pressure(coeffs, state)) / self.width, -drag

    def _face_pressure(self, coeffs: Coefficients, state: Array) -> Array:
        """The P that the momentum equations of the faces have on the side."""
        rows, cells = coeffs.rows, self.cells
        return state[rows.p, cells] + coeffs.capillarity * coeffs.advected[cells] * state[rows.mu, cells]

    def flows(self, state: Array) -> Array:
        """Outward through each face, over the area of a plain one."""
        return self._outward_volume * state[self.axis].take(self.faces)


class Inflow(OpenSide):
    """The velocity is given. The force that holds it there does work too, which the budget finds from these rows."""

    def _sample(self, time: float) -> None:
        super()._sample(time)
        given = self.on_faces(self.given.velocity[self.axis], time)  # anew, since balancing scales it
        self.normal_velocity = np.where(self.passable, given - self.box_velocity[self.axis], 0.0)


class PressureSide(OpenSide):
    """A pressure boundary: the normal velocity is an unknown, and what a gauge reads is given.

    Surface tension may resist the fluid outside with a pressure B = λ μ (φ outside − φ), but only while that enters.
    Switched on and off by u*, it would make a meniscus that it stops chatter. So P gains B (1 + u / U) there, with U
    the expected speed of entry. That is of second order in a flow that goes on, and lets one that can't die away.
    """

    fixes_normal = False
    pins_menisci = True
    braking = 0.0  # the fraction of its dynamic pressure that entering fluid takes from the given pressure
    # For layers outside: what their pressure has gained, from c, μ*, g and β; and the speed below which they rest.
    drift: Callable[[Coefficients, Array, Array, Array], Array] | None = None
    still = 0.0

    def __init__(self, case: Case, axis: int, end: int, block: Block, geometry: Geometry) -> None:
        super().__init__(case, axis, end, block, geometry)
        self._gauge = self._pressure = np.zeros(self.faces.size)
        self.heads = np.zeros((block.dim, self.faces.size))  # the hydrostatic pressure for a unit of gravity, by axis
        self.slant = np.zeros(self.faces.size)  # cos θ, through φ = +1, between the side and the level of layers
        self.waiting = np.zeros(self.faces.size)  # the pure φ that stands ready to enter, or 0
        self.inverse_diagonal = np.ones(self.faces.size)  # of the faces' momentum, as a fraction of 1 / (α ρ)
        self._resistance = np.zeros(self.faces.size)  # P gains this times u / U − 1
        self.held_to: Array | float = math.inf  # that U, outward
        self._creep = CREEP * meniscus_speed(case)
        self._mu, self._mu_before, self._beta = np.zeros(0), np.zeros(0), np.zeros(0)
        # On a radial side the ghosts leave out the stress 2 η ∂u/∂x = −2 η u / x. This drag, over η, puts it back, so
        # that a flow u ~ 1 / x feels no viscous force there.
        self._radial_drag = 0.0
        if case.domain.axisymmetric and axis == 0:
            own, cell, inner = case.domain.position(0, end * block.cells[0] - self.outward * np.arange(3) / 2, True)
            self._radial_drag = (4.0 * self.outward * cell / (self.width * inner) - 2.0 / own) / own

    def robin_length(self, field: Field) -> float:
        return 0.5 if field.name == "p" else math.inf if field.axis == self.axis else super().robin_length(field)

    def _sample(self, time: float) -> None:
        super()._sample(time)
        if self._is_due(self.given.pressure):
            self._gauge = self.on_faces(self.given.pressure or 0.0, time)

    def _sum(self, *values: Any) -> list[float]:
        sums = np.array(values, dtype=float)
        self._block.comm.Allreduce(MPI.IN_PLACE, sums)
        return list(sums.data)

    def expect_flow(self, step: Step) -> None:
        super().expect_flow(step)
        now, before, tau, rows = step.now, step.before, step.tau, step.coeffs.rows
        self._mu, self._mu_before, self._beta = now[rows.mu], before[rows.mu], step.beta
        self._find_resistance(now[rows.phi], self.outward * now[self.axis].take(self.faces), tau)

    def _find_resistance(self, phi: Array, speed: Array, tau: float) -> None:
        # u* alone would overshoot a flow that dies away, and take it for one that leaves.
        expected = np.minimum(self._outflow, 0.5 * speed)
        inside, entering = phi.take(self.cells), self._entering(phi)
        barrier = self._mu.take(self.cells) * (entering - inside) + self._beta.take(self.cells) * (
            smooth_step(entering) - smooth_step(inside)
        )
        is_held = (expected < 0.0) & (barrier > 0.0) & bool(tau)
        self._leaves &= ~is_held
        self._resistance = -self._physics.capillarity * barrier * is_held
        self.held_to = np.minimum(expected, -self._creep)

    def likeness(self, phi: Array) -> Array:
        """1 where the cells inside differ from the outside by no more than diffusion explains, falling to 0."""
        return np.clip(2.0 - abs(phi[self.cells] - self.outside) / SAME, 0.0, 1.0) * self.passable

    def _entering(self, phi: Array) -> Array:
        """Layers at rest have changed outside as they have inside."""
        if not self.still:
            return self.outside
        weight = self.likeness(phi) * np.clip(2.0 - abs(self._outflow) / self.still, 0.0, 1.0)
        return self.outside + weight * (phi[self.cells] - self.outside)

    def settled(self, coeffs: Coefficients) -> Array:
        """λ F, by which P exceeds the gauge's reading in layers whose φ has shifted under gravity as a potential."""
        acts = bool(self.still) and self._physics.gravity_model == "potential"
        weight = acts * self.likeness(coeffs.advected) * (abs(self.outside) > 1.0 - FAINT)
        return np.asarray(0.25 * coeffs.capillarity * weight * (coeffs.advected[self.cells] ** 2 - 1.0) ** 2)

    def gauge(self, gravity: Array) -> Array:
        return np.asarray(gravity @ self.heads) if self.given.pressure is None else self._gauge

    def means(self, gravity: Array) -> Array:
        """Collective. Over the open faces: the pressure, the density outside, and g·x."""
        density, area = self._physics.density, self.face_volume * self.passable
        potential = sum(part * line for part, line in zip(gravity, self._points, strict=True)).ravel()
        values = self.gauge(gravity), density.mean + density.half_jump * self.heaviness(self.outside), potential
        total, *sums = self._sum(area.sum(), *(area @ it for it in values))
        return np.array(sums) / (total or math.nan)

    def _given_pressure(self, coeffs: Coefficients, gravity: Array) -> Array:
        """The gauge's reading, less the force of the multiplier β on the half cell, where fluid enters."""
        gauge = self.gauge(gravity)
        if self.drift:
            gauge = gauge + self.drift(coeffs, 2.0 * self._mu - self._mu_before, gravity, self._beta)
        elif self.still:
            gauge = gauge + self.settled(coeffs)
        jump = ~self._leaves * (smooth_step(self.advected) - smooth_step(coeffs.advected[self.cells]))
        return np.asarray(gauge - coeffs.capillarity * self._beta[self.cells] * jump)

    def add_terms(self, coeffs: Coefficients, equations: Equations, gravity: Array) -> None:
        self._pressure = self._given_pressure(coeffs, gravity) - self._resistance
        super().add_terms(coeffs, equations, gravity)
        equations.known[self.axis, self.faces] -= 2.0 * self.outward * self._pressure / self.width
        inertia = (
            coeffs.alpha * self.face_volume * (coeffs.density_mean + coeffs.density_jump * coeffs.heaviness[self.cells])
        )
        diagonal = inertia + np.maximum(self._normal_drag, 0.0)
        self.inverse_diagonal = inertia / diagonal if coeffs.alpha else np.ones(inertia.size)
        if self._radial_drag:
            viscosity = coeffs.viscosity[0, self.cells] / coeffs.metrics.volume[self.cells]
            stress = self._radial_drag * viscosity * self.face_volume
            coeffs.drag[self.axis][self.faces] += stress
            self._normal_drag += stress

    def _drag(self, convective: Array) -> Array:
        held = 2.0 * self.face_volume * self._resistance / (self.held_to * self.width)
        return convective - self.braking * np.minimum(convective, 0.0) + held

    def _face_pressure(self, coeffs: Coefficients, state: Array) -> Array:
        return self._pressure


class Outflow(PressureSide):
    """It resists backflow, for which the given pressure is the total one, and lets drops leave at an exit speed U.

    While a curved interface crosses the side, P gains (σ / ε) H (u / U − 1), which holds a drop to U against its
    Laplace pressure. H rises from 0 to 1 with the drop's volume fraction, and early, or its thin rear would squirt out.
    And μ gains ε² S k D₂φ / (U V) in the cell inside, which lets the interface keep its slope. k is that slope on the
    face over the one in the cell.
    """

    extrapolates, pins_menisci, braking = True, False, 1.0

    def __init__(self, case: Case, axis: int, end: int, block: Block, geometry: Geometry) -> None:
        super().__init__(case, axis, end, block, geometry)
        self._given_speed = self._slope = np.zeros(self.faces.size)
        wholes = (
            size * (1 + any(it.is_mirror for it in ends))
            for size, ends in zip(geometry.size, case.boundary.sides, strict=True)
        )
        self._breadth = max(size for other, size in enumerate(wholes) if other != axis)  # with its mirror image

    def _sample(self, time: float) -> None:
        super()._sample(time)
        if self._is_due(self.given.exit_speed):
            self._given_speed = self.on_faces(self.given.exit_speed or 0.0, time)

    def expect_flow(self, step: Step) -> None:
        super().expect_flow(step)
        now, before, tau, rows = step.now, step.before, step.tau, step.coeffs.rows
        change = now[rows.phi].take(self.cells) - before[rows.phi].take(self.cells)
        self._slope = abs(change) / (self.held_to * (tau or 1.0))  # of φ across the side

    def _find_resistance(self, phi: Array, speed: Array, tau: float) -> None:
        """Unless it is given, U is the mean speed of what leaves, weighted by its flow."""
        exit_speed: Array | float = self._given_speed
        if self.given.exit_speed is None:
            leaving = np.maximum(speed, 0.0)
            flow, moment = self._sum(self.face_volume @ leaving, self.face_volume @ leaving**2)
            exit_speed = moment / flow if flow else 0.0
        self.held_to = np.maximum(exit_speed, LEAST_EXIT_COURANT * self.width / tau) if tau else math.inf

    def add_terms(self, coeffs: Coefficients, equations: Equations, gravity: Array) -> None:
        self._resistance = self._drop_resistance(coeffs.advected[self.cells]) * np.isfinite(self.held_to)
        super().add_terms(coeffs, equations, gravity)

    def _given_pressure(self, coeffs: Coefficients, gravity: Array) -> Array:
        """Fluid that rests in the laboratory has a dynamic pressure in a box that moves towards it."""
        speed = max(self.outward * self.box_velocity[self.axis], 0.0)
        density = coeffs.density_mean + coeffs.density_jump * self.outside if speed else 0.0
        return super()._given_pressure(coeffs, gravity) + 0.5 * density * speed**2

    def _drop_resistance(self, c: Array) -> Array:
        """Collective. At an interface 2 λ (μ + ⅔ β) is Laplace's pressure, and positive if the drop has φ = +1."""
        area, physics = self.face_volume * self.passable, self._physics
        mu = self._mu[self.cells] + 2.0 / 3.0 * self._beta[self.cells]
        interface = area * np.maximum(1.0 - FAINT - c * c, 0.0)
        parts = interface.sum(), interface @ abs(mu), interface @ mu, area @ self._slope
        weight, size, sign, slope, outside, foreign = self._sum(*parts, area @ self.outside, -area @ (c * self.outside))
        curvature = 2.0 * physics.capillarity / physics.surface_tension * size / (weight + FAINT)
        # The resistance itself curves layers that leave steadily, and would never let go of them.
        slant = math.sqrt(2.0) * physics.epsilon * slope / (weight + FAINT)
        curvature = curvature * self._breadth * min(STEADY + slant / STEADY, 1.0)
        strength = min(max(curvature / GENTLE - 1.0, 0.0), 1.0) * physics.surface_tension / physics.epsilon
        # Once the other fluid fills most of the side, the drops may be of the fluid outside.
        fraction2 = 0.25 * (c + self.outside if foreign > 0.0 and sign * outside > 0.0 else c - self.outside) ** 2
        return strength * (1.0 + HALF_HELD**2) * fraction2 / (fraction2 + HALF_HELD**2)
