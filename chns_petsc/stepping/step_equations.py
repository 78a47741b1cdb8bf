"""The equations of one step, as the nonlinear problem that SNES solves. `kernels/equations.py` writes them out."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.halo import GhostRule, Halo
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics import equations
from chns_petsc.physics.advection.predictor import Carrier
from chns_petsc.physics.cahn_hilliard.chemical_potential import Potential
from chns_petsc.physics.gravity.weight import Settling
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.momentum.inertia import energy_defect
from chns_petsc.schema.fields import FIELDS
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import gravity_at
from chns_petsc.solvers.system import System


@dataclass(frozen=True)
class Sources:
    """The forcing, as functions f(x, y[, z], t=...)."""

    velocity: Sequence[Callable[..., Array]] | None = None
    phi: Callable[..., Array] | None = None


class StepEquations:
    def __init__(self, case: Case, grid: Grid, sources: Sources, state: Array) -> None:
        block, unknowns = grid.block, grid.unknowns
        self.grid, self.rows = grid, unknowns.rows
        self.advected, self.potential = Carrier(case, grid), Potential(case, grid)
        mass_flow, known = block.zeros(len(unknowns.velocity)), block.zeros(len(unknowns.all))
        parts = equations.Equations(
            mass_flow, known, self.potential.stiffness, self.potential.weights, block.zeros(), np.ones(len(known))
        )
        self.system = System(grid, case.physics, self.advected.coeffs, parts, state, np.zeros(grid.count[0] + 1))
        self.gravity = gravity_at(case.physics, 0.0)
        self._gravity_changes = any(isinstance(part, Formula) for part in case.physics.gravity)
        self.settling = Settling(grid) if case.physics.gravity_model == "potential" and self.rows.weighted else None
        self.now = self.before = state
        self.roundoff = self.defect_limit = 0.0

        self._fill_mass_flow = Halo(
            block, [GhostRule(grid.boundaries.robin_lengths(FIELDS["mu"]), 1, i) for i in unknowns.velocity]
        )
        self._explicit_terms, self._defect = bind(equations.explicit_terms, block.face_mesh), bind(energy_defect)
        self._shift_pressure = bind(equations.shift_pressure, block.mesh)
        self._weigh_velocity = bind(equations.weigh_velocity, block.face_mesh)
        functions = {**dict(enumerate(sources.velocity or ())), self.rows.phi: sources.phi}
        self._forcing = {row: function for row, function in functions.items() if function is not None}
        self.sources = {row: block.zeros() for row in self._forcing}
        self._points = {
            row: grid.geometry.coordinates(grid.unknown_lines(row), unknowns.fields[row].axis) for row in self._forcing
        }

    def follow(self, state: Array, now: Array, before: Array, tau: float = 0.0) -> None:
        """Start a new system, which works in `state`, with the coefficients of a step from two levels."""
        self.now, self.before = now, before
        add_sources = None if np.may_share_memory(now, before) else self._add_phi_sources
        coeffs = self.advected.follow(now, before, tau, self.potential.beta, add_sources)
        parts = self.system.equations._replace(stiffness=self.potential.stiffness)
        self.system = replace(self.system, coeffs=coeffs, equations=parts, state=state)

    def _add_phi_sources(self, out: Array) -> None:
        if self.rows.phi in self.sources:
            out += self.sources[self.rows.phi]
        if self.settling:
            self.settling.update(self.advected.coeffs, self.gravity)
            out += self.settling.source[0]

    def prepare(self, state: Array, now: Array, before: Array, tau: float, time: float, speed: float) -> None:
        """Everything that Newton's method doesn't change."""
        self.advance(time)
        self.sample_forcing(time)
        self.follow(state, now, before, tau)
        self.potential.prepare(now, before, tau)
        self.add_known_terms()
        self._scale_equations(speed)

    def advance(self, time: float) -> None:
        """Take the sides' values and gravity at this time."""
        self.grid.boundaries.advance(time)
        if self._gravity_changes:
            self.gravity = gravity_at(self.system.physics, time)

    def sample_forcing(self, time: float) -> None:
        block = self.grid.block
        for row, function in self._forcing.items():
            upper_faces = [points.size - count for points, count in zip(self._points[row], block.count, strict=True)]
            with np.errstate(all="ignore"):  # the solve reports what is not finite, on all ranks
                block.window(self.sources[row], [0] * block.dim, upper_faces)[...] = function(
                    *self._points[row], t=time
                )
        for side in self.grid.boundaries:
            if side.fixes_normal and side.axis in self.sources and self.grid.flow:
                self.sources[side.axis][side.faces] = 0.0
        if cuts := self.grid.geometry.solids:
            for row, source in self.sources.items():
                # A closed face ignores its force, but the fluid beside it passes that on to the solid.
                is_void = cuts.fluid == 0.0 if row == self.rows.phi else ~(cuts.is_open[row] | np.isfinite(source))
                np.copyto(source, 0.0, where=is_void)

    def add_known_terms(self) -> None:
        grid, coeffs, parts = self.grid, self.system.coeffs, self.system.equations
        self._explicit_terms(coeffs, parts, self.now, self.before, self.gravity)
        with np.errstate(all="ignore"):
            self._add_phi_sources(parts.known[self.rows.phi])
            for row in grid.unknowns.velocity:
                if row in self.sources:
                    parts.known[row] += self.sources[row]
        if self.settling:
            parts.known[: grid.dim] += self.settling.weight
            parts.mass_flow[...] += coeffs.density_jump * self.settling.flow
        for side in grid.boundaries.open:
            side.set_mass_flow(coeffs, parts.mass_flow)
        if grid.flow:
            self._fill_mass_flow(parts.mass_flow)
        if isinstance(coeffs.drag, np.ndarray):
            equations.write_drag(grid.block.face_mesh, grid.geometry.grip, coeffs.viscosity, coeffs.drag)
        grid.boundaries.add_terms(coeffs, parts, self.gravity)

    def _scale_equations(self, speed: float) -> None:
        """Make the residual's norm the root mean square of a dimensionless error, whatever the units and the step.

        Each equation is divided by its response to a unit change: of φ across an interface, and of u by the speed U.
        """
        grid, physics, alpha = self.grid, self.system.physics, self.system.coeffs.alpha
        geometry, epsilon2, viscosity = grid.geometry, physics.epsilon**2, physics.viscosity.mean
        spacing, laplacian = geometry.smallest_spacing, sum(2.0 / h**2 for h in geometry.spacing)
        inertia, eddy = alpha * physics.density.mean, min(geometry.size) / 32.0
        head = sum(abs(part) * length for part, length in zip(self.gravity.tolist(), geometry.size, strict=True))
        pressure = physics.capillarity + physics.density.mean * (head + speed**2)
        # The response and the largest term of each equation. The first guess has the round-off of summed and
        # extrapolated masses in its mean, which no correction changes.
        sizes = {
            "phi": (
                alpha + physics.mobility / epsilon2,
                alpha + physics.mobility * laplacian + grid.flow * speed / spacing,
            ),
            "mu": (1.0, 1e3 + epsilon2 * laplacian),
            "p": (speed / spacing, speed / spacing),
        }
        momentum = (
            speed * (inertia + viscosity / eddy**2),
            speed * (inertia + viscosity * laplacian) + pressure / spacing,
        )
        responses, largest = zip(*(sizes.get(field.name, momentum) for field in grid.unknowns.fields), strict=True)
        self.roundoff = sys.float_info.epsilon * max(term / unit for term, unit in zip(largest, responses, strict=True))
        self.system.equations.scales[:] = [1.0 / (unit * math.sqrt(math.prod(grid.cells))) for unit in responses]

    def shift_pressure(self, x: Array, sign: float) -> None:
        """Go from the scheme's p to the solver's P = p + λ c μ (sign 1), or back (sign −1)."""
        grid, coeffs = self.grid, self.system.coeffs
        if grid.flow:
            rows, factor = (self.rows.p, self.rows.mu), sign * coeffs.capillarity
            self._shift_pressure(rows, coeffs.advected, factor, x, grid.space.packing)
            if sign > 0.0 and grid.geometry.solids:  # a cut cell may have a μ, but no pressure
                grid.space.set_fixed(x)

    def residual(self, x: Array, out: Array) -> None:
        system, space = self.system, self.grid.space
        system.load(x, space, given=True)
        self.potential.evaluate(system.state, self.now, self.before, system.equations.known[self.rows.mu])
        system.evaluate(out, space, x, residual=True)

    def linearise(self, x: Array) -> None:
        system, phi = self.system, self.rows.phi
        system.unpack(self.grid.block.mesh, x, self.grid.space.packing, system.state, phi, phi + 1)
        self.potential.evaluate(system.state, self.now, self.before, system.equations.slope, True)

    def keeps_energy_law(self, residual: Array) -> bool:
        """Whether the residual that was evaluated last leaves less of the energy law than `defect_limit`."""
        system, grid = self.system, self.grid
        levels = system.state, self.now, self.before
        arguments = system.coeffs, system.equations.scales, *levels, residual
        local = sum(self._defect(mesh, *arguments, packing) for mesh, packing in grid.space.pieces)
        return abs(grid.reduce([local])[0]) * grid.geometry.unit_volume * 1.5 / system.coeffs.alpha <= self.defect_limit

    def weigh_velocity(self, state: Array) -> None:
        """Store w = s u, with the s of this step."""
        if self.rows.weighted:
            self._weigh_velocity(self.system.coeffs, state)
