"""Sub-cell features that the corners miss: plates and grains, which close faces, and throats, which open them.

Each cell with fluid has an anchor, a point in the true fluid: its own centre or pore, or else a neighbour's. A face
stays open only if a short path through the fluid joins the anchors on its two sides. So nothing leaks through a solid.
"""

import functools
import itertools

import numpy as np

from chns_petsc.geometry.cut_cells.fractions import CutFractions, cells_beside, corner_values, shifted
from chns_petsc.geometry.images.connectivity import ALL_PORE, BY_SURFACE
from chns_petsc.geometry.rays import clear_segments, first_hits, sample_fluid_fraction
from chns_petsc.geometry.signed_distance import SolidReader
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.axes import fold_cells
from chns_petsc.mesh.block import Block

MARGIN = 2  # the outer ghost layers of its block, which it only reads
# In cells, by the corners' distances. At a wall that they resolve, what is this SHALLOW has a DEEP neighbour.
SHALLOW, DEEP = 0.15, 0.5
CLEAR = 0.25  # in cells. No wall that the corners resolve blocks a face this far from it
LEAST_THROAT = 0.5  # of a face
SAMPLES = {1: 64, 2: 16, 3: 6}  # along each axis of a throat's face or cell, by its dimension
BESIDE_PLATE = 1.0 - 1e-6  # the most fluid in a cell with a plate for a wall, so that it counts as cut


class ThinParts:
    """Making one corrects the fractions in `cut`, and the `owner` of the cells beside the faces that it closes."""

    def __init__(self, block: Block, reader: SolidReader, cut: CutFractions, owner: Array) -> None:
        self._block, self._reader, self._cut, self._h = block, reader, cut, block.finest
        self._inner = block.zeros(dtype=bool)
        ghosts = block.ghosts - MARGIN
        block.window(self._inner, [ghosts] * block.dim, [ghosts + 1] * block.dim)[...] = True
        self._cells = [s + np.arange(n) - block.ghosts for s, n in zip(block.start, block.padded, strict=True)]
        self._shapes = [reader.shape(solid) for solid in reader.case.solids if solid.shape]
        self._connectivity, closers = self._find_connectivity()
        cut.throats = [self._open_throats(axis) for axis in range(block.dim)]
        closed = self._faces_to_close()
        self.closers = np.unique(closers[closed])  # the numbers of the solids that close any face

        cut.aperture[closed], cut.is_open[closed] = 0.0, False
        is_walled = cells_beside(closed, block.strides)
        np.minimum(cut.volume_fraction, BESIDE_PLATE, out=cut.volume_fraction, where=is_walled)
        cut.volume_fraction[is_walled & ~cells_beside(cut.aperture > 0.0, block.strides)] = 0.0
        for row, closer, (faces, _), stride in zip(closed, closers, cut.throats, block.strides, strict=True):
            owner[row] = owner[shifted(row, stride)] = closer[row]
            cut.in_throat[faces] = cut.in_throat[faces - stride] = True
        cut.at_thin_part = is_walled | cut.in_throat
        # The corners' distances say nothing of these walls.
        is_clear = cut.at_thin_part & (self._connectivity[-1] > 0)
        cut.distance[is_clear] = np.clip(cut.distance[is_clear], -0.5 * self._h, -SHALLOW * self._h)
        is_lost = is_walled & (cut.volume_fraction == 0.0)
        cut.distance[is_lost] = np.maximum(cut.distance[is_lost], 0.5 * self._h)

    def hits(self, i: int, faces: Array, j: int, sign: int) -> Array:
        """How many cells it is along j from the centres of faces along i to a shape; infinite if over one."""
        starts = self._centres(faces, i)
        found = (first_hits(self._reader.case, shape, starts, j, sign) for shape in self._shapes)
        return functools.reduce(np.minimum, found, np.full(faces.size, np.inf))

    def _centres(self, cells: Array, face_axis: int | None = None) -> Array:
        places = enumerate(np.unravel_index(cells, self._block.padded, order="F"))
        return np.array([self._cells[axis][index] + 0.5 * (axis != face_axis) for axis, index in places])

    def _sampled_fraction(self, cells: Array, face_axis: int | None = None) -> Array:
        """The volume fractions of some cells, or the apertures of their lower faces, by point sampling."""
        axes = [axis for axis in range(self._block.dim) if axis != face_axis]
        fraction = self._connectivity[-1 if face_axis is None else face_axis, cells] / ALL_PORE
        if not self._shapes:
            return fraction
        centres = self._centres(cells, face_axis)
        return fraction * sample_fluid_fraction(self._reader.case, self._shapes, centres, axes, SAMPLES[len(axes)])

    def _find_connectivity(self) -> tuple[Array, Array]:
        """That of all solids together, laid out as by `voxel_connectivity`; and by face, the solid that blocks it."""
        block, reader = self._block, self._reader
        connectivity = np.full((block.dim + 1, block.size), ALL_PORE, dtype=np.uint8)
        closers = block.zeros(block.dim, dtype=np.min_scalar_type(len(reader.case.solids)).type)
        for number, solid in enumerate(reader.case.solids):
            if solid.shape:
                is_clear = clear_segments(reader.case, reader.shape(solid), self._cells)
                own = np.uint8(ALL_PORE) * is_clear.reshape(connectivity.shape)
            else:
                own = reader.connectivity(solid, self._cells).reshape(connectivity.shape)
                is_clear = (own[-1] > BY_SURFACE) | (own[-1] == BY_SURFACE) & (self._cut.distance < 0.0)
                own = own * np.array([*(is_clear & shifted(is_clear, -s) for s in block.strides), is_clear])
            closers[(own[:-1] == 0) & (connectivity[:-1] > 0)] = number
            np.minimum(connectivity, own, out=connectivity)
        return connectivity, closers

    def _open_throats(self, i: int) -> tuple[Array, Array]:
        """Open the faces that are clear of solids, but that the corners all but close along with those beside them."""
        block, cut, across = self._block, self._cut, [j for j in range(self._block.dim) if j != i]
        distance = cut.face_distance[i]
        is_clear = self._inner & (self._connectivity[i] >= LEAST_THROAT * ALL_PORE)
        faces = np.flatnonzero(is_clear & (distance > -SHALLOW * self._h))
        for j, sign in itertools.product(across, (-1, 1)):
            faces = faces[distance[faces + sign * block.strides[j]] > -DEEP * self._h]
        fraction = self._sampled_fraction(faces, i)
        area = fraction.copy()  # with what the throat has beyond the face's edges
        for j in across:
            sides = np.array([self.hits(i, faces, j, sign) for sign in (-1, 1)])
            area *= np.where(np.isinf(sides).any(axis=0), 1.0, sides.sum(axis=0) / np.minimum(sides, 0.5).sum(axis=0))
        faces, fraction, area = (values[area >= LEAST_THROAT] for values in (faces, fraction, area))
        cut.is_open[i, faces], cut.aperture[i, faces] = True, np.maximum(cut.aperture[i, faces], fraction)
        for cells in (faces, faces - block.strides[i]):
            cut.volume_fraction[cells] = np.clip(self._sampled_fraction(cells), 1.0 / ALL_PORE, BESIDE_PLATE)
        return faces, area

    def _faces_to_close(self) -> Array:
        block, cut, has_anchor = self._block, self._cut, self._connectivity[-1] > 0
        in_body = cut.distance > DEEP * self._h
        for stride in block.strides:
            in_body = in_body | shifted(in_body, stride) | shifted(in_body, -stride)
        is_grain = ~has_anchor & ~in_body & (cut.distance < SHALLOW * self._h)
        anchors, lacks_anchor = self._anchors()
        closed = self._inner & (cut.aperture > 0.0) & (self._connectivity[:-1] == 0)
        for axis, stride in enumerate(block.strides):
            faces = np.flatnonzero(closed[axis])
            pair = np.array([faces - stride, faces])
            is_plate = has_anchor[pair].all(axis=0) & (cut.face_distance[axis, faces] < -CLEAR * self._h)
            is_solid = is_plate | (is_grain[pair] | lacks_anchor[pair]).any(axis=0)
            closed[axis, faces] = is_solid | ~self._are_joined(axis, faces, anchors[:, pair])
        return np.asarray(closed)

    def _anchors(self) -> tuple[Array, Array]:
        """By axis, the step from each cell to its anchor; and the cells that have none.

        A cell whose centre is in a solid takes the nearest neighbour at its corner that is furthest in the fluid.
        """
        block, cut, has_anchor = self._block, self._cut, self._connectivity[-1] > 0
        cells = np.flatnonzero((self._inner | shifted(self._inner, sum(block.strides))) & ~has_anchor)
        cells = cells[cut.volume_fraction[cells] > 0.0]
        corners = corner_values(cut.corners, cells) / self._h
        # Ties go by the place in the box, so that a mirrored ghost chooses as its original does.
        lines = list(map(fold_cells, self._cells, block.cells, block.periodic))
        places = np.unravel_index(cells, block.padded, order="F")
        anchors, best = block.zeros(block.dim, dtype=np.int8), np.full(cells.size, np.inf)
        for step in itertools.product((-1, 0, 1), repeat=block.dim):
            shared = corners[tuple(slice(int(s > 0), 1 + (s >= 0)) for s in step)].min(axis=tuple(range(block.dim)))
            others = cells + np.dot(step, block.strides)
            ties = (np.sign(lines[a].take(n + step[a], mode="clip") - lines[a][n]) * 3**a for a, n in enumerate(places))
            score = shared + 0.01 * np.count_nonzero(step) + 1e-5 * sum(ties)
            is_better = has_anchor.take(others, mode="clip") & (shared < 0.0) & (score < best)
            best[is_better], anchors[:, cells[is_better]] = score[is_better], np.array(step)[:, None]
        lacks_anchor = block.zeros(dtype=bool)
        lacks_anchor[cells] = np.isinf(best)
        return anchors, lacks_anchor

    def _are_joined(self, axis: int, faces: Array, anchors: Array) -> Array:
        """Whether clear segments lead from one anchor to the other, through the cells around the two of each face.

        Those are the bits of one number for each face, in which the cells that are reached spread by shifts.
        """
        block = self._block
        spans = [range(-1 - (other == axis), 2) for other in range(block.dim)]
        shifts = np.cumprod([1, *map(len, spans[:-1])])
        segments = np.zeros((block.dim, faces.size), dtype=np.int64)
        for bit, step in enumerate(itertools.product(*spans[::-1])):
            for j in (j for j in range(block.dim) if step[-1 - j] > spans[j].start):
                is_clear = self._connectivity[j, faces + np.dot(step[::-1], block.strides)] > 0
                segments[j] |= is_clear.astype(np.int64) << bit
        bits = np.tensordot(shifts, anchors, 1) + shifts.sum() + np.array([[0], [shifts[axis]]])
        reached, goal = 1 << bits
        while True:
            before = reached
            for segment, shift in zip(segments, shifts, strict=True):
                reached = reached | (reached << shift) & segment | (reached & segment) >> shift
            if (reached == before).all():
                return np.asarray(reached & goal > 0)
