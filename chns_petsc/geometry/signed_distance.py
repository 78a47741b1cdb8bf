"""Where a case's solids are: their signed distances at the corners of cells, positive inside, and their pores.

The distances are those of grid space.
"""

from collections.abc import Sequence

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.geometry.formula_distance import NEAR, formula_distance
from chns_petsc.geometry.grid_space import from_grid_space, to_grid_space
from chns_petsc.geometry.images.connectivity import voxel_connectivity
from chns_petsc.geometry.images.distance import image_distance
from chns_petsc.geometry.images.voxels import Image, open_image
from chns_petsc.geometry.periodic_shapes import periodic_shape
from chns_petsc.geometry.rays import positions
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.partition import Partition
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import Setting
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.sections.solids import Solid
from chns_petsc.schema.spelling import quote

BAND = 3.5  # the largest distance, in cells
SNAP = 1e-3  # in cells. A surface this near a corner goes through it, and leaves no tiny cut cell
IMAGE_SNAP = 0.01  # the same for an image. Smoothing thins a plate of one voxel by less, so its corners hold
FULL_BOX = (
    "solids: they fill the box, and leave no cell any fluid. A shape is positive inside the solid, and a file that "
    "marks the pores needs invert = true. Pores narrower than a cell need more cells"
)


class SolidReader:
    """What a grid asks about the solids of a case. Indices are consecutive along each axis, and may leave the box."""

    corners_only = False  # a run stored in the first format of solids keeps the geometry that its corners gave

    def __init__(self, case: Setting) -> None:
        self.case = case

    def expect(self, partition: Partition) -> None:
        """Learn which boxes the ranks will ask about."""

    def image(self, solid: Solid) -> Image:
        return open_solid(self.case, solid)

    def shape(self, solid: Solid) -> Formula:
        """With what it has beyond periodic sides."""
        case = self.case
        assert solid.shape is not None
        if self.corners_only:
            return solid.shape
        others = tuple(other.shape for other in case.solids if other.shape and other is not solid)
        return periodic_shape(solid.shape, others, case.domain, tuple(case.boundary.periodic))

    def distances(self, solid: Solid, corners: Sequence[Array]) -> Array:
        """Indexed [z, y, x]. Only near the surface are they true distances; elsewhere they are ± BAND cells."""
        case, domain, band = self.case, self.case.domain, BAND * self.case.domain.resolution
        if solid.shape is None:
            lines = [axis.edges(index) for axis, index in zip(domain.axes, corners, strict=True)]
            distance = image_distance(
                self.image(solid), domain, case.boundary.periodic, lines, band, in_grid_space=True
            )
        else:
            distance = _of_shape(case, solid, self.shape(solid), corners, band)
        snap = SNAP if solid.shape else IMAGE_SNAP
        return np.where(abs(distance) < snap * domain.finest, 0.0, distance).astype(np.float32)

    def connectivity(self, solid: Solid, cells: Sequence[Array]) -> Array:
        return voxel_connectivity(self.image(solid), self.case.domain.axes, self.case.boundary.periodic, cells)


def open_solid(case: Setting, solid: Solid) -> Image:
    """Check the whole of a solid's file."""
    assert solid.file is not None
    try:
        return open_image(solid.file, case.domain.dim, case.domain, **solid.image_options())
    except InputError as error:
        raise InputError(f"solids[{case.solids.index(solid)}].file: {error}") from None


def _of_shape(case: Setting, solid: Solid, shape: Formula, indices: Sequence[Array], band: float) -> Array:
    lines = positions(case, [np.arange(index[0] - NEAR, index[-1] + NEAR + 1) for index in indices])
    values = shape(*np.ix_(*lines[::-1])[::-1])
    if np.isnan(values).any():
        first = np.argwhere(np.isnan(values))[0][::-1]
        place = ", ".join(f"{name} = {line[n]:g}" for name, line, n in zip(AXES, lines, first, strict=False))
        raise InputError(f"solids[{case.solids.index(solid)}].shape: {quote(shape.text)} is not a number at {place}")
    axes = case.domain.axes

    def level(places: Array) -> Array:
        return shape(*map(from_grid_space, axes, places))

    distance = formula_distance(level, list(map(to_grid_space, axes, lines)), values, case.domain.resolution, band)
    return distance[(slice(NEAR, -NEAR),) * len(lines)]
