"""What fields.h5 holds: the grid, the datasets and their shapes."""

import io
import math
from dataclasses import dataclass
from typing import Self

import h5py
import numpy as np

from chns_petsc.case import Case
from chns_petsc.schema.fields import FIELDS, face_axis, face_velocity
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.storage import files

CHUNK_BYTES = 1 << 20
TIMES_IN_A_CHUNK = 512
SOLID = "solid"  # the dataset of each cell's solid volume fraction, which has no axis of time


@dataclass(frozen=True)
class FileLayout:
    """Everything about a fields.h5 but its frames. Tuples are in x, y, z order."""

    cells: tuple[int, ...]
    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    periodic: tuple[bool, ...]
    flow: bool
    names: tuple[str, ...]
    precision: str = "double"
    compression: str = "none"
    axisymmetric: bool = False
    has_solids: bool = False

    @classmethod
    def of_case(cls, case: Case) -> Self:
        domain, output = case.domain, case.output
        grid = domain.cells, domain.origin, domain.spacing, case.boundary.periodic
        return cls(*grid, case.physics.flow, output.fields, output.precision, output.compression, domain.axisymmetric)

    @classmethod
    def of_file(cls, file: h5py.File) -> Self:
        stored = file.attrs
        return cls(
            cells=tuple(stored["cells"].tolist()),
            origin=tuple(stored["origin"].tolist()),
            spacing=tuple(stored["spacing"].tolist()),
            periodic=tuple(map(bool, stored["periodic"])),
            flow=bool(stored["flow"]),
            names=tuple(name for name in FIELDS if name in file),
            precision=stored["precision"],
            compression=stored["compression"],
            axisymmetric=bool(stored.get("axisymmetric", 0)),  # version 1 knew no axis
            has_solids=SOLID in file,
        )

    @property
    def dim(self) -> int:
        return len(self.cells)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<f4" if self.precision == "single" else "<f8")

    @property
    def domain(self) -> Domain:
        size = tuple(n * h for n, h in zip(self.cells, self.spacing, strict=True))
        return Domain(size, self.cells, self.origin, "axisymmetric" if self.axisymmetric else "cartesian")

    @property
    def has_face_velocity(self) -> bool:
        return set(face_velocity(self.dim)) <= set(self.names)

    def coordinates(self, axis: int, faces: bool = False) -> np.ndarray:
        return self.domain.position(axis, np.arange(self.cells[axis] + faces), faces)

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of one frame of a field."""
        points = tuple(count + (axis == face_axis(name)) for axis, count in enumerate(self.cells))[::-1]
        return (*points, 3) if name == "velocity" else points

    def chunks(self, name: str) -> tuple[int, ...]:
        """Equal slabs of about CHUNK_BYTES, cut along the slowest axes so that each is one run of a frame's values."""
        chunk = list(self.shape(name))
        for axis in range(self.dim):
            pieces = math.ceil(math.prod(chunk) * self.dtype.itemsize / CHUNK_BYTES)
            chunk[axis] = math.ceil(chunk[axis] / pieces)
            if chunk[axis] > 1:
                break
        return tuple(chunk)

    def frame_bytes(self, is_first: bool = False) -> int:
        """The most that a frame can add to the file: whole chunks, and 1% for their index or failed compression."""
        values = sum(
            math.prod(math.ceil(size / part) * part for size, part in zip(self.shape(n), self.chunks(n), strict=True))
            for n in self.names + (SOLID,) * (is_first and self.has_solids)
        )
        return int(1.01 * values * self.dtype.itemsize)

    def empty_file(self) -> bytes:
        """A fields.h5 with no frames yet.

        It mixes two generations of HDF5. The old superblock has no "open for writing" flag, which would shut readers
        out of a live or killed run. The new chunk index only ever grows at its end, while the old one rewrites the way
        to earlier frames when a node splits, so that a kill could lose them.
        """
        image = io.BytesIO()
        h5py.File(image, "w", libver="earliest").close()
        with h5py.File(image, "r+", libver=("v110", "v110")) as file:
            file.attrs.update(format_version=files.FORMAT_VERSIONS[files.FIELDS_FILE], frames=0, writing=0)
            file.attrs.update(cells=self.cells, origin=self.origin, spacing=self.spacing, flow=int(self.flow))
            # xarray would take an attribute named "coordinates" for a list of datasets.
            file.attrs.update(periodic=np.array(self.periodic, dtype=int), axisymmetric=int(self.axisymmetric))
            file.attrs.update(precision=self.precision, compression=self.compression)
            _create_series(file, "time", (), (TIMES_IN_A_CHUNK,), np.dtype("<f8")).make_scale("time")
            _create_series(file, "step", (), (TIMES_IN_A_CHUNK,), np.dtype("<i8")).dims[0].attach_scale(file["time"])
            for axis in range(self.dim):
                for label, faces in ((AXES[axis], False), (f"{AXES[axis]}_face", True)):
                    file.create_dataset(label, data=self.coordinates(axis, faces)).make_scale(label)
            if "velocity" in self.names:
                file.create_dataset("component", data=np.arange(3)).make_scale("component")
            for name in self.names + (SOLID,) * self.has_solids:
                self._create_field(file, name)
        return image.getvalue()

    def _create_field(self, file: h5py.File, name: str) -> None:
        """It grows along its first axis. That of the solid is one of space, so that the empty file stays small."""
        shape, chunks = self.shape(name), self.chunks(name)
        scales = [AXES[axis] + "_face" * (axis == face_axis(name)) for axis in reversed(range(self.dim))]
        if name != SOLID:
            shape, chunks, scales = (0, *shape), (1, *chunks), ["time", *scales, "component"]
        dataset = _create_series(file, name, shape[1:], chunks, self.dtype, self.compression == "gzip")
        dataset.attrs["long_name"] = "solid share of the cell" if name == SOLID else FIELDS[name].description
        for dimension, scale in zip(dataset.dims, scales, strict=False):
            dimension.attach_scale(file[scale])


def _create_series(
    file: h5py.File, name: str, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: np.dtype, gzip: bool = False
) -> h5py.Dataset:
    """An empty dataset that grows along a first axis of frames."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_chunk(chunks)
    properties.set_obj_track_times(False)
    if gzip:
        properties.set_shuffle()
        properties.set_deflate(1)  # higher levels take much longer and gain little on floating-point data
    else:
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)  # which parallel writing needs
        properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)  # or each frame would be written twice
    space = h5py.h5s.create_simple((0, *shape), (h5py.h5s.UNLIMITED, *shape))
    return h5py.Dataset(h5py.h5d.create(file.id, name.encode(), h5py.h5t.py_create(dtype), space, dcpl=properties))
