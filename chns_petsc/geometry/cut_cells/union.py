"""The signed distance to the union of the solids, and which of them is nearest to each cell."""

import itertools

import numpy as np

from chns_petsc.geometry.cut_cells.fractions import centre_values
from chns_petsc.geometry.signed_distance import SNAP, SolidReader
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.block import Block

SEAM_WIDTH = 0.25  # in the narrowest cell. Solids that are nearer to each other than this abut
IMAGE_SEAM_WIDTH = 0.75  # two images are smoothed apart, and so fit less well
REACH = 2  # in cells, how far a corner at a seam looks for the fluid


def unite(block: Block, reader: SolidReader) -> tuple[Array, Array, Array]:
    """The distance at all corners, by [z, y, x]; each cell's nearest solid; and whether each solid holds a corner."""
    solids = reader.case.solids
    extra = REACH * (len(solids) > 1)
    margin, inner = block.ghosts + extra, (slice(extra, -extra or None),) * block.dim
    indices = [start + np.arange(-margin, n + margin + 1) for start, n in zip(block.start, block.count, strict=True)]
    owner, is_present = np.zeros(block.size, np.min_scalar_type(len(solids))), np.zeros(len(solids), dtype=bool)
    first = second = np.full(1, -np.inf, dtype=np.float32)  # the largest two distances
    nearest = np.full(block.size, -np.inf)
    for number, solid in enumerate(solids):
        own = reader.distances(solid, indices)
        at_centres = centre_values(own[inner], range(block.dim))
        owner[at_centres > nearest], is_present[number] = number, (own[inner] >= 0.0).any()
        first, second = np.maximum(first, own), np.maximum(second, np.minimum(first, own))
        nearest = np.maximum(nearest, at_centres)
    width = IMAGE_SEAM_WIDTH if sum(bool(solid.file) for solid in solids) > 1 else SEAM_WIDTH
    return _close_seams(block, first, second, width) if extra else first, owner, is_present


def _close_seams(block: Block, first: Array, second: Array, width: float) -> Array:
    """Beside a seam, the largest distance is that to the seam, which would leave a groove in the common wall.

    A corner in the fluid knows its true distance, and the length to it less that distance bounds another's depth.
    The least such bound is within a few hundredths of a cell. The result lacks the outer REACH layers.
    """
    inner = (slice(REACH, -REACH),) * first.ndim
    at_seam = (abs(first + second) < width * block.finest) & (first < REACH * block.finest)
    in_fluid = np.where((first < 0.0) & ~at_seam, first, np.inf)
    places = np.argwhere(at_seam[inner])
    widths = [axis.finest for axis in block.axes]
    depths = np.full(len(places), REACH * block.finest)
    for offset in itertools.product(range(-REACH, REACH + 1), repeat=first.ndim):
        length = np.sqrt(sum((steps * h) ** 2 for steps, h in zip(offset, widths[::-1], strict=True)))
        depths = np.minimum(depths, length + in_fluid[tuple((places + REACH + offset).T)])
    closed = first[inner].copy()
    depths[abs(depths) < SNAP * block.finest] = 0.0
    closed[at_seam[inner]] = np.maximum(first[inner][at_seam[inner]], depths)
    return closed
