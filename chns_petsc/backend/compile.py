"""How kernels are compiled."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, cast

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from chns_petsc.backend.cache import enable_cache

Kernel = Callable[..., Any]
Call = Callable[[], object]
# With `_nrt` on, each call of an inline function counts references to its arrays, and a residual takes 16 times longer.
OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
INLINE_OPTIONS: dict[str, Any] = {**OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
_entries: dict[Any, Kernel] = {}  # machine code, by kernel and kinds of argument

# Only an innermost loop runs in SIMD, so the loops over the axes must unroll. LLVM's own limit is 300 instructions,
# and the widest stencil has over 1,000 in 3D. The option holds for the whole process, and changes only speed.
llvmlite.binding.set_option("chns_petsc", "-unroll-threshold=10000")


@intrinsic
def no_overlap(context):  # type: ignore[no-untyped-def]
    """A kernel's promise that no array which it writes is passed twice, as with C's `restrict`.

    Without it, each row of a stencil begins with tests for overlap, or is scalar.
    """

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")

    return numba.types.void(), generate


def kernel(function: Kernel) -> Kernel:
    """Compile a function that Python calls. It can't allocate, and calls only `inline` functions."""
    dispatcher = numba.njit(**OPTIONS)(function)
    enable_cache(dispatcher, function)
    return dispatcher


def _kind(value: Any) -> Any:
    """All that Numba's type of an argument depends on, in a tenth of the time that finding that type takes."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable, flags.aligned
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


class Bound(functools.partial[Any]):
    """`functools.partial` for a kernel that is always called with the same types.

    Numba takes longer to look up the types of a dozen arguments than a sweep over a coarse grid does, so this looks
    them up once. Other types in a later call would be misread, not refused.
    """

    def __new__(cls, compiled: Kernel, *leading: Any) -> "Bound":
        def first_call(*arguments: Any) -> Any:
            return cast(Bound, owner())._look_up(compiled, arguments)(*arguments)

        bound = super().__new__(cls, first_call, *leading)
        owner = weakref.ref(bound)  # a cycle would keep the arrays of a closed simulation
        return bound

    def __init__(self, compiled: Kernel, *leading: Any) -> None:
        self._pending: Kernel | None = compiled

    def _look_up(self, compiled: Any, arguments: tuple[Any, ...]) -> Kernel:
        """From now on, no Python runs in a call."""
        if (key := (compiled, _kind(arguments))) not in _entries:
            _entries[key] = compiled.compile(tuple(map(numba.typeof, arguments)))
        self.__setstate__((_entries[key], self.args, {}, {"_pending": None}))  # type: ignore[attr-defined]
        return self.func

    def later(self, *rest: Any) -> Call:
        """The call with these arguments, to be made any number of times."""
        if self._pending:
            self._look_up(self._pending, (*self.args, *rest))
        return functools.partial(self.func, *self.args, *rest)


bind = Bound


def inline(function: Kernel) -> Kernel:
    """Compile a piece of a kernel. An edit recompiles the kernels of every file that imports this one."""
    return numba.njit(**INLINE_OPTIONS)(function)
