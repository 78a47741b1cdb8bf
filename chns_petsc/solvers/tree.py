"""Connects the preconditioners that the options chose to the splits of the unknowns."""

import numpy as np
from petsc4py import PETSc

from chns_petsc.errors import InputError
from chns_petsc.grid.grid import Space
from chns_petsc.solvers.flow import FlowPreconditioner
from chns_petsc.solvers.hierarchy import Hierarchy
from chns_petsc.solvers.operator import Operator
from chns_petsc.solvers.phase import PhasePreconditioner
from chns_petsc.solvers.scalar import PressureMultigrid


class PreconditionerTree:
    def __init__(self, operator: Operator, hierarchy: Hierarchy, pressure: PressureMultigrid | None) -> None:
        self._operator, self._hierarchy, self._pressure = operator, hierarchy, pressure
        self.splits: list[Space] = []
        self.keeps_mass = False  # whether every correction of φ has zero mean

    def connect(self, pc: PETSc.PC) -> None:
        """Call once the preconditioner has its operators, with their entries if it needs any."""
        grid = self._operator.grid
        if not grid.flow:
            self._connect_phase(pc, grid.space, keep_mass=True)
        elif pc.getType() == "fieldsplit":
            for name in ("flow", "phase"):
                indices, space = grid.split(name)
                self.splits.append(space)
                self._add_split(pc, name, indices)
            pc.setUp()
            flow, phase = pc.getFieldSplitSubKSP()
            self._connect_flow(flow.getPC(), self.splits[0])
            # An inner iteration has to be free to change the mean of φ, or it could never converge.
            self._connect_phase(phase.getPC(), self.splits[1], keep_mass=phase.getType() == "preonly")
        elif _awaits_context(pc):
            raise InputError("-pc_type python needs -pc_python_type; the default with flow is -pc_type fieldsplit")

    def _connect_flow(self, pc: PETSc.PC, space: Space) -> None:
        assert self._pressure is not None
        if _awaits_context(pc):
            pc.setPythonContext(FlowPreconditioner(self._operator, space, self._pressure, pc.getOptionsPrefix()))
        elif pc.getType() == "fieldsplit":
            self._split_off(pc, space, "velocity", "pressure", self._operator.grid.dim)

    def _connect_phase(self, pc: PETSc.PC, space: Space, keep_mass: bool) -> None:
        if _awaits_context(pc):
            prefix = pc.getOptionsPrefix() or ""
            pc.setPythonContext(PhasePreconditioner(self._operator, space, self._hierarchy, prefix, keep_mass))
            self.keeps_mass = keep_mass
        elif pc.getType() == "fieldsplit":
            self._split_off(pc, space, "mu", "phi", self._operator.grid.phi_index)

    def _split_off(self, pc: PETSc.PC, space: Space, rest: str, name: str, field: int) -> None:
        """Split a block into one field, which comes second, and the rest."""
        grid = self._operator.grid
        first = grid.comm.exscan(space.size) or 0
        chosen = grid.entries(space.packing, field).ravel()
        self._add_split(pc, rest, first + np.delete(np.arange(space.size), chosen))
        self._add_split(pc, name, first + chosen)

    def _add_split(self, pc: PETSc.PC, name: str, indices: np.ndarray) -> None:
        index_set = PETSc.IS().createGeneral(indices.astype(PETSc.IntType), comm=self._operator.grid.comm)
        pc.setFieldSplitIS((name, index_set))
        index_set.destroy()


def _awaits_context(pc: PETSc.PC) -> bool:
    return pc.getType() == "python" and pc.getPythonContext() is None
