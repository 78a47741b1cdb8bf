"""The part of the grid that one rank writes and reads."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True)
class OwnedBlock:
    """This rank's `count` cells from `start` on, out of `cells`; all in x, y, z order."""

    comm: MPI.Comm
    cells: tuple[int, ...]
    start: tuple[int, ...]
    count: tuple[int, ...]

    @property
    def slices(self) -> tuple[slice, ...]:
        """Where the block lies in a whole field, which is indexed [z, y, x]."""
        return tuple(slice(first, first + count) for first, count in zip(self.start, self.count, strict=True))[::-1]
