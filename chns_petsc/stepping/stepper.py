"""The model knows how to take a step. A step is attempted, then accepted; an attempt alone changes nothing."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from chns_petsc.case import Case
from chns_petsc.diagnostics.measurements import Measurements
from chns_petsc.errors import SolverError
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.volume_correction.multiplier import Saturation, step_gain
from chns_petsc.schema.imposed import capillary_speed, side_speed
from chns_petsc.schema.keys import AXES
from chns_petsc.solvers.newton import Newton, SolveResult
from chns_petsc.solvers.options import SolverOptions
from chns_petsc.solvers.system import read
from chns_petsc.stepping.constraints import Constraints
from chns_petsc.stepping.energy_budget import RESERVED, Accountant, Budget
from chns_petsc.stepping.history import KEPT_LEVELS, History
from chns_petsc.stepping.initial_projection import make_way
from chns_petsc.stepping.step_equations import Sources, StepEquations

Row = dict[str, float]
NOISE_DAMPING, NOISE_STEPS = 0.2, 10  # κ at the start, without which the stiff modes of noise would ring on


@dataclass(frozen=True)
class Attempt(SolveResult):
    error: float = math.inf  # max(|δ²φ|, |δ²u| / U)
    change: float = math.inf  # the same of the first differences
    phi_change: float = math.inf
    phi_change2: float = math.inf  # ‖φⁿ⁺¹ − φⁿ‖²
    kinetic: float = math.inf  # the kinetic energy, and that of δ²u
    kinetic_bend: float = math.inf
    courant: float = 0.0  # of a flow through open sides: dt times a cell's outflow over its volume


@dataclass
class Ledger:
    """The scalars that one step hands to the next."""

    step: int = 0
    time: float = 0.0
    energy: float = 0.0
    largest_energy: float = 0.0
    summed_input: float = 0.0
    dissipation: float = 0.0
    speed: float = 0.0
    hard: bool = False  # whether the solvers' Effort is raised; checkpoints know it by this name
    damping: float = 1.0  # the κ of `energy`
    beta: float = 0.0  # the volume correction's β in the last step, and in the next
    next_tilt: float = 0.0
    dissolved: float | None = None  # what the correction holds ∫ φ (φ² − 1) / 2 to


class Stepper:
    def __init__(self, case: Case, grid: Grid, sources: Sources | None = None) -> None:
        self.grid, self._case, self._physics = grid, case, case.physics
        self.history = History(grid)
        self.scheme = StepEquations(case, grid, sources or Sources(), self.history.store[0])
        options = SolverOptions(case.solver.preset, grid.flow, case.solver.petsc_options)
        self.newton = Newton(self.scheme, options, case.solver.tolerance)
        self._saturation = Saturation(grid, case.physics.epsilon)
        self._constraints = Constraints(self.scheme, self.newton.tree)
        self._observer = Measurements(case, grid, self.scheme, RESERVED)
        self.coverage, correction = self._observer.coverage, self._saturation if case.scheme.volume_correction else None
        self._accountant = Accountant(self.scheme, correction, self._observer.reduction)
        self._event = PETSc.Log.Event("CHNSDiagnostics")
        self._ledger = Ledger()
        self._shift_from_resume = 0.0
        self._pending: tuple[Budget, float, float, float, float] | None = None

        self._least_speed = max(capillary_speed(case), side_speed(case))

    @property
    def step(self) -> int:
        return self._ledger.step

    @property
    def time(self) -> float:
        return self._ledger.time

    @property
    def dt(self) -> float:
        return self.history.records[0].dt

    @property
    def speed_scale(self) -> float:
        """U: the largest of the current speed, the walls' speeds and √(σ / (ρ L))."""
        return max(self._ledger.speed, self._least_speed)

    @property
    def energy_scale(self) -> float:
        return max(self._ledger.largest_energy, self._ledger.summed_input)

    def _measure(self, new: Array, now: Array, before: Array, tau: float, time: float) -> Budget:
        with self._event:
            self._observer.measure(new, time)
            return self._accountant.measure(new, now, before, tau)

    def _energy(self, now: Array, before: Array) -> float:
        return self._accountant.measure(now, before, before, 0.0).energy_discrete

    def start(
        self, phi: Array, velocity: Sequence[Array] | None = None, time: float = 0.0, inertia: Array | None = None
    ) -> Row:
        """Take level 0 from owned blocks, and return its diagnostics. `inertia` is that of thrown drops."""
        self.history.records = []
        state = self._given_level(phi, velocity, time, inertia)
        budget = self._measure(state, state, state, 0.0, time)
        self._ledger = Ledger(step=-1, energy=budget.energy_discrete)
        self._pending = budget, 0.0, time, budget.mass, 0.0
        return self.accept()

    def add_level(self, phi: Array, velocity: Sequence[Array] | None, dt: float) -> Row:
        """Take level 1 as given too. No step leads to it, so the change of energy counts as input."""
        state, now = self._given_level(phi, velocity, self.time + dt), self.history.now
        budget = self._measure(state, now, now, 0.0, self.time + dt)
        gain = budget.energy_discrete - self._ledger.energy
        budget = dataclasses.replace(budget, energy_input=gain, dissipation_numerical=0.0)
        self._pending = budget, dt, self.time + dt, budget.mass, 0.0
        return self.accept()

    def _given_level(
        self, phi: Array, velocity: Sequence[Array] | None, time: float, inertia: Array | None = None
    ) -> Array:
        grid, scheme, state = self.grid, self.scheme, self.history.new
        state[...] = 0.0
        for row, values in {**dict(enumerate(velocity or ())), scheme.rows.phi: phi}.items():
            grid.block.owned(state[row])[...] = values
        scheme.advance(time)
        grid.boundaries.fill(state, grid.unknowns.all)
        grid.extend_into_solids(state)
        scheme.potential.complete(state)
        if self._case.initial.saturate:
            self._saturation.saturate(state)
            scheme.potential.complete(state)
        if self._case.scheme.volume_correction:
            scheme.potential.beta = self._saturation.next_tilt(
                scheme.potential.beta, self._saturation.totals(state), 0.0, 1.0
            )
            scheme.potential.complete(state)
        if not self.history.records:
            self._take_outside({side.axis: state[scheme.rows.phi] for side in grid.boundaries.open})
            grid.boundaries.weigh_outside(state[scheme.rows.phi], {})
        scheme.follow(state, state, state)
        if grid.flow:
            self._constraints.complete_velocity(state)
            if inertia is not None:
                make_way(grid, self.newton.tree.pressure, scheme.system.coeffs, state, inertia)
            if not self._constraints.remove_divergence(state, self._least_speed):
                raise SolverError("the initial velocity could not be made free of divergence")
            scheme.follow(state, state, state)
            scheme.weigh_velocity(state)
            self._constraints.imply_pressure(state, self.history.spare, time, self._case.time.dt, self._least_speed)
        grid.extend_into_solids(state)
        return state

    def _take_outside(self, phi: Mapping[int, Array]) -> None:
        """Open sides that are given no φ take that of the cells beside them, in a padded field for their axis."""
        for side in self.grid.boundaries.pressure_sides:
            if side.given.phi is None:
                side.outside = phi[side.axis][side.cells]

    def _damping(self, safeguarded: bool) -> float:
        """κ. With 1, a step has one solution whatever its length."""
        damping, is_noisy = self._case.scheme.damping, self._case.initial.noise and self.step < NOISE_STEPS
        return max(damping, 1.0 if safeguarded else NOISE_DAMPING if is_noisy else 0.0)

    def attempt(self, dt: float, time: float | None = None, safeguarded: bool = False) -> Attempt:
        """Solve for the next level. A safeguarded attempt starts from the last level, is damped, and backtracks."""
        grid, scheme, history, ledger = self.grid, self.scheme, self.history, self._ledger
        time = self.time + dt if time is None else time
        self._pending = None
        new, now = self.history.new, history.now
        before, mass_before = history.before(dt)
        # With q⁻¹ = q⁰ and this τ, the first step is a backward Euler step under the same energy law.
        afresh = history.starts_afresh(dt)
        tau = 1.5 * dt if afresh else dt
        respacing = self._shift_from_resume
        scheme.potential.damping, scheme.potential.beta = self._damping(safeguarded), ledger.next_tilt
        if history.needs_respacing(dt) or scheme.potential.damping != ledger.damping:
            respacing = self._energy(now, before) - ledger.energy

        scheme.prepare(new, now, before, tau, time, self.speed_scale)
        # Far below the limit on the law's residual, and below the dissipation, so that E itself never rises.
        scale = self.energy_scale
        scheme.defect_limit = min(
            max(0.01 * ledger.dissipation, 2e-13 * scale), 0.5 * self._case.solver.tolerance * scale
        )
        mass_due = self._constraints.mass_due(history.records[0].mass_due, mass_before, tau)

        x = self.newton.x
        # What open sides carry is not known yet, and the guess takes the mass to go on changing as it did.
        expected = 2.0 * history.records[0].mass_due - mass_before if grid.boundaries.open else mass_due
        history.write_guess(dt, expected, not (safeguarded or afresh), scheme.potential.damping, x.getArray())
        scheme.shift_pressure(x.getArray(), 1.0)
        self.newton.set_effort(ledger.hard or safeguarded)
        result = self.newton.solve(safeguarded, convex=scheme.potential.damping == 1.0)
        if not result.converged:
            return Attempt(**vars(result))
        scheme.shift_pressure(x.getArray(), -1.0)
        scheme.system.load(read(x), grid.space, given=True)
        if grid.flow and not self._constraints.remove_divergence(new, self.speed_scale):
            return Attempt(**{**vars(result), "converged": False, "reason": "DIVERGED_PROJECTION"})
        scheme.weigh_velocity(new)
        if not grid.has_one_mass:
            mass_due = self._constraints.settle_masses(new, mass_due, tau)
        grid.extend_into_solids(new)

        budget = self._measure(new, now, before, tau, time)
        self._pending = budget, dt, time, mass_due, respacing
        speed = max(budget.max_speed, self._least_speed)
        error, change = max(budget.phi_bend, budget.u_bend / speed), max(budget.phi_change, budget.u_change / speed)
        return Attempt(
            **vars(result),
            error=error,
            change=change,
            phi_change=budget.phi_change,
            phi_change2=budget.phi_change2,
            kinetic=budget.energy_kinetic,
            courant=dt * self._observer.crossing_rate if grid.boundaries.open else 0.0,
            kinetic_bend=0.5 * self._physics.density.mean * budget.sums["w_bend2"],
        )

    def accept(self) -> Row:
        """Make the last attempt the current level, and return its diagnostics."""
        assert self._pending is not None, "only a converged attempt can be accepted"
        (budget, dt, time, mass_due, respacing), ledger = self._pending, self._ledger
        dissipation = budget.dissipation_physical + budget.dissipation_numerical
        residual = budget.energy_discrete - ledger.energy - respacing + dissipation - budget.energy_input
        self.history.push(dt, budget.mass, mass_due)
        potential, dissolved, next_tilt = self.scheme.potential, None, 0.0
        if self._case.scheme.volume_correction:
            dissolved = budget.sums["dissolved"] if ledger.dissolved is None else ledger.dissolved
            # What crosses an open side changes that sum too, and can't be won back.
            lost = 0.0 if self.grid.boundaries.open else budget.sums["dissolved"] - dissolved
            next_tilt = self._saturation.next_tilt(potential.beta, budget.sums, lost, step_gain(self._physics, dt))
        self._ledger = Ledger(
            step=ledger.step + 1,
            time=time,
            energy=budget.energy_discrete,
            largest_energy=max(ledger.largest_energy, abs(budget.energy_discrete)),
            summed_input=ledger.summed_input + abs(budget.energy_input),
            dissipation=dissipation,
            speed=budget.max_speed,
            hard=self.newton.needs_effort,
            damping=potential.damping,
            beta=potential.beta,
            next_tilt=next_tilt,
            dissolved=dissolved,
        )
        self._pending, self._shift_from_resume = None, 0.0
        with self._event:
            return {
                "step": self.step,
                "time": time,
                "dt": dt,
                "energy_discrete": budget.energy_discrete,
                "energy_physical": budget.energy_physical,
                "energy_kinetic": budget.energy_kinetic,
                "dissipation_physical": budget.dissipation_physical,
                "dissipation_numerical": budget.dissipation_numerical,
                "dissipation_diffusive": budget.dissipation_diffusive,
                "energy_input": budget.energy_input,
                "energy_respacing": respacing,
                "energy_residual": residual,
                "mass": budget.mass,
                "mass_error": abs(budget.mass - float(mass_due)),
                "max_divergence": budget.max_divergence,
                "max_speed": budget.max_speed,
                "phi_min": budget.phi_min,
                "phi_max": budget.phi_max,
                **self._observer.columns(),
            }

    def fields(self, names: Iterable[str], upper_faces: bool = False) -> dict[str, Array]:
        """Owned blocks. With `upper_faces`, a rank at the upper side of a closed axis has its faces too."""
        self.scheme.potential.beta = self._ledger.beta  # not that of an attempt which was dropped
        return self._observer.fields(self.history.now, names, upper_faces)

    def face_axes(self) -> dict[str, int]:
        """The exported arrays that hold the faces of an open upper side, and so are one longer along this axis."""
        fields, open_axes = self.grid.unknowns.fields, [side.axis for side in self.grid.boundaries.open if side.end]
        names = {f"{prefix}{fields[axis].name}": axis for axis in open_axes for prefix in ("", "weighted_")}
        return {f"{name}_{age}": axis for name, axis in names.items() for age in range(KEPT_LEVELS)}

    def export_state(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """All that the next step depends on. The arrays are named FIELD_AGE, with age 0 the current level."""
        block, face_axes = self.grid.block, self.face_axes()
        arrays = {
            f"{name}_{age}": block.owned(self.history.store[record.slot, row], face_axes.get(f"{name}_{age}"))
            for age, record in enumerate(self.history.records)
            for name, row in self.grid.unknowns.stored.items()
        }
        outside = {side.axis: block.zeros() for side in self.grid.boundaries.pressure_sides}
        for side in self.grid.boundaries.pressure_sides:
            outside[side.axis][side.cells] = side.outside
        arrays |= {f"outside_{AXES[axis]}": block.owned(values) for axis, values in outside.items()}
        levels = [{"dt": r.dt, "mass": r.mass, "mass_due": float(r.mass_due)} for r in self.history.records]
        scalars = {**dataclasses.asdict(self._ledger), "levels": levels, "densities": list(self._physics.density)}
        return arrays, scalars | {"outside_edges": self.grid.boundaries.hydrostatics.edges}

    def _place(self, values: Array, field: Array) -> None:
        block = self.grid.block
        block.window(field, [0] * block.dim, np.subtract(values.shape[::-1], block.count).tolist())[...] = values

    def import_state(self, arrays: Mapping[str, Array], scalars: Mapping[str, Any]) -> None:
        """Go on from an exported state. If the physics has changed since, the next step books the shift of E."""
        grid, scheme, history = self.grid, self.scheme, self.history
        same_densities = list(scalars["densities"]) == list(self._physics.density)
        outside = {side.axis: grid.block.zeros() for side in grid.boundaries.pressure_sides}
        for axis, values in outside.items():
            self._place(arrays.get(f"outside_{AXES[axis]}", arrays["phi_0"]), values)
        scheme.advance(0.0)
        self._take_outside(outside)
        grid.boundaries.weigh_outside(None, scalars.get("outside_edges", {}))
        scheme.advance(scalars["time"])
        history.records, inflows = [], grid.boundaries.faces_of(list(grid.boundaries.inflows))
        for age, level in reversed(list(enumerate(scalars["levels"]))):
            state = self.history.new
            for name, row in (grid.unknowns.stored if same_densities else grid.unknowns.row).items():
                self._place(arrays[f"{name}_{age}"], state[row])
            entered = state.take(inflows)  # at the level's own time
            grid.boundaries.fill(state, grid.unknowns.all)
            state.put(inflows, entered)
            if not same_densities:
                scheme.follow(state, state, state)
                scheme.weigh_velocity(state)
            history.push(level["dt"], level["mass"], level["mass_due"])
        self._ledger = Ledger(
            **{field.name: scalars[field.name] for field in dataclasses.fields(Ledger) if field.name in scalars}
        )
        if not self._case.scheme.volume_correction:
            self._ledger.beta = self._ledger.next_tilt = 0.0
        scheme.potential.damping, scheme.potential.beta = self._ledger.damping, self._ledger.beta
        shift = self._energy(history.now, history.before(self.dt)[0]) - self._ledger.energy
        self._shift_from_resume = shift if abs(shift) > 1e-13 * self.energy_scale else 0.0

    def unused_options(self) -> list[str]:
        return self.newton.options.unused()

    def destroy(self) -> None:
        self.newton.destroy()
