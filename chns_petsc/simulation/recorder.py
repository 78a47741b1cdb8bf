"""Where a run's frames, rows, checkpoints and status go: to a folder, or nowhere."""

from array import array
from pathlib import Path
from typing import Any

import numpy as np

from chns_petsc.model import Model
from chns_petsc.problem import Case
from chns_petsc.simulation.destination import Destination
from chns_petsc.simulation.progress import Reporter
from chns_petsc.storage.block import OwnedBlock
from chns_petsc.storage.checkpoint import Checkpoint, Checkpoints
from chns_petsc.storage.diagnostics import COUNT_COLUMNS, DiagnosticsWriter, read_diagnostics
from chns_petsc.storage.fields import FieldWriter


class Recorder:
    """Writes nothing, and keeps the rows in memory."""

    path: Path | None = None

    def __init__(self) -> None:
        self._columns: dict[str, array] = {}

    def open(self) -> None:
        """Called before stepping, and again before stepping on after a stop."""

    def write_frame(self) -> bool:
        """Store the present state, and tell whether that made a new frame."""
        return False

    def write_row(self, row: dict[str, Any]) -> None:
        for name, value in row.items():
            if name not in self._columns:
                self._columns[name] = array("q" if name in COUNT_COLUMNS else "d")
            self._columns[name].append(value)

    def write_checkpoint(self, scalars: dict[str, Any]) -> None:
        pass

    def write_status(self, status: dict[str, Any], launch: dict[str, Any]) -> None:
        pass

    def diagnostics(self) -> dict[str, np.ndarray]:
        return {name: np.array(values) for name, values in self._columns.items()}

    def close(self) -> None:
        pass


class FolderRecorder(Recorder):
    """Changes no file before `open`, so a resume that finds nothing to do leaves the folder as it was."""

    path: Path

    def __init__(
        self,
        destination: Destination,
        case: Case,
        model: Model,
        block: OwnedBlock,
        launch: dict[str, Any],
        reporter: Reporter,
        resumed: tuple[Checkpoints, Checkpoint] | None,
    ) -> None:
        self._folder = destination.folder if resumed and destination.folder else destination.claim(case)
        self.path, self.location = self._folder.path, self._folder.location
        self._case, self._model, self._block, self._launch, self._reporter = case, model, block, launch, reporter
        self._earlier_launches = destination.status.get("segments", [])
        self._checkpoints = resumed[0] if resumed else Checkpoints(self.location, block)
        self._checkpoint_step = model.step if resumed else None
        # A frame that only marks where a run happened to stop is not one of an unbroken run's.
        self._last_kept_frame = model.step - resumed[1].scalars["extra_frame"] if resumed else None
        self._fields: FieldWriter | None = None
        self._rows: DiagnosticsWriter | None = None
        self._case_written = False

    def open(self) -> None:
        if self._fields is None:
            self._fields = FieldWriter(self.location, self._case, self._block, self._last_kept_frame)
            self._rows = DiagnosticsWriter(self.location, self._block.comm, self._checkpoint_step)
            if self._fields.warning:
                self._reporter.warn(self._fields.warning)

    def write_frame(self) -> bool:
        assert self._fields is not None
        frames, model = self._fields.frames, self._model
        if self._fields.last_step != model.step:
            self._fields.write(model.step, model.time, model.fields(self._fields.names))
        return self._fields.frames > frames

    def write_row(self, row: dict[str, Any]) -> None:
        assert self._rows is not None
        self._rows.write(row)

    def write_checkpoint(self, scalars: dict[str, Any]) -> None:
        assert self._rows is not None
        self._rows.sync()
        arrays, model_scalars = self._model.export_state()
        self._checkpoints.write(arrays, {**scalars, "model": model_scalars})
        self._checkpoint_step = self._model.step

    def write_status(self, status: dict[str, Any], launch: dict[str, Any]) -> None:
        if not self._case_written:
            parts = " and ".join(self._case.from_python)
            note = f"A Python script supplied {parts}, so this file alone can't repeat the run." if parts else ""
            self._folder.write_case(self._case, note)
            self._case_written = True
        segments = [*self._earlier_launches, {**self._launch, **launch, "warnings": self._reporter.warnings}]
        self._folder.write_status({**status, "checkpoint_step": self._checkpoint_step, "segments": segments})

    def diagnostics(self) -> dict[str, np.ndarray]:
        """Read back from the file: memory stays level however long the run, and earlier launches are included."""
        table = read_diagnostics(self.location)
        return {name: values[table["step"] <= self._model.step] for name, values in table.items()}

    def close(self) -> None:
        if self._rows is not None:
            self._rows.close()
        if self._fields is not None:
            self._fields.close()
