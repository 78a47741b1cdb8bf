"""From a region's sums to its centroid, moments, extent and deformation.

Once the ranks' sums are added, a periodic axis is cut where the region is not, and the layers before the cut move by
a period. So that one reduction is enough, each layer has kept its own volume, first moments and extremes. What moves
along two axes at once comes from the volumes of a few slabs of each.
"""

import math
from typing import NamedTuple

from chns_petsc.backend.compile import inline, kernel
from chns_petsc.diagnostics.regions.integrals import (
    AREA,
    FIRST,
    NO_PEAK,
    OPEN,
    PLANES,
    SECOND,
    SLAB,
    VELOCITY,
    VOLUME,
    WETTED,
)
from chns_petsc.mesh.arrays import Array

# Where `describe` writes. A vector has room for three axes, and the moment ab is at MOMENT + 3 a + b.
PLAIN = {"volume": 0, "area": 1, "wetted_area": 2, "open_area": 3, "deformation": 4, "symmetry_planes": 5}
CENTROID, MEAN_VELOCITY, LEAST, MOST, MOMENT, FIGURES = 6, 9, 12, 15, 18, 27
DEFORMATION, MIRRORS = PLAIN["deformation"], PLAIN["symmetry_planes"]
# The columns of `Box.layers`, which has a row for each axis
LAYERS, FIRST_LAYER, FIRST_PEAK, SLABS = 0, 1, 2, 3


class Box(NamedTuple):
    size: Array
    middle: Array
    layers: Array  # how many there are, or 0 between walls; where their sums and their peaks start; how many slabs
    nodes: Array  # by axis, where each layer begins and the last one ends, in fine cells from the lower side
    revolved: bool


@inline
def _cut(
    sums: Array, nodes: Array, first: int, count: int, dim: int, axis: int, size: float
) -> tuple[int, bool, float]:
    """The layer from which a periodic axis is unwrapped, whether the region has a gap, and if not, its centroid.

    The cut is in the widest gap. A region with no gap is cut opposite its circular mean.
    """
    earliest, last, widest, cut, cosines, sines = -1, -1, 0.0, 0, 0.0, 0.0
    period = nodes[axis, count] - nodes[axis, 0]
    for layer in range(count):
        if sums[0, first + layer * (1 + dim)]:
            if last < 0:
                earliest = layer
            elif nodes[axis, layer] - nodes[axis, last + 1] > widest + 1e-6:
                widest, cut = nodes[axis, layer] - nodes[axis, last + 1], layer
            last = layer
    at_seam = nodes[axis, earliest] + period - nodes[axis, last + 1]
    if max(widest, at_seam) > 0.5:
        # Of two gaps that differ only by the grid, the one at the seam leaves the region as it is drawn.
        return 0 if at_seam > 0.5 and at_seam >= widest - 1.0 - 1e-6 else cut, True, 0.0
    for layer in range(count):
        place, half = first + layer * (1 + dim), math.pi * (nodes[axis, layer + 1] - nodes[axis, layer]) / period
        weight = sums[0, place] * math.sin(half) / half  # a layer is spread over an arc
        angle = 2 * math.pi / size * sums[0, place + 1 + axis] / sums[0, place]
        cosines, sines = cosines + weight * math.cos(angle), sines + weight * math.sin(angle)
    # A region that is even along the axis, such as a flat layer, has no circular mean either: take the middle.
    turns = 0.0 if math.hypot(cosines, sines) <= 1e-9 * sums[0, VOLUME] else math.atan2(sines, cosines) / (2 * math.pi)
    opposite = (turns - math.floor(turns)) * period
    for layer in range(1, count + 1):
        cut += nodes[axis, layer] - 0.25 <= opposite
    return cut % count, False, turns * size


@kernel
def unwrap(box: Box, work: Array, sums: Array, peaks: Array, offsets: Array) -> None:
    """Make the moments, and the first pair of peaks of each axis, those of the region in one piece.

    `offsets` gets how far the centroid is from the first moment's. `work` has a row for each axis, a slab an entry.
    """
    dim = len(box.size)
    for a in range(dim):
        count, first, peak, slabs = box.layers[a, 0], box.layers[a, 1], box.layers[a, 2], box.layers[a, 3]
        size, offsets[a] = box.size[a], 0.0
        for slab in range(slabs):
            work[a, slab] = work[dim, slab] = 0.0
        if not (count and sums[0, VOLUME]):
            continue
        cut, has_gap, mean = _cut(sums, box.nodes, first, count, dim, a, size)
        least = most = NO_PEAK
        for layer in range(count):
            place, shift = first + layer * (1 + dim), size if layer < cut else 0.0
            least, most = max(least, peaks[peak + 2 * layer] - shift), max(most, peaks[peak + 2 * layer + 1] + shift)
            sums[0, FIRST + a] += shift * sums[0, place]
            sums[0, SECOND + 4 * a] += shift * (shift * sums[0, place] + sums[0, place + 1 + a])
            for b in range(dim):
                sums[0, SECOND + 3 * max(a, b) + min(a, b)] += shift * sums[0, place + 1 + b]
            work[a, layer * slabs // count] += shift * sums[0, place]
            work[dim, layer * slabs // count] += sums[0, place]
        for slab in range(slabs):
            work[a, slab] /= max(work[dim, slab], 1e-300)
        peaks[peak], peaks[peak + 1] = (least, most) if has_gap else (size, size)
        if not has_gap:
            offset = mean - sums[0, FIRST + a] / sums[0, VOLUME]
            offsets[a] = offset - size * math.floor(offset / size + 0.5)
    place = SLAB
    for k in range(box.layers[2, SLABS]):
        for j in range(box.layers[1, SLABS]):
            for i in range(box.layers[0, SLABS]):
                sums[0, SECOND + 3] += work[0, i] * work[1, j] * sums[0, place]
                if dim == 3:
                    sums[0, SECOND + 6] += work[0, i] * work[2, k] * sums[0, place]
                    sums[0, SECOND + 7] += work[1, j] * work[2, k] * sums[0, place]
                place += 1


@inline
def _deformation(m: Array, dim: int) -> float:
    """(L − B) / (L + B) for a matrix of second moments, which Jacobi's rotations make diagonal."""
    for turn in range(1 if dim == 2 else 15):
        a, b, other = turn % 3, (turn + 1) % 3, (turn + 2) % 3
        half = 0.5 * (m[b, b] - m[a, a])
        tangent = math.copysign(1.0, half) * m[a, b] / max(abs(half) + math.hypot(half, m[a, b]), 1e-300)
        m[a, a], m[b, b] = m[a, a] - tangent * m[a, b], m[b, b] + tangent * m[a, b]
        m[a, b] = m[b, a] = 0.0
        if dim == 3:
            cosine, first, second = 1 / math.sqrt(1 + tangent**2), m[a, other], m[b, other]
            m[a, other] = m[other, a] = cosine * (first - tangent * second)
            m[b, other] = m[other, b] = cosine * (second + tangent * first)
    longest = math.sqrt(max(m[0, 0], m[1, 1], m[dim - 1, dim - 1], 1e-300))
    shortest = math.sqrt(max(min(m[0, 0], m[1, 1], m[dim - 1, dim - 1]), 0.0))
    return (longest - shortest) / (longest + shortest)


@kernel
def describe(box: Box, m: Array, offsets: Array, nan: float, sums: Array, peaks: Array, out: Array) -> None:
    """Write a row of figures for each row of sums. What a region lacks is `nan`, and so are all extents if there
    are no peaks. Under fast arithmetic, that can't be a constant.
    """
    dim = len(box.size)
    for r in range(len(sums)):
        volume = sums[r, VOLUME]
        for n in range(out.shape[1]):
            out[r, n] = nan
        out[r, 0], out[r, 1], out[r, 2], out[r, 3] = volume, sums[r, AREA], sums[r, WETTED], sums[r, OPEN]
        out[r, MIRRORS] = 0.0
        for a in range(dim):
            for b in range(a + 1):
                about_mean = sums[r, SECOND + 3 * a + b] - sums[r, FIRST + a] * sums[r, FIRST + b] / (volume or 1.0)
                m[a, b] = m[b, a] = about_mean + volume * offsets[a] * offsets[b]
        if box.revolved and volume:  # the body's centroid is on the axis, and the mean of cos² is a half
            m[0, 0] = 0.5 * (m[0, 0] + volume * (box.middle[0] + sums[r, FIRST] / volume) ** 2)
            m[0, 1] = m[1, 0] = 0.0
        for a in range(dim):
            for b in range(dim):
                out[r, MOMENT + 3 * a + b] = m[a, b]
        if not volume:
            continue
        for a in range(dim):
            x, size, peak = sums[r, FIRST + a] / volume + offsets[a], box.size[a], box.layers[a, FIRST_PEAK]
            shift = size * math.floor(x / size + 0.5 + 1e-12) if box.layers[a, LAYERS] else 0.0
            out[r, CENTROID + a] = box.middle[a] + (x - shift)
            out[r, MEAN_VELOCITY + a] = sums[r, VELOCITY + a] / volume
            if peaks.size and peaks[peak] > 0.5 * NO_PEAK:
                has_gap = peaks[peak] + peaks[peak + 1] < 1.5 * size
                out[r, LEAST + a] = box.middle[a] - (peaks[peak] + shift if has_gap else 0.5 * size)
                out[r, MOST + a] = box.middle[a] + (peaks[peak + 1] - shift if has_gap else 0.5 * size)
            lower, upper = int(sums[r, PLANES + 2 * a] > 0), int(sums[r, PLANES + 2 * a + 1] > 0)
            out[r, MIRRORS] += lower + upper
            if lower != upper:  # the shape includes its mirror image
                whole = m[a, a] + volume * (x - 0.5 * size * (upper - lower)) ** 2
                for b in range(dim):
                    m[a, b] = m[b, a] = 0.0
                m[a, a] = whole
        out[r, DEFORMATION] = _deformation(m, dim)
