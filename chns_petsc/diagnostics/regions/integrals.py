"""Integrals over the region φ > 0, or over each of its connected components.

Runs of dual cells that lie inside the region are integrated exactly as boxes, and the others by `geometry/clipping.py`.
About an axis, each dual cell sweeps a ring, and Pappus's rules give its volume and its areas. Among solids, a dual
cell counts by the mean volume fraction of the cells that it overlaps, so that all add up to the volume of the fluids.
"""

import math
from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.diagnostics.regions.dual_cells import (
    COUNT,
    FIRST_LAYER,
    FIRST_PEAK,
    PATCH_STRIDE,
    PATCHES,
    SLOTS,
    Components,
    DualCells,
    Place,
    component_of,
    corner_at,
    extent,
    extrapolate_to_sides,
    fill_solid_corners,
    next_component,
    restore_ghosts,
)
from chns_petsc.geometry.clipping import clip_cell
from chns_petsc.mesh.stencil import Array, at, pick

# A row of sums: the interface's area, ∫u, the volume, the first and second moments, and the areas on walls, on open
# sides and on each plane of symmetry. That of the whole region goes on with slabs and layers; see `moments.py`.
AREA, VELOCITY, VOLUME, FIRST, SECOND, WETTED, OPEN, PLANES, SLAB = 0, 1, 4, 5, 8, 17, 18, 19, 25
NO_PEAK = -1e300


@inline
def _mean_velocity(state: Array, axis: int, c: int, cells: int, strides: tuple[int, ...]) -> float:
    """One component's mean over the middles of a run of dual cells, from the faces that meet at each."""
    dim, total = len(strides), 0.0
    for corner in range(1 << dim):
        if corner >> axis & 1:
            first = corner_at(strides, c, corner)
            for i in range(first, first + np.uint64(cells)):
                total += state[axis, i]
    return total / (cells << (dim - 1))


@inline
def _fluids_meet(strides: tuple[int, ...], connectivity: Array, c: int, values: Array) -> bool:
    """Whether φ changes sign across an open face in a dual cell. If not, only a plate lies between the two fluids."""
    meet = False
    for corner in range(1 << len(strides)):
        for axis in range(len(strides)):
            if corner >> axis & 1 and connectivity[axis, corner_at(strides, c, corner)]:
                meet |= (values[corner] > 0) != (values[corner ^ 1 << axis] > 0)
    return meet


@kernel
def integrate(
    duals: DualCells,
    fluid: Any,
    distance: Any,
    connectivity: Any,
    velocities: int,
    scores: Array,
    work: Array,
    saved: Array,
    phi: int,
    sign: float,
    components: Components | None,
    sums: Array,
    peaks: Array,
    state: Array,
) -> None:
    """Write the sums of the region sign φ > 0, and in `peaks` minus its least and its greatest coordinates by layer.

    With `components`, there is a row of sums for each, and no peaks. The ghosts of φ change during the call.
    """
    no_overlap()
    strides, table, nodes = duals.strides, duals.table, duals.nodes
    dim, everything = len(strides), (1 << (1 << len(strides))) - 1
    values, width, apex, centroid, periods, sides = work[0], work[1], work[2], work[3], work[4], work[6:]
    owners, length = scores[-8:], table[0, COUNT]
    for region in range(sums.shape[0]):
        for n in range(sums.shape[1]):
            sums[region, n] = 0.0
    for n in range(peaks.size):
        peaks[n] = NO_PEAK
    extrapolate_to_sides(duals.ghosts, duals.beyond, state, phi, saved)
    for k in range(table[2, COUNT]):
        for j in range(table[1, COUNT]):
            # A corner in the region scores 1, or 2 if it is all fluid.
            row, found = duals.first + j * strides[1] + k * strides[-1], np.int32(0)
            for n in range(np.uint64(length + 1)):
                score = np.int32(0)
                for corner in range(0, 1 << dim, 2):
                    node = corner_at(strides, row, corner) + n
                    weight = (at(fluid, node) > 0) + (at(fluid, node) >= 1)
                    score = np.int32(score + (sign * state[phi, node] > 0) * weight)
                scores[n], found = score, np.int32(found | score)
            in_side = False
            for a in range(1, dim):
                place = j if a == 1 else k
                in_side |= place == 0 and table[a, PATCHES] >= 0
                in_side |= place == table[a, COUNT] - 1 and table[a, PATCHES + 1] >= 0
            end = 0 if found else length
            while end < length:
                i, end = end, end + 1
                score = scores[np.uint64(i)] + scores[np.uint64(end)]
                if score == 0:
                    continue
                c, fraction, left, is_full, fluids_meet = row + i, 1.0, everything, score == 2 << dim, True
                if not is_full:
                    for corner in range(1 << dim):
                        values[corner], owners[corner] = sign * state[phi, corner_at(strides, c, corner)], corner
                    if fluid is not None:
                        fraction = fill_solid_corners(duals, fluid, c, (i, j, k), values, owners)
                        fluids_meet = _fluids_meet(strides, connectivity, c, values)
                    for corner in range(1 << dim):
                        left ^= (values[corner] <= 0) << corner
                elif i > 0 and not (duals.radius or in_side):  # rings, and the cells in sides, are runs of their own
                    while end < length - 1 and scores[end + 1] == 1 << dim and duals.runs[end] == duals.runs[i]:
                        end += 1
                low, high = (i, j, k), (end, j + 1, k + 1)
                for a in range(dim):
                    width[a] = nodes[a, high[a]] - nodes[a, low[a]]
                while left:
                    mask, region = left, 0
                    if components is not None and is_full:
                        region = component_of(duals, components, c, low, (1 << dim) - 1, periods)
                    elif components is not None:
                        mask, region = next_component(duals, components, c, low, left, owners, periods)
                    left ^= mask

                    volume, interface = 1.0, 0.0
                    if mask == everything:
                        for a in range(dim):
                            volume, centroid[a] = volume * width[a], 0.5 * width[a]
                    else:
                        volume, interface = clip_cell(dim, values, mask, width, apex, centroid, sides)
                    inner = duals.radius + nodes[0, i]
                    for side in range(2 * dim if in_side or i == 0 or end == length else 0):
                        a, upper = side >> 1, side & 1
                        patch = table[a, PATCHES + upper]
                        if patch >= 0 and pick(low, a) == upper * (table[a, COUNT] - 1):
                            area = volume / width[a] if mask == everything else sides[side, 0]
                            if duals.radius:
                                along = centroid[0] if mask == everything else sides[side, 1]
                                area *= 2 * math.pi * (inner + (along if a else upper * width[0]))
                            patch += (j if a == 0 else i) + (j if a == 2 else k) * table[a, PATCH_STRIDE]
                            sums[region, WETTED] += area * duals.patches[patch, 0]
                            sums[region, table[a, SLOTS + upper]] += area * duals.patches[patch, 1]
                    if dim == 2 and duals.radius:
                        ring = inner + centroid[0]
                        volume, interface = volume * 2 * math.pi * ring, interface * 2 * math.pi * (inner + apex[0])
                        if mask == everything:  # the outer half of a ring is the larger
                            centroid[0] += width[0] * width[0] / (12 * ring)
                    for a in range(dim if velocities else 0):  # u is zero in solids, so it needs no fraction
                        sums[region, VELOCITY + a] += volume * _mean_velocity(state, a, c, end - i, strides)
                    volume *= fraction
                    sums[region, AREA] += fraction * interface * fluids_meet
                    sums[region, VOLUME] += volume
                    for a in range(dim):
                        centroid[a] += nodes[a, low[a]] + (0.0 if components is None else periods[a] * duals.size[a])
                        sums[region, FIRST + a] += volume * centroid[a]
                        for b in range(a + 1):
                            spread = width[a] * width[a] / 12 if a == b else 0.0
                            sums[region, SECOND + 3 * a + b] += volume * (centroid[a] * centroid[b] + spread)
                    if components is None:
                        _add_to_layers(duals, distance, c, low, high, is_full, values, volume, centroid, sums, peaks)
    restore_ghosts(duals.ghosts, state, phi, saved)


@inline
def _add_to_layers(
    duals: DualCells,
    distance: Any,
    c: int,
    low: Place,
    high: Place,
    is_full: bool,
    values: Array,
    volume: float,
    centroid: Array,
    sums: Array,
    peaks: Array,
) -> None:
    """Add a run of dual cells to its slab, its layers and their peaks. An axis between walls has one pair of peaks."""
    dim, slab = len(duals.strides), SLAB
    for a in range(dim):
        slab += duals.slabs[a, low[a]]
        layer, peak = duals.table[a, FIRST_LAYER], duals.table[a, FIRST_PEAK]
        run = high[a] - low[a] if layer else 1
        for n in range(low[a], low[a] + run):
            begin, end = duals.nodes[a, n], duals.nodes[a, n + 1 if layer else high[a]]
            place = peak + 2 * n if layer else peak
            if -begin > peaks[place] or end > peaks[place + 1]:
                least, most = (0.0, 1.0) if is_full else extent(duals.strides, distance, c, values, a)
                if least <= most:
                    peaks[place] = max(peaks[place], -begin - least * (end - begin))
                    peaks[place + 1] = max(peaks[place + 1], begin + most * (end - begin))
            if layer:
                place, part = layer + n * (1 + dim), volume / run
                sums[0, place] += part
                for b in range(dim):
                    sums[0, place + 1 + b] += part * (0.5 * (begin + end) if a == b and run > 1 else centroid[b])
    sums[0, slab] += volume
