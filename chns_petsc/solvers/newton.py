"""The SNES that solves a step, and when it stops."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from petsc4py import PETSc

from chns_petsc.backend.petsc_compat import DIVERGED_NOT_FINITE, give_trial_vectors, line_search, set_gcr_restart
from chns_petsc.mesh.partition import LARGE_BOX
from chns_petsc.mesh.stencil import Array
from chns_petsc.schema.sections.run import SAFE_TOLERANCE
from chns_petsc.solvers.assembly import AssembledJacobian
from chns_petsc.solvers.idle_memory import IdleMemory
from chns_petsc.solvers.options import SolverOptions
from chns_petsc.solvers.system import Problem, read
from chns_petsc.solvers.tree import PreconditionerTree

# Most solves end within a few iterations, and a short restart then costs none and halves the memory of a run.
SHORT_RESTART, LONG_RESTART = 3, 30
LEAN_RESTART = 2  # of GCR, on large boxes. It holds 5 vectors where FGMRES holds 12, and takes 4% longer
LONG_SOLVE, SHORT_SOLVE = 10, 5  # Krylov iterations at which the effort is raised, and lowered again
# Far above the capillary limit, what the flow's preconditioner leaves is amplified, and restarts stall.
STALLED_SOLVE, NESTED_SOLVE = 2 * LONG_RESTART, 6  # Krylov iterations at which nesting begins and ends
PLAIN, RAISED, NESTED = range(3)  # the levels of effort
RUNAWAY = 100.0  # times the first norm, or 1. Iterates that go beyond lose the mass to round-off, if they ever return
# A tolerance above the floor holds only while it is this much of the guess's error, or a faint flow would be lost.
GUESS_FRACTION = 0.03
Reason = PETSc.SNES.ConvergedReason


@dataclass(frozen=True)
class SolveResult:
    converged: bool
    reason: str
    newton_iterations: int
    krylov_iterations: int

    def after(self, earlier: "SolveResult") -> "SolveResult":
        """With the iterations of an earlier solve of the same step."""
        newton, krylov = earlier.newton_iterations, earlier.krylov_iterations
        return SolveResult(
            self.converged, self.reason, self.newton_iterations + newton, self.krylov_iterations + krylov
        )


def reason_name(reasons: type, value: int) -> str:
    names = (name for name, number in vars(reasons).items() if number == value and name.startswith(("CONV", "DIV")))
    return next(names, str(value))


class Newton:
    def __init__(self, problem: Problem, options: SolverOptions, tolerance: float, idle: Sequence[Array]) -> None:
        """The tolerance is on the root mean square of the dimensionless residual. A solve overwrites `idle`."""
        self._problem, self.options = problem, options
        self._grid = grid = problem.system.grid
        self._idle = IdleMemory(idle, grid.comm)
        with options.active(defaults=False):
            self.tree = PreconditionerTree(problem, self._idle)
        self.x = grid.dm.createGlobalVec()
        self._residual = self.x.duplicate()
        self._shell = self.tree.jacobian.matrix()
        self._assembled = AssembledJacobian(problem.system) if options.needs_entries else None
        self._connected = self._linearised = False
        self._longest_solve = 0
        self._previous_norm = self._target = self._first_norm = 0.0
        self._convex, self.floor = True, SAFE_TOLERANCE

        self.snes = snes = PETSc.SNES().create(grid.comm)
        snes.setDM(grid.dm)
        snes.setFunction(self._function, self._residual)
        snes.setJacobian(self._jacobian, self._shell, self._assembled.matrix if self._assembled else self._shell)
        snes.setConvergenceTest(self._test)
        snes.setLineSearchPreCheck(self._remove_mean)
        # Whoever asks for a relative tolerance alone doesn't want our absolute one to end the solve first.
        snes.setTolerances(atol=0.0 if "snes_rtol" in options.given else tolerance)
        self.ksp = snes.getKSP()
        self.tree.effort.enough = self._enough
        chosen = {"ksp_type", "ksp_gmres_restart", "ksp_max_it", "ksp_error_if_not_converged"} & options.given.keys()
        self._adapts_restart = not chosen and not options.needs_entries
        is_large = grid.block.partition.largest_box >= LARGE_BOX
        self._is_lean = is_large and not any(name.startswith("ksp_gmres_") for name in options.given)
        self._level = -1
        self._most_effort = NESTED if grid.flow and "fieldsplit_flow_ksp_type" not in options.given else RAISED
        with options.active(defaults=True):
            snes.setFromOptions()
            self.set_effort(PLAIN)
            if not self._assembled:
                self._connect()
        with self._idle.lending():  # full steps never write to the second
            trial = [self._idle.vector(self.x.getSizes()) for _ in range(2)]
        give_trial_vectors(snes, *trial)
        for vector in trial:
            vector.destroy()

    @property
    def needs_effort(self) -> int:
        """The level with which the next step should start."""
        effort = self.tree.effort
        if self._level == NESTED:
            return NESTED if self._longest_solve > NESTED_SOLVE else RAISED
        return int(self._longest_solve * effort.worth > (SHORT_SOLVE if effort.raised else LONG_SOLVE))

    def set_effort(self, level: int) -> None:
        level = min(level, self._most_effort if self._adapts_restart else RAISED)
        self.tree.effort.raised = level > PLAIN
        if self._adapts_restart and level != self._level:
            self.tree.nest_flow(level == NESTED)
            if self._is_lean and level == PLAIN:
                self.ksp.setType("gcr")
                set_gcr_restart(self.ksp, LEAN_RESTART)
            else:
                self.ksp.setType("fgmres")
                self.ksp.setGMRESRestart(LONG_RESTART if level else SHORT_RESTART)
            # A solve that stagnates is cut off, and Newton's next iteration goes on from there at the next level.
            most = int(self.options.values["ksp_max_it"] or 0)
            self.ksp.setTolerances(
                max_it=most if level == self._most_effort else (2 * LONG_SOLVE, STALLED_SOLVE)[level]
            )
        self._level = level

    def _enough(self, best: float) -> float:
        """GCR gives its preconditioner the residual itself, and FGMRES a vector of norm 1."""
        (rtol, atol, *_), norm = self.ksp.getTolerances(), self.ksp.getResidualNorm()
        reduction = max(0.7 * max(atol, rtol * self._previous_norm) / (norm or math.inf), best)
        return float(reduction * (norm if self.ksp.getType() == "gcr" else 1.0))

    def _connect(self) -> None:
        self.ksp.setOperators(self._shell, self._assembled.matrix if self._assembled else self._shell)
        self.tree.connect(self.ksp)
        self._connected = True

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._problem.residual(read(x), out.getArray())

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, entries: PETSc.Mat) -> None:
        self._problem.linearise(read(x))
        self._linearised = True
        if self._assembled:
            self._assembled.assemble(self._problem.system)
        if not self._connected:
            self._connect()
        # PETSc now decides what to set up again. The split itself would spend four reductions to change nothing.
        blocks = [] if self._assembled or self.options.lags else self.tree.jacobian.diagonal_blocks
        for changed in blocks or [self._shell]:
            changed.stateIncrease()
        if matrix != self._shell:  # -snes_mf_operator, which learns its base point this way
            matrix.assemble()

    def _remove_mean(self, x: PETSc.Vec, direction: PETSc.Vec) -> bool:
        """Keep the mass under a preconditioner that doesn't see to it, and against the round-off of long solves."""
        if not self._grid.has_one_mass:  # `Constraints` sees to them
            return False
        # Far from the solution of a problem that is not convex, a cycle's corrections can be huge, and cancel.
        is_tame = self._convex or self._previous_norm < 1e-3
        if self.tree.keeps_mass and is_tame and self.ksp.getIterationNumber() <= LONG_SOLVE:
            return False
        grid, system, values = self._grid, self._problem.system, direction.getArray()
        phi = system.coeffs.rows.phi
        system.unpack(grid.block.mesh, values, grid.space.packing, system.state, phi, phi + 1)
        values[grid.entries(grid.space, phi)] -= grid.mean(system.state, phi)
        grid.space.set_fixed(values)
        return True

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """PETSc's tolerances, with a floor at round-off, and one more demand: that the energy law holds."""
        x_norm, step_norm, norm = norms
        if not math.isfinite(norm):
            return DIVERGED_NOT_FINITE
        rtol, atol, stol, _ = snes.getTolerances()
        roundoff = self._problem.roundoff
        if iteration == 0:
            loosest = atol if "snes_atol" in self.options.given else max(self.floor, GUESS_FRACTION * norm)
            self._target, self._first_norm = max(min(atol, loosest), rtol * norm), norm
        if not self._convex and norm > RUNAWAY * max(self._first_norm, 1.0):
            return Reason.DIVERGED_DTOL
        self._longest_solve = max(self._longest_solve, self.ksp.getIterationNumber()) if iteration else 0
        stalled = iteration > 0 and 0.5 * self._previous_norm < norm <= 1e3 * roundoff
        self._previous_norm = norm
        if norm <= roundoff or stalled:
            return Reason.CONVERGED_FNORM_ABS
        # Only a far better guess is taken as it is, or extrapolation would go on unchecked while changes are slow.
        small, reduction = norm <= self._target, 0.3
        if (iteration > 0 or norm <= 1e-4 * self._target) and (small or 0.0 < step_norm < stol * x_norm):
            if (defect := self._problem.energy_defect(read(self._residual))) <= 1.0:
                if not small:
                    return Reason.CONVERGED_SNORM_RELATIVE
                return Reason.CONVERGED_FNORM_ABS if norm <= atol else Reason.CONVERGED_FNORM_RELATIVE
            reduction = min(max(0.5 / defect, 0.01), reduction)
        if self._longest_solve > LONG_SOLVE:
            self.set_effort(max(self._level, NESTED if self._longest_solve >= STALLED_SOLVE else RAISED))
        if "ksp_atol" not in self.options.given:
            # Solve no further than Newton's target, nor than the error that χ's curvature will leave anyway.
            curvature = 0.0 if "ksp_rtol" in self.options.given else min(1e-3, 3.0 * norm) * norm
            self.ksp.setTolerances(atol=max(min(0.8 * self._target, reduction * norm), curvature, 0.5 * roundoff))
        return Reason.ITERATING

    @contextlib.contextmanager
    def _safeguards(self) -> Iterator[None]:
        """Backtracking, and more and longer iterations, wherever the user has not chosen otherwise."""
        given, search = self.options.given, line_search(self.snes)
        with contextlib.ExitStack() as undo:
            if "snes_linesearch_type" not in given:
                undo.callback(search.setType, search.getType())
                search.setType("bt")
            for name, solver, factor in (("snes_max_it", self.snes, 4), ("ksp_max_it", self.ksp, 5)):
                if name not in given:
                    undo.callback(solver.setTolerances, max_it=solver.max_it)
                    solver.setTolerances(max_it=factor * solver.max_it)
            yield

    def solve(self, safeguarded: bool, convex: bool = True) -> SolveResult:
        """Solve from the guess in `x`. A problem that is not `convex` is given up once it runs away."""
        snes, self._convex = self.snes, convex
        first = not self._linearised
        with self.options.active(defaults=first), self._safeguards() if safeguarded else contextlib.nullcontext():
            snes.solve(None, self.x)
        code = snes.getConvergedReason()
        if code < 0:
            self._idle.clear()
        reason = "" if code > 0 else reason_name(Reason, code)
        if code == Reason.DIVERGED_LINEAR_SOLVE:
            reason += f" ({reason_name(PETSc.KSP.ConvergedReason, self.ksp.getConvergedReason())})"
        return SolveResult(code > 0, reason or "CONVERGED", snes.getIterationNumber(), snes.getLinearSolveIterations())

    def destroy(self) -> None:
        for item in (self.ksp, self.snes, *self.tree.jacobian.diagonal_blocks, self._shell, self._residual, self.x):
            item.destroy()
        if self._assembled:
            self._assembled.matrix.destroy()
