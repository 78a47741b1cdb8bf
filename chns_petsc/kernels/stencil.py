"""What all kernels share: how a block is indexed, and the coefficients of the scheme.

A field is a flat array over a block with one ghost layer. The neighbours of cell `c` along an axis are at
`c ± strides[axis]`, and component i of a face field at `c` lies on that cell's lower face. Kernels are specialised on
the length of `strides`, so one source serves 2D and 3D. Indices are unsigned, which spares Numba's test for negative
ones. A state holds one field a row: the velocity components and p (both absent without flow), then φ and μ.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from chns_petsc.kernels.compile import inline

Array = NDArray[Any]
Index = Any  # numpy.uint64, which mypy would not accept in `range`
ONE = np.uint64(1)
TWO = np.uint64(2)


class Mesh(NamedTuple):
    """The cells that a kernel visits: `width` of them along x from each entry of `rows`."""

    rows: Array
    width: Index
    strides: tuple[Index, ...]
    inverse_h: tuple[float, ...]


class Packing(NamedTuple):
    """Where fields lie in a PETSc vector, in which the unknowns of a cell are adjacent."""

    rows: Array  # where each row of cells starts
    slots: Array  # for each field, its place among the unknowns of a cell
    first: int  # the row of a state that holds the first of these fields


class Terms(NamedTuple):
    """The coefficients of one step. Density and viscosity are `mean + jump * mix`."""

    alpha: float  # 3 / (2τ)
    epsilon2: float
    capillarity: float
    mobility: float
    degeneracy: float  # 1 for degenerate mobility, 0 for constant
    density_mean: float
    density_jump: float
    viscosity_mean: float
    viscosity_jump: float
    phi_index: int  # the row of a state that holds φ
    phi_star: Array
    mix: Any  # φ* clipped to [-1, 1]; for matched fluids the number 0, which compiles to a faster kernel


def at(field: Any, c: Index) -> Any:
    """The value in cell `c` of a coefficient that is an array or one number."""
    raise NotImplementedError("only for use in kernels")


@overload(at, jit_options={"forceinline": True, "_nrt": False})
def _at(field, c):  # type: ignore[no-untyped-def]  # Numba compares this signature with those below
    if isinstance(field, types.Array):
        return lambda field, c: field[c]
    return lambda field, c: field


def varies(field: Any) -> bool:
    """Whether a coefficient is an array. It is known at compile time, so the other branch costs nothing."""
    raise NotImplementedError("only for use in kernels")


@overload(varies, jit_options={"forceinline": True, "_nrt": False})
def _varies(field):  # type: ignore[no-untyped-def]
    answer = isinstance(field, types.Array)
    return lambda field: answer


@intrinsic
def larger(context, a, b):  # type: ignore[no-untyped-def]
    """max(a, b) for finite numbers. Unlike Python's, it leaves a loop free to run in SIMD."""

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        double = arguments[0].type
        function = builder.module.declare_intrinsic("llvm.maxnum", [double], ir.FunctionType(double, [double] * 2))
        return builder.call(function, arguments, fastmath=("fast",))

    return types.float64(types.float64, types.float64), generate


@inline
def pick(values: tuple[Any, ...], axis: int) -> Any:
    """values[axis] for an axis known only at run time. Indexing could raise, and a loop that can raise is scalar."""
    value = values[0]
    for other in range(1, len(values)):
        value = values[other] if other == axis else value
    return value


@inline
def face_mean(field: Any, c: Index, stride: Index) -> float:
    return 0.5 * (at(field, c) + at(field, c - stride))


@inline
def face_density(terms: Terms, c: Index, stride: Index) -> float:
    return terms.density_mean + terms.density_jump * face_mean(terms.mix, c, stride)


@inline
def root_density(terms: Terms, c: Index, stride: Index) -> float:
    """s = √ρ on a face, over that of the mean density, so that w = s u is u itself for equal densities."""
    if varies(terms.mix):
        return np.sqrt(1.0 + terms.density_jump / terms.density_mean * face_mean(terms.mix, c, stride))
    return 1.0


@inline
def face_mobility(terms: Terms, c: Index, stride: Index) -> float:
    """M, or M max(1 − φ*², 0)² if degenerate."""
    phi = face_mean(terms.phi_star, c, stride)
    factor = larger(1.0 - terms.degeneracy * phi * phi, 0.0)
    return terms.mobility * factor * factor


@inline
def cell_viscosity(terms: Terms, c: Index) -> float:
    return terms.viscosity_mean + terms.viscosity_jump * at(terms.mix, c)


@inline
def stress_viscosity(terms: Terms, c: Index, stride_i: Index, stride_j: Index) -> float:
    """η below face (i, c) along j: in a cell if i = j, and otherwise on an edge, as the mean of four cells."""
    along = stride_j - stride_j if stride_i == stride_j else stride_j
    across = stride_i - stride_i if stride_i == stride_j else stride_i
    below = c - stride_j
    mix = 0.5 * (face_mean(terms.mix, below, across) + face_mean(terms.mix, below + along, across))
    return terms.viscosity_mean + terms.viscosity_jump * mix


@inline
def strain(mesh: Mesh, u: Array, i: int, j: int, c: Index) -> float:
    """∂j ui + ∂i uj below face (i, c) along j."""
    along_j = (u[i, c] - u[i, c - pick(mesh.strides, j)]) * pick(mesh.inverse_h, j)
    return along_j + (u[j, c] - u[j, c - pick(mesh.strides, i)]) * pick(mesh.inverse_h, i)


@inline
def divergence(mesh: Mesh, u: Array, c: Index) -> float:
    total = 0.0
    for j in range(len(mesh.strides)):
        total += (u[j, c + mesh.strides[j]] - u[j, c]) * mesh.inverse_h[j]
    return total


@inline
def pack_row(values: Array, width: Index, vector: Array, packing: Packing, row: int, field: int) -> None:
    start, step = packing.rows[row] + packing.slots[field], np.uint64(packing.slots.size)
    for k in range(width):
        vector[start + k * step] = values[k]
