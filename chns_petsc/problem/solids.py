"""Where a case's solids are: their signed distances at the corners of cells, positive inside."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from chns_petsc.errors import InputError
from chns_petsc.problem.case import Case
from chns_petsc.problem.image_distance import signed_distance
from chns_petsc.problem.images import Image, open_image
from chns_petsc.problem.keys import AXES
from chns_petsc.problem.sections.solids import Solid
from chns_petsc.problem.shapes import NEAR, Array, formula_distance
from chns_petsc.problem.spelling import quote

BAND = 3.5  # the largest distance, in the widest cell
SNAP = 1e-3  # in the narrowest cell. A surface this near a corner goes through it, and leaves no sliver
IMAGE_SNAP = 0.01  # the same for an image. Smoothing thins a plate of one voxel by less, so its corners hold
FULL_BOX = (
    "solids: they fill the box, and leave no cell any fluid. A shape is positive inside the solid, and a file that "
    "marks the pores needs invert = true. Pores only one cell wide need more cells"
)
Indices = Sequence[NDArray[np.int_]]


def fold_corners(case: Case, indices: Indices) -> list[NDArray[np.int_]]:
    """The corners in the box that some stand for: across a periodic side, or mirrored in any other."""
    return [
        index % cells if periodic else cells - abs(index % (2 * cells) - cells)
        for index, cells, periodic in zip(indices, case.domain.cells, case.boundary.periodic, strict=True)
    ]


def open_solid(case: Case, solid: Solid) -> Image:
    """Check the whole of a solid's file."""
    assert solid.file is not None
    try:
        return open_image(solid.file, case.domain.dim, case.domain, **solid.image_options())
    except InputError as error:
        raise InputError(f"solids[{case.solids.index(solid)}].file: {error}") from None


def corner_distances(case: Case, solid: Solid, indices: Indices, image: Image | None = None) -> NDArray[np.float32]:
    """At consecutive corners along each axis, which may lie beyond the box. Indexed [z, y, x].

    Only near the surface are they true distances; elsewhere they are ± BAND cells.
    """
    domain, spacing = case.domain, case.domain.spacing
    if solid.shape is None:
        lines = [domain.position(axis, index, True) for axis, index in enumerate(indices)]
        image = image or open_solid(case, solid)
        distance = signed_distance(image, domain, case.boundary.periodic, lines, BAND * max(spacing))
    else:
        distance = _of_shape(case, solid, indices, BAND * max(spacing))
    snap = SNAP if solid.shape else IMAGE_SNAP
    return np.where(abs(distance) < snap * min(spacing), 0.0, distance).astype(np.float32)


def check_solids(case: Case, most: int) -> None:
    """Without a run's grid: read each file, and try the solids on at most this many corners along each axis."""
    coarse = replace(case, domain=replace(case.domain, cells=tuple(min(n, most) for n in case.domain.cells)))
    corners = [np.arange(n + 1) for n in coarse.domain.cells]
    distances = (corner_distances(coarse, solid, corners) for solid in case.solids)
    if case.solids and (reduce(np.maximum, distances) >= 0.0).all() and coarse.domain == case.domain:
        raise InputError(FULL_BOX)


def _of_shape(case: Case, solid: Solid, indices: Indices, band: float) -> Array:
    domain, shape = case.domain, solid.shape
    assert shape is not None
    wider = fold_corners(case, [np.arange(index[0] - NEAR, index[-1] + NEAR + 1) for index in indices])
    lines = [domain.position(axis, index, True) for axis, index in enumerate(wider)]
    values = shape(*np.ix_(*lines[::-1])[::-1])
    if np.isnan(values).any():
        first = np.argwhere(np.isnan(values))[0][::-1]
        place = ", ".join(f"{name} = {line[n]:g}" for name, line, n in zip(AXES, lines, first, strict=False))
        raise InputError(f"solids[{case.solids.index(solid)}].shape: {quote(shape.text)} is not a number at {place}")

    return formula_distance(lambda points: shape(*points), lines, values, np.array(domain.spacing), band)[
        (slice(NEAR, -NEAR),) * domain.dim
    ]
