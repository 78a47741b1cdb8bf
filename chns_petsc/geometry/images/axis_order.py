"""From the pages, rows and columns of a file to the axes of the box."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.geometry.images.formats import open_stored
from chns_petsc.geometry.images.formats.pictures import BITS
from chns_petsc.geometry.images.formats.stored import PIECE, Access, StoredImage
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.schema.sections.image import ImageKeys

FITS = 1.1  # a voxel's longest side over its shortest, up to which it counts as a cube


class VoxelArray(NamedTuple):
    """The values of an open file, indexed [z, y, x]."""

    shape: tuple[int, ...]
    axis: int  # along which its layers are stored
    read: Callable[[Sequence[Array]], Array]  # at rising indices along each axis
    access: Access = "parts"
    is_bits: bool = False
    notes: tuple[str, ...] = ()
    verify: Callable[[], None] = lambda: None

    def pieces(self, box: Sequence[Array]) -> Iterator[tuple[tuple[slice, ...], Array]]:
        """Parts of a box that are small enough to hold, each with its place in that box."""
        most = max(PIECE * self.shape[self.axis] // math.prod(self.shape), 1)
        for start in range(0, len(box[self.axis]) * all(map(len, box)), most):
            place = tuple(slice(start, start + most) if axis == self.axis else slice(None) for axis in range(len(box)))
            yield place, self.read([indices[part] for indices, part in zip(box, place, strict=True)])

    def layers(self) -> Iterator[Array]:
        """All of it, a few layers at a time, with their axis first."""
        for _, values in self.pieces([np.arange(count) for count in self.shape]):
            yield np.moveaxis(values, self.axis, 0)


@contextmanager
def open_voxels(path: Path, keys: ImageKeys, dim: int) -> Iterator[VoxelArray]:
    with open_stored(path, keys) as stored:
        names = _names(stored, keys.axes, dim)
        counts, wanted = dict(zip(names[::-1], (*stored.shape[::-1], 1), strict=False)), "zyx"[-dim:]

        def read(box: Sequence[Array]) -> Array:
            indices = {"z": np.zeros(1, dtype=int)} | dict(zip(wanted, box, strict=True))
            if stored.is_picture:
                indices["y"] = counts["y"] - 1 - indices["y"][::-1]
            pages, rows, columns = (indices[name] for name in names)
            within = columns if len(columns) < stored.shape[-1] else slice(None)
            values = np.stack([stored.read(page, rows)[:, within] for page in pages.tolist()])
            values = values.transpose([names.index(name) for name in "zyx"])[:, :: -1 if stored.is_picture else 1]
            return values if dim == 3 else values[0]

        axis = next(wanted.index(name) for name in names if name in wanted)
        shape = tuple(counts[name] for name in wanted)
        yield VoxelArray(shape, axis, read, stored.access, stored.kind.startswith(BITS), stored.notes, stored.verify)


def _names(stored: StoredImage, axes: str | None, dim: int) -> str:
    """The axes that the pages, rows and columns run along. A 2D case also takes a single layer of a 3D array."""
    step = -1 if stored.is_fortran else 1
    shape = stored.shape[::step]
    if 0 in shape:
        raise InputError(f"is empty: its shape is {shape}")
    axes = axes or "zyx"[-dim:]
    if len(shape) == dim == len(axes) == 2:
        return "z" + axes[::step]
    if len(shape) == 2 == dim:
        raise InputError(f'is 2D, of shape {shape}, so its axes are "yx" or "xy", not "{axes}"')
    axes = axes.rjust(3, "z")
    if len(shape) == 3 and (dim == 3 or shape[axes.index("z")] == 1):
        return axes[::step]
    wanted = "one picture, or an array indexed [y, x]"
    if dim == 3:
        wanted = "a TIFF stack, a folder of slices, or an array indexed [z, y, x]"
        if " rgb" in stored.kind:
            wanted += '. It is stored as colours, as tifffile stores 3 or 4 slices without photometric="minisblack"'
    raise InputError(f"is {len(shape)}D, of shape {shape}, but the case is {dim}D. Give {wanted}")


def check_order(shape: tuple[int, ...], keys: ImageKeys, domain: Domain) -> tuple[str, ...]:
    """Refuse an image with no `axes` that only another order would fit to the box or its cells. Note a stretch."""

    def stretch(counts: Sequence[int], lengths: Sequence[float]) -> float:
        sides = np.divide(lengths[::-1], counts)
        return float(sides.max() / sides.min())

    usual = "zyx"[-len(shape) :]
    misfits = {}
    for order in permutations(usual[::-1]):
        counts = [shape[order.index(name)] for name in usual]
        misfits["".join(order)] = min(stretch(counts, domain.size), stretch(counts, domain.cells))
    fitting = [
        f'"{order}"' for order, misfit in misfits.items() if misfit <= FITS and misfit**4 < misfits[usual] - 1e-9
    ]
    own = stretch(shape, domain.size)
    if fitting and keys.axes is None:
        raw = ", and shape_in_file must end with the axis that varies fastest" * bool(keys.dtype)
        raise InputError(
            f"has the shape {shape}, which fits the box only with its axes in another order. Give axes = "
            f'{" or ".join(fitting)} if it was saved so, or axes = "{usual}" to stretch it{raw}'
        )
    return (f"its voxels are stretched {own:.3g} : 1 to span the box",) * (own > FITS)
