"""The tables that interpolate a field and coarsen its conductances, which depend on its boundary conditions."""

import itertools
import math

import numpy as np

from chns_petsc.mesh.block import outer_product, outer_sum
from chns_petsc.mesh.halo import RobinLengths
from chns_petsc.mesh.stencil import Array
from chns_petsc.solvers.multigrid.hierarchy import Descent
from chns_petsc.solvers.multigrid.plan import LevelPlan, parents
from chns_petsc.solvers.multigrid.transfers import Interpolation, longest_pairs


def _positions(plan: LevelPlan, axis: int, robin_lengths: tuple[float, float]) -> Array:
    """The centres of the cells along an axis, between those of the ghosts or the zeros beyond the sides."""
    edges, (first, last) = plan.edges[axis], plan.side_widths[axis]
    centres = 0.5 * (edges[1:] + edges[:-1])
    if plan.periodic[axis]:
        return np.concatenate([centres[-1:] - edges[-1], centres, centres[:1] + edges[-1]])
    below, above = (0.5 if math.isinf(robin_length) else robin_length for robin_length in robin_lengths)
    return np.concatenate([[(0.5 - below) * first], centres, [edges[-1] + (above - 0.5) * last]])


def _axis_table(
    descent: Descent, axis: int, robin_lengths: tuple[float, float], line: Array
) -> tuple[Array, Array, Array]:
    """For some fine cells: the parent and its nearer neighbour, in the coarse box, and the weight of the latter."""
    fine, coarse, periodic = descent.fine.plan, descent.coarse.plan, descent.fine.plan.periodic[axis]
    cells = descent.fine.block.start[axis] + line
    parent, nearer = parents(fine, coarse, axis, cells)
    position = _positions(fine, axis, robin_lengths)[1 + cells % fine.cells[axis]]
    centres, home = _positions(coarse, axis, robin_lengths), 1 + parent % coarse.cells[axis]
    distance = centres[home + nearer - parent] - centres[home]
    weight = np.divide(position - centres[home], distance, out=np.zeros(line.size), where=nearer != parent)
    for robin_length, beyond in zip(robin_lengths, (-1, coarse.cells[axis]), strict=True):
        if not periodic and math.isinf(robin_length):
            weight[nearer == beyond] = 0.0
    return parent - descent.coarse.block.start[axis], nearer - descent.coarse.block.start[axis], weight


def interpolation(descent: Descent, robin_lengths: RobinLengths, margin: int = 0) -> Interpolation:
    """To the fine box and so many layers of its ghosts."""
    block, lines = descent.coarse.block, descent.fine.lines(margin)
    tables = (_axis_table(descent, axis, robin_lengths[axis], line) for axis, line in enumerate(lines))
    (parent, nearer, x_weights), *others = tables
    lowest, highest = min(parent.min(), nearer.min()), max(parent.max(), nearer.max())
    choices = [
        [(block.offsets(axis, own), 1.0 - weight), (block.offsets(axis, beside), weight)]
        for axis, (own, beside, weight) in enumerate(others, start=1)
    ]
    corners = list(itertools.product(*choices))
    rows = np.stack([outer_sum([offsets for offsets, _ in corner]) for corner in corners], axis=1)
    row_weights = np.stack([outer_product([weight for _, weight in corner]) for corner in corners], axis=1)
    return Interpolation(
        (rows + block.offsets(0, lowest)).astype(np.uint64),
        row_weights.astype(np.float32),
        (np.stack([parent, nearer], axis=1) - lowest).astype(np.uint64),
        x_weights.astype(np.float32),
        *map(np.uint64, (highest - lowest + 1, *longest_pairs(parent, nearer))),
    )


def conductance_table(
    descent: Descent, normal: int, robin_lengths: tuple[float, float]
) -> tuple[Array, Array, Array, Array]:
    """The arguments of `coarsen_conductance`. A coarse face sums its fine ones, over a longer distance."""
    fine, coarse, periodic = descent.fine.block, descent.produced, descent.produced.periodic[normal]
    sources = [np.arange(n) for n in fine.count]
    targets, weights = list(descent.parent), [np.ones(n) for n in fine.count]

    targets[normal] = np.arange(coarse.count[normal] + 1)
    sources[normal] = np.searchsorted(descent.parent[normal], targets[normal])
    fine_distance = np.diff(_positions(descent.fine.plan, normal, robin_lengths))[fine.start[normal] + sources[normal]]
    distance = np.diff(_positions(descent.coarse.plan, normal, robin_lengths))[coarse.start[normal] + targets[normal]]
    is_own_neighbour = periodic and coarse.cells[normal] == 1
    weights[normal] = np.zeros_like(distance) if is_own_neighbour else fine_distance / distance

    # The faces before and after each source. A side has only its inner one, and without ghosts a box's end has none.
    around = [list(sources), list(sources)]
    around[0][normal], around[1][normal] = sources[normal] - 1, sources[normal] + 1
    for end, place in enumerate((0, -1)):
        face = sources[normal][place]
        if fine.touches(normal, end):
            around[end][normal][place] = face + 1 - 2 * end
        elif descent.fine.plan.reach == 1:
            around[0][normal][place] = around[1][normal][place] = face

    columns = [(fine, sources), (coarse, targets), *((fine, cells) for cells in around)]
    rows = [outer_sum([b.offsets(a, cells[a]) for a in range(1, fine.dim)]) for b, cells in columns]
    return (
        np.stack(rows, axis=1).astype(np.uint64),
        outer_product(weights[1:]).astype(np.float32),
        np.stack([b.offsets(0, cells[0]) for b, cells in columns], axis=1).astype(np.uint64),
        weights[0].astype(np.float32),
    )
