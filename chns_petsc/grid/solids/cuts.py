"""What the solids cut from one rank's block. All follows from their signed distance at the cells' corners.

The flow sees faces that are open or closed, and a drag that puts the wall in its true place. φ and μ see cut cells.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from chns_petsc.grid.block import Block
from chns_petsc.grid.labelling import Labeller
from chns_petsc.grid.solids.shares import centre_slopes, centre_values, fluid_shares
from chns_petsc.grid.solids.union import Distances, unite
from chns_petsc.kernels.stencil import Array
from chns_petsc.problem.sections.solids import Solid

NEAREST_WALL = 1e-3  # as a share of the way from an open face to a closed one
NECK_GRIP = 2.0  # times a plain face's friction, which makes a neck about as hard to pass as a gap of one cell


def shifted(field: Array, offset: int) -> Array:
    """The values at a flat offset. Those in the outermost ghosts have no meaning."""
    return np.roll(field, -offset)


class Cuts:
    """Its arrays are padded fields, ghosts included, with a row for each axis where they lie on lower faces.

    `fluid` and `open_share` are shares of whole cells and faces, `wall_area` is an area, and `distance` is at centres.
    """

    def __init__(self, block: Block, solids: Sequence[Solid], distances: Distances, volumes: Array | float) -> None:
        self._block, axes = block, range(block.dim)
        self.corners, self.owner, self.touches = unite(block, solids, distances)
        across = [[other for other in axes if other != axis] for axis in axes]
        self.distance = centre_values(self.corners, axes)
        self.fluid = fluid_shares(self.corners, axes)
        self.open_share = np.array([fluid_shares(self.corners, others) for others in across])
        self.is_open = np.array([self._face_distance(axis) < 0.0 for axis in axes])  # the faces that fluid crosses
        self.has_pressure = np.any([self.is_open[a] | shifted(self.is_open[a], block.strides[a]) for a in axes], axis=0)
        walls = np.linalg.norm(self.wall_vectors(), axis=0)
        self.uncut = (self.fluid > 1.0 - 1e-12) & (walls * min(block.spacing) < 1e-12)
        self.wall_area = np.where(self.uncut, 0.0, walls * volumes)
        self._plain_friction = sum(2.0 / h**2 for h in block.spacing)
        self.grip = np.array([self._wall_grip(axis) for axis in axes])

    def ease_necks(self) -> None:
        """Collective. Limit the grip of nearly closed faces, where no others join the fluid on their two sides.

        The pressure behind them would be a huge drag times a tiny velocity, which a solve all but leaves to chance.
        """
        block, most = self._block, NECK_GRIP * self._plain_friction
        is_tight = self.grip > most
        pockets = Labeller(block)(self.has_pressure, self.is_open & ~is_tight).field
        for i, stride in enumerate(block.strides):
            parts = pockets != shifted(pockets, -stride)
            for end in (end for end in (0, 1) if block.touches(i, end)):  # a face in a side goes by the next one in
                face = end * block.count[i]
                block.plane(parts, i, face)[...] = block.plane(parts, i, face + 1 - 2 * end)
            self.grip[i, is_tight[i] & parts] = most

    def _face_distance(self, axis: int) -> Array:
        across = [other for other in range(self._block.dim) if other != axis]
        return centre_values(self.corners, across).astype(np.float32)

    def wall_vectors(self) -> Array:
        """The wall's area over the whole cell's volume, times its normal into the solid: what the faces leave over."""
        rows = zip(self.open_share, self._block.strides, self._block.spacing, strict=True)
        return np.array([(share - shifted(share, stride)) / h for share, stride, h in rows]) * (self.fluid > 0.0)

    def volume_shares(self) -> Array:
        """The fluid's, but no less than half a cell's depth over the wall, or slivers would make steps stiff."""
        depth = np.linalg.norm(self.wall_vectors() * np.array(self._block.spacing)[:, None], axis=0)
        return np.maximum(self.fluid, np.minimum(np.maximum(0.5 * depth, 0.25 * self.has_pressure), 1.0))

    def count_narrows(self, width: float) -> tuple[int, int]:
        """How many of this rank's cells lie in the middle of a gap narrower than `width`, and how many have a wall.

        There the distance has a ridge, with opposite slopes on its sides. It is known only two cells deep.
        """
        block, cells = self._block, self._block.indices(self._block.lines())
        depth = min(0.5 * width, 2.0 * max(block.spacing))
        shallow = cells[(self.distance[cells] > -depth) & (self.fluid[cells] > 0.0)]
        slopes = centre_slopes(self.corners) / np.array(block.spacing, dtype=np.float32)[:, None]
        sides = ((slopes[:, shallow - stride], slopes[:, shallow + stride]) for stride in block.strides)
        is_ridge = [((low * high).sum(axis=0) < -0.7) & (high[i] > low[i]) for i, (low, high) in enumerate(sides)]
        return int(np.any(is_ridge, axis=0).sum()), int(np.count_nonzero(self.wall_area[cells]))

    def _arms(self, i: int, axes: Iterable[int]) -> Iterator[tuple[int, Array, Array]]:
        """By axis and direction, the open faces with a closed neighbour, and the share θ of the way to the wall."""
        distance = self._face_distance(i).astype(np.float64)
        for j, sign in itertools.product(axes, (-1, 1)):
            beyond = shifted(distance, sign * self._block.strides[j])
            faces = np.flatnonzero((distance < 0.0) & (beyond >= 0.0))
            yield j, faces, np.maximum(distance[faces] / (distance[faces] - beyond[faces]), NEAREST_WALL)

    def _wall_grip(self, i: int) -> Array:
        """Σ (1 / θ − 1) / h² on the faces along i, which moves the zero of the velocity to the wall."""
        total = np.zeros(self._block.size, dtype=np.float32)
        for j, faces, theta in self._arms(i, range(self._block.dim)):
            total[faces] += (1.0 / theta - 1.0) / self._block.spacing[j] ** 2
        return total

    def flow_shares(self, i: int, is_given: Array) -> Array:
        """The areas for which the faces along i stand, over whole ones.

        Beside a wall, (1 + θ) / 2 + 1 / (24 θ) makes Poiseuille's flow exact to second order in any gap, where whole
        faces overrate that of a gap four cells wide by a tenth. Where the velocity `is_given`, it is the true ½ + θ.
        """
        shares = np.ones(self._block.size)
        for _, faces, theta in self._arms(i, set(range(self._block.dim)) - {i}):
            developed = 0.5 * (1.0 + theta) + np.minimum(1.0 / (24.0 * theta), 0.5)
            shares[faces] *= np.where(is_given[faces], 0.5 + theta, developed)
        return shares

    def confinement(self) -> Array:
        """How much harder it is for friction to let a cell swell than in the open, by the diagonals of its faces."""
        block, plain = self._block, self._plain_friction
        yields = np.zeros(block.size)
        for i, (stride, h) in enumerate(zip(block.strides, block.spacing, strict=True)):
            face = (
                self.is_open[i]
                * self.flow_shares(i, np.zeros(block.size, dtype=bool)) ** 2
                / (h**2 * (plain + self.grip[i]))
            )
            yields += face + shifted(face, stride)
        return np.divide(1.0, yields, out=np.ones(block.size), where=yields > 0.0)


class Extension:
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
