"""The preconditioner of the phase block: one cycle of multigrid on φ and μ together."""

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Space
from chns_petsc.schema.fields import FIELDS
from chns_petsc.solvers.multigrid.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid.pair import PhaseMultigrid
from chns_petsc.solvers.preconditioners import block_kernels
from chns_petsc.solvers.preconditioners.base import BlockPreconditioner
from chns_petsc.solvers.system import Problem, System

HIGHER_TERMS = 1.25  # the cycle's A lacks them. They raise its eigenvalues by a factor from 1 to about 1.6


class PhasePreconditioner(BlockPreconditioner):
    """With `keep_mass` its corrections of φ have zero mean, so a guess with the right mass keeps it."""

    def __init__(self, problem: Problem, space: Space, hierarchy: Hierarchy, prefix: str, keep_mass: bool) -> None:
        super().__init__(problem, space, "Phase")
        self._grid = grid = problem.system.grid
        self._multigrid = PhaseMultigrid(
            hierarchy,
            grid.boundaries.robin_lengths(FIELDS["phi"]),
            prefix,
            problem.system.coeffs,
            problem.system.physics,
        )
        self._rhs = hierarchy.levels[0].rhs[2]
        self._keep_mass, self._unit = keep_mass, 1.0
        mesh, volume = grid.block.mesh, grid.geometry.cut_metrics.volume
        self._load, self._store = bind(block_kernels.load_phase, mesh, volume), bind(block_kernels.store_phase, mesh)

    def set_up(self, system: System) -> None:
        coeffs, equations = system.coeffs, system.equations
        if system is not self.system:
            self._unit = 1.0 / equations.scales[coeffs.rows.mu]
            weight, area = equations.scales[coeffs.rows.phi] * self._unit, self._grid.block.finest**2
            epsilon2 = equations.laplacian_factor * (1.0 if equations.weights is None else HIGHER_TERMS)
            factors = (weight * coeffs.alpha, weight * system.physics.mobility / area, epsilon2 / area)
            self._multigrid.set_step(coeffs, factors)
        self._multigrid.set_slope(equations.slope)

    def solve(self, residual: Array, correction: Array) -> None:
        grid, packing = self._grid, self.space.packing
        self._load(residual, packing, self._rhs)
        x = self._multigrid.program(self._rhs)()
        mean = grid.mean(x, 0) if self._keep_mass else 0.0
        self._store(x, -mean, self._unit, correction, packing)
        self.space.set_fixed(correction, residual)

    def describe(self) -> list[str]:
        return [f"phi and mu together: {self._multigrid.describe()}"]
