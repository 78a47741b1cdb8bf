"""What our two preconditioners have in common."""

from abc import ABC, abstractmethod

from petsc4py import PETSc

from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Space
from chns_petsc.solvers.system import Problem, System, read


class BlockPreconditioner(ABC):
    """It is set up when PETSc says so, and only then."""

    def __init__(self, problem: Problem, space: Space, name: str) -> None:
        self.problem, self.space = problem, space
        self.system: System | None = None  # the one that it was last set up for
        self._set_up_event = PETSc.Log.Event(f"CHNS{name}SetUp")
        self._solve_event = PETSc.Log.Event(f"CHNS{name}Solve")

    @abstractmethod
    def set_up(self, system: System) -> None:
        """Catch up with a new Newton iterate, which is the first of a step if the system is new."""

    @abstractmethod
    def solve(self, residual: Array, correction: Array) -> None: ...

    @abstractmethod
    def describe(self) -> list[str]: ...

    def setUp(self, pc: PETSc.PC) -> None:
        with self._set_up_event:
            self.set_up(self.problem.system)
        self.system = self.problem.system

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with self._solve_event:
            self.solve(read(x), y.getArray())

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            for line in self.describe():
                viewer.printfASCII(f"  {line}\n")
