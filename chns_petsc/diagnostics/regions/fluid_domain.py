"""What of the box holds fluid, and which parts of its sides are walls, for the measurements of a region."""

from functools import cached_property

import numpy as np

from chns_petsc.case import Case
from chns_petsc.diagnostics.regions.dual_cells import Components
from chns_petsc.diagnostics.regions.dual_mesh import DualMesh
from chns_petsc.diagnostics.regions.wetted_area import SolidWalls, add_wetted_area
from chns_petsc.geometry.cut_cells.cut_cells import CutCells
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.formula import Formula, sample


class FluidDomain:
    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, self._sides, domain, block = grid, case.boundary.sides, case.domain, grid.block
        mirrors = [(it.axis, it.end) for it in grid.boundaries if it.given.is_mirror]
        # A cylinder about the axis is no wall if it is free-slip, but neither has it an image.
        self._planes = [(axis, end) for axis, end in mirrors if axis or not domain.axisymmetric]
        box = grid.cells, grid.start, grid.count, domain.spacing, domain.origin, block.periodic, domain.axisymmetric
        cuts = grid.geometry.solids
        self.connectivity = (
            cuts.aperture > 0.0 if cuts else None
        )  # whether a cell's lower faces join it to its neighbours
        self.dual_mesh = DualMesh(
            *box,
            block.ghosts,
            self._planes,
            *((cuts.volume_fraction, cuts.distance, self.connectivity) if cuts else ()),
        )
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
        """The cells to label for the parts of the region sign φ > 0.

        Along a slanted wall, slivers at a drop's rim touch it only by an edge. The cells between join them to it.
        """
        member = self.dual_mesh.mark_members(state, self._grid.unknowns.rows.phi, sign)
        if self.connectivity is not None:
            buried, beside = self._bridges
            member[beside[member[buried]]] = True
        return member

    def add_wetted_solids(self, state: Array, sign: float, components: Components | None, sums: Array) -> None:
        """Add this rank's area of solids under sign φ > 0 to the sums of the region, or of its parts."""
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
        """The side's face at each of the tiling's corners in it, along each axis."""
        block, lines = self._grid.block, []
        for other, count in enumerate(block.count):
            line = np.arange(-1, count + block.touches(other, 1)).clip(-1 + block.touches(other, 0), count - 1)
            lines.append(np.array([end * count]) if other == axis else line)
        return lines


def _solid_walls(grid: Grid, cuts: CutCells) -> SolidWalls:
    cells = grid.geometry.wall_quadrature.cells[cuts.wall_area[grid.geometry.wall_quadrature.cells] > 0.0]
    vectors, reach = cuts.wall_vectors()[:, cells].T, 0.5 * np.linalg.norm(grid.block.spacing)
    density = np.linalg.norm(vectors, axis=1)  # the wall's area over the cell's volume
    np.maximum(density, 1.0 / max(grid.block.spacing), out=density, where=cuts.at_thin_part[cells])  # walls may cancel
    breadth = (density * np.prod(grid.block.spacing)) ** (1 / (grid.dim - 1))
    normals, away = np.ascontiguousarray(vectors / density[:, None]), np.clip(-cuts.distance[cells], -reach, reach)
    return SolidWalls(cells.astype(np.uint64), cuts.wall_area[cells], normals, away, breadth)
