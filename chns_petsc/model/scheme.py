"""The equations of one step, as the nonlinear problem that SNES solves. `kernels/equations.py` writes them out."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from chns_petsc.grid.grid import Grid
from chns_petsc.kernels import equations
from chns_petsc.kernels.layout import unpack
from chns_petsc.kernels.stencil import Array, Terms
from chns_petsc.model.wetting import Wetting
from chns_petsc.problem import Case
from chns_petsc.solvers.operator import Operator


@dataclass(frozen=True)
class Forcing:
    """Sources, as functions f(x, y[, z], t=...)."""

    velocity: Sequence[Callable[..., Array]] | None = None
    phi: Callable[..., Array] | None = None


class Scheme:
    def __init__(self, case: Case, grid: Grid, forcing: Forcing, state: Array) -> None:
        physics, block = case.physics, grid.block
        self.grid, self._size = grid, case.domain.size
        density, viscosity = physics.density, physics.viscosity
        matched = not grid.flow or (density.plus == density.minus and viscosity.plus == viscosity.minus)
        terms = Terms(
            alpha=1.0,
            epsilon2=physics.epsilon**2,
            capillarity=physics.capillarity,
            mobility=physics.mobility,
            degeneracy=float(physics.mobility_model == "degenerate"),
            density_mean=0.5 * (density.plus + density.minus),
            density_jump=0.5 * (density.plus - density.minus) * grid.flow,
            viscosity_mean=0.5 * (viscosity.plus + viscosity.minus),
            viscosity_jump=0.5 * (viscosity.plus - viscosity.minus) * grid.flow,
            phi_index=grid.phi_index,
            phi_star=block.zeros(),
            mix=0.0 if matched else block.zeros(),
        )
        self.operator = Operator(grid, terms, state)
        self.w_index = grid.unknowns if terms.density_jump else 0  # with equal densities, w is u
        self.gravity = np.array(physics.gravity, dtype=np.float64)
        self.wetting = Wetting(grid, physics.epsilon)
        self.now = self.before = state
        self.roundoff = self.defect_limit = 0.0

        self._fill_mass_flux = block.halo(self.operator.system.mass_flux, block.closed_walls()) if grid.flow else None
        functions = {**dict(enumerate(forcing.velocity or ())), grid.phi_index: forcing.phi}
        self._forcing = {field: function for field, function in functions.items() if function is not None}
        self.sources = {field: block.zeros() for field in self._forcing}
        self._points = {field: grid.coordinates(field if field < grid.phi_index else None) for field in self._forcing}

    @property
    def terms(self) -> Terms:
        return self.operator.terms

    def extrapolate(self, now: Array, before: Array) -> None:
        """Set φ*, and with it the density, the viscosity and the mobility."""
        terms, phi = self.terms, self.grid.phi_index
        self.now, self.before = now, before
        equations.extrapolate(now[phi], before[phi], terms.phi_star)
        if isinstance(terms.mix, np.ndarray):
            np.clip(terms.phi_star, -1.0, 1.0, out=terms.mix)
        self.operator.step_count += 1

    def prepare(self, now: Array, before: Array, tau: float, time: float, speed: float) -> None:
        """Everything that Newton's method doesn't change."""
        operator, block = self.operator, self.grid.block
        operator.terms = self.terms._replace(alpha=1.5 / tau)
        self.extrapolate(now, before)
        equations.explicit_terms(block.mesh, self.terms, operator.system, now, before, self.w_index, self.gravity)
        if self._fill_mass_flux:
            self._fill_mass_flux()
        for field, function in self._forcing.items():
            with np.errstate(all="ignore"):  # the solve reports what is not finite, on all ranks
                block.owned(self.sources[field])[...] = function(*self._points[field], t=time)
                operator.system.known[field] += self.sources[field]
        self._scale_equations(speed)

    def _scale_equations(self, speed: float) -> None:
        """Make the residual's norm the root mean square of a dimensionless error, whatever the units and the step.

        Each equation is divided by its response to a unit change: of φ across an interface, and of u by the speed U.
        """
        grid, terms = self.grid, self.terms
        spacing, laplacian = min(grid.spacing), sum(2.0 / h**2 for h in grid.spacing)
        scales = [1.0 / (terms.alpha + terms.mobility / terms.epsilon2), 1.0]
        # The first guess has the round-off of summed and extrapolated masses in its mean, which no correction changes.
        largest_terms = [terms.alpha + terms.mobility * laplacian, 1e3 + terms.epsilon2 * laplacian]
        if grid.flow:
            inertia, eddy = terms.alpha * terms.density_mean, min(self._size) / 32.0
            scales = [
                *[1.0 / (speed * (inertia + terms.viscosity_mean / eddy**2))] * grid.dim,
                spacing / speed,
                *scales,
            ]
            pressure = terms.capillarity + terms.density_mean * (float(abs(self.gravity) @ self._size) + speed**2)
            force = speed * (inertia + terms.viscosity_mean * laplacian) + pressure / spacing
            largest_terms[0] += speed / spacing
            largest_terms = [*[force] * grid.dim, speed / spacing, *largest_terms]
        self.roundoff = sys.float_info.epsilon * max(s * term for s, term in zip(scales, largest_terms, strict=True))
        self.operator.system.scales[:] = scales
        self.operator.system.scales[:] /= math.sqrt(math.prod(grid.cells))

    def _potential(self, derivative: bool, out: Array) -> None:
        phi = self.grid.phi_index
        arguments = self.operator.state[phi], self.now[phi], self.terms.phi_star, derivative, out
        equations.bulk_potential(*arguments)
        self.wetting.add_potential(*arguments)

    def shift_pressure(self, x: Array, sign: float) -> None:
        """Go from the scheme's p to the solver's P = p + λ φ* μ (sign 1), or back (sign −1)."""
        if self.grid.flow:
            equations.shift_pressure(self.operator.mesh, self.terms, sign, x, self.grid.space.packing)

    def residual(self, x: Array, out: Array) -> None:
        self.operator.load(x, self.grid.space, sliding=True)
        self._potential(False, self.operator.system.known[-1])
        self.operator.evaluate(out, self.grid.space, residual=True)
        out[self.grid.space.walls] = x[self.grid.space.walls]

    def linearise(self, x: Array) -> None:
        operator, phi = self.operator, self.grid.phi_index
        unpack(operator.mesh, x, self.grid.space.packing, operator.state, phi, phi + 1)
        self._potential(True, operator.system.slope)
        operator.newton_count += 1

    def keeps_energy_law(self, residual: Array) -> bool:
        """Whether the residual that was evaluated last leaves less of the energy law than `defect_limit`."""
        operator, grid = self.operator, self.grid
        levels = operator.state, self.now, self.before
        local = equations.energy_defect(
            operator.mesh, self.terms, operator.system.scales, *levels, residual, grid.space.packing
        )
        return abs(grid.reduce([local])[0]) * math.prod(grid.spacing) * 1.5 / self.terms.alpha <= self.defect_limit

    def complete_given_level(self, state: Array) -> None:
        """Add μ = ε² A φ + φ³ − φ, with the walls' share, and p = 0 to a level that holds u and φ."""
        operator, grid = self.operator, self.grid
        self.extrapolate(state, state)
        operator.system.scales[:] = 1.0
        state[grid.dim : grid.phi_index] = state[grid.phi_index + 1] = 0.0
        self._potential(False, operator.system.known[-1])
        minus_mu = np.zeros(grid.space.size)
        operator.evaluate(minus_mu, grid.space, residual=True)
        grid.block.owned(state[grid.phi_index + 1])[...] = -minus_mu[
            grid.entries(grid.space.packing, grid.phi_index + 1)
        ]
        operator.fill_ghosts(range(grid.unknowns), sliding=True)
        self.weigh_velocity(state)

    def weigh_velocity(self, state: Array) -> None:
        """Store w = s u, with the s of this step."""
        if self.w_index:
            equations.weigh_velocity(self.operator.mesh, self.terms, state, self.w_index)
