"""The solve on the coarsest level: a dense inverse, or the KSP that the options ask for. Every rank solves it alike."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from petsc4py import PETSc

from chns_petsc.backend.compile import Call, bind
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.stencil import Array
from chns_petsc.solvers.multigrid.smoothers import apply_inverse


def dense_laplacian(block: Block) -> Callable[[Array], Array]:
    """A function that gives the dense Laplacian of some conductances on a tiny grid."""
    numbers = np.arange(math.prod(block.count)).reshape(block.count[::-1])
    # Number the ghosts as the cells they stand for; those beyond sides are dropped with the last column.
    for axis, periodic in enumerate(block.periodic[::-1]):
        margin = [(block.ghosts,) * 2 if other == axis else (0, 0) for other in range(block.dim)]
        numbers = np.pad(numbers, margin, "wrap") if periodic else np.pad(numbers, margin, constant_values=-1)
    unit, numbers = np.eye(math.prod(block.count) + 1)[:, :-1], numbers.ravel()
    cells = [block.indices(block.lines(axis)) for axis in range(block.dim)]
    faces = np.concatenate([axis * block.size + above for axis, above in enumerate(cells)])
    difference = np.concatenate(
        [unit[numbers[above]] - unit[numbers[above - block.strides[axis]]] for axis, above in enumerate(cells)]
    )
    return lambda conductance: (difference.T * conductance.take(faces)) @ difference


class CoarsestSolver:
    """An unknown that no equation has, as in a cell with no conductance and no mass, comes out zero."""

    def __init__(self, block: Block, prefix: str, fields: int = 1) -> None:
        self.cells = block.indices(block.lines())
        self._inverse = np.zeros((fields * self.cells.size,) * 2)
        self.ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        block.cleanup.callback(self.ksp.destroy)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setType("preonly")
        self.ksp.getPC().setType("lu")
        self.ksp.setFromOptions()
        self.is_chosen = any(name.startswith(prefix) for name in PETSc.Options().getAll())
        self._cleanup = block.cleanup
        self._matrix: PETSc.Mat = None

    def set_matrix(self, entries: Array) -> None:
        self._present = entries.any(axis=1)
        if not self._present.all():
            entries = entries + np.diag(~self._present)
        if self.is_chosen:
            self._give_to_ksp(entries)
            return
        try:
            self._inverse[...] = np.linalg.inv(entries) * self._present
        except np.linalg.LinAlgError:  # singular; one that is not finite is left for the solve to report
            self._inverse[...] = np.linalg.pinv(entries) * self._present if np.isfinite(entries).all() else entries

    def _give_to_ksp(self, entries: Array) -> None:
        if self._matrix is None:
            self._matrix = PETSc.Mat().createDense(entries.shape, comm=PETSc.COMM_SELF).setUp()
            self._x, self._b = self._matrix.createVecs()
            for item in (self._matrix, self._x, self._b):
                self._cleanup.callback(item.destroy)
        self._matrix.getDenseArray()[...] = entries
        self._matrix.assemble()
        self.ksp.reset()
        self.ksp.setOperators(self._matrix.convert("aij", PETSc.Mat()))  # most preconditioners want a sparse matrix

    def call(self, b: Array, x: Array) -> Call:
        """The one that solves for these padded fields, with the matrix of its time."""
        if self.is_chosen:
            return partial(self._solve_by_ksp, b, x)
        return bind(apply_inverse).later(self._inverse, self.cells, b, x)

    def _solve_by_ksp(self, b: Array, x: Array) -> None:
        self._b.setArray(b[:, self.cells].ravel() * self._present)
        self.ksp.solve(self._b, self._x)
        x[:, self.cells] = self._x.getArray(readonly=True).reshape(len(x), -1)

    def describe(self) -> str:
        solve = f"{self.ksp.getType()} with {self.ksp.getPC().getType()}" if self.is_chosen else "a dense inverse"
        return f"{solve} (-{self.ksp.getOptionsPrefix()})"
