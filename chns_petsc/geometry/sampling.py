"""Which points of a lattice lie in a solid, by its formula or its unsmoothed voxels."""

from collections.abc import Sequence

import numpy as np

from chns_petsc.geometry.grid_space import fine_cell_count
from chns_petsc.geometry.images.voxels import Image
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.schema.sections.solids import Solid

SAMPLES = {2: 512, 3: 96}  # the most along an axis


def lattice(domain: Domain) -> list[Array]:
    """The centres of as many fine cells as would fill the box, or of fewer, as fractions of the box along each axis."""
    counts = [min(fine_cell_count(axis), SAMPLES[domain.dim]) for axis in domain.axes]
    return [(np.arange(count) + 0.5) / count for count in counts]


def voxels_at(shape: Sequence[int], positions: Sequence[Array]) -> list[Array]:
    return [(part * count).astype(int) for part, count in zip(positions[::-1], shape, strict=True)]


def sample_solid(domain: Domain, solid: Solid, positions: Sequence[Array], image: Image | None) -> Array:
    """At fractions of the box along each axis, indexed [z, y, x]. `image` is that of a solid from a file."""
    if solid.shape is not None:
        lines = [low + length * part for low, length, part in zip(domain.origin, domain.size, positions, strict=True)]
        return solid.shape(*np.ix_(*lines[::-1])[::-1]) > 0.0
    assert image is not None
    return image.voxels(voxels_at(image.shape, positions))
