"""The interface and the solids' surfaces in a stored frame, as segments or triangles."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from chns_petsc.case import Case
from chns_petsc.schema.imposed import largest_gravity, named_sides
from chns_petsc.storage.layout import FileLayout

Surface = tuple[np.ndarray, np.ndarray]  # vertices in x, y(, z), and the indices of each segment's or triangle's
Sides = Collection[tuple[int, int]]  # each by its axis and its end
FEWEST_SECTORS, MOST_SECTORS = 48, 256


def symmetry_planes(case: Case) -> list[tuple[int, int]]:
    """The sides beyond which the flow could go on as its mirror image. The axis is one."""
    return [
        (axis, end)
        for _, axis, end, side in named_sides(case)
        if side.type == "free-slip" and side.contact_angle == 90 and not largest_gravity(case)[axis]
    ]


def interface(phi: np.ndarray, layout: FileLayout, mirrors: Sides = (), solid: np.ndarray | None = None) -> Surface:
    """φ = 0, with φ linear between the cells' centres and extended to the sides and into the solids' surfaces."""
    if solid is None:
        return contour(_to_the_sides(phi, layout, mirrors), _lattice(layout))
    from scipy.ndimage import map_coordinates

    lines = _lattice(layout)
    mesh = contour(_to_the_sides(extended_into_solids(phi, solid, layout.periodic), layout, mirrors), lines)
    places = [np.interp(along, line, np.arange(len(line))) for along, line in zip(mesh[0].T, lines, strict=True)]
    return clip(mesh, 0.5 - map_coordinates(_flat_to_the_sides(solid, layout), places[::-1], order=1, mode="nearest"))


def outline(level: np.ndarray, layout: FileLayout, closed: bool = True) -> Surface:
    """Of the body in which a level is positive; if `closed`, with its parts of the box's sides."""
    values, lines = _flat_to_the_sides(level, layout), _lattice(layout)
    if not closed:
        return contour(values, lines)
    return contour(np.pad(values, 1, constant_values=-1), [np.r_[line[0], line, line[-1]] for line in lines])


def contour(values: np.ndarray, lines: Sequence[np.ndarray]) -> Surface:
    """The zeros of values [z, y, x] on the lattice of x, y(, z).

    Positive values lie to the left of each segment, and behind each triangle whose vertices run anticlockwise.
    """
    if not values.min() <= 0 < values.max():
        return np.empty((0, values.ndim)), np.empty((0, values.ndim), dtype=int)
    places, cells = (_segments if values.ndim == 2 else _triangles)(values.T.astype(float))
    vertices = [np.interp(along, np.arange(len(line)), line) for along, line in zip(places.T, lines, strict=True)]
    return np.stack(vertices, axis=1), cells


def _segments(values: np.ndarray) -> Surface:
    from skimage.measure import find_contours

    paths = find_contours(values, 0, positive_orientation="high")
    ends = np.concatenate([np.empty((0, 2, 2)), *(np.stack([path[:-1], path[1:]], axis=1) for path in paths)])
    places, cells = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    return places, cells.reshape(-1, 2)


def _triangles(values: np.ndarray) -> Surface:
    from skimage.measure import marching_cubes

    # Lorensen's table joins positive corners only along edges, as the cells of a drop are. Lewiner's may pinch.
    places, cells, _, _ = marching_cubes(values, 0, gradient_direction="ascent", method="lorensen")
    # Its vertices have single precision, so they are interpolated again on their edges.
    places, low, high = places.astype(float), np.floor(places).astype(int), np.ceil(places).astype(int)
    on_edge = (high - low).sum(axis=1) == 1
    first, second = (values[tuple(end[on_edge].T)][:, None] for end in (low, high))
    places[on_edge] = low[on_edge] + (high - low)[on_edge] * first / (first - second)
    return places, cells.astype(int)


def clip(mesh: Surface, heights: np.ndarray) -> Surface:
    """The part of a mesh where a function, which is linear between its vertices, is positive."""
    vertices, cells = mesh
    size, kept = cells.shape[1], (heights > 0)[cells]
    count = kept.sum(axis=1)

    def crossing(inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """A name for the new vertex on an edge, which is no old vertex's."""
        return (inside + 1) * len(vertices) + outside

    pieces = [cells[count == size]]
    if size == 2:
        (a, b), starts_inside = cells[count == 1].T, kept[count == 1, :1]
        pieces.append(np.where(starts_inside, np.c_[a, crossing(a, b)], np.c_[crossing(b, a), b]))
    for turn in range(3) if size == 3 else ():
        a, b, c = np.roll(cells[(count == 1) & kept[:, turn]], -turn, axis=1).T
        pieces.append(np.c_[a, crossing(a, b), crossing(a, c)])
        a, b, c = np.roll(cells[(count == 2) & ~kept[:, turn]], -turn, axis=1).T
        pieces += [np.c_[crossing(b, a), b, c], np.c_[crossing(b, a), c, crossing(c, a)]]
    names, cells = np.unique(np.concatenate(pieces), return_inverse=True)
    inside, outside = np.divmod(names, max(len(vertices), 1))
    new, points = inside > 0, vertices[outside]
    inside, outside = inside[new] - 1, outside[new]
    points[new] += (heights[outside] / (heights[outside] - heights[inside]))[:, None] * (vertices[inside] - points[new])
    return points, cells.reshape(-1, size)


def extended_into_solids(
    values: np.ndarray, solid: np.ndarray, periodic: Sequence[bool], layers: int = 3
) -> np.ndarray:
    """What wholly solid cells hold has no meaning. Those near the fluid get their neighbours' mean, and the rest 0."""
    from scipy.ndimage import correlate

    known, modes = solid < 1, ["wrap" if wraps else "nearest" for wraps in periodic[::-1]]
    values = np.where(known, values, 0.0)

    def around(field: np.ndarray) -> np.ndarray:
        shapes = 1 + 2 * np.eye(field.ndim, dtype=int)
        return np.sum(
            [correlate(field, np.ones(shape), mode=mode) for shape, mode in zip(shapes, modes, strict=True)], 0
        )

    for _ in range(layers):
        count = around(known.astype(np.uint8))
        np.divide(around(values), count, out=values, where=~known & (count > 0))
        known = count > 0
    return values


def in_space(mesh: Surface, layout: FileLayout) -> Surface:
    """Triangles: segments are turned about the axis, or else drawn out to a strip one cell deep."""
    vertices, cells = mesh
    if layout.dim == 3:
        return mesh
    x, y = vertices.T
    if layout.axisymmetric:
        sectors = int(np.clip(2 * math.pi * x.max(initial=0) / layout.finest, FEWEST_SECTORS, MOST_SECTORS))
        copies = [np.c_[x * math.cos(a), y, x * math.sin(a)] for a in np.arange(sectors) * 2 * math.pi / sectors]
    else:
        sectors, copies = 1, [np.c_[x, y, np.full_like(x, z)] for z in (0.0, layout.finest)]
    is_apart = (x != 0) | (not layout.axisymmetric)  # all copies of a vertex on the axis are one
    near, far = (
        cells + len(x) * is_apart[cells] * ((np.arange(sectors) + step) % len(copies))[:, None, None] for step in (0, 1)
    )
    halves = [near[..., 0], near[..., 1], far[..., 1]], [near[..., 0], far[..., 1], far[..., 0]]
    triangles = np.concatenate([np.stack(half, axis=-1).reshape(-1, 3) for half in halves])
    return np.concatenate(copies), triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


def _lattice(layout: FileLayout) -> list[np.ndarray]:
    ends = [layout.coordinates(axis, faces=True)[[0, -1]] for axis in range(layout.dim)]
    return [np.r_[low, layout.coordinates(axis), high] for axis, (low, high) in enumerate(ends)]


def _flat_to_the_sides(values: np.ndarray, layout: FileLayout) -> np.ndarray:
    return _to_the_sides(values, layout, [(axis, end) for axis in range(layout.dim) for end in (0, 1)])


def _to_the_sides(values: np.ndarray, layout: FileLayout, mirrors: Sides) -> np.ndarray:
    """With one more layer in each side. Extrapolating to a wall keeps the contact angle."""
    values = np.pad(values, 1, "edge")
    for axis, wraps in enumerate(layout.periodic):
        layers = np.moveaxis(values, -1 - axis, 0)
        widths = np.diff(layout.coordinates(axis, faces=True))
        for end, (side, first, second) in enumerate(((0, 1, 2), (-1, -2, -3))):
            if wraps:
                layers[side] = (widths[-1] * layers[1] + widths[0] * layers[-2]) / (widths[0] + widths[-1])
            elif (axis, end) not in mirrors:
                outer, inner = widths[side], widths[first]
                layers[side] = layers[first] + (layers[first] - layers[second]) * outer / (outer + inner)
    return values
