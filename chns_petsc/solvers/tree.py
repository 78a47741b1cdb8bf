"""Connects the preconditioners that the options chose to the splits of the unknowns."""

import numpy as np
from petsc4py import PETSc

from chns_petsc.errors import InputError
from chns_petsc.physics.grid import Space
from chns_petsc.schema.fields import FIELDS
from chns_petsc.solvers.idle_memory import IdleMemory
from chns_petsc.solvers.multigrid.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid.scalar import PressureMultigrid
from chns_petsc.solvers.preconditioners.flow import Effort, FlowPreconditioner
from chns_petsc.solvers.preconditioners.phase import PhasePreconditioner
from chns_petsc.solvers.system import Jacobian, Problem

NESTED_REDUCTION, NESTED_ITERATIONS = 1e-3, 10


class PreconditionerTree:
    def __init__(self, problem: Problem, idle: IdleMemory) -> None:
        self._problem, self._grid, self._idle = problem, problem.system.grid, idle
        self.jacobian = Jacobian(problem, self._grid.space, self._grid.space, idle)
        self.hierarchy, self.effort = Hierarchy(self._grid.block), Effort()
        self._flow_solver: PETSc.KSP | None = None  # unless the options say what it is to do
        self.keeps_mass = False  # whether every correction of φ has zero mean
        if self._grid.flow:  # the projection after a solve needs it under any preconditioner
            self.pressure = self._pressure_multigrid()

    def _pressure_multigrid(self) -> PressureMultigrid:
        grid = self._grid
        pressure = PressureMultigrid(
            self.hierarchy, grid.boundaries.robin_lengths(FIELDS["p"]), "fieldsplit_flow_pressure_"
        )
        pressure.pressure_sides = grid.boundaries.pressure_sides
        pressure.has_barriers = bool(grid.boundaries.outflows or grid.passages)
        if grid.geometry.solids and grid.passages:
            pressure.shut(grid.geometry.solids.is_open, grid.passages.depth)
        return pressure

    def connect(self, ksp: PETSc.KSP) -> None:
        """Call once the preconditioner has its operators, with their entries if it needs any."""
        grid, pc, spaces = self._grid, ksp.getPC(), {}
        if not grid.flow:
            self._connect_phase(pc, grid.space, keep_mass=grid.has_one_mass)
        elif pc.getType() == "fieldsplit":
            for name in grid.unknowns.blocks:
                indices, spaces[name] = grid.split(name)
                self.jacobian.splits[int(indices[0])] = spaces[name]
                self._add_split(pc, name, indices)
            with self._idle.lending():  # for the two blocks' right-hand sides and solutions
                pc.setUp()
            flow, phase = pc.getFieldSplitSubKSP()
            may_iterate = ksp.getType() in ("fgmres", "gcr") and flow.getType() == "preonly"
            self._flow_solver = flow if may_iterate else None
            self._connect_flow(flow.getPC(), spaces["flow"], may_iterate)
            # An inner iteration has to be free to change the mean of φ, or it could never converge.
            self._connect_phase(
                phase.getPC(), spaces["phase"], keep_mass=phase.getType() == "preonly" and grid.has_one_mass
            )
        elif _awaits_context(pc):
            raise InputError("-pc_type python needs -pc_python_type; the default with flow is -pc_type fieldsplit")

    def nest_flow(self, nested: bool) -> None:
        """Iterate on the flow inside each outer iteration, or apply its preconditioner once."""
        if (flow := self._flow_solver) and nested != (flow.getType() == "fgmres"):
            flow.setType("fgmres" if nested else "preonly")
            flow.setTolerances(rtol=NESTED_REDUCTION, max_it=NESTED_ITERATIONS)

    def _connect_flow(self, pc: PETSc.PC, space: Space, may_iterate: bool) -> None:
        if _awaits_context(pc):
            # It gives its cycle the drag of solids, with which the projection would take twice as many.
            pressure = self._pressure_multigrid() if self._grid.passages else self.pressure
            prefix = pc.getOptionsPrefix()
            pc.setPythonContext(FlowPreconditioner(self._problem, space, pressure, self.effort, prefix, may_iterate))
        elif pc.getType() == "fieldsplit":
            self._split_off(pc, space, "velocity", "pressure", "p")

    def _connect_phase(self, pc: PETSc.PC, space: Space, keep_mass: bool) -> None:
        if _awaits_context(pc):
            prefix = pc.getOptionsPrefix() or ""
            pc.setPythonContext(PhasePreconditioner(self._problem, space, self.hierarchy, prefix, keep_mass))
            self.keeps_mass = keep_mass
        elif pc.getType() == "fieldsplit":
            self._split_off(pc, space, "mu", "phi", "phi")

    def _split_off(self, pc: PETSc.PC, space: Space, rest: str, name: str, field: str) -> None:
        """Split a block into one field, which comes second, and the rest."""
        grid = self._grid
        first = grid.comm.exscan(space.size) or 0
        chosen = grid.entries(space, grid.unknowns.row[field]).ravel()
        self._add_split(pc, rest, first + np.delete(np.arange(space.size), chosen))
        self._add_split(pc, name, first + chosen)

    def _add_split(self, pc: PETSc.PC, name: str, indices: np.ndarray) -> None:
        index_set = PETSc.IS().createGeneral(indices.astype(PETSc.IntType), comm=self._grid.comm)
        pc.setFieldSplitIS((name, index_set))
        index_set.destroy()


def _awaits_context(pc: PETSc.PC) -> bool:
    return pc.getType() == "python" and pc.getPythonContext() is None
