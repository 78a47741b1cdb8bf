"""Times one V-cycle in four forms, which share their levels, transfers, sweeps and weights. `pcmg.py` starts it.

ours        as the solver runs it, with the conversions from and to double precision
assembled   PCMG with PETSc's Chebyshev and Jacobi on AIJ matrices
kernels     PCMG with our kernels, which work in its vectors without copies
packed      the same in single precision, with two numbers in each entry of a vector, and the conversions
"""

import ctypes
import functools
import json
import math
import sys
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.axes import Axis
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.partition import Partition
from chns_petsc.mesh.stencil import Array
from chns_petsc.solvers.multigrid.coarsening import interpolation
from chns_petsc.solvers.multigrid.cycle import chebyshev_weights
from chns_petsc.solvers.multigrid.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid.scalar import PressureMultigrid
from chns_petsc.solvers.multigrid.smoothers import FIRST, RESIDUAL, SWEEP
from chns_petsc.solvers.multigrid.transfers import prolong, restrict

REDUCTION, MOST_CYCLES = 1e-8, 50
ROUNDS, BURST = 20, 3
_ResidualFunction = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)


class Cycle(NamedTuple):
    """`apply` reads `b` and writes `x`, which are views of the cells in double precision."""

    b: Array
    x: Array
    apply: Callable[[], object]


def poisson_multigrid(cells: list[int]) -> PressureMultigrid:
    block = Block(MPI.COMM_SELF, Partition.even(cells, 1), [False] * len(cells), [Axis(0, n, n) for n in cells])
    multigrid = PressureMultigrid(Hierarchy(block), [(math.inf, math.inf)] * len(cells), "ours_")
    multigrid.conductance.levels[0][...] = 1.0
    multigrid.conductance.coarsen(multigrid.choose_depth())
    multigrid.factorise()
    return multigrid


def _weights(multigrid: PressureMultigrid) -> tuple[list[float], list[float]]:
    """Of the two sweeps before a coarse correction, and the two after it."""
    weights = chebyshev_weights(1.0 / multigrid.hierarchy.dim, 2.0, 4)
    return weights[1::2], weights[::2][::-1]


def _converting(block: Block, rhs: Array, solve: Callable[[], Array]) -> Cycle:
    b, x = block.zeros(2)

    def apply() -> None:
        rhs[0] = b
        x[...] = solve()[0]

    return Cycle(block.owned(b), block.owned(x), apply)


def ours(multigrid: PressureMultigrid) -> Cycle:
    finest = multigrid.hierarchy.levels[0]
    return _converting(finest.block, finest.rhs[1], multigrid.program(finest.rhs[1]))


def _new_pcmg(finest: PETSc.Mat, levels: int) -> PETSc.PC:
    pc = PETSc.PC().create(PETSc.COMM_SELF)
    pc.setOperators(finest)
    pc.setType("mg")
    pc.setMGLevels(levels)
    return pc


def laplacian(cells: tuple[int, ...], width: float = 1.0) -> sparse.csr_matrix:
    """Integrated over cells of this width."""
    differences = (sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n)) for n in cells)
    return width ** (len(cells) - 2) * sparse.csr_matrix(
        functools.reduce(sparse.kronsum, (d.T @ d for d in differences))
    )


def _transfer(coarse: tuple[int, ...], neighbour: float) -> sparse.csr_matrix:
    """To the finer grid, with this weight on the nearer neighbour of a cell's parent."""
    factors = []
    for n in coarse[::-1]:
        fine = np.arange(2 * n)
        columns = np.concatenate([fine // 2, np.clip(fine // 2 + 2 * (fine % 2) - 1, 0, n - 1)])
        factors.append(sparse.csr_matrix((np.repeat([1.0 - neighbour, neighbour], 2 * n), (np.tile(fine, 2), columns))))
        factors[-1].eliminate_zeros()
    return functools.reduce(functools.partial(sparse.kron, format="csr"), factors)


def _aij(matrix: Any) -> PETSc.Mat:
    matrix = sparse.csr_matrix(matrix).sorted_indices()
    rows, columns = (indices.astype(PETSc.IntType) for indices in (matrix.indptr, matrix.indices))
    return PETSc.Mat().createAIJ(matrix.shape, csr=(rows, columns, matrix.data), comm=PETSc.COMM_SELF)


def assembled(multigrid: PressureMultigrid) -> Cycle:
    plans, options = multigrid.hierarchy.plans[::-1], PETSc.Options()  # PCMG counts from the coarsest
    matrices = [_aij(multigrid.dense_matrix()), *(_aij(laplacian(plan.cells, plan.widths[0])) for plan in plans[1:])]
    pc = _new_pcmg(matrices[-1], len(plans))
    pc.getMGCoarseSolve().setOperators(matrices[0])
    for level in range(1, len(plans)):
        pc.setMGInterpolation(level, _aij(_transfer(plans[level - 1].cells, 0.25)))
        pc.setMGRestriction(level, _aij(_transfer(plans[level - 1].cells, 0.0).T))
        smoothers = {"down_": pc.getMGSmootherDown(level), "up_": pc.getMGSmootherUp(level)}
        for (prefix, ksp), weights in zip(smoothers.items(), _weights(multigrid), strict=True):
            low, high = sorted(1.0 / weight for weight in weights)
            middle, radius = 0.5 * (high + low), (high - low) / math.sqrt(2.0)  # whose polynomial has these two roots
            options[f"{prefix}ksp_chebyshev_eigenvalues"] = f"{middle - radius},{middle + radius}"
            ksp.setOptionsPrefix(prefix)
            ksp.setOperators(matrices[level])
            ksp.getPC().setType("jacobi")
            ksp.setTolerances(max_it=2)
            ksp.setFromOptions()
    x, b = matrices[-1].createVecs()
    views = (vector.getArray().reshape(plans[-1].cells[::-1]) for vector in (b, x))
    return Cycle(*views, functools.partial(pc.apply, b, x))


class _ShellLevel:
    """The callbacks of one level. They know their arrays, so they need not ask the vectors for them."""

    def __init__(self, multigrid: PressureMultigrid, depth: int, dtype: type, coarse: "_ShellLevel | None") -> None:
        hierarchy, self._multigrid = multigrid.hierarchy, multigrid
        self.block = hierarchy.levels[depth].block
        storage = [np.zeros(self.block.size + self.block.size % 2, dtype) for _ in range(3)]
        self.vectors = [PETSc.Vec().createWithArray(each.view(np.float64), comm=PETSc.COMM_SELF) for each in storage]
        self.b, self.x, self.r = b, x, r = [each[None, : self.block.size] for each in storage]
        self.size, self._relax = self.vectors[0].size, functools.partial(multigrid.relaxation(depth), self.block.mesh)
        self.matrix = self._shell(self.size, self.size)
        self.residual = _ResidualFunction(lambda *_: self._relax(b, x, RESIDUAL, multigrid.weights, r) or 0)
        if coarse:
            descent, line = hierarchy.descents[depth], hierarchy.line.astype(dtype)
            down = bind(restrict, self.block.mesh, descent.parents, r, coarse.b)
            up = bind(prolong, self.block.mesh, interpolation(descent, multigrid.robin_lengths), line, coarse.x, x)
            self.restriction = self._shell(coarse.size, self.size, mult=lambda *_: down())
            self.interpolation = self._shell(self.size, coarse.size, multAdd=lambda *_: up())

    @staticmethod
    def _shell(rows: int, columns: int, **methods: Any) -> PETSc.Mat:
        return PETSc.Mat().createPython((rows, columns), SimpleNamespace(**methods), comm=PETSc.COMM_SELF).setUp()

    def smooth(self, mode: int, weights: Array) -> None:
        self._relax(self.b, self.x, mode, weights, self.r)
        self._relax(self.b, self.r, SWEEP, weights[1:], self.x)

    def solve(self) -> None:
        self._multigrid.coarsest.call(self.b, self.x)()

    def connect(self, ksp: PETSc.KSP, work: Callable[[], None]) -> None:
        def solve(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
            work()
            ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)

        ksp.setOperators(self.matrix)
        ksp.setType("python")
        ksp.setNormType(PETSc.KSP.NormType.DEFAULT)  # this type refuses NONE, but `solve` takes no norm anyway
        ksp.setPythonContext(SimpleNamespace(solve=solve))
        ksp.getPC().setType("none")


def with_kernels(multigrid: PressureMultigrid, dtype: type) -> Cycle:
    levels: list[_ShellLevel] = []
    for depth in reversed(range(len(multigrid.hierarchy.levels))):
        levels.append(_ShellLevel(multigrid, depth, dtype, levels[-1] if levels else None))
    finest, (before, after) = levels[-1], _weights(multigrid)
    pc = _new_pcmg(finest.matrix, len(levels))
    levels[0].connect(pc.getMGCoarseSolve(), levels[0].solve)
    # petsc4py lacks this call, without which a residual would take a second pass over memory.
    set_residual = ctypes.CDLL(PETSc.__file__).PCMGSetResidual
    integer = np.ctypeslib.as_ctypes_type(PETSc.IntType)
    set_residual.argtypes = ctypes.c_void_p, integer, _ResidualFunction, ctypes.c_void_p
    for n, level in enumerate(levels):
        if level is not finest:
            pc.setMGRhs(n, level.vectors[0])
            pc.setMGX(n, level.vectors[1])
        if n:
            pc.setMGR(n, level.vectors[2])
            pc.setMGRestriction(n, level.restriction)
            pc.setMGInterpolation(n, level.interpolation)
            level.connect(pc.getMGSmootherDown(n), functools.partial(level.smooth, FIRST, np.array(before)))
            level.connect(pc.getMGSmootherUp(n), functools.partial(level.smooth, SWEEP, np.array(after)))
            set_residual(pc.handle, n, level.residual, level.matrix.handle)

    def solve() -> Array:
        pc.apply(*finest.vectors[:2])
        return finest.x

    if dtype is np.float32:
        return _converting(finest.block, finest.b, solve)
    return Cycle(finest.block.owned(finest.b[0]), finest.block.owned(finest.x[0]), solve)


def cycles_needed(cycle: Cycle, matrix: sparse.csr_matrix) -> int:
    residual = np.random.default_rng(0).normal(size=matrix.shape[0])
    residual -= residual.mean()
    target = REDUCTION * np.linalg.norm(residual)
    for count in range(1, MOST_CYCLES):
        cycle.b[...] = residual.reshape(cycle.b.shape)
        cycle.apply()
        residual -= matrix @ cycle.x.ravel()
        if np.linalg.norm(residual) <= target:
            return count
    raise RuntimeError("a cycle does not converge")


def main(cells: list[int]) -> None:
    """The seconds are those of the cycles alone, since the outer iteration is the same for all."""
    multigrid, matrix = poisson_multigrid(cells), laplacian(tuple(cells))
    forms = {"ours": ours(multigrid), "assembled": assembled(multigrid)}
    forms |= {"kernels": with_kernels(multigrid, np.float64), "packed": with_kernels(multigrid, np.float32)}
    counts = {name: cycles_needed(cycle, matrix) for name, cycle in forms.items()}
    best = dict.fromkeys(forms, math.inf)
    for _ in range(ROUNDS):
        for name, cycle in forms.items():
            for _ in range(BURST):
                began = time.process_time()
                cycle.apply()
                best[name] = min(best[name], time.process_time() - began)
    print(
        "RESULT", json.dumps({name: {"cycles": counts[name], "seconds": counts[name] * best[name]} for name in forms})
    )


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
