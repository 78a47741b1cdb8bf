"""Warnings of what a grid with solids gets wrong unnoticed: parts too thin to see, and probes that lie in a solid."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from chns_petsc.grid.block import Block
from chns_petsc.grid.solids.cuts import Cuts, shifted
from chns_petsc.parallel import together
from chns_petsc.problem import Case
from chns_petsc.problem.image_distance import folded
from chns_petsc.problem.images import Image
from chns_petsc.problem.keys import AXES
from chns_petsc.problem.sampling import sample_solid
from chns_petsc.problem.sections.solids import Solid

BODY_DEPTH = 0.1  # in cells. By the distances at its corners, a wall that leaks has hardly a centre this deep
NUDGE = 1e-12  # of the box, so that round-off doesn't choose between two voxels that meet at a cell's centre


def leak_warnings(
    case: Case, block: Block, cuts: Cuts, solids: Sequence[Solid], images: Mapping[str, Image]
) -> list[str]:
    """Collective. Of cells that are open on all sides, though a part of a solid one cell thick holds their centres."""
    inside = block.zeros(dtype=bool)
    around = block.window(inside, [1] * block.dim, [1] * block.dim)
    fractions = [
        (folded(start + np.arange(-1, count + 1), cells, wraps) + 0.5) / cells + NUDGE
        for start, count, cells, wraps in zip(block.start, block.count, block.cells, block.periodic, strict=True)
    ]
    with together(block.comm, "read the solids"):
        for solid in solids:
            around |= sample_solid(case.domain, solid, fractions, images.get(solid.name))
    # The corner of a thick body may also reach past a centre unseen, but lets nothing through.
    at_body = cuts.distance > BODY_DEPTH * min(block.spacing)
    for stride in block.strides:
        at_body = at_body | shifted(at_body, stride) | shifted(at_body, -stride)
    is_thin = np.any([~shifted(inside, stride) & ~shifted(inside, -stride) for stride in block.strides], axis=0)
    is_open = np.all([row & shifted(row, s) for row, s in zip(cuts.is_open, block.strides, strict=True)], axis=0)
    places = np.argwhere(block.owned(inside & is_thin & is_open & ~at_body)) + block.start[::-1]
    found = block.comm.allgather((len(places), places[:1].tolist()))
    if not (count := sum(number for number, _ in found)):
        return []
    first = min(place for _, some in found for place in some)[::-1]
    where = ", ".join(f"{AXES[axis]} = {case.domain.position(axis, cell):.4g}" for axis, cell in enumerate(first))
    return [
        f"solids are too thin for the grid in {count:,} cell{'s' * (count > 1)}, as at {where}, and fluid passes "
        "through them there. More cells make such a wall tight, and keep such a grain; an image needs two a voxel"
    ]


def probe_warnings(case: Case, block: Block, cuts: Cuts) -> list[str]:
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
