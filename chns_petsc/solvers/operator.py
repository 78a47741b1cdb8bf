"""The equations of a step as an operator on PETSc vectors, and its Jacobian as a matrix that is never assembled."""

import numpy as np
from petsc4py import PETSc

from chns_petsc.grid.grid import Grid, Space
from chns_petsc.grid.halo import Halo
from chns_petsc.kernels.equations import System, apply_capillarity, apply_equations
from chns_petsc.kernels.layout import unpack
from chns_petsc.kernels.stencil import Array, Terms


def read(vector: PETSc.Vec) -> Array:
    return vector.getArray(readonly=True)


class Operator:
    """The model sets `terms` and fills `system`, and counts its changes so that preconditioners can keep up."""

    def __init__(self, grid: Grid, terms: Terms, state: Array) -> None:
        block = grid.block
        self.grid, self.mesh, self.terms = grid, block.mesh, terms
        velocities = grid.dim if grid.flow else 0
        self.system = System(block.zeros(velocities), block.zeros(grid.unknowns), block.zeros(), np.ones(grid.unknowns))
        self.step_count = self.newton_count = 0
        self.is_hard = False  # once a linear solve has taken many iterations, solvers spend more on each
        self.line = np.zeros(grid.count[0])
        self._halos: dict[tuple[int, range, bool], Halo] = {}
        self._address = 0
        self.work_in(state)

    def work_in(self, state: Array) -> None:
        """Unpack vectors into this state from now on."""
        self.state = state
        self._address = state.ctypes.data

    def fill_ghosts(self, fields: range, sliding: bool) -> None:
        key = self._address, fields, sliding
        if key not in self._halos:
            rules = self.grid.wall_rules(fields, sliding)
            self._halos[key] = self.grid.block.halo(self.state[fields.start : fields.stop], rules)
        self._halos[key]()

    def load(self, values: Array, space: Space, sliding: bool = False, fields: range | None = None) -> None:
        fields = fields or space.fields
        unpack(self.mesh, values, space.packing, self.state, fields.start, fields.stop)
        self.fill_ghosts(fields, sliding)

    def evaluate(self, out: Array, space: Space, residual: bool = False) -> None:
        """The equations of a space at the loaded state. Rows of velocities on walls are left zero."""
        apply_equations(self.mesh, self.terms, self.system, self.state, residual, self.line, out, space.packing)
        out[space.walls] = 0.0

    def multiply(self, x: Array, columns: Space, out: Array, rows: Space) -> None:
        """The Jacobian, or one of its four blocks, times x."""
        grid = self.grid
        if rows.fields.stop <= columns.fields.start:
            self.load(x, columns, fields=columns.fields[1:])
            apply_capillarity(self.mesh, self.terms, self.system.scales[0], self.state, self.line, out, rows.packing)
            out[rows.walls] = 0.0
            return
        if columns is not grid.space:
            self.state[: grid.unknowns] = 0.0
        self.load(x, columns)
        self.evaluate(out, rows)
        if rows is columns:
            out[rows.walls] = x[rows.walls]


class Jacobian:
    """The context of a PETSc matrix of type `python`: the whole Jacobian, or a block that fieldsplit asks for."""

    def __init__(self, operator: Operator, rows: Space, columns: Space, splits: list[Space]) -> None:
        self._operator, self._rows, self._columns, self._splits = operator, rows, columns, splits

    def matrix(self) -> PETSc.Mat:
        sizes = (self._rows.size, PETSc.DECIDE), (self._columns.size, PETSc.DECIDE)
        return PETSc.Mat().createPython(sizes, self, comm=self._operator.grid.comm).setUp()

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._operator.multiply(read(x), self._columns, y.getArray(), self._rows)

    def createSubMatrix(self, matrix: PETSc.Mat, rows: PETSc.IS, columns: PETSc.IS, old: PETSc.Mat | None) -> PETSc.Mat:
        if old:
            return old
        by_size = {space.size: space for space in self._splits}  # the flow has more unknowns than the phase
        return Jacobian(self._operator, by_size[rows.getLocalSize()], by_size[columns.getLocalSize()], []).matrix()

    def view(self, matrix: PETSc.Mat, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII("  matrix-free, from compiled stencils\n")
