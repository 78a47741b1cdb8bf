"""Multigrid for one unknown a cell: the pressure's Poisson equation, and each velocity component's viscous one."""

import math

import numpy as np

from chns_petsc.kernels import blocks
from chns_petsc.kernels.compile import bind
from chns_petsc.kernels.smoothers import relax_scalar
from chns_petsc.kernels.stencil import Array, Terms
from chns_petsc.solvers.coarsening import Wall, Walls
from chns_petsc.solvers.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid import (
    ENOUGH_REDUCTION,
    MOST_PLAIN_SWEEPS,
    Coefficient,
    Multigrid,
    Relax,
    chebyshev_weights,
)


class _ScalarMultigrid(Multigrid):
    def __init__(self, hierarchy: Hierarchy, walls: Walls, sweeps: int, has_mass: bool) -> None:
        super().__init__(hierarchy, walls, sweeps)
        self.mass = Coefficient(hierarchy, int(has_mass))
        self.links = Coefficient(hierarchy, hierarchy.dim, walls)

    def relaxation(self, depth: int) -> Relax:
        mesh = self.hierarchy.levels[depth].block.mesh
        return bind(relax_scalar, mesh, self.mass.levels[depth], self.links.levels[depth])


class PressureMultigrid(_ScalarMultigrid):
    """−d(ρ⁻¹ Dq), with lengths in the smallest spacing and ρ over its mean."""

    def __init__(self, hierarchy: Hierarchy, sweeps: int) -> None:
        super().__init__(hierarchy, [(Wall(), Wall())] * hierarchy.dim, sweeps, has_mass=False)
        self._made_for: object = None

    def refresh(self, terms: Terms, step: int) -> None:
        key = (step, id(terms.mix)) if terms.density_jump else "uniform"
        if key == self._made_for:
            return
        self._made_for = key
        factors = terms.density_mean * self.hierarchy.ratios**2
        face_mesh = self.hierarchy.levels[0].block.face_mesh
        blocks.fill_links(face_mesh, terms, blocks.INVERSE_DENSITY, factors, self.links.levels[0])
        self.links.coarsen(self.choose_depth())
        self.factorise()

    def plain_weights(self, depth: int) -> None:
        return None

    def dense_matrix(self) -> Array:
        laplacian = self.coarsest_laplacian(self.links.levels[-1])
        return laplacian + laplacian.diagonal().mean() / len(laplacian)  # fixes the constant, and nothing else


class ViscousMultigrid(_ScalarMultigrid):
    """(α ρ − div η ∇) for one velocity component, over α times the mean density. Its faces are taken for cells."""

    def __init__(self, hierarchy: Hierarchy, component: int, no_slip: list[tuple[bool, bool]], sweeps: int) -> None:
        walls = [(Wall(low), Wall(high)) for low, high in no_slip]
        # Along its own axis the first unknown lies on the wall, and the last a whole cell from the other.
        walls[component] = (Wall(True, gap=1e-3), Wall(True, gap=1.0))
        super().__init__(hierarchy, walls, sweeps, has_mass=True)
        self._component = component
        self._stiffness = math.nan

    def refresh(self, terms: Terms, inertial: Terms, spacing: float) -> None:
        """The viscosity comes from `terms`, and the density, which is at least theirs, from `inertial`."""
        ends = [
            (terms.viscosity_mean + sign * terms.viscosity_jump) / (terms.density_mean + sign * terms.density_jump)
            for sign in (-1.0, 1.0)
        ]
        stiffness = max(ends) / (terms.alpha * spacing**2)
        if stiffness == self._stiffness and not (terms.viscosity_jump or terms.density_jump):
            return
        self._stiffness = stiffness
        block = self.hierarchy.levels[0].block
        factors = self.hierarchy.ratios**2 / (terms.alpha * terms.density_mean * spacing**2)
        blocks.fill_inertia(block.mesh, inertial, self._component, self.mass.levels[0])
        blocks.fill_links(block.face_mesh, terms, self._component, factors, self.links.levels[0])
        depth = self.choose_depth()
        self.mass.coarsen(depth)
        self.links.coarsen(depth)
        self.factorise()

    def plain_weights(self, depth: int) -> list[float] | None:
        coupling = self._stiffness * self.hierarchy.link_sum(depth)
        radius = max(coupling / (1.0 + coupling), 1e-6)
        if radius > 0.9:
            return None
        sweeps = math.ceil(math.acosh(1.0 / ENOUGH_REDUCTION) / math.acosh(1.0 / radius))
        return chebyshev_weights(1.0 - radius, 1.0 + radius, sweeps) if sweeps <= MOST_PLAIN_SWEEPS else None

    def dense_matrix(self) -> Array:
        return self.coarsest_laplacian(self.links.levels[-1]) + np.diag(self.mass.levels[-1][0, self.coarsest_cells])
