"""The projection onto d u = 0, which takes the divergence further down than Newton's method needs to."""

import math

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.operators import integrate_divergence
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.grid import Grid
from chns_petsc.solvers.multigrid.scalar import PressureMultigrid
from chns_petsc.solvers.multigrid.smoothers import conjugate_products
from chns_petsc.solvers.preconditioners import block_kernels

MOST_CYCLES = 300
DIVERGENCE_LIMIT = 1e-11
BEST_GAIN = 15.0  # about the most by which a cycle cuts the divergence


class Projection:
    """By the least change in kinetic energy, which keeps momentum. p takes up the impulse."""

    def __init__(self, grid: Grid, pressure: PressureMultigrid) -> None:
        self._grid, self._pressure, finest = grid, pressure, pressure.hierarchy.levels[0]
        self._rhs, self._fill_ghosts = finest.rhs[1], finest.halo(1)
        self._divergence = bind(integrate_divergence, grid.block.mesh, grid.geometry.metrics)
        self._subtract = bind(block_kernels.subtract_gradient, grid.block.face_mesh)
        self._products = bind(conjugate_products, grid.block.mesh)
        self._curvature = 0.0

    def __call__(self, coeffs: Coefficients, state: Array, speed: float, tolerance: float = DIVERGENCE_LIMIT) -> bool:
        """Bring the largest |d u| of a state under so much of U / h, and say whether that was met."""
        grid, pressure, rhs, velocity = self._grid, self._pressure, self._rhs, state[: self._grid.dim]
        finest = grid.block.finest
        factor = -finest / (tolerance * speed)
        peaks = self._divergence(state, factor, rhs), max(velocity.max(), -velocity.min(), speed)
        left, fastest = grid.reduce(peaks, MPI.MAX).tolist()
        limit = tolerance * fastest / finest  # a flow that has just become much faster has more round-off
        if left <= limit:
            return True
        if fastest > 2.0 * speed:  # single precision might not hold it in the old unit
            self._divergence(state, factor := -1.0 / limit, rhs)
        unit = -coeffs.density_mean * finest**2 / factor
        pressure.set_up(coeffs)
        cycle = pressure.program(rhs)
        is_uneven = coeffs.density_jump or pressure.pressure_sides or grid.passages
        direction, self._curvature = grid.block.zeros(1, dtype=np.float32) if is_uneven else None, 1.0
        for _ in range(MOST_CYCLES):
            q, length = cycle(), 1.0
            self._fill_ghosts(q)  # the owners' very values, so that what goes is exactly a gradient
            if direction is not None:
                q, length = direction, self._turn(direction, q)
            for side in pressure.pressure_sides:  # q is zero in the side, but multigrid wants its ghosts zero
                q[0, side.cells + side.step_out] = (1.0 - 2.0 * side.inverse_diagonal) * q[0, side.cells]
            # That reaches the upper faces of the box too, so the next divergence needs no exchange.
            self._subtract(coeffs, pressure.inverse_diagonal, q, length * unit, state)
            for side in pressure.pressure_sides:
                q[0, side.cells + side.step_out] = 0.0
            grid.boundaries.fix_sides(state)
            here, left = self._divergence(state, factor, rhs), left / BEST_GAIN
            # The ranks don't ask each other while the limit is out of reach.
            if left <= limit and (left := grid.reduce([here], MPI.MAX)[0]) <= limit:
                break
        grid.boundaries.fill(state, grid.unknowns.blocks["flow"])
        return bool(left <= limit)

    def _turn(self, direction: Array, cycled: Array) -> float:
        """Flexible conjugate gradients. Across a film of heavy fluid, plain cycles overshoot and may diverge.

        The direction becomes the next one, and the answer is the length to go along it.
        """
        conductance = self._pressure.conductance.levels[0]
        sums = self._grid.reduce(self._products(conductance, cycled, direction, self._rhs)).tolist()
        slope, old_slope, curvature, overlap = sums
        if curvature == 0.0:  # nothing was left
            return 0.0
        beta = -overlap / self._curvature
        if curvature + beta * overlap <= 1e-4 * curvature:  # the new direction would be round-off
            beta = 0.0
        self._curvature = curvature + beta * overlap or math.nan
        direction *= beta
        direction += cycled
        return (slope + beta * old_slope) / self._curvature
