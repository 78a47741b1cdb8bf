"""A step of either scheme and its energy law in plain NumPy, on whole arrays. It shares no code with the solver.

Arrays are indexed [z, y, x], and axis 0 is x. A face array holds both ends of its axis, so it is one longer there.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from support import reference_terms as extra
from support.reference_lines import Lines, cosines


def part(q, axis, start, stop):
    return np.take(q, range(q.shape[-1 - axis])[start:stop], axis=-1 - axis)


def join(parts, axis):
    return np.concatenate(parts, axis=-1 - axis)


def mean(q, axis):
    return (part(q, axis, 1, None) + part(q, axis, 0, -1)) / 2


def with_last_faces(lower_faces):
    """The face left over on an axis equals the first: 0 on a wall, and the wrap on a periodic axis."""
    return tuple(join([u, part(u, axis, 0, 1)], axis) for axis, u in enumerate(lower_faces))


def well(s):
    return (s**2 - 1) ** 2 / 4


@dataclass
class Level:
    time: float
    phi: np.ndarray
    mu: np.ndarray
    p: np.ndarray | None = None
    u: tuple = ()
    w: tuple = ()  # √ρ u, with the ρ of the step that made this level


def combine(weights, levels, time):
    def of(arrays):
        return sum(weight * q for weight, q in zip(weights, arrays, strict=True))

    phi, mu = of([level.phi for level in levels]), of([level.mu for level in levels])
    u = tuple(map(of, zip(*(level.u for level in levels), strict=True)))
    w = tuple(map(of, zip(*(level.w for level in levels), strict=True)))
    return Level(time, phi, mu, None, u, w)


def interpolate(levels, time):
    weights = [math.prod((time - b.time) / (a.time - b.time) for b in levels if b is not a) for a in levels]
    return combine(weights, levels, time)


class Mesh:
    """The MAC grid's operators and side conditions."""

    def __init__(self, case):
        self.domain, self.sides = case.domain, case.boundary.sides
        self.axes = range(len(self.domain.cells))
        self.periodic = [low.type == "periodic" for low, _ in self.sides]
        self.edges = [axis.edges(np.arange(axis.cells + 1)) for axis in self.domain.axes]
        self.widths = [np.diff(edges).reshape(-1, *[1] * axis) for axis, edges in enumerate(self.edges)]
        self.distances = [self.on_faces(widths, axis) for axis, widths in enumerate(self.widths)]
        self.h = [axis.finest for axis in self.domain.axes]  # to the last bit, which the calibration amplifies

    def volume(self, *face_axes):
        return math.prod((self.distances if axis in face_axes else self.widths)[axis] for axis in self.axes)

    def points(self, face_axis=None):
        lines = [edges if axis == face_axis else mean(edges, 0) for axis, edges in enumerate(self.edges)]
        return np.meshgrid(*lines[::-1], indexing="ij")[::-1]

    def integral(self, q):
        """Points on the box's sides count half, for each side they lie on. One layer gives that over a side."""
        for axis, cells in enumerate(self.domain.cells):
            if q.shape[-1 - axis] > cells:
                q = mean(q * self.distances[axis], axis)
            elif q.shape[-1 - axis] == cells:
                q = q * self.widths[axis]
        return q.sum()

    def dot(self, first, second):
        return sum(self.integral(a * b) for a, b in zip(first, second, strict=True))

    def difference(self, q, axis):
        """From faces to cells, or from padded cells to faces."""
        is_padded = q.shape[-1 - axis] == self.domain.cells[axis] + 2
        return np.diff(q, axis=-1 - axis) / (self.distances if is_padded else self.widths)[axis]

    def padded(self, q, axis):
        first, last = part(q, axis, 0, 1), part(q, axis, -1, None)
        return join([last, q, first] if self.periodic[axis] else [first, q, last], axis)

    def on_faces(self, q, axis):
        return mean(self.padded(q, axis), axis)

    def gradient(self, q):
        return [self.difference(self.padded(q, axis), axis) for axis in self.axes]

    def divergence(self, flux):
        return sum(self.difference(flux[axis], axis) for axis in self.axes)

    def off_walls(self, q, axis):
        """Zero a face array on the walls, where the normal velocity is no unknown."""
        if self.periodic[axis]:
            return q
        zero = np.zeros_like(part(q, axis, 0, 1))
        return join([zero, part(q, axis, 1, -1), zero], axis)

    def padded_velocity(self, u, i, j):
        """Component i with its tangential ghosts along j."""
        if self.periodic[j]:
            return self.padded(u, j)
        low, high = (
            self.off_walls(2 * side.velocity[i] - inside, i) if side.type == "no-slip" else inside
            for side, inside in zip(self.sides[j], [part(u, j, 0, 1), part(u, j, -1, None)], strict=True)
        )
        return join([low, u, high], j)

    def shear(self, u, i, j):
        """∂u_i/∂x_j + ∂u_j/∂x_i on the edges."""
        return sum(self.difference(self.padded_velocity(u[a], a, b), b) for a, b in [(i, j), (j, i)])

    def convection(self, m, v, i):
        """Σ over axes j of (Q₊ v₊ − Q₋ v₋) / (2 V), with the mean flows Q through the sides of a face's volume."""
        m = [flux * self.volume(j) / self.distances[j] for j, flux in enumerate(m)]
        carrier = self.padded(mean(m[i], i), i)
        wide = join([part(v, i, -2, -1), v, part(v, i, 1, 2)], i)
        total = 0
        for j in self.axes:
            m_j, v_j = (carrier, wide) if j == i else (self.on_faces(m[j], i), self.padded_velocity(v, i, j))
            upper, lower = part(m_j, j, 1, None) * part(v_j, j, 2, None), part(m_j, j, 0, -1) * part(v_j, j, 0, -2)
            total = total + (upper - lower) / (2 * self.volume(i))
        return total

    def project(self, u, density):
        """The field without divergence that is nearest in kinetic energy, by a dense least-squares solve."""

        def push(q):
            return [slope / rho for slope, rho in zip(self.gradient(q), density, strict=True)]

        u = [self.off_walls(u[axis], axis) for axis in self.axes]
        shape = self.domain.cells[::-1]
        units = np.eye(math.prod(shape)).reshape(-1, *shape)
        laplacian = self.divergence(push(units)).reshape(len(units), -1)
        q = np.linalg.lstsq(laplacian.T, self.divergence(u).ravel(), rcond=1e-12)[0].reshape(shape)
        return tuple(v - slope for v, slope in zip(u, push(q), strict=True))


class Reference:
    """Follows a run: it is given each new level, and says how well that meets the equations, and what its budget is."""

    def __init__(self, case):
        self.case, self.physics, self.mesh = case, case.physics, Mesh(case)
        self.levels, self.courant_numbers = [], []
        self.damping, self.beta, self.next_beta = case.scheme.damping, 0.0, 0.0  # κ and β of the last step; the next β
        # γ(φ) = −(2√2 / 3) ε cos θ (3φ − φ³) / 4, so this times 3φ − φ³ is the walls' energy per volume of a cell.
        self.wetting, self.line_tension = np.zeros((2, *case.domain.cells[::-1]))  # the second multiplies −F
        self.lines, physics = Lines(case, self.mesh), self.physics
        self.is_sharp = case.scheme.volume_correction and physics.mobility_model == "anisotropic"
        self.is_steep = self.is_sharp and physics.flow and physics.density.plus != physics.density.minus
        for axis in self.mesh.axes:
            for end, side in zip([0, -1], case.boundary.sides[axis], strict=True):
                strength = -math.sqrt(2) / 6 * self.physics.epsilon * cosines(side).mean()
                np.moveaxis(self.wetting, -1 - axis, 0)[end] += strength / self.mesh.widths[axis].flat[end]
                np.moveaxis(self.line_tension, -1 - axis, 0)[end] += (cosines(side) ** 2).mean() / 2
        self.line_tension = np.minimum(self.line_tension, 1) * case.scheme.high_resolution

    def _wall_energy(self, phi):
        phi = np.where((self.line_tension > 0.75) & (abs(phi.real) > 1), np.sign(phi.real), phi)
        return self.wetting * (3 * phi - phi**3) - self.line_tension * well(phi)

    def initial_mu(self, phi):
        bulk = phi**3 - phi + extra.quotient(self._well_correction, phi, phi) - self.beta * (1 - phi**2)
        return self._stiffness(phi) + bulk + extra.quotient(self._wall_energy, phi, phi)

    def initial_phi(self, phi):
        """Saturate the given φ, and choose the first β, if the case says so."""
        if self.case.initial.saturate:
            phi = extra.saturated(phi, self.initial_mu(phi), self.mesh.volume())
        if self.case.scheme.volume_correction:
            self.beta = self._next_beta(phi, self.initial_mu(phi), gain=1.0)
        return phi

    def projected(self, u, phi):
        return self.mesh.project(u, [self._density(phi, axis) for axis in self.mesh.axes])

    def start(self, phi, u):
        """Take level 0, and return its columns."""
        level = Level(0.0, phi, self.initial_mu(phi), np.zeros_like(phi), u, self._weighted(u, phi))
        self.levels = [level]
        self.previous = level
        self._steer(phi, 0.0)
        return {**self._state_columns(level), "energy_discrete": self.energy(level, level)}

    def step(self, dt, phi, mu, p=None, u=(), damping=None):
        """Take the next level. Return the terms of each equation, whose sums should vanish, and its columns."""
        now = self.levels[-1]
        before = interpolate(self.levels[-3:], now.time - dt)
        tau = 1.5 * dt if len(self.levels) == 1 else dt
        star = combine([2, -1], [now, before], now.time + dt)
        last_energy = self.energy(now, self.previous)
        self.damping, self.beta = self.case.scheme.damping if damping is None else damping, self.next_beta
        c = self._carrier(now, before, star, tau)
        traces = self.physics.flow
        self.lines.predict(c, [(self._carried if traces else self.mesh.on_faces)(c, i) for i in self.mesh.axes], tau)
        new = Level(star.time, phi, mu, p, u, self._weighted(u, c))
        columns = {
            **self._state_columns(new),
            **self._flows_of_energy(new, now, before, star, c, tau),
            "energy_discrete": self.energy(new, now),
            "energy_respacing": self.energy(now, before) - last_energy,
        }
        equations = self._equations(new, now, before, star, c, tau)
        self.levels.append(new)
        self.previous, self.star = now, star
        self._steer((3 * phi + 2 * now.phi - before.phi) / 4, dt)
        self.lines.learn((3 * phi - now.phi) / 2, (3 * now.phi - before.phi) / 2)
        return equations, columns

    def energy(self, new, old):
        mesh, physics = self.mesh, self.physics

        def g(q, r):
            ahead = [2 * a - b for a, b in zip(q, r, strict=True)]
            return (mesh.dot(q, q) + mesh.dot(ahead, ahead)) / 4

        a = (3 * new.phi - old.phi) / 2
        change = new.phi - old.phi
        pointwise = well(a) + self._well_correction(a) + self._wall_energy(a) + a * self._stiffness(a) / 2
        pointwise += self.damping * change * (self._stiffness(change) + 3 * change) / 8
        return g(new.w, old.w) + physics.capillarity * mesh.integral(pointwise)

    def gauge_pressure(self):
        new, mesh = self.levels[-1], self.mesh
        slope_squared = sum(mean(slope**2, axis) for axis, slope in enumerate(mesh.gradient(new.phi)))
        bulk = new.phi * new.mu - well(new.phi) - self.physics.epsilon**2 * slope_squared / 2
        return new.p + self.physics.capillarity * bulk

    def _next_beta(self, phi, mu, gain, aim=0.0):
        mesh, physics, weight = self.mesh, self.physics, np.maximum(1 - phi**2, 0) ** 2
        if physics.gravity_model == "potential":
            height = sum(part * x for part, x in zip(physics.gravity, mesh.points(), strict=True))
            mu = mu - physics.density.half_jump / physics.capillarity * (
                height - np.average(height, weights=weight * mesh.volume())
            )
        return extra.interface_mean(mesh, self.case, phi, self.beta + 1.5 * gain * (mu - aim))

    def _steer(self, middle, dt):
        """`middle` is (a + b) / 2."""
        if self.case.scheme.volume_correction:
            mesh, physics, last = self.mesh, self.physics, self.levels[-1]
            weight = max(mesh.integral(np.maximum(1 - middle**2, 0)), (4 * physics.epsilon) ** middle.ndim)
            lost = (extra.dissolved(mesh, middle) - extra.dissolved(mesh, self.levels[0].phi)) / weight
            number = physics.mobility * dt / physics.epsilon**2
            gain = 0.5 / max(number * (1 if physics.mobility_model == "constant" else physics.mobility_floor), 1)
            gain = max(gain, 0.3 * (physics.flow and physics.mobility_model != "constant"))
            self.next_beta = self._next_beta(last.phi, last.mu, gain, -12 * lost / max(number / 2, 1) ** 0.5)

    def _correction_force(self, c, star):
        if not (self.case.scheme.volume_correction and self.physics.flow):
            return [0 * u for u in star.u]
        curvature = self._next_beta(c, star.mu, gain=2.5)
        beta = self.beta + 0.45 * (curvature - extra.interface_mean(self.mesh, self.case, c, curvature))
        steps = enumerate(self.mesh.gradient(extra.smooth_step(c)))
        return [self.physics.capillarity * self.mesh.on_faces(beta, axis) * step for axis, step in steps]

    def _stiffness(self, q):
        """ε² A q"""
        return self.physics.epsilon**2 * extra.stiffness(self.mesh, self.case, q)

    def _well_correction(self, phi):
        return extra.well_correction(self.mesh, self.case, phi)

    def _carrier(self, now, before, star, tau):
        mesh = self.mesh
        if not (self.case.scheme.high_resolution and self.physics.flow):
            return star.phi
        self.courant_numbers.append(extra.courant_number(mesh, star.u, tau))
        if self.courant_numbers[-1] > 8:
            return star.phi
        source = mesh.divergence(self._diffusive_flux(now.phi, now.mu)) + self._source(star.time)
        source -= mesh.divergence(self._tail_flux(star))
        return extra.traced(mesh, (3 * now.phi - before.phi) / 2, star.u, source * (len(self.levels) > 1), tau)

    def _carried(self, c, axis):
        if self.case.scheme.high_resolution:
            return extra.profile_faces(self.mesh, c, axis)
        return self.mesh.on_faces(c, axis)

    def _weight(self, c, axis):
        density, gravity = self.physics.density, self.physics.gravity[axis]
        if self.physics.gravity_model == "potential":
            return (density.mean + density.half_jump * self._carried(c, axis)) * gravity
        return self._density(c, axis) * gravity

    def _density_of(self, phi):
        pair, phi = self.physics.density, np.clip(phi, -1, 1)
        heaviness = 1.5 * extra.smooth_step(phi) if self.is_steep else phi
        return (pair.plus + pair.minus) / 2 + (pair.plus - pair.minus) / 2 * heaviness

    def _density(self, phi, axis):
        return self.mesh.on_faces(self._density_of(phi), axis)

    def _tail_flux(self, star):
        if not (self.case.scheme.volume_correction and self.physics.flow):
            return [0 * slope for slope in self.mesh.gradient(star.phi)]
        return extra.tail_flux(self.mesh, self.physics, star.phi, star.u)

    def _mass_flux(self, c, star):
        density, flux = self.physics.density, []
        for i, (tail, diffusion) in enumerate(
            zip(self._tail_flux(star), self._diffusive_flux(c, star.mu), strict=True)
        ):
            face = self._carried(c, i)
            carried = self._density_of(face) if self.case.scheme.high_resolution else self._density(c, i)
            share = 0.65 * np.maximum(1 - face**2, 0) if self.is_steep else 1
            flux.append(carried * star.u[i] + (density.plus - density.minus) / 2 * share * (tail - diffusion))
        return flux

    def _defect_force(self, now, before, star, c, tau):
        if not self.is_steep:
            return [0 * u for u in star.u]
        forces, mass_flux = [], self._mass_flux(c, star)
        for i, u in enumerate(star.u):
            rho = self._density(c, i)
            force = (rho * (4 * now.u[i] - before.u[i]) - rho**0.5 * (4 * now.w[i] - before.w[i])) / (2 * tau)
            force += self.mesh.convection(mass_flux, np.ones_like(u), i) * u
            force *= self._smoothness(now.u[i], i)
            most = 0.375 / tau * rho * (abs(now.u[i]) + abs(before.u[i]))
            forces.append(np.clip(force, -most, most))
        return forces

    def _profile_weight(self, now, before, c, tau):
        forces = []
        for i, gravity in enumerate(self.physics.gravity[: len(now.u)]):
            rho, force = self._density(c, i), 0 * now.u[i]
            if self.is_steep and gravity and len(self.levels) > 1:
                mass = part(rho * self.mesh.volume(i), i, 0, -1)
                acceleration = np.average(part(now.u[i] - before.u[i], i, 0, -1), weights=mass) / tau
                force = (
                    self.physics.density.half_jump * extra.missed_heaviness(self.mesh, c, i) * (gravity - acceleration)
                )
            forces.append(force)
        return forces

    def _smoothness(self, u, i):
        share = np.ones_like(u)
        for j in self.mesh.axes:
            wide = join([part(u, i, -2, -1), u, part(u, i, 1, 2)], i) if j == i else self.mesh.padded_velocity(u, i, j)
            for beside in part(wide, j, 2, None), part(wide, j, 0, -2):
                share = np.minimum(share, np.divide(beside, u, out=np.ones_like(u), where=u != 0))
        return np.maximum(1 - 9 * (1 - share) ** 2, 0)

    def _viscosity(self, c, *edge):
        return extra.viscosity(self.mesh, self.physics, c, edge, self.is_sharp)

    def _weighted(self, u, phi):
        return tuple(np.sqrt(self._density(phi, axis)) * v for axis, v in enumerate(u))

    def _pull(self, axis):
        """ρ′ g / λ on the faces, under the gravity potential."""
        physics = self.physics
        pull = physics.density.half_jump * physics.gravity[axis] / physics.capillarity
        everywhere = np.full_like(self.mesh.points(axis)[0], pull * (physics.gravity_model == "potential"))
        return self.mesh.off_walls(everywhere, axis)

    def _drive(self, mu):
        return [slope - self._pull(axis) for axis, slope in enumerate(self.mesh.gradient(mu))]

    def _diffusive_flux(self, c, mu):
        """−J"""
        if self.physics.mobility_model == "anisotropic":
            return extra.anisotropic_flux(self.mesh, self.physics, c, mu)
        flux = [self.physics.mobility * drive for drive in self._drive(mu)]
        if self.physics.mobility_model == "degenerate":
            shares = (np.maximum(1 - self.mesh.on_faces(c, axis) ** 2, 0) ** 2 for axis in self.mesh.axes)
            return [(share + self.physics.mobility_floor) * f for share, f in zip(shares, flux, strict=True)]
        return flux

    def _force(self, axis, time):
        formulas, points = self.case.forcing.velocity, self.mesh.points(axis)
        force = np.zeros_like(points[0]) + (formulas[axis](*points, t=time) if formulas else 0)
        return join([part(force, axis, 0, -1), part(force, axis, 0, 1)], axis)  # on a periodic axis they are one face

    def _source(self, time):
        formula, points = self.case.forcing.phi, self.mesh.points()
        return np.zeros_like(points[0]) + (formula(*points, t=time) if formula else 0)

    def _equations(self, new, now, before, star, c, tau):
        mesh, physics = self.mesh, self.physics
        a, b = (3 * new.phi - now.phi) / 2, (3 * now.phi - before.phi) / 2
        equations = {
            "phi": [
                3 * new.phi / (2 * tau),
                (before.phi - 4 * now.phi) / (2 * tau),
                -mesh.divergence(self._diffusive_flux(c, new.mu)),
                -self._source(new.time),
                mesh.divergence(self._tail_flux(star)),
            ],
            "mu": [
                new.mu,
                -self._stiffness((a + b) / 2),
                -(a**2 + b**2) * (a + b) / 4,
                (a + b) / 2,
                -self.damping * (self._stiffness(new.phi - star.phi) + 3 * (new.phi - star.phi)) / 4,
                -extra.quotient(self._well_correction, a, b),
                self.beta * extra.quotient(extra.smooth_step, a, b),
                -extra.quotient(self._wall_energy, a, b),
                -self.lines.potential(a, b),
            ],
        }
        if not physics.flow:
            return equations
        equations["phi"].append(mesh.divergence([self._carried(c, i) * new.u[i] for i in mesh.axes]))
        equations["continuity"] = [mesh.difference(new.u[i], i) for i in mesh.axes]
        rho, mass_flux = [self._density(c, i) for i in mesh.axes], self._mass_flux(c, star)
        for i in mesh.axes:
            normal_stress = 2 * self._viscosity(c) * mesh.difference(new.u[i], i)
            shear_stresses = {j: self._viscosity(c, i, j) * mesh.shear(new.u, i, j) for j in mesh.axes if j != i}
            terms = [
                np.sqrt(rho[i]) * 3 * new.w[i] / (2 * tau),
                np.sqrt(rho[i]) * (before.w[i] - 4 * now.w[i]) / (2 * tau),
                mesh.convection(mass_flux, new.u[i], i),
                -mesh.gradient(normal_stress)[i],
                *(-mesh.difference(stress, j) for j, stress in shear_stresses.items()),
                mesh.gradient(new.p)[i],
                physics.capillarity * self._carried(c, i) * mesh.gradient(new.mu)[i],
                -self._weight(c, i),
                -self._profile_weight(now, before, c, tau)[i],
                -self._correction_force(c, star)[i],
                -self._defect_force(now, before, star, c, tau)[i],
                -self._force(i, new.time),
            ]
            equations["uvw"[i]] = [mesh.off_walls(term, i) for term in terms]
        return equations

    def _flows_of_energy(self, new, now, before, star, c, tau):
        mesh, physics = self.mesh, self.physics
        jump = combine([1, -1], [new, star], new.time)  # δ²
        splitting = self.damping * mesh.integral(jump.phi * (self._stiffness(jump.phi) + 3 * jump.phi)) / 4
        flux = self._diffusive_flux(c, new.mu)
        dissipation = diffusive = physics.capillarity * mesh.dot(flux, self._drive(new.mu))
        power = physics.capillarity * mesh.integral(self._source(new.time) * new.mu)
        power -= physics.capillarity * mesh.dot(flux, map(self._pull, mesh.axes))
        a, b = (3 * new.phi - now.phi) / 2, (3 * now.phi - before.phi) / 2
        correction = physics.capillarity * mesh.integral(self.beta * (extra.smooth_step(a) - extra.smooth_step(b)))
        correction += tau * mesh.dot(self._correction_force(c, star), new.u)
        correction += tau * mesh.dot(self._defect_force(now, before, star, c, tau), new.u)
        correction += tau * physics.capillarity * mesh.dot(self._tail_flux(star), mesh.gradient(new.mu))
        power += mesh.dot(self._profile_weight(now, before, c, tau), new.u)
        friction = physics.capillarity * self.lines.potential(a, b)
        dissipation += (of_lines := mesh.integral(friction * self.lines.rate(a, b)))
        power += mesh.integral(friction * self.lines.sliding)
        for i, u in enumerate(new.u):
            dissipation += mesh.integral(2 * self._viscosity(c) * mesh.difference(u, i) ** 2)
            power += mesh.integral((self._force(i, new.time) + self._weight(c, i)) * u)
        for i, j in itertools.permutations(range(len(new.u)), 2):
            eta, shear = self._viscosity(c, i, j), mesh.shear(new.u, i, j)
            dissipation += mesh.integral(eta * shear**2) / 2  # each pair of axes comes twice
            low, high = mesh.sides[j]
            traction = high.velocity[i] * part(eta * shear, j, -1, None) - low.velocity[i] * part(eta * shear, j, 0, 1)
            power += mesh.integral(traction)
        return {
            "dissipation_physical": tau * dissipation,
            "dissipation_numerical": mesh.dot(jump.w, jump.w) / 4 + physics.capillarity * splitting,
            "dissipation_diffusive": tau * diffusive,
            "dissipation_contact_line": tau * of_lines,
            "energy_input": tau * power + correction,
            "energy_correction": correction,
        }

    def _state_columns(self, level):
        mesh, phi = self.mesh, level.phi
        kinetic = mesh.dot(level.w, level.w) / 2
        pointwise = well(phi) + self._well_correction(phi) + self._wall_energy(phi)
        free = mesh.integral(pointwise + phi * self._stiffness(phi) / 2)
        return {
            "time": level.time,
            "energy_kinetic": kinetic,
            "energy_physical": kinetic + self.physics.capillarity * free,
            "mass": mesh.integral(phi),
            "phi_min": phi.min(),
            "phi_max": phi.max(),
        }
