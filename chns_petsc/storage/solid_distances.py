"""The solids that came from images, so that a resume needs no image.

Each has its signed distances at the cells' corners. From version 2, it also has the links of its voxels.
"""

import functools
import io
import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.parallel import Comm, on_root
from chns_petsc.schema.keys import AXES
from chns_petsc.storage.checkpoint import checksums
from chns_petsc.storage.collective import (
    OwnedBlock,
    open_together,
    read_boxes,
    reading_together,
    write_boxes,
    writing_together,
)
from chns_petsc.storage.files import FORMAT_VERSIONS, SHAPES, NewerFormatError, draft_of, open_to_read, reserve, sync

DISTANCE = "distance"
Datasets = Mapping[str, np.ndarray]


def link_names(dim: int) -> list[str]:
    return [*(f"aperture_{axis}" for axis in AXES[:dim]), "pore"]


def corner_block(block: OwnedBlock) -> OwnedBlock:
    return functools.reduce(OwnedBlock.with_upper_faces, range(len(block.cells)), block)


def _checksum(datasets: Datasets, corners: OwnedBlock) -> int:
    return sum(checksums(datasets, corners, {}).values()) % 2**64


def write_shapes(path: Path, block: OwnedBlock, solids: Mapping[str, Datasets], digests: Mapping[str, str]) -> None:
    """Collective. By solid, the datasets at this rank's `corner_block`, and the digest of the image."""
    comm, corners, draft, action = block.comm, corner_block(block), draft_of(path), f"write {path}"
    sums = {name: _checksum(datasets, corners) for name, datasets in solids.items()}

    def start() -> None:
        image = io.BytesIO()
        with h5py.File(image, "w", libver=("v108", "v108")) as file:
            file.attrs["format_version"] = FORMAT_VERSIONS[SHAPES]
            for name in solids:
                group = file.create_group(f"solids/{name}")
                group.attrs["checksum"], group.attrs["image"] = np.uint64(sums[name]), np.bytes_(digests[name])
        draft.write_bytes(image.getvalue())
        reserve(draft, 8 * math.prod(corners.cells) * len(solids))

    def finish() -> None:
        sync(draft)
        draft.replace(path)

    on_root(comm, action, start)
    file = open_together(draft, comm)
    with writing_together(file, comm, action):
        for name, datasets in solids.items():
            for key, values in datasets.items():
                dataset = file["solids"][name].create_dataset(key, corners.cells[::-1], values.dtype.newbyteorder("<"))
                write_boxes(dataset, values, [corners.slices])
        file.close()
    on_root(comm, action, finish)


def check_shapes(path: Path, block: OwnedBlock, names: Sequence[str]) -> tuple[dict[str, str], bool]:
    """Collective. Refuse a damaged file, and give the digests of the images, and whether it has their links."""
    corners = corner_block(block)
    advice = f"{path} is damaged. Delete it, and the resume reads the solids' own files again"

    def survey() -> tuple[dict[str, list[str]], dict[str, int], dict[str, str]]:
        try:
            with open_to_read(path, SHAPES) as file:
                groups = {name: file["solids"][name] for name in names}
                known = [DISTANCE, *link_names(len(block.cells))]
                keys = {name: [key for key in known if key in group] for name, group in groups.items()}
                if any(groups[name][key].shape != corners.cells[::-1] for name in names for key in keys[name]):
                    raise ValueError("it is of another grid")
                sums = {name: int(group.attrs["checksum"]) for name, group in groups.items()}
                return keys, sums, {name: group.attrs["image"].decode() for name, group in groups.items()}
        except NewerFormatError:
            raise
        except (InputError, OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
            raise InputError(f"{advice} ({error})") from None

    keys, sums, digests = on_root(block.comm, f"read {path}", survey)
    with reading_together(path, block.comm) as file:
        read = functools.partial(read_boxes, boxes=[corners.slices], shape=corners.count[::-1])
        values = {name: {key: read(file["solids"][name][key]) for key in keys[name]} for name in names}
    if {name: _checksum(datasets, corners) for name, datasets in values.items()} != sums:
        raise InputError(advice)
    return digests, all(len(datasets) > 1 for datasets in values.values())


def read_part(path: Path, comm: Comm, name: str, key: str, indices: Sequence[np.ndarray]) -> np.ndarray:
    """Collective. At some indices along each axis, in runs of neighbours, since a periodic block has both ends."""
    lines = [np.unique(index, return_inverse=True) for index in indices[::-1]]
    runs = [np.split(line, np.flatnonzero(np.diff(line) > 1) + 1) for line, _ in lines]
    boxes = [tuple(slice(run[0], run[-1] + 1) for run in box) for box in itertools.product(*runs)]
    with reading_together(path, comm) as file:
        values = read_boxes(file["solids"][name][key], boxes, [line.size for line, _ in lines])
    return values[np.ix_(*(order for _, order in lines))]
