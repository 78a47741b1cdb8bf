"""One rank's box of cells, padded with ghost layers."""

import functools
import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from mpi4py import MPI

from chns_petsc.mesh.axes import Axis
from chns_petsc.mesh.partition import Partition
from chns_petsc.mesh.runs import find_runs
from chns_petsc.mesh.stencil import Array, Mesh


def outer_sum(offsets: Sequence[Array]) -> Array:
    """Every sum of one entry from each list, flat, with the first list varying fastest."""
    return functools.reduce(lambda fast, slow: np.add.outer(slow, fast).ravel(), offsets)


def outer_product(weights: Sequence[Array]) -> Array:
    return functools.reduce(lambda fast, slow: np.multiply.outer(slow, fast).ravel(), weights)


class Block:
    """This rank's box of a partition. Fields on it are flat arrays of `size` entries, ghosts included.

    Cell 0 of an axis is the first owned one. The upper face of a closed axis is the lower face of the first ghost.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        partition: Partition,
        periodic: Sequence[bool],
        axes: Sequence[Axis],
        ghosts: int = 1,
        reach: int | None = None,
    ) -> None:
        self.comm, self.partition, self.periodic, self.ghosts = comm, partition, tuple(periodic), ghosts
        self.reach = reach or ghosts  # the layers that the equations read; multigrid may use more
        self.axes, self.dim, self.cells = tuple(axes), len(axes), partition.cells
        self.finest, self.widest = min(axis.finest for axis in axes), max(axis.widest for axis in axes)
        self.start, self.count = partition.box(comm.rank)
        self.padded = tuple(n + 2 * ghosts for n in self.count)
        self.strides = tuple(math.prod(self.padded[:axis]) for axis in range(self.dim))
        self.size = math.prod(self.padded)
        self.is_stretched = any(axis.is_stretched for axis in axes)
        self._inverse_h: Any = tuple(1.0 / axis.finest for axis in axes)
        if self.is_stretched:
            lengths = ((axis.widths, axis.distances) for axis in axes)
            by_axis = [[self.spread(a, 1.0 / it(self.span(a))) for it in both] for a, both in enumerate(lengths)]
            self._inverse_h = np.swapaxes(by_axis, 0, 1).copy()
        self.cleanup = ExitStack()
        self.keep_to(None)

    def keep_to(self, is_needed: Array | None) -> None:
        """From now on, the runs of new meshes may leave out the cells that this field doesn't mark."""
        self.is_needed = is_needed
        self.runs = find_runs(np.zeros(1, dtype=int), self.size, is_needed)  # through a whole field, with its ghosts
        self.mesh = self.mesh_over(self.lines())
        # With the first upper ghost cells, whose lower faces are this box's upper faces.
        self.face_mesh = self.mesh_over([np.arange(n + 1) for n in self.count])

    def span(self, axis: int) -> Array:
        """The global indices of the padded box's cells along an axis."""
        return self.start[axis] + np.arange(-self.ghosts, self.count[axis] + self.ghosts)

    def spread(self, axis: int, values: Any) -> Array:
        """A padded field, from its values at those."""
        return np.broadcast_to(np.reshape(values, (-1, *[1] * axis)), self.padded[::-1]).ravel()

    def touches(self, axis: int, end: int) -> bool:
        """Whether this box lies against the lower (0) or upper (1) side of a closed axis."""
        return not self.periodic[axis] and self.start[axis] + end * self.count[axis] == end * self.cells[axis]

    def lines(self, *face_axes: int | None) -> list[Array]:
        """The owned points along each axis: faces along the given axes, and cells along the others."""
        return [np.arange(n + (axis in face_axes and self.touches(axis, 1))) for axis, n in enumerate(self.count)]

    def layer(self, axis: int, cell: int, *face_axes: int | None) -> list[Array]:
        """The same for one layer of the box."""
        return [np.array([cell]) if other == axis else line for other, line in enumerate(self.lines(*face_axes))]

    def offsets(self, axis: int, cells: Any) -> Any:
        """What cells along one axis add to a flat index."""
        return (cells + self.ghosts) * self.strides[axis]

    def indices(self, lines: Sequence[Array]) -> Array:
        return outer_sum([self.offsets(axis, along) for axis, along in enumerate(lines)])

    def mesh_over(self, lines: Sequence[Array]) -> Mesh:
        """The mesh of the given cells along each axis. Those along x must be consecutive."""
        rows = self.indices([lines[0][:1], *lines[1:]]).astype(np.uint64)
        runs = find_runs(rows, len(lines[0]), self.is_needed)
        return Mesh(rows, np.uint64(len(lines[0])), runs, tuple(map(np.uint64, self.strides)), self._inverse_h)

    def widths(self, axis: int, cells: Any = ...) -> Any:
        """Along an axis, of the cells with these flat indices, or of all. It is one number where they are alike."""
        return 1.0 / self._inverse_h[0, axis, cells] if self.axes[axis].is_stretched else self.axes[axis].finest

    def distances(self, axis: int, cells: Any = ...) -> Any:
        """The same between the centres on the two sides of their lower faces."""
        return 1.0 / self._inverse_h[1, axis, cells] if self.axes[axis].is_stretched else self.axes[axis].finest

    def zeros(self, *leading: int, dtype: type = np.float64) -> Array:
        return np.zeros((*leading, self.size), dtype=dtype)

    def window(self, fields: Array, below: Sequence[int], above: Sequence[int]) -> Array:
        """A view indexed [..., z, y, x] of the owned cells, and of so many ghost layers along each axis."""
        spans = [slice(self.ghosts - b, self.ghosts + n + a) for b, n, a in zip(below, self.count, above, strict=True)]
        index: tuple[Any, ...] = (..., *spans[::-1])
        return fields.reshape(*fields.shape[:-1], *self.padded[::-1])[index]

    def owned(self, fields: Array, face_axis: int | None = None) -> Array:
        upper_face = [axis == face_axis and self.touches(axis, 1) for axis in range(self.dim)]
        return self.window(fields, [0] * self.dim, upper_face)

    def plane(self, fields: Array, axis: int, cell: int) -> Array:
        """A view of one layer, ghosts included."""
        everything = [self.ghosts] * self.dim
        return np.moveaxis(self.window(fields, everything, everything), -1 - axis, 0)[cell + self.ghosts]
