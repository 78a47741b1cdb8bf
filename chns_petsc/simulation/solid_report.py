"""What a run reports of its solids. A solid fraction far from the expected one exposes a misread image."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.geometry.cut_cells.cut_cells import CutCells, stretches
from chns_petsc.geometry.images.voxels import Image, percent
from chns_petsc.geometry.sampling import lattice, sample_solid
from chns_petsc.mesh.block import Block
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.wetting.wetted_walls import lending_solids
from chns_petsc.schema.keys import AXES


def describe_solids(case: Case, images: Mapping[str, Image], grid: Grid | None) -> list[str]:
    """Collective on a grid. With none, a lattice of points gives the solid fraction, if the images are at hand."""
    lines = [line for name, image in images.items() for line in image.describe(name, "solid")]
    domain = case.domain
    if grid and grid.geometry.solids:
        solid = (1.0 - grid.block.owned(grid.geometry.solids.volume_fraction)) * domain.volumes(grid.start, grid.count)
        volume = grid.comm.allreduce(solid.sum())
        lenders = lending_solids(case, grid)
        for name in dict.fromkeys(solid.name for solid in lenders.values()):
            lines.append(
                f"Walls that wet as {name}: {', '.join(side for side in lenders if lenders[side].name == name)}"
            )
        return [f"Solids fill {percent(round(volume / domain.volume, 9))} of the box", *lines]
    if any(solid.file and solid.name not in images for solid in case.solids):
        return lines
    points = lattice(domain)
    inside = reduce(np.logical_or, (sample_solid(domain, it, points, images.get(it.name)) for it in case.solids))
    circumferences = np.broadcast_to(domain.circumference(domain.origin[0] + domain.size[0] * points[0]), inside.shape)
    return [f"Solids fill about {np.average(inside, weights=circumferences):.0%} of the box", *lines]


def wide_cell_warnings(case: Case, block: Block, cuts: CutCells) -> list[str]:
    """Collective. For each solid that wide cells can't follow, the widest of those."""
    found = []
    for axis in (axis for axis in range(block.dim) if block.axes[axis].is_stretched):
        cells = cuts.bends_in_wide_cells(axis)
        ratios, places = stretches(block, cells)[axis], np.unravel_index(cells, block.padded, order="F")
        for owner in np.unique(cuts.owner[cells]).tolist():
            n = np.argmax(ratios * (cuts.owner[cells] == owner))
            index = [int(block.span(a)[place[n]]) for a, place in enumerate(places)]
            found.append((owner, -float(ratios[n]), axis, index[::-1]))
    warnings: dict[int, str] = {}
    for owner, ratio, axis, index in sorted(block.comm.allreduce(found)):
        place = ", ".join(f"{AXES[a]} = {case.domain.position(a, n):.3g}" for a, n in enumerate(index[::-1]))
        warnings.setdefault(
            owner,
            f"the solid {case.solids[owner].name} has a corner or a sharp bend at {place}, in cells that are "
            f"{-ratio:.3g} times as wide along {AXES[axis]} as the fine ones. Its shape is lost there; if that "
            "matters, extend domain.fine over it",
        )
    return list(warnings.values())


def probe_warnings(case: Case, block: Block, cuts: CutCells) -> list[str]:
    """Collective. A probe on a wall is sound, so its whole cell must lie in the solid."""
    probes, domain = case.output.probes, case.domain
    buried = np.zeros(len(probes), dtype=np.int32)
    for number, probe in enumerate(probes):
        located = np.floor([axis.locate(x) for axis, x in zip(domain.axes, probe.position, strict=True)]).astype(int)
        located = np.clip(located, 0, np.subtract(domain.cells, 1))
        cell = located - block.start
        if ((cell >= 0) & (cell < block.count)).all():
            (index,) = block.indices(list(cell[:, None]))
            buried[number] = cuts.distance[index] > 0.51 * math.hypot(*(axis.finest for axis in domain.axes))
    block.comm.Allreduce(MPI.IN_PLACE, buried, MPI.MAX)
    return [
        f"the probe {probe.name} lies inside a solid, where its values mean nothing"
        for probe, is_buried in zip(probes, buried, strict=True)
        if is_buried
    ]
