"""This rank's part of each level: its box, its work arrays and its exchanges."""

from functools import cached_property

import numpy as np

from chns_petsc.backend.compile import Call, bind
from chns_petsc.mesh.axes import Axis
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.halo import Exchange, GhostRule, Halo, cells_near
from chns_petsc.mesh.partition import Partition
from chns_petsc.mesh.stencil import Array, Mesh, in_single_precision, with_all_cells, without_lengths
from chns_petsc.solvers.multigrid.plan import LevelPlan, parents, plan_levels
from chns_petsc.solvers.multigrid.transfers import Parents, longest_pairs, restrict

ADDED_DEPTH = 2  # of solids on each level, which keeps as many layers as the finest has


class Level:
    """The cycles take turns to use its work arrays, from their first row on."""

    def __init__(self, plan: LevelPlan, block: Block) -> None:
        self.plan, self.block = plan, block
        self.arrays = tuple(block.zeros(3, block.dim, dtype=np.float32))  # as `schedule` numbers them
        self.rhs = {fields: self.arrays[-1][:fields] for fields in (1, 2)}
        self._halos: dict[tuple[int, int, bool], Halo] = {}
        self._meshes: dict[int, Mesh] = {}

    def lines(self, margin: int) -> list[Array]:
        """The owned cells along each axis, with so many ghosts wherever these stand for cells."""
        spans = enumerate(zip(self.block.start, self.block.count, strict=True))
        return [self.plan.span(axis, start, count, margin) - start for axis, (start, count) in spans]

    def mesh(self, margin: int) -> Mesh:
        if margin not in self._meshes:
            self._meshes[margin] = without_lengths(self.block.mesh_over(self.lines(margin)))
        return self._meshes[margin]

    @cached_property
    def rim(self) -> Array:
        """The flat indices of the faces, by axis, between the cells that it keeps and those that it leaves out."""
        if (needed := self.block.is_needed) is None:
            return np.zeros(0, dtype=int)
        return np.flatnonzero([needed != np.roll(needed, stride) for stride in self.block.strides])

    def halo(self, fields: int, corners: bool = False, layers: int = 1) -> Halo:
        """One sweep needs no corners, but interpolation does, and so do several sweeps."""
        if (key := (fields, layers, corners)) not in self._halos:
            self._halos[key] = Halo(self.block, [GhostRule(depth=layers)] * fields, corners)
        return self._halos[key]


class Descent:
    """The way from a level to the next coarser one. Restriction gives the box `produced`, which may be part of that."""

    def __init__(self, fine: Level, plan: LevelPlan) -> None:
        self.fine, self.gathers, block = fine, plan.gathers, fine.block
        self.coarse = Level(plan, self._block(plan.partition, plan.ghosts))
        self.produced = self._block(plan.produced, 1) if self.gathers else self.coarse.block
        self.rhs = self.produced.zeros(block.dim, dtype=np.float32) if self.gathers else self.coarse.arrays[-1]
        # For each axis, the produced cell that holds each fine one.
        self.parent = [
            parents(fine.plan, plan, axis, block.start[axis] + line)[0] - self.produced.start[axis]
            for axis, line in enumerate(block.lines())
        ]
        pairs = map(np.uint64, longest_pairs(*parents(fine.plan, plan, 0, block.start[0] + block.lines()[0])))
        rows = self.produced.indices([np.zeros(1, int), *self.parent[1:]])
        self.parents = Parents(rows.astype(np.uint64), self.parent[0].astype(np.uint64), *pairs)
        self.restrict = bind(restrict, fine.mesh(0), self.parents)
        self.restrict_all = bind(restrict, with_all_cells(fine.mesh(0)), self.parents)  # for coefficients
        self._exchanges: dict[tuple[int, int], Exchange] = {}
        if block.is_needed is not None:
            self._leave_out_solids(block.is_needed)

    def _leave_out_solids(self, is_needed: Array) -> None:
        """The coarse level keeps the parents of the fine one's cells, and some layers more. Its x is zero beyond."""
        marked, coarse = self.produced.zeros(1, dtype=np.float32), self.coarse.block
        self.restrict(is_needed[None].astype(np.float32), marked)
        if self.gathers:
            for call in self.gather(marked, marked := coarse.zeros(1, dtype=np.float32), 0):
                call()
        coarse.keep_to(cells_near(coarse, marked[0] > 0.0, ADDED_DEPTH))

    def _block(self, partition: Partition, ghosts: int) -> Block:
        """Its lengths mean nothing, since the coefficients hold them."""
        fine = self.fine.block
        block = Block(fine.comm, partition, fine.periodic, [Axis(0.0, 1.0, n) for n in partition.cells], ghosts)
        fine.cleanup.enter_context(block.cleanup)
        return block

    def gather(self, part: Array, whole: Array, layers: int) -> list[Call]:
        """The calls that fetch the joined box from the produced ones, with so many layers of its ghosts."""
        rows, target = len(part), self.coarse.block
        if (rows, layers) not in self._exchanges:
            lines = [np.arange(-layers, n + layers) for n in target.count]
            self._exchanges[rows, layers] = Exchange(self.produced, target, rows, [(row, lines) for row in range(rows)])
        return self._exchanges[rows, layers].calls(part, whole)


class Hierarchy:
    """All levels, from the finest to the coarsest."""

    def __init__(self, block: Block) -> None:
        self.dim = block.dim
        ratios = block.finest / np.array([axis.finest for axis in block.axes])
        self.mesh = in_single_precision(block.mesh, block.finest)
        self.plans = plan_levels(block.partition, block.axes, block.periodic, block.ghosts, block.comm.rank)
        self.levels = [Level(self.plans[0], block)]
        self.descents: list[Descent] = []
        for plan in self.plans[1:]:
            self.descents.append(Descent(self.levels[-1], plan))
            self.levels.append(self.descents[-1].coarse)
        self.line = np.zeros(max(level.block.padded[0] for level in self.levels), dtype=np.float32)
        # The diagonal of the Laplacian in the fine cells of each level, in units of the smallest width
        self.diagonals = [float(2.0 * np.sum((ratios / plan.widths) ** 2)) for plan in self.plans]
