"""The preconditioner of the flow block.

w ≈ (α ρ + viscous terms)⁻¹ r_u        −d(ρ⁻¹ Dq) = r_p − d w
u = w − ρ⁻¹ Dq                         p = α q + η (r_p − d w), plus η r_p for the stress form of unequal fluids
"""

import functools
import math

import numpy as np

from chns_petsc.grid.grid import Space
from chns_petsc.grid.halo import Halo
from chns_petsc.kernels import blocks
from chns_petsc.kernels.stencil import Array, Terms
from chns_petsc.solvers.operator import Operator
from chns_petsc.solvers.preconditioner import DEFAULT_SWEEPS, BlockPreconditioner, count_option
from chns_petsc.solvers.scalar import PressureMultigrid, ViscousMultigrid


def _pressure_cycles(terms: Terms) -> int:
    """More cycles for steps far above the capillary limit.

    The capillary force is nearly a gradient. A cycle lets a tenth of it through as a false velocity, which moves φ,
    which changes the force: this is the gain of that loop.
    """
    phase = terms.alpha * terms.epsilon2 + terms.mobility
    gain = terms.capillarity / (phase * (terms.alpha * terms.density_mean + terms.viscosity_mean / terms.epsilon2))
    return 1 if gain < 1.0 else 2 if gain < 10.0 else 3


class FlowPreconditioner(BlockPreconditioner):
    def __init__(self, operator: Operator, space: Space, pressure: PressureMultigrid, prefix: str) -> None:
        super().__init__(operator, space, "Flow")
        grid, hierarchy = operator.grid, pressure.hierarchy
        no_slip = [(low.type == "no-slip", high.type == "no-slip") for low, high in grid.sides]
        sweeps = count_option(f"{prefix}velocity_mg_sweeps", DEFAULT_SWEEPS)
        self._viscous = [ViscousMultigrid(hierarchy, i, no_slip, sweeps) for i in range(grid.dim)]
        self._pressure = pressure
        self._given_cycles = self._cycles = count_option(f"{prefix}pressure_mg_cycles", 0)
        self._flow = grid.block.zeros(grid.dim + 1, dtype=np.float32)
        self._components = [self._flow[i : i + 1] for i in range(grid.dim)]
        self._fill_ghosts = grid.block.halo(self._flow[: grid.dim], grid.block.closed_walls(), corners=False)
        self._ratios = tuple(np.float32(ratio) for ratio in hierarchy.ratios)
        self._defect = hierarchy.levels[0].rhs[1]
        self._made_hard = False
        self._load_factors = self._store_factors = np.zeros(0)

    def refresh(self, new_step: bool) -> None:
        operator = self.operator
        if not new_step and operator.is_hard == self._made_hard:
            return
        self._made_hard = operator.is_hard
        grid, scales = operator.grid, operator.system.scales
        terms = inertial = operator.terms._replace(alpha=max(operator.terms.alpha, self._convection_rate()))
        if operator.is_hard and terms.density_jump:
            inertial = self._with_stand_in(terms)
        # Many bubbles or films at a large density ratio defeat a V-cycle: its coarse grids can't tell them apart.
        self._pressure.visits = 2 if operator.is_hard and abs(terms.density_jump) > 0.9 * terms.density_mean else 1
        self._pressure.refresh(inertial, operator.step_count)
        spacing = min(grid.spacing)
        for multigrid in self._viscous:
            multigrid.refresh(terms, inertial, spacing)
        inertia = terms.alpha * terms.density_mean
        self._cycles = self._given_cycles or _pressure_cycles(terms)
        speed = 1.0 / (scales[0] * inertia)  # the unit of w
        self._load_factors = np.array([*[1.0] * grid.dim, spacing / (speed * scales[grid.dim])])
        units = [speed, inertia * spacing * speed, speed / spacing]
        self._store_factors = np.array([*1.0 / self._pressure.hierarchy.ratios, *units])

    def _convection_rate(self) -> float:
        """Multigrid leaves convection out. Where a step is so long that it dominates, inertia stands in for it."""
        grid, flux = self.operator.grid, self.operator.system.mass_flux
        mean_square = grid.reduce([np.vdot(flux, flux)])[0] / math.prod(grid.cells)
        width = min(n * h for n, h in zip(grid.cells, grid.spacing, strict=True))
        return 10.0 * math.sqrt(mean_square) / (self.operator.terms.density_mean * width)

    def _with_stand_in(self, terms: Terms) -> Terms:
        """The same cell by cell: at a high mobility, the diffusive flux of mass can swamp the light fluid's inertia."""
        mix, fill_ghosts = self._stand_in
        blocks.fill_stand_in(self.operator.mesh, terms, self.operator.system.mass_flux, mix)
        fill_ghosts()
        return terms._replace(mix=mix)

    @functools.cached_property
    def _stand_in(self) -> tuple[Array, Halo]:
        grid = self.operator.grid
        mix = grid.block.zeros()
        return mix, grid.block.halo(mix, grid.wall_rules(range(grid.phi_index, grid.phi_index + 1), sliding=False))

    def solve(self, residual: Array, correction: Array) -> None:
        operator, flow, packing = self.operator, self._flow, self.space.packing
        mesh, terms = operator.mesh, operator.terms
        blocks.load_flow(mesh, terms, residual, packing, self._load_factors, flow)
        for multigrid, component in zip(self._viscous, self._components, strict=True):
            component[...] = multigrid.cycle(component).values
        self._fill_ghosts()
        blocks.divergence_defect(mesh, flow, self._ratios, self._defect)
        q = self._pressure.cycle(self._defect)
        for _ in range(self._cycles - 1):
            q = self._pressure.cycle(self._defect, start=q)
        q.fill_ghosts()
        links = self._pressure.links.levels[0]
        blocks.store_flow(
            mesh, terms, flow, self._defect, q.values, links, self._store_factors, operator.line, correction, packing
        )
        correction[self.space.walls] = residual[self.space.walls]

    def describe(self) -> list[str]:
        return [
            "a viscous solve for each velocity component, then a projection",
            f"velocity: {self._viscous[0].describe()}",
            f"pressure: {self._cycles} x {self._pressure.describe()}",
        ]
