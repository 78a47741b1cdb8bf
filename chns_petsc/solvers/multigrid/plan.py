"""The coarser and coarser grids that every multigrid cycle shares, as all ranks know them.

Each rank merges its own cells in pairs, with one single or triple cell where their count is odd. So any size
coarsens, and restriction needs no messages. Small boxes are joined, and each of their ranks then works on the whole
of the joined box, so that nothing has to be sent back. In the end every rank has the whole grid.
"""

import math
from dataclasses import dataclass

import numpy as np

from chns_petsc.mesh.partition import THINNEST_BLOCK, Partition
from chns_petsc.mesh.stencil import Array

COARSEST_CELLS = 32
JOINED_CELLS = 2048  # boxes are joined up to this size, whose sweeps take about as long as an exchange
JOINED_LEVELS = 5  # with more levels above that size, boxes are joined less, since a rank sweeps one on each
RING_CELLS = 4096  # the most ghost cells that are worth sweeping over to spare exchanges
WIDEST_GHOSTS = 10  # enough for one exchange in a visit, with three sweeps each way
WRAPPED_GHOSTS = 4  # of a whole periodic grid: enough to interpolate to the ghosts of the level above it


@dataclass(frozen=True)
class LevelPlan:
    """A level as one rank sees it: of the ranks that hold the same box, its partitions name the one to talk to."""

    edges: tuple[Array, ...]  # in cells of the finest grid
    produced: Partition  # who holds it after restriction
    partition: Partition  # who works on it
    periodic: tuple[bool, ...]
    ghosts: int  # the layers in its arrays
    reach: int  # those of them that an exchange may fill. Sweeps run over all but the last

    @property
    def cells(self) -> tuple[int, ...]:
        return self.partition.cells

    @property
    def widths(self) -> Array:
        return np.array([edges[-1] / (edges.size - 1) for edges in self.edges])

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
    # Only the finest axes coarsen, since a point smoother leaves the error rough along the others.
    sizes = np.where(np.array(plan.cells) > 1, plan.widths * spacing, np.inf)
    edges, cuts = list(plan.edges), list(plan.partition.cuts)
    for axis in np.flatnonzero(sizes <= 1.45 * sizes.min()):
        edges[axis], cuts[axis] = _merge_pairs(edges[axis], cuts[axis])
    produced = Partition(tuple(cuts), plan.partition.ranks)
    partition = _joined(produced, edges, rank, small)
    ghosts = reach = _reach(partition, WIDEST_GHOSTS)
    if partition.ranks.size == 1 and any(plan.periodic):
        ghosts = min(plan.reach, WRAPPED_GHOSTS)
    return LevelPlan(tuple(edges), produced, partition, plan.periodic, ghosts, reach)


def plan_levels(
    partition: Partition, spacing: tuple[float, ...], periodic: tuple[bool, ...], ghosts: int = 1, rank: int = 0
) -> list[LevelPlan]:
    """From the finest grid, which has so many ghost layers, to the coarsest."""
    edges = tuple(np.arange(n + 1) for n in partition.cells)
    plans = [LevelPlan(edges, partition, partition, periodic, ghosts, _reach(partition, ghosts))]
    joined_levels = math.log(math.prod(partition.cells) / JOINED_CELLS, 2 ** len(spacing))
    small = JOINED_CELLS / max(1.0, 1.0 + joined_levels - JOINED_LEVELS)
    while math.prod(plans[-1].cells) > COARSEST_CELLS or plans[-1].is_split:
        plans.append(_coarsened(plans[-1], np.array(spacing), rank, small))
    return plans


def parents(fine: LevelPlan, coarse: LevelPlan, axis: int, cells: Array) -> tuple[Array, Array]:
    """The coarse cell that holds each fine one, and the one beside it that is nearer, or itself if none is.

    Beyond a periodic side, both kinds of cell are counted on.
    """
    turns, cells = np.divmod(cells, fine.cells[axis])
    edges, coarse_edges = fine.edges[axis], coarse.edges[axis]
    parent = np.searchsorted(coarse_edges, edges[cells], side="right") - 1
    side = np.sign(edges[cells] + edges[cells + 1] - coarse_edges[parent] - coarse_edges[parent + 1])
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
