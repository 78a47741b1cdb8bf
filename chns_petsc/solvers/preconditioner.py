"""What our two PETSc preconditioners of type `python` have in common."""

from abc import ABC, abstractmethod

from petsc4py import PETSc

from chns_petsc.errors import InputError
from chns_petsc.grid.grid import Space
from chns_petsc.kernels.stencil import Array
from chns_petsc.solvers.operator import Operator, read

DEFAULT_SWEEPS = 2  # before, and again after, each coarse correction


def count_option(name: str, default: int) -> int:
    """The value of one of our PETSc options that count sweeps or cycles."""
    options = PETSc.Options()
    if not options.hasName(name):
        return default
    text = options.getString(name, "")
    if not text.isdecimal() or not 1 <= int(text) <= 8:
        raise InputError(f"-{name} must be a whole number from 1 to 8, not {text!r}")
    return int(text)


class BlockPreconditioner(ABC):
    """It follows the operator's counters, so PETSc never has to set the whole fieldsplit up again."""

    def __init__(self, operator: Operator, space: Space, name: str) -> None:
        self.operator, self.space = operator, space
        self._refresh_event = PETSc.Log.Event(f"CHNS{name}SetUp")
        self._solve_event = PETSc.Log.Event(f"CHNS{name}Solve")
        self._step = self._newton = -1

    @abstractmethod
    def refresh(self, new_step: bool) -> None:
        """Catch up with a new Newton iterate, which may be the first of a step."""

    @abstractmethod
    def solve(self, residual: Array, correction: Array) -> None: ...

    @abstractmethod
    def describe(self) -> list[str]: ...

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        operator = self.operator
        if self._newton != operator.newton_count:
            with self._refresh_event:
                self.refresh(new_step=self._step != operator.step_count)
            self._step, self._newton = operator.step_count, operator.newton_count
        with self._solve_event:
            self.solve(read(x), y.getArray())

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            for line in self.describe():
                viewer.printfASCII(f"  {line}\n")
