"""Writing a run's frames, rows, checkpoints and status to its folder."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.parallel import on_root
from chns_petsc.simulation.arrays import owned_block
from chns_petsc.simulation.destination import Destination
from chns_petsc.simulation.progress import Reporter
from chns_petsc.stepping.stepper import Stepper
from chns_petsc.storage.checkpoint import Checkpoint, Checkpoints
from chns_petsc.storage.fields import FieldWriter
from chns_petsc.storage.files import DROPS, FORMAT_VERSIONS, OPTIONAL_TABLES, SOLIDS_FILE, SOLIDS_VERSION, STAGES
from chns_petsc.storage.ownership import PYTHON_NOTE, set_aside
from chns_petsc.storage.run_tables import DIAGNOSTICS_TABLE, DROPS_TABLE, STAGES_TABLE, read_diagnostics
from chns_petsc.storage.table_writer import TableWriter


def _set_aside_users_table(path: Path) -> None:
    if os.path.lexists(path):
        set_aside(path)


class FolderRecorder:
    """PETSc judges some options only in the first solve, so a stored run is not changed before that has ended.

    A resumed run writes nothing until then. One that replaces another is on trial until it is past `given_steps`.
    """

    def __init__(
        self,
        destination: Destination,
        case: Case,
        stepper: Stepper,
        launch: dict[str, Any],
        reporter: Reporter,
        resumed: Checkpoint | None,
        given_steps: int,
        store_solids: Callable[[Path], None],
    ) -> None:
        self._folder = destination.folder if resumed and destination.folder else destination.claim(case)
        self.location, block = self._folder.location, owned_block(stepper.grid)
        self.untouched = resumed is not None  # until a file of the resumed run has changed
        self._case, self._stepper, self._block, self._launch, self._reporter = case, stepper, block, launch, reporter
        self._earlier_launches, self._given_steps = destination.status.get("segments", []), given_steps
        self._checkpoints = destination.checkpoints or Checkpoints(self._folder.workplace, block, case.domain.axes)
        self._checkpoint_step = stepper.step if resumed else None
        self._status: dict[str, Any] = {}
        self._files: tuple[FieldWriter, TableWriter] | None = None
        # The last steps to keep a frame and a row of. A frame that only marks a stop is not one of an unbroken run's.
        self._kept = (stepper.step - resumed.scalars["extra_frame"], stepper.step) if resumed else (None, None)
        self._case_written, self._store_solids = False, store_solids
        had = {name for name, key in OPTIONAL_TABLES.items() if resumed and key in destination.status}
        wanted = {name for name, asks in ((DROPS, case.output.drops_every), (STAGES, case.stages.values)) if asks}
        self._forms = [form for form in (DROPS_TABLE, STAGES_TABLE) if form.file in had | wanted]
        self._new_tables = sorted(wanted - had)
        self._tables: dict[str, TableWriter] = {}  # the optional ones

    @property
    def path(self) -> Path | None:
        """The folder in which the run can be found."""
        return None if self._folder.on_trial else self._folder.path

    def open(self) -> None:
        """Called before stepping, and again before stepping on after a stop."""
        if not self.untouched:
            self._writers()

    def write_frame(self) -> bool:
        """Store the present state, and tell whether that made a new frame."""
        fields, stepper = self._writers()[0], self._stepper
        if is_new := fields.last_step != stepper.step:
            values, offset = stepper.fields(fields.names, upper_faces=True), stepper.grid.motion.kept_offset.tolist()
            fields.write(stepper.step, stepper.time, values, upper_faces=True, offset=offset)
        return is_new

    def write_row(self, row: dict[str, Any], may_wait: bool) -> None:
        self._writers()[1].write(row, may_wait)
        if self._folder.on_trial and row["step"] > self._given_steps:
            self._promote()

    def write_drops(self, table: dict[str, np.ndarray]) -> None:
        self._writers()
        self._tables[DROPS].write_table(table)

    def write_stage(self, row: dict[str, Any]) -> None:
        self._writers()
        self._tables[STAGES].write(row)

    @property
    def has_lost_rows(self) -> bool:
        """Known to one rank alone, until the next checkpoint raises the cause on all."""
        return bool((self._files and self._files[1].failure) or any(table.failure for table in self._tables.values()))

    def write_checkpoint(self, scalars: dict[str, Any]) -> None:
        self._sync_tables()
        arrays, model_scalars = self._stepper.export_state()
        self._checkpoints.write(arrays, {**scalars, "model": model_scalars}, self._stepper.face_axes())
        self._checkpoint_step = self._stepper.step

    def write_status(self, status: dict[str, Any], launch: dict[str, Any]) -> None:
        segments = [*self._earlier_launches, {**self._launch, **launch, "warnings": self._reporter.warnings}]
        self._status = {**status, "checkpoint_step": self._checkpoint_step, "segments": segments}
        self._status |= {OPTIONAL_TABLES[form.file]: FORMAT_VERSIONS[form.file] for form in self._forms}
        if (cuts := self._stepper.grid.geometry.solids) and not cuts.corners_only:
            self._status[SOLIDS_VERSION] = FORMAT_VERSIONS[SOLIDS_FILE]
        if not (self.untouched and status["status"] == "running"):
            self._store_status()
        if self._folder.on_trial and status["status"] == "finished":
            self._promote()

    def diagnostics(self) -> dict[str, np.ndarray]:
        """Read back from the file: memory stays level however long the run, and earlier launches are included."""
        table = read_diagnostics(self._folder.workplace)
        return {name: values[table["step"] <= self._stepper.step] for name, values in table.items()}

    def close(self) -> None:
        self._close_files()
        if self._folder.on_trial:
            self._reporter.warn(f"no step was taken, so {self._folder.path} still holds its earlier run", "note")

    def _store_status(self) -> None:
        self.untouched = False
        if not self._case_written:
            for path in (self._folder.workplace / name for name in self._new_tables):
                on_root(self._block.comm, f"write {path}", partial(_set_aside_users_table, path))
            parts = " and ".join(self._case.from_python)
            note = f"{PYTHON_NOTE} {parts}, so this file alone can't repeat the run." if parts else ""
            self._folder.write_case(self._case, note)
            self._case_written = True
        self._folder.write_status(self._status)

    def _writers(self) -> tuple[FieldWriter, TableWriter]:
        if self.untouched:
            self._store_status()
        if self._files is None:
            folder, (frame_step, row_step) = self._folder.workplace, self._kept
            self._store_solids(folder)
            rows = TableWriter(DIAGNOSTICS_TABLE, folder, self._block.comm, row_step)
            for form in self._forms:
                self._tables[form.file] = TableWriter(form, folder, self._block.comm, row_step)
            grid = self._stepper.grid
            solid = 1.0 - grid.block.owned(grid.geometry.solids.volume_fraction) if grid.geometry.solids else None
            self._files = FieldWriter(folder, self._case, self._block, frame_step, solid), rows
            if self._files[0].warning:
                self._reporter.warn(self._files[0].warning)
        return self._files

    def _sync_tables(self) -> None:
        self._writers()[1].sync()
        for table in self._tables.values():
            table.sync()

    def _promote(self) -> None:
        self._sync_tables()
        self._close_files()
        self._kept = (self._stepper.step, self._stepper.step)
        self._checkpoints = Checkpoints(self.location, self._block, self._case.domain.axes)
        self._folder.promote()

    def _close_files(self) -> None:
        files, self._files = self._files, None
        for table in self._tables.values():
            table.close()
        if files is not None:
            files[1].close()
            files[0].close()
