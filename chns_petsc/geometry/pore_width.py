"""How wide the pores between solids are, roughly. It sets how fast a given force drives the fluids.

Every rank works this out as it reads the case, so it takes a bounded sample of an image and checks nothing.
"""

import functools
import math
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.geometry.images.axis_order import VoxelArray, open_voxels
from chns_petsc.geometry.images.levels import GreyLevels
from chns_petsc.geometry.sampling import lattice, sample_solid, voxels_at
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.schema.sections.solids import Solid

MOST_READ = 2**22  # voxels in the layers that are sampled,
FEWEST_LAYERS = 8  # unless they would be fewer than these
MOST_UNPACKED = 2**24  # from the start of a file that can't be read in parts


def pore_width(domain: Domain, solids: Sequence[Solid]) -> float:
    """The mean length of a line through the fluid from wall to wall, along the axis on which that is shortest.

    It is infinite if there is no wall, or if a file can't be read. That is for the run to report.
    """
    try:
        stamps = tuple(solid.file.stat().st_mtime_ns for solid in solids if solid.file)
        return _mean_chord(domain, tuple(solids), stamps)
    except (InputError, OSError):
        return math.inf


@functools.lru_cache(maxsize=4)
def _mean_chord(domain: Domain, solids: tuple[Solid, ...], stamps: tuple[int, ...]) -> float:
    counts, spans = [len(line) for line in lattice(domain)], [1.0] * domain.dim
    with ExitStack() as stack:
        arrays = {it: stack.enter_context(open_voxels(it.file, it, domain.dim)) for it in solids if it.file}
        for array in arrays.values():
            axis, layers, size = domain.dim - 1 - array.axis, array.shape[array.axis], math.prod(array.shape)
            if array.access == "stream":
                spans[axis] = min(spans[axis], max(MOST_UNPACKED / size, 2 / layers))
            elif size > MOST_READ and array.access == "parts":
                counts[axis] = min(counts[axis], max(MOST_READ * layers // size, FEWEST_LAYERS))
        positions = [span * (np.arange(count) + 0.5) / count for count, span in zip(counts, spans, strict=True)]
        inside = [
            _sampled(arrays[it], it, positions) if it.file else sample_solid(domain, it, positions, None)
            for it in solids
        ]
    is_fluid = ~functools.reduce(np.logical_or, inside)
    walls = [np.count_nonzero(np.diff(is_fluid, axis=-1 - axis)) for axis in range(domain.dim)]
    chords = (
        2 * is_fluid.sum() * span * length / (count * ends)
        for length, span, count, ends in zip(domain.size, spans, counts, walls, strict=True)
        if ends
    )
    return float(min(chords, default=math.inf))


def _sampled(array: VoxelArray, solid: Solid, positions: Sequence[Array]) -> Array:
    asked = [np.unique(indices, return_inverse=True) for indices in voxels_at(array.shape, positions)]
    values = np.concatenate([piece for _, piece in array.pieces([indices for indices, _ in asked])], array.axis)
    levels = GreyLevels(solid, array.is_bits)
    levels.add(values)
    return levels.segmentation()(values)[np.ix_(*(order for _, order in asked))]
