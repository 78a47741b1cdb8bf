"""What to show of a run: which part of its box, across which planes to mirror it, and where to slice it in 3D."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.mesh.axes import Axis, StretchedAxis
from chns_petsc.schema.keys import AXES
from chns_petsc.storage.frames import read_from
from chns_petsc.storage.layout import SOLID, FileLayout, fine_ends
from chns_petsc.storage.surfaces import symmetry_planes

Mirrors = dict[int, int]  # by axis, the end at which the box is mirrored
GOOD_ENOUGH = 0.9  # of the most interface that a slice could show. A slice that has it stays where it is
GOOD_MIRROR = 0.5  # the same for a plane of symmetry
MARGIN = 0.25  # of the longest fine range: how much is shown around the fine cells


def around_fine_cells(layout: FileLayout, mirrors: Mirrors, through: Sequence[float] | None) -> list[range]:
    """The cells to show along each axis. They reach the mirrors, and the point that the slices share."""
    ends = list(map(fine_ends, layout.axes))
    margin, spans = MARGIN * np.ptp(ends, axis=1).max(), []
    for j, (axis, (low, high)) in enumerate(zip(layout.axes, ends, strict=True)):
        edges = layout.coordinates(j, faces=True)
        wanted = [low - margin, high + margin, *(through or ())[j : j + 1]]
        wanted += [edges[-mirrors[j]]] if j in mirrors else []
        first, end = np.searchsorted(edges, min(wanted), side="right") - 1, np.searchsorted(edges, max(wanted))
        spans.append(range(max(int(first), 0), min(int(end), axis.cells)))
    return spans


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


def thinned(layout: FileLayout, most: int) -> FileLayout:
    """With at most so many cells a side, each of which takes as many of the stored ones."""

    def fewer(axis: Axis) -> Axis:
        if axis.cells <= most or not axis.is_stretched:
            return replace(axis, cells=min(axis.cells, most))
        return StretchedAxis.between(axis.edges(np.linspace(0, axis.cells, most + 1)))

    return replace(layout, axes=tuple(map(fewer, layout.axes)))


def averaged(path: Path, layout: FileLayout, start: Sequence[int], frame: int | None, most: int) -> np.ndarray:
    """A 3D frame of φ, or with None the solid fraction, on the `thinned` cells of a part that begins at `start`.

    It is read in slabs. φ is the mean over the fluid, and 0 where there is none.
    """
    grids = layout, thinned(layout, most)
    weights = [_overlaps(*(grid.coordinates(axis, faces=True) for grid in grids)) for axis in (2, 1, 0)]
    depth = max(layout.chunks("phi")[0], math.ceil(2**20 / math.prod(layout.cells[:2])))
    across = [slice(start[axis], start[axis] + layout.cells[axis]) for axis in (1, 0)]

    def read(file: h5py.File) -> np.ndarray:
        totals = np.zeros((2, *(len(fraction) for fraction in weights)))
        for first in range(0, layout.cells[2], depth):
            slab = slice(first, min(first + depth, layout.cells[2]))
            box = (slice(start[2] + slab.start, start[2] + slab.stop), *across)
            fluid = 1.0 - file[SOLID][box] if layout.has_solids else None
            values = file[SOLID][box] if frame is None else file["phi"][frame, *box]
            parts = [values] if fluid is None or frame is None else [np.where(fluid > 0, values, 0.0) * fluid, fluid]
            rows = weights[0][:, slab].any(axis=1)
            for total, part in zip(totals, parts, strict=False):
                total[rows] += np.tensordot(weights[0][rows, slab], weights[1] @ part @ weights[2].T, 1)
        return np.divide(totals[0], totals[1], out=totals[0], where=totals[1] > 0)

    return read_from(path, read)


def _overlaps(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """The fraction of each coarse cell that each fine one covers, from their edges."""
    fractions = np.diff(np.clip(fine, coarse[:-1, None], coarse[1:, None]), axis=1) / np.diff(coarse)[:, None]
    return np.where(fractions > 1e-9, fractions, 0.0)  # round-off would let fluid into a solid cell


def interface_by_slice(phi: np.ndarray, solid: np.ndarray | None, layout: FileLayout) -> list[np.ndarray]:
    """For the slices normal to x, y and z, the length of the outline of φ > 0 in each, with that along solids."""
    fraction = np.clip(1 + phi, 0, 2) / 2 * (1 if solid is None else 1 - solid)
    squares = [np.gradient(fraction, layout.coordinates(axis), axis=2 - axis) ** 2 for axis in range(3)]
    widths = np.ix_(*(np.diff(layout.coordinates(axis, faces=True)) for axis in (2, 1, 0)))[::-1]
    lengths = (np.sqrt(squares[n - 1] + squares[n - 2]) * widths[n - 1] * widths[n - 2] for n in range(3))
    return [np.moveaxis(it, 2 - normal, 0).sum(axis=(1, 2)) for normal, it in enumerate(lengths)]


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
