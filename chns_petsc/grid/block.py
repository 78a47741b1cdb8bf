"""One rank's box of cells, padded with a ghost layer, and the filling of that layer."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from chns_petsc.grid.partition import Partition
from chns_petsc.kernels.layout import copy_planes
from chns_petsc.kernels.stencil import Array, Mesh


@dataclass
class Traffic:
    """What this process has sent outside PETSc, which `-log_view` doesn't count."""

    exchanges: int = 0  # times that it waited for neighbours
    messages: int = 0
    bytes: int = 0
    reductions: int = 0


traffic = Traffic()


@dataclass(frozen=True)
class WallRule:
    """At a wall, ghost = factor * inside + offset. A normal velocity is zero on the wall itself instead."""

    field: int
    axis: int
    side: int
    factor: float = 1.0
    offset: float = 0.0
    normal: bool = False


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
        return self.shaped(fields)[(..., *[slice(1, -1)] * self.dim)]

    def plane(self, fields: Array, axis: int, cell: int) -> Array:
        """A view of one layer, ghosts included."""
        return self.shaped(fields)[(..., cell + 1, *[slice(None)] * axis)]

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

    def halo(self, fields: Array, rules: Sequence[WallRule] = ()) -> "Halo":
        """A function that fills the ghosts of these fields, corners too. Without a rule, those at a wall stay."""
        self._halos.append(Halo(self, fields, rules))
        return self._halos[-1]

    def destroy(self) -> None:
        while self._halos:
            self._halos.pop().free()


class Halo:
    """The messages and copies for one array, prepared once, since a multigrid cycle makes dozens of such calls."""

    def __init__(self, block: Block, fields: Array, rules: Sequence[WallRule]) -> None:
        assert fields.flags.c_contiguous
        self._block, self._values = block, fields.reshape(-1)
        self._types: list[MPI.Datatype] = []
        self._sent = self._bytes = 0
        split = [axis for axis in range(block.dim) if block.partition.ranks.shape[axis] > 1]
        self._rounds = [self._requests(axis) for axis in split]

        copies, zeros = [], []
        for axis, count in enumerate(block.count):
            if block.periodic[axis] and axis not in split:
                copies.append((self._planes(axis, -1, count - 1), (1.0, 0.0)))
                copies.append((self._planes(axis, count, 0), (1.0, 0.0)))
            for rule in rules:
                if rule.axis != axis or block.neighbour(axis, rule.side) is not None:
                    continue
                ghost, inside = (count, count - 1) if rule.side else (-1, 0)
                if rule.normal:
                    wall = count if rule.side else 0
                    zeros.append((self._planes(axis, wall, wall, rule.field), (0.0, 0.0)))
                else:
                    copies.append((self._planes(axis, ghost, inside, rule.field), (rule.factor, rule.offset)))
        copies += zeros  # last, so that a sliding wall exerts no shear in the corners
        self._copies = np.array([planes for planes, _ in copies], dtype=np.uint64)
        self._rules = np.array([rule for _, rule in copies], dtype=fields.dtype)

    def _planes(self, axis: int, target: int, source: int, field: int | None = None) -> tuple[int, ...]:
        block = self._block
        first, size = (0, self._values.size) if field is None else (field * block.size, block.size)
        stride = block.strides[axis]
        distance = stride * block.padded[axis]
        return first + (target + 1) * stride, first + (source + 1) * stride, size // distance, distance, stride

    def _requests(self, axis: int) -> list[MPI.Prequest]:
        block, values = self._block, self._values
        _, _, runs, distance, length = self._planes(axis, 0, 0)
        plane = MPI.Datatype.fromcode(values.dtype.char).Create_vector(runs, length, distance).Commit()
        self._types.append(plane)
        requests = []
        for side, (ghost, inside) in enumerate([(-1, 0), (block.count[axis], block.count[axis] - 1)]):
            rank = block.neighbour(axis, side)
            if rank is not None:
                target, source, *_ = self._planes(axis, ghost, inside)
                requests.append(block.comm.Recv_init([values[target:], 1, plane], rank, tag=1 - side))
                requests.append(block.comm.Send_init([values[source:], 1, plane], rank, tag=side))
                self._sent += 1
                self._bytes += plane.size
        return requests

    def __call__(self) -> None:
        if self._rounds:
            for requests in self._rounds:  # one axis after another, which carries the corners along
                MPI.Prequest.Startall(requests)
                MPI.Prequest.Waitall(requests)
            traffic.exchanges += len(self._rounds)
            traffic.messages += self._sent
            traffic.bytes += self._bytes
        if len(self._copies):
            copy_planes(self._values, self._copies, self._rules)

    def free(self) -> None:
        for requests in self._rounds:
            for request in requests:
                request.Free()
        for plane in self._types:
            plane.Free()
        self._rounds, self._types = [], []
