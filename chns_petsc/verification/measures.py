"""What the checks read off a solution. Fields are whole arrays, indexed [z, y, x]."""

import math
from collections.abc import Sequence

import numpy as np

from chns_petsc.case import Case


def cell_centres(case: Case) -> list[np.ndarray]:
    """x, y(, z) as 1D arrays."""
    return [axis.centres(np.arange(axis.cells)) for axis in case.domain.axes]


def cell_edges(case: Case) -> list[np.ndarray]:
    return [axis.edges(np.arange(axis.cells + 1)) for axis in case.domain.axes]


def rms(values: np.ndarray) -> float:
    """Of samples that count alike. For a field on a stretched grid, see `Norms`."""
    return float(np.sqrt(np.mean(values**2)))


def outline(case: Case, phi: np.ndarray, plane: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[float]]:
    """The contour φ = 0 in a vertical plane through a drop's axis, with the half beyond x = `plane` put back."""
    (x, *_, height), half = cell_centres(case), phi if phi.ndim == 2 else phi[:, 0]
    return np.r_[2 * plane - x[::-1], x], height, np.hstack([half[:, ::-1], half]), [0.0]


def peak(positions: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """Where the values are largest, and how large, from a parabola through the three highest samples."""
    top = int(np.argmax(values))
    if top in (0, len(values) - 1):
        return float(positions[top]), float(values[top])
    near = slice(top - 1, top + 2)
    curvature, slope, value = np.polyfit(positions[near] - positions[top], values[near], 2)
    offset = -slope / (2 * curvature)
    return float(positions[top] + offset), float(value + slope * offset / 2)


def sign_changes(positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`crossings` of a curve."""
    return crossings(values, [positions], axis=0)[:, 0]


def crossings(phi: np.ndarray, centres: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """The points (one a row) where φ changes sign between neighbours along an axis, by linear interpolation."""
    values = phi.T  # now indexed [x, y, z], like the centres
    lower, upper = np.delete(values, -1, axis), np.delete(values, 0, axis)
    cut = np.nonzero((lower > 0) != (upper > 0))
    points = np.column_stack([line[index] for line, index in zip(centres, cut, strict=True)])
    points[:, axis] += np.diff(centres[axis])[cut[axis]] * lower[cut] / (lower[cut] - upper[cut])
    return points


def heights_on_axis(case: Case, phi: np.ndarray) -> np.ndarray:
    """Where φ changes sign in the first column of cells, from below."""
    return sign_changes(cell_centres(case)[1], phi[:, 0])


def wave_amplitude(phi: np.ndarray, centres: Sequence[np.ndarray], wavenumber: float) -> float:
    """The a of the best fit of y = mean + a cos(k x) to the line φ = 0."""
    x, y = crossings(phi, centres, axis=1).T
    return float(np.polyfit(np.cos(wavenumber * x), y, 1)[0])


def fit_cap(phi: np.ndarray, centres: Sequence[np.ndarray], clearance: float) -> tuple[float, float]:
    """The centre's height and the radius of the circle or sphere that best fits φ = 0.

    The wall is the plane where the last coordinate is 0, and the drop's axis passes through the origin. Points within
    `clearance` of the wall are left out, so the fit does not see the angle that the wall imposes locally.
    A drop that has dissolved gives NaN.
    """
    points = np.concatenate([crossings(phi, centres, axis) for axis in range(phi.ndim)])
    points = points[points[:, -1] > clearance]
    if len(points) < 3:
        return math.nan, math.nan
    # |x|² = 2 c height + (R² − c²) is linear in the height.
    slope, intercept = np.polyfit(points[:, -1], np.sum(points**2, axis=1), 1)
    return float(slope / 2), float(np.sqrt(intercept + slope**2 / 4))


def cap_angle(centre_height: float, radius: float) -> float:
    """The angle in degrees, through the drop, at which such a cap meets the wall. NaN if it does not."""
    cosine = -centre_height / radius
    return math.degrees(math.acos(cosine)) if abs(cosine) <= 1 else math.nan
