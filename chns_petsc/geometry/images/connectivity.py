"""How the pores of an image join the cells of a grid, by its unsmoothed voxels. Pore voxels join by their faces."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chns_petsc.geometry.images.voxels import Image
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.axes import Axis, fold_cells, fold_edges

ALL_PORE = 255  # an aperture or a volume fraction of 1
BY_SURFACE = 1  # in place of that in cells of at most half a voxel, where the smoothed surface says what is pore
_BATCH = 2**23  # voxels that are worked on at once
_NUDGE = 1e-8  # of a voxel
Line = tuple[int, Axis, bool, Array]  # an axis's voxels, the axis, whether it is periodic, and some of its cells


class _Samples(NamedTuple):
    """Along one axis, evenly spaced points in each of some cells, so many that no voxel is passed over."""

    voxels: Array
    parts: Array  # by cell, how many

    @property
    def starts(self) -> Array:
        return np.asarray(self.parts.cumsum() - self.parts)


def voxel_connectivity(image: Image, axes: Sequence[Axis], periodic: Sequence[bool], cells: Sequence[Array]) -> Array:
    """For consecutive cells along each axis. The result is indexed [row, z, y, x].

    A cell stands for the largest pore in it. A row for each axis has the aperture of the lower face by which that joins
    the pore of the cell below, and the last row has its volume fraction.
    """
    dim, rest = len(axes), (slice(1, None),) * len(axes)
    lines = list(zip(image.shape, axes[::-1], periodic[::-1], cells[::-1], strict=True))
    with_lower = [(voxels, axis, wraps, np.r_[index[0] - 1, index]) for voxels, axis, wraps, index in lines]
    are_small = (_voxels_across(voxels, axis, index) <= 0.5 for voxels, axis, _, index in with_lower)
    is_small = functools.reduce(np.logical_and.outer, are_small)
    if not is_small.any():
        return _by_voxels(image, with_lower)
    by_surface = np.array([BY_SURFACE * ~_in_thin_wall(image, lines)] * (dim + 1), dtype=np.uint8)
    if is_small.all():
        return by_surface
    rows = [*((is_small & np.roll(is_small, 1, -1 - axis))[rest] for axis in range(dim)), is_small[rest]]
    return np.where(rows, by_surface, _by_voxels(image, with_lower))


def _voxels_across(voxels: int, axis: Axis, cells: Array) -> Array:
    """A little less, so that round-off never adds one."""
    return np.broadcast_to(axis.widths(cells) * voxels / axis.length - _NUDGE, cells.shape)


def _voxels_at(voxels: int, axis: Axis, wraps: bool, places: Array) -> Array:
    """For fractional edge indices. A point between two voxels has the upper one."""
    position = axis.edges(fold_edges(places, axis.cells, wraps)) - axis.origin
    return np.asarray(position * voxels / axis.length + _NUDGE).astype(int)


def _samples(voxels: int, axis: Axis, wraps: bool, cells: Array) -> _Samples:
    parts = np.maximum(np.ceil(_voxels_across(voxels, axis, cells)), 1).astype(int)
    within = np.arange(parts.sum()) - np.repeat(parts.cumsum() - parts, parts)
    places = np.repeat(cells, parts) + (within + 0.5) / np.repeat(parts, parts)
    return _Samples(_voxels_at(voxels, axis, wraps, places), parts)


def _by_voxels(image: Image, lines: Sequence[Line]) -> Array:
    """The same from the voxels alone, for all but the first cell of each line."""
    dim, (voxels, axis, wraps, cells), others = len(lines), lines[0], [_samples(*line) for line in lines[1:]]
    connectivity = np.empty((dim + 1, *(line[-1].size - 1 for line in lines)), dtype=np.uint8)
    layer = _samples(*lines[0]).parts.max() * math.prod(it.voxels.size for it in others)
    step, rest = max(_BATCH // layer, 1), (slice(1, None),) * dim
    for start in range(0, connectivity.shape[1], step):
        samples, out = (
            [_samples(voxels, axis, wraps, cells[start : start + step + 1]), *others],
            slice(start, start + step),
        )
        pores = _largest_pores(image, samples)
        fractions = _cell_means(pores, samples)[rest]
        connectivity[dim, out] = np.maximum(np.rint(ALL_PORE * fractions), (BY_SURFACE + 1) * (fractions > 0.0))
        for n, along in enumerate(samples):
            joined = pores.take(along.starts, n) & pores.take(along.starts - 1, n)
            connectivity[dim - 1 - n, out] = np.ceil(ALL_PORE * _cell_means(joined, samples, n))[rest]
    return connectivity


def _cell_means(marked: Array, samples: Sequence[_Samples], skipped: int | None = None) -> Array:
    counts = [np.ones_like(it.parts) if n == skipped else it.parts for n, it in enumerate(samples)]
    for n in reversed([n for n, parts in enumerate(counts) if parts.max() > 1]):
        marked = np.add.reduceat(marked, samples[n].starts, n, dtype=np.int32)
    return np.asarray(marked / functools.reduce(np.multiply.outer, counts))


def _in_thin_wall(image: Image, along: Sequence[Line]) -> Array:
    """The cells in voxels that have two separate pores on their faces. Smoothing may pierce such a wall."""
    from scipy.ndimage import generate_binary_structure, label

    dim, lines, orders = len(along), [], []
    for voxels, axis, wraps, index in along:
        held, order = np.unique(_voxels_at(voxels, axis, wraps, index + 0.5), return_inverse=True)
        lines.append(fold_cells(np.add.outer(held, [-1, 0, 1]), voxels, wraps))
        orders.append(order)
    around = image.voxels([line.ravel() for line in lines]).reshape([n for line in lines for n in line.shape])
    around = around.transpose(*range(0, 2 * dim, 2), *range(1, 2 * dim, 2)).reshape(*map(len, lines), 3**dim)
    middle, steps, neighbours = 3**dim // 2, 3 ** np.arange(dim), np.zeros((3,) * (dim + 1), dtype=bool)
    sides = np.r_[middle - steps, middle + steps]
    is_thin = around[..., middle] & ((~around[..., sides]).sum(axis=-1) > 1)
    neighbours[1] = generate_binary_structure(dim, 1)
    pores = label(~around[is_thin].reshape(-1, *[3] * dim), neighbours)[0].reshape(-1, 3**dim)[:, sides]
    is_thin[is_thin.copy()] = ((pores > 0) & (pores < pores.max(axis=1, keepdims=True))).any(axis=1)
    return np.asarray(is_thin[np.ix_(*orders)])


def _largest_pores(image: Image, samples: Sequence[_Samples]) -> Array:
    """Which of the samples lie in the largest pore of their cell."""
    from scipy.ndimage import label

    is_pore = ~image.voxels([it.voxels for it in samples])
    if all(it.parts.max() == 1 for it in samples):
        return is_pore
    # A solid layer between the cells keeps their pores apart.
    spaced = np.ix_(*(np.arange(it.voxels.size) + np.repeat(np.arange(it.parts.size), it.parts) for it in samples))
    apart = np.zeros([line.max() + 1 for line in spaced], dtype=bool)
    apart[spaced] = is_pore
    labels = label(apart)[0][spaced]
    # Equal pores are told apart by their voxels' places, so that a mirrored ghost cell chooses as its original does.
    scatter = np.ix_(*(it.voxels * math.sqrt(prime) % 1 for it, prime in zip(samples, (2, 3, 5), strict=False)))
    sizes = np.bincount(labels.ravel(), np.ravel(1.0 + 1e-4 * sum(scatter) ** 2))
    sizes[0] = 0.0
    size = largest = sizes[labels]
    for n, it in reversed(list(enumerate(samples))):
        largest = np.maximum.reduceat(largest, it.starts, n)
    for n, it in enumerate(samples):
        largest = largest.repeat(it.parts, n)
    return np.asarray(is_pore & (size == largest))
