"""The signed distance to the surface in an image that spans the box."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chns_petsc.geometry.grid_space import fine_cell_count, from_grid_space, to_grid_space
from chns_petsc.geometry.images.smoothing import REACH, smooth_level
from chns_petsc.geometry.images.voxels import Image
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.axes import Axis, fold_cells, fold_edges
from chns_petsc.schema.sections.domain import Domain

_FINEST = 2  # voxels to a cell's length. A finer image is averaged down to that
_MOST_PARTS = 8  # into which a voxel's length is cut, to find the surface in a coarse image
_BATCH = 2**18  # points that are worked on at once


def image_distance(
    image: Image,
    domain: Domain,
    periodic: Sequence[bool],
    coordinates: Sequence[ArrayLike],
    band: float,
    in_grid_space: bool = False,
) -> Array:
    """The distance to the smoothed surface, positive in the marked voxels and clipped to ±band, in the box's units.

    `coordinates` lists the x, y(, z) of a lattice of points, in arrays of any shape. The result is indexed [z, y, x].
    Beyond the box, the image repeats along periodic axes and is mirrored along others. A point's value depends on no
    other point, to the last bit. With `in_grid_space`, the distance and the band are measured there.
    """
    axes = domain.axes[::-1]
    shape = [min(voxels, _FINEST * fine_cell_count(axis)) for voxels, axis in zip(image.shape, axes, strict=True)]
    shrunk = {n: axis for n, axis in enumerate(axes) if axis.is_stretched and in_grid_space}
    voxel, wraps = np.array(domain.size[::-1]) / shape, periodic[::-1]
    places, orders = [], []
    for along, origin, length, count, wrap in zip(
        coordinates[::-1], domain.origin[::-1], voxel, shape, wraps, strict=True
    ):
        place = _snapped((np.ravel(along) - origin) / length)
        place, order = np.unique(place if wrap else fold_edges(place, count, False), return_inverse=True)
        places.append(place - 0.5)  # the centres of voxels are at whole numbers
        orders.append(order)
    if not all(map(len, places)):
        return np.empty([len(order) for order in orders])

    parts = 2 ** np.ceil(np.log2(np.clip(voxel / domain.finest, 1, _MOST_PARTS)) - 1e-9)
    patch = 0.5 * math.hypot(*(voxel / parts))  # every point of the surface lies this close to one that is found
    reach = max(band, 2 * patch) + patch
    # The nearest surface is never further along an axis than the image is long.
    reaches = np.full((len(axes), 2), reach)
    for n, axis in shrunk.items():
        ends = axis.origin + (places[n][[0, -1]] + 0.5) * voxel[n]
        reaches[n] = abs(from_grid_space(axis, to_grid_space(axis, ends) + np.array([-reach, reach])) - ends)
    margins = np.minimum(np.ceil(reaches.T / voxel), shape).astype(int) + 1
    spans = [(math.floor(p[0]) - low, math.ceil(p[-1]) + high) for p, low, high in zip(places, *margins, strict=True)]
    box = [np.arange(low - 1 - REACH, high + 3 + REACH) for low, high in spans]
    level = smooth_level(image.volume_fractions(shape, list(map(fold_cells, box, shape, wraps))))
    first = np.array([low - 1 for low, _ in spans])
    places = [place - start for place, start in zip(places, first, strict=True)]
    surface = _Surface(level, voxel, parts, first, shape, shrunk)

    distance = np.empty([len(place) for place in places])
    step = max(_BATCH // distance[0].size, 1)
    for start in range(0, len(distance), step):
        batch = [places[0][start : start + step], *places[1:]]
        distance[start : start + step] = surface.distance(batch, patch, reach)
    return np.clip(distance, -band, band)[np.ix_(*orders)]


class _Surface:
    """The zeros of a level's cubic interpolant, as the points where they cross the lines of a lattice, with normals.

    Along the `shrunk` axes, lengths are those of grid space.
    """

    def __init__(
        self, level: Array, voxel: Array, parts: Array, first: Array, shape: Sequence[int], shrunk: Mapping[int, Axis]
    ) -> None:
        from scipy.spatial import cKDTree

        self.level, self.voxel, self._first, self._shrunk = level, voxel, first, shrunk
        lines = [1 + np.arange((count - 4) * part + 1) / part for count, part in zip(level.shape, parts, strict=True)]
        step = max(4 * _BATCH // math.prod(map(len, lines[1:])), 1)
        found = [
            self._crossings([lines[0][start : start + step + 1], *lines[1:]], parts)
            for start in range(0, len(lines[0]) - 1, step)
        ]
        self.points, self.normals = (np.concatenate(each) for each in zip(*found, strict=True))
        # The tree settles a tie by its own order, which depends on the part of the image. So leave it none.
        scatter = ((self.points + first) % shape * np.sqrt([2.0, 3.0, 5.0])[: level.ndim]).sum(axis=1, keepdims=True)
        nudge = 1e-6 * (scatter * np.sqrt([7001.0, 11003.0, 13001.0])[: level.ndim] % 1)
        self.tree = cKDTree(self._placed(self.points + nudge), balanced_tree=False, compact_nodes=False)

    def _placed(self, points: Array) -> Array:
        """From voxels to lengths."""
        placed = points * self.voxel
        for n, axis in self._shrunk.items():
            placed[..., n] = to_grid_space(axis, self._positions(points, n))
        return placed

    def _positions(self, points: Array, n: int) -> Array:
        return np.asarray(self._shrunk[n].origin + (points[..., n] + self._first[n] + 0.5) * self.voxel[n])

    def distance(self, places: Sequence[Array], patch: float, reach: float) -> Array:
        value, slopes = self._interpolated(places)
        points = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1)
        nearest = self.tree.query(self._placed(points), distance_upper_bound=reach)[1]
        near = nearest < len(self.points)
        # Each point of the surface stands for a flat disc around it.
        points, found, slopes = points[near], self.points[nearest[near]], slopes[near]
        offset, normal = (points - found) * self.voxel, self.normals[nearest[near]]
        for n, axis in self._shrunk.items():
            here, there = (axis.locate(self._positions(it, n)) for it in (points, found))
            offset[:, n] = (here - there) * axis.finest
            for vector in (normal, slopes):
                vector[:, n] *= axis.widths(there) / axis.finest
        stretch = np.sqrt((normal**2).sum(axis=1)) if self._shrunk else np.ones(1)  # of lengths along the normal
        normal /= stretch[:, None]
        height = (offset * normal).sum(axis=1)
        aside = np.sqrt(np.maximum((offset**2).sum(axis=1) - height**2, 0))
        to_disc = np.sqrt(height**2 + np.maximum(aside - patch, 0) ** 2)
        # Closer in, the discs' edges would show, and the level over its slope is smooth.
        direct = abs(value[near]) / (np.sqrt((slopes**2).sum(axis=1)) + 1e-9 / patch)
        blend = np.clip(2 * stretch * to_disc / patch - 0.5, 0, 1)
        size = np.full(value.shape, np.inf)
        size[near] = blend * to_disc + (1 - blend) * np.minimum(direct, to_disc + patch / 4)
        return np.where(value > 0, size, -size)

    def _crossings(self, lines: Sequence[Array], parts: Array) -> tuple[Array, Array]:
        value, slopes = self._interpolated(lines)
        points, normals = [], []
        for axis in range(value.ndim):
            lower = np.nonzero(np.diff(value > 0, axis=axis))
            upper = tuple(index + (other == axis) for other, index in enumerate(lower))
            fraction = value[lower] / (value[lower] - value[upper])
            points.append(np.stack([line[index] for line, index in zip(lines, lower, strict=True)], axis=1))
            points[-1][:, axis] += _snapped(fraction / parts[axis])
            normal = slopes[lower] + fraction[:, None] * (slopes[upper] - slopes[lower])
            normal[~normal.any(axis=1), axis] = 1
            normals.append(normal / np.sqrt((normal**2).sum(axis=1, keepdims=True)))
        return np.concatenate(points), np.concatenate(normals)

    def _interpolated(self, places: Sequence[Array]) -> tuple[Array, Array]:
        """The level and its gradient, by Catmull and Rom's cubics. They pass through the values at the centres."""
        value: Any = self.level
        slopes: list[Array] = []
        for axis, place in enumerate(places):
            below = np.floor(place).astype(int)
            t = (place - below).reshape(-1, *[1] * (value.ndim - axis - 1))
            s = 1 - t
            weights = (-t * s * s / 2, 1 + t * t * (1.5 * t - 2.5), 1 + s * s * (1.5 * s - 2.5), -s * t * t / 2)
            rates = (s * (3 * t - 1) / 2, t * (4.5 * t - 5), s * (5 - 4.5 * s), t * (1 - 3 * s) / 2)
            slopes = [_combined(slope, axis, below, weights) for slope in slopes]
            slopes.append(_combined(value, axis, below, rates) / self.voxel[axis])
            value = _combined(value, axis, below, weights)
        return value, np.stack(slopes, axis=-1)


def _combined(values: Array, axis: int, below: Array, weights: Sequence[Array]) -> Array:
    a, b, c, d = (weight * values.take(below + shift, axis) for shift, weight in enumerate(weights, -1))
    return (a + d) + (b + c)


def _snapped(places: Array) -> Array:
    """To multiples of a power of two, with which a shift by whole voxels is exact."""
    return np.rint(places * 2**20) / 2**20
