"""How kernels are compiled and cached."""

import contextlib
import fcntl
import functools
import hashlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler import Compiler

Kernel = Callable[..., Any]


class _DisjointArrays(Compiler):
    """Promises LLVM that an array a kernel writes is passed to it once only, without which it won't use SIMD."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def _cache_folder() -> Path:
    """A folder that the user can write, named after the shared sources: Numba only watches a kernel's own file."""
    here = Path(__file__)
    shared = here.read_bytes() + here.with_name("stencil.py").read_bytes()
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or os.path.join(user_cache, "chns_petsc")
    return Path(root, hashlib.sha256(shared).hexdigest()[:16])


_CACHE = _cache_folder()
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@contextlib.contextmanager
def _one_compiler_at_a_time(function: Kernel, signature: Any) -> Iterator[None]:
    """Let the first process compile while the others sleep, and then load what it cached.

    Once a stamp says that the cache is filled, nobody takes the lock, so a large job doesn't queue for it.
    """
    source = function.__code__.co_filename
    key = f"{source} {os.stat(source).st_mtime} {function.__name__} {signature} {numba.__version__}"
    stamp = _CACHE / "stamps" / hashlib.sha256(key.encode()).hexdigest()[:24]
    with contextlib.ExitStack() as stack:
        lock = None
        if not stamp.exists():
            with contextlib.suppress(OSError):  # some cluster file systems have no locks: then each rank compiles
                stamp.parent.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context(stamp.with_suffix(".lock").open("w"))
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield
        if lock:
            with contextlib.suppress(OSError):
                stamp.touch()


def kernel(function: Kernel) -> Kernel:
    """Compile a function that Python calls. It can't allocate, and calls only `inline` functions."""
    dispatcher = numba.njit(_nrt=False, pipeline_class=_DisjointArrays, **_OPTIONS)(function)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE)  # type: ignore[attr-defined]
    try:
        with contextlib.suppress(RuntimeError):  # nowhere to write: compile at every start
            dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]
    with contextlib.suppress(AttributeError):
        # The public loader first imports all of Numba's library, and SciPy, which only compiling needs: 0.2 s a start.
        dispatcher._cache.load_overload = dispatcher._cache._load_overload
    compile_signature = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        if signature in dispatcher.overloads:
            return compile_signature(signature)
        with _one_compiler_at_a_time(function, signature):
            return compile_signature(signature)

    dispatcher.compile = compile_once
    return dispatcher


def bind(compiled: Kernel, *leading: Any) -> Kernel:
    """`functools.partial` for a kernel that is always called with the same types.

    Numba takes longer to look up the types of a dozen arguments than a sweep over a coarse grid does, so this looks
    them up once. Other types in a later call would be misread, not refused.
    """
    entry = None

    def call(*rest: Any) -> Any:
        nonlocal entry
        if entry is None:
            signature = tuple(map(numba.typeof, (*leading, *rest)))
            entry = functools.partial(compiled.compile(signature), *leading)  # type: ignore[attr-defined]
        return entry(*rest)

    return call


def inline(function: Kernel) -> Kernel:
    """Compile a piece of a kernel. It lives in its caller's file or in `stencil.py`, or the cache misses its edits."""
    return numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
