"""Gravity as a force, and as a potential, under which a curved interface can rest."""

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.operators import Metrics, integrate_divergence
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.gravity.weight import add_weight, power_of_weight, write_settling
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import gravity_at


class Gravity(Process):
    def __init__(self, case: Case, grid: Grid) -> None:
        self._physics, block = case.physics, grid.block
        self._changes = any(isinstance(part, Formula) for part in case.physics.gravity)
        faces = tuple(grid.geometry.points(block.lines(i), i) for i in grid.unknowns.velocity)
        self._add_weight, self._power = bind(add_weight, block.face_mesh), bind(power_of_weight, faces)

    def advance(self, step: Step, time: float) -> None:
        if self._changes:
            step.gravity = gravity_at(self._physics, time)

    def add_known_terms(self, step: Step) -> None:
        self._add_weight(step.coeffs, step.gravity, step.equations.known)

    def measure(self, step: Step, budget: Budget) -> None:
        if step.tau:
            budget["energy_input"] += step.tau * self._power(step.coeffs, step.gravity, step.new)


class GravityPotential(Process):
    """What a potential has beyond the force.

    With ρ′ half the jump in density, the diffusive flux is J = −M (Dμ − ρ′ g / λ), and the weight is that of the
    unclipped c. That makes a source of φ, a force and a mass flux, all known before the solve.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, (self._weight, self._flow), self._source = grid, grid.block.zeros(2, grid.dim), grid.block.zeros(1)
        self._in_sides = grid.boundaries.faces_of(list(grid.boundaries))

    def advance(self, step: Step, time: float) -> None:
        if step.resting_mu is None:
            step.resting_mu, pull = self._grid.block.zeros(), step.coeffs.density_jump / step.coeffs.capillarity
            heights = (pull * part * line for part, line in zip(step.gravity, self._grid.coordinates(), strict=True))
            self._grid.block.owned(step.resting_mu)[...] = sum(heights)

    def add_phi_source(self, step: Step, out: Array) -> None:
        block, volume = self._grid.block, step.coeffs.cut.volume
        write_settling(block.face_mesh, step.coeffs, step.gravity, self._weight, self._flow)
        self._flow.put(self._in_sides, 0.0)
        integrate_divergence(block.mesh, Metrics(None, None), self._flow, -1.0, self._source)
        if volume is not None:
            self._source /= volume
        out += self._source[0]

    def add_known_terms(self, step: Step) -> None:
        step.equations.known[: self._grid.dim] += self._weight
        step.equations.mass_flow[...] += step.coeffs.density_jump * self._flow

    def measure(self, step: Step, budget: Budget) -> None:
        """What λ (J, J / M) has beyond λ (M Dμ, Dμ), and the power of gravity beyond a force's."""
        if not step.tau:
            return
        coeffs, block, inner = step.coeffs, self._grid.block, self._grid.geometry.inner
        drift = coeffs.density_jump * float(step.gravity @ block.owned(self._flow).reshape(block.dim, -1).sum(axis=1))
        along_mu = coeffs.capillarity * inner(self._source[0], step.new[coeffs.rows.mu])
        lift = sum(inner(self._weight[i], step.new[i], i) for i in range(block.dim))
        for name in ("dissipation_diffusive", "dissipation_physical"):
            budget[name] += step.tau * (drift - 2.0 * along_mu)
        budget["energy_input"] += step.tau * (drift - along_mu + lift)
