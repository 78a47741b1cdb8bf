"""Whether a sample fits in the memory and in PETSc's indices, before any work."""

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from chns_petsc.errors import InputError
from chns_petsc.permeability.sample import Sample
from chns_petsc.simulation.preflight import allowed_to_process, available_memory, size_text

# Peak bytes for each cell while the grid is cut, and for each cell of the pores while the flow is solved.
_CUTTING = {2: 300, 3: 400}
_SOLVING = {2: 1700, 3: 3200}
_IN_PARALLEL = 1.6  # PETSc's matrices and their products then take more


def memory_needed(sample: Sample, ranks: int) -> float:
    """An estimate in bytes, over all ranks and above what the interpreter and its libraries take."""
    domain = sample.case.domain
    solving = _SOLVING[domain.dim] * sample.rough_porosity * (_IN_PARALLEL if ranks > 1 else 1.0)
    return math.prod(domain.cells) * max(_CUTTING[domain.dim], solving)


def check_limits(sample: Sample, comm: MPI.Intracomm) -> None:
    domain, node = sample.case.domain, comm.Split_type(MPI.COMM_TYPE_SHARED)
    assert isinstance(node, MPI.Intracomm)
    grid = f"domain.cells: a grid of {' x '.join(map(str, domain.cells))} cells"
    free = min(node.bcast(available_memory()) / node.size, allowed_to_process()[0])
    node.Free()
    if (needed := memory_needed(sample, comm.size)) > (free := comm.size * comm.allreduce(free, MPI.MIN)):
        raise InputError(
            f"{grid} needs about {size_text(needed)} of memory, and the ranks have {size_text(free)} available. "
            "Use more nodes, a part of the sample, or fewer --cells, and see that `ulimit -v` sets no limit."
        )
    if (domain.dim + 1) * math.prod(domain.cells) * sample.rough_porosity > np.iinfo(PETSc.IntType).max:
        raise InputError(f"{grid} has more unknowns than this PETSc counts. It needs one built --with-64-bit-indices.")
