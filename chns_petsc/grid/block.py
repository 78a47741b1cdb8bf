"""One rank's box of cells, padded with a ghost layer."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from chns_petsc.grid.halo import Halo, WallRule
from chns_petsc.grid.partition import Partition
from chns_petsc.kernels.stencil import Array, Mesh


def outer_sum(offsets: Sequence[Array]) -> Array:
    """Every sum of one entry from each list, flat, with the first list varying fastest."""
    return functools.reduce(lambda fast, slow: np.add.outer(slow, fast).ravel(), offsets)


class Block:
    """This rank's box of a partition. Fields on it are flat arrays of `size` entries, ghosts included."""

    def __init__(
        self, comm: MPI.Intracomm, partition: Partition, periodic: Sequence[bool], spacing: Sequence[float]
    ) -> None:
        place = partition.place(comm.rank)
        assert place is not None
        self.comm, self.partition, self.periodic, self.place = comm, partition, tuple(periodic), place
        self.dim = len(place)
        self.start, self.count = partition.box(place)
        self.padded = tuple(n + 2 for n in self.count)
        self.strides = tuple(math.prod(self.padded[:axis]) for axis in range(self.dim))
        self.size = math.prod(self.padded)
        self._inverse_h = tuple(1.0 / h for h in spacing)
        self.mesh = self.mesh_over([np.arange(n) for n in self.count])
        # With the upper ghost cells, whose lower faces are this box's upper faces.
        self.face_mesh = self.mesh_over([np.arange(n + 1) for n in self.count])
        self._halos: list[Halo] = []

    def offsets(self, axis: int, cells: Array) -> Array:
        """What cells along one axis add to a flat index. Cell 0 is the first owned one."""
        return (cells + 1) * self.strides[axis]

    def indices(self, cells: Sequence[Array]) -> Array:
        return outer_sum([self.offsets(axis, along) for axis, along in enumerate(cells)])

    def owned_indices(self) -> Array:
        return self.indices([np.arange(n) for n in self.count])

    def mesh_over(self, cells: Sequence[Array]) -> Mesh:
        """The mesh of the given cells along each axis. Those along x must be consecutive."""
        rows = self.indices([cells[0][:1], *cells[1:]]).astype(np.uint64)
        return Mesh(rows, np.uint64(len(cells[0])), tuple(np.uint64(s) for s in self.strides), self._inverse_h)

    def layer(self, axis: int, cell: int) -> list[Array]:
        """The cells along each axis of one layer of the box."""
        return [np.array([cell]) if other == axis else np.arange(n) for other, n in enumerate(self.count)]

    def zeros(self, *leading: int, dtype: type = np.float64) -> Array:
        return np.zeros((*leading, self.size), dtype=dtype)

    def shaped(self, fields: Array) -> Array:
        """A view indexed [..., z, y, x], ghosts included."""
        return fields.reshape(*fields.shape[:-1], *self.padded[::-1])

    def owned(self, fields: Array) -> Array:
        index: tuple[Any, ...] = (..., *[slice(1, -1)] * self.dim)
        return self.shaped(fields)[index]

    def plane(self, fields: Array, axis: int, cell: int) -> Array:
        """A view of one layer, ghosts included."""
        index: tuple[Any, ...] = (..., cell + 1, *[slice(None)] * axis)
        return self.shaped(fields)[index]

    def neighbour(self, axis: int, side: int) -> int | None:
        """The rank below (side 0) or above (side 1) along an axis, or None at a wall."""
        place, boxes = list(self.place), self.partition.ranks.shape[axis]
        place[axis] += 2 * side - 1
        if not self.periodic[axis] and not 0 <= place[axis] < boxes:
            return None
        place[axis] %= boxes
        return int(self.partition.ranks[tuple(place)])

    def walls(self) -> list[tuple[int, int]]:
        """The (axis, side) of each wall that this box touches."""
        return [(axis, side) for axis in range(self.dim) for side in (0, 1) if self.neighbour(axis, side) is None]

    def closed_walls(self) -> list[WallRule]:
        """The rules by which a face field has no flux through walls."""
        return [WallRule(axis, axis, side, normal=True) for axis, side in self.walls()]

    def halo(self, fields: Array, rules: Sequence[WallRule] = (), corners: bool = True) -> Halo:
        """A function that fills the ghosts of these fields. Without a rule, those at a wall stay as they are."""
        self._halos.append(Halo(self, fields, rules, corners))
        return self._halos[-1]

    def destroy(self) -> None:
        while self._halos:
            self._halos.pop().free()
