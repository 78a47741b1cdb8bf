"""The structure factor of φ, and the length that it gives."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from chns_petsc.schema.sections.domain import Domain

STRUCTURE_LENGTH = "structure_length"  # its name as a study's measure
NEEDS_EQUAL_CELLS = (
    "the structure factor is of a pattern that fills the box, and needs equal cells, but this grid is stretched. "
    "Run the case without domain.fine"
)


def structure_factor(
    phi: np.ndarray, domain: Domain, periodic: Sequence[bool], solid: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The middles k of shells of wave numbers, and in each the mean of |∫ (φ − its mean) exp(−i k·x) dV|² / V.

    φ is expanded in the box's own modes, so that its sides add nothing: waves along periodic axes, cosines along closed
    ones, and Bessel functions along a radius. The integral and V are of the fluid alone.
    """
    from scipy import fft

    fluid = 1.0 if solid is None else 1.0 - solid
    cell_volume = domain.volumes((0,) * domain.dim, domain.cells)
    volumes = fluid * cell_volume
    modes = np.where(volumes > 0, phi, 0.0).astype(float, copy=False)
    modes -= modes.flat[volumes.argmax()]  # so that a uniform field leaves no round-off
    modes -= (modes * volumes).sum(where=volumes > 0) / volumes.sum()
    modes *= fluid * np.sqrt(cell_volume)
    numbers, stands_for = [], np.ones(1)
    for axis, (count, length) in enumerate(zip(domain.cells, domain.size, strict=True)):
        if axis == 0 and domain.axisymmetric:
            along, shapes, stands_for = _radial_modes(domain)
            modes = modes @ shapes
        elif periodic[axis]:
            along, modes = (
                2 * np.pi * fft.fftfreq(count, length / count),
                fft.fft(modes, None, -1 - axis, "ortho", True),
            )
        else:
            along, modes = np.pi * np.arange(count) / length, fft.dct(modes, 2, None, -1 - axis, "ortho", True)
        numbers.append(along)

    width = min(np.pi * (1 + wraps) / length for wraps, length in zip(periodic, domain.size, strict=True))
    # The nudge sends a mode on the border of two shells to the same one in any units.
    shells = np.rint(np.sqrt(reduce(np.add, np.ix_(*(k**2 for k in numbers[::-1])))) / width + 1e-9).astype(int).ravel()
    power = np.bincount(shells, (abs(modes) ** 2).ravel()) * domain.volume / volumes.sum()
    counts = np.bincount(shells, np.broadcast_to(stands_for, phi.shape).ravel())
    k = width * np.arange(len(counts))
    kept = (k > 0) & (counts > 0) & (k <= np.pi / domain.resolution * (1 + 1e-9))
    return k[kept], power[kept] / counts[kept]


def structure_length(k: np.ndarray, s: np.ndarray) -> float:
    """2π over the mean wave number: the wavelength of stripes. A uniform field has none, and gives NaN."""
    return float(2 * np.pi * s.sum() / (k @ s)) if s.any() else math.nan


def _radial_modes(domain: Domain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the radial Laplacian: wave numbers, orthonormal modes, and how many modes of 3D space each stands for."""
    from scipy.linalg import eigh_tridiagonal

    count, h = domain.cells[0], domain.axes[0].finest
    radii, faces = domain.position(0, np.arange(count)), domain.position(0, np.arange(1, count), on_faces=True)
    values, shapes = eigh_tridiagonal(
        (np.r_[0, faces] + np.r_[faces, 0]) / radii, -faces / np.sqrt(radii[1:] * radii[:-1])
    )
    numbers = 2 / h * np.arcsin(np.sqrt(np.clip(values, 0, 4)) / 2)
    numbers[0] = 0.0
    # A ring of wave vectors, as wide as the modes are apart, over the (2π)² / area that one of them takes.
    return numbers, shapes, np.maximum(numbers * domain.volume / (2 * math.prod(domain.size)), 1.0)
