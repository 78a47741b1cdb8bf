"""What fields.h5 holds: the grid, the datasets and their shapes."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import h5py
import numpy as np

from chns_petsc.case import Case
from chns_petsc.mesh.axes import Axis, StretchedAxis
from chns_petsc.schema.fields import FIELDS, face_axis, face_velocity
from chns_petsc.schema.keys import AXES
from chns_petsc.storage import files

CHUNK_BYTES = 1 << 20
TIMES_IN_A_CHUNK = 512
SOLID = "solid"  # the dataset of each cell's solid volume fraction, which has no axis of time
OFFSET = "frame_offset"  # the dataset of how far a box that follows has moved, in x, y and z
_LONG_NAMES = {SOLID: "solid share of the cell"}
SAME_EDGE = 1e-6  # of the finest cell


def all_edges(axis: Axis) -> np.ndarray:
    return np.asarray(axis.edges(np.arange(axis.cells + 1)))


def same_edges(axis: Axis, edges: Sequence[float] | np.ndarray) -> bool:
    """But for round-off, which may differ between machines."""
    own = all_edges(axis)
    return len(edges) == len(own) and np.allclose(edges, own, rtol=1e-14, atol=SAME_EDGE * axis.finest)


def fine_cells(axis: Axis) -> range:
    """The stretch of cells that have the finest width."""
    widths = np.broadcast_to(axis.widths(np.arange(axis.cells)), axis.cells)
    is_fine = np.r_[False, widths <= (1 + SAME_EDGE) * axis.finest, False]
    # Across a periodic side, the cells may come back to that width.
    return max((range(*ends) for ends in np.flatnonzero(np.diff(is_fine)).reshape(-1, 2).tolist()), key=len)


def fine_ends(axis: Axis) -> tuple[float, float]:
    cells = fine_cells(axis)
    return float(axis.edges(cells.start)), float(axis.edges(cells.stop))


@dataclass(frozen=True)
class FileLayout:
    """Everything about a fields.h5 but its frames. Tuples are in x, y, z order."""

    axes: tuple[Axis, ...]
    periodic: tuple[bool, ...]
    flow: bool
    names: tuple[str, ...]
    precision: str = "double"
    compression: str = "none"
    axisymmetric: bool = False
    has_solids: bool = False
    moves: bool = False
    on_interface: tuple[str, ...] = ()  # of the scalars among the names

    @classmethod
    def of_case(cls, case: Case) -> Self:
        domain, output = case.domain, case.output
        stored = output.fields, output.precision, output.compression
        return cls(
            domain.axes,
            case.boundary.periodic,
            case.physics.flow,
            *stored,
            domain.axisymmetric,
            moves=bool(case.frame.axes),
            on_interface=tuple(it.name for it in case.scalars if it.on_interface and it.name in output.fields),
        )

    @classmethod
    def of_file(cls, file: h5py.File) -> Self:
        stored = file.attrs
        periodic = tuple(map(bool, stored["periodic"]))
        grid = zip(AXES, *(stored[key].tolist() for key in ("origin", "spacing", "cells")), periodic, strict=False)
        return cls(
            axes=tuple(  # up to version 2, every axis has a spacing
                StretchedAxis.between(file[f"{name}_face"][...], wraps) if math.isnan(h) else Axis(start, n * h, n)
                for name, start, h, n, wraps in grid
            ),
            periodic=periodic,
            flow=bool(stored["flow"]),
            names=(*(name for name in FIELDS if name in file), *stored.get("scalars", "").split()),  # version 4
            precision=stored["precision"],
            compression=stored["compression"],
            axisymmetric=bool(stored.get("axisymmetric", 0)),  # version 1 knew no axis
            has_solids=SOLID in file,
            moves=OFFSET in file,
            on_interface=tuple(stored.get("interface_scalars", "").split()),
        )

    @property
    def scalars(self) -> tuple[str, ...]:
        """The transported ones."""
        return tuple(name for name in self.names if name not in FIELDS)

    @property
    def dim(self) -> int:
        return len(self.axes)

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes)

    @property
    def origin(self) -> tuple[float, ...]:
        return tuple(axis.origin for axis in self.axes)

    @property
    def size(self) -> tuple[float, ...]:
        return tuple(axis.length for axis in self.axes)

    @property
    def spacing(self) -> tuple[float, ...]:
        """A stretched axis has NaN, so that no reader takes its cells for equal."""
        return tuple(math.nan if axis.is_stretched else axis.finest for axis in self.axes)

    @property
    def finest(self) -> float:
        return min(axis.finest for axis in self.axes)

    @property
    def coordinate_system(self) -> str:
        return "axisymmetric" if self.axisymmetric else "cartesian"

    @property
    def is_stretched(self) -> bool:
        return any(axis.is_stretched for axis in self.axes)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<f4" if self.precision == "single" else "<f8")

    @property
    def has_face_velocity(self) -> bool:
        return set(face_velocity(self.dim)) <= set(self.names)

    def coordinates(self, axis: int, faces: bool = False) -> np.ndarray:
        along = self.axes[axis]
        return all_edges(along) if faces else np.asarray(along.centres(np.arange(along.cells)))

    def has_grid_of(self, other: "FileLayout") -> bool:
        return self.dim == other.dim and all(map(same_edges, self.axes, map(all_edges, other.axes)))

    def cropped(self, spans: Sequence[range]) -> Self:
        """With these cells alone."""
        axes = tuple(
            axis if len(span) == axis.cells else StretchedAxis.between(all_edges(axis)[span.start : span.stop + 1])
            for axis, span in zip(self.axes, spans, strict=True)
        )
        periodic = (wraps and new is old for wraps, new, old in zip(self.periodic, axes, self.axes, strict=True))
        return replace(self, axes=axes, periodic=tuple(periodic))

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
            if self.scalars:
                file.attrs.update(scalars=" ".join(self.scalars), interface_scalars=" ".join(self.on_interface))
            _create_series(file, "time", (), (TIMES_IN_A_CHUNK,), np.dtype("<f8")).make_scale("time")
            _create_series(file, "step", (), (TIMES_IN_A_CHUNK,), np.dtype("<i8")).dims[0].attach_scale(file["time"])
            for axis in range(self.dim):
                for label, faces in ((AXES[axis], False), (f"{AXES[axis]}_face", True)):
                    file.create_dataset(label, data=self.coordinates(axis, faces)).make_scale(label)
            if "velocity" in self.names or self.moves:
                file.create_dataset("component", data=np.arange(3)).make_scale("component")
            if self.moves:
                offsets = _create_series(file, OFFSET, (3,), (TIMES_IN_A_CHUNK, 3), np.dtype("<f8"))
                for dimension, scale in zip(offsets.dims, ("time", "component"), strict=True):
                    dimension.attach_scale(file[scale])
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
        dataset.attrs["long_name"] = FIELDS[name].description if name in FIELDS else _LONG_NAMES.get(name, name)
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
