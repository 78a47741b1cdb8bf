"""The friction on contact lines that `reference.py` has on the box's walls, as docs/wetting.md defines it."""

import math

import numpy as np

from chns_petsc.physics.wetting.cox import cox_table, own_slip_length


def cosines(side):
    """Of the advancing and the receding angle."""
    return np.cos(np.radians(np.broadcast_to(side.contact_angle, 2)))


class Lines:
    """Its arrays are by cell. tests/physics/test_contact_lines.py checks the table of G."""

    def __init__(self, case, mesh):
        self.physics, self.mesh, shape = case.physics, mesh, case.domain.cells[::-1]
        physics, dim = case.physics, len(shape)
        sums = np.zeros((5 + 2 * dim, *shape))
        for axis in mesh.axes:
            for end, side in zip([0, -1], mesh.sides[axis], strict=True):
                if side.type == "periodic" or side.is_mirror:
                    continue
                slips = side.type == "no-slip" and physics.flow and physics.slip_length
                logarithm = max(math.log(own_slip_length(case) / physics.slip_length), 0) if slips else 0
                advancing, receding = cosines(side)
                wall = [1, (advancing + receding) / 2, (receding - advancing) / 2, logarithm, side.line_friction]
                layer = np.moveaxis(sums, -1 - axis, 0)[end]
                layer.T[...] += np.array([*wall, *np.eye(dim)[axis], *side.velocity]) / mesh.widths[axis].flat[end]
        self.density, means = sums[0], sums[1:] / np.maximum(sums[0], 1e-300)  # S / V
        self.cosine, self.hysteresis, self.logarithm, self.given = means[:4]
        self.normal, self.velocity = means[4 : 4 + dim], means[4 + dim :]
        self.bending = self.expected = np.zeros(shape)
        length, tension = max(case.domain.size), physics.surface_tension
        self.speed = physics.mobility / length
        if physics.flow:
            self.speed = min(math.sqrt(tension / (max(physics.density) * length)), tension / max(physics.viscosity))

    def predict(self, c, faces, tau):
        mesh, physics, t = self.mesh, self.physics, 1 - c**2
        static = np.clip(self.cosine - np.sign(self.bending) * self.hysteresis, -0.995, 0.995)
        ends = np.sort([static, np.clip(static - self.bending, -0.995, 0.995)], axis=0)
        low, high, friction = ends[0] - 1e-3, ends[1] + 1e-3, self.given
        if physics.flow:
            table = cox_table(physics.viscosity)
            above, below = np.interp([low, high], np.linspace(-1, 1, table.size), table)
            friction = friction + self.logarithm * (high - low) / (above - below)
        slopes = enumerate(mesh.gradient(np.arctanh(np.clip(c, -0.9995, 0.9995))))
        slopes = np.array([np.delete(g, 0, -1 - axis) + np.delete(g, -1, -1 - axis) for axis, g in slopes]) / 2
        along = np.sqrt(np.maximum((slopes**2).sum(0) - (slopes * self.normal).sum(0) ** 2, 0))
        trust = np.clip((t - 0.01) / 0.05, 0, 1)
        sine = trust * np.minimum(2**0.5 * physics.epsilon * along, 1) + (1 - trust) * np.sqrt(1 - static**2)
        self.viscous = friction / (physics.surface_tension * np.maximum(sine, 0.1))
        creep = np.clip(2e-5 * self.speed * tau / physics.epsilon, 1e-6, 1e-4) * physics.epsilon / tau
        self.dry = (t > 0.05) * self.hysteresis / np.maximum(self.expected, creep)
        self.sliding = sum(self.velocity[axis] * mesh.difference(faces[axis], axis) for axis in mesh.axes)
        self.tau = tau

    def rate(self, a, b):
        return (a - b) / self.tau + self.sliding

    def potential(self, a, b):
        return self.density * self.physics.epsilon**2 * (self.viscous + self.dry) * self.rate(a, b)

    def learn(self, a, b):
        epsilon, t = self.physics.epsilon, 1 - (a**2 + a * b + b**2) / 3
        speed = np.where(t > 0.01, 2**0.5 * epsilon * self.rate(a, b) / np.maximum(t, 0.01), 0)
        compliance = self.density * epsilon / 2
        compliance /= self.tau / epsilon + epsilon / (self.physics.mobility * np.maximum(t, 0.05) ** 2)
        excess = np.where(self.dry > 0, self.dry * abs(speed) - self.hysteresis, 0)
        self.bending = self.viscous * speed
        self.expected = np.maximum(abs(speed) + excess * compliance / (1 + self.viscous * compliance), 0.3 * abs(speed))
