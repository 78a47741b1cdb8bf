"""What petsc4py wraps only in recent versions, or not at all. PETSc 3.18 has all of it in C, so we call that."""

import ctypes
import functools
from typing import Any

import numpy as np
from petsc4py import PETSc

_REASONS = PETSc.SNES.ConvergedReason
DIVERGED_NOT_FINITE: int = getattr(_REASONS, "DIVERGED_FUNCTION_NANORINF", None) or _REASONS.DIVERGED_FNORM_NAN


@functools.cache
def _library() -> ctypes.PyDLL:
    """Through petsc4py's extension, we get the very PETSc that it has loaded."""
    return ctypes.PyDLL(PETSc.__file__)


def _call(function: str, *arguments: Any) -> None:
    if code := getattr(_library(), function)(*arguments):
        raise PETSc.Error(code)


def option_used(name: str) -> bool:
    """Whether anything has read this option, named without its dash."""
    if hasattr(PETSc.Options, "used"):
        return bool(PETSc.Options().used(name))
    used = ctypes.c_int()
    _call("PetscOptionsUsed", None, name.encode(), ctypes.byref(used))
    return bool(used)


class _LineSearch:
    def __init__(self, snes: PETSc.SNES) -> None:
        self.handle = ctypes.c_void_p()
        _call("SNESGetLineSearch", ctypes.c_void_p(snes.handle), ctypes.byref(self.handle))

    def getType(self) -> str:
        name = ctypes.c_char_p()
        _call("SNESLineSearchGetType", self.handle, ctypes.byref(name))
        return (name.value or b"").decode()

    def setType(self, name: str) -> None:
        _call("SNESLineSearchSetType", self.handle, name.encode())


def line_search(snes: PETSc.SNES) -> Any:
    """The solver's line search, of which only `getType` and `setType` may be used."""
    return snes.getLineSearch() if hasattr(snes, "getLineSearch") else _LineSearch(snes)


def give_trial_vectors(snes: PETSc.SNES, point: PETSc.Vec, residual: PETSc.Vec) -> None:
    """Give the line search its trial point and the residual there, before it makes them. It will destroy them."""
    handles = [ctypes.c_void_p(vector.handle) for vector in (point, residual)]
    for handle in handles:
        _call("PetscObjectReference", handle)
    _call("SNESLineSearchSetVecs", _LineSearch(snes).handle, None, None, None, *handles)


def set_gcr_restart(ksp: PETSc.KSP, restart: int) -> None:
    _call("KSPGCRSetRestart", ctypes.c_void_p(ksp.handle), np.ctypeslib.as_ctypes_type(PETSc.IntType)(restart))


def preallocate_coo(matrix: PETSc.Mat, rows: np.ndarray, columns: np.ndarray) -> None:
    indices = [np.array(index, dtype=PETSc.IntType) for index in (rows, columns)]  # copies, which PETSc may reorder
    if hasattr(matrix, "setPreallocationCOO"):
        matrix.setPreallocationCOO(*indices)
    else:
        count = ctypes.c_ssize_t(rows.size)
        _call("MatSetPreallocationCOO", ctypes.c_void_p(matrix.handle), count, *(index.ctypes for index in indices))


def set_values_coo(matrix: PETSc.Mat, values: np.ndarray) -> None:
    if hasattr(matrix, "setValuesCOO"):
        matrix.setValuesCOO(values)
    else:
        values = np.ascontiguousarray(values, dtype=PETSc.ScalarType)
        _call("MatSetValuesCOO", ctypes.c_void_p(matrix.handle), values.ctypes, int(PETSc.InsertMode.INSERT_VALUES))
