"""What the flow's preconditioner adds where convection swamps inertia, as the diffusive flux of mass can in a gas.

The viscous cycle, which leaves convection out, is followed by sweeps that have it. And since the pressure is then far
from α times the potential of the projection, the gradient in the force is taken out first, by a cycle of its own.
"""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import Call, bind
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.residual import density_on_faces
from chns_petsc.solvers.multigrid.scalar import PressureMultigrid, ViscousMultigrid
from chns_petsc.solvers.preconditioners import block_kernels
from chns_petsc.solvers.preconditioners.leapfrog import fill_flows, largest_courant, leap
from chns_petsc.solvers.system import System

LEAST_COURANT = 8.0  # below it, raising the inertia does as well
MOST_SWEEPS = 200


class Convection:
    """It works on `flow`, whose rows hold the right-hand sides of the velocity's components, and then their values."""

    def __init__(
        self, system: System, viscous: Sequence[ViscousMultigrid], pressure: PressureMultigrid, flow: Array
    ) -> None:
        self._grid = grid = system.grid
        self._viscous, self._pressure, self._velocity = viscous, pressure, flow[: grid.dim]
        block, finest = grid.block, pressure.hierarchy.levels[0]
        self._mass, self._lightness, self._force, self._other = block.zeros(4, grid.dim, dtype=np.float32)
        self._flows = block.zeros(grid.dim, grid.dim, dtype=np.float32)
        self._fill_ghosts, self._defect = finest.halo(grid.dim), finest.rhs[1]
        self.potential, self._nothing = block.zeros(2, dtype=np.float32)
        self.sweeps = 0

        self._two_sweeps: list[Call] = []
        sweep = bind(leap, block.mesh)
        for x, old in ((self._velocity, self._other), (self._other, self._velocity)):
            for i, multigrid in enumerate(viscous):
                coefficients = self._mass[i], multigrid.conductance.levels[0], self._flows[i]
                self._two_sweeps.append(sweep.later(*coefficients, self._force[i], x[i], old[i]))
            self._two_sweeps += self._fill_ghosts.calls(old)

    def set_up(self, system: System, alpha: float) -> None:
        """Call after the viscous cycles' set-up, which took `alpha` for α. There are no sweeps if none are needed."""
        block, coeffs, courant = self._grid.block, system.coeffs, 0.0
        for i, (multigrid, mass, flows) in enumerate(zip(self._viscous, self._mass, self._flows, strict=True)):
            block_kernels.fill_inertia(block.face_mesh, coeffs, i, mass[None])
            mass *= coeffs.alpha / alpha
            mass[mass == 0.0] = 1.0  # on an axis, and in the ghosts
            fill_flows(block.face_mesh, system.equations.mass_flow, i, 1.0 / (alpha * coeffs.density_mean), flows)
            courant = max(courant, largest_courant(block.mesh, mass, multigrid.conductance.levels[0], flows))
        courant = self._grid.reduce([courant], MPI.MAX)[0]
        self.sweeps = 2 * int(min(1.5 * math.sqrt(courant), MOST_SWEEPS / 2)) if courant > LEAST_COURANT else 0

    def weigh(self, coeffs: Coefficients) -> None:
        """Take the densities that the projection has."""
        block, area = self._grid.block, coeffs.metrics.face_volume
        for i in range(block.dim):
            density = density_on_faces(block, coeffs, np.arange(block.size), i)
            weight = (1.0 if area is None else area[i]) * density / coeffs.density_mean
            np.divide(1.0, weight, out=self._lightness[i], where=weight > 0.0)

    def remove_gradient(self, cycles: int) -> None:
        """Take from the force the gradient of `potential`, which is in the units of the projection's q."""
        grid, pressure, acceleration = self._grid, self._pressure, self._other
        np.multiply(self._velocity, self._lightness, out=acceleration)
        self._fill_ghosts(acceleration)
        acceleration.put(grid.boundaries.fixed, 0.0)
        hierarchy, area, zero = pressure.hierarchy, grid.geometry.metrics.face_volume, np.float32(0.0)
        block_kernels.divergence_defect(hierarchy.mesh, area, acceleration, self._nothing, zero, self._defect)
        self.potential[...] = q = pressure.solve(self._defect, cycles)[0]
        for i, stride in enumerate(grid.block.strides):
            ratio = np.float32(grid.block.finest / grid.block.distances(i, slice(stride, None)))
            slope = ratio * (q[stride:] - q[:-stride])
            self._velocity[i, stride:] -= slope if area is None else slope * area[i, stride:]
        self._velocity.put(grid.boundaries.fixed, 0.0)
        self._force[...] = self._velocity

    def sweep(self) -> None:
        """Go on from the result of the viscous cycle, ghosts included."""
        self._other[...] = self._velocity
        for call in self._two_sweeps * (self.sweeps // 2):
            call()
        self._velocity += self._other  # the mean of two steps, since odd and even ones drift apart
        self._velocity *= 0.5
