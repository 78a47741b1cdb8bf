"""How kernels are compiled."""

import contextlib
import functools
import logging
import weakref
from collections.abc import Callable
from typing import Any, cast

import numba
from numba.core.compiler import Compiler

from chns_petsc.backend.cache import enable_cache

Kernel = Callable[..., Any]
Call = Callable[[], object]
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


class _Piece(Compiler):
    """Takes the shortcuts, if this Numba has what they build on."""

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        try:
            from chns_petsc.backend.shortcuts.passes import shorten  # a warm start needs none of it

            pipelines[0].passes = shorten(pipelines[0].passes)
        except Exception:
            logging.getLogger(__name__).debug("No shortcuts", exc_info=True)
        return pipelines


class _DisjointArrays(_Piece):
    """Promises LLVM that an array a kernel writes is passed to it once only, without which it won't use SIMD."""

    def define_pipelines(self) -> Any:
        with contextlib.suppress(AttributeError):  # the flag is private to Numba, and costs only speed if it goes
            self.state.flags.noalias = True
        return super().define_pipelines()


def kernel(function: Kernel) -> Kernel:
    """Compile a function that Python calls. It can't allocate, and calls only `inline` functions."""
    dispatcher = numba.njit(pipeline_class=_DisjointArrays, **_OPTIONS)(function)
    enable_cache(dispatcher)
    return dispatcher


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
        entry = compiled.compile(tuple(map(numba.typeof, arguments)))
        self.__setstate__((entry, self.args, {}, {"_pending": None}))  # type: ignore[attr-defined]
        return self.func

    def later(self, *rest: Any) -> Call:
        """The call with these arguments, to be made any number of times."""
        if self._pending:
            self._look_up(self._pending, (*self.args, *rest))
        return functools.partial(self.func, *self.args, *rest)


bind = Bound


def inline(function: Kernel) -> Kernel:
    """Compile a piece of a kernel. An edit recompiles the kernels of every file that imports this one."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, pipeline_class=_Piece, **_OPTIONS)(function)
