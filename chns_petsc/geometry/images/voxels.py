"""A picture or an array as voxels that are marked or not: the one reader for solids and for `initial.image`."""

import hashlib
import math
import os
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.geometry.images.axis_order import VoxelArray, check_order, open_voxels
from chns_petsc.geometry.images.levels import GreyLevels, Segmentation
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.schema.sections.image import ImageKeys


@dataclass(frozen=True)
class Image:
    """A checked image, indexed [z, y, x]. It holds no open file, so it can be sent to other ranks."""

    path: Path
    keys: ImageKeys
    shape: tuple[int, ...]
    segmentation: Segmentation
    digest: str  # of the shape and the values, whatever their type and the file's format; not of the keys
    marked_fraction: float  # of the voxels
    notes: tuple[str, ...]
    # Of a file that can't be read in parts: an axis, and the compressed bits of each layer along it.
    packed: tuple[int, tuple[bytes, ...]] | None = field(default=None, repr=False)

    def describe(self, name: str, marked: str) -> list[str]:
        """Lines for the header of a run."""
        size, part = " x ".join(map(str, self.shape[::-1])), percent(self.marked_fraction)
        first = f"{name}: {self.path.name} has {size} voxels, and {part} are {marked} ({self.segmentation})"
        return [first, *(f"  {note}" for note in self.notes)]

    def voxels(self, box: Sequence[slice | Array] | None = None) -> Array:
        """Which voxels are marked, in a box of slices or of any indices along each axis."""
        box = box or [slice(None)] * len(self.shape)
        asked = [np.unique(np.arange(n)[part], return_inverse=True) for n, part in zip(self.shape, box, strict=True)]
        marked = np.empty([len(indices) for indices, _ in asked], dtype=bool)
        for place, piece in self._pieces([indices for indices, _ in asked]):
            marked[place] = piece
        return marked[np.ix_(*(order for _, order in asked))]

    def volume_fractions(self, shape: Sequence[int], box: Sequence[Array]) -> Array:
        """The marked part of some cells of a lattice of this shape, which spans the image and is no finer than it."""
        if tuple(shape) == self.shape:
            return self.voxels(box).astype(np.float32)
        asked = [np.unique(part, return_inverse=True) for part in box]
        overlaps = [_overlaps(n, m, cells) for n, m, (cells, _) in zip(self.shape, shape, asked, strict=True)]
        needed = [np.unique(overlap.indices) for overlap in overlaps]
        weights = [overlap[:, indices].tocsc() for overlap, indices in zip(overlaps, needed, strict=True)]
        total = np.zeros([len(cells) for cells, _ in asked])  # of whole numbers, so their order changes no bit
        for place, piece in self._pieces(needed):
            summed, reached = piece, []
            for axis, weight in enumerate(weights):
                part = weight[:, place[axis]]
                reached.append(np.unique(part.indices))
                lines = np.moveaxis(summed, axis, 0)
                product = part[reached[-1]] @ lines.reshape(len(lines), -1)
                summed = np.moveaxis(product.reshape(-1, *lines.shape[1:]), 0, axis)
            total[np.ix_(*reached)] += summed
        return (total / math.prod(self.shape)).astype(np.float32)[np.ix_(*(order for _, order in asked))]

    def _pieces(self, box: Sequence[Array]) -> Iterator[tuple[tuple[slice, ...], Array]]:
        """Parts of a box of rising indices, each with its place in that box."""
        if self.packed:
            yield from VoxelArray(self.shape, self.packed[0], self._unpacked).pieces(box)
            return
        with open_voxels(self.path, self.keys, len(self.shape)) as array:
            if array.shape != self.shape:
                raise InputError("has changed while it was being read")
            for place, values in array.pieces(box):
                yield place, self.segmentation(values)

    def _unpacked(self, box: Sequence[Array]) -> Array:
        assert self.packed is not None
        axis, layers = self.packed
        shape, within = np.delete(self.shape, axis), np.ix_(*box[:axis], *box[axis + 1 :])
        bits = (np.unpackbits(np.frombuffer(zlib.decompress(layers[n]), np.uint8)) for n in box[axis])
        return np.stack([layer[: shape.prod()].view(bool).reshape(shape)[within] for layer in bits], axis)


def open_image(path: str | os.PathLike[str], dim: int, domain: Domain | None = None, **options: Any) -> Image:
    """Check a whole file, a piece at a time, which is work for one rank. The options are those of ImageKeys.

    The image is to span `domain`, if that is given. The message of an InputError starts with the path.
    """
    path, keys = Path(path), ImageKeys(**options)
    with open_voxels(path, keys, dim) as array:
        notes = array.notes + (check_order(array.shape, keys, domain) if domain else ())
        array.verify()
        digest, levels = hashlib.sha256(repr((array.shape, array.axis)).encode()), GreyLevels(keys, array.is_bits)
        for values in array.layers():
            digest.update((values := np.ascontiguousarray(values, dtype="<f8")).data)
            levels.add(values)
        segmentation = levels.segmentation()
        marked_fraction, notes = levels.marked_fraction(segmentation), notes + levels.check()
        image = Image(path, keys, array.shape, segmentation, digest.hexdigest(), marked_fraction, notes)
        if array.access == "parts":
            return image
        bits = (zlib.compress(np.packbits(layer).data) for values in array.layers() for layer in segmentation(values))
        return replace(image, packed=(array.axis, tuple(bits)))


def percent(part: float) -> str:
    """With enough digits to tell a little from none, and nearly all from all."""
    return f"{100 * part:.3g}%" if part < 0.999 or part == 1 else f"{100 * part:.6g}%"


def _overlaps(voxels: int, cells: int, wanted: Array) -> Any:
    """A sparse matrix of the lengths that some cells share with each voxel, on a line of length voxels × cells."""
    from scipy.sparse import csr_matrix

    start = wanted[:, None] * voxels
    voxel = start // cells + np.arange(voxels // cells + 2)
    length = np.minimum(start + voxels, (voxel + 1) * cells) - np.maximum(start, voxel * cells)
    meet = length > 0
    return csr_matrix((length[meet].astype(float), (np.nonzero(meet)[0], voxel[meet])), shape=(len(wanted), voxels))
