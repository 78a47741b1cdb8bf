"""Taking a step. It is attempted, then accepted; an attempt alone changes nothing."""

import dataclasses
import gc
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from chns_petsc.case import Case
from chns_petsc.case.fine_range import describe_initial_crossing
from chns_petsc.diagnostics.measurements import Measurements
from chns_petsc.errors import InputError, SolverError
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.forcing import Sources
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import ENERGY_TERMS, Budget, Step
from chns_petsc.schema.imposed import capillary_speed, side_speed
from chns_petsc.solvers.newton import Newton, SolveResult
from chns_petsc.solvers.options import SolverOptions
from chns_petsc.solvers.system import read
from chns_petsc.stepping import stored_levels
from chns_petsc.stepping.automatic_steps import solver_floor
from chns_petsc.stepping.constraints import Constraints
from chns_petsc.stepping.energy_budget import EnergyBudget, budget_names
from chns_petsc.stepping.first_guess import FirstGuess
from chns_petsc.stepping.history import KEPT_LEVELS, History
from chns_petsc.stepping.initial_projection import project_thrown_drops
from chns_petsc.stepping.step_equations import StepEquations

Row = dict[str, float]
STORED_NAMES = {"needs_effort": "hard"}  # in checkpoints
NOISE_DAMPING, NOISE_STEPS = 0.2, 10  # κ at the start, without which the stiff modes of noise would ring on


@dataclass(frozen=True)
class Attempt(SolveResult):
    error: float = math.inf  # max(|δ²φ|, |δ²u| / U)
    change: float = math.inf  # the same of the first differences
    phi_error: float = math.inf
    phi_change: float = math.inf
    phi_change2: float = math.inf  # ‖φⁿ⁺¹ − φⁿ‖²
    kinetic: float = math.inf  # the kinetic energy in the laboratory
    kinetic_error: float = math.inf  # and that of δ²u
    courant: float = 0.0  # of a flow through open sides: dt times a cell's outflow over its volume
    longest: float = math.inf  # the next step, as far as the processes go
    warnings: tuple[str, ...] = ()


@dataclass
class Progress:
    """The scalars that one step hands to the next."""

    step: int = 0
    time: float = 0.0
    energy: float = 0.0
    largest_energy: float = 0.0
    summed_input: float = 0.0
    dissipation: float = 0.0
    speed: float = 0.0
    kinetic: float = 0.0
    needs_effort: int = 0  # the solver's level
    damping: float = 1.0  # the κ of `energy`


def _kinetic(budget: Budget) -> float:
    """In a box that moves, most of its own is that of the fluid at rest."""
    return budget.get("laboratory_kinetic", budget["energy_kinetic"])


class Stepper:
    def __init__(self, case: Case, grid: Grid, sources: Sources | None = None) -> None:
        self.grid, self._progress = grid, Progress()
        self._build(case, sources)

    def _build(self, case: Case, sources: Sources | None) -> None:
        grid, self._case, self._physics = self.grid, case, case.physics
        self._sources, self.history = sources, History(grid)
        self.problem = StepEquations(case, grid, sources or Sources(), self.history.store[0])
        self._step, self._processes = self.problem.step, self.problem.processes
        options = SolverOptions(case.solver.preset, grid.flow, case.solver.petsc_options)
        self.newton = Newton(self.problem, options, case.solver.tolerance, [grid.scratch, *self.history.idle])
        self._guess = FirstGuess(grid, self.history)
        self._scalars = self._find_scalars() if case.scalars else []
        for scalar in self._scalars:
            from chns_petsc.solvers.diffusion import DiffusionSolver

            solving = grid, self.newton.tree.hierarchy, options, case.solver.tolerance
            scalar.solve = DiffusionSolver(scalar.name, scalar.robin_lengths, *solving)
        self._constraints = Constraints(self.problem, self.newton.tree)
        self._measurements = Measurements(case, grid, self._step, *map(len, budget_names(self._processes)))
        self.fluid_domain = self._measurements.fluid_domain
        self._budget = EnergyBudget(self._processes, self._measurements.reduction, grid.geometry.unit_volume)
        self._event = PETSc.Log.Event("CHNSDiagnostics")
        self._shift_from_resume = 0.0
        self._pending: tuple[Budget, float, float, float, float] | None = None
        self._least_speed = max(capillary_speed(case), side_speed(case))

    def _find_scalars(self) -> list[Any]:
        from chns_petsc.physics.scalars.scalar import TransportedScalar

        return [it for it in self._processes if isinstance(it, TransportedScalar)]

    @property
    def step(self) -> int:
        return self._progress.step

    @property
    def time(self) -> float:
        return self._progress.time

    @property
    def state(self) -> Array:
        return self.history.now

    @property
    def dt(self) -> float:
        return self.history.records[0].dt

    @property
    def speed_scale(self) -> float:
        """U: the largest of the current speed, the walls' speeds and √(σ / (ρ L))."""
        return max(self._progress.speed, self._least_speed)

    @property
    def thin_places(self) -> dict[str, list[float]]:
        return self._measurements.thin_places

    def wide_cell_fault(self) -> tuple[str, str] | None:
        """Collective. Where the current interface crosses wide cells, if it does, and the `fine` that would serve."""
        wide_cells = self._measurements.wide_cells
        return wide_cells.fault(self.state[self.problem.rows.phi]) if wide_cells else None

    @property
    def energy_scale(self) -> float:
        return max(self._progress.largest_energy, self._progress.summed_input)

    def _measure(self, step: Step, time: float, own_energy_before: float = 0.0) -> Budget:
        with self._event:
            self._measurements.measure(step.new, time)
            return self._budget.measure(step, own_energy_before)

    def _between(self, new: Array, now: Array) -> Step:
        """Two levels that no step joins."""
        return dataclasses.replace(self._step, new=new, now=now, before=now, tau=0.0)

    def start(
        self, phi: Array, velocity: Sequence[Array] | None = None, time: float = 0.0, inertia: Array | None = None
    ) -> Row:
        """Take level 0 from owned blocks, and return its diagnostics. `inertia` is that of thrown drops."""
        self.history.records = []
        state = self._given_level(phi, velocity, time, inertia)
        budget = self._measure(self._between(state, state), time)
        if (wide_cells := self._measurements.wide_cells) and (fault := wide_cells.fault(state[self.problem.rows.phi])):
            raise InputError(f"domain.fine: {describe_initial_crossing(*fault)}")
        self._progress = Progress(step=-1, energy=budget["energy_discrete"])
        self._pending = budget, 0.0, time, budget["mass"], 0.0
        return self.accept()

    def give_scalars(self, blocks: Mapping[str, Array]) -> None:
        """Before `start`: owned blocks, in place of their initial formulas."""
        for scalar in self._scalars:
            scalar.stored = blocks.get(scalar.name)

    def add_level(self, phi: Array, velocity: Sequence[Array] | None, dt: float) -> Row:
        """Take level 1 as given too. No step leads to it, so the change of energy counts as input."""
        state, now = self._given_level(phi, velocity, self.time + dt), self.history.now
        for process in self._processes:
            process.transport(dataclasses.replace(self._between(state, now), dt=dt))
        budget = self._measure(self._between(state, now), self.time + dt)
        budget.update(energy_input=budget["energy_discrete"] - self._progress.energy, dissipation_numerical=0.0)
        self._pending = budget, dt, self.time + dt, budget["mass"], 0.0
        return self.accept()

    def _given_level(
        self, phi: Array, velocity: Sequence[Array] | None, time: float, inertia: Array | None = None
    ) -> Array:
        grid, problem, state = self.grid, self.problem, self.history.new
        state[...] = 0.0
        for row, values in {**dict(enumerate(velocity or ())), problem.rows.phi: phi}.items():
            grid.block.owned(state[row])[...] = values
        problem.advance(state, state, state, 0.0, time)
        grid.boundaries.fill(state, grid.unknowns.all)
        grid.extend_into_solids(state)
        problem.complete_potential()
        for process in self._processes:
            process.initialise(self._step, problem.complete_potential)
        problem.predict()
        if grid.flow:
            self._constraints.complete_velocity(state)
            if inertia is not None:
                project_thrown_drops(grid, self.newton.tree.pressure, problem.system.coeffs, state, inertia)
            if not self._constraints.remove_divergence(state, self._least_speed):
                raise SolverError("the initial velocity could not be made free of divergence")
            problem.predict()
            problem.weigh_velocity(state)
            self._constraints.imply_pressure(state, self.history.spare, time, self._case.time.dt, self._least_speed)
        grid.extend_into_solids(state)
        return state

    def _damping(self, safeguarded: bool) -> float:
        """κ. With 1, a step has one solution whatever its length."""
        damping, is_noisy = self._case.scheme.damping, self._case.initial.noise and self.step < NOISE_STEPS
        return max(damping, 1.0 if safeguarded else NOISE_DAMPING if is_noisy else 0.0)

    def attempt(self, dt: float, time: float | None = None, safeguarded: bool = False) -> Attempt:
        """Solve for the next level. A safeguarded attempt starts from the last level, is damped, and backtracks."""
        grid, problem, history, last = self.grid, self.problem, self.history, self._progress
        time = self.time + dt if time is None else time
        self._pending, self._step.dt = None, dt
        new, now = self.history.new, history.now
        before, mass_before, self._step.before_weights, afresh, _ = past = history.past(dt)
        # With q⁻¹ = q⁰ and this τ, the first step is a backward Euler step under the same energy law.
        tau = 1.5 * dt if afresh else dt
        damping = self._step.damping = self._damping(safeguarded)
        shifts = history.needs_respacing(dt) or damping != last.damping
        own_energy = self._budget.own_energy(self._between(now, before)) if shifts else 0.0

        problem.prepare(new, now, before, tau, time, self.speed_scale)
        # Far below the limit on the law's residual, and below the dissipation, so that E itself never rises.
        scale, tolerance = self.energy_scale, self._case.solver.tolerance
        least = max(2e-13, 1e-7 * tolerance * self._case.scheme.volume_correction)  # its work lets E rise anyway
        problem.defect_limit = min(max(0.01 * last.dissipation, least * scale), 0.5 * tolerance * scale)
        mass_due = self._constraints.mass_due(history.records[0].mass_due, mass_before, tau)

        x = self.newton.x
        # What open sides carry is not known yet, and the guess takes the mass to go on changing as it did.
        expected = 2.0 * history.records[0].mass_due - mass_before if grid.boundaries.open else mass_due
        self._guess.write(dt, expected, not (safeguarded or afresh), damping, x.getArray())
        problem.shift_pressure(x.getArray(), 1.0)
        if "time.dt" in self._case.automatic and grid.flow:
            self.newton.floor = solver_floor(self._case, last.kinetic, self.speed_scale)
        self.newton.set_effort(max(int(last.needs_effort), safeguarded))
        result = self.newton.solve(safeguarded, convex=damping == 1.0)
        history.restore(past)
        while result.converged and self._step.viscosity_peaks:
            problem.system.load(read(x), grid.space, given=True)
            if not any(process.revise(self._step) for process in self._processes):
                break
            problem.prepare(new, now, before, tau, time, self.speed_scale)
            result = self.newton.solve(safeguarded, convex=damping == 1.0).after(result)
            history.restore(past)
        if not result.converged:
            return Attempt(**vars(result))
        problem.shift_pressure(x.getArray(), -1.0)
        problem.system.load(read(x), grid.space, given=True)
        if grid.flow and not self._constraints.remove_divergence(new, self.speed_scale):
            return Attempt(**{**vars(result), "converged": False, "reason": "DIVERGED_PROJECTION"})
        problem.weigh_velocity(new)
        if not grid.has_one_mass:
            mass_due = self._constraints.settle_masses(new, mass_due, tau)
        grid.extend_into_solids(new)
        for process in self._processes:
            process.transport(self._step)

        budget = self._measure(self._step, time, own_energy)
        respacing = budget["energy_before"] - last.energy if shifts else self._shift_from_resume
        longest, changes, warnings = zip(*(process.judge(budget, dt) for process in self._processes), strict=True)
        self._pending = budget, dt, time, mass_due, respacing
        speed = max(budget["max_speed"], self._least_speed)
        return Attempt(
            **vars(result),
            error=max(budget["phi_error"], budget["u_error"] / speed),
            change=max(budget["phi_change"], budget["u_change"] / speed, *changes),
            phi_error=budget["phi_error"],
            phi_change=budget["phi_change"],
            phi_change2=budget["phi_change2"],
            kinetic=_kinetic(budget),
            kinetic_error=budget.get("laboratory_kinetic_error", budget["kinetic_error"]),
            courant=dt * self._measurements.crossing_rate if grid.boundaries.open else 0.0,
            longest=min(longest),
            warnings=tuple(filter(None, warnings)),
        )

    def accept(self) -> Row:
        """Make the last attempt the current level, and return its diagnostics."""
        assert self._pending is not None, "only a converged attempt can be accepted"
        (budget, dt, time, mass_due, respacing), last = self._pending, self._progress
        energy = budget["energy_discrete"]
        dissipation = budget["dissipation_physical"] + budget["dissipation_numerical"]
        self.history.push(dt, budget["mass"], mass_due)
        for process in self._processes:
            process.accept(self._step, budget, dt)
        self._progress = Progress(
            step=last.step + 1,
            time=time,
            energy=energy,
            largest_energy=max(last.largest_energy, abs(energy)),
            summed_input=last.summed_input + abs(budget["energy_input"]),
            dissipation=dissipation,
            speed=budget["max_speed"],
            kinetic=_kinetic(budget),
            needs_effort=self.newton.needs_effort,
            damping=self._step.damping,
        )
        self._pending, self._shift_from_resume = None, 0.0
        with self._event:
            return {
                "step": self.step,
                "time": time,
                "dt": dt,
                **{name: budget[name] for name in ENERGY_TERMS},
                "energy_respacing": respacing,
                "energy_residual": energy - last.energy - respacing + dissipation - budget["energy_input"],
                "mass": budget["mass"],
                "mass_error": abs(budget["mass"] - float(mass_due)),
                "max_divergence": budget["max_divergence"],
                "max_speed": budget["max_speed"],
                "phi_min": -budget["minus_phi_min"],
                "phi_max": budget["phi_max"],
                **self._measurements.columns(),
                **{name: value for it in self._processes for name, value in it.columns(budget).items()},
            }

    def fields(self, names: Iterable[str], upper_faces: bool = False) -> dict[str, Array]:
        """Owned blocks. With `upper_faces`, a rank at the upper side of a closed axis has its faces too."""
        scalars, measure = self._step.scalars.now, self._measurements.fields
        return {
            name: self.grid.block.owned(scalars[name])
            if name in scalars
            else measure(self.history.now, [name], upper_faces)[name]
            for name in names
        }

    def face_axes(self) -> dict[str, int]:
        return stored_levels.face_axes(self.grid)

    def export_state(self, count: int = KEPT_LEVELS) -> tuple[dict[str, Array], dict[str, Any]]:
        """All that the next step depends on, with so many levels."""
        arrays, levels = stored_levels.export_levels(self.grid, self.history, count)
        scalars = {STORED_NAMES.get(name, name): value for name, value in vars(self._progress).items()}
        scalars |= {
            "levels": levels,
            "densities": list(self._physics.density),
            "steep": self._physics.has_steep_density(self._case.scheme),
        }
        for own_arrays, own_scalars in (process.export_state() for process in self._processes):
            arrays, scalars = arrays | own_arrays, scalars | own_scalars
        return arrays, scalars

    def import_state(self, arrays: Mapping[str, Array], scalars: Mapping[str, Any]) -> None:
        """Go on from an exported state. If the physics has changed since, the next step books the shift of E."""
        if (motion := self.grid.motion).axes:
            leading = motion.leading
            motion.import_state(scalars["frame"])
            if motion.leading != leading:
                self._rebuild(self._case, self._sources)
        grid, problem, history = self.grid, self.problem, self.history
        same_densities = list(scalars["densities"]) == list(self._physics.density)
        same_densities &= scalars.get("steep", False) == self._physics.has_steep_density(self._case.scheme)
        for process in self._processes:
            process.import_state(self._step, arrays, scalars)
        problem.advance(history.new, history.new, history.new, 0.0, scalars["time"])

        def weigh(state: Array) -> None:
            problem.advance(state, state, state, 0.0, scalars["time"])
            problem.predict()
            problem.weigh_velocity(state)

        stored_levels.import_levels(grid, history, arrays, scalars["levels"], None if same_densities else weigh)
        keys = {name: STORED_NAMES.get(name, name) for name in vars(self._progress)}
        self._progress = Progress(**{name: scalars[key] for name, key in keys.items() if key in scalars})
        self._book_shift()

    def _book_shift(self) -> None:
        self._step.damping = self._progress.damping
        levels = self._between(self.history.now, self.history.past(self.dt).state)
        shift = self._budget.measure(levels)["energy_discrete"] - self._progress.energy
        self._shift_from_resume = shift if abs(shift) > 1e-13 * self.energy_scale else 0.0

    def take_physics(self, case: Case, sources: Sources | None) -> None:
        """Go on under another case on the same grid. A jump leaves no past to go by, so the next step starts afresh."""
        arrays, scalars = self.export_state(1)
        arrays = {name: values.copy() for name, values in arrays.items()}
        self._rebuild(case, sources)
        self.import_state(arrays, scalars)
        self._follow_inflows()

    def turn(self) -> None:
        """Let the ends of a moving box change places."""
        self.grid.motion.turn()
        self.take_physics(self._case, self._sources)

    def _rebuild(self, case: Case, sources: Sources | None) -> None:
        self.destroy()
        del self.history, self.problem, self._step, self._processes, self.newton, self._constraints
        del self._measurements, self.fluid_domain, self._budget, self._scalars, self._guess
        self.grid.take_physics(case)
        gc.collect()  # the solvers refer to each other, and two sets of them may not fit
        self._build(case, sources)

    def _follow_inflows(self) -> None:
        """A jump in an inflow is an impulse, which all the fluid feels at once. No step is short enough for that."""
        grid, problem, state = self.grid, self.problem, self.history.now
        faces = grid.boundaries.faces_of(list(grid.boundaries.inflows))
        entered = state.take(faces)
        problem.advance(state, state, state, 0.0, self.time)
        grid.boundaries.fill(state, grid.unknowns.all)
        if grid.reduce([np.count_nonzero(state.take(faces) != entered)])[0]:
            problem.predict()
            if not self._constraints.remove_divergence(state, self.speed_scale):
                raise SolverError("the velocity could not be made free of divergence under the new inflow")
            problem.predict()
            problem.weigh_velocity(state)
        self._book_shift()

    def unused_options(self) -> list[str]:
        return self.newton.options.unused()

    def destroy(self) -> None:
        if hasattr(self, "newton"):  # it is gone if `take_physics` has failed
            self.newton.destroy()
