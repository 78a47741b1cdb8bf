"""How a step calls the pieces of physics. `stepping/step_equations.py` lists them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from chns_petsc.mesh.stencil import Array, Mesh
from chns_petsc.physics.coefficients import Coefficients, Equations

# The terms of the energy law, by their columns.
ENERGY_TERMS = (
    *("energy_discrete", "energy_physical", "energy_kinetic"),
    *("dissipation_physical", "dissipation_numerical", "dissipation_diffusive", "dissipation_contact_line"),
    *("energy_input", "energy_correction"),
)
Budget = dict[str, float]


class Verdict(NamedTuple):
    """What a process makes of a step that has been solved."""

    longest: float = math.inf  # for the next step
    change: float = 0.0  # of its own fields, over their range
    warning: str | None = None


@dataclass
class ScalarFields:
    """The transported scalars, as padded fields by name."""

    are_read: bool = False  # by any formula that a step needs
    now: dict[str, Array] = field(default_factory=dict)
    expected: dict[str, Array] = field(default_factory=dict)  # at the new time, before the solve
    new: dict[str, Array] = field(default_factory=dict)


@dataclass(slots=True)
class Step:
    """What the processes share. The levels are states with their ghosts."""

    coeffs: Coefficients
    equations: Equations
    processes: Sequence["Process"]
    new: Array
    now: Array
    before: Array
    gravity: Array
    damping: float  # κ
    beta: Array  # in cells, the factor of λ D g(c) in the force of the volume correction
    resting_mu: Array | None = None  # the μ that drives no diffusion, if that is not uniform
    tau: float = 0.0  # 0 for a level that no step leads to
    time: float = 0.0  # of the new level
    before_weights: Sequence[float] = (1.0,)  # with which the stored levels, newest first, add up to `before`
    sources: dict[int, Array] = field(default_factory=dict)  # the forcing, by row
    dt: float = 0.0
    scalars: ScalarFields = field(default_factory=ScalarFields)
    viscosity_peaks: tuple[float, float] | None = None  # the largest η and η / ρ, if they vary with a formula
    wall_transport: Array | None = None  # the rate at which sliding solids change φ in their cut cells

    def add_phi_sources(self, out: Array) -> None:
        for process in self.processes:
            process.add_phi_source(self, out)

    def gauge_pressure(self, state: Array, mesh: Mesh) -> Array:
        """What a gauge reads beyond p, by row of the mesh."""
        values = np.zeros((mesh.rows.size, int(mesh.width)))
        for process in self.processes:
            process.add_gauge_pressure(self, state, mesh, values)
        return values


class Process:
    """A piece of physics. It overrides the hooks that concern it, all of which are collective.

    A step calls the first six in turn, before and during its solve, and then those up to `columns`.
    """

    coefficients: Mapping[str, Any] = {}  # its members of `Coefficients` and `Equations`
    holds_energy = False  # whether `measure` adds to energy_discrete
    sums: tuple[str, ...] = ()  # what `measure` gives beside the ENERGY_TERMS, to be summed over the ranks
    peaks: tuple[str, ...] = ()  # and to be maximised over them

    def advance(self, step: Step, time: float) -> None:
        """Take what it is given at the end of the step."""

    def predict(self, step: Step) -> None:
        """Write its coefficients, from the two old levels."""

    def add_advecting_velocity(self, out: Array) -> None:
        """Add what carries φ beside the flow, on faces. It has no divergence."""

    def add_phi_source(self, step: Step, out: Array) -> None:
        """Add its source of φ, which is known before the solve, to a field."""

    def add_known_terms(self, step: Step) -> None:
        """Add what else is known to the right-hand sides, the mass flux and the drag."""

    def add_potential(self, step: Step, derivative: bool, out: Array) -> None:
        """Add its part of μ at the new level, or the derivative of that in φ, to a field."""

    def revise(self, step: Step) -> bool:
        """Whether the new level is so far from what `predict` expected that the step must be solved again."""
        return False

    def transport(self, step: Step) -> None:
        """Find its own fields at the new time, in the flow that has been solved for."""

    def measure(self, step: Step, budget: Budget) -> None:
        """Add this rank's part of its terms of the energy law, in units of a plain cell's volume."""

    def judge(self, budget: Budget, dt: float) -> Verdict:
        """From the budget of all ranks."""
        return Verdict()

    def accept(self, step: Step, budget: Budget, dt: float) -> None:
        """Go on from a step that is kept, whose budget is now that of all ranks."""

    def columns(self, budget: Budget) -> dict[str, float]:
        """Its own in the diagnostics."""
        return {}

    def add_gauge_pressure(self, step: Step, state: Array, mesh: Mesh, out: Array) -> None:
        """Add what a gauge reads of it beyond p, by row of the mesh."""

    def initialise(self, step: Step, complete: Callable[[], None]) -> None:
        """Adjust to a new level that is given. `complete` works out its μ anew."""

    def export_state(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """Its part of a checkpoint: owned blocks, and scalars."""
        return {}, {}

    def import_state(self, step: Step, arrays: Mapping[str, Array], scalars: Mapping[str, Any]) -> None:
        """From a checkpoint, which an earlier release or other physics may have written."""
