"""The names and versions of a run's files, and the careful ways to write and open one."""

import ctypes
import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path

import h5py

from chns_petsc.errors import ChnsError, InputError

FIELDS_FILE = "fields.h5"
VTKHDF = "fields.vtkhdf"
XDMF = "fields.xdmf"
DIAGNOSTICS = "diagnostics.csv"
DROPS = "drops.csv"
STAGES = "stages.csv"
CHECKPOINT = "checkpoint.h5"
PREVIOUS_CHECKPOINT = "checkpoint.previous.h5"
CASE = "case.toml"
RUN_CASE = "case.run.toml"  # in place of CASE, where that is the user's own file
STATUS = "run.json"
SOLIDS_FILE = "solid-shapes.h5"
# In the order of deletion: without its checkpoints, a half-deleted run can't be taken for one to resume.
RUN_FILES = (
    PREVIOUS_CHECKPOINT,
    CHECKPOINT,
    SOLIDS_FILE,
    VTKHDF,
    XDMF,
    FIELDS_FILE,
    DIAGNOSTICS,
    DROPS,
    STAGES,
    CASE,
    RUN_CASE,
    STATUS,
)
# Subfolders for a run that replaces another; see replacement.py.
TRIAL, SUCCESSOR = ".new-run.part", ".new-run"

FORMAT_VERSIONS = {FIELDS_FILE: 4, VTKHDF: 2, CHECKPOINT: 5, SOLIDS_FILE: 2, STATUS: 1, DROPS: 1, STAGES: 1}
# A table has no place for its version, so run.json holds it. Without its key, such a file is not the run's.
OPTIONAL_TABLES = {DROPS: "drops_format_version", STAGES: "stages_format_version"}
# Shapes have no file, so run.json also holds the version of the solids. Without this key it is 1.
SOLIDS_VERSION = "solids_format_version"

# Room for HDF5's own structures, beyond the data of one write.
METADATA_BYTES = 1 << 16


class NewerFormatError(InputError):
    """The file is whole, but a later release wrote it."""


def check_version(path: Path, kind: str, version: object) -> None:
    """Refuse a file of this kind (a key of FORMAT_VERSIONS) that this release can't read."""
    if not isinstance(version, Integral):
        raise InputError(f"{path} is not a {kind} of chns_petsc: it has no format_version.")
    if int(version) > FORMAT_VERSIONS[kind]:
        raise NewerFormatError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSIONS[kind]}. "
            "Upgrade chns_petsc to read it."
        )


def stored(folder: Path, name: str) -> Path:
    """Where to read one of RUN_FILES of the run in this folder."""
    if (folder / SUCCESSOR).is_dir():
        return folder / SUCCESSOR / name
    return folder / (RUN_CASE if name == CASE and (folder / RUN_CASE).exists() else name)


def draft_of(path: Path) -> Path:
    """The name under which a file is written until it is whole."""
    return path.with_name(f".{path.name}.part")


def sync(path: Path) -> None:
    """Force a file, or the names in a folder, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # some network file systems can't sync a folder
            raise
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path, durable: bool = True, draft: Path | None = None) -> Iterator[Path]:
    """Give a draft to write, which then takes the place of `path` in one step."""
    draft = draft or draft_of(path)
    try:
        yield draft
        if durable:
            sync(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Give a draft to write a picture or an export to, so that a viewer never finds half of one under `path`."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path, durable=False, draft=path.with_name(f".{os.getpid()}.{path.name}")) as draft:
            yield draft
    except OSError as error:
        raise ChnsError(f"Could not write {path}: {error.strerror or error}") from error


def write_atomically(path: Path, content: bytes, durable: bool = True) -> None:
    with replacing(path, durable) as draft:
        draft.write_bytes(content)


def reserve(path: Path, size: int) -> None:
    """Grow a file by `size` bytes of real disk space, or raise OSError. HDF5 gives back what it doesn't use.

    Parallel HDF5 can't recover from a write that fails halfway, so a full disk must be found before it starts.
    """
    size += METADATA_BYTES
    # os.posix_fallocate would write to every block on a file system that lacks the call.
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate64", None)
    with path.open("r+b") as file:
        end = file.seek(0, os.SEEK_END)
        if fallocate is not None:
            if fallocate(file.fileno(), 0, ctypes.c_int64(end), ctypes.c_int64(size)) == 0:
                return
            code = ctypes.get_errno()
            if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                file.truncate(end)
                raise OSError(code, os.strerror(code))
        if shutil.disk_usage(path).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        file.truncate(end + size)


@contextmanager
def open_to_read(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open one of our HDF5 files on this rank alone.

    Going through a Python file takes no lock, and shares no stale cache with other handles in this process.
    """
    with path.open("rb", buffering=0) as stream:
        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        access.set_fileobj_driver(h5py.h5fd.fileobj_driver, stream)
        try:
            identifier = h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, fapl=access)
        finally:
            # A traceback keeps this list alive. If it held the stream, MPI_Finalize would free that after Python ends.
            access.set_fapl_sec2()
        with h5py.File(identifier) as file:
            check_version(path, kind, file.attrs.get("format_version"))
            yield file
