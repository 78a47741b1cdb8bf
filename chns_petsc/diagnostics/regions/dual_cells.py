"""The dual cells of a block, whose corners are cell centres, and the values at those corners.

At a side they are half as wide, and their outer corners lie in it.
"""

from typing import Any, NamedTuple

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.geometry.clipping import positive_span
from chns_petsc.mesh.stencil import Array, at, pick

# The columns of `DualCells.table`, which has a row for each axis
COUNT, FIRST_LAYER, FIRST_PEAK, SEAM, PATCHES, SLOTS, PATCH_STRIDE = 0, 1, 2, 3, 4, 6, 8
Place = tuple[int, int, int]  # of a dual cell


class DualCells(NamedTuple):
    """The dual cells of one rank. Positions count from the middle of the box."""

    first: int  # the index of the lowest corner
    strides: tuple[int, ...]
    # COUNT of dual cells. FIRST_LAYER in the sums, or 0 between walls, and FIRST_PEAK. SEAM: whether the lowest corners
    # lie across a periodic side. For each end: its first row of PATCHES, or −1, and its SLOT in the sums.
    table: Array
    nodes: Array  # by axis, the corners' positions
    shares: Array  # by axis, the part of each dual cell that lies in the cell of its lower corners
    runs: Array  # along x, a number that consecutive dual cells share if they have one width and one slab
    slabs: Array  # by axis, what each dual cell adds to the place of its slab
    patches: Array  # for each dual cell's face in a side: the fraction that is a wall, and that for the side's slot
    ghosts: Array  # for each corner in a side: its index, the cell inside, and the next one
    beyond: Array  # for each of those: how far the side is from the first centre, over the distance between the two
    size: tuple[float, ...]
    radius: float  # of the box's middle about an axis, or else 0


class Components(NamedTuple):
    """Connected components, as `mesh/labelling.py` gives them."""

    pieces: Array
    region: Array
    shifts: Array


@inline
def extrapolate_to_sides(ghosts: Array, beyond: Array, state: Array, phi: int, saved: Array) -> None:
    """Overwrite each ghost with the value on the boundary, by linear extrapolation.

    A mirrored value would turn the interface square to the wall, an error of first order in its area.
    """
    for n in range(len(ghosts)):
        saved[n] = state[phi, ghosts[n, 0]]
        state[phi, ghosts[n, 0]] = (1.0 + beyond[n]) * state[phi, ghosts[n, 1]] - beyond[n] * state[phi, ghosts[n, 2]]


@inline
def restore_ghosts(ghosts: Array, state: Array, phi: int, saved: Array) -> None:
    for n in range(len(ghosts) - 1, -1, -1):
        state[phi, ghosts[n, 0]] = saved[n]


@kernel
def mark_members(
    ghosts: Array, beyond: Array, fluid: Any, saved: Array, state: Array, phi: int, sign: float, member: Array
) -> None:
    """The cells that hold a part of the region: those whose centre is in it, or whose face in a side is."""
    no_overlap()
    extrapolate_to_sides(ghosts, beyond, state, phi, saved)
    for c in range(np.uint64(member.size)):
        member[c] = (sign * state[phi, c] > 0) & (at(fluid, c) > 0)
    for n in range(len(ghosts) - 1, -1, -1):
        member[ghosts[n, 1]] |= member[ghosts[n, 0]]
    restore_ghosts(ghosts, state, phi, saved)


@inline
def corner_at(strides: tuple[int, ...], c: int, corner: int) -> Any:
    for axis in range(len(strides)):
        c += (corner >> axis & 1) * strides[axis]
    return np.uint64(c)


@inline
def fill_solid_corners(duals: DualCells, fluid: Any, c: int, low: Place, values: Array, owners: Array) -> float:
    """A solid corner takes the mean of the nearest fluid ones, and the highest's label. Returns the volume fraction."""
    strides = duals.strides
    corners, fraction = 1 << len(strides), 0.0
    for corner in range(corners):
        part = fluid[corner_at(strides, c, corner)]
        for a in range(len(strides)):
            share = duals.shares[a, pick(low, a)]
            part *= 1.0 - share if corner >> a & 1 else share
        fraction += part
        nearest, total, count = 4, 0.0, 0
        for other in range(0 if fluid[corner_at(strides, c, corner)] > 0 else corners):
            apart = corner ^ other
            steps = (apart & 1) + (apart >> 1 & 1) + (apart >> 2)
            if steps <= nearest and fluid[corner_at(strides, c, other)] > 0:
                if steps < nearest or values[other] > values[owners[corner]]:
                    owners[corner] = other
                total, count = (total + values[other], count + 1) if steps == nearest else (values[other], 1)
                nearest, values[corner] = steps, total / count
    return fraction


@inline
def component_of(duals: DualCells, components: Components, c: int, low: Place, corner: int, periods: Array) -> int:
    """The region of a corner, with the `periods` that move this dual cell to where that region is in one piece."""
    piece = components.pieces[corner_at(duals.strides, c, corner)]
    for a in range(len(duals.strides)):
        is_lowest = pick(low, a) + (corner >> a & 1) == 0
        periods[a] = components.shifts[piece, a] + is_lowest * duals.table[a, SEAM]
    return int(components.region[piece])


@inline
def next_component(
    duals: DualCells, components: Components, c: int, low: Place, left: int, owners: Array, periods: Array
) -> tuple[int, int]:
    """Of the corners that are `left`, the mask of those in the first one's component, and its number.

    `periods` gets that corner's in its first half. The second half is work space.
    """
    others = periods[4:]
    mask = region = 0
    for corner in range(1 << len(duals.strides)):
        if left >> corner & 1:
            other = component_of(duals, components, c, low, owners[corner], others if mask else periods)
            region, same = region if mask else other, other == region
            for a in range(len(duals.strides)):
                same &= others[a] == periods[a]
            mask |= (same or not mask) << corner
    return mask, region


@inline
def extent(strides: tuple[int, ...], distance: Any, c: int, values: Array, axis: int) -> tuple[float, float]:
    """How far the region reaches along an axis in a clipped cell, as fractions of its width."""
    least, most = 1.0, 0.0
    for low in range(1 << len(strides)):
        if not low >> axis & 1:
            high = low | 1 << axis
            begin, end = positive_span(values[low], values[high])
            if distance is not None:
                wet = positive_span(-distance[corner_at(strides, c, low)], -distance[corner_at(strides, c, high)])
                begin, end = max(begin, wet[0]), min(end, wet[1])
            if begin <= end:
                least, most = min(least, begin), max(most, end)
    return least, most
