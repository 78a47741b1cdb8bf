"""What all kernels share: how a block is indexed, and coefficients that may be arrays or numbers.

A field is a flat array over a block with its ghost layers. The neighbours of cell `c` along an axis are at
`c ± strides[axis]`, and component i of a face field at `c` lies on that cell's lower face. Kernels are specialised on
the length of `strides`, so one source serves 2D and 3D. Indices are unsigned, which spares Numba's test for negative
ones. A state holds one field a row, as `Rows` says.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from chns_petsc.backend.compile import INLINE_OPTIONS, inline
from chns_petsc.mesh.runs import find_runs

Array = NDArray[Any]
Index = Any  # numpy.uint64, which mypy would not accept in `range`
ONE = np.uint64(1)
TWO = np.uint64(2)
# These leave the precision of a result to the other numbers in it.
ZERO: Any = np.float32(0.0)
QUARTER: Any = np.float32(0.25)


class Mesh(NamedTuple):
    """A box of cells: `width` of them along x from each entry of `rows`. Its `runs` leave out the depths of solids."""

    rows: Array
    width: Index
    runs: Array  # of the type `RUN`, in the order of the cells
    strides: tuple[Index, ...]
    # By axis. On a stretched grid it is an array of padded fields: [0, axis] for widths, and [1, axis] for distances
    inverse_h: Any


class Packing(NamedTuple):
    """Where fields lie in a PETSc vector, in which the unknowns of a cell are adjacent."""

    rows: Array  # where each row of cells starts
    slots: Array  # for each field, its place among the unknowns of a cell
    first: int  # the row of a state that holds the first of these fields


def in_single_precision(mesh: Mesh, unit: float = 1.0) -> Mesh:
    """With its lengths in that unit."""
    inverses = (unit * np.asarray(mesh.inverse_h)).astype(np.float32)
    return mesh._replace(inverse_h=inverses if inverses.ndim > 1 else tuple(inverses))


def without_lengths(mesh: Mesh) -> Mesh:
    """For kernels that read none, so that all grids share them."""
    return mesh._replace(inverse_h=(1.0,) * len(mesh.strides))


def with_all_cells(mesh: Mesh) -> Mesh:
    return mesh._replace(runs=find_runs(mesh.rows, int(mesh.width), None))


def plain_packing(entries: Array, width: int, row: int) -> Packing:
    """For one field whose entries follow each other along x."""
    return Packing(entries[::width].astype(np.uint64), np.zeros(1, dtype=np.uint64), row)


def at(field: Any, index: Any) -> Any:
    """An entry of a coefficient that is an array, one number, or None for a 1 that costs nothing."""
    raise NotImplementedError("only a kernel can call this")


@overload(at, jit_options=INLINE_OPTIONS, strict=False)
def _at(field, index):  # type: ignore[no-untyped-def]
    if isinstance(field, types.Array):
        return lambda field, index: field[index]
    return (lambda field, index: np.float32(1.0)) if field == types.none else (lambda field, index: field)


@intrinsic
def varies(context, field):  # type: ignore[no-untyped-def]
    """Whether a coefficient is an array. It is known at compile time, so the other branch costs nothing."""
    answer = isinstance(field, types.Array)
    return types.boolean(field), lambda *_: ir.Constant(ir.IntType(1), answer)


@intrinsic
def larger(context, a, b):  # type: ignore[no-untyped-def]
    """max(a, b) for finite numbers. Unlike Python's, it leaves a loop free to run in SIMD."""

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        double = arguments[0].type
        function = builder.module.declare_intrinsic("llvm.maxnum", [double], ir.FunctionType(double, [double] * 2))
        return builder.call(function, arguments, fastmath=("fast",))

    return types.float64(types.float64, types.float64), generate


@inline
def clipped(value: float, limit: float) -> float:
    return -larger(-larger(value, -limit), -limit)


@intrinsic
def pick(context, values, axis):  # type: ignore[no-untyped-def]
    """values[axis] for an axis known only at run time. Numba's indexing can raise, and a loop that can is scalar."""

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        members, index = arguments  # an axis out of range gives the first
        value = builder.extract_value(members, 0)
        for k in range(1, len(values)):
            is_chosen = builder.icmp_signed("==", index, index.type(k))
            value = builder.select(is_chosen, builder.extract_value(members, k), value)
        return value

    is_valid = isinstance(values, types.UniTuple) and isinstance(axis, types.Integer)
    return (values.dtype(values, axis), generate) if is_valid else None


def inverse_length(mesh: Mesh, is_distance: Any, j: int, c: Index) -> Any:
    """Along axis j: of a cell's width, or of the distance between the centres beside its lower face."""
    raise NotImplementedError("only a kernel can call this")


@overload(inverse_length, jit_options=INLINE_OPTIONS, strict=False)
def _inverse_length(mesh, is_distance, j, c):  # type: ignore[no-untyped-def]
    if isinstance(mesh[Mesh._fields.index("inverse_h")], types.Array):
        return lambda mesh, is_distance, j, c: mesh.inverse_h[np.uint64(is_distance), np.uint64(j), c]
    return lambda mesh, is_distance, j, c: pick(mesh.inverse_h, j)


@inline
def face_mean(field: Any, c: Index, stride: Index) -> float:
    return 0.5 * (at(field, c) + at(field, c - stride))


@inline
def first_entry(packing: Packing, run: Any, field: int) -> Index:
    """Of a field in a run's cells, in a vector."""
    return packing.rows[run.row] + run.low * np.uint64(packing.slots.size) + packing.slots[field - packing.first]


@inline
def pack_run(values: Array, run: Any, vector: Array, packing: Packing, field: int) -> None:
    start, step = first_entry(packing, run, field), np.uint64(packing.slots.size)
    for k in range(run.high - run.low):
        vector[start + k * step] = values[k]
