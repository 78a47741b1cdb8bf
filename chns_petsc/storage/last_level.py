"""The fields that a run's last frame lacks, from the checkpoint of the same step."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from chns_petsc.errors import ChnsError, InputError
from chns_petsc.parallel import Comm, on_root, together
from chns_petsc.schema.fields import face_axis
from chns_petsc.schema.keys import AXES
from chns_petsc.storage.checkpoint import own_checksums, read_manifest
from chns_petsc.storage.collective import OwnedBlock
from chns_petsc.storage.files import CHECKPOINT, open_to_read
from chns_petsc.storage.frames import Contents
from chns_petsc.storage.layout import FileLayout
from chns_petsc.storage.remapping import SLAB_VALUES, Indices, read_window


@dataclass(frozen=True)
class LastLevel:
    path: Path
    layout: FileLayout
    row: Mapping[str, Any]

    @classmethod
    def find(cls, frames: Path, contents: Contents, names: Sequence[str], comm: Comm) -> Self | None:
        """Collective. None unless the checkpoint beside these frames is of the last one, and has these fields whole."""
        path = frames.with_name(CHECKPOINT)

        def survey() -> dict[str, Any]:
            with open_to_read(path, CHECKPOINT) as file:
                return read_manifest(file, path)

        if not names:
            return None
        try:
            manifest = on_root(comm, f"read {path}", survey)
            row = manifest["scalars"]["row"]
            wanted = contents.steps[-1], contents.times[-1], list(contents.layout.cells)
            is_its_own = (row["step"], row["time"], manifest["cells"]) == wanted
            sums = manifest["checksums"]
            if is_its_own and all(
                f"{it}_0" in sums and _checksum(path, f"{it}_0", comm) == sums[f"{it}_0"] for it in names
            ):
                return cls(path, contents.layout, row)
        except ChnsError:
            pass
        return None

    def read(self, name: str, indices: Indices) -> np.ndarray:
        """As a frame would hold it: with the last faces, and in the laboratory."""
        with open_to_read(self.path, CHECKPOINT) as file:
            if read_manifest(file, self.path)["scalars"]["row"]["step"] != self.row["step"]:
                raise InputError(f"initial.file: {self.path} was replaced while it was read. Stop its run first.")
            dataset, axis = file[f"arrays/{name}_0"], face_axis(name)
            values = read_window(
                dataset, None, [index % n for index, n in zip(indices, dataset.shape[::-1], strict=True)]
            )
            if axis is None:
                return values
            if not self.layout.periodic[axis]:  # only an open upper side has faces of its own
                np.moveaxis(values, -1 - axis, 0)[indices[axis] == dataset.shape[-1 - axis]] = 0.0
        return values + float(self.row.get(f"frame_velocity_{AXES[axis]}", 0.0))


def _checksum(path: Path, name: str, comm: Comm) -> int:
    """Collective. The ranks take slabs in turn."""
    total = 0
    with together(comm, f"read {path}"), open_to_read(path, CHECKPOINT) as file:
        dataset = file["arrays"][name]
        cells, depth = dataset.shape[::-1], max(SLAB_VALUES // math.prod(dataset.shape[1:]), 1)
        whole = OwnedBlock(comm, cells, (0,) * len(cells), cells)
        for first in range(comm.rank * depth, cells[-1], comm.size * depth):
            values = dataset[first : first + depth]
            slab = replace(whole, start=(*whole.start[:-1], first), count=values.shape[::-1])
            total += int(own_checksums({name: values}, slab, {})[0])
    return int(comm.allreduce(total)) % 2**64
