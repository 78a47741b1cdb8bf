"""The solids that came from images, so that a resume needs no image.

Each has its signed distances at the cells' corners. From version 2, it also has the face apertures of its voxels.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.parallel import Comm, on_root
from chns_petsc.schema.keys import AXES
from chns_petsc.storage.checkpoint import checksums
from chns_petsc.storage.collective import OwnedBlock, read_boxes, reading_together, write_draft
from chns_petsc.storage.files import SOLIDS_FILE, NewerFormatError, open_to_read

DISTANCE = "distance"
Datasets = Mapping[str, np.ndarray]


def link_names(dim: int) -> list[str]:
    return [*(f"aperture_{axis}" for axis in AXES[:dim]), "pore"]


def corner_block(block: OwnedBlock) -> OwnedBlock:
    return functools.reduce(OwnedBlock.with_upper_faces, range(len(block.cells)), block)


def _checksum(datasets: Datasets, corners: OwnedBlock) -> int:
    return sum(checksums(datasets, corners, {}).values()) % 2**64


def write_distances(path: Path, block: OwnedBlock, solids: Mapping[str, Datasets], digests: Mapping[str, str]) -> None:
    """Collective. By solid, the datasets at this rank's `corner_block`, and the digest of the image."""
    corners = corner_block(block)
    sums = {name: _checksum(datasets, corners) for name, datasets in solids.items()}

    def describe(file: h5py.File) -> None:
        for name in solids:
            group = file.create_group(f"solids/{name}")
            group.attrs["checksum"], group.attrs["image"] = np.uint64(sums[name]), np.bytes_(digests[name])

    datasets = {f"solids/{name}/{key}": (values, corners) for name in solids for key, values in solids[name].items()}
    draft = write_draft(path, block.comm, datasets, describe)
    on_root(block.comm, f"write {path}", lambda: draft.replace(path))


def check_distances(path: Path, block: OwnedBlock, names: Sequence[str]) -> tuple[dict[str, str], bool]:
    """Collective. Refuse a damaged file, and give the digests of the images, and whether it has their apertures."""
    corners = corner_block(block)
    cure = f"{path} is damaged. Delete it, and the resume reads the solids' own files again"

    def survey() -> tuple[dict[str, list[str]], dict[str, int], dict[str, str]]:
        try:
            with open_to_read(path, SOLIDS_FILE) as file:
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
            raise InputError(f"{cure} ({error})") from None

    keys, sums, digests = on_root(block.comm, f"read {path}", survey)
    with reading_together(path, block.comm) as file:
        read = functools.partial(read_boxes, boxes=[corners.slices], shape=corners.count[::-1])
        values = {name: {key: read(file["solids"][name][key]) for key in keys[name]} for name in names}
    if {name: _checksum(datasets, corners) for name, datasets in values.items()} != sums:
        raise InputError(cure)
    return digests, all(len(datasets) > 1 for datasets in values.values())


def read_part(path: Path, comm: Comm, name: str, key: str, indices: Sequence[np.ndarray]) -> np.ndarray:
    """Collective. At some indices along each axis, in runs of neighbours, since a periodic block has both ends."""
    lines = [np.unique(index, return_inverse=True) for index in indices[::-1]]
    runs = [np.split(line, np.flatnonzero(np.diff(line) > 1) + 1) for line, _ in lines]
    boxes = [tuple(slice(run[0], run[-1] + 1) for run in box) for box in itertools.product(*runs)]
    with reading_together(path, comm) as file:
        values = read_boxes(file["solids"][name][key], boxes, [line.size for line, _ in lines])
    return values[np.ix_(*(order for _, order in lines))]
