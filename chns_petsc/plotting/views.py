"""What to show of a run: across which planes to mirror it, and where to slice it in 3D."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import h5py
import numpy as np

from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.schema.keys import AXES
from chns_petsc.storage.frames import read_from
from chns_petsc.storage.layout import SOLID, FileLayout
from chns_petsc.storage.surfaces import symmetry_planes

Mirrors = dict[int, int]  # by axis, the end at which the box is mirrored
GOOD_ENOUGH = 0.9  # of the most interface that a slice could show. A slice that has it stays where it is
GOOD_MIRROR = 0.5  # the same for a plane of symmetry


def choose_mirrors(case: Case, asked: Sequence[str] | None, is_cut: Callable[[int, int], bool]) -> Mirrors:
    """By default, planes of symmetry that cut the first frame's interface, unless the side opposite cuts it too.

    An empty list asks for every axis that has a plane of symmetry.
    """
    planes = {f"{AXES[axis]}_{('min', 'max')[end]}": (axis, end) for axis, end in symmetry_planes(case)}
    mirrors = {axis: end for axis, end in planes.values() if is_cut(axis, end) and not is_cut(axis, 1 - end)}
    if asked:
        for name in (name for name in asked if name not in planes):
            raise InputError(
                f"--mirror: {name} is no plane of symmetry, which is free-slip, at 90 degrees and along gravity. "
                f"This run has {', '.join(planes) or 'none'}."
            )
        if len(mirrors := dict(planes[name] for name in asked)) < len(set(asked)):
            raise InputError("--mirror takes at most one side of each axis.")
    elif asked is not None:
        mirrors = dict(reversed(planes.values())) | mirrors
    return mirrors


def averaged(path: Path, layout: FileLayout, frame: int | None, most: int) -> np.ndarray:
    """A 3D frame of φ, or with None the solid fraction, on at most so many cells a side. It is read in slabs.

    φ is the mean over the fluid, and 0 where there is none.
    """
    weights = [_overlaps(count, min(count, most)) for count in layout.cells[::-1]]
    depth = max(layout.chunks("phi")[0], math.ceil(2**20 / math.prod(layout.cells[:2])))

    def read(file: h5py.File) -> np.ndarray:
        totals = np.zeros((2, *(len(fraction) for fraction in weights)))
        for start in range(0, layout.cells[2], depth):
            slab = slice(start, start + depth)
            fluid = 1.0 - file[SOLID][slab] if layout.has_solids else None
            values = file[SOLID][slab] if frame is None else file["phi"][frame, slab]
            parts = [values] if fluid is None or frame is None else [np.where(fluid > 0, values, 0.0) * fluid, fluid]
            rows = weights[0][:, slab].any(axis=1)
            for total, part in zip(totals, parts, strict=False):
                total[rows] += np.tensordot(weights[0][rows, slab], weights[1] @ part @ weights[2].T, 1)
        return np.divide(totals[0], totals[1], out=totals[0], where=totals[1] > 0)

    return read_from(path, read)


def _overlaps(fine: int, coarse: int) -> np.ndarray:
    """The fraction of each coarse cell that each fine one covers."""
    edges = np.arange(fine + 1) * coarse - np.arange(coarse)[:, None] * fine
    return np.diff(np.clip(edges, 0, fine), axis=1) / fine


def interface_by_slice(phi: np.ndarray, solid: np.ndarray | None, spacing: Sequence[float]) -> list[np.ndarray]:
    """For the slices normal to x, y and z, the length of the outline of φ > 0 in each, with that along solids."""
    fraction = np.clip(1 + phi, 0, 2) / 2 * (1 if solid is None else 1 - solid)
    squares = [np.gradient(fraction, h, axis=2 - axis) ** 2 for axis, h in enumerate(spacing)]
    return [
        np.moveaxis(np.sqrt(squares[normal - 1] + squares[normal - 2]), 2 - normal, 0).sum(axis=(1, 2))
        * (math.prod(spacing) / spacing[normal])
        for normal in range(3)
    ]


def best_slice(lengths: np.ndarray, mirror: int | None, usual: int | None = None) -> int:
    """The slice with the most interface, and of equals the nearest to the middle.

    That in the mirror at one end, or else the usual one, is taken if it comes close.
    """
    if mirror is not None and lengths[-mirror] >= GOOD_MIRROR * lengths.max():
        return mirror * (len(lengths) - 1)
    if usual is not None and lengths[usual] >= GOOD_ENOUGH * lengths.max():
        return usual
    best = np.flatnonzero(lengths >= (1 - 1e-6) * lengths.max())
    return int(best[abs(best - (len(lengths) - 1) / 2).argmin()])
