"""Compiled kernels on disk, in a folder that many jobs and kinds of CPU may share.

Numba's own cache has an index for each function, which two jobs can corrupt, and it raises when the disk is full.
Here each signature is one file, which is named after all that its code depends on and appears whole or not at all.
Numba has no public way to store machine code. If its private one changes, kernels are compiled at every start.
"""

import fcntl
import gc
import hashlib
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import llvmlite.binding
import numba
import numpy as np

from chns_petsc.backend.dependencies import source_digest

PATIENCE = 60.0  # seconds to wait for another process's compiler, which may belong to a suspended job
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_cached_names: set[str] = set()


class Notices:
    """What the user should know of compiling. Each text goes to `say` once in a process."""

    def __init__(self) -> None:
        self.say: Callable[[str], object] = lambda text: None
        self._said: set[str] = set()

    def give(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.say(text)


notices = Notices()
_COMPILING = "Compiling the kernels for this kind of case, which later runs will reuse"


def cache_folder() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache, "chns_petsc")


def enable_cache(dispatcher: Any, function: Any) -> None:
    """Call as the kernel is defined, so that the source on disk is still what Python has read."""
    name = f"{function.__module__}.{function.__qualname__}"
    if function.__closure__ or name in _cached_names:  # the source doesn't tell closures apart, nor a reloaded module
        return
    _cached_names.add(name)
    try:
        cache = _KernelCache(name, source_digest(function.__module__, function.__code__.co_filename), dispatcher)
    except (OSError, AttributeError):  # no source, or a Numba with other private parts: compile at every start
        return
    compile_signature = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        if signature in dispatcher.overloads:
            return compile_signature(signature)
        with _one_compiler_at_a_time(cache.file(signature)), _no_collections():
            return compile_signature(signature)

    dispatcher._cache, dispatcher.compile = cache, compile_in_turn


class _KernelCache:
    """What a Numba dispatcher asks of its cache. Any failure in here only means that the kernel is compiled."""

    def __init__(self, name: str, sources: str, dispatcher: Any) -> None:
        self.cache_path, self._name = cache_folder(), name
        cpu = dispatcher.targetctx.codegen().magic_tuple()  # the architecture, the model and its features
        versions = sys.version_info[:3], sys.abiflags, numba.__version__, llvmlite.__version__, np.__version__
        settings = {key: value for key, value in sorted(os.environ.items()) if key.startswith("NUMBA_")}
        for harmless in ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS"):
            settings.pop(harmless, None)
        self._key = repr((sources, cpu, versions, settings))

    def file(self, signature: Any) -> Path:
        digest = hashlib.sha256(repr((self._key, _spell(signature))).encode()).hexdigest()
        return self.cache_path / f"{self._name}-{digest[:32]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            stored = self.file(signature).read_bytes()
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        notices.give(_COMPILING)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        file = self.file(signature)
        unfinished = file.with_name(f"{file.name}.{os.urandom(8).hex()}.tmp")
        try:
            if not compiled.library.has_dynamic_globals:  # addresses, which hold in this process only
                compiled.library._shared_module = _names_alone(compiled.fndesc)
                payload = numba.core.serialize.dumps(compiled._reduce())
                file.parent.mkdir(parents=True, exist_ok=True)
                unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
                unfinished.replace(file)
        except Exception as error:
            reason = getattr(error, "strerror", None) or type(error).__name__
            notices.give(f"The kernels can't be kept in {file.parent} ({reason}); NUMBA_CACHE_DIR names another folder")
            _remove(unfinished)

    def flush(self) -> None:
        """No file can be out of date."""


def _names_alone(function: Any) -> Any:
    """In place of LLVM's code, which Numba would store for inlining in other kernels, and take long to read back."""
    names = function.mangled_name, function.llvm_cpython_wrapper_name
    return llvmlite.binding.parse_assembly("\n".join(f'define void @"{name}"() {{ unreachable }}' for name in names))


def _spell(kind: Any) -> Any:
    """A signature in full. Numba's name for a named tuple leaves out its module and the names of its fields."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        return kind.instance_class.__module__, kind.name, kind.fields, _spell(kind.types)
    if isinstance(kind, tuple | numba.types.BaseTuple):
        return [_spell(part) for part in kind]
    return str(kind)


@contextmanager
def _one_compiler_at_a_time(file: Path) -> Iterator[None]:
    """Let the first process compile while the others sleep. This only saves work: the cache is safe without it."""
    with ExitStack() as stack:
        if not os.path.exists(file):
            notices.give(_COMPILING)
            with suppress(OSError):  # a read-only folder, or a file system without locks
                file.parent.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context(open(f"{file}.lock", "a+"))
                if _take(lock, fcntl.LOCK_EX):
                    stack.callback(_remove, lock.name)
                else:
                    # Shared, so that if the first can't store its work, the others compile together and not in turn.
                    deadline = time.monotonic() + PATIENCE
                    while not _take(lock, fcntl.LOCK_SH) and time.monotonic() < deadline:
                        time.sleep(0.05)
        yield


@contextmanager
def _no_collections() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for garbage would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _take(lock: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(lock, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _remove(path: str | Path) -> None:
    with suppress(OSError):
        os.unlink(path)
