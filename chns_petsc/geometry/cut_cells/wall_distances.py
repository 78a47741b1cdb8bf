"""The distances from open faces to walls, and the wall drag that imposes no slip there by linear extrapolation."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chns_petsc.geometry.cut_cells.fractions import CutFractions, shifted
from chns_petsc.geometry.cut_cells.thin_parts import ThinParts
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.block import Block

NEAREST_WALL = 1e-3  # the least θ
SLIT_FRICTION, DUCT_FRICTION = 12.0, 28.454  # Poiseuille's pressure gradient, over η U / w²


class WallFaces(NamedTuple):
    """Open faces that have a wall before their next neighbour along an axis, in one direction."""

    axis: int
    faces: Array
    theta: Array  # the distance to the wall, in widths of the cell that lies that way or holds them
    drag: Array  # what the wall adds to the diagonal of their viscous term, over η


def find_baffle_edges(block: Block, is_open: Array, i: int, j: int) -> Array:
    """The lower (i, j) edges at which a baffle, a wall with no thickness, runs between two open faces along i."""
    both_open = is_open[i] & shifted(is_open[i], -block.strides[j])
    return np.asarray(both_open & ~is_open[j] & ~shifted(is_open[j], -block.strides[i]))


def find_wall_faces(
    block: Block, cut: CutFractions, thin: ThinParts | None, of_image: Array, wanted: Array, i: int
) -> Iterator[WallFaces]:
    """Those of the `wanted` faces along i. The drag (1 / θ − 1) / h² moves the zero of the velocity to the wall.

    No shear crosses a baffle, so there it is 1 / (θ h²). Among unequal cells, h² is the distance to the neighbour times
    the width of the face's control volume, and θ is a part of the former.
    `of_image` marks the cells nearest to an image.
    """
    is_open, distance, is_plain = cut.is_open[i], cut.face_distance[i], wanted & cut.is_open[i]
    throats, areas = cut.throats[i]
    throats, areas = throats[wanted[throats]], areas[wanted[throats]]
    is_plain[throats], throat_walls = False, []
    for j, sign in itertools.product(range(block.dim), (-1, 1)):
        step, is_baffle = sign * block.strides[j], block.zeros(dtype=bool)
        if thin and j != i:
            is_baffle = shifted(find_baffle_edges(block, cut.is_open, i, j), max(step, 0))
        has_wall = is_baffle | ~shifted(is_open, step)
        faces = np.flatnonzero(is_plain & has_wall)
        here, beyond = distance[faces].astype(np.float64), distance[faces + step]
        # Where the corners miss it, a wall of voxels lies in the cell's side, and any other in the next face.
        theta = np.where(of_image[faces] & (j != i) | is_baffle[faces], 0.5, 1.0)
        np.divide(here, here - beyond, out=theta, where=beyond >= 0.0)
        if thin:
            is_thin = (beyond < 0.0) | is_open[faces + 2 * step]
            hits = thin.hits(i, faces[is_thin], j, sign)
            theta[is_thin] = np.where(np.isinf(hits), theta[is_thin], hits)
        theta = np.maximum(theta, NEAREST_WALL)
        if j == i:
            apart, width, part = block.widths(j, faces + min(step, 0)), block.distances(j, faces), theta
        else:
            apart, width = block.distances(j, faces + max(step, 0)), block.widths(j, faces)
            # Beyond half a cell the way leads through the neighbour, which may be wider.
            theta = theta + np.maximum(theta - 0.5, 0.0) * (block.widths(j, faces + step) / width - 1.0)
            part = theta * (width / apart)
            throat_walls.append((j, step, has_wall[throats], is_baffle[throats]))
        yield WallFaces(j, faces, theta, (1.0 / part - ~is_baffle[faces]) / (apart * width))
    # A throat has one face across it, and takes the friction of Poiseuille's flow in a slit or a square duct.
    count = np.sum([walls for _, _, walls, _ in throat_walls], axis=0)
    friction = np.where(count == 4, DUCT_FRICTION / 4, SLIT_FRICTION / 2) * areas ** (1.0 - 4.0 / np.maximum(count, 2))
    for j, step, walls, is_baffle in throat_walls:
        faces = throats[walls]
        width, apart = block.widths(j, faces), block.distances(j, faces + max(step, 0))
        drag = (friction[walls] - ~is_baffle[walls] * (width / apart)) / width**2
        yield WallFaces(j, faces, np.full(drag.size, 0.5), drag)
