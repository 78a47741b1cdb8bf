"""The cut cells of one rank's block, from the signed distance at their corners and from the solids' thin parts.

The flow sees faces that are open or closed, and a wall drag that puts the no-slip condition in its true place. φ and μ
see volume fractions and apertures.
"""

import itertools

import numpy as np

from chns_petsc.geometry.cut_cells.fractions import CutFractions, cells_beside, corner_values, shifted
from chns_petsc.geometry.cut_cells.thin_parts import MARGIN, ThinParts
from chns_petsc.geometry.cut_cells.union import unite
from chns_petsc.geometry.cut_cells.wall_distances import WallFaces, find_baffle_edges, find_wall_faces
from chns_petsc.geometry.signed_distance import SolidReader
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.labelling import Labeller

NECK_DRAG = 2.0  # times the viscous diagonal, which makes a neck about as hard to pass as a gap of one cell
LEAST_DONOR = 0.5  # the volume fraction that a cell keeps when it gives volume to small cells
OVERDRAFT = 1.1  # of what it can spare. The widest of unequal cells is asked for a little more than its share
WIDE = 2.0  # times the fine width: the cells in which a wall must not bend sharply,
SHARP = 0.5  # which is by an angle with this cosine over two of them


def stretches(block: Block, cells: Array) -> Array:
    """By axis, the widths of some cells over that of the fine ones."""
    return np.array(
        [np.broadcast_to(block.widths(a, cells) / it.finest, cells.shape) for a, it in enumerate(block.axes)]
    )


def aperture_jumps(block: Block, cut: "CutFractions | CutCells") -> Array:
    """By axis, the lower aperture less the upper. In a unit cell, that is the wall's area times its normal."""
    jumps = [row - shifted(row, stride) for row, stride in zip(cut.aperture, block.strides, strict=True)]
    return np.array(jumps) * (cut.volume_fraction > 0.0)


def _in_narrowest_cells(block: Block, depths: Array) -> Array:
    """Scale each axis's row by the least width of a cell and its neighbours, over its own. They can spare no more."""
    for a, axis in enumerate(block.axes):
        if axis.is_stretched:
            widths = [axis.widths(block.span(a) + step) for step in (0, -1, 1)]
            depths[a] *= block.spread(a, np.min(widths, axis=0) / widths[0])
    return depths


class CutCells:
    """Its arrays are padded fields, ghosts included, with a row for each axis where they lie on lower faces.

    `volume_fraction` and `aperture` are the fluid's part of each cell and face. `distance` is at cell centres.
    It and `corners` are in grid space.
    `baffle_edges` has the flat indices, among the viscosities, of the edges that no shear stress crosses.
    """

    def __init__(self, block: Block, reader: SolidReader, volumes: Array | float) -> None:
        self._block, self.corners_only, axes = block, reader.corners_only, range(block.dim)
        wide = Block(block.comm, block.partition, block.periodic, block.axes, block.ghosts + MARGIN)
        kept = wide.indices([np.arange(n) - block.ghosts for n in block.padded])
        is_kept = wide.zeros(dtype=bool)
        is_kept[kept] = True
        corners, owner, self.is_present = unite(wide, reader)
        cut, thin, self.baffle_edges = CutFractions(corners), None, np.zeros(0, dtype=int)
        if not self.corners_only:
            thin = ThinParts(wide, reader, cut, owner)
            self.is_present[thin.closers] = True
            edges = ((i + j, find_baffle_edges(wide, cut.is_open, i, j)) for i, j in itertools.permutations(axes, 2))
            self.baffle_edges = np.concatenate([row * block.size + np.flatnonzero(it[kept]) for row, it in edges])

        self.corners, self.owner = corners[(slice(MARGIN, -MARGIN),) * block.dim].copy(), owner[kept]
        self.distance, self.volume_fraction = cut.distance[kept], cut.volume_fraction[kept]
        self.aperture = cut.aperture.take(kept, axis=1)
        self.is_open = cut.is_open.take(kept, axis=1)  # the faces that fluid crosses
        self.has_pressure = cells_beside(cut.is_open, wide.strides)[kept]
        self.at_thin_part, self._in_throat = cut.at_thin_part[kept], cut.in_throat[kept]
        self._throats = [(kept.searchsorted(it[is_kept[it]]), area[is_kept[it]]) for it, area in cut.throats]
        # A layer half a cell deep on the wall. With less volume, small cells would make steps stiff.
        layer = 0.5 * np.linalg.norm(_in_narrowest_cells(wide, aperture_jumps(wide, cut)), axis=0)[kept]
        self.least_fraction = np.clip(layer, 0.25 * self.has_pressure, 1.0)

        walls = np.linalg.norm(self.wall_vectors(), axis=0) + self._facing_walls()
        self.uncut = (self.volume_fraction > 1.0 - 1e-12) & (walls * block.finest < 1e-12)
        self.wall_area = np.where(self.uncut, 0.0, walls * volumes)
        self._viscous_diagonal = sum(2.0 / block.widths(axis) ** 2 for axis in axes)
        of_image = np.array([solid.shape is None for solid in reader.case.solids])[owner]
        self._wall_faces: list[list[WallFaces]] = [[] for _ in axes]
        self.wall_drag = block.zeros(block.dim, dtype=np.float32)
        for i in axes:
            for group in find_wall_faces(wide, cut, thin, of_image, is_kept, i):
                self._wall_faces[i].append(group._replace(faces=(faces := kept.searchsorted(group.faces))))
                self.wall_drag[i, faces] += group.drag

    def limit_neck_drag(self) -> None:
        """Collective. Limit the drag of nearly closed faces, where no others join the fluid on their two sides.

        The pressure behind them would be a huge drag times a tiny velocity, which a solve all but leaves to chance.
        """
        block, most = self._block, NECK_DRAG * self._viscous_diagonal
        is_tight = self.wall_drag > most
        for row, (faces, _) in zip(is_tight, self._throats, strict=True):
            row[faces] = False
        pockets = Labeller(block)(self.has_pressure, self.is_open & ~is_tight).field
        for i, stride in enumerate(block.strides):
            is_neck = pockets != shifted(pockets, -stride)
            for end in (end for end in (0, 1) if block.touches(i, end)):  # a boundary face goes by the next one in
                face = end * block.count[i]
                block.plane(is_neck, i, face)[...] = block.plane(is_neck, i, face + 1 - 2 * end)
            np.copyto(self.wall_drag[i], most, where=is_tight[i] & is_neck)

    def wall_vectors(self) -> Array:
        """The wall's area over the whole cell's volume, times its normal into the solid, by the divergence theorem."""
        return np.array([row / self._block.widths(a) for a, row in enumerate(aperture_jumps(self._block, self))])

    def _facing_walls(self) -> Array:
        """The same area for walls on both sides of one cell, which cancel in that vector."""
        block, cells, walls = self._block, np.flatnonzero(self.at_thin_part), self._block.zeros()
        for axis, aperture in enumerate(self.aperture):
            wider = np.maximum(aperture[cells], aperture.take(cells + block.strides[axis], mode="clip"))
            walls[cells] += 2.0 * np.maximum(self.volume_fraction[cells] - wider, 0.0) / block.widths(axis, cells)
        return walls

    def volumes(self, whole: Array | float) -> Array:
        """Those of φ, valid in the owned cells. Small cells are enlarged, at the cost of the cells around them."""
        volumes = whole * np.maximum(self.volume_fraction, self.least_fraction)
        if self.corners_only:
            return volumes
        excess = np.maximum(self.volume_fraction - np.maximum(self.least_fraction, LEAST_DONOR), 0.0)
        spare = whole * ~self.at_thin_part * excess

        def around(field: Array) -> Array:
            for stride in self._block.strides:
                field = 4.0 * field + (shifted(field, stride) + shifted(field, -stride))
            return field

        wanted = (volumes - whole * self.volume_fraction) / np.maximum(around(spare), 1e-30)
        most = OVERDRAFT if self._block.is_stretched else 1.0
        return np.asarray(volumes - spare * np.minimum(around(wanted), most))

    def gradient(self, cells: Array) -> Array:
        """Of the distance, at the centres of these cells."""
        values, axes = corner_values(self.corners, cells), tuple(range(self._block.dim))
        return np.array([np.diff(values, axis=a).mean(axis=axes) / self._block.widths(a, cells) for a in axes])

    def _grid_gradient(self, cells: Array) -> Array:
        """The same in grid space, where its length is 1 near a wall."""
        return np.asarray(self.gradient(cells) * stretches(self._block, cells))

    def normal_stretch(self, cells: Array) -> Array | float:
        """The true distance to the wall from these cells, over that in grid space."""
        if not self._block.is_stretched:
            return 1.0
        stretch, slopes = stretches(self._block, cells), self._grid_gradient(cells)
        # The corners miss a thin part's walls, which are the closed sides of its cells.
        for row, aperture, stride in zip(slopes, self.aperture, self._block.strides, strict=True):
            closed = np.minimum(aperture[cells], aperture.take(cells + stride, mode="clip")) == 0.0
            np.copyto(row, closed, where=self.at_thin_part[cells])
        in_grid, in_box = np.linalg.norm(slopes, axis=0), np.linalg.norm(slopes / stretch, axis=0)
        return np.divide(in_grid, in_box, out=stretch.min(axis=0), where=in_box > 0.0)

    def bends_in_wide_cells(self, axis: int) -> Array:
        """The owned cells that are wide along an axis, and too wide for the way in which their wall turns along it."""
        block, lines = self._block, self._block.lines()
        lines[axis] = lines[axis][block.touches(axis, 0) : block.count[axis] - block.touches(axis, 1)]  # no mirrors
        cells = block.indices(lines)
        cells = cells[self.wall_area[cells] > 0.0]
        cells = cells[stretches(block, cells)[axis] > WIDE]
        low, high = (self._grid_gradient(cells + sign * block.strides[axis]) for sign in (-1, 1))
        lengths = np.linalg.norm(low, axis=0) * np.linalg.norm(high, axis=0)
        return np.asarray(cells[(low * high).sum(axis=0) < SHARP * lengths])

    def count_narrow_gaps(self, width: float) -> tuple[int, int]:
        """How many of this rank's cells lie in the middle of a gap narrower than `width`, and how many have a wall.

        There the distance has a ridge, with opposite slopes on its sides. It is known only two cells deep. A wide
        cell counts as a fine one, since a gap of a few such cells resolves no meniscus either.
        """
        block, cells = self._block, self._block.indices(self._block.lines())
        depth = min(0.5 * width, 2.0 * max(axis.finest for axis in block.axes))
        shallow = cells[(self.distance[cells] > -depth) & (self.volume_fraction[cells] > 0.0)]
        sides = ([self._grid_gradient(shallow + step) for step in (-stride, stride)] for stride in block.strides)
        is_ridge = [((low * high).sum(axis=0) < -0.7) & (high[i] > low[i]) for i, (low, high) in enumerate(sides)]
        narrow = np.union1d(shallow[np.any(is_ridge, axis=0)], cells[self._in_throat[cells]])
        return narrow.size, int(np.count_nonzero(self.wall_area[cells]))

    def flow_apertures(self, i: int, is_given: Array) -> Array:
        """The effective apertures of the faces along i, by which their velocities count in a flow rate.

        Beside a wall, (1 + θ) / 2 + 1 / (24 θ) makes Poiseuille's flow exact to second order in any gap, where whole
        faces overrate that of a gap four cells wide by a tenth. Where the velocity `is_given`, it is the true ½ + θ.
        """
        apertures = np.ones(self._block.size)
        for _, faces, theta, _ in (group for group in self._wall_faces[i] if group.axis != i):
            developed = 0.5 * (1.0 + theta) + np.minimum(1.0 / (24.0 * theta), 0.5)
            apertures[faces] *= np.where(is_given[faces], 0.5 + theta, developed)
        apertures[self._throats[i][0]] = self._throats[i][1]
        return apertures

    def confinement(self) -> Array:
        """1 / diag(d diag(K)⁻¹ D), for the viscous operator K over η. It is 1 in the open, and more between walls."""
        block, compliance = self._block, self._block.zeros()
        for i, stride in enumerate(block.strides):
            aperture = self.is_open[i] * self.flow_apertures(i, block.zeros(dtype=bool))
            face = aperture**2 / (block.distances(i) ** 2 * (self._viscous_diagonal + self.wall_drag[i]))
            compliance += face + shifted(face, stride)
        return np.divide(1.0, compliance, out=np.ones(block.size), where=compliance > 0.0)


class ConstantExtension:
    """Continues a field in cells one layer into where it has no value, and makes it zero beyond."""

    def __init__(self, block: Block, has_value: Array) -> None:
        self._has_value, cells = has_value, block.indices(block.lines())
        steps = np.array(sorted(itertools.product((-1, 0, 1), repeat=block.dim), key=np.count_nonzero)[1:])
        offsets, cells = steps @ block.strides, cells[~has_value[cells]]
        cells = cells[np.any([has_value[cells + offset] for offset in offsets], axis=0)]
        rank = np.where(has_value[cells[:, None] + offsets], np.count_nonzero(steps, axis=1), block.dim + 1)
        rows, columns = np.nonzero(rank == rank.min(axis=1, keepdims=True))  # the nearest neighbours with a value
        self._targets, self._sources = cells, cells[rows] + offsets[columns]
        self._starts, self._counts = np.searchsorted(rows, np.arange(cells.size)), np.bincount(rows)

    def __call__(self, field: Array) -> None:
        """The ghosts must be filled before, and again after."""
        field *= self._has_value
        if self._targets.size:
            field[self._targets] = np.add.reduceat(field[self._sources], self._starts) / self._counts
