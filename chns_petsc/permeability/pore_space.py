"""The pores that lead through a sample, and the numbers of the unknowns in them."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from chns_petsc.geometry.geometry import Geometry
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.halo import GhostRule, Halo
from chns_petsc.mesh.labelling import Labeller


class PoreSpace:
    """Nothing flows in the other pores, so they get no unknowns. Making one is collective.

    `faces`, by axis, and `cells` list this rank's unknowns as flat indices. `velocity_numbers` and `pressure_numbers`
    are padded fields of their places in the vectors of all ranks, with −1 where the value is zero.
    """

    def __init__(self, block: Block, geometry: Geometry, axis: int) -> None:
        self._block, cuts = block, geometry.solids
        is_open = cuts.is_open if cuts else np.ones((block.dim, block.size), dtype=bool)
        pores = Labeller(block)(cuts.has_pressure if cuts else is_open[0], is_open)
        leads_through = pores.winds[:, axis] if block.periodic[axis] else self._join_ends(pores.field, is_open, axis)
        is_connected = np.isin(pores.field, 1 + np.flatnonzero(leads_through[1:]))

        owned = block.indices(block.lines())
        fluid = geometry.whole_volumes(owned) * (cuts.volume_fraction[owned] if cuts else 1.0)
        self.volume = block.comm.allreduce(float(fluid.sum()))
        # Cut cells with no open face count with neither kind of pore.
        sealed = block.comm.allreduce(float(fluid[(pores.field[owned] > 0) & ~is_connected[owned]].sum()))
        self.connected_volume = self.volume - sealed if leads_through[1:].any() else 0.0

        self.faces = []
        for i in range(block.dim):
            faces = block.indices(block.lines(i))
            self.faces.append(faces[is_open[i, faces] & is_connected[faces] & ((i == axis) | ~self.in_side(i, faces))])
        self.cells = owned[is_connected[owned]]
        if block.periodic[axis]:  # no side holds the pressure, so the first cell of each pore does
            places = np.ravel_multi_index([self.along(a, self.cells) for a in range(block.dim)], block.cells, order="F")
            self.cells = self.cells[places != pores.first_cells[pores.field[self.cells]]]
        self.velocity_numbers, self.pressure_numbers = self._number(self.faces), self._number([self.cells])[0]

    def along(self, axis: int, points: Array) -> Array:
        """The index in the whole grid, along one axis, of some flat indices."""
        block = self._block
        return points // block.strides[axis] % block.padded[axis] + (block.start[axis] - block.ghosts)

    def in_side(self, axis: int, points: Array) -> Array:
        """Whether the lower faces of some cells lie in a side that is not periodic."""
        return (self.along(axis, points) % self._block.cells[axis] == 0) & (not self._block.periodic[axis])

    def _join_ends(self, labels: Array, is_open: Array, axis: int) -> Array:
        block = self._block
        reaches = np.zeros((2, block.comm.allreduce(int(labels.max()), MPI.MAX) + 1), dtype=np.intc)
        for end in (end for end in (0, 1) if block.touches(axis, end)):
            faces = block.indices(block.layer(axis, end * block.count[axis]))
            reaches[end, labels[faces[is_open[axis, faces]]]] = 1
        block.comm.Allreduce(MPI.IN_PLACE, reaches, MPI.MAX)
        return np.asarray(reaches.all(axis=0))

    def _number(self, unknowns: list[Array]) -> Array:
        block = self._block
        numbers = np.full((len(unknowns), block.size), -1, dtype=PETSc.IntType)
        first = block.comm.exscan(sum(map(len, unknowns))) or 0
        for row, points in zip(numbers, unknowns, strict=True):
            row[points] = first + np.arange(points.size)
            first += points.size
        Halo(block, [GhostRule()] * len(unknowns))(numbers)
        return numbers
