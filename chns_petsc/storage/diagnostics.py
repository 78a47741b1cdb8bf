"""diagnostics.csv: a header, then one row for each step."""

from contextlib import suppress
from pathlib import Path

from chns_petsc.errors import InputError
from chns_petsc.parallel import Comm
from chns_petsc.schema.columns import COUNT_COLUMNS, OUR_COLUMNS
from chns_petsc.storage.files import DIAGNOSTICS, stored
from chns_petsc.storage.folder import read_status
from chns_petsc.storage.table_writer import TableWriter
from chns_petsc.storage.tables import Columns, TableForm, end_of_step, parse_table, read_bytes

FORM = TableForm(OUR_COLUMNS, COUNT_COLUMNS)


def read_diagnostics(folder: Path) -> Columns:
    """The whole rows of a finished, live or killed run, by column."""
    checkpoint_step = None
    with suppress(InputError):  # a damaged run.json doesn't spoil the rows
        checkpoint_step = read_status(folder).get("checkpoint_step")
    return _read(stored(folder, DIAGNOSTICS), -1 if checkpoint_step is None else checkpoint_step)


def check_rows(folder: Path, step: int) -> None:
    """Raise InputError if a resume from this step could not tell which rows to keep."""
    if end_of_step(folder / DIAGNOSTICS, FORM, step) is None:
        _read(folder / DIAGNOSTICS, step)


def _read(path: Path, whole_through: int) -> Columns:
    return parse_table(path, read_bytes(path), FORM, whole_through)


class DiagnosticsWriter(TableWriter):
    form = FORM

    def __init__(self, folder: Path, comm: Comm, resume_step: int | None = None) -> None:
        super().__init__(folder / DIAGNOSTICS, comm, resume_step)

    def _read(self, whole_through: int) -> Columns:
        return _read(self._path, whole_through)
