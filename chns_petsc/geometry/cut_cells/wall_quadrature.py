"""The quadrature rule for the wetting energy of solids, which samples φ at an even depth in the fluid.

The centres of cut cells lie at all depths and places along a wall. Its energy, taken there, would pin contact lines as
roughness does. So φ is interpolated to the point half a cell in front of each piece of wall, as at the box's walls.
"""

import itertools
from typing import NamedTuple

import numpy as np

from chns_petsc.geometry.clipping import clip_unit_cells
from chns_petsc.geometry.cut_cells.cut_cells import CutCells, aperture_jumps
from chns_petsc.geometry.cut_cells.fractions import corner_values
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.block import Block

FULL_WEIGHT = 0.25  # the volume fraction from which a cell has its full weight in the interpolation


class WallQuadrature(NamedTuple):
    """Its nodes are the owned cells that are cut, that have a weight, or that give volume to small cells."""

    cells: Array
    areas: Array  # the weights
    moments: Array  # the same times its depth in the fluid


def wall_quadrature(block: Block, cuts: CutCells, is_donor: Array) -> WallQuadrature:
    """A depth has two parts: that of the point, and the spread of the cells that are interpolated to it."""
    near = block.indices([np.arange(-1, count + 1) for count in block.count])
    pieces = near[cuts.wall_area[near] > 0.0]
    inward, middle = aperture_jumps(block, cuts)[:, pieces], clip_unit_cells(-corner_values(cuts.corners, pieces))[1]
    point = middle - 0.5 - 0.5 * inward / np.maximum(np.linalg.norm(inward, axis=0), 1e-300)
    point[:, cuts.at_thin_part[pieces]] = 0.0  # such a wall is a side of its cell
    below = np.clip(np.floor(point), -1, 0)
    ends = np.array(list(itertools.product((0, 1), repeat=block.dim)))[:, :, None]
    cells = pieces + np.tensordot(block.strides, (below + ends).astype(int), (0, 1))
    has_fluid = cuts.volume_fraction > 0.0
    weights = (1.0 - abs(point - below - ends)).prod(axis=1) * has_fluid[cells] + 1e-12 * (cells == pieces)
    weights /= weights.sum(axis=0)
    # A small cell in a crevice can't take on another cell's wall: over its volume, that would be huge.
    weights *= np.minimum(np.maximum(cuts.volume_fraction, cuts.least_fraction)[cells] / FULL_WEIGHT, 1.0)
    weights += (cells == pieces) * (1.0 - weights.sum(axis=0))
    depths = -cuts.distance[cells] * cuts.normal_stretch(pieces)
    spread = 0.5 * np.einsum("an,bn,abn->n", weights, weights, abs(depths[:, None] - depths))
    areas = weights * cuts.wall_area[pieces]
    moments = areas * ((weights * depths).sum(axis=0) + spread)
    areas, moments = (np.bincount(cells.ravel(), values.ravel(), block.size) for values in (areas, moments))
    owned = block.indices(block.lines())
    nodes = owned[((areas > 0.0) | (has_fluid & ~cuts.uncut) | is_donor)[owned]]
    return WallQuadrature(nodes, areas[nodes], moments[nodes])
