"""The space that random drops may take."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from chns_petsc.geometry.signed_distance import SolidReader
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.stretching import SLACK
from chns_petsc.schema.imposed import Setting
from chns_petsc.schema.sections.bodies import RandomDrops
from chns_petsc.schema.sections.domain import Domain

DENSEST = {1: 1.0, 2: 0.92, 3: 0.75}  # the packing fraction beyond which no random packing is tried
MOST_CELLS = {2: 2048, 3: 128}  # along each side of a square or a cube, on which one rank looks for the solids


class PackingRegion:
    """The box, or its fine range. Points count from its lowest corner. About an axis, it is that line alone."""

    def __init__(self, case: Setting, request: RandomDrops) -> None:
        domain, self.gap, self._on_axis = case.domain, request.gap, case.domain.axisymmetric
        periodic = [
            wraps and not axis.is_stretched for wraps, axis in zip(case.boundary.periodic, domain.axes, strict=True)
        ]
        origin, size = _fine_box(domain)
        clearance = None
        if case.solids:
            origin, size, clearance = _clearance(case, periodic, request.radius[1] + 2 * request.gap)
        self._origin, self._breadth = origin, size[0]
        self._size, self._periodic = size[self._on_axis :], np.array(periodic[self._on_axis :])
        self._period = np.where(self._periodic, self._size, 4 * self._size)  # too long for anything to meet across it
        self.dim = len(self._size)
        self.where = " on the axis" if self._on_axis else " in the box"
        if domain.is_stretched:
            self.where = " on the axis" * self._on_axis + " within domain.fine"
        self.larger = "a larger fine range" if domain.is_stretched else "a larger box"
        self._clearance: Array | None = None
        self._volume = float(self._size.prod())
        if clearance is not None:
            self._index_clearance(clearance)

    def _index_clearance(self, clearance: Array) -> None:
        """List the lattice's points by the largest drop that each has room for."""
        self._clearance = clearance = clearance[0] if self._on_axis else clearance
        self._spacing = self._size / (np.array(clearance.shape) - 1)
        self._volume *= float(np.mean(clearance > 0))
        self.where += " between the solids"
        lines = np.ix_(*(h * np.arange(n) for h, n in zip(self._spacing, clearance.shape, strict=True)))
        walls = [
            np.minimum(x, n - x) for x, n, wraps in zip(lines, self._size, self._periodic, strict=True) if not wraps
        ]
        radii = (reduce(np.minimum, walls, clearance) - self.gap).ravel()
        self._order = np.argsort(radii, kind="stable")
        self._largest = radii[self._order]

    def most_drops(self, radii: Array) -> int:
        """How many of the first drops might fit, going by their widths and their volume."""
        widest = float(np.min(self._size - self.gap * np.where(self._periodic, 1, 2))) / 2
        if self._on_axis:
            widest = min(widest, self._breadth - self.gap)
        if self._clearance is not None:
            widest = min(widest, self._largest[-1])
        volumes = {1: 2, 2: math.pi, 3: 4 * math.pi / 3}[self.dim] * (radii + self.gap / 2) ** self.dim
        fits = (radii <= widest) & (np.cumsum(volumes) <= DENSEST[self.dim] * self._volume)
        return len(radii) if fits.all() else int(fits.argmin())

    def draw(self, randoms: Array, radii: Array) -> Array:
        """A place for each drop, from dim + 1 random numbers."""
        if self._clearance is not None:
            first = np.searchsorted(self._largest, radii)
            chosen = self._order[first + (randoms[:, 0] * (len(self._order) - first)).astype(int)]
            points = np.transpose(np.unravel_index(chosen, self._clearance.shape))
            return self.confine((points + randoms[:, 1:] - 0.5) * self._spacing, radii)
        margin = np.where(self._periodic, 0.0, radii[:, None] + self.gap)
        return self.confine(margin + randoms[:, 1:] * (self._size - 2 * margin), radii)

    def confine(self, centers: Array, radii: Array) -> Array:
        margin, wrapped = radii[:, None] + self.gap, centers % self._size
        wrapped[wrapped >= self._size] = 0.0  # where a tiny negative number has been rounded up
        return np.where(self._periodic, wrapped, np.clip(centers, margin, self._size - margin))

    def shortest(self, offsets: Array) -> Array:
        return offsets - self._period * np.rint(offsets / self._period) if self._periodic.any() else offsets

    def pairs(self, centers: Array, distance: float) -> Array:
        """Two rows of indices, in an order that doesn't depend on the tree."""
        from scipy.spatial import cKDTree

        first, second = cKDTree(centers, boxsize=self._period).query_pairs(distance, output_type="ndarray").T
        return np.array(np.divmod(np.sort(first * len(centers) + second), len(centers)))

    def overlaps(self, centers: Array, radii: Array) -> tuple[Array, Array]:
        """How far each drop and its gap reach into a solid, and the way out."""
        from scipy.ndimage import map_coordinates

        outwards = np.zeros_like(centers)
        if self._clearance is None:
            return np.full(len(radii), -np.inf), outwards

        def clearance(points: Array) -> Array:
            return map_coordinates(self._clearance, (points / self._spacing).T, order=1, mode="nearest")

        depths = radii + self.gap - clearance(centers)
        near = depths > -0.1 * (radii + self.gap)
        for axis, shift in enumerate(np.diag(self._spacing) / 2):
            outwards[near, axis] = (clearance(centers[near] + shift) - clearance(centers[near] - shift)) / shift[axis]
        return depths, outwards / np.maximum(np.linalg.norm(outwards, axis=1, keepdims=True), 1e-9)

    def positions(self, centers: Array) -> list[list[float]]:
        return (np.pad(centers, ((0, 0), (int(self._on_axis), 0))) + self._origin).tolist()


def _fine_box(domain: Domain) -> tuple[Array, Array]:
    """Its lowest corner and its size. About an axis it starts there, as the drops do."""
    origin, size = np.array(domain.origin, dtype=float), np.array(domain.size, dtype=float)
    for a, span in enumerate(domain.fine):
        if span and domain.axes[a].is_stretched:
            origin[a] = origin[a] if domain.axisymmetric and a == 0 else span[0]
            size[a] = span[1] - origin[a]
    return origin, size


def _thinned(domain: Domain, size: Array) -> Domain:
    """With few enough cells in a box of that size."""
    cells = math.prod(length / axis.finest for length, axis in zip(size, domain.axes, strict=True))
    thinning = max(cells ** (1 / domain.dim) / MOST_CELLS[domain.dim], 1.0)
    if domain.cell_size and domain.is_stretched:
        return replace(domain, cell_size=thinning * domain.cell_size).laid_out(domain.fine, domain.periodic)
    return replace(domain, cell_size=None, cells=tuple(max(round(count / thinning), 2) for count in domain.cells))


def _clearance(case: Setting, periodic: Sequence[bool], reach: float) -> tuple[Array, Array, Array]:
    """A little less than the distance to the solids, at the corners of the fine cells or of coarser ones, by [x, y, z].

    Before it come the lowest of those corners, and the size of the box that they span.
    """
    from scipy.ndimage import distance_transform_edt

    origin, size = _fine_box(case.domain)
    domain, corners = _thinned(case.domain, size), []
    for a, axis in enumerate(domain.axes):
        first, last = math.ceil(axis.locate(origin[a]) - SLACK), math.floor(axis.locate(origin[a] + size[a]) + SLACK)
        corners.append(np.arange(first, max(last, first + 1) + 1))
        if case.domain.axes[a].is_stretched:
            origin[a], size[a] = axis.edges(first), axis.edges(corners[a][-1]) - axis.edges(first)
    reader, cells = SolidReader(replace(case, domain=domain)), [line.size - 1 for line in corners]
    depth = reduce(np.maximum, (reader.distances(solid, corners) for solid in case.solids)).T
    if (depth < 0).all():
        return origin, size, np.full(depth.shape, sum(domain.size))
    steps = size / cells
    beyond = np.minimum(np.ceil(reach / steps).astype(int) + 1, cells) * periodic
    lines = (np.arange(-more, n + more + 1) % (n + (not more)) for n, more in zip(cells, beyond, strict=True))
    depth = depth[np.ix_(*lines)]
    distance, nearest = distance_transform_edt(depth < 0, steps, return_indices=True)
    clearance = distance - depth[tuple(nearest)] - 0.5 * domain.resolution
    return origin, size, clearance[tuple(slice(more, more + n + 1) for n, more in zip(cells, beyond, strict=True))]
