"""The tables of a run: diagnostics.csv has a row for each step, drops.csv for each drop, stages.csv for each stage."""

import re
from contextlib import suppress
from pathlib import Path

from chns_petsc.errors import InputError
from chns_petsc.schema.columns import COUNT_COLUMNS, OUR_COLUMNS, STAGE_COLUMNS
from chns_petsc.storage.files import (
    DIAGNOSTICS,
    DROPS,
    OPTIONAL_TABLES,
    STAGES,
    NewerFormatError,
    check_version,
    stored,
)
from chns_petsc.storage.folder import read_status
from chns_petsc.storage.tables import Columns, TableForm, check_table, read_table

DIAGNOSTICS_TABLE = TableForm(DIAGNOSTICS, OUR_COLUMNS, COUNT_COLUMNS)
DROPS_TABLE = TableForm(
    DROPS,
    re.compile(
        r"step|time|drop|volume|(wetted_|open_)?area|(centroid|velocity)_[xyz]|deformation|parents|symmetry_planes"
    ),
    counts=("step", "drop", "symmetry_planes"),
    keys=("step", "drop"),
    lists=("parents",),
)
STAGES_TABLE = TableForm(
    STAGES, re.compile("|".join([*STAGE_COLUMNS, OUR_COLUMNS.pattern])), STAGE_COLUMNS + COUNT_COLUMNS
)


def read_diagnostics(folder: Path) -> Columns:
    """The whole rows of a finished, live or killed run, by column."""
    checkpoint_step = None
    with suppress(InputError):  # a damaged run.json doesn't spoil the rows
        checkpoint_step = read_status(folder).get("checkpoint_step")
    whole_through = -1 if checkpoint_step is None else checkpoint_step
    return read_table(stored(folder, DIAGNOSTICS), DIAGNOSTICS_TABLE, whole_through)


def _checkpoint_step(folder: Path, table: str) -> int | None:
    """That of run.json, or −1 for none. None if the run has no such table."""
    try:
        status = read_status(folder)
    except NewerFormatError:
        raise
    except InputError:  # a damaged run.json doesn't spoil the rows
        return -1
    if OPTIONAL_TABLES[table] not in status:
        return None
    check_version(stored(folder, table), table, status[OPTIONAL_TABLES[table]])
    return -1 if status.get("checkpoint_step") is None else status["checkpoint_step"]


def read_optional(folder: Path, form: TableForm) -> Columns:
    """The whole lists of drops, or the ended stages, of a finished, live or killed run, by column."""
    step = _checkpoint_step(folder, form.file)
    return {} if step is None else read_table(stored(folder, form.file), form, step)


def check_optional(folder: Path, form: TableForm, step: int) -> None:
    """Raise InputError if the run has this table, and a resume from this step could not tell which rows to keep."""
    if _checkpoint_step(folder, form.file) is not None:
        check_table(folder, form, step)
