"""The DMStag that holds the unknowns. This is the only place that knows their order in its vectors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from chns_petsc.case import Case
from chns_petsc.geometry.cut_cells.pore_sums import copy_runs
from chns_petsc.geometry.fluid_partition import fluid_partition
from chns_petsc.geometry.geometry import Geometry
from chns_petsc.geometry.signed_distance import SolidReader
from chns_petsc.mesh.block import Block, outer_sum
from chns_petsc.mesh.partition import Partition
from chns_petsc.mesh.reductions import count_reduction
from chns_petsc.mesh.stencil import Array, Mesh, Packing, plain_packing
from chns_petsc.physics.boundary_conditions.boundaries import Boundaries
from chns_petsc.physics.boundary_conditions.passages import Passages
from chns_petsc.physics.moving_frame.motion import BoxMotion
from chns_petsc.schema.fields import Unknowns

SMALL_BOX = 50_000  # cells


@dataclass(frozen=True)
class Space:
    """This rank's part of a vector: of all unknowns, or of one block of them."""

    rows: range  # of a state
    packing: Packing  # of the cells and their lower faces
    size: int
    fixed: Array  # the entries that are no unknowns, such as normal velocities on walls, and all in solids
    halved: Array  # the unknown faces in sides, whose equations have half the weight
    pieces: tuple[tuple[Mesh, Packing], ...]  # all the unknowns: the cells, then the upper faces of pressure sides

    @cached_property
    def order(self) -> tuple[np.uint64, ...]:
        """The rows, in the order in which a cell's entries follow each other."""
        return tuple((self.packing.slots.argsort() + self.rows.start).astype(np.uint64))

    @cached_property
    def _fixed_runs(self) -> Array:
        """Where each run of fixed entries starts and stops. They are long in solids."""
        breaks = np.flatnonzero(np.diff(self.fixed) != 1)
        return np.column_stack([self.fixed[np.r_[0, breaks + 1]], self.fixed[np.r_[breaks, -1]] + 1]).astype(np.uint32)

    def set_fixed(self, out: Array, values: Array | None = None) -> None:
        """Give the fixed entries of a vector those of another, or else zero."""
        if self.fixed.size:
            copy_runs(self._fixed_runs, values, out)


def ghost_layers(partition: Partition, reach: int) -> int:
    """With three, two multigrid sweeps follow one exchange, and with five a whole visit to the finest level does.

    That pays on small boxes. In 3D even three cost more in cache and memory than they save.
    """
    if len(partition.cells) == 3 or partition.ranks.size == 1:
        return reach
    return max(reach, 5 if partition.largest_box <= SMALL_BOX else 3)


class Grid:
    """A MAC grid over the ranks of a communicator."""

    def __init__(self, case: Case, comm: MPI.Intracomm, solids: SolidReader | None = None) -> None:
        """`solids` reads them, by default from the case's shapes and files."""
        domain, physics, periodic = case.domain, case.physics, case.boundary.periodic
        solids = solids or SolidReader(case)
        solids.expect(partition := fluid_partition(solids, comm))
        self.comm, self.dim, self.cells, self.flow = comm, domain.dim, domain.cells, physics.flow
        self.is_plain_box = not (case.boundary.is_open or domain.axisymmetric or domain.is_stretched or case.solids)
        # The faces of an open upper side need a ghost beyond them, and so do walls and normals in ghost cells.
        needs_two = case.boundary.is_open or case.solids or physics.mobility_model == "anisotropic"
        reach = max(case.scheme.reach, 1 + bool(needs_two or case.scalars), 3 * bool(physics.tension_law))
        self.block = Block(comm, partition, periodic, domain.axes, ghost_layers(partition, reach), reach)
        self.start, self.count = self.block.start, self.block.count
        self.geometry = Geometry(case, self.block, solids)
        self.motion = BoxMotion(case)
        # For any work that ends within one hook of a process. PETSc has it during a solve.
        self.scratch = self.block.zeros(self.dim + 3)
        self._of_geometry = self.block.cleanup.pop_all()
        self._event = PETSc.Log.Event("CHNSReduce")
        self.take_physics(case)

    def take_physics(self, case: Case) -> None:
        """Collective. Keep the cells and the solids, and build the rest anew. All that was built on it is freed."""
        self.block.cleanup.close()
        case = self.motion.oriented(case)
        physics, periodic, partition, comm = case.physics, case.boundary.periodic, self.block.partition, self.comm
        self.unknowns = Unknowns(self.dim, self.flow, self.flow and physics.density.plus != physics.density.minus)
        # Outside a plain box, even matched fluids need the viscous term in the form of a stress.
        self.has_variable_properties = self.flow and (physics.has_unequal_fluids or not self.is_plain_box)
        self.has_variable_properties |= bool(physics.viscosity_laws or physics.tension_law)
        self.boundaries = Boundaries(case, self.block, self.geometry, self.unknowns, self.motion.velocity)
        cuts = self.geometry.solids
        self.passages = Passages(case, self.block, self.geometry, cuts, self.boundaries) if cuts else None
        # Then no correction of zero mean changes the mass of any part of the fluid.
        self.has_one_mass = not self.boundaries.open and not (self.passages and self.passages.of_mass.count > 1)

        kind = PETSc.DM.BoundaryType
        self.dm = PETSc.DMStag().create(
            self.dim,
            dofs=(*[0] * (self.dim - 1), int(self.flow), sum(field.axis is None for field in self.unknowns.fields)),
            sizes=self.cells,
            boundary_types=[kind.PERIODIC if wraps else kind.NONE for wraps in periodic],
            stencil_type=PETSc.DMStag.StencilType.BOX,
            stencil_width=1,
            proc_sizes=partition.ranks.shape,
            comm=comm,
        )
        self.dm.setOwnershipRanges([np.diff(cuts).tolist() for cuts in partition.cuts])  # `create` fails on them
        self.dm.setUp()
        assert self.dm.getCorners()[:2] == (self.start, self.count)
        self.block.cleanup.callback(self.dm.destroy)
        # A cell's entries run (z face), y face, x face, and then the fields in the cell.
        self._slots = [*self.unknowns.velocity[::-1], *self.unknowns.all[len(self.unknowns.velocity) :]]
        self.first_entry = int(self._global_entries([np.zeros(1, dtype=int)] * self.dim, 0)[0])
        self.space = self._whole_space()

    def destroy(self) -> None:
        self.block.cleanup.close()
        self._of_geometry.close()

    def _global_entries(self, lines: list[Array], slot: int) -> Array:
        ghost_start, ghost_count = self.dm.getGhostCorners()
        strides = np.cumprod([len(self._slots), *ghost_count[:-1]])
        local = outer_sum([(line + self.start[a] - ghost_start[a]) * strides[a] for a, line in enumerate(lines)])
        local_to_global = self.dm.getLGMap()
        entries = local_to_global.apply((local + slot).astype(PETSc.IntType)).astype(np.int64)
        local_to_global.destroy()
        return entries

    def _whole_space(self) -> Space:
        block = self.block
        rows = self._global_entries(block.layer(0, 0), 0) - self.first_entry
        packing = Packing(rows.astype(np.uint64), np.array(self._slots, dtype=np.uint64), 0)
        size = sum(block.indices(block.lines(field.axis)).size for field in self.unknowns.fields)
        fixed, halved, pieces = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], [(block.mesh, packing)]
        for side in (side for side in self.boundaries if self.flow and side.is_here):
            entries = self._global_entries(side.lines, self._slots[side.axis]) - self.first_entry
            is_free = side.passable & (not side.fixes_normal)
            fixed.append(entries[~is_free])
            halved.append(entries[is_free])
            if side.end and not side.fixes_normal:  # each of these is a partial element, with one entry
                pieces.append((block.mesh_over(side.lines), plain_packing(entries, side.lines[0].size, side.axis)))
        space = Space(self.unknowns.all, packing, size, np.concatenate(fixed), np.concatenate(halved), tuple(pieces))
        if cuts := self.geometry.solids:
            for row, field in enumerate(self.unknowns.fields):
                is_free = cuts.has_pressure if field.name == "p" else cuts.volume_fraction > 0.0
                fixed.append(
                    self.entries(space, row)[~block.owned(is_free if field.axis is None else cuts.is_open[row])]
                )
            space = replace(space, fixed=np.unique(np.concatenate(fixed)).astype(np.uint32))
        return space

    def entries(self, space: Space, row: int) -> Array:
        """Where a field's values in the owned cells, or on their lower faces, lie in a vector; indexed [z, y, x]."""
        packing = space.packing
        along_x = np.arange(self.count[0]) * packing.slots.size + int(packing.slots[row - packing.first])
        return np.add.outer(packing.rows.astype(np.int64), along_x).reshape(self.count[::-1])

    def split(self, name: str) -> tuple[Array, Space]:
        """The global indices of the "flow" or "phase" unknowns, and the layout of a vector of those alone."""
        whole, rows = self.space, self.unknowns.blocks[name]
        chosen = np.full(whole.size, rows.start in self.unknowns.velocity)  # upper faces belong to no cell
        for row in whole.rows:
            chosen[self.entries(whole, row)] = row in rows
        indices = np.flatnonzero(chosen)
        starts = np.searchsorted(indices, whole.packing.rows.astype(np.int64)).astype(np.uint64)
        slots = whole.packing.slots[rows.start : rows.stop]
        packing = Packing(starts, slots - slots.min(), rows.start)
        fixed, halved = (np.searchsorted(indices, marked[chosen[marked]]) for marked in (whole.fixed, whole.halved))
        pieces = [
            (mesh, upper._replace(rows=np.searchsorted(indices, upper.rows.astype(np.int64)).astype(np.uint64)))
            for mesh, upper in whole.pieces[1:]
            if upper.first in rows
        ]
        space = Space(
            rows, packing, indices.size, fixed.astype(whole.fixed.dtype), halved, ((self.block.mesh, packing), *pieces)
        )
        return indices + self.first_entry, space

    def unknown_lines(self, row: int) -> list[Array]:
        """The owned points of a field along each axis, with the upper faces only where they are unknowns."""
        axis = self.unknowns.fields[row].axis
        return self.block.lines(
            axis if any(side.end and side.axis == axis for side in self.boundaries.pressure_sides) else None
        )

    def coordinates(self, face_axis: int | None = None) -> tuple[Array, ...]:
        """x, y (and z) of the owned cell centres, or of their lower faces along an axis, ready to broadcast."""
        return self.geometry.coordinates(self.block.lines(), face_axis)

    def number_of(self, cell: int) -> float:
        """One more than the place in the whole grid of a cell that is counted through this rank's box; 0 for −1.

        Its maximum over the ranks names the same cell on any split.
        """
        if cell < 0:
            return 0.0
        index = np.add(np.unravel_index(cell, self.count, order="F"), self.start)
        return 1.0 + float(np.ravel_multi_index(tuple(index), self.cells, order="F"))

    def position_of(self, number: float) -> list[float]:
        """The centre of that cell."""
        index = np.unravel_index(int(number) - 1, self.cells, order="F")
        return [float(axis.centres(it)) for axis, it in zip(self.block.axes, index, strict=True)]

    def reduce(self, values: Array | Sequence[Any], operation: MPI.Op = MPI.SUM) -> Array:
        """Combine a few numbers over all ranks."""
        result = np.array(values, dtype=np.float64)
        if self.comm.size > 1:
            with self._event:
                self.comm.Allreduce(MPI.IN_PLACE, result, operation)
                count_reduction()
        return result

    def extend_into_solids(self, state: Array) -> None:
        """Give the cells just inside solids the values beside them, for materials, probes and pictures."""
        if self.passages:
            rows = range(len(self.unknowns.velocity), len(self.unknowns.all))
            for row in rows:
                (self.passages.extend_pressure if row == self.unknowns.rows.p else self.passages.extend_phase)(
                    state[row]
                )
            self.boundaries.fill(state, rows)

    def mean(self, fields: Array, row: int) -> float:
        """Of a field in cells, over all the fluid."""
        return float(self.reduce([self.geometry.integral(fields, row)])[0]) / self.geometry.volume
