"""Opening, writing and reading an HDF5 file on all ranks at once, each with its own part of the grid."""

import io
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from chns_petsc.errors import ChnsError, InputError
from chns_petsc.parallel import Comm, on_root, together
from chns_petsc.storage.files import FORMAT_VERSIONS, draft_of, reserve, sync


@dataclass(frozen=True)
class OwnedBlock:
    """This rank's `count` cells from `start` on, out of `cells`; all in x, y, z order."""

    comm: Comm
    cells: tuple[int, ...]
    start: tuple[int, ...]
    count: tuple[int, ...]

    @property
    def slices(self) -> tuple[slice, ...]:
        """Where the block lies in a whole field, which is indexed [z, y, x]."""
        return tuple(slice(first, first + count) for first, count in zip(self.start, self.count, strict=True))[::-1]

    def with_upper_faces(self, axis: int | None) -> "OwnedBlock":
        """The same in a field that has one more point along an axis, which goes to the last block."""
        if axis is None:
            return self
        more = [int(other == axis) for other in range(len(self.cells))]
        is_last = self.start[axis] + self.count[axis] == self.cells[axis]
        count = tuple(n + extra * is_last for n, extra in zip(self.count, more, strict=True))
        return OwnedBlock(self.comm, tuple(map(operator.add, self.cells, more)), self.start, count)


def require_parallel_hdf5() -> None:
    if not h5py.get_config().mpi:
        raise ChnsError(
            "This h5py was built without MPI, and the fields are written by all ranks together. Install a parallel "
            'one: conda install -c conda-forge "h5py=*=mpi_*", or against your own parallel HDF5: '
            "CC=mpicc HDF5_MPI=ON pip install --no-binary=h5py --force-reinstall --no-deps h5py. With Debian's "
            "python3-h5py-mpi, import chns_petsc before h5py, or set H5PY_ALWAYS_USE_MPI=1."
        )


def require_compression(compression: str, ranks: int, what: str) -> None:
    if compression != "none" and ranks > 1 and h5py.version.hdf5_version_tuple[:3] <= (1, 10, 8):
        raise InputError(
            f"{what}: compressing frames on several ranks needs an HDF5 newer than 1.10.8, and h5py has "
            f'{h5py.version.hdf5_version}. For smaller files without it, set output.precision = "single".'
        )


def open_together(path: Path, comm: Comm, mode: str = "r+") -> h5py.File:
    """Open an existing file. MPI-IO takes no lock, so a reader can't block it, even on one rank."""

    def open_as(name: str) -> h5py.File:
        with together(comm, f"open {path}"):
            return h5py.File(name, mode, driver="mpio", comm=comm)

    try:
        return open_as(str(path))
    except ChnsError:
        # ROMIO, which any MPI may use, reads what comes before a colon as the name of a file system.
        if ":" in str(path):
            with suppress(ChnsError):
                return open_as(f"ufs:{path}")
        raise


@contextmanager
def reading_together(path: Path, comm: Comm) -> Iterator[h5py.File]:
    """For `read_boxes`. One rank must have checked the file's structure, since damage can hang a collective call."""
    with writing_together(file := open_together(path, comm, "r"), comm, f"read {path}"):
        yield file
    file.close()


@contextmanager
def writing_together(file: h5py.File, comm: Comm, action: str) -> Iterator[None]:
    """`together`, which also closes the file after a failure."""
    try:
        with together(comm, action):
            yield
    except ChnsError:
        with suppress(ChnsError), together(comm, action):  # the first failure is the one to report
            file.close()
        raise


def write_draft(
    path: Path, comm: Comm, datasets: Mapping[str, tuple[np.ndarray, OwnedBlock]], describe: Callable[[h5py.File], None]
) -> Path:
    """Write each rank's block of some datasets to the draft of `path`, and sync it. A failure leaves no draft.

    Rank 0 first calls `describe` for the groups and attributes, and reserves the space for the rest.
    """
    draft, action = draft_of(path), f"write {path}"

    def start() -> None:
        with h5py.File(image := io.BytesIO(), "w", libver=("v108", "v108")) as file:  # 1.8 checksums its structures
            file.attrs["format_version"] = FORMAT_VERSIONS[path.name]
            describe(file)
        draft.write_bytes(image.getvalue())
        reserve(draft, sum(values.itemsize * math.prod(block.cells) for values, block in datasets.values()))

    try:
        on_root(comm, action, start)
        with writing_together(file := open_together(draft, comm), comm, action):
            for name, (values, block) in datasets.items():
                dataset = file.create_dataset(name, block.cells[::-1], values.dtype.newbyteorder("<"))
                write_boxes(dataset, values, [block.slices])
            file.flush()  # under MPI-IO this syncs every rank's writes
            file.close()
        on_root(comm, action, lambda: sync(draft))
    except ChnsError:
        if comm.rank == 0:
            with suppress(OSError):
                draft.unlink()
        raise
    return draft


def write_boxes(dataset: h5py.Dataset, values: np.ndarray, boxes: list[tuple[slice, ...]]) -> None:
    """Write `values` to the union of this rank's boxes, in one collective call. A rank may have no box."""
    # HDF5 gives up collective writing if it has to convert the type itself.
    _transfer(dataset.id.write, dataset, np.ascontiguousarray(values, dtype=dataset.dtype), boxes)


def read_boxes(dataset: h5py.Dataset, boxes: list[tuple[slice, ...]], shape: Sequence[int]) -> np.ndarray:
    """The reverse, into an array of this shape. By itself, a rank would make a small read for each row of cells."""
    _transfer(dataset.id.read, dataset, values := np.empty(shape, dtype=dataset.dtype), boxes)
    return values


def _transfer(
    move: Callable[..., None], dataset: h5py.Dataset, values: np.ndarray, boxes: list[tuple[slice, ...]]
) -> None:
    in_file = dataset.id.get_space()
    in_file.select_none()
    for box in boxes:
        start, extent = tuple(part.start for part in box), tuple(part.stop - part.start for part in box)
        in_file.select_hyperslab(start, (1,) * len(box), block=extent, op=h5py.h5s.SELECT_OR)
    in_memory = h5py.h5s.create_simple(values.shape)
    if not boxes:
        in_memory.select_none()
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    move(in_memory, in_file, values, dxpl=transfer)
