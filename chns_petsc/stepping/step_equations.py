"""The equations of one step, as the nonlinear problem that SNES solves. `physics/equations.py` writes them out."""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics import equations
from chns_petsc.physics.advection.advection import Advection
from chns_petsc.physics.boundary_conditions.boundary_terms import BoundaryTerms
from chns_petsc.physics.cahn_hilliard.cahn_hilliard import CahnHilliard
from chns_petsc.physics.cahn_hilliard.mobility import Mobility
from chns_petsc.physics.coefficients import Coefficients, Equations
from chns_petsc.physics.forcing import GivenForcing, Sources
from chns_petsc.physics.gravity.gravity import Gravity, GravityPotential
from chns_petsc.physics.gravity.profile_weight import ProfileWeight
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.momentum.inertia import weigh_velocity
from chns_petsc.physics.momentum.mass_defect import MassDefect
from chns_petsc.physics.momentum.momentum import Momentum
from chns_petsc.physics.moving_frame.following import Following
from chns_petsc.physics.moving_frame.sliding_solids import SlidingSolids
from chns_petsc.physics.process import Process, Step
from chns_petsc.physics.viscosity.viscosity import Viscosity
from chns_petsc.physics.volume_correction.saturation import InitialSaturation
from chns_petsc.physics.volume_correction.tail_flux import TailFlux
from chns_petsc.physics.volume_correction.volume_correction import VolumeCorrection
from chns_petsc.physics.wetting.line_friction import LineFriction, has_line_friction
from chns_petsc.physics.wetting.wetted_walls import wetted_walls
from chns_petsc.physics.wetting.wetting import Wetting
from chns_petsc.schema.imposed import gravity_at
from chns_petsc.schema.sections.fluids import nonzero
from chns_petsc.solvers.system import System


def _processes(case: Case, grid: Grid, sources: Sources, cahn_hilliard: CahnHilliard) -> Iterator[Process]:
    """In the order in which each hook calls them. A case pays only for those that it has, even in imports."""
    mobility, is_steep = Mobility(case, grid), case.physics.has_steep_density(case.scheme)
    advection = Advection(case, grid, mobility)
    yield from (advection, mobility, Momentum(case, grid, advection.coefficients["mix"]), cahn_hilliard)
    walls = wetted_walls(case, grid)
    viscosity = _viscosity(case, grid)
    yield from (viscosity, Wetting(case, grid, walls))
    if walls and has_line_friction(case):
        yield LineFriction(case, grid, walls)
    if case.initial.saturate:
        yield InitialSaturation(grid)
    if case.scheme.volume_correction:
        yield from (VolumeCorrection(case, grid), *([TailFlux(case, grid)] if grid.flow else ()))
    if case.scalars:
        yield from _scalars(case, grid)
    if case.physics.tension_law:
        from chns_petsc.physics.marangoni.varying_tension import VaryingTension

        yield VaryingTension(case, grid, viscosity)
    if nonzero(case.physics.gravity):
        yield from (Gravity(case, grid), *([ProfileWeight(grid)] if is_steep else ()))
    if case.physics.gravity_model == "potential" and grid.unknowns.rows.weighted:
        yield GravityPotential(grid)
    if case.frame.axes:
        yield from (Following(case, grid), *([SlidingSolids(grid)] if case.solids else ()))
    if sources.velocity or sources.phi:
        yield GivenForcing(grid, sources)
    yield BoundaryTerms(case, grid)
    if is_steep:
        yield MassDefect(grid)


def _viscosity(case: Case, grid: Grid) -> Viscosity:
    if not case.physics.viscosity_laws:
        return Viscosity(case, grid)
    from chns_petsc.physics.rheology.rheology import Rheology

    return Rheology(case, grid)


def _scalars(case: Case, grid: Grid) -> Iterator[Process]:
    """Those in the fluids come first, since they find what those on the interface adsorb."""
    from chns_petsc.physics.scalars.bulk_scalar import BulkScalar
    from chns_petsc.physics.scalars.carrying_flow import CarryingFlow
    from chns_petsc.physics.surfactant.surfactant import Surfactant

    flow = CarryingFlow(grid)
    in_fluids = {it.name: BulkScalar(case, grid, it, flow) for it in case.scalars if not it.on_interface}
    yield from (flow, *in_fluids.values())
    yield from (Surfactant(case, grid, it, flow, in_fluids) for it in case.scalars if it.on_interface)


def _reads_scalars(case: Case) -> bool:
    """Whether a step needs any of them before it has solved for them."""
    forcing, physics = case.forcing, case.physics
    formulas = (physics.tension_law, *physics.viscosity_laws, forcing.phi, *(forcing.velocity or ()))
    named = {name for it in (*formulas, *(each.source for each in case.scalars)) if it for name in it.program}
    return any(scalar.name in named for scalar in case.scalars)


class StepEquations:
    def __init__(self, case: Case, grid: Grid, sources: Sources, state: Array) -> None:
        block, geometry, count = grid.block, grid.geometry, len(grid.unknowns.all)
        self.grid, self.rows, self._cahn_hilliard = grid, grid.unknowns.rows, CahnHilliard(case, grid)
        self.processes = list(_processes(case, grid, sources, self._cahn_hilliard))
        members: dict[str, Any] = {"rows": self.rows, "metrics": geometry.metrics, "cut": geometry.cut_metrics}
        members |= {"alpha": 1.0, "known": block.zeros(count), "slope": block.zeros(), "scales": np.ones(count)}
        for process in self.processes:
            members |= process.coefficients
        coeffs = Coefficients(*map(members.__getitem__, Coefficients._fields))
        parts = Equations(*map(members.__getitem__, Equations._fields))
        gravity = gravity_at(case.physics, 0.0)
        self.step = Step(
            coeffs, parts, self.processes, state, state, state, gravity, case.scheme.damping, block.zeros()
        )
        self.step.scalars.are_read = _reads_scalars(case)
        self.system = System(grid, case.physics, coeffs, parts, state, np.zeros(grid.count[0] + 1))
        self.roundoff = self.defect_limit = 0.0
        self._defect, self._shift_pressure = bind(equations.energy_defect), bind(equations.shift_pressure, block.mesh)
        self._weigh_velocity = bind(weigh_velocity, block.face_mesh)

    def prepare(self, new: Array, now: Array, before: Array, tau: float, time: float, speed: float) -> None:
        """Everything that Newton's method doesn't change."""
        self.advance(new, now, before, tau, time)
        self.predict()
        self.add_known_terms()
        self._scale_equations(speed)

    def advance(self, new: Array, now: Array, before: Array, tau: float, time: float) -> None:
        """Take these levels, and all that is given at this time."""
        step = self.step
        step.new, step.now, step.before, step.tau, step.time = new, now, before, tau, time
        for process in self.processes:
            process.advance(step, time)

    def predict(self) -> None:
        """Start a new system, with the coefficients that follow from the two old levels."""
        step = self.step
        step.coeffs = step.coeffs._replace(alpha=1.5 / step.tau if step.tau else 1.0)
        for process in self.processes:
            process.predict(step)
        self.system = replace(
            self.system,
            coeffs=step.coeffs,
            equations=step.equations,
            state=step.new,
            viscosity_peaks=step.viscosity_peaks,
        )

    def add_known_terms(self) -> None:
        for process in self.processes:
            process.add_known_terms(self.step)

    def _write_potential(self, derivative: bool, out: Array) -> None:
        """μ less its term in A φ, or the derivative of that in φ."""
        for process in self.processes:
            process.add_potential(self.step, derivative, out)

    def complete_potential(self) -> None:
        """Give a level that no step led to its μ."""
        step, state = self.step, self.step.new
        self._cahn_hilliard.predict(step)
        self._write_potential(False, state[self.rows.mu])
        self._cahn_hilliard.add_laplacian(
            step.equations.laplacian_factor, state[self.rows.phi][None], 0, state[self.rows.mu]
        )
        self.grid.boundaries.fill(state, self.grid.unknowns.only("mu"))

    def _scale_equations(self, speed: float) -> None:
        """Make the residual's norm the root mean square of a dimensionless error, whatever the units and the step.

        Each equation is divided by its response to a unit change: of φ across an interface, and of u by the speed U.
        """
        grid, physics, alpha = self.grid, self.system.physics, self.system.coeffs.alpha
        geometry, epsilon2, viscosity = grid.geometry, physics.epsilon**2, physics.viscosity.mean
        finest, laplacian = grid.block.finest, sum(2.0 / axis.finest**2 for axis in grid.block.axes)
        inertia, eddy = alpha * physics.density.mean, min(geometry.size) / 32.0
        head = sum(abs(part) * length for part, length in zip(self.step.gravity.tolist(), geometry.size, strict=True))
        pressure = physics.capillarity + physics.density.mean * (head + speed**2)
        # The response and the largest term of each equation. The first guess has the round-off of summed and
        # extrapolated masses in its mean, which no correction changes.
        sizes = {
            "phi": (
                alpha + physics.tangential_mobility / epsilon2,
                alpha + physics.mobility * laplacian + grid.flow * speed / finest,
            ),
            "mu": (1.0, 1e3 + epsilon2 * laplacian),
            "p": (speed / finest, speed / finest),
        }
        momentum = (
            speed * (inertia + viscosity / eddy**2),
            speed * (inertia + (self.step.viscosity_peaks or [viscosity])[0] * laplacian) + pressure / finest,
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
        self._write_potential(False, system.equations.known[self.rows.mu])
        system.evaluate(out, space, x, residual=True)

    def linearise(self, x: Array) -> None:
        system, phi = self.system, self.rows.phi
        system.unpack(self.grid.block.mesh, x, self.grid.space.packing, system.state, phi, phi + 1)
        self._write_potential(True, system.equations.slope)

    def energy_defect(self, residual: Array) -> float:
        """What the residual that was evaluated last leaves of the energy law, over `defect_limit`."""
        system, grid = self.system, self.grid
        levels = system.state, self.step.now, self.step.before
        arguments = system.coeffs, system.equations.scales, *levels, residual
        local = sum(self._defect(mesh, *arguments, packing) for mesh, packing in grid.space.pieces)
        defect = abs(float(grid.reduce([local])[0])) * grid.geometry.unit_volume * self.step.tau
        return defect / max(self.defect_limit, 1e-300)

    def weigh_velocity(self, state: Array) -> None:
        """Store w = s u, with the s of this step."""
        if self.rows.weighted:
            self._weigh_velocity(self.system.coeffs, state)
