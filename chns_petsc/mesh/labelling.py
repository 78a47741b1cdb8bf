"""Connected regions of cells, across ranks and periodic sides.

Each rank labels the *pieces* in its own box. Only the list of pieces, and of the joints between them, is shared.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from chns_petsc.mesh.block import Block
from chns_petsc.mesh.halo import mirroring_halo
from chns_petsc.mesh.stencil import Array
from chns_petsc.mesh.union_find import join_pieces, label_box, overlap_runs


@dataclass(frozen=True)
class Labels:
    """Regions are numbered from 1 in the order of their first cells, x fastest, so any ranks give the same numbers."""

    count: int
    pieces: Array  # a padded field: each cell's piece, or 0. Ghosts are filled, and mirrored at closed sides
    region: Array  # by piece
    shifts: Array  # by piece and axis: the periods that move it to where its region is in one part; 0 where that winds
    winds: Array  # by region and axis: whether it meets its own periodic image
    first_cells: Array  # by region: its first cell's place in the whole grid, x fastest; −1 for "region" 0

    @cached_property
    def field(self) -> Array:
        """Each cell's region, or 0, with the same ghosts."""
        return self.region[self.pieces]


class Labeller:
    """Labels one block any number of times. All its calls are collective."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._halo = mirroring_halo(block, 1, block.ghosts)
        self._lowest = {a: block.indices(block.layer(a, 0)) for a in range(block.dim) if not block.touches(a, 0)}

    def __call__(self, member: Array, is_open: Array | None = None) -> Labels:
        """`member` marks cells, and `is_open[axis]` those that their lower face joins to the neighbour; by default all.

        Both are padded and boolean, and their ghosts are not read.
        """
        block = self._block
        pieces, firsts = self._pieces(member, is_open)
        # With the pieces in the order of their first cells, each region's lowest piece holds its first cell.
        order = np.argsort(firsts)
        place = np.empty_like(order)
        place[order] = np.arange(order.size)
        joints = _gather_rows(block.comm, self._joints(pieces, is_open))[0]
        joints[:, :2] = place[joints[:, :2]]
        parent, shifts = np.arange(order.size), np.zeros((order.size, block.dim), dtype=np.int64)
        winds = np.zeros(shifts.shape, dtype=bool)
        join_pieces(joints, parent, shifts, winds)
        roots = np.flatnonzero(parent == np.arange(parent.size))
        shifts[winds[parent]] = 0
        region = np.searchsorted(roots, parent[place]).astype(np.int32)
        return Labels(roots.size - 1, pieces, region, shifts[place], winds[roots], firsts[order[roots]])

    def overlaps(self, old: Labels, new: Labels) -> Array:
        """A row of (old region, new region, the cells that they share) for each pair that shares any, in order."""
        block = self._block
        runs = np.empty((math.prod(block.count), 3), dtype=np.int64)
        count = overlap_runs(block.mesh, old.pieces, old.region, new.pieces, new.region, runs)
        return _add_up(_gather_rows(block.comm, _add_up(runs[:count]))[0])

    def _pieces(self, member: Array, is_open: Array | None) -> tuple[Array, Array]:
        """The field of pieces, numbered through all ranks, and the first cell of each."""
        block, pieces = self._block, self._block.zeros(1, dtype=np.int32)
        room = math.prod(block.count) + 1  # only the part that is used takes memory
        parent, first = np.empty(room, dtype=np.int32), np.empty(room, dtype=np.int64)
        count = label_box(block.mesh, member, is_open, pieces[0], parent, first)
        within = np.unravel_index(first[1 : count + 1], block.count, order="F")
        cells = tuple(index + start for index, start in zip(within, block.start, strict=True))
        firsts, earlier = _gather_rows(block.comm, np.ravel_multi_index(cells, block.cells, order="F"))
        if earlier:
            np.add(pieces, earlier, out=pieces, where=pieces > 0)
        self._halo(pieces)
        return pieces[0], np.append(-1, firsts)

    def _joints(self, pieces: Array, is_open: Array | None) -> Array:
        """Those across the lower faces of this rank's box, as `join_pieces` takes them."""
        block, joints = self._block, [np.zeros((0, 3), dtype=np.int64)]
        for axis, cells in self._lowest.items():
            upper, lower = pieces[cells].astype(np.int64), pieces[cells - block.strides[axis]]
            joined = (upper > 0) & (lower > 0) & (True if is_open is None else is_open[axis, cells])
            pairs = np.unique(upper[joined] << 32 | lower[joined])
            seam = axis if block.start[axis] == 0 else -1
            joints.append(np.column_stack([pairs >> 32, pairs & 0xFFFFFFFF, np.full(pairs.size, seam)]))
        return np.concatenate(joints)


def _gather_rows(comm: MPI.Intracomm, rows: Array) -> tuple[Array, int]:
    """The rows of integers of all ranks in turn, and how many come before this rank's."""
    counts = np.empty(comm.size, dtype=np.int64)
    comm.Allgather(np.array([len(rows)], dtype=np.int64), counts)
    whole = np.empty((counts.sum(), *rows.shape[1:]), dtype=np.int64)
    comm.Allgatherv(np.ascontiguousarray(rows, dtype=np.int64), [whole, counts * math.prod(rows.shape[1:])])
    return whole, int(counts[: comm.rank].sum())


def _add_up(runs: Array) -> Array:
    pairs, place = np.unique(runs[:, 0] << 32 | runs[:, 1], return_inverse=True)
    return np.column_stack([pairs >> 32, pairs & 0xFFFFFFFF, np.bincount(place, runs[:, 2]).astype(np.int64)])
