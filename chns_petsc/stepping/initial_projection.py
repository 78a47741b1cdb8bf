"""Starting drops at their given velocities.

A plain projection would share a drop's momentum with the fluid that it pushes aside, and leave a bubble with almost
none. So the velocity is first projected as if the drops were far heavier than all else. They keep their speed, and the
rest gives way as a potential flow.
"""

import numpy as np
from mpi4py import MPI

from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.fields import FIELDS
from chns_petsc.solvers.multigrid.scalar import PressureMultigrid
from chns_petsc.solvers.projection import Projection

ROUGH_LIMIT = 1e-5  # of U / h. The projection with the true densities does the rest


def project_thrown_drops(
    grid: Grid, pressure: PressureMultigrid, coeffs: Coefficients, state: Array, inertia: Array
) -> None:
    """Project a state's velocity with an owned block of densities, which are 1 or more."""
    velocity = state[: grid.dim]
    heaviest, speed = grid.reduce([max(inertia.max(), 2.0), abs(velocity).max()], MPI.MAX).tolist()
    mean, jump, mix = (heaviest + 1) / 2, (heaviest - 1) / 2, grid.block.zeros(1)
    grid.block.owned(mix[0])[...] = (inertia - mean) / jump
    grid.boundaries.halo([FIELDS["mu"]])(mix)
    heavy = coeffs._replace(density_mean=mean, density_jump=jump, heaviness=np.clip(mix[0], -1.0, 1.0))
    if speed:
        Projection(grid, pressure)(heavy, state, speed, ROUGH_LIMIT)
