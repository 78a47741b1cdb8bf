"""Work vectors for PETSc, in arrays that the step needs only before and after its solve."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from chns_petsc.mesh.stencil import Array


class IdleMemory:
    def __init__(self, arrays: Sequence[Array], comm: MPI.Intracomm) -> None:
        self._arrays, self._comm = [array.ravel() for array in arrays], comm
        self._rooms: list[Array] = []

    @contextlib.contextmanager
    def lending(self) -> Iterator[None]:
        """The vectors of one such block lie apart. They overlap those of any other, so must not be in use together."""
        self._rooms = list(self._arrays)
        try:
            yield
        finally:
            self._rooms = []

    def vector(self, sizes: tuple[int, int], borrows: bool = True) -> PETSc.Vec:
        """One that finds no room has its own, which takes no memory until it is written to."""
        values = np.zeros(size := sizes[0])
        for place, room in enumerate(self._rooms if borrows else ()):
            if room.size >= size:
                values, self._rooms[place] = room[:size], room[size:]
                break
        return PETSc.Vec().createWithArray(values, sizes, comm=self._comm)

    def clear(self) -> None:
        """After a failure, since kernels expect finite values even where they are of no account."""
        for array in self._arrays:
            array[...] = 0.0
