"""drops.csv: a header, then a row for each drop and time. The rows of one time are written together."""

import math
import os
import re
from pathlib import Path

from chns_petsc.errors import InputError
from chns_petsc.parallel import Comm, on_root
from chns_petsc.storage.files import DROPS, DROPS_VERSION, NewerFormatError, check_version, stored
from chns_petsc.storage.folder import read_status
from chns_petsc.storage.ownership import set_aside
from chns_petsc.storage.table_writer import TableWriter
from chns_petsc.storage.tables import Columns, TableForm, end_of_step, header_as_written, parse_table, read_bytes

FORM = TableForm(
    re.compile(
        r"step|time|drop|volume|(wetted_|open_)?area|(centroid|velocity)_[xyz]|deformation|parents|symmetry_planes"
    ),
    counts=("step", "drop", "symmetry_planes"),
    keys=("step", "drop"),
    lists=("parents",),
)
_STEPS = re.compile(rb"^\d+(?=,)", re.MULTILINE)


def _checkpoint_step(folder: Path) -> int | None:
    """That of run.json, or −1 for none. None if the run has no table of drops."""
    try:
        status = read_status(folder)
    except NewerFormatError:
        raise
    except InputError:  # a damaged run.json doesn't spoil the rows
        return -1
    if DROPS_VERSION not in status:
        return None
    check_version(stored(folder, DROPS), DROPS, status[DROPS_VERSION])
    return -1 if status.get("checkpoint_step") is None else status["checkpoint_step"]


def read_drops(folder: Path) -> Columns:
    """The whole lists of a finished, live or killed run, by column."""
    step = _checkpoint_step(folder)
    return {} if step is None else _read(stored(folder, DROPS), step)


def check_drops(folder: Path, step: int) -> None:
    """Raise InputError if a resume from this step could not tell which rows to keep."""
    if _checkpoint_step(folder) is not None and end_of_step(folder / DROPS, FORM, step) is None:
        _read(folder / DROPS, step)


def make_room_for_drops(folder: Path, comm: Comm) -> None:
    """Before a run first lists drops, keep any file of that name that is there."""
    path = folder / DROPS
    on_root(comm, f"write {path}", lambda: set_aside(path) if os.path.lexists(path) else None)


def _read(path: Path, whole_through: int) -> Columns:
    return parse_table(path, _without_cut_list(read_bytes(path), whole_through), FORM, math.inf)


def _without_cut_list(data: bytes, whole_through: int) -> bytes:
    """A kill cuts the last list short, and a power cut can leave zeros in any that were not synced."""
    end = data.rfind(b"\n", 0, data.find(b"\0") if b"\0" in data else None) + 1
    if end == len(data) or header_as_written(data[: data.find(b"\n") + 1], FORM.ours)[:1] != ["step"]:
        return data
    if b"\r" in data[end:] or any(int(step) <= whole_through for step in _STEPS.findall(data, end)):
        return data  # no kill has done this
    last = _STEPS.match(data, data.rfind(b"\n", 0, end - 1) + 1)
    if last and int(last[0]) > whole_through:
        start = last[0] + b","
        if start.startswith(data[end : end + len(start)].partition(b"\0")[0]):  # the cut row may be of the same list
            end = data.find(b"\n" + start) + 1
    return data[:end]


class DropsWriter(TableWriter):
    form = FORM

    def __init__(self, folder: Path, comm: Comm, resume_step: int | None = None) -> None:
        super().__init__(folder / DROPS, comm, resume_step)

    def _read(self, whole_through: int) -> Columns:
        return _read(self._path, whole_through)

    def write_table(self, table: Columns) -> None:
        self.write_rows(list(table), zip(*(values.tolist() for values in table.values()), strict=True))
