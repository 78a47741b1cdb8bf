"""The energy of walls with a contact angle θ: λ γ(φ) per area, with γ = −(2√2 / 3) ε cos θ (3φ − φ³) / 4."""

import math

import numpy as np

from chns_petsc.grid.grid import Grid
from chns_petsc.kernels.stencil import Array


class Wetting:
    """Its methods take padded fields, and do nothing on a rank that touches no such wall."""

    def __init__(self, grid: Grid, epsilon: float) -> None:
        block = grid.block
        cells, strengths = [np.zeros(0, dtype=int)], [np.zeros(0)]
        for axis, side in block.walls():
            angle = grid.sides[axis][side].contact_angle
            if angle != 90.0:
                cells.append(block.indices(block.layer(axis, side * (block.count[axis] - 1))))
                strength = -math.sqrt(2.0) / 6.0 * epsilon * math.cos(math.radians(angle)) / grid.spacing[axis]
                strengths.append(np.full(cells[-1].size, strength))
        self._cells, place = np.unique(np.concatenate(cells), return_inverse=True)  # a corner cell has several walls
        self._strength = np.bincount(place, np.concatenate(strengths))

    def add_potential(self, phi: Array, phi_now: Array, phi_star: Array, derivative: bool, out: Array) -> None:
        """Add (γ(a) − γ(b)) / ((a − b) h), or its derivative in φ. With three equal fields this is γ′(φ) / h."""
        cells = self._cells
        if cells.size:
            now = phi_now[cells]
            a, b = 1.5 * phi[cells] - 0.5 * now, 0.5 * (now + phi_star[cells])
            out[cells] += self._strength * (-1.5 * (2.0 * a + b) if derivative else 3.0 - (a * a + a * b + b * b))

    def energies(self, phi: Array, phi_now: Array) -> tuple[float, float]:
        """Σ γ / h at φ, and at a."""
        if not self._cells.size:
            return 0.0, 0.0
        value = phi[self._cells]
        ahead = 1.5 * value - 0.5 * phi_now[self._cells]
        return self._strength @ (value * (3.0 - value * value)), self._strength @ (ahead * (3.0 - ahead * ahead))
