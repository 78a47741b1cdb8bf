"""The folder of a study: a copy of its file, a run folder for each member, and the results."""

import fcntl
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import tomli_w
from mpi4py import MPI

from chns_petsc.errors import InputError
from chns_petsc.storage.files import write_atomically
from chns_petsc.storage.folder import RunFolder, holds_run
from chns_petsc.storage.ownership import set_aside
from chns_petsc.studies.outcomes import ERROR_FILE, OUTDATED
from chns_petsc.studies.plan import Member, Study

COPY = "study.resolved.toml"
SUMMARY = "summary.csv"
CONVERGENCE = "convergence.csv"
RICHARDSON = "richardson.h5"
_COMPARISONS = (SUMMARY, CONVERGENCE, "comparison.png", "convergence.png", "scaling.png", "overlay_*.png")
_COPY_HEADING = b"# The study as it was run, with its base case.\n"
_OLD_STUDY = ".old-study"
_CLAIMS = ".claims"


@contextmanager
def one_writer(root: Path) -> Iterator[None]:
    """The jobs of an array take turns at the files that they share."""
    with (root / ".summary.lock").open("a") as lock:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _copy_text(study: Study) -> bytes:
    return _COPY_HEADING + tomli_w.dumps(study.tables).encode()


def _holds_study(root: Path) -> bool:
    return (root / COPY).exists() and (root / COPY).read_bytes().startswith(_COPY_HEADING)


def _comparisons(root: Path) -> list[Path]:
    return [path for pattern in _COMPARISONS for path in root.glob(pattern)]


def refuse_earlier_study(study: Study, members: Sequence[Member], root: Path, allowed: bool) -> None:
    """A folder of this very study is fine as long as these members have not run, as when a job array fills it."""
    if holds_run(root):
        raise InputError(f"{root} holds a single run. Choose another --output.")
    if allowed:
        return
    copy = root / COPY
    occupied = copy.read_bytes() != _copy_text(study) if copy.exists() else (root / SUMMARY).exists()
    if occupied or any(holds_run(root / member.name) for member in members):
        raise InputError(
            f"{root} already holds a study. Go on with it by --resume, replace its runs by --overwrite, "
            "or choose another --output."
        )


def write_copy(study: Study, root: Path) -> None:
    """Jobs that start later read this copy, so editing the study or its case meanwhile can't mix up the members."""
    root.mkdir(parents=True, exist_ok=True)
    with one_writer(root):
        for path in () if _holds_study(root) else (*_comparisons(root), *root.glob(COPY)):
            set_aside(path)
        if not (root / COPY).exists() or (root / COPY).read_bytes() != _copy_text(study):
            write_atomically(root / COPY, _copy_text(study))


def mark_outdated(members: Sequence[Member], root: Path) -> None:
    """Mark the old runs and comparisons as outdated, so that no table mixes them with new ones. None is lost yet."""
    folders = [folder for member in members if (folder := root / member.name).is_dir()]
    for folder in folders:
        RunFolder(folder, MPI.COMM_SELF).close()  # refuses one that is still running
    for folder in folders:
        write_atomically(folder / OUTDATED, b"study --overwrite will replace this run. Delete this file to keep it.\n")
        (folder / ERROR_FILE).unlink(missing_ok=True)
    with one_writer(root):
        if _holds_study(root):
            # If one is there already, no member has stepped since, and it is the one that the runs belong to.
            with suppress(FileExistsError):
                (root / _OLD_STUDY).mkdir()
                for path in (*_comparisons(root), root / COPY):
                    shutil.copyfile(path, root / _OLD_STUDY / path.name)
            for path in _comparisons(root):
                path.unlink()


def forget_outdated(folder: Path) -> None:
    """A new run has taken this member's folder, so delete what was made from the old one."""
    shutil.rmtree(folder.parent / _OLD_STUDY, ignore_errors=True)
    if (folder / OUTDATED).exists():
        (folder / RICHARDSON).unlink(missing_ok=True)
        (folder / OUTDATED).unlink()


def mark_failed(folder: Path, message: str) -> None:
    with suppress(OSError):  # on a full disk, the exit status and the log must do
        folder.mkdir(exist_ok=True)
        (folder / ERROR_FILE).write_text(f"{message}\n", encoding="utf-8", errors="replace")


def reset_claims(root: Path) -> None:
    shutil.rmtree(root / _CLAIMS, ignore_errors=True)


def claim(member: Member, root: Path) -> bool:
    """Whether this group of ranks is the first to ask for a member.

    Making a folder is atomic on any shared file system, and unlike a counter in MPI needs no rank to be listening.
    """
    try:
        (root / _CLAIMS / str(member.number)).mkdir(parents=True)
    except FileExistsError:
        return False
    return True
