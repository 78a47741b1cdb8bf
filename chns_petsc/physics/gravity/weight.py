"""Gravity as a potential, under which a curved interface can rest.

With ρ′ half the jump in density, the diffusive flux is J = −M (Dμ − ρ′ g / λ), and the weight is that of the unclipped
c. Beside gravity as a force, that makes a source of φ, a force and a mass flux, all known before the solve.
"""

from chns_petsc.mesh.operators import Metrics, integrate_divergence
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.equations import settle
from chns_petsc.physics.grid import Grid


class Settling:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.weight, self.flow, self.source = (
            grid.block.zeros(grid.dim),
            grid.block.zeros(grid.dim),
            grid.block.zeros(1),
        )
        self._in_sides = grid.boundaries.faces_of(list(grid.boundaries))

    def update(self, coeffs: Coefficients, gravity: Array) -> None:
        block, volume = self._grid.block, coeffs.cut.volume
        settle(block.face_mesh, coeffs, gravity, self.weight, self.flow)
        self.flow.put(self._in_sides, 0.0)
        integrate_divergence(block.mesh, Metrics(None, None), self.flow, -1.0, self.source)
        if volume is not None:
            self.source /= volume

    def budget(self, coeffs: Coefficients, gravity: Array, new: Array) -> tuple[float, float]:
        """What (J, J / M) has beyond (M Dμ, Dμ), and the power of gravity beyond a force's, as kernels sum them."""
        block, geometry = self._grid.block, self._grid.geometry
        drift = (
            coeffs.density_jump
            / coeffs.capillarity
            * float(gravity @ block.owned(self.flow).sum(axis=tuple(range(1, block.dim + 1))))
        )
        along_mu = geometry.inner(self.source[0], new[coeffs.rows.mu])
        lift = sum(geometry.inner(self.weight[i], new[i], i) for i in range(block.dim))
        return drift - 2.0 * along_mu, coeffs.capillarity * (drift - along_mu) + lift
