"""What holds to round-off at any tolerance: the mass, and a velocity without divergence, whose multiplier is p."""

import numpy as np

from chns_petsc.errors import SolverError
from chns_petsc.mesh.operators import Metrics, integrate_divergence
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.residual import MomentumResidual, density_on_faces
from chns_petsc.schema.fields import FIELDS
from chns_petsc.solvers.projection import Projection
from chns_petsc.solvers.tree import PreconditionerTree
from chns_petsc.stepping.step_equations import StepEquations


class Constraints:
    def __init__(self, problem: StepEquations, tree: PreconditionerTree) -> None:
        self._problem, self._grid, self._step, self._rows = problem, problem.grid, problem.step, problem.rows
        if problem.grid.flow:
            self._project = Projection(problem.grid, tree.pressure)

    def mass_due(self, now: float, before: float, tau: float) -> float:
        """The mass of the new level, from those due at the two before it."""
        supply = sum(self._grid.mean(source[None], 0) for source in self._phi_sources()) * self._grid.geometry.volume
        return now + (now - before + 2.0 * tau * supply) / 3.0

    def _phi_sources(self) -> list[Array]:
        return [it for it in (self._step.sources.get(self._rows.phi), self._step.wall_transport) if it is not None]

    def settle_masses(self, state: Array, mass_due: float, tau: float) -> float:
        """The mass that is due once the new u has advected φ through the open sides. φ is shifted to it, pore by pore.

        In a closed box the guess has that mass and no correction changes it. Here it depends on the solve, and the
        shift is what that has left of the mean of its residual.
        """
        grid, geometry, step, phi = self._grid, self._grid.geometry, self._step, self._rows.phi
        leaving = [(side, side.flows(state) * side.advected / side.width) for side in grid.boundaries.open]
        if grid.passages and (pores := grid.passages.of_mass).count > 1:
            due = (4.0 * step.now[phi] - step.before[phi] + 2.0 * tau * sum(self._phi_sources())) / 3.0
            lost = sum(pores.gathered(side.cells, flows) for side, flows in leaving)
            pores.spread(pores.total(pores.integrals(due - state[phi]) - 2.0 * tau / 3.0 * lost), state[phi])
        outflow = geometry.unit_volume * sum(flows.sum() for _, flows in leaving)
        outflow, mass = grid.reduce([outflow, geometry.integral(state, phi)]).tolist()
        mass_due -= 2.0 * tau * outflow / 3.0
        state[phi] += (mass_due - mass) / geometry.volume
        return mass_due

    def complete_velocity(self, state: Array) -> None:
        """A given velocity lacks the upper faces of pressure sides. They get what leaves no divergence beside them."""
        grid, flow = self._grid, self._grid.unknowns.blocks["flow"]
        for side in (side for side in grid.boundaries.pressure_sides if side.end):
            state[side.axis, side.faces] = state[side.axis, side.cells]
        for side in (side for side in grid.boundaries.pressure_sides if side.end):
            grid.boundaries.fill(state, flow)
            excess = grid.block.zeros(1)
            integrate_divergence(grid.block.mesh, grid.geometry.metrics, state, side.width, excess)
            state[side.axis, side.faces] -= excess[0, side.cells] / side.face_volume
        grid.boundaries.fill(state, flow)

    def remove_divergence(self, state: Array, speed: float) -> bool:
        """Project the velocity with the densities of the step, and give p a zero mean wherever no side sets it."""
        grid, coeffs = self._grid, self._problem.system.coeffs
        met = self._project(coeffs, state, speed)
        if grid.passages:
            pores, p = grid.passages.of_flow, state[coeffs.rows.p]
            pores.spread(-pores.total(pores.integrals(p)) * grid.passages.is_sealed, p)
        elif not grid.boundaries.pressure_sides:
            state[coeffs.rows.p] -= grid.mean(state, coeffs.rows.p)
        return met

    def imply_pressure(self, state: Array, spare: Array, time: float, dt: float, speed: float) -> None:
        """Give a level the p under which its acceleration has no divergence. `spare` is room for another."""
        grid, block, step, rows = self._grid, self._grid.block, self._step, self._rows
        flow = grid.unknowns.blocks["flow"]
        state[rows.p] = 0.0
        grid.boundaries.fill(state, flow)
        step.coeffs = coeffs = step.coeffs._replace(alpha=0.0)
        self._problem.add_known_terms()
        step.equations.scales[:] = 1.0
        # Beside ρ times the acceleration, s ∂t (s u) holds ½ u ∂t ρ = −½ u d m.
        spreading = block.zeros(1)
        integrate_divergence(block.mesh, Metrics(None, None), step.equations.mass_flow, 0.5, spreading)
        if rows.phi in step.sources:  # a source of φ is one of mass, too
            volume = 1.0 if coeffs.metrics.volume is None else coeffs.metrics.volume
            spreading -= 0.5 * coeffs.density_jump * volume * _finite(step.sources[rows.phi])
        grid.boundaries.halo([FIELDS["mu"]])(spreading)
        for i in grid.unknowns.velocity:
            faces = block.indices(lines := grid.unknown_lines(i))
            rate = 0.5 * (spreading[0, faces] + spreading[0, faces - block.strides[i]]) * grid.geometry.unit_volume
            with np.errstate(all="ignore"):  # on the axis, which has no area
                force = rate / grid.geometry.volumes(faces, i) * state[i, faces]
                force -= MomentumResidual(block, lines, i)(step)
            spare[i, faces] = _finite(force / density_on_faces(block, coeffs, faces, i))
        spare[rows.p] = coeffs.capillarity * -coeffs.advected * state[rows.mu]
        self._problem.predict()
        with grid.boundaries.accelerating(time, 1e-3 * dt):
            grid.boundaries.fill(spare, flow)
            if not self.remove_divergence(spare, speed**2 / max(grid.geometry.size)):
                raise SolverError("the initial pressure could not be found")
        state[rows.p] = spare[rows.p]


def _finite(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0.0, neginf=0.0)
