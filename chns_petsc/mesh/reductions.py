"""Our own reductions. They go through mpi4py, and are added to those that PETSc's log counts."""

import ctypes
import functools
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

_library = ctypes.PyDLL(PETSc.__file__)
# From 3.19 on, events read the second. It may be local to a thread, which only Linux is known to look up rightly.
_NAMES = ("petsc_allreduce_ct", "petsc_allreduce_ct_th") if sys.platform == "linux" else ()
_counters = [ctypes.c_double.in_dll(_library, name) for name in _NAMES if hasattr(_library, name)]


def count_reduction() -> None:
    for counter in _counters if PETSc.Log.isActive() else ():
        counter.value += 1.0


@functools.cache
def _operation() -> MPI.Op:
    def combine(theirs: Any, ours: Any, _: MPI.Datatype) -> None:
        other, result = np.frombuffer(theirs), np.frombuffer(ours)
        split = int(result[0])
        result[1:split] += other[1:split]
        np.maximum(result[split:], other[split:], out=result[split:])

    return MPI.Op.Create(combine, commute=True)


@functools.cache
def _whole_message(length: int) -> MPI.Datatype:
    """As one element, which MPI may not cut into segments."""
    return MPI.DOUBLE.Create_contiguous(length).Commit()


class JointReduction:
    """Sums and maxima over the ranks in one message. `sums` and `peaks` are its parts, of the given lengths."""

    def __init__(self, comm: MPI.Intracomm, sums: Sequence[int], peaks: Sequence[int]) -> None:
        self._comm, self._event = comm, PETSc.Log.Event("CHNSReduce")
        self._message = np.zeros(1 + sum(sums) + sum(peaks))
        self._message[0] = 1 + sum(sums)  # tells the operation where the peaks begin
        parts = np.split(self._message, np.cumsum([1, *sums, *peaks]))[1:-1]
        self.sums, self.peaks = parts[: len(sums)], parts[len(sums) :]

    def __call__(self) -> None:
        if self._comm.size > 1:
            with self._event:
                whole = _whole_message(self._message.size)
                self._comm.Allreduce(MPI.IN_PLACE, [self._message, 1, whole], _operation())
                count_reduction()
