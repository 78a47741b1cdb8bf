"""Interpolation to a point: multilinear, with a ghost value beyond each wall."""

import math
from collections.abc import Sequence

import numpy as np

from chns_petsc.case import Case
from chns_petsc.diagnostics.extrapolation import ghost_weights
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.block import Block, outer_product, outer_sum
from chns_petsc.schema.fields import face_axis


def interpolation(case: Case, block: Block, position: Sequence[float], name: str) -> tuple[Array, Array]:
    """This rank's cells and weights in the value of a field at a point."""
    offsets, weights = zip(*(_along(case, block, axis, x, name) for axis, x in enumerate(position)), strict=True)
    return outer_sum(offsets).astype(np.uint64), outer_product(weights)


def _along(case: Case, block: Block, axis: int, coordinate: float, name: str) -> tuple[Array, Array]:
    """This rank's offsets and weights along one axis."""
    cells, line, in_cells = block.cells[axis], block.axes[axis], face_axis(name) != axis
    place = line.locate(coordinate) - 0.5 * in_cells
    below = min(math.floor(place), cells - 1)
    if in_cells and line.is_stretched:  # the edge between two centres is not halfway
        place = below + (coordinate - line.centres(below)) / line.distances(below + 1)
    coeffs = []
    for cell, weight in ((below, below + 1 - place), (below + 1, place - below)):
        if block.periodic[axis]:
            coeffs.append((cell % cells, weight))
        elif 0 <= cell < cells or face_axis(name) is not None:  # a velocity's own ghost holds the wall's condition
            coeffs.append((cell, weight))
        else:
            side, inwards = case.boundary.sides[axis][cell > 0], -1 if cell > 0 else 1
            # The pressure has a slope even at a plane of symmetry, if a force acts across it.
            mirrored = side.is_mirror and name != "pressure"
            weights = ghost_weights(line, cell > 0, 1 if mirrored else min(cells, 3))
            coeffs += [(cell + inwards * depth, weight * fraction) for depth, fraction in enumerate(weights, 1)]
    index, factors = map(np.array, zip(*coeffs, strict=True))
    is_mine = (index.clip(0, cells - 1) - block.start[axis]) // block.count[axis] == 0
    return block.offsets(axis, index[is_mine] - block.start[axis]), factors[is_mine]
