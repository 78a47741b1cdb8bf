"""Keeping the ranks together: one small vote decides on stopping, and carries the news of a failure."""

import math
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import NoReturn

import numpy as np
from mpi4py import MPI

from chns_petsc.errors import ChnsError

PATIENCE = 4.0  # seconds that a failed rank waits for the others before it ends the job
_REASONS = (None, "wall_time", "script", "signal", "stop_file")  # the later wins


class Agreement:
    """A failed rank votes early. The others hear of it at their next vote, and all raise together.

    If they sit in some other collective call, waiting for the failed rank, only an abort can end them.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm.Dup()  # a vote must never be matched with anybody else's collective call
        self._shared: BaseException | None = None

    def close(self) -> None:
        self._comm.Free()

    def vote(self, reason: str | None = None, checkpoint: bool = False) -> tuple[str | None, bool]:
        """The weightiest of the ranks' reasons to stop, and whether any of them wants a checkpoint."""
        if self._comm.size == 1:
            return reason, checkpoint
        ballot = np.array([0, _REASONS.index(reason), checkpoint], dtype=np.int32)
        self._comm.Iallreduce(MPI.IN_PLACE, ballot, MPI.MAX).Wait()
        if ballot[0]:
            self._shared = self._exchange(None)
            raise self._shared
        return _REASONS[ballot[1]], bool(ballot[2])

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Whatever exception leaves this block leaves it on all ranks."""
        try:
            yield
        except BaseException as error:
            shared = self.share(error)
            if shared is error:
                raise
            raise shared from error

    def share(self, error: BaseException) -> BaseException:
        """Tell the others of this rank's failure, and return the exception to raise."""
        if self._comm.size == 1 or error is self._shared:
            return error
        ballot = np.array([1, 0, 0], dtype=np.int32)
        request = self._comm.Iallreduce(MPI.IN_PLACE, ballot, MPI.MAX)
        deadline = time.monotonic() + PATIENCE
        while not request.Test():
            if time.monotonic() > deadline:
                abort(error)
            time.sleep(1e-3)
        self._shared = self._exchange(error)
        return self._shared

    def _exchange(self, error: BaseException | None) -> BaseException:
        comm = self._comm
        if comm.allreduce(int(error is not None)) == comm.size:
            assert error is not None
            return error
        first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
        if isinstance(error, ChnsError):
            news = error
        else:
            news = ChnsError(f"rank {comm.rank} failed:\n{describe(error)}" if error else "")
        return comm.bcast(news, root=first)


def describe(error: BaseException) -> str:
    if isinstance(error, ChnsError):
        return f"error: {error}"
    return "".join(traceback.format_exception(error)).rstrip()


def abort(error: BaseException) -> NoReturn:
    """Print the cause and end the whole job.

    Any number of ranks may be here, and they can't find out which. Higher ranks wait longer, so that the abort of
    the lowest ends them before they repeat its message.
    """
    world = MPI.COMM_WORLD
    sys.stdout.flush()
    time.sleep(min(world.rank, 1) + 0.7 * math.log2(max(world.rank, 1)))
    print(describe(error), file=sys.stderr, flush=True)
    time.sleep(0.05)  # launchers drop output that they have not yet forwarded
    world.Abort(getattr(error, "exit_status", 1))


def abort_on_uncaught_exceptions() -> None:
    """By default a rank that dies of an exception waits in MPI_Finalize, and so hangs the job."""

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        abort(error)

    if MPI.COMM_WORLD.size > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = hook
