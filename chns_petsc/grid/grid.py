"""The DMStag that holds the unknowns. This is the only place that knows their order in its vectors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from chns_petsc.grid.block import Block, outer_sum
from chns_petsc.grid.halo import WallRule, traffic
from chns_petsc.grid.partition import Partition
from chns_petsc.kernels.stencil import Array, Packing
from chns_petsc.problem import Case


@dataclass(frozen=True)
class Space:
    """This rank's part of a vector: of all unknowns, or of one split of them."""

    packing: Packing
    size: int
    walls: Array  # the entries that are normal velocities on walls, which are always zero

    @property
    def fields(self) -> range:
        return range(self.packing.first, self.packing.first + self.packing.slots.size)


class Grid:
    """A uniform MAC grid over the ranks of a communicator."""

    def __init__(self, case: Case, comm: MPI.Intracomm) -> None:
        domain = case.domain
        partition = Partition.even(domain.cells, comm.size)
        self.comm = comm
        self.dim, self.cells, self.spacing, self.origin = domain.dim, domain.cells, domain.spacing, domain.origin
        self.sides, self.periodic = case.boundary.sides, case.boundary.periodic
        self.flow = case.physics.flow
        self.phi_index = self.dim + 1 if self.flow else 0
        self.unknowns = self.phi_index + 2
        # Ghost cells travel on a communicator of their own, where no message of the user's can be taken for one.
        self.block = Block(comm.Dup(), partition, self.periodic, self.spacing)
        self.start, self.count = self.block.start, self.block.count

        kind = PETSc.DM.BoundaryType
        self.dm = PETSc.DMStag().create(
            self.dim,
            dofs=(*[0] * (self.dim - 1), int(self.flow), 3 if self.flow else 2),
            sizes=self.cells,
            boundary_types=[kind.PERIODIC if periodic else kind.NONE for periodic in self.periodic],
            stencil_type=PETSc.DMStag.StencilType.BOX,
            stencil_width=1,
            proc_sizes=partition.ranks.shape,
            comm=comm,
            setUp=True,
        )
        assert self.dm.getCorners()[:2] == (self.start, self.count)
        self.first_entry = 0
        self.space = self._whole_space()

    def _whole_space(self) -> Space:
        ghost_start, ghost_count = self.dm.getGhostCorners()
        strides = np.cumprod([self.unknowns, *ghost_count[:-1]])
        cells = [np.arange(1), *(np.arange(n) for n in self.count[1:])]
        local_rows = outer_sum([(cells[a] + self.start[a] - ghost_start[a]) * strides[a] for a in range(self.dim)])
        local_to_global = self.dm.getLGMap()
        rows = local_to_global.apply(local_rows.astype(PETSc.IntType)).astype(np.int64)
        local_to_global.destroy()
        self.first_entry = int(rows[0])
        # A cell's entries run (z face), y face, x face, then p, φ and μ.
        slots = [*range(self.dim - 1, -1, -1), *range(self.dim, self.unknowns)] if self.flow else [0, 1]
        packing = Packing((rows - rows[0]).astype(np.uint64), np.array(slots, dtype=np.uint64), 0)

        vector = self.dm.createGlobalVec()
        is_wall = np.ones(vector.getLocalSize(), dtype=bool)  # faces on upper walls belong to no cell, and stay marked
        vector.destroy()
        for field in range(self.unknowns):
            entries = self.entries(packing, field)
            is_wall[entries] = False
            if field < self.phi_index - 1 and (field, 0) in self.block.walls():
                is_wall[entries.take(0, axis=-1 - field)] = True
        return Space(packing, is_wall.size, np.flatnonzero(is_wall))

    def entries(self, packing: Packing, field: int) -> Array:
        """Where a field's owned values lie in this rank's part of a vector, indexed [z, y, x]."""
        along_x = np.arange(self.count[0]) * packing.slots.size + int(packing.slots[field - packing.first])
        return np.add.outer(packing.rows.astype(np.int64), along_x).reshape(self.count[::-1])

    def split(self, name: str) -> tuple[Array, Space]:
        """The global indices of the "flow" or "phase" unknowns, and the layout of a vector of those alone."""
        whole = self.space
        chosen = np.full(whole.size, name == "flow")
        for field in (self.phi_index, self.phi_index + 1):
            chosen[self.entries(whole.packing, field)] = name == "phase"
        indices = np.flatnonzero(chosen)
        rows = np.searchsorted(indices, whole.packing.rows.astype(np.int64)).astype(np.uint64)
        if name == "flow":
            packing = Packing(rows, whole.packing.slots[: self.phi_index].copy(), 0)
            walls = np.searchsorted(indices, whole.walls)
        else:
            packing = Packing(rows, np.arange(2, dtype=np.uint64), self.phi_index)
            walls = whole.walls[:0]
        return (indices + self.first_entry).astype(PETSc.IntType), Space(packing, indices.size, walls)

    def coordinates(self, face_axis: int | None = None) -> tuple[Array, ...]:
        """x, y (and z) of the owned cell centres, or of their lower faces along an axis, ready to broadcast."""
        lines = []
        for axis in range(self.dim):
            position = np.arange(self.count[axis]) + self.start[axis] + (0.0 if axis == face_axis else 0.5)
            lines.append((self.origin[axis] + position * self.spacing[axis]).reshape(-1, *[1] * axis))
        return tuple(line.reshape((1,) * (self.dim - line.ndim) + line.shape) for line in lines)

    def wall_rules(self, fields: range, sliding: bool) -> list[WallRule]:
        """The ghost values of these fields of a state. Without `sliding` the walls rest, as a correction sees them."""
        rules = []
        for axis, side in self.block.walls():
            wall = self.sides[axis][side]
            for row, field in enumerate(fields):
                is_velocity = field < self.phi_index - 1
                if is_velocity and field == axis:
                    rules.append(WallRule(row, axis, side, normal=True))
                elif is_velocity and wall.type == "no-slip":
                    rules.append(WallRule(row, axis, side, -1.0, 2.0 * wall.velocity[field] * sliding))
                else:
                    rules.append(WallRule(row, axis, side))
        return rules

    def reduce(self, values: Array | list[Any], operation: MPI.Op = MPI.SUM) -> Array:
        """Combine a few numbers over all ranks."""
        result = np.array(values, dtype=np.float64)
        if self.comm.size > 1:
            traffic.reductions += 1
            self.block.comm.Allreduce(MPI.IN_PLACE, result, operation)
        return result

    def destroy(self) -> None:
        if self.dm:
            self.dm.destroy()
            self.block.destroy()
            self.block.comm.Free()
