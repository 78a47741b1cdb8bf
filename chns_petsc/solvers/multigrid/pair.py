"""Multigrid on the equations of φ and μ together, with the true slope of μ in φ."""

import cmath
import math

import numpy as np

from chns_petsc.backend.compile import Bound, bind
from chns_petsc.mesh.halo import RobinLengths
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.schema.sections.fluids import Physics
from chns_petsc.solvers.multigrid.coefficient import Coefficient
from chns_petsc.solvers.multigrid.cycle import DEFAULT_SWEEPS, ENOUGH_REDUCTION, MOST_PLAIN_SWEEPS, Multigrid
from chns_petsc.solvers.multigrid.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid.smoothers import integrate_slope, relax_phase
from chns_petsc.solvers.preconditioners import block_kernels

BULK_SLOPE = 2.25  # the most that the slope is at φ = ±1
LEAST_SLOPE = -0.3  # without damping it reaches −0.75, where a coarse cell's equations may be singular
FLOW_MOBILITY = 20.0  # in λ over the resistance to a flow of size ε. Long steps do about as well from 8 on
HALF_AT = 100.0  # that mobility over α ε² at which it counts half. Short steps do better without
MOST_SWEEPS = 4  # coarse grids know little of cut cells, or of a mobility's direction
_VOLUME, _SLOPE = slice(0, 1), slice(1, 2)


class PhaseMultigrid(Multigrid):
    fields = 2

    def __init__(
        self, hierarchy: Hierarchy, robin_lengths: RobinLengths, prefix: str, coeffs: Coefficients, physics: Physics
    ) -> None:
        # What the high-resolution scheme's first guess misses is mostly ringing, at the scale of the grid.
        is_plain = coeffs.cut.uncut is None and physics.mobility_model != "anisotropic"
        sweeps = DEFAULT_SWEEPS + (coeffs.faces is not None) if is_plain else MOST_SWEEPS
        super().__init__(hierarchy, robin_lengths, prefix, sweeps)
        self.factors = np.zeros(3)  # α, M and the factor of A φ, in the units of the scaled equations
        coarsest, volume = len(hierarchy.plans) - 1, coeffs.cut.volume
        self._cells = Coefficient(hierarchy, 2)
        self._cells.levels[0][_VOLUME] = 1.0 if volume is None else np.maximum(volume, block_kernels.PHASE_LEAK)
        self._cells.coarsen(coarsest, _VOLUME)
        self._in_solids = None if coeffs.cut.uncut is None else volume <= block_kernels.PHASE_LEAK
        self._conductance = Coefficient(hierarchy, hierarchy.dim, robin_lengths)
        block = hierarchy.levels[0].block
        self._mesh, self._area, self._physics = block.face_mesh, block.finest**2, physics
        block_kernels.fill_conductance(
            self._mesh, coeffs, block_kernels.APERTURE, self._area, self._conductance.levels[0]
        )
        self._conductance.coarsen(coarsest)
        self._mobilities = self._conductance
        if physics.mobility_model != "constant":
            self._mobilities = Coefficient(hierarchy, hierarchy.dim, robin_lengths)

    def _fill_mobilities(self, coeffs: Coefficients) -> None:
        """The flow that μ drives smooths an interface as a further mobility would. It stands for the Schur term."""
        physics, finest = self._physics, self._mobilities.levels[0]
        unit = self._area / physics.mobility
        block_kernels.fill_conductance(self._mesh, coeffs, block_kernels.MOBILITY, unit, finest)
        if physics.flow:
            resistance = coeffs.alpha * physics.density.mean + physics.viscosity.mean / physics.epsilon**2
            drift = physics.capillarity / resistance
            drift *= FLOW_MOBILITY * drift / (drift + HALF_AT * coeffs.alpha * physics.epsilon**2)
            block_kernels.add_in_interface(self._mesh, coeffs, unit * drift, finest)
        self._mobilities.coarsen(self.depth)

    def set_step(self, coeffs: Coefficients, factors: tuple[float, float, float]) -> None:
        if factors != tuple(self.factors.tolist()):
            self.factors[:] = factors
            self.choose_depth()
        if self._mobilities is not self._conductance:
            self._fill_mobilities(coeffs)

    def set_slope(self, slope: Array) -> None:
        integrate_slope(self._cells.levels[0], LEAST_SLOPE, slope)
        if self._in_solids is not None:
            np.copyto(self._cells.levels[0][1], BULK_SLOPE * block_kernels.PHASE_LEAK, where=self._in_solids)
        self._cells.coarsen(self.depth, _SLOPE)
        self.factorise()

    def relaxation(self, depth: int) -> Bound:
        coefficients = (coefficient.levels[depth] for coefficient in (self._cells, self._conductance, self._mobilities))
        return bind(relax_phase, *coefficients, self.factors)

    def plain_weights(self, depth: int) -> list[float] | None:
        alpha, mobility, epsilon2 = self.factors.tolist()
        diffusion, laplacian = (factor * self.hierarchy.diagonals[depth] for factor in (mobility, epsilon2))
        radius = 1e-6
        for slope in (0.0, BULK_SLOPE):  # the eigenvalues of a Jacobi sweep on the smoothest wave
            determinant = alpha + diffusion * (laplacian + slope)
            half_trace = 0.5 * diffusion * (2.0 * laplacian + slope) / determinant
            radius = max(radius, abs(half_trace + cmath.sqrt(half_trace**2 - diffusion * laplacian / determinant)))
        if radius**MOST_PLAIN_SWEEPS > ENOUGH_REDUCTION:
            return None
        return [1.0] * max(2, math.ceil(math.log(ENOUGH_REDUCTION) / math.log(radius)))

    def dense_matrix(self) -> Array:
        alpha, mobility, epsilon2 = self.factors
        volume, slope = self._cells.levels[-1][:, self.coarsest.cells].astype(np.float64)
        diffusion = mobility * self.coarsest_laplacian(self._mobilities.levels[-1])
        dmu_dphi = epsilon2 * self.coarsest_laplacian(self._conductance.levels[-1]) + np.diag(slope)
        # As dt grows, only α holds the mean of φ. This keeps single-precision noise from moving it.
        anchor = 1e-4 * diffusion.trace() * np.outer(volume, volume) / volume.sum() ** 2
        return np.block([[np.diag(alpha * volume) + anchor, diffusion], [-dmu_dphi, np.diag(volume)]])
