"""Keeping the ranks together: a failure on any of them is voted on, and then raised on all.

Importing this starts no MPI, since stored results are read without it.
"""

from __future__ import annotations

import math
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn, TypeAlias, TypeVar

import numpy as np

from chns_petsc.console import write_line
from chns_petsc.errors import ChnsError

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")
Comm: TypeAlias = "MPI.Comm"  # for the annotations of files that must not start MPI either

# Seconds that a failed rank waits for the others, which may be stuck in a collective call, before it ends the job.
TIMEOUT_IN_A_RUN, TIMEOUT_FOR_FILES = 4.0, 10.0
IDLE_SECONDS = 0.05
_REASONS = ("stop_file", "signal", "script", "wall_time")  # to stop; the earlier wins


def _vote(
    comm: MPI.Comm, error: BaseException | None, timeout: float, flags: Sequence[bool] = ()
) -> tuple[BaseException | None, list[bool]]:
    """What to raise if any rank has failed, and which of the flags any rank has set."""
    if comm.size == 1:
        return error, list(flags)
    ballot = np.array([error is not None, *flags], dtype=np.intc)
    request, deadline = comm.Iallreduce(ballot, counts := np.empty_like(ballot)), time.monotonic() + timeout
    while error is not None and not request.Test():
        if time.monotonic() > deadline:
            abort(error)
        time.sleep(1e-3)
    request.Wait()
    if counts[0]:
        first = comm.allreduce(comm.size if error is None else comm.rank, min)
        is_ours = error is None or isinstance(error, ChnsError | MemoryError)  # others may not survive being sent
        news = comm.bcast(error if is_ours else ChnsError(f"rank {comm.rank} failed:\n{error_text(error)}"), first)
        keeps_own = comm.rank == first if is_ours else counts[0] == comm.size
        error = error if keeps_own else news
    return error, (counts[1:] > 0).tolist()


@contextmanager
def together(comm: MPI.Comm, action: str | None) -> Iterator[None]:
    """Run a block on every rank. If it fails on any, raise the same "Could not {action}: ..." on all.

    Without an action, the exception is not reworded.
    """
    cause = error = None
    try:
        yield
    except Exception as raised:  # h5py reports I/O failures as OSError, RuntimeError, ValueError or KeyError
        error = raised
        if action is not None and not isinstance(raised, ChnsError):
            words = getattr(raised, "strerror", None) or str(raised) or type(raised).__name__
            cause, error = raised, ChnsError(f"Could not {action}: {words}")
    if failure := _vote(comm, error, TIMEOUT_FOR_FILES)[0]:
        raise failure from cause


def on_root(comm: MPI.Comm, action: str, function: Callable[[], T]) -> T:
    """Call `function` on rank 0, and give every rank its result or its failure."""
    with together(comm, action):
        result = function() if comm.rank == 0 else None
    return comm.bcast(result)


@contextmanager
def together_sleeping(comm: MPI.Comm, action: str | None) -> Iterator[None]:
    """`together`, for a block that takes some ranks far longer than others. Those that wait sleep."""
    with together(comm, action):
        try:
            yield
        finally:
            request = comm.Ibarrier()
            while not request.Test():
                time.sleep(IDLE_SECONDS)


@contextmanager
def groups_of(size: int, world: MPI.Intracomm, count: int | None = None) -> Iterator[MPI.Intracomm | None]:
    """This rank's group of `size` neighbouring ranks, or None if it is left over."""
    from mpi4py import MPI

    number = world.rank // size
    group = world.Split(number if number < (count or world.size // size) else MPI.UNDEFINED)
    yield MPI.Intracomm(group) if group else None
    if group:
        group.Free()


class Poll:
    """The votes of a run, on stopping. A failed rank votes early, and the others hear of it at their next vote."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm.Dup()  # a vote must never be matched with anybody else's collective call
        self._shared: BaseException | None = None

    def close(self) -> None:
        self._comm.Free()

    def vote(self, reason: str | None = None, checkpoint: bool = False) -> tuple[str | None, bool]:
        """The most urgent of the ranks' reasons to stop, and whether any of them wants a checkpoint."""
        flags = [checkpoint, *(reason == known for known in _REASONS)]
        self._shared, (checkpoint, *given) = _vote(self._comm, None, TIMEOUT_IN_A_RUN, flags)
        if self._shared is not None:
            raise self._shared
        return _REASONS[given.index(True)] if any(given) else None, checkpoint

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Whatever exception leaves this block leaves it on all ranks."""
        try:
            yield
        except BaseException as error:
            if error is not self._shared:
                self._shared = _vote(self._comm, error, TIMEOUT_IN_A_RUN, [False] * (1 + len(_REASONS)))[0]
            if self._shared is None or self._shared is error:
                raise
            raise self._shared from error


def error_text(error: BaseException | None) -> str:
    return f"error: {error}" if isinstance(error, ChnsError) else "".join(traceback.format_exception(error)).rstrip()


def abort(error: BaseException) -> NoReturn:
    """Print the cause and end the whole job.

    Any number of ranks may be here, and they can't find out which. Higher ranks wait longer, so that the abort of
    the lowest ends them before they repeat its message.
    """
    from mpi4py.MPI import COMM_WORLD

    sys.stdout.flush()
    time.sleep(min(COMM_WORLD.rank, 1) + 0.7 * math.log2(max(COMM_WORLD.rank, 1)))
    write_line(error_text(error), error=True)
    time.sleep(0.05)  # launchers drop output that they have not yet forwarded
    COMM_WORLD.Abort(getattr(error, "exit_status", 1))


def abort_on_uncaught_exceptions(world: MPI.Comm) -> None:
    """By default a rank that dies of an exception waits in MPI_Finalize, and so hangs the job."""
    if world.size > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = lambda kind, error, trace: abort(error)
