"""The preconditioner of the flow block.

w ≈ (α ρ + viscous terms)⁻¹ r_u        −d(ρ⁻¹ Dq) = r_p − d w
u = w − ρ⁻¹ Dq                         p = α q + η (r_p − d w), plus η r_p for the stress form of unequal fluids

With solids, ρ⁻¹ gains the factor by which their drag resists a uniform force, and η that by
which they confine a cell.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.grid import Space
from chns_petsc.schema.fields import FIELDS
from chns_petsc.solvers.multigrid.scalar import PressureMultigrid, ViscousMultigrid
from chns_petsc.solvers.options import count_option
from chns_petsc.solvers.preconditioners import block_kernels
from chns_petsc.solvers.preconditioners.base import BlockPreconditioner
from chns_petsc.solvers.preconditioners.convection import Convection
from chns_petsc.solvers.preconditioners.inner import BEST_REDUCTION, MOST_STEPS, InnerIteration, Pieces
from chns_petsc.solvers.system import Problem, System

MOST_CYCLES = 8


@dataclass
class Effort:
    """Newton's method raises it once a linear solve has taken many iterations. Each iteration then does more."""

    raised: bool = False
    worth: int = 1  # the plain iterations that one of the present kind takes as long as
    # The residual at which an inner iteration may stop, given the best reduction that is of use
    enough: Callable[[float], float] = float


def _pressure_cycles(system: System, alpha: float) -> int:
    """More cycles for steps far above the capillary limit.

    The capillary force is nearly a gradient. A cycle lets up to a quarter of it through as a false velocity, which
    moves φ, which changes the force: this is the gain of that loop.
    """
    physics, epsilon2 = system.physics, system.physics.epsilon**2
    resistance = alpha * physics.density.mean + physics.viscosity.mean / epsilon2
    gain = physics.capillarity / ((alpha * epsilon2 + physics.bulk_mobility) * resistance)
    cycles = max(math.ceil(math.log(gain, 4.0) + 0.3), 1)
    # Where only the interface diffuses, the longest steps save more iterations by another cycle than it costs.
    return min(cycles + (cycles > 2 and physics.mobility_model != "constant"), MOST_CYCLES)


class FlowPreconditioner(BlockPreconditioner):
    def __init__(
        self,
        problem: Problem,
        space: Space,
        pressure: PressureMultigrid,
        effort: Effort,
        prefix: str,
        may_iterate: bool,
    ) -> None:
        """It `may_iterate` only inside a Krylov method that lets its preconditioner vary."""
        super().__init__(problem, space, "Flow")
        self._grid = grid = problem.system.grid
        hierarchy, fields = pressure.hierarchy, grid.unknowns.fields
        self._viscous = [
            ViscousMultigrid(hierarchy, grid.boundaries.robin_lengths(fields[i]), f"{prefix}velocity_", i)
            for i in grid.unknowns.velocity
        ]
        for i, multigrid in enumerate(self._viscous):
            multigrid.pressure_sides = [
                side for side in grid.boundaries.pressure_sides if side.axis == i and side.is_here
            ]
            multigrid.is_open = grid.geometry.solids.is_open[i] if grid.geometry.solids else None
        self._pressure, self._effort, self._raised = pressure, effort, False
        self._given_cycles = self._cycles = count_option(f"{prefix}pressure_mg_cycles", 0)
        self._flow = flow = grid.block.zeros(len(space.rows), dtype=np.float32)
        self._velocity = flow[: grid.dim]
        self._defect = hierarchy.levels[0].rhs[1]
        cuts = grid.geometry.solids  # the projection accounts for about half of their confinement
        self._confinement = (0.45 + 0.5 * cuts.confinement()).astype(np.float32) if cuts else None
        self._viscosity: Any = problem.system.coeffs.viscosity
        if grid.has_variable_properties:
            self._viscosity = grid.block.zeros(dtype=np.float32)
        self._fill_viscosity = bind(block_kernels.fill_pressure_viscosity, grid.block.mesh)
        if pressure.inverse_diagonal is not None:
            pressure.inverse_diagonal = pressure.inverse_diagonal.astype(np.float32)
            self._diagonal_rows = np.split(pressure.inverse_diagonal, grid.dim)
        self._inner = InnerIteration(problem.system, cuts, space, flow) if cuts and may_iterate else None
        area = (self._inner or problem.system).coeffs.metrics.face_volume
        self._find_defect = bind(block_kernels.divergence_defect, hierarchy.mesh, area, flow, flow[-1])
        self._load, self._store = bind(block_kernels.load_flow), bind(block_kernels.store_flow)
        self._convection: Convection | None = None
        self._sweeping: Convection | None = None  # the same, while it is in use
        if grid.block.is_stretched:
            self._inverse_volumes = np.float32(1.0) / grid.geometry.whole_metrics.volume.astype(np.float32)
        self._raised_mix, self._fill_mix = grid.block.zeros(1), grid.boundaries.halo([FIELDS["mu"]])

    def set_up(self, system: System) -> None:
        if system is self.system and self._effort.raised == self._raised:
            return
        self._raised, coeffs, physics = self._effort.raised, system.coeffs, system.physics
        if (rate := self._convection_rate(system)) > coeffs.alpha:
            coeffs = coeffs._replace(alpha=rate)
        if self._raised and coeffs.density_jump:
            coeffs = self._with_convective_inertia(system, coeffs)
        # Many bubbles or films at a large density ratio defeat a V-cycle: its coarse grids can't tell them apart.
        is_frothy = self._raised and abs(coeffs.density_jump) > 0.9 * coeffs.density_mean
        self._pressure.choose_visits(is_frothy)
        diffusivity = max(eta / rho for eta, rho in zip(physics.viscosity, physics.density, strict=True))
        diffusivity = system.viscosity_peaks[1] if system.viscosity_peaks else diffusivity
        changed = [multigrid.set_up(coeffs, diffusivity) for multigrid in self._viscous]
        if self._pressure.inverse_diagonal is not None and any(changed):
            self._invert_diagonal(coeffs, diffusivity)
        self._pressure.set_up(coeffs)
        if self._grid.has_variable_properties:
            self._fill_viscosity(coeffs, self._confinement, self._viscosity)
        self._cycles = self._given_cycles or _pressure_cycles(system, coeffs.alpha)
        scales, finest = system.equations.scales, self._grid.block.finest
        inertia = coeffs.alpha * coeffs.density_mean
        speed = 1.0 / (scales[0] * inertia)  # the unit of w
        self._p_factor = np.float32(finest / (speed * scales[coeffs.rows.p]))
        self._units = finest, speed, inertia * finest * speed, speed / finest
        self._set_up_convection(system, coeffs)
        if self._inner:
            self._inner.set_up(system)

    def _set_up_convection(self, system: System, coeffs: Coefficients) -> None:
        self._sweeping = None
        if self._raised and not (self._grid.boundaries.open or self._grid.geometry.solids):
            self._convection = self._convection or Convection(system, self._viscous, self._pressure, self._flow)
            self._convection.set_up(system, coeffs.alpha)
            if self._convection.sweeps:
                self._sweeping = self._convection
                self._sweeping.weigh(coeffs)
        self._effort.worth = 3 if self._sweeping else 1

    def _invert_diagonal(self, coeffs: Coefficients, diffusivity: float) -> None:
        """Between solids a long wave of pressure meets Darcy's drag, which the projection has to know."""
        inverse_diagonal, hierarchy = self._pressure.inverse_diagonal, self._pressure.hierarchy
        assert inverse_diagonal is not None
        for multigrid, component in zip(self._viscous, self._diagonal_rows, strict=True):
            multigrid.invert_diagonal(coeffs, component)
        hierarchy.levels[0].halo(self._grid.dim)(inverse_diagonal)
        coupling = diffusivity * hierarchy.diagonals[0] / (coeffs.alpha * self._grid.block.finest**2)
        self._pressure.renew_diagonal(1.0 / (1.0 + coupling))

    def _convection_rate(self, system: System) -> float:
        """Multigrid leaves convection out. Where a step is so long that it dominates, inertia takes its place."""
        grid, flow = self._grid, system.equations.mass_flow
        if grid.block.is_stretched:
            flow = flow * self._inverse_volumes
        mean_square = grid.reduce([np.vdot(flow, flow)])[0] / math.prod(grid.cells)
        return 10.0 * math.sqrt(mean_square) / (system.coeffs.density_mean * min(grid.geometry.size))

    def _with_convective_inertia(self, system: System, coeffs: Coefficients) -> Coefficients:
        """The same cell by cell: at a high mobility, the diffusive flux of mass can swamp the light fluid's inertia."""
        block_kernels.add_convective_inertia(
            self._grid.block.mesh, coeffs, system.equations.mass_flow, self._raised_mix[0]
        )
        self._fill_mix(self._raised_mix)
        return coeffs._replace(heaviness=self._raised_mix[0])

    def solve(self, residual: Array, correction: Array) -> None:
        system, space = self.problem.system, self.space
        for mesh, packing in space.pieces:
            self._load(mesh, system.coeffs, residual, packing, self._flow)
        if self._inner:
            self._inner.solve(self._approximate, self._effort.enough(BEST_REDUCTION), correction)
        else:
            self._approximate(system.coeffs, space.pieces, correction)
        if self._sweeping:
            pressure = self._units[2] * self._grid.block.owned(self._sweeping.potential)
            correction[self._grid.entries(space, system.coeffs.rows.p)] += pressure
        space.set_fixed(correction, residual)

    def _approximate(self, coeffs: Coefficients, pieces: Pieces, out: Array) -> None:
        """From the right-hand sides in `_flow`."""
        flow, line = self._flow, self.problem.system.line
        if self._sweeping:
            self._sweeping.remove_gradient(self._cycles)
        self._viscous[0].solve(self._velocity, self._viscous[1:])
        if self._sweeping:
            self._sweeping.sweep()
        if not self._inner:  # whose areas are zero on those faces
            self._grid.boundaries.fix_faces(flow, given=False)
        self._find_defect(self._p_factor, self._defect)
        q = self._pressure.solve(self._defect, self._cycles)
        factors = self._pressure.conductance.levels[0], self._viscosity, (*self._units, self._p_factor)
        for mesh, packing in pieces:
            self._store(mesh, coeffs, flow, self._defect, q, *factors, line, out, packing)

    def describe(self) -> list[str]:
        return [
            "a viscous solve for each velocity component, then a projection",
            *([f"repeated in up to {MOST_STEPS} steps of GCR"] if self._inner else []),
            f"velocity: {self._viscous[0].describe()}",
            *([f"convection: {self._sweeping.sweeps} leapfrog sweeps"] if self._sweeping else []),
            f"pressure: {self._cycles} x {self._pressure.describe()}",
        ]
