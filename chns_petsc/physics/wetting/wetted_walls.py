"""The walls that contact lines can lie on, with the wetting that each has from the case."""

from typing import NamedTuple

import numpy as np

from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.mesh.stencil import Array
from chns_petsc.parallel import together
from chns_petsc.physics.boundary_conditions.walls import FreeSlipWall
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.formula import sample
from chns_petsc.schema.sections.box import BoundaryCondition
from chns_petsc.schema.sections.solids import Solid
from chns_petsc.schema.sections.wetting import ANGLE_RANGE, angles_by_key, describe_swap


class WettedWall(NamedTuple):
    """This rank's part of a side or of a solid's surface. The arrays are by cell."""

    cells: Array
    areas: Array
    cosines: Array  # the mean of those of the receding and the advancing angle
    hysteresis: Array  # half their difference
    normals: Array  # by axis, and on a solid by cell
    moments: Array  # the areas times the depth at which they feel φ
    given: BoundaryCondition | Solid  # whose wetting keys hold here
    side: FreeSlipWall | None = None


def lending_solids(case: Case, grid: Grid) -> dict[str, Solid]:
    """Collective. By side, the solid whose wetting it takes: the one named, or the image that covers most of it."""
    found, cuts = {}, grid.geometry.solids
    is_image = np.array([solid.file is not None for solid in case.solids])
    for side in grid.boundaries if cuts else ():
        if side.given.wets_as is not None:
            found[side.name] = next(solid for solid in case.solids if solid.name == side.given.wets_as)
        elif cuts and side.given.type == "no-slip" and not side.given.has_own_wetting and is_image.any():
            covered = np.bincount(cuts.owner[side.cells], cuts.aperture[side.axis, side.faces] < 0.5, is_image.size)
            if (covered := grid.reduce(covered * is_image)).any():
                found[side.name] = case.solids[covered.argmax()]
    return found


def wetted_walls(case: Case, grid: Grid) -> list[WettedWall]:
    """Collective."""
    geometry, lenders, walls = grid.geometry, lending_solids(case, grid), []
    with together(grid.comm, None):
        for number, solid in enumerate(case.solids):
            assert geometry.solids is not None
            its = geometry.solids.owner[geometry.wall_quadrature.cells] == number
            cells, areas, moments = (values[its] for values in geometry.wall_quadrature)
            angles = _checked_angles(case, solid, _centres(grid, cells))
            walls.append(WettedWall(cells, areas, *_cosines(angles), _normals(grid, cells), moments, solid))
        for side in grid.boundaries:
            if side.given.is_mirror or side.given.holds_pressure or side.given.is_far_field:
                continue
            if lender := lenders.get(side.name):
                angles = _checked_angles(case, lender, _centres(grid, side.cells))
            else:
                angles = [side.on_faces(angle) for angle in angles_by_key(side.given.contact_angle).values()]
            areas = geometry.fluid_areas(side.faces, side.axis)
            normal, moments = np.eye(grid.dim)[side.axis], 0.5 * side.width * areas
            walls.append(WettedWall(side.cells, areas, *_cosines(angles), normal, moments, lender or side.given, side))
    return walls


def _centres(grid: Grid, cells: Array) -> list[Array]:
    places = np.unravel_index(cells, grid.block.padded[::-1])[::-1]
    return [line.ravel()[index - grid.block.ghosts] for line, index in zip(grid.coordinates(), places, strict=True)]


def _normals(grid: Grid, cells: Array) -> Array:
    assert grid.geometry.solids is not None
    slopes = grid.geometry.solids.gradient(cells)
    return np.asarray(slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-30))


def _checked_angles(case: Case, solid: Solid, points: list[Array]) -> list[Array]:
    """Only the grid knows where a solid's formulas have to hold."""
    path, angles = f"solids[{case.solids.index(solid)}]", []
    for key, angle in angles_by_key(solid.contact_angle).items():
        angles.append(sample(angle, points, 0.0))
        if not ((angles[-1] > 0.0) & (angles[-1] < 180.0)).all():
            raise InputError(f"{path}.{key}: must be {ANGLE_RANGE} on all its wall")
    if (swapped := angles[-1] > angles[0]).any():
        raise InputError(f"{path}.{key}: {describe_swap(angles[0][swapped][0], angles[-1][swapped][0])}")
    return angles


def _cosines(angles: list[Array]) -> tuple[Array, Array]:
    """From one angle, or the advancing and the receding one. As a sine, that of 90° is exactly zero."""
    advancing, receding = (np.sin(np.radians(90.0 - angle)) for angle in (angles[0], angles[-1]))
    return 0.5 * (receding + advancing), 0.5 * (receding - advancing)
