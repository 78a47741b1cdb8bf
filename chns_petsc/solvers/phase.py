"""The preconditioner of the phase block: multigrid on the equations of φ and μ together, with the true ∂χ/∂φ."""

import cmath
import math

import numpy as np

from chns_petsc.grid.grid import Space
from chns_petsc.kernels import blocks
from chns_petsc.kernels.budget import total
from chns_petsc.kernels.compile import bind
from chns_petsc.kernels.smoothers import relax_phase
from chns_petsc.kernels.stencil import Array, Terms
from chns_petsc.solvers.coarsening import Wall
from chns_petsc.solvers.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid import ENOUGH_REDUCTION, MOST_PLAIN_SWEEPS, Coefficient, Multigrid, Relax
from chns_petsc.solvers.operator import Operator
from chns_petsc.solvers.preconditioner import DEFAULT_SWEEPS, BlockPreconditioner, count_option

BULK_SLOPE = 2.25  # ∂χ/∂φ at φ = ±1
_VOLUME, _SLOPE = slice(0, 1), slice(1, 2)


class PhaseMultigrid(Multigrid):
    fields = 2

    def __init__(self, hierarchy: Hierarchy, terms: Terms, sweeps: int) -> None:
        super().__init__(hierarchy, [(Wall(), Wall())] * hierarchy.dim, sweeps)
        self.factors = np.zeros(3)  # α, M and ε², in the units of the scaled equations
        coarsest = len(hierarchy.layouts) - 1
        self._cells = Coefficient(hierarchy, 2)
        self._cells.levels[0][_VOLUME] = 1.0
        self._cells.coarsen(coarsest, _VOLUME)
        self._links = Coefficient(hierarchy, hierarchy.dim, self.walls)
        self._links.levels[0][...] = hierarchy.ratios[:, None] ** 2
        self._links.coarsen(coarsest)
        self._mobility_links = Coefficient(hierarchy, hierarchy.dim, self.walls) if terms.degeneracy else self._links

    def set_step(self, terms: Terms, factors: tuple[float, float, float]) -> None:
        if factors != tuple(self.factors):
            self.factors[:] = factors
            self.choose_depth()
        if terms.degeneracy:
            face_mesh, unit = self.hierarchy.levels[0].block.face_mesh, self.hierarchy.ratios**2 / terms.mobility
            blocks.fill_links(face_mesh, terms, blocks.MOBILITY, unit, self._mobility_links.levels[0])
            self._mobility_links.coarsen(self.depth)

    def set_slope(self, slope: Array) -> None:
        self._cells.levels[0][_SLOPE] = slope
        self._cells.coarsen(self.depth, _SLOPE)
        self.factorise()

    def relaxation(self, depth: int) -> Relax:
        coefficients = (coefficient.levels[depth] for coefficient in (self._cells, self._links, self._mobility_links))
        return bind(relax_phase, self.hierarchy.levels[depth].block.mesh, *coefficients, self.factors)

    def plain_weights(self, depth: int) -> list[float] | None:
        alpha, mobility, epsilon2 = self.factors
        diffusion, stiffness = (factor * self.hierarchy.link_sum(depth) for factor in (mobility, epsilon2))
        radius = 1e-6
        for slope in (0.0, BULK_SLOPE):  # the eigenvalues of a Jacobi sweep on the smoothest wave
            determinant = alpha + diffusion * (stiffness + slope)
            half_trace = 0.5 * diffusion * (2.0 * stiffness + slope) / determinant
            radius = max(radius, abs(half_trace + cmath.sqrt(half_trace**2 - diffusion * stiffness / determinant)))
        if radius**MOST_PLAIN_SWEEPS > ENOUGH_REDUCTION:
            return None
        return [1.0] * max(2, math.ceil(math.log(ENOUGH_REDUCTION) / math.log(radius)))

    def dense_matrix(self) -> Array:
        alpha, mobility, epsilon2 = self.factors
        volume, slope = self._cells.levels[-1][:, self.coarsest_cells].astype(np.float64)
        diffusion = mobility * self.coarsest_laplacian(self._mobility_links.levels[-1])
        stiffness = epsilon2 * self.coarsest_laplacian(self._links.levels[-1]) + np.diag(slope)
        # As dt grows, only α holds the mean of φ. This keeps single-precision noise from moving it.
        anchor = 1e-4 * diffusion.trace() * np.outer(volume, volume) / volume.sum() ** 2
        return np.block([[np.diag(alpha * volume) + anchor, diffusion], [-stiffness, np.diag(volume)]])


class PhasePreconditioner(BlockPreconditioner):
    """With `keep_mass` its corrections of φ have zero mean, so a guess with the right mass keeps it."""

    def __init__(self, operator: Operator, space: Space, hierarchy: Hierarchy, prefix: str, keep_mass: bool) -> None:
        super().__init__(operator, space, "Phase")
        self._multigrid = PhaseMultigrid(hierarchy, operator.terms, count_option(f"{prefix}mg_sweeps", DEFAULT_SWEEPS))
        self._rhs = hierarchy.levels[0].rhs[2]
        self._keep_mass = keep_mass
        self._cell_count = math.prod(operator.grid.cells)

    def refresh(self, new_step: bool) -> None:
        terms, system = self.operator.terms, self.operator.system
        if new_step:
            weight, area = system.scales[-2] / system.scales[-1], min(self.operator.grid.spacing) ** 2
            factors = (weight * terms.alpha, weight * terms.mobility / area, terms.epsilon2 / area)
            self._multigrid.set_step(terms, factors)
        self._multigrid.set_slope(system.slope)

    def solve(self, residual: Array, correction: Array) -> None:
        operator, packing = self.operator, self.space.packing
        blocks.load_phase(operator.mesh, residual, packing, self._rhs)
        x = self._multigrid.cycle(self._rhs).values
        mean = operator.grid.reduce([total(operator.mesh, x, 0)])[0] / self._cell_count if self._keep_mass else 0.0
        blocks.store_phase(operator.mesh, x, -mean, 1.0 / operator.system.scales[-1], correction, packing)

    def describe(self) -> list[str]:
        return [f"phi and mu together: {self._multigrid.describe()}"]
