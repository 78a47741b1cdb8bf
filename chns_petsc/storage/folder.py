"""The folder of a run: its name, its lock, and the two text files that say what ran."""

import errno
import fcntl
import itertools
import json
import os
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.parallel import Comm, on_root, together
from chns_petsc.schema.spelling import path_word
from chns_petsc.storage.collective import require_parallel_hdf5
from chns_petsc.storage.files import (
    CASE,
    FORMAT_VERSIONS,
    OPTIONAL_TABLES,
    RUN_CASE,
    RUN_FILES,
    STATUS,
    TRIAL,
    check_version,
    stored,
    write_atomically,
)
from chns_petsc.storage.ownership import set_aside_if_foreign, written_by_a_run
from chns_petsc.storage.replacement import delete_run, finish_replacement, promote_trial

LOCK = ".lock"
# The ranks of a job outlive their killed launcher by about a second.
LOCK_WAIT_SECONDS = 3.0


def holds_run(path: str | Path) -> bool:
    """Whether a run in this folder would replace a file."""
    return any(os.path.lexists(stored(Path(path), name)) for name in RUN_FILES if name not in OPTIONAL_TABLES)


def refuse_occupied(path: Path, comm: Comm) -> None:
    if on_root(comm, f"read {path}", lambda: holds_run(path)):
        raise InputError(
            f"{path} already holds a run. Go on with it by --resume, replace it by --overwrite, "
            "or choose another --output."
        )


def read_status(folder: Path) -> dict[str, Any]:
    """The contents of run.json, or nothing if there is none."""
    path = stored(folder, STATUS)
    try:
        status = json.loads(path.read_bytes())
    except FileNotFoundError:
        return {}
    except (OSError, ValueError) as error:
        raise InputError(f"{path} can't be read: {error}") from error
    check_version(path, STATUS, status.get("format_version") if isinstance(status, dict) else None)
    return status


def read_case(folder: Path) -> Case:
    return Case.load(stored(folder, CASE))


def _make_new_folder(name: str) -> Path:
    """results/NAME-DATE-TIME, with a number after it if another run was quicker."""
    encoding = sys.getfilesystemencoding()
    label = path_word(name.encode(encoding, "replace").decode(encoding), "_").strip("._-")[:50] or "run"
    stem = f"{label}-{time.strftime('%Y%m%d-%H%M%S')}"
    Path("results").mkdir(exist_ok=True)
    path, numbers = Path("results", stem), itertools.count(2)
    while True:
        with suppress(FileExistsError):
            path.mkdir()
            return path
        path = Path("results", f"{stem}-{next(numbers)}")


def _lock(path: Path) -> int:
    """Lock the folder for as long as the descriptor is open. The system unlocks it however the process ends."""
    descriptor = os.open(path / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error means a file system without locks, which must not keep a run from starting.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                if time.monotonic() < deadline:
                    time.sleep(0.05)
                    continue
                os.close(descriptor)
                raise InputError(f"Another run is using {path}. Wait for it, or choose another --output.") from None
        return descriptor


class RunFolder:
    """A folder that this job alone may write to. Making one changes no run there. All methods are collective."""

    def __init__(self, path: Path, comm: Comm) -> None:
        self.path = path  # as the user knows it
        self.location = path.absolute()  # for the files, since a script may change its working folder
        self.workplace = self.location  # where the run writes now
        self._comm = comm
        self._descriptor: int | None = None
        with together(comm, f"write in {path}"):
            if comm.rank == 0:
                self._descriptor = _lock(path)
                try:
                    finish_replacement(path)
                except BaseException:
                    self.close()
                    raise

    @classmethod
    def create(cls, path: str | Path | None, name: str, comm: Comm, overwrite: bool = False) -> Self:
        """The folder for a new run: `path`, or a new one under results/ that is called after `name`."""
        require_parallel_hdf5()

        def make() -> Path:
            if path is None:
                return _make_new_folder(name)
            if os.path.lexists(path) and not Path(path).is_dir():
                raise InputError(f"{path} is not a folder. Choose another --output.")
            Path(path).mkdir(parents=True, exist_ok=True)
            return Path(path)

        folder = cls(on_root(comm, f"create the folder {path or 'results'}", make), comm)
        try:
            if not overwrite:
                refuse_occupied(folder.path, comm)
            on_root(comm, f"replace the run in {folder.path}", lambda: delete_run(folder.location))
        except BaseException:
            folder.close()
            raise
        return folder

    @property
    def on_trial(self) -> bool:
        return self.workplace != self.location

    def begin_trial(self) -> None:
        """Let a new run write beside the folder's own, which stays unless `promote` is called."""
        on_root(self._comm, f"write in {self.path}", (self.location / TRIAL).mkdir)
        self.workplace = self.location / TRIAL

    def promote(self) -> None:
        """Replace the folder's run by the one on trial, whose files must be closed."""
        self.workplace = self.location
        on_root(self._comm, f"replace the run in {self.path}", lambda: promote_trial(self.location))

    def write_case(self, case: Case, note: str = "") -> None:
        def choose_name() -> str:
            path = self.workplace / CASE
            set_aside_if_foreign(path.with_name(RUN_CASE))
            is_taken = path.with_name(RUN_CASE).exists() or (os.path.lexists(path) and not written_by_a_run(path))
            return RUN_CASE if is_taken else CASE

        comment = "".join(f"# {line}\n" for line in note.splitlines())
        self._write(on_root(self._comm, f"write in {self.path}", choose_name), comment + case.to_toml())

    def read_case(self) -> Case:
        with together(self._comm, f"read {self.path / CASE}"):
            return read_case(self.location)

    def write_status(self, status: dict[str, Any]) -> None:
        self._write(STATUS, json.dumps({**status, "format_version": FORMAT_VERSIONS[STATUS]}, indent=2) + "\n")

    def read_status(self) -> dict[str, Any]:
        return on_root(self._comm, f"read {self.path / STATUS}", lambda: read_status(self.location))

    def close(self) -> None:
        """Unlock. The empty lock file stays, since deleting it would let two runs lock two different files."""
        if self._descriptor is not None:
            shutil.rmtree(self.location / TRIAL, ignore_errors=True)
            os.close(self._descriptor)
            self._descriptor = None

    def _write(self, name: str, text: str) -> None:
        on_root(self._comm, f"write {self.path / name}", lambda: write_atomically(self.workplace / name, text.encode()))
