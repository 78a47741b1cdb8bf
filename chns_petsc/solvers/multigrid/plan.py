"""The coarser and coarser grids that every multigrid cycle shares, as all ranks know them.

Each rank merges its own cells in pairs, with one single or triple cell where their count is odd. So any size
coarsens, and restriction needs no messages. Small boxes are joined, and each of their ranks then works on the whole
of the joined box, so that nothing has to be sent back. In the end every rank has the whole grid.

A point smoother leaves the error rough along the long sides of a cell. So only the finest axes coarsen, and on a
stretched axis only the narrow cells. The wide ones wait until the rest have caught up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chns_petsc.mesh.axes import Axis
from chns_petsc.mesh.partition import THINNEST_BLOCK, Partition
from chns_petsc.mesh.stencil import Array

COARSEST_CELLS = 32
JOINED_CELLS = 2048  # boxes are joined up to this size, whose sweeps take about as long as an exchange
JOINED_LEVELS = 5  # with more levels above that size, boxes are joined less, since a rank sweeps one on each
RING_CELLS = 4096  # the most ghost cells that are worth sweeping over to spare exchanges
WIDEST_GHOSTS = 10  # enough for one exchange in a visit, with three sweeps each way
LARGEST_MERGED = 1.4  # on a stretched axis, over the width of the merged fine cells
WRAPPED_GHOSTS = 4  # of a whole periodic grid: enough to interpolate to the ghosts of the level above it


@dataclass(frozen=True)
class LevelPlan:
    """A level as one rank sees it: of the ranks that hold the same box, its partitions name the one to talk to."""

    edges: tuple[Array, ...]  # in the finest cells of each axis
    widths: Array  # in the same unit, of its own fine cells
    side_widths: tuple[tuple[float, float], ...]  # of the finest grid's first and last cells
    produced: Partition  # who holds it after restriction
    partition: Partition  # who works on it
    periodic: tuple[bool, ...]
    ghosts: int  # the layers in its arrays
    reach: int  # those of them that an exchange may fill. Sweeps run over all but the last

    @property
    def cells(self) -> tuple[int, ...]:
        return self.partition.cells

    @property
    def is_split(self) -> bool:
        return self.partition.ranks.size > 1

    @property
    def gathers(self) -> bool:
        return self.partition is not self.produced

    def span(self, axis: int, start: int, count: int, margin: int) -> Array:
        """The cells of a box along an axis, with so many ghosts wherever these stand for cells."""
        cells = np.arange(start - margin, start + count + margin)
        return cells if self.periodic[axis] else cells[(cells >= 0) & (cells < self.cells[axis])]


def _merge_pairs(edges: Array, cuts: Array) -> tuple[Array, Array]:
    """The coarse edges and cuts along an axis. A box's odd cell stays single if it is wide, which keeps widths even."""
    widths, cells = np.diff(edges), np.diff(cuts)
    counts = cells // 2 + (cells % 2) * (widths[cuts[1:] - 1] >= widths[cuts[:-1]])
    if cells.size > 1 and cells.min() == THINNEST_BLOCK:  # one cell from each, or the ranks with two would get four
        counts[cells == 3] = 1
    coarse = np.append(0, np.cumsum(counts))
    firsts = 2 * np.arange(coarse[-1]) + np.repeat(cuts[:-1] - 2 * coarse[:-1], counts)
    return np.append(edges[firsts], edges[-1]), coarse


def _merge_narrow(edges: Array, cuts: Array, width: float) -> tuple[Array, Array]:
    """The same on a stretched axis, whose fine cells have this width."""
    may_go = np.r_[False, edges[2:] - edges[:-2] <= LARGEST_MERGED * 2.0 * width, False]
    may_go[cuts] = False
    index = np.arange(edges.size)
    stays = (index - np.maximum.accumulate(np.where(may_go, 0, index))) % 2 == 0
    return edges[stays], np.cumsum(stays)[cuts] - 1


def _joined(partition: Partition, edges: list[Array], rank: int, small: float) -> Partition:
    """Boxes are joined while they stay `small`, and else only along an axis on which they could not be coarsened."""
    while split := {axis: edges[axis] for axis, cuts in enumerate(partition.cuts) if cuts.size > 2}:
        if (joined := partition.joined(rank, split)).largest_box > small:
            thin = {axis: edges[axis] for axis in split if np.diff(partition.cuts[axis]).min() < THINNEST_BLOCK}
            if not thin:
                break
            joined = partition.joined(rank, thin)
        partition = joined
    return partition


def _reach(partition: Partition, most: int) -> int:
    box = np.array([np.diff(cuts).max() for cuts in partition.cuts])
    affordable = (n + 1 for n in reversed(range(most)) if np.prod(box + 2 * n) - np.prod(box) <= RING_CELLS)
    return next(affordable) if partition.ranks.size > 1 else 1


def _coarsened(plan: LevelPlan, spacing: Array, rank: int, small: float) -> LevelPlan:
    sizes = np.where(np.array(plan.cells) > 1, plan.widths * spacing, np.inf)
    edges, cuts, widths = list(plan.edges), list(plan.partition.cuts), plan.widths.copy()
    for axis in np.flatnonzero(sizes <= 1.45 * sizes.min()):
        if edges[axis].dtype.kind == "i":
            edges[axis], cuts[axis] = _merge_pairs(edges[axis], cuts[axis])
            widths[axis] = edges[axis][-1] / cuts[axis][-1]
        else:
            edges[axis], cuts[axis] = _merge_narrow(edges[axis], cuts[axis], widths[axis])
            widths[axis] = max(2.0 * widths[axis], 0.5 * min(edges[axis][2:] - edges[axis][:-2], default=0.0))
    produced = Partition(tuple(cuts), plan.partition.ranks)
    partition = _joined(produced, edges, rank, small)
    ghosts = reach = _reach(partition, WIDEST_GHOSTS)
    if partition.ranks.size == 1 and any(plan.periodic):
        ghosts = min(plan.reach, WRAPPED_GHOSTS)
    return LevelPlan(tuple(edges), widths, plan.side_widths, produced, partition, plan.periodic, ghosts, reach)


def _first_edges(axis: Axis) -> Array:
    """They are integers unless it is stretched."""
    index = np.arange(axis.cells + 1)
    return np.asarray((axis.edges(index) - axis.origin) / axis.finest) if axis.is_stretched else index


def plan_levels(
    partition: Partition, axes: Sequence[Axis], periodic: tuple[bool, ...], ghosts: int = 1, rank: int = 0
) -> list[LevelPlan]:
    """From the finest grid, which has so many ghost layers, to the coarsest."""
    edges, spacing = tuple(map(_first_edges, axes)), np.array([axis.finest for axis in axes])
    lengths = edges, np.ones(len(axes)), tuple((float(it[1]), float(it[-1] - it[-2])) for it in edges)
    plans = [LevelPlan(*lengths, partition, partition, periodic, ghosts, _reach(partition, ghosts))]
    joined_levels = math.log(math.prod(partition.cells) / JOINED_CELLS, 2 ** len(spacing))
    small = JOINED_CELLS / max(1.0, 1.0 + joined_levels - JOINED_LEVELS)
    while math.prod(plans[-1].cells) > COARSEST_CELLS or plans[-1].is_split:
        plans.append(_coarsened(plans[-1], spacing, rank, small))
    return plans


def parents(fine: LevelPlan, coarse: LevelPlan, axis: int, cells: Array) -> tuple[Array, Array]:
    """The coarse cell that holds each fine one, and the one beside it that is nearer, or itself if none is.

    Beyond a periodic side, both kinds of cell are counted on.
    """
    turns, cells = np.divmod(cells, fine.cells[axis])
    edges, coarse_edges = fine.edges[axis], coarse.edges[axis]
    parent = np.searchsorted(coarse_edges, edges[cells], side="right") - 1
    side = np.sign((edges[cells] - coarse_edges[parent]) + (edges[cells + 1] - coarse_edges[parent + 1])).astype(int)
    parent += turns * coarse.cells[axis]
    return parent, parent + side


def interpolated_from(fine: LevelPlan, coarse: LevelPlan, margin: int) -> int:
    """The ghost layers of the coarse level that any rank needs, to interpolate to so many of the fine one."""
    layers = 0
    for axis, (cuts, produced) in enumerate(zip(fine.partition.cuts, coarse.produced.cuts, strict=True)):
        if cuts.size > 2 or fine.periodic[axis]:
            held = coarse.partition.cuts[axis]
            box = np.searchsorted(held, produced[:-1], side="right") - 1
            first, last = cuts[:-1] - margin, cuts[1:] - 1 + margin
            lowest = np.minimum(*parents(fine, coarse, axis, first))
            highest = np.maximum(*parents(fine, coarse, axis, last))
            if not fine.periodic[axis]:
                lowest, highest = np.maximum(lowest, 0), np.minimum(highest, held[-1] - 1)
            layers = max(layers, int(np.maximum(held[box] - lowest, highest + 1 - held[box + 1]).max()))
    return layers
