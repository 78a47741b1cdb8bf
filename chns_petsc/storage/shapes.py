"""The solids that came from images, so that a resume needs no image.

Each has its signed distances at the cells' corners. From version 2, it also has the links of its voxels.
"""

import functools
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.parallel import on_root, together
from chns_petsc.problem.keys import AXES
from chns_petsc.storage.checkpoint import checksums
from chns_petsc.storage.collective import OwnedBlock, open_together, write_boxes, writing_together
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
    with together(block.comm, None):
        try:
            with open_to_read(path, SHAPES) as file:
                groups = {name: file["solids"][name] for name in names}
                keys = [DISTANCE, *link_names(len(block.cells))]
                found = {name: {key: group[key] for key in keys if key in group} for name, group in groups.items()}
                if any(it.shape != corners.cells[::-1] for each in found.values() for it in each.values()):
                    raise ValueError("it is of another grid")
                values = {name: {key: it[corners.slices] for key, it in each.items()} for name, each in found.items()}
                sums = {name: int(group.attrs["checksum"]) for name, group in groups.items()}
                digests = {name: group.attrs["image"].decode() for name, group in groups.items()}
        except NewerFormatError:
            raise
        except (InputError, OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
            raise InputError(f"{advice} ({error})") from None
    if {name: _checksum(datasets, corners) for name, datasets in values.items()} != sums:
        raise InputError(advice)
    return digests, all(len(datasets) > 1 for datasets in values.values())


def read_part(path: Path, name: str, key: str, indices: Sequence[np.ndarray]) -> np.ndarray:
    """At some indices along each axis. Only their runs of neighbours are read, since a periodic block has both ends."""
    lines = [np.unique(index, return_inverse=True) for index in indices[::-1]]
    runs = [np.split(np.arange(line.size), np.flatnonzero(np.diff(line) > 1) + 1) for line, _ in lines]
    with open_to_read(path, SHAPES) as file:
        dataset = file["solids"][name][key]
        values = np.empty([line.size for line, _ in lines], dtype=dataset.dtype)
        for choice in np.ndindex(*map(len, runs)):
            places = [along[n] for along, n in zip(runs, choice, strict=True)]
            box = tuple(slice(line[run[0]], line[run[-1]] + 1) for (line, _), run in zip(lines, places, strict=True))
            values[np.ix_(*places)] = dataset[box]
    return values[np.ix_(*(order for _, order in lines))]
