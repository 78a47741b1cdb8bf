"""Where the walls of solids feel φ: at an even depth in the fluid, as the box's walls do.

The centres of cut cells lie at all depths and places along a wall. Its energy, taken there, would pin contact lines as
roughness does. So each piece of wall is shared out among the cells around the point half a cell in front of it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from chns_petsc.geometry.cut_cells.cut_cells import CutCells
from chns_petsc.geometry.cut_cells.fractions import wall_centres
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.stencil import Array

FULL_WEIGHT = 0.25  # the volume, over a whole cell's, from which one takes all that is offered to it


class WallQuadrature(NamedTuple):
    """The owned cells that solids cut, that answer for a share of their walls, or that lend volume to slivers."""

    cells: Array
    areas: Array  # of that share
    moments: Array  # the same times its depth in the fluid


def wall_quadrature(block: Block, cuts: CutCells, is_donor: Array) -> WallQuadrature:
    cells, (areas, moments) = block.indices(block.lines()), _distribute_walls(block, cuts)
    is_node = (areas[cells] > 0.0) | (~cuts.uncut[cells] & (cuts.volume_fraction[cells] > 0.0)) | is_donor[cells]
    return WallQuadrature(cells[is_node], areas[cells[is_node]], moments[cells[is_node]])


def _distribute_walls(block: Block, cuts: CutCells) -> tuple[Array, Array]:
    """Padded fields, valid in the owned cells: the area of wall that each answers for, and that times its depth.

    The depth has two parts: that of the point, and the spread of the cells that share it.
    """
    near = block.indices([np.arange(-1, count + 1) for count in block.count])
    pieces = near[cuts.wall_area[near] > 0.0]
    inward = cuts.wall_vectors()[:, pieces] * np.array(block.spacing)[:, None]
    point = wall_centres(cuts.corners, pieces) - 0.5 - 0.5 * inward / np.maximum(np.linalg.norm(inward, axis=0), 1e-300)
    point[:, cuts.at_thin_part[pieces]] = 0.0  # such a wall is a side of its cell
    below = np.clip(np.floor(point), -1, 0)
    ends = np.array(list(itertools.product((0, 1), repeat=block.dim)))[:, :, None]
    cells = pieces + np.tensordot(block.strides, (below + ends).astype(int), (0, 1))
    weights = (1.0 - abs(point - below - ends)).prod(axis=1) * (cuts.volume_fraction[cells] > 0.0) + 1e-12 * (
        cells == pieces
    )
    weights /= weights.sum(axis=0)
    # A sliver in a crevice can't take on another cell's wall: over its volume, that would be huge.
    weights *= np.minimum(np.maximum(cuts.volume_fraction, cuts.least_fraction)[cells] / FULL_WEIGHT, 1.0)
    weights += (cells == pieces) * (1.0 - weights.sum(axis=0))
    depths = -cuts.distance[cells]
    spread = 0.5 * sum(
        weight * (weights * abs(depths - depth)).sum(axis=0) for weight, depth in zip(weights, depths, strict=True)
    )
    areas = weights * cuts.wall_area[pieces]
    moments = areas * ((weights * depths).sum(axis=0) + spread)
    return np.bincount(cells.ravel(), areas.ravel(), block.size), np.bincount(
        cells.ravel(), moments.ravel(), block.size
    )
