"""Fills ghost cells: from other ranks by a PetscSF, and within a rank across periodic sides and by the sides' rules."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from chns_petsc.backend.compile import Call, bind
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.copies import copy_planes
from chns_petsc.mesh.stencil import Array

# By axis and end: how far from its last value a field is zero, in cells. It is infinite where the field has no slope.
RobinLengths = Sequence[tuple[float, float]]
_DATATYPES = {8: MPI.DOUBLE, 4: MPI.FLOAT}


class GhostRule(NamedTuple):
    """How the ghosts of one field are filled. Without `robin_lengths`, those beyond the sides stay as they are."""

    robin_lengths: RobinLengths | None = None
    depth: int = 1
    face_axis: int | None = None  # along this axis its values lie on the sides themselves, and need no ghosts


class Exchange:
    """Copies boxes of cells from the ranks that own them in the partition of `source` to this rank's `target`.

    A box is a field's row, and its cells along each axis. All ranks make the call.
    """

    def __init__(self, source: Block, target: Block, rows: int, boxes: list[tuple[int, list[Array]]]) -> None:
        local, remote, ghosts = [np.zeros(0, dtype=int)], [np.zeros((0, 2), dtype=int)], source.ghosts
        for row, lines in boxes:
            kept, places, index, size = [], [], np.zeros(1, dtype=int), np.ones(1, dtype=int)
            for axis, (line, cuts) in enumerate(zip(lines, source.partition.cuts, strict=True)):
                cells = (line + target.start[axis]) % cuts[-1] if target.periodic[axis] else line + target.start[axis]
                exists = (cells >= 0) & (cells <= cuts[-1])  # the last box of a closed axis has the upper face too
                cells = cells[exists].reshape(-1, *[1] * axis)
                kept.append(line[exists])
                places.append(np.searchsorted(cuts[:-1], cells, side="right") - 1)
                index = index + size * (cells - cuts[places[-1]] + ghosts)
                size = size * (np.diff(cuts)[places[-1]] + 2 * ghosts)
            local.append(row * target.size + target.indices(kept))
            owners = source.partition.ranks[tuple(places)]
            remote.append(np.column_stack([owners.ravel(), (row * size + index).ravel()]))
        leaves = np.concatenate(local)
        order = leaves.argsort()
        self._forest = PETSc.SF().create(source.comm)
        target.cleanup.callback(self._forest.destroy)
        graph = (part[order].astype(PETSc.IntType) for part in (leaves, np.concatenate(remote)))
        self._forest.setGraph(rows * source.size, *graph)
        self._forest.setUp()

    def __call__(self, source: Array, target: Array) -> None:
        self._forest.bcastBegin(datatype := _DATATYPES[source.itemsize], source, target, MPI.REPLACE)
        self._forest.bcastEnd(datatype, source, target, MPI.REPLACE)

    def calls(self, source: Array, target: Array) -> list[Call]:
        """Those that make the exchange, in turn."""
        arguments = _DATATYPES[source.itemsize], source, target, MPI.REPLACE
        return [partial(self._forest.bcastBegin, *arguments), partial(self._forest.bcastEnd, *arguments)]


class Halo:
    """Fills the ghosts of arrays of one type, with a row for each rule. Without `corners` it sends fewer messages."""

    def __init__(self, block: Block, rules: Sequence[GhostRule], corners: bool = True) -> None:
        self._event, self._exchange = PETSc.Log.Event("CHNSGhosts"), None
        if block.partition.ranks.size > 1:
            boxes = [(row, box) for row, rule in enumerate(rules) for box in _foreign_boxes(block, rule.depth, corners)]
            self._exchange = Exchange(block, block, len(rules), boxes)
        planes, factors = [], []
        for axis, (row, rule) in itertools.product(range(block.dim), enumerate(rules)):
            stride = block.strides[axis]
            distance = stride * block.padded[axis]
            for ghost, inside, factor in _own_copies(block, axis, rule):
                ends = block.offsets(axis, ghost), block.offsets(axis, inside)
                planes.append((row, *ends, block.size // distance, distance, stride))
                factors.append(factor)
        self._copy = bind(copy_planes, np.array(planes, dtype=np.uint64), np.array(factors)) if planes else None

    def calls(self, fields: Array) -> list[Call]:
        """Those that fill the ghosts of this array, in turn."""
        calls = self._exchange.calls(fields, fields) if self._exchange else []
        calls += [self._copy.later(fields)] if self._copy else []
        return calls and [self._event.begin, *calls, self._event.end]

    def __call__(self, fields: Array) -> None:
        if self._exchange or self._copy:
            self._event.begin()
            if self._exchange:
                self._exchange(fields, fields)
            if self._copy:
                self._copy(fields)
            self._event.end()


def mirroring_halo(block: Block, rows: int, depth: int = 2, corners: bool = True) -> Halo:
    """For fields in cells that have no slope at any side."""
    return Halo(block, [GhostRule([(math.inf, math.inf)] * block.dim, depth)] * rows, corners)


def cells_near(block: Block, is_marked: Array, layers: int) -> Array:
    """Collective. The marked cells that ranks own, and so many layers round them, with all the ghosts."""
    fill = mirroring_halo(block, 1, block.ghosts)
    near = is_marked[None].astype(np.float32)
    fill(near)
    for _ in range(layers):
        for stride in block.strides:
            near[0, stride:-stride] = np.maximum(
                near[0, stride:-stride], np.maximum(near[0, : -2 * stride], near[0, 2 * stride :])
            )
        fill(near)
    return np.asarray(near[0] > 0.0)


def _foreign_boxes(block: Block, depth: int, corners: bool) -> list[list[Array]]:
    """The ghost cells along the axes that are split over ranks."""
    choices = []
    for axis, own in enumerate(block.lines(*range(block.dim))):
        around = np.concatenate([np.arange(-depth, 0), np.arange(own.size, block.count[axis] + depth)])
        choices.append([(0, own), (1, around)] if block.partition.ranks.shape[axis] > 1 else [(0, own)])
    boxes = ((sum(out for out, _ in box), [line for _, line in box]) for box in itertools.product(*choices))
    return [lines for outside, lines in boxes if outside == 1 or (outside and corners)]


def _own_copies(block: Block, axis: int, rule: GhostRule) -> list[tuple[int, int, float]]:
    """(ghost, source, factor) of the layers beyond the box that this rank can fill itself, the nearest first."""
    cells, start, copies = block.cells[axis], block.start[axis], []
    for depth, end in itertools.product(range(rule.depth), (0, 1)):
        ghost = cells + depth if end else -1 - depth
        if not -rule.depth <= ghost - start < block.count[axis] + rule.depth:
            continue
        if block.periodic[axis] and block.count[axis] == cells:
            copies.append((ghost, ghost - cells if end else ghost + cells, 1.0))
        elif not block.periodic[axis] and rule.robin_lengths and axis != rule.face_axis:
            mirrored = cells - 1 - depth if end else depth
            copies.append((ghost - start, mirrored - start, 1.0 - 1.0 / rule.robin_lengths[axis][end]))
    return copies
