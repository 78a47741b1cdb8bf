"""A split over ranks that gives each about the same work, where the depths of solids cost little."""

import numpy as np
from mpi4py import MPI

from chns_petsc.geometry.signed_distance import BAND, SolidReader
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.balancing import balanced, bin_edges
from chns_petsc.mesh.partition import Partition
from chns_petsc.parallel import together

# Of a cell that kernels pass over. It costs about 0.4, as in PETSc's vectors, but ranks mostly wait after kernels.
DEEP_COST = 0.2


def binned_loads(reader: SolidReader, start: tuple[int, ...], count: tuple[int, ...]) -> Array:
    """What a box of cells adds to the load of each bin."""
    case, corners = reader.case, [np.arange(first, first + n + 1) for first, n in zip(start, count, strict=True)]
    is_deep = np.zeros(count, dtype=bool)
    for solid in case.solids:
        is_deep |= reader.distances(solid, corners).T[(slice(-1),) * len(count)] > 0.9 * BAND * case.domain.resolution
    edges, own = bin_edges(case.domain.cells), np.where(is_deep, DEEP_COST, 1.0)
    places = []
    for axis, line in enumerate(corners):
        bins, firsts = np.unique(np.searchsorted(edges[axis], line[:-1], side="right") - 1, return_index=True)
        own = np.add.reduceat(own, firsts, axis)
        places.append(bins)
    loads = np.zeros([line.size - 1 for line in edges])
    loads[np.ix_(*places)] = own
    return loads


def fluid_partition(reader: SolidReader, comm: MPI.Intracomm) -> Partition:
    """Collective. Each rank looks at its box of the even split."""
    even = Partition.even(reader.case.domain.cells, comm.size)
    if comm.size == 1 or not reader.case.solids:
        return even
    with together(comm, None):
        own = binned_loads(reader, *even.box(comm.rank))
    comm.Reduce(own, loads := np.zeros_like(own))
    partition: Partition = comm.bcast(balanced(even, loads) if comm.rank == 0 else None)
    return partition
