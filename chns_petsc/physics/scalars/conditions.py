"""A scalar's Dirichlet and Neumann conditions, on sides and solids, as terms in the cells beside them."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from chns_petsc.case import Case
from chns_petsc.mesh.operators import Metrics
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions.walls import FreeSlipWall
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.sampling import Sampler
from chns_petsc.schema.sections.scalars import Scalar, ScalarCondition

NEAREST_WALL = 0.01  # to a cell's centre, in cells


@dataclass
class Patch:
    """This rank's part of one condition. A cell may be listed more than once."""

    given: ScalarCondition
    cells: Array
    weights: Array  # the areas, and for a value over the distances to the wall
    points: list[Array]  # in the wall
    side: FreeSlipWall | None = None

    @property
    def holds_value(self) -> bool:
        return self.given.kind == "value"

    def values(self, time: float, offset: Array) -> Array:
        """`offset` is that of the box in the laboratory."""
        return self.given.formula(*map(np.add, self.points, offset), t=time)


def _far_field(scalar: Scalar, side: FreeSlipWall) -> ScalarCondition:
    """Beyond the ends of a moving box the other fluid is as it began."""
    phi = side.given.phi
    assert isinstance(phi, float | int)
    formula = scalar.initial[0 if phi > 0.0 else -1]
    return ScalarCondition(side.name, "value", replace(formula, stand_ins={"phi": (phi, phi)}))


class ScalarConditions:
    """`metrics` are those in which the scalar diffuses."""

    def __init__(self, case: Case, grid: Grid, scalar: Scalar) -> None:
        self._grid, self._sampler, self.metrics = grid, Sampler(grid), grid.geometry.cut_metrics
        self.robin_lengths = [[math.inf, math.inf] for _ in range(grid.dim)]
        sides, solids = {side.name: side for side in grid.boundaries}, [solid.name for solid in case.solids]
        named = {given.place for given in scalar.boundary}
        ends = (it for it in sides.values() if it.given.is_far_field and it.name not in named)
        self.given = [*scalar.boundary, *(_far_field(scalar, it) for it in ends if not scalar.on_interface)]
        self.vary = any({"t", *case.frame.axes} & set(it.formula.program) for it in self.given)
        self.patches = [
            self._on_side(given, sides[given.place])
            if given.place in sides
            else (self._held_by_solid if given.kind == "value" else self._fed_by_solid)(
                given, solids.index(given.place)
            )
            for given in self.given
        ]

    def _on_side(self, given: ScalarCondition, side: FreeSlipWall) -> Patch:
        geometry = self._grid.geometry
        weights = geometry.fluid_areas(side.faces, side.axis) / geometry.unit_volume
        if given.kind == "value":
            weights, self.robin_lengths[side.axis][side.end] = weights / (0.5 * side.width), 0.5
        points = [line.ravel() for line in np.broadcast_arrays(*geometry.coordinates(side.lines, side.axis))]
        return Patch(given, side.cells, weights, points, side)

    def _walled_cells(self, number: int) -> Array:
        cuts, block = self._grid.geometry.solids, self._grid.block
        assert cuts is not None
        cells = block.indices(block.lines())
        return np.asarray(
            cells[((cuts.wall_area > 0.0) & (cuts.volume_fraction > 0.0) & (cuts.owner == number))[cells]]
        )

    def _wall_points(self, cells: Array) -> list[Array]:
        cuts = self._grid.geometry.solids
        assert cuts is not None
        slopes = cuts.gradient(cells)
        normals = slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-30) * ~cuts.at_thin_part[cells]
        return list(self._sampler.positions(cells) - cuts.distance[cells] * normals)

    def _fed_by_solid(self, given: ScalarCondition, number: int) -> Patch:
        geometry, cells = self._grid.geometry, self._walled_cells(number)
        assert geometry.solids is not None
        return Patch(given, cells, geometry.solids.wall_area[cells] / geometry.unit_volume, self._wall_points(cells))

    def _held_by_solid(self, given: ScalarCondition, number: int) -> Patch:
        """The symmetric scheme of Gibou and others: where the wall cuts the way to a neighbour, it takes its place."""
        geometry, block = self._grid.geometry, self._grid.block
        cuts, owned = geometry.solids, block.indices(block.lines())
        assert cuts is not None
        whole = geometry.whole_metrics.face_volume
        whole = np.ones((block.dim, block.size)) if whole is None else whole
        is_near, is_wet = cuts.owner == number, (cuts.distance < 0.0) & (cuts.volume_fraction > 0.0)
        is_inside, face_volume, parts = is_near & (cuts.distance >= 0.0), self.metrics.face_volume.astype(float), []
        for axis, sign in itertools.product(range(block.dim), (-1, 1)):
            step = sign * block.strides[axis]
            cells = owned[is_wet[owned] & is_inside[owned + step]]
            here, faces = cuts.distance[cells].astype(float), cells + max(step, 0)
            theta, length = here / (here - cuts.distance[cells + step]), block.distances(axis, faces)
            points = self._sampler.positions(cells)
            points[axis] = points[axis] + sign * theta * length
            parts.append((cells, whole[axis, faces] / (np.maximum(theta, NEAREST_WALL) * length**2), points))
        for axis, stride in enumerate(block.strides):
            is_between = is_near & is_wet & ~cuts.at_thin_part & np.roll(is_wet, stride) & (face_volume[axis] > 0.0)
            face_volume[axis, is_between] = whole[axis, is_between]
            face_volume[axis, (is_inside & np.roll(is_wet, stride)) | (is_wet & np.roll(is_inside, stride))] = 0.0
        self.metrics = Metrics(self.metrics.volume, face_volume, self.metrics.uncut)
        # A cut cell whose centre is in the solid has its value. A plate that holds no centre is half a cell away.
        walled = self._walled_cells(number)
        is_plate = cuts.at_thin_part[walled] & ~np.isin(walled, np.concatenate([part[0] for part in parts]))
        cells = walled[is_inside[walled] | is_plate]
        weights = np.where(
            is_inside[cells],
            self.metrics.volume[cells] / (NEAREST_WALL * block.finest**2),
            cuts.wall_area[cells] / (geometry.unit_volume * 0.5 * block.finest),
        )
        every, weights, places = zip(*parts, (cells, weights, self._wall_points(cells)), strict=True)
        return Patch(given, np.concatenate(every), np.concatenate(weights), list(np.concatenate(places, axis=1)))
