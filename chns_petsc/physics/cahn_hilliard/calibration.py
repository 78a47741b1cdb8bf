"""The coefficients with which a flat interface has the exact surface tension, and feels no grid, at any spacing.

On a coarse grid the energy of an interface depends on its direction, and on where it lies between two cells, which
pins it. Six numbers cure both: the weight of Aⱼ³, and γ₃ to γ₇ in the double well. They are fitted to the energies of
interfaces at several places, along an axis and along a diagonal. Lengths are in ε.
"""

import functools
import math

import numpy as np

from chns_petsc.mesh.stencil import Array
from chns_petsc.schema.sections.fluids import TENSION_FACTOR

SIXTH_ORDER: tuple[float, ...] = (1 / 90, 0.0, 0.0, 0.0, 0.0, 0.0)
FINEST, COARSEST = 0.6, 1.4  # below, grid pinning is under a millionth of σ; above, the fit has no footing
_POWERS = np.arange(3, 8)[:, None]


@functools.lru_cache(maxsize=2)
def _stencils(cells: int, spacing: float) -> tuple[Array, Array]:
    """A of fourth order, and h⁴ A³."""
    steps = np.diff(np.eye(cells), axis=0)
    second = steps.T @ steps
    return (second + second @ second / 12) / spacing**2, second @ second @ second / spacing**2


def _energy(numbers: Array, spacing: float, offset: float, relaxed: bool = True) -> Array:
    """The error in the energy of a tanh, or of the best profile at its place; then its derivatives in the numbers."""
    cells = 2 * math.ceil(13 / spacing) + 1
    phi = np.tanh((np.arange(cells) - cells // 2 + offset) * spacing / math.sqrt(2))
    fourth, sixth = _stencils(cells, spacing)
    laplacian, well, shift = fourth + numbers[0] * sixth, numbers[1:], 1 - phi**2
    bordered = np.zeros((cells + 1, cells + 1))
    bordered[-1, :-1] = bordered[:-1, -1] = shift
    for _ in range(4 * relaxed):  # Newton's method, with a multiplier that keeps the place
        t = 1 - phi**2
        slope = t / 2 + well @ (_POWERS * t ** (_POWERS - 1))
        curvature = 1 / 2 + well @ (_POWERS * (_POWERS - 1) * t ** (_POWERS - 2))
        bordered[:-1, :-1] = laplacian + np.diag(4 * phi**2 * curvature - 2 * slope)
        phi = phi - np.linalg.solve(bordered, np.append(laplacian @ phi - 2 * phi * slope, 0.0))[:-1]
    t = 1 - phi**2
    derivatives = np.array([phi @ sixth @ phi / 2, *(t**_POWERS).sum(axis=1)])
    energy = phi @ laplacian @ phi / 2 + t @ t / 4 + well @ derivatives[1:]
    return np.append(spacing * energy - TENSION_FACTOR, spacing * derivatives)


@functools.cache
def calibrate(spacing: float) -> tuple[float, ...]:
    """The weight of h⁴ Aⱼ³, and γ₃ to γ₇. A degenerate mobility can't relax the tails, so a plain tanh counts too."""
    if spacing < FINEST:
        return SIXTH_ORDER
    numbers, spacing = np.array(SIXTH_ORDER), min(spacing, COARSEST)
    for _ in range(6):
        relaxed, plain = (
            [_energy(numbers, spacing, offset, free) for offset in (0, 0.25, 0.5)] for free in (True, False)
        )
        diagonal = [_energy(numbers, spacing / math.sqrt(2), offset) for offset in (0, 0.5)]
        # A weak force feels a barrier of a millionth of σ, but not an error of a ten-thousandth in σ itself.
        barriers = [*(relaxed[1:] - relaxed[0]), *(plain[1:] - plain[0]), 0.3 * (diagonal[1] - diagonal[0])]
        small = 1e-5 * np.column_stack([numbers, np.eye(numbers.size)])
        misfits = np.array([*barriers, 0.01 * relaxed[0], 0.005 * sum(diagonal), *small])
        numbers -= np.linalg.lstsq(misfits[:, 1:], misfits[:, 0], rcond=None)[0]
    return tuple(numbers.tolist())


def stencil_weights(width: float, epsilon: float) -> tuple[float, float]:
    """Those of Aⱼ² and Aⱼ³, for cells of this width."""
    return width**2 / 12, width**4 * calibrate(width / epsilon)[0]
