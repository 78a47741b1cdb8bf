"""Which folder a run goes to, and whether it may go on from the run that is there."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.case.differences import differences
from chns_petsc.errors import InputError
from chns_petsc.parallel import on_root
from chns_petsc.stepping.schedule import reached
from chns_petsc.storage.checkpoint import Checkpoint, Checkpoints
from chns_petsc.storage.collective import OwnedBlock
from chns_petsc.storage.fields import read_resumable
from chns_petsc.storage.files import CHECKPOINT, FIELDS_FILE
from chns_petsc.storage.folder import RunFolder, holds_run, refuse_occupied
from chns_petsc.storage.run_tables import DIAGNOSTICS_TABLE, DROPS_TABLE, STAGES_TABLE, check_optional
from chns_petsc.storage.tables import check_table


def check_request(path: Path | None, comm: MPI.Intracomm, overwrite: bool, resume: bool) -> bool:
    """Refuse what can't be meant, and tell whether there is a run to resume."""
    if overwrite and resume:
        raise InputError("give either --overwrite or --resume, not both")
    if path is None:
        if resume:
            raise InputError("--resume needs --output, the folder of the run")
        return False
    if not (overwrite or resume):
        refuse_occupied(path, comm)
    return resume and on_root(comm, f"read {path}", lambda: holds_run(path))


def protect_source(case: Case, path: Path | None, comm: MPI.Intracomm) -> None:
    """Refuse to start a run in the folder that its own initial data would be deleted from."""
    source = case.initial.file
    if source is None or path is None:
        return
    if on_root(
        comm, f"read {path}", lambda: source.resolve() in [path.resolve() / it for it in ("", FIELDS_FILE, CHECKPOINT)]
    ):
        raise InputError(
            f"initial.file: {source} is of the run in {path}, which the new run would replace. Choose another --output."
        )


def list_changes(earlier: Case, case: Case, path: Path, allowed: bool) -> list[str]:
    """How `case` changes the problem of the run in `path`. Raises InputError if it may not."""
    found = differences(earlier, case)
    if fixed := [str(difference) for difference in found if difference.kind == "grid"]:
        raise InputError(
            f"{path} can't be resumed on another grid or with other unknowns ({'; '.join(fixed)}). Start a new run "
            f"from its last frame instead: --set initial.file={path}/{FIELDS_FILE} with another --output."
        )
    changes = [str(difference) for difference in found if difference.kind == "physics"]
    if changes and not allowed:
        listing = "".join(f"  {change}\n" for change in changes)
        raise InputError(
            f"the case differs from the one that {path} was run with:\n{listing}"
            "To go on from its checkpoint with these changes, add --allow-change."
        )
    return changes


def _check_stored_output(case: Case, path: Path, step: int, ranks: int) -> None:
    """Refuse, while no file has changed, frames or rows that a resume can't add to."""
    if (path / FIELDS_FILE).exists():
        read_resumable(path / FIELDS_FILE, case, ranks)
    check_table(path, DIAGNOSTICS_TABLE, step)
    check_optional(path, DROPS_TABLE, step)
    check_optional(path, STAGES_TABLE, step)


class Destination:
    """The folder of a run, if it `writes`. An earlier run is locked at once, but nothing changes before `claim`."""

    def __init__(self, output: Any, comm: MPI.Intracomm, overwrite: bool, resume: bool, allow_change: bool) -> None:
        """`output` is a Path, True for a new folder, or False or None for none."""
        self.path, self.writes = output if isinstance(output, Path) else None, bool(output)
        self._comm, self._overwrite, self._allow_change = comm, overwrite, allow_change
        self.checkpoints: Checkpoints | None = None  # of the run that is resumed
        self.folder: RunFolder | None = None
        self.earlier: Case | None = None
        self.status: dict[str, Any] = {}
        if check_request(self.path, comm, overwrite, resume):
            assert self.path is not None
            self.folder = RunFolder(self.path, comm)
            try:
                self.status, self.earlier = self.folder.read_status(), self.folder.read_case()
            except BaseException:
                self.close()
                raise

    def changes(self, case: Case, allowed: bool = False) -> list[str]:
        allowed = allowed or self._allow_change
        return list_changes(self.earlier, case, self.path, allowed) if self.earlier and self.path else []

    def read_checkpoint(self, case: Case, block: OwnedBlock) -> Checkpoint | None:
        """Where to go on from, or None for a new run or one that was killed before its first checkpoint."""
        if self.earlier is None or self.folder is None:
            return None
        path, checkpoints = self.folder.path, Checkpoints(self.folder.location, block, case.domain.axes)
        checkpoint = checkpoints.read()
        if checkpoint is None:
            has_frames = on_root(self._comm, f"read {path}", (path / FIELDS_FILE).exists)
            # Starting again replaces the frames, which is right only if they are all that was ever computed.
            if self.status.get("checkpoint_step") is not None or (has_frames and not self.status):
                raise InputError(
                    f"{path / CHECKPOINT} is missing, and no file was changed. Start a new run from the last "
                    "frame by initial.file, or from the beginning by --overwrite."
                )
            return None
        row = checkpoint.scalars["row"]
        cut_short = case.last_time < self.earlier.last_time and self.status.get("status") != "finished"
        if cut_short and reached(row["time"] - row["dt"], case.last_time):
            raise InputError(f"time.end: {path} is already at t = {row['time']:g}, past {case.time.end:g}")
        on_root(self._comm, f"read {path}", lambda: _check_stored_output(case, path, row["step"], self._comm.size))
        self.checkpoints = checkpoints
        return checkpoint

    def claim(self, case: Case) -> RunFolder:
        """The folder for a run from step 0. If it holds a run already, the new one starts on trial."""
        protect_source(case, path := self.path, self._comm)
        if path is not None and self._overwrite and on_root(self._comm, f"read {path}", lambda: holds_run(path)):
            self.folder = self.folder or RunFolder(path, self._comm)
        if self.folder is None:
            self.folder = RunFolder.create(path, case.name, self._comm)
            self.path = self.folder.path
        else:
            self.folder.begin_trial()
        return self.folder

    def close(self) -> None:
        if self.folder is not None:
            self.folder.close()
