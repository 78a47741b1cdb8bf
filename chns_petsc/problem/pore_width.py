"""How wide the pores between solids are, roughly. It sets how fast a given force drives the fluids."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chns_petsc.errors import InputError
from chns_petsc.problem.images import open_image
from chns_petsc.problem.sampling import sample_solid
from chns_petsc.problem.sections.box import Domain
from chns_petsc.problem.sections.solids import Solid

SAMPLES = {2: 512, 3: 96}  # the most along an axis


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
    counts = [min(cells, SAMPLES[domain.dim]) for cells in domain.cells]
    fractions = [(np.arange(count) + 0.5) / count for count in counts]
    is_fluid = ~functools.reduce(np.logical_or, (_sampled(domain, solid, fractions) for solid in solids))
    walls = [np.count_nonzero(np.diff(is_fluid, axis=-1 - axis)) for axis in range(domain.dim)]
    chords = (
        2 * is_fluid.sum() * length / (count * ends)
        for length, count, ends in zip(domain.size, counts, walls, strict=True)
        if ends
    )
    return float(min(chords, default=math.inf))


def _sampled(domain: Domain, solid: Solid, fractions: Sequence[NDArray[np.float64]]) -> NDArray[np.bool_]:
    image = None
    if solid.file:
        image = open_image(solid.file, domain.dim, array=solid.array, threshold=solid.threshold, invert=solid.invert)
    return sample_solid(domain, solid, fractions, image)
