"""A smooth level set through the staircase of an image. Lengths are in voxels.

Blurring removes steps, but also shrinks what is curved and erases what is thin. So each blurred surface is moved back
until it holds the voxels' volume locally, and is accepted only where it leaves their centres on their own sides. The
widest blur that is accepted wins. Every operation has a finite reach, so a part gives the same bits as the whole.
"""

from typing import Any, NamedTuple

import numpy as np

from chns_petsc.mesh.arrays import Array


class _Blur(NamedTuple):
    """A Gaussian."""

    width: float
    radius: int
    rounds: int  # of the volume correction
    least_slope: float  # a flatter level is not accepted: the blur reaches a second surface

    @property
    def reach(self) -> int:
        return 2 * self.radius + self.rounds * (self.radius + 2)

    def __call__(self, values: Array) -> Array:
        """The result is smaller by the radius at each end."""
        from scipy.ndimage import correlate1d

        weights = np.exp(-0.5 * (np.arange(-self.radius, self.radius + 1) / self.width) ** 2)
        for axis in range(values.ndim):
            valid = (slice(None),) * axis + (slice(self.radius, -self.radius),)
            values = correlate1d(values, weights / weights.sum(), axis)[valid]
        return values


_BLURS = (_Blur(0.8, 2, 3, 0.0), _Blur(1.5, 4, 2, 0.7), _Blur(3.3, 8, 1, 0.8))
_DEPTH = 6  # at which the distance to the steps is clipped
_MISFIT = 0.05  # the root mean square, over the surface, by which centres may lie on the wrong side
_CLEARANCE = 0.02  # of every centre from the final surface
REACH = _DEPTH + max(blur.reach for blur in _BLURS)


def smooth_level(fractions: Array) -> Array:
    """From the volume fraction of each voxel, a function that is positive there, and near its zeros about a distance.

    The result is smaller by REACH at each end of each axis.
    """
    stepped, result = _stepped_distance(fractions), _trim(fractions, REACH)
    level = _like(_conserve_volume(_like(stepped, result, _BLURS[0].reach), fractions, _BLURS[0])[0], result).copy()
    for blur in _BLURS:
        blurred, slope, rate = _conserve_volume(blur(_like(stepped, result, blur.reach)), fractions, blur)
        steps = _like(stepped, blurred)
        near = (abs(steps) <= 0.5) | (steps * blurred < 0)
        excess = np.where(steps > 0, -blurred, blurred) + abs(steps) - np.float32(0.5)
        flatness = np.float32(blur.least_slope) - _like(slope, blurred)
        misfit = blur(near * np.maximum(np.maximum(excess, flatness), 0) ** 2)
        misfit /= _like(rate, result) * np.float32(2 * _MISFIT**2)
        level += (_like(blurred, result) - level) / (1 + misfit * misfit)
    np.maximum(level, _CLEARANCE, out=level, where=result == 1)
    return np.minimum(level, -_CLEARANCE, out=level, where=result == 0)


def _trim(values: Array, width: int) -> Array:
    return values[tuple(slice(width, length - width) for length in values.shape)]


def _like(values: Array, other: Array, margin: int = 0) -> Array:
    """The middle part that matches a smaller array, with a margin around it."""
    return _trim(values, (len(values) - len(other)) // 2 - margin)


def _stepped_distance(fractions: Array) -> Array:
    inside = fractions > 0.5
    depth = np.sqrt(_squared_distance(~inside) + _squared_distance(inside), dtype=np.float32) - np.float32(0.5)
    fractions = _trim(fractions, _DEPTH)
    return np.where(
        (fractions > 0) & (fractions < 1), fractions - np.float32(0.5), np.where(fractions > 0.5, depth, -depth)
    )


def _squared_distance(target: Array) -> Array:
    """To the nearest voxel of the target, up to _DEPTH. In bytes, it takes far less memory than a full transform."""
    squares: Any = np.where(target, np.uint8(0), np.uint8(_DEPTH**2))
    for axis in range(target.ndim):
        lines = np.moveaxis(squares, axis, 0)
        count = len(lines) - 2 * _DEPTH
        least = lines[_DEPTH:-_DEPTH].copy(order="K")
        for shift in range(1 - _DEPTH, _DEPTH):
            np.minimum(least, lines[_DEPTH + shift :][:count] + np.uint8(shift**2), out=least)
        squares = np.moveaxis(least, 0, axis)
    return squares


def _conserve_volume(level: Array, fractions: Array, blur: _Blur) -> tuple[Array, Array, Array]:
    """Newton's method for the shift that gives the voxels' volume. Also the slope, and the volume's rate of change."""
    for _ in range(blur.rounds):
        slope = _slope(level)
        distance: Any = _trim(level, 2) / slope
        rate = blur(np.clip(1 - abs(distance), 0, 1) / slope) + np.float32(1e-3)
        shift = blur(_like(fractions, distance) - np.clip(distance + np.float32(0.5), 0, 1)) / rate
        level = _like(level, shift) + np.clip(shift, -1, 1)
    return level, slope, rate


def _slope(level: Array) -> Array:
    """Of the cubic interpolant, from each centre to the faces that lie towards zero. It doesn't vanish in a throat."""
    middle = _trim(level, 2)
    sign, squares = np.copysign(np.float32(1), middle), np.full_like(middle, 1e-2)
    for axis in range(level.ndim):
        a, b, c, d = (_trim(np.roll(level, shift, axis), 2) for shift in (2, 1, -1, -2))
        before, after = ((9 * near - far - opposite - 7 * middle) / 8 for near, far, opposite in ((b, a, c), (c, d, b)))
        squares += np.minimum(np.minimum(sign * before, sign * after), 0) ** 2
    return np.sqrt(squares)
