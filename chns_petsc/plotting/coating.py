"""A scalar on the interface, drawn as the colour of its line."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection

from chns_petsc.plotting.planes import Plane

WIDTH = 3.0  # in points


def coated_segments(
    coordinates: Sequence[np.ndarray], phi: np.ndarray, values: np.ndarray, solid: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the segments of φ = 0, and the values in their middles."""
    from scipy.ndimage import map_coordinates
    from skimage.measure import find_contours

    lines = find_contours(phi, 0.0, mask=None if solid is None else solid < 1)
    ends = np.concatenate([np.empty((0, 2, 2)), *(np.stack([line[:-1], line[1:]], axis=1) for line in lines)])
    places = [np.interp(ends[..., 1 - axis], np.arange(len(line)), line) for axis, line in enumerate(coordinates)]
    return np.stack(places, axis=-1), map_coordinates(values, ends.mean(axis=1).T, order=1)


def draw_coating(axes: Axes, plane: Plane, phi: np.ndarray, values: np.ndarray, colours: ScalarMappable) -> None:
    ends, shown = coated_segments(plane.coordinates, phi, values)
    for signs in plane.images:
        placed = np.stack(plane.placed(signs, ends[..., 0], ends[..., 1]), axis=-1)
        lines = LineCollection(list(placed), array=shown, cmap=colours.cmap, norm=colours.norm, linewidths=WIDTH)
        lines.set_capstyle("round")
        axes.add_collection(lines)
