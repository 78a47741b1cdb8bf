"""What a side that holds a pressure adds to μ, so that an interface can reach into it.

Mirrored ghosts leave out the part of an interface that lies beyond the side. A fluid that enters would have to make
that part anew, against a pressure of about σ / ε. So the cell inside gains what μ lacks of that of a whole profile.
Likewise, the level of layers outside meets the side at its own angle. The work of both is the side's input.
"""

import math
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.geometry.geometry import Geometry
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions.open_sides import PressureSide
from chns_petsc.physics.cahn_hilliard.calibration import stencil_weights
from chns_petsc.physics.process import Step

SEED = 0.02  # a pull on the pure fluid inside, which would else rest there even if the other fluid wets the walls


def _pull(width: float, epsilon: float, weights: Any) -> tuple[Array, Array]:
    """As a flat front of φ = +1 comes in: the φ of the first cell, and the force on it for each area of the side."""
    step = width / (math.sqrt(2.0) * epsilon)
    phi = np.tanh(np.linspace(-4.0, 4.0, 161)[:, None] - step * np.arange(-3, 6))  # three ghosts and six cells
    power = np.zeros_like(phi)
    power[:, :3] = phi[:, 5:2:-1] - phi[:, :3]
    excess = np.zeros_like(phi)
    for weight in (1.0, *weights):
        power = -np.diff(np.pad(power, ((0, 0), (1, 1))), 2) / width**2
        excess += epsilon**2 * weight * power
    motion = 1.0 - phi[:, 3:] ** 2
    first, force = np.r_[-1.0, phi[:, 3], 1.0], np.pad(width * (excess[:, 3:] * motion).sum(1) / motion[:, 0], 1)
    return first, force + SEED * epsilon * (0.5 - 0.5 * first) ** 2


class SidePotential:
    def __init__(self, case: Case, side: PressureSide, geometry: Geometry) -> None:
        epsilon = case.physics.epsilon
        self._side, self._areas = side, geometry.fluid_areas(side.faces, side.axis)
        self._slope = epsilon / math.sqrt(2.0)
        weights = stencil_weights(case.domain.axes[side.axis].finest, epsilon) if case.scheme.high_resolution else ()
        self._phi, self._force = _pull(side.width, epsilon, weights)
        self._rise = np.r_[0.0, np.diff(self._force) / np.diff(self._phi), 0.0]
        self.cells = side.cells

    @property
    def acts(self) -> bool:
        return bool(self._side.waiting.any() or self._side.slant.any())

    def term(self, step: Step, derivative: bool = False) -> Array:
        """What V μ gains in the cells, halfway from b to a; or its derivative in φ."""
        waiting, slant = self._side.waiting, self._slope * self._side.slant
        new, now, before = (level[step.coeffs.rows.phi, self.cells] for level in (step.new, step.now, step.before))
        middle = 0.75 * new + 0.5 * now - 0.25 * before
        facing = np.sign(waiting) * middle
        if derivative:
            return (
                -0.75 * self._areas * (abs(waiting) * self._rise[self._phi.searchsorted(facing)] - 2.0 * slant * middle)
            )
        return -self._areas * (waiting * np.interp(facing, self._phi, self._force) + slant * (1.0 - middle**2))
