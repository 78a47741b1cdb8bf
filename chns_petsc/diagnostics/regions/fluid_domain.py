"""The fluid's part of the box, and the kinds of its boundary, for the measurements of a region."""

from functools import cached_property

import numpy as np

from chns_petsc.case import Case
from chns_petsc.diagnostics.regions.dual_cells import Components
from chns_petsc.diagnostics.regions.dual_mesh import DualMesh
from chns_petsc.diagnostics.regions.integrals import SLAB
from chns_petsc.diagnostics.regions.wetted_area import SolidWalls, add_wetted_area
from chns_petsc.geometry.cut_cells.cut_cells import CutCells, stretches
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.labelling import Labels
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.formula import Formula, sample


class FluidDomain:
    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, self._sides, domain, block = grid, case.boundary.sides, case.domain, grid.block
        mirrors = [(it.axis, it.end) for it in grid.boundaries if it.given.is_mirror]
        # A cylinder about the axis is no wall if it is free-slip, but neither has it an image.
        self._planes = [(axis, end) for axis, end in mirrors if axis or not domain.axisymmetric]
        cuts = grid.geometry.solids
        self.connectivity = cuts.aperture > 0.0 if cuts else None  # whether a face joins its two cells
        solids = (cuts.volume_fraction, cuts.distance, self.connectivity) if cuts else (None, None, None)
        self.dual_mesh = DualMesh(block, domain.axisymmetric, self._planes, solids)
        self._solid_walls = _solid_walls(grid, cuts) if cuts else None
        self._changing = []
        for axis, end in self.dual_mesh.sides:
            self._set_side(axis, end, 0.0)
            given = self._sides[axis][end]
            if given.type == "inflow" and isinstance(speed := given.velocity[axis], Formula) and speed.depends_on_time:
                self._changing.append((axis, end))

    @cached_property
    def cell_volumes(self) -> Array:
        """Those that the scheme gives the fluid in each owned cell."""
        block, geometry = self._grid.block, self._grid.geometry
        cells = block.indices(block.lines())
        holds_fluid = geometry.solids.volume_fraction[cells] > 0.0 if geometry.solids else True
        return np.reshape(geometry.volumes(cells) * holds_fluid, block.count[::-1])

    @cached_property
    def _bridges(self) -> tuple[Array, Array]:
        """Cut cells whose centres are in a solid, and the owned cells that they are joined to."""
        block, cuts, pairs = self._grid.block, self._grid.geometry.solids, []
        assert cuts is not None and self.connectivity is not None
        cells, is_buried = block.indices(block.lines()), (cuts.volume_fraction > 0.0) & (cuts.distance >= 0.0)
        for connectivity, stride in zip(self.connectivity, block.strides, strict=True):
            for step, face in ((-stride, 0), (stride, stride)):
                joined = cells[is_buried[cells + step] & connectivity[cells + face]]
                pairs.append([joined + step, joined])
        buried, beside = np.concatenate(pairs, axis=1)
        return buried, beside

    def members(self, state: Array, sign: float) -> Array:
        """The cells to label for the connected components of the region sign φ > 0.

        Along a slanted wall, small cells at a drop's rim touch it only by an edge. The cells between join them to it.
        """
        member = self.dual_mesh.mark_members(state, self._grid.unknowns.rows.phi, sign)
        if self.connectivity is not None:
            buried, beside = self._bridges
            member[beside[member[buried]]] = True
        return member

    def integrate_components(self, state: Array, sign: float, labels: Labels) -> Array:
        """This rank's sums, with a row for each connected component of the region sign φ > 0."""
        sums, components = np.empty((1 + labels.count, SLAB)), Components(labels.pieces, labels.region, labels.shifts)
        velocities, phi = len(self._grid.unknowns.velocity), self._grid.unknowns.rows.phi
        self.dual_mesh.integrator(velocities, phi, sign, components)(sums, np.zeros(0), state)
        if self._solid_walls:
            self.add_wetted_solids(state, sign, components, sums)
        return sums[1:]

    def add_wetted_solids(self, state: Array, sign: float, components: Components | None, sums: Array) -> None:
        """Add this rank's area of solids under sign φ > 0 to the sums of the region, or of its components."""
        mesh, phi = self._grid.block.mesh, state[self._grid.unknowns.rows.phi]
        add_wetted_area(mesh, self._solid_walls, self.connectivity, phi, sign, components, sums)

    def advance(self, time: float) -> None:
        for axis, end in self._changing:
            self._set_side(axis, end, time)

    def _set_side(self, axis: int, end: int, time: float) -> None:
        given, shape = self._sides[axis][end], self.dual_mesh.corners_in(axis, end).shape
        wall = np.full(shape, float(not (given.is_open or given.is_mirror)))
        if given.type == "inflow":  # it is a wall where nothing crosses it
            points = self._grid.geometry.coordinates(self._faces(axis, end), axis)
            wall = (sample(given.velocity[axis], points, time) == 0).reshape(shape).astype(float)
        rest, aperture = (1.0 - wall) * (given.is_open or (axis, end) in self._planes), 1.0
        if cuts := self._grid.geometry.solids:
            aperture = cuts.aperture[axis, self._grid.block.indices(self._faces(axis, end))].reshape(shape)
        self.dual_mesh.set_side(axis, end, aperture * wall, aperture * rest)

    def _faces(self, axis: int, end: int) -> list[Array]:
        """The side's face at each of the dual mesh's corners in it, along each axis."""
        block, lines = self._grid.block, []
        for other, count in enumerate(block.count):
            line = np.arange(-1, count + block.touches(other, 1)).clip(-1 + block.touches(other, 0), count - 1)
            lines.append(np.array([end * count]) if other == axis else line)
        return lines


def _solid_walls(grid: Grid, cuts: CutCells) -> SolidWalls:
    block, nodes = grid.block, grid.geometry.wall_quadrature.cells
    cells = nodes[cuts.wall_area[nodes] > 0.0]
    widths, stretch = [axis.finest for axis in block.axes], stretches(block, cells)
    vectors, reach = (cuts.wall_vectors()[:, cells] * stretch).T, 0.5 * np.linalg.norm(widths)
    density = np.linalg.norm(vectors, axis=1)  # the wall's area over the cell's volume
    np.maximum(density, 1.0 / np.max(widths), out=density, where=cuts.at_thin_part[cells])  # walls may cancel
    breadth = (density * np.prod(widths)) ** (1 / (block.dim - 1))
    normals, away = np.ascontiguousarray(vectors / density[:, None]), np.clip(-cuts.distance[cells], -reach, reach)
    inverse_spans = np.empty(normals.shape)
    for a, stride in enumerate(block.strides):
        span = sum((cuts.aperture[a, faces] > 0.0) * block.distances(a, faces) for faces in (cells, cells + stride))
        inverse_spans[:, a] = stretch[a] / np.where(span, span, np.inf)
    return SolidWalls(cells.astype(np.uint64), cuts.wall_area[cells], normals, away, breadth, inverse_spans)
