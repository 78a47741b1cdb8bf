"""How the pores of an image join the cells of a grid, by its unsmoothed voxels. Pore voxels join by their faces."""

import math
from collections.abc import Sequence

import numpy as np

from chns_petsc.geometry.images.voxels import Image
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.axes import fold_cells

ALL_PORE = 255  # an aperture or a volume fraction of 1
BY_SURFACE = 1  # in place of that in a coarse image, where the smoothed surface says what is pore
_BATCH = 2**23  # voxels that are worked on at once


def voxel_connectivity(image: Image, counts: Sequence[int], periodic: Sequence[bool], cells: Sequence[Array]) -> Array:
    """For consecutive cells along each axis, of a grid with these `counts`. The result is indexed [row, z, y, x].

    A cell stands for the largest pore in it. A row for each axis has the aperture of the lower face by which that joins
    the pore of the cell below, and the last row has its volume fraction.
    """
    if all(count >= 2 * voxels for count, voxels in zip(counts, image.shape[::-1], strict=True)):
        return np.array(
            [BY_SURFACE * ~_in_thin_wall(image, counts, periodic, cells)] * (len(cells) + 1), dtype=np.uint8
        )
    dim, lines = len(counts), []
    for voxels, count, wraps, index in zip(image.shape, counts[::-1], periodic[::-1], cells[::-1], strict=True):
        parts = math.ceil(voxels / count)  # so no voxel is passed over
        samples = np.add.outer(np.r_[index[0] - 1, index] * parts, np.arange(parts))
        lines.append((2 * fold_cells(samples, count * parts, wraps) + 1) * voxels // (2 * count * parts))
    connectivity = np.empty((dim + 1, *map(len, cells[::-1])), dtype=np.uint8)
    step = max(_BATCH // (lines[0].shape[1] * math.prod(line.size for line in lines[1:])), 1)
    within, rest = tuple(range(1, 2 * dim, 2)), (slice(1, None),) * dim
    for start in range(0, connectivity.shape[1], step):
        pores, out = _largest_pores(image, [lines[0][start : start + step + 1], *lines[1:]]), slice(start, start + step)
        fractions = pores.mean(axis=within)[rest]
        connectivity[dim, out] = np.maximum(np.rint(ALL_PORE * fractions), (BY_SURFACE + 1) * (fractions > 0.0))
        for axis, along in enumerate(within[::-1]):
            joined = pores.take([0], along) & np.roll(pores.take([-1], along), 1, along - 1)
            connectivity[axis, out] = np.ceil(ALL_PORE * joined.mean(axis=within))[rest]
    return connectivity


def _in_thin_wall(image: Image, counts: Sequence[int], periodic: Sequence[bool], cells: Sequence[Array]) -> Array:
    """The cells in voxels that have two separate pores on their faces. Smoothing may pierce such a wall."""
    from scipy.ndimage import generate_binary_structure, label

    dim, lines, orders = len(cells), [], []
    for voxels, count, wraps, index in zip(image.shape, counts[::-1], periodic[::-1], cells[::-1], strict=True):
        held, order = np.unique((2 * fold_cells(index, count, wraps) + 1) * voxels // (2 * count), return_inverse=True)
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


def _largest_pores(image: Image, lines: Sequence[Array]) -> Array:
    """`lines` has the voxels by cell and part of it. The result has those two indices for each axis."""
    from scipy.ndimage import label

    is_pore = ~image.voxels([line.ravel() for line in lines]).reshape([n for line in lines for n in line.shape])
    if all(line.shape[1] == 1 for line in lines):
        return is_pore
    dim = len(lines)
    neighbours = np.zeros((3,) * (2 * dim), dtype=bool)
    for along in range(1, 2 * dim, 2):
        neighbours[tuple(slice(None) if axis == along else 1 for axis in range(2 * dim))] = True
    labels = label(is_pore, neighbours)[0]
    # Equal pores are told apart by their voxels' places, so that a mirrored ghost cell chooses as its original does.
    scatter = np.ix_(*(line.ravel() * math.sqrt(prime) % 1 for line, prime in zip(lines, (2, 3, 5), strict=False)))
    sizes = np.bincount(labels.ravel(), np.ravel(1.0 + 1e-4 * sum(scatter) ** 2))
    sizes[0] = 0.0
    size = sizes[labels]
    return np.asarray(is_pore & (size == size.max(axis=tuple(range(1, 2 * dim, 2)), keepdims=True)))
