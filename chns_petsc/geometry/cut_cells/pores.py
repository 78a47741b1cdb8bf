"""The parts of the fluid that solids seal off from each other. Each has a mass and a pressure constant of its own."""

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.geometry.cut_cells.pore_sums import sum_by_label
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.labelling import Labeller


class Pores:
    """Connected cells, numbered from 1. Lists by pore start with an entry for the cells that are in none.

    Making them and their sums are collective.
    """

    def __init__(self, block: Block, member: Array, connectivity: Array, volumes: Array) -> None:
        self._comm = block.comm
        found = Labeller(block)(member, connectivity)
        self.labels, self.count, self.first_cells = found.field, found.count, found.first_cells
        self._sum = bind(sum_by_label, block.mesh, self.labels, volumes)
        self.volumes = self.total(self.integrals(np.ones(block.size)))

    def integrals(self, field: Array) -> Array:
        """This rank's part, by pore, over `Geometry.unit_volume`."""
        sums = np.zeros(self.count + 1)
        self._sum(field, sums)
        return sums

    def gathered(self, cells: Array, values: Array) -> Array:
        """This rank's sums, by pore, of values at some cells."""
        return np.bincount(self.labels[cells], values, self.count + 1).astype(np.float64)

    def total(self, local: Array) -> Array:
        self._comm.Allreduce(np.ascontiguousarray(local), sums := np.empty(local.shape, local.dtype))
        return sums

    def spread(self, amounts: Array, field: Array) -> None:
        """Raise a field evenly in each pore, so that its integral there gains that amount."""
        rises = amounts / np.maximum(self.volumes, 1e-300)
        rises[0] = 0.0
        field += rises.take(self.labels)
