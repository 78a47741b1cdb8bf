"""The header's lines on what is in the box. A share that is far from the expected one exposes a misread image."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np

from chns_petsc.case import Case
from chns_petsc.geometry.images.voxels import Image, percent
from chns_petsc.geometry.sampling import lattice, sample_solid
from chns_petsc.physics.grid import Grid


def describe_solids(case: Case, images: Mapping[str, Image], grid: Grid | None) -> list[str]:
    """Collective on a grid. With none, a lattice of points gives the share, if the images are at hand."""
    lines = [line for name, image in images.items() for line in image.describe(name, "solid")]
    domain = case.domain
    if grid and grid.geometry.solids:
        solid = (1.0 - grid.block.owned(grid.geometry.solids.volume_fraction)) * domain.girth(grid.coordinates()[0])
        volume = grid.comm.allreduce(solid.sum()) * math.prod(domain.spacing)
        return [f"Solids fill {percent(round(volume / domain.volume, 9))} of the box", *lines]
    if any(solid.file and solid.name not in images for solid in case.solids):
        return lines
    points = lattice(domain)
    inside = reduce(np.logical_or, (sample_solid(domain, it, points, images.get(it.name)) for it in case.solids))
    girths = np.broadcast_to(domain.girth(domain.origin[0] + domain.size[0] * points[0]), inside.shape)
    return [f"Solids fill about {np.average(inside, weights=girths):.0%} of the box", *lines]


def describe_start(bodies: object) -> list[str]:
    return bodies.describe("initial.image", "at phi = +1") if isinstance(bodies, Image) else []
