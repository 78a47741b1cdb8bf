"""The warning of a probe that lies in a solid."""

import math

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.geometry.cut_cells.cut_cells import CutCells
from chns_petsc.mesh.block import Block


def probe_warnings(case: Case, block: Block, cuts: CutCells) -> list[str]:
    """Collective. A probe on a wall is sound, so its whole cell must lie in the solid."""
    probes, domain = case.output.probes, case.domain
    buried = np.zeros(len(probes), dtype=np.int32)
    for number, probe in enumerate(probes):
        cell = np.floor(np.subtract(probe.position, domain.origin) / domain.spacing).astype(int)
        cell = np.clip(cell, 0, np.subtract(domain.cells, 1)) - block.start
        if ((cell >= 0) & (cell < block.count)).all():
            (index,) = block.indices(list(cell[:, None]))
            buried[number] = cuts.distance[index] > 0.51 * math.hypot(*domain.spacing)
    block.comm.Allreduce(MPI.IN_PLACE, buried, MPI.MAX)
    return [
        f"the probe {probe.name} lies inside a solid, where its values mean nothing"
        for probe, is_buried in zip(probes, buried, strict=True)
        if is_buried
    ]
