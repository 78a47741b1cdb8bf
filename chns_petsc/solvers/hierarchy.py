"""The coarser and coarser grids that every multigrid cycle shares.

Each rank merges its own cells in pairs, with one single or triple cell where their count is odd. So any size
coarsens, and restriction needs no messages. Small boxes are gathered onto fewer ranks, and at last onto one.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from chns_petsc.grid.block import Block, outer_sum
from chns_petsc.grid.halo import Halo, traffic
from chns_petsc.grid.partition import Partition
from chns_petsc.kernels.compile import bind
from chns_petsc.kernels.stencil import Array
from chns_petsc.kernels.transfers import Parents, restrict

COARSEST_CELLS = 32
GATHER_BELOW_CELLS = 2048  # a box this small spends longer on its ghost cells than on its sweeps
_TAG = 2


@dataclass(frozen=True)
class Layout:
    """A level as all ranks know it. Edges are in cells of the finest grid."""

    edges: tuple[Array, ...]
    produced: Partition  # who holds it after restriction
    partition: Partition  # who works on it

    @property
    def cells(self) -> tuple[int, ...]:
        return self.partition.cells

    @property
    def widths(self) -> Array:
        return np.array([edges[-1] / (edges.size - 1) for edges in self.edges])


def _merge_pairs(edges: Array) -> Array:
    """The edges of one rank's coarse cells. An odd cell stays single if it is wide, which keeps widths even."""
    if edges.size % 2 or edges.size == 2:
        return np.union1d(edges[::2], edges[-1:])
    last_is_wide = edges[-1] - edges[-2] >= edges[1] - edges[0]
    return np.append(edges[:-1:2] if last_is_wide else edges[:-2:2], edges[-1])


def _coarsened(layout: Layout, spacing: Array) -> Layout:
    # Only the finest axes coarsen, since a point smoother leaves the error rough along the others.
    sizes = np.where(np.array(layout.cells) > 1, layout.widths * spacing, np.inf)
    edges, cuts = list(layout.edges), list(layout.partition.cuts)
    for axis in np.flatnonzero(sizes <= 1.45 * sizes.min()):
        pieces = [_merge_pairs(edges[axis][low : high + 1]) for low, high in pairwise(cuts[axis])]
        cuts[axis] = np.cumsum([0, *(piece.size - 1 for piece in pieces)])
        edges[axis] = np.unique(np.concatenate(pieces))
    produced = partition = Partition(tuple(cuts), layout.partition.ranks)

    def is_thin() -> bool:
        return any(cuts.size > 2 and np.diff(cuts).min() < 4 for cuts in partition.cuts)

    if partition.ranks.size > 1 and partition.largest_box <= GATHER_BELOW_CELLS:
        partition = partition.merged()
    while is_thin() or (partition.ranks.size > 1 and math.prod(partition.cells) <= GATHER_BELOW_CELLS):
        partition = partition.merged()
    return Layout(tuple(edges), produced, partition)


def plan_levels(partition: Partition, spacing: tuple[float, ...]) -> list[Layout]:
    layouts = [Layout(tuple(np.arange(n + 1) for n in partition.cells), partition, partition)]
    while math.prod(layouts[-1].cells) > COARSEST_CELLS or layouts[-1].partition.ranks.size > 1:
        layouts.append(_coarsened(layouts[-1], np.array(spacing)))
    return layouts


class Buffer(NamedTuple):
    values: Array
    fill_ghosts: Halo  # as far as a sweep needs them
    fill_corners: Halo  # and the corners too, which interpolation needs

    @classmethod
    def on(cls, block: Block, values: Array) -> "Buffer":
        return cls(values, block.halo(values, corners=False), block.halo(values))


class Level:
    """This rank's share of a level, with work arrays that the cycles take turns to use."""

    def __init__(self, block: Block) -> None:
        self.block = block
        storage = block.zeros(3, 2, dtype=np.float32)
        self.rhs = {fields: storage[0, :fields] for fields in (1, 2)}
        self.buffers = {fields: [Buffer.on(block, storage[n, :fields]) for n in (1, 2)] for fields in (1, 2)}


class Descent:
    """The way from a level to the next coarser one, which this rank may hand over to another."""

    def __init__(self, fine: Block, fine_layout: Layout, layout: Layout, spacing: tuple[float, ...]) -> None:
        comm = fine.comm
        self.fine, self.fine_edges, self.edges = fine, fine_layout.edges, layout.edges
        self.produced = Level(Block(comm, layout.produced, fine.periodic, spacing))
        block = self.produced.block
        # For each axis, the coarse cell of this rank that holds each fine one.
        self.parent = [
            np.searchsorted(self.edges[a], self.fine_edges[a][start : start + count], side="right") - 1 - block.start[a]
            for a, (start, count) in enumerate(zip(fine.start, fine.count, strict=True))
        ]
        pairs = np.flatnonzero(np.append(np.bincount(self.parent[0]) != 2, True))[0]
        rows = outer_sum([np.ones(1, int), *(block.offsets(a, self.parent[a]) for a in range(1, fine.dim))])
        self.parents = Parents(rows.astype(np.uint64), self.parent[0].astype(np.uint64), np.uint64(pairs))
        self.restrict = bind(restrict, fine.mesh, self.parents)

        self.gathers = layout.partition is not layout.produced
        self.coarse: Level | None = self.produced
        self._members: list[tuple[int, tuple[int, ...], tuple[int, ...]]] = []
        if self.gathers:
            boxes = zip(layout.partition.cuts, block.start, strict=True)
            place = tuple(int(np.searchsorted(cuts, start, side="right")) - 1 for cuts, start in boxes)
            self._leader = int(layout.partition.ranks[place])
            self.coarse = None
            if self._leader == comm.rank:
                self.coarse = Level(Block(comm, layout.partition, fine.periodic, spacing))
                corner, extent = layout.partition.box(place)
                for member in layout.produced.places_within(corner, extent):
                    start, count = layout.produced.box(member)
                    offset = tuple(s - c for s, c in zip(start, corner, strict=True))
                    self._members.append((int(layout.produced.ranks[member]), offset, count))

    def _window(self, whole: Array, offset: tuple[int, ...], count: tuple[int, ...]) -> Array:
        assert self.coarse is not None
        slices = [slice(first, first + n + 2) for first, n in zip(offset, count, strict=True)]
        return self.coarse.block.shaped(whole)[(slice(None), *slices[::-1])]

    def gather(self, part: Array, whole: Array | None) -> None:
        """Collect fields on the leader, with the upper ghosts, which hold links."""
        comm = self.fine.comm
        traffic.exchanges += 1
        if whole is None:
            comm.Send(part, self._leader, _TAG)
            traffic.messages += 1
            traffic.bytes += part.nbytes
            return
        upper = (slice(None), *[slice(1, None)] * self.fine.dim)
        for rank, offset, count in self._members:  # lowest first, so that owned cells overwrite ghosts
            window = self._window(whole, offset, count)
            received = part if rank == comm.rank else np.empty(window.size, dtype=part.dtype)
            if rank != comm.rank:
                comm.Recv(received, rank, _TAG)
            window[upper] = received.reshape(window.shape)[upper]

    def scatter(self, whole: Array | None, part: Array) -> None:
        """Hand each member its box, ghosts included."""
        comm = self.fine.comm
        traffic.exchanges += 1
        if whole is None:
            comm.Recv(part, self._leader, _TAG)
            return
        for rank, offset, count in self._members[::-1]:  # itself last, while the others already work
            window = self._window(whole, offset, count)
            if rank == comm.rank:
                part.reshape(window.shape)[...] = window
            else:
                comm.Send(np.ascontiguousarray(window), rank, _TAG)
                traffic.messages += 1
                traffic.bytes += window.nbytes


class Hierarchy:
    """All levels. `levels` and `descents` end where this rank hands its cells over; `layouts` goes to the coarsest."""

    def __init__(self, block: Block, spacing: tuple[float, ...]) -> None:
        self.dim = block.dim
        self.ratios = min(spacing) / np.array(spacing)
        self.layouts = plan_levels(block.partition, spacing)

        self.levels = [Level(block)]
        self.descents: list[Descent] = []
        for fine_layout, layout in pairwise(self.layouts):
            self.descents.append(Descent(self.levels[-1].block, fine_layout, layout, spacing))
            if self.descents[-1].coarse is None:
                break
            self.levels.append(self.descents[-1].coarse)
        self.line = np.zeros(max(level.block.padded[0] for level in self.levels), dtype=np.float32)

    def link_sum(self, depth: int) -> float:
        """The diagonal of the Laplacian on a level, in units of the smallest spacing."""
        return float(2.0 * np.sum((self.ratios / self.layouts[depth].widths) ** 2))

    def destroy(self) -> None:
        for descent in self.descents:
            descent.produced.block.destroy()
        for level in self.levels[1:]:
            level.block.destroy()
