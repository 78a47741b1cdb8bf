"""The equations of a step as an operator on PETSc vectors, and its Jacobian as a matrix that is never assembled."""

from dataclasses import dataclass, field
from typing import Protocol

from petsc4py import PETSc

from chns_petsc.backend.compile import Kernel, bind
from chns_petsc.mesh import copies
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.coefficients import Coefficients, Equations
from chns_petsc.physics.equations import apply_capillarity, apply_equations
from chns_petsc.physics.grid import Grid, Space
from chns_petsc.schema.sections.fluids import Physics
from chns_petsc.solvers.idle_memory import IdleMemory

FLOPS = 15  # for each equation and axis, on average; of a product or a residual


def read(vector: PETSc.Vec) -> Array:
    return vector.getArray(readonly=True)


def _weigh_sides(out: Array, space: Space, x: Array | None = None) -> None:
    space.set_fixed(out, x)
    if space.halved.size:
        out[space.halved] *= 0.5


@dataclass(frozen=True, eq=False)
class System:
    """Each step has a new one, of which only the slope changes within it. Solvers just read it."""

    grid: Grid
    physics: Physics
    coeffs: Coefficients
    equations: Equations
    state: Array  # what vectors are unpacked into
    line: Array  # room for one row of cells
    viscosity_peaks: tuple[float, float] | None = None  # as in `Step`
    apply: Kernel = field(default_factory=lambda: bind(apply_equations))
    apply_coupling: Kernel = field(default_factory=lambda: bind(apply_capillarity))
    unpack: Kernel = field(default_factory=lambda: bind(copies.unpack))
    unpack_whole: Kernel = field(default_factory=lambda: bind(copies.unpack_all))

    def load(self, values: Array, space: Space, given: bool = False, rows: range | None = None) -> None:
        """Unpack a vector and fill its ghosts: with the values that the sides give, or else as a correction."""
        if rows:
            self.unpack(self.grid.block.mesh, values, space.packing, self.state, rows.start, rows.stop)
        else:
            unpack_all = self.unpack_whole if space is self.grid.space else copies.unpack_all
            unpack_all(self.grid.block.mesh, space.packing.rows, space.order, values, self.state)
            for mesh, upper in space.pieces[1:]:
                self.unpack(mesh, values, upper, self.state, upper.first, upper.first + 1)
        self.grid.boundaries.fill(self.state, rows or space.rows, given)

    def evaluate(self, out: Array, space: Space, x: Array | None, residual: bool = False) -> None:
        """The equations of a space at the loaded state. Fixed entries get their values in x, or else zero."""
        for mesh, packing in space.pieces:
            self.apply(mesh, self.coeffs, self.equations, self.state, residual, self.line, out, packing)
        _weigh_sides(out, space, x)
        PETSc.Log.logFlops(FLOPS * self.grid.dim * space.size)

    def multiply(self, x: Array, columns: Space, out: Array, rows: Space) -> None:
        """The Jacobian, or one of its four blocks, times x."""
        grid = self.grid
        if rows.rows.stop <= columns.rows.start:
            self.load(x, columns, rows=grid.unknowns.only("mu"))
            for mesh, packing in rows.pieces:
                self.apply_coupling(mesh, self.coeffs, self.equations.scales, self.state, self.line, out, packing)
            _weigh_sides(out, rows)
            PETSc.Log.logFlops(5 * rows.size)
            return
        if columns is not grid.space:
            self.state[: len(grid.space.rows)] = 0.0
        self.load(x, columns)
        self.evaluate(out, rows, x if rows is columns else None)


class Problem(Protocol):
    """What the solvers ask of the scheme."""

    system: System
    roundoff: float  # the least residual norm that double precision allows

    def residual(self, x: Array, out: Array) -> None: ...

    def linearise(self, x: Array) -> None: ...

    def energy_defect(self, residual: Array) -> float: ...


class Jacobian:
    """The context of a PETSc matrix of type `python`: the whole Jacobian, or a block that fieldsplit asks for."""

    def __init__(self, problem: Problem, rows: Space, columns: Space, idle: IdleMemory) -> None:
        self._problem, self._rows, self._columns, self._idle = problem, rows, columns, idle
        self.splits: dict[int, Space] = {}  # by their first global index on this rank
        self.diagonal_blocks: list[PETSc.Mat] = []

    def matrix(self) -> PETSc.Mat:
        sizes = (self._rows.size, PETSc.DECIDE), (self._columns.size, PETSc.DECIDE)
        return PETSc.Mat().createPython(sizes, self, comm=self._problem.system.grid.comm).setUp()

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._problem.system.multiply(read(x), self._columns, y.getArray(), self._rows)

    def createVecs(self, matrix: PETSc.Mat) -> tuple[PETSc.Vec, PETSc.Vec]:
        """Only a block's may borrow. The split also asks for a whole one, which it drops at once."""
        rows, columns = matrix.getSizes()
        borrows = self._rows is not self._problem.system.grid.space
        return self._idle.vector(columns, borrows), self._idle.vector(rows, borrows)

    def createSubMatrix(self, matrix: PETSc.Mat, rows: PETSc.IS, columns: PETSc.IS, old: PETSc.Mat | None) -> PETSc.Mat:
        if old:
            old.stateIncrease()  # by which the block's preconditioner knows to set itself up
            return old
        spaces = self._split_of(rows), self._split_of(columns)
        block = Jacobian(self._problem, *spaces, self._idle).matrix()
        if spaces[0] is spaces[1]:
            self.diagonal_blocks.append(block)
        return block

    def _split_of(self, index_set: PETSc.IS) -> Space:
        return self.splits[int(index_set.getIndices()[0])]

    def view(self, matrix: PETSc.Mat, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII("  matrix-free, from compiled stencils\n")
