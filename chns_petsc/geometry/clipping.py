"""The volume, centroid and iso-surface of the part of one cell in which a field is positive.

The field is linear along each edge, and its zero set is a fan from the mean of the crossings: marching squares or
cubes, but with no tables and no favoured direction. Corner k lies at the upper end of axis a if k has bit a. A `mask`
has the bits of the positive corners whose part is wanted; the parts of different corners add up to the whole.
"""

import math

import numpy as np

from chns_petsc.backend.compile import inline, kernel
from chns_petsc.mesh.arrays import Array

Pair = tuple[float, float]
Square = tuple[float, float, float, float]  # the values at (s, t) = (0, 0), (1, 0), (0, 1), (1, 1)


@inline
def _edge(square: Square, mask: int, size: Pair, edge: int) -> tuple[bool, float, float, float, float]:
    """Whether an edge is cut; where (s, t); and the length and middle of its wanted part.

    Edges 0 and 1 run along s, and edges 2 and 3 along t. Two positive corners share theirs in halves.
    """
    along_s, side = edge < 2, edge & 1
    low, high = (2 * side, 2 * side + 1) if along_s else (side, side + 2)
    first, last = square[low], square[high]
    length, offset = (size[0], side * size[1]) if along_s else (size[1], side * size[0])
    cut = (first > 0) != (last > 0)
    root = length * first / (first - last) if cut else 0.5 * length
    begin, end = 0.0 if mask >> low & 1 else root, length if mask >> high & 1 else root
    s, t = (root, offset) if along_s else (offset, root)
    return cut, s, t, end - begin, 0.5 * (begin + end)


@inline
def _crossings(square: Square, size: Pair) -> tuple[float, float, float]:
    """The number of cut edges, and the sums of the crossings' s and t."""
    count = sum_s = sum_t = 0.0
    for edge in range(4):
        cut, s, t, _, _ = _edge(square, 0, size, edge)
        if cut:
            count, sum_s, sum_t = count + 1, sum_s + s, sum_t + t
    return count, sum_s, sum_t


@inline
def _face(values: Array, mask: int, face: int) -> tuple[Square, int, int, int, int]:
    """A face's values and mask, and its axes s, t and normal. Face 0 is the whole cell in 2D."""
    s = face >> 1
    t, normal = (s + 1) % 3, (s + 2) % 3
    a = (face & 1) << normal
    b, c, d = a | 1 << s, a | 1 << t, a | 1 << s | 1 << t
    bits = (mask >> a & 1) | (mask >> b & 1) << 1 | (mask >> c & 1) << 2 | (mask >> d & 1) << 3
    return (values[a], values[b], values[c], values[d]), bits, s, t, normal


@inline
def clip_cell(dim: int, values: Array, mask: int, width: Array, apex: Array, centroid: Array, sides: Array) -> Pair:
    """The wanted volume, and the area of the iso-surface around it. Positions count from the lowest corner.

    `apex` gets the mean of the crossings, and `centroid` that of the volume. `sides[2 * axis + end]` gets its area on
    that side of the cell and, in 2D, the middle of that along the side. In 3D the volume is six pyramids, from the
    wanted parts of the faces to the apex.
    """
    count = volume = interface = 0.0
    for axis in range(3):
        apex[axis] = centroid[axis] = 0.0
    for face in range(1 if dim == 2 else 6):
        square, _, s, t, normal = _face(values, mask, face)
        crossings, sum_s, sum_t = _crossings(square, (width[s], width[t]))
        count += crossings
        apex[s] += sum_s
        apex[t] += sum_t
        apex[normal] += crossings * (face & 1) * width[normal]
    for axis in range(dim):
        apex[axis] = apex[axis] / count if count else 0.5 * width[axis]
    lean = 0.0 if dim == 2 else 0.25  # a pyramid's centroid is a quarter of the way to its apex
    for face in range(1 if dim == 2 else 6):
        square, bits, s, t, normal = _face(values, mask, face)
        size, base = (width[s], width[t]), (face & 1) * width[normal]
        height = apex[normal] - base
        crossings, sum_s, sum_t = _crossings(square, size)
        hub_s, hub_t = (sum_s / crossings, sum_t / crossings) if crossings else (0.5 * size[0], 0.5 * size[1])
        area = moment_s = moment_t = 0.0
        for edge in range(4):
            cut, at_s, at_t, length, middle = _edge(square, bits, size, edge)
            triangle = 0.5 * length * abs(at_t - hub_t if edge < 2 else at_s - hub_s)
            area += triangle
            moment_s += triangle * (hub_s + 2 * (middle if edge < 2 else at_s)) / 3
            moment_t += triangle * (hub_t + 2 * (at_t if edge < 2 else middle)) / 3
            if cut and bits & (3 << 2 * edge if edge < 2 else 5 << edge - 2):
                squared = (at_s - hub_s) ** 2 + (at_t - hub_t) ** 2
                twist = (at_s - hub_s) * (apex[t] - hub_t) - (at_t - hub_t) * (apex[s] - hub_s)
                interface += math.sqrt(squared if dim == 2 else 0.25 * (squared * height**2 + twist**2))
            if dim == 2:
                sides[edge ^ 2, 0], sides[edge ^ 2, 1] = length, middle
        if dim == 3:
            sides[2 * normal + (face & 1), 0] = area
        depth = 1.0 if dim == 2 else abs(height)
        volume += depth * area
        centroid[s] += depth * ((1 - lean) * moment_s + lean * area * apex[s])
        centroid[t] += depth * ((1 - lean) * moment_t + lean * area * apex[t])
        centroid[normal] += depth * area * (base + lean * height)
    for axis in range(dim):
        centroid[axis] /= max(volume, 1e-300)
    return volume if dim == 2 else volume / 3, interface


@kernel
def _clip_each(dim: int, values: Array, work: Array, volumes: Array, apexes: Array) -> None:
    for n in range(len(values)):
        mask = 0
        for corner in range(1 << dim):
            mask |= (values[n, corner] > 0) << corner
        volumes[n] = min(clip_cell(dim, values[n], mask, work[0], apexes[n], work[1], work[2:])[0], 1.0)


def clip_unit_cells(values: Array) -> tuple[Array, Array]:
    """The positive volumes, and by axis the apexes. `values` has an index for each axis and a last one for the cell."""
    dim, count = values.ndim - 1, values.shape[-1]
    volumes, apexes = np.empty(count), np.empty((count, 3))
    _clip_each(dim, values.T.reshape(count, 2**dim).copy(), np.ones((8, 3)), volumes, apexes)
    return volumes, apexes.T[:dim]


@inline
def positive_span(first: float, last: float) -> Pair:
    """From where to where an edge is positive, as fractions of it. An empty span ends before it begins."""
    if (first > 0) == (last > 0):
        return (0.0, 1.0) if first > 0 else (1.0, 0.0)
    root = first / (first - last)
    return (0.0, root) if first > 0 else (root, 1.0)
