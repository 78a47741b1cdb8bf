"""The boundary conditions, as a process: what the sides add to the equations, and their power."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.mesh.halo import GhostRule, Halo
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions.side_potential import SidePotential
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Process, Step
from chns_petsc.physics.residual import MomentumResidual
from chns_petsc.schema.fields import FIELDS
from chns_petsc.schema.keys import AXES


class BoundaryTerms(Process):
    """It comes late, since it completes the ghosts of what the other processes have written."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, self._boundaries, self._physics = grid, grid.boundaries, case.physics
        mirrored = grid.boundaries.robin_lengths(FIELDS["mu"])
        self._fill_mass_flow = Halo(grid.block, [GhostRule(mirrored, 1, i) for i in grid.unknowns.velocity])
        self._working = [side for side in grid.boundaries if side.is_here and side.given.acts_on_velocity]
        inflows = (side for side in grid.boundaries.inflows if side.is_here)
        self._inflows = [(side, MomentumResidual(grid.block, side.lines, side.axis)) for side in inflows]
        self._potentials = [SidePotential(case, side, grid.geometry) for side in grid.boundaries.pressure_sides]
        self._acting: list[SidePotential] = []
        self._outflows: list[tuple[Array, Array]] = []  # the cells beside each outflow, and ε² S k / (U τ)
        self._has_started = False
        grid.boundaries.hydrostatics.is_potential = case.physics.gravity_model == "potential"
        for side in grid.boundaries.open:
            side.steepness = float(case.physics.has_steep_density(case.scheme))

    def advance(self, step: Step, time: float) -> None:
        self._boundaries.advance(time)
        self._acting, self._outflows = [], []

    def predict(self, step: Step) -> None:
        for side in self._boundaries.open:
            side.set_advected(step.coeffs)
        if step.tau:
            areas, epsilon2 = self._grid.geometry.fluid_areas, self._physics.epsilon**2
            self._acting = [potential for potential in self._potentials if potential.acts]
            self._outflows = [
                (it.cells, epsilon2 * areas(it.faces, it.axis) * it.steepening / (it.held_to * step.tau))
                for it in self._boundaries.outflows
            ]

    def add_known_terms(self, step: Step) -> None:
        for side in self._boundaries.open:
            side.set_mass_flow(step.coeffs, step.equations.mass_flow)
        if self._grid.flow:
            self._fill_mass_flow(step.equations.mass_flow)
        self._boundaries.add_terms(step.coeffs, step.equations, step.gravity)

    def add_potential(self, step: Step, derivative: bool, out: Array) -> None:
        volumes = self._grid.geometry.volumes
        for cells, resistance in self._outflows:
            out[cells] += resistance * (1.5 if derivative else _rise(step, cells)) / volumes(cells)
        for potential in self._acting:
            out[potential.cells] += potential.term(step, derivative) / volumes(potential.cells)

    def measure(self, step: Step, budget: Budget) -> None:
        if not step.tau:
            return
        for side in self._working:
            power, dissipation = side.work(step.coeffs, step.new)
            budget["energy_input"] += step.tau * power
            budget["dissipation_physical"] += step.tau * dissipation
        for inflow, residual in self._inflows:  # the force that holds the velocity to its given value
            budget["energy_input"] += 0.5 * step.tau * inflow.outward * float(inflow.flows(step.new) @ residual(step))
        factor = step.coeffs.capillarity / self._grid.geometry.unit_volume
        for cells, resistance in self._outflows:
            budget["dissipation_physical"] += factor * float(resistance @ _rise(step, cells) ** 2)
        for potential in self._acting:
            budget["energy_input"] -= factor * float(potential.term(step) @ _rise(step, potential.cells))

    def initialise(self, step: Step, complete: Callable[[], None]) -> None:
        if not self._has_started:
            phi = step.new[step.coeffs.rows.phi]
            self._take_outside([phi] * self._grid.dim)
            self._boundaries.weigh_outside(phi, {})

    def _take_outside(self, phi: Sequence[Array]) -> None:
        """Open sides that are given no φ take that of the cells beside them, in a padded field for their axis."""
        self._has_started = True
        for side in self._boundaries.pressure_sides:
            if side.given.phi is None:
                side.outside = phi[side.axis][side.cells]

    def export_state(self) -> tuple[dict[str, Array], dict[str, Any]]:
        block, sides = self._grid.block, self._boundaries.pressure_sides
        outside = {side.axis: block.zeros() for side in sides}
        for side in sides:
            outside[side.axis][side.cells] = side.outside
        arrays = {f"outside_{AXES[axis]}": block.owned(values) for axis, values in outside.items()}
        return arrays, {"outside_edges": self._boundaries.hydrostatics.edges}

    def import_state(self, step: Step, arrays: Mapping[str, Array], scalars: Mapping[str, Any]) -> None:
        block = self._grid.block
        outside = block.zeros(block.dim)
        for axis in {side.axis for side in self._boundaries.pressure_sides}:
            block.owned(outside[axis])[...] = arrays.get(f"outside_{AXES[axis]}", arrays["phi_0"])
        self._boundaries.advance(0.0)
        self._take_outside(list(outside))
        self._boundaries.weigh_outside(None, scalars.get("outside_edges", {}))


def _rise(step: Step, cells: Array) -> Array:
    """τ D₂φ, which is a − b."""
    phi = step.coeffs.rows.phi
    return np.asarray(1.5 * step.new[phi, cells] - 2.0 * step.now[phi, cells] + 0.5 * step.before[phi, cells])
