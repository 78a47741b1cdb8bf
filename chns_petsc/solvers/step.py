"""All the solvers that a step needs, over one multigrid hierarchy."""

from chns_petsc.problem.sections import Solver
from chns_petsc.solvers.hierarchy import Hierarchy
from chns_petsc.solvers.newton import Newton, Problem
from chns_petsc.solvers.options import SolverOptions
from chns_petsc.solvers.preconditioner import DEFAULT_SWEEPS, count_option
from chns_petsc.solvers.projection import project
from chns_petsc.solvers.scalar import PressureMultigrid
from chns_petsc.solvers.tree import PreconditionerTree


class StepSolver:
    def __init__(self, problem: Problem, settings: Solver) -> None:
        self._operator = operator = problem.operator
        grid = operator.grid
        self.options = SolverOptions(settings.preset, grid.flow, settings.petsc_options)
        self.hierarchy = Hierarchy(grid.block, grid.spacing)
        with self.options.active(defaults=False):
            sweeps = count_option("fieldsplit_flow_pressure_mg_sweeps", DEFAULT_SWEEPS) if grid.flow else 0
        self.pressure = PressureMultigrid(self.hierarchy, sweeps) if grid.flow else None
        self.newton = Newton(problem, PreconditionerTree(operator, self.hierarchy, self.pressure), self.options)
        self.x, self.solve = self.newton.x, self.newton.solve

    def project(self, limit: float, uniform: bool = False) -> bool:
        """Project the operator's velocity: orthogonally if `uniform`, and otherwise weighted by the density."""
        assert self.pressure is not None
        terms = self._operator.terms
        return project(self._operator, self.pressure, terms._replace(density_jump=0.0) if uniform else terms, limit)

    def destroy(self) -> None:
        self.newton.destroy()
        self.hierarchy.destroy()
