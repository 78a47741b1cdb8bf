"""diagnostics.csv: a header, then one row for each step."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.storage.collective import on_root, together
from chns_petsc.storage.files import DIAGNOSTICS, replacing

if TYPE_CHECKING:
    from mpi4py import MPI

COUNT_COLUMNS = ("step", "newton_iterations", "krylov_iterations", "rejected_steps")


def _format_header(columns: Iterable[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(columns)
    return text.getvalue().encode()


def _read_header(file: BinaryIO) -> list[str]:
    line = file.readline()
    return next(csv.reader([line.decode("utf-8-sig")])) if line.endswith(b"\n") else []


def _whole_rows(file: BinaryIO, width: int) -> Iterator[bytes]:
    """The rows up to the first torn one. A kill cuts a line short; a power cut can leave zeros in its place."""
    for line in file:
        if not line.endswith(b"\n") or line.count(b",") != width - 1 or b"\0" in line:
            return
        yield line


def read_diagnostics(folder: Path) -> dict[str, np.ndarray]:
    """The whole rows of a finished, live or killed run, by column."""
    path = folder / DIAGNOSTICS
    try:
        with path.open("rb") as file:
            columns = _read_header(file)
            rows = list(_whole_rows(file, len(columns)))
        table = np.loadtxt(rows, delimiter=",", ndmin=2) if rows else np.empty((0, len(columns)))
    except FileNotFoundError:
        return {}
    except (OSError, ValueError) as error:
        raise InputError(f"{path} can't be read: {error}") from error
    return {
        name: values.astype(np.int64) if name in COUNT_COLUMNS and np.isfinite(values).all() else values
        for name, values in zip(columns, np.ascontiguousarray(table.T), strict=True)
    }


class DiagnosticsWriter:
    """Appends rows from rank 0. With `resume_step`, it keeps the rows up to that step. All methods are collective."""

    def __init__(self, folder: Path, comm: MPI.Comm, resume_step: int | None = None) -> None:
        self._path = folder / DIAGNOSTICS
        self._comm = comm
        self._action = f"write {self._path}"
        self._columns: dict[str, None] = {}  # an ordered set
        self._file: BinaryIO | None = None
        on_root(comm, self._action, lambda: self._open(resume_step))

    def write(self, row: Mapping[str, float]) -> None:
        """Append a row, with nan for the columns that it lacks, and hand it to the system."""
        with together(self._comm, self._action):
            if self._file is not None:
                if not row.keys() <= self._columns.keys():
                    self._add_columns([name for name in row if name not in self._columns])
                line = (",".join([str(row.get(name, "nan")) for name in self._columns]) + "\n").encode()
                while line:  # a short write comes before the error that explains it
                    line = line[self._file.write(line) :]

    def sync(self) -> None:
        """Force the rows to the disk, so that no checkpoint is ahead of them after a power cut."""
        with together(self._comm, self._action):
            if self._file is not None:
                os.fsync(self._file.fileno())

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _open(self, resume_step: int | None) -> None:
        kept_bytes = 0
        if resume_step is not None and self._path.exists():
            with self._path.open("rb") as file:
                self._columns = dict.fromkeys(_read_header(file))
                if self._columns:
                    kept_bytes = file.tell()
                    step_column = list(self._columns).index("step")
                    for line in _whole_rows(file, len(self._columns)):
                        if float(line.split(b",")[step_column]) > resume_step:
                            break
                        kept_bytes += len(line)
        self._file = self._path.open("ab", buffering=0)
        self._file.truncate(kept_bytes)

    def _add_columns(self, names: list[str]) -> None:
        """Write the header, or widen it if a resumed run measures more than before."""
        self._columns |= dict.fromkeys(names)
        with replacing(self._path) as draft, draft.open("wb") as new, self._path.open("rb") as old:
            old.readline()
            new.write(_format_header(self._columns))
            new.writelines(line.rstrip() + b",nan" * len(names) + b"\n" for line in old)
        self.close()
        self._file = self._path.open("ab", buffering=0)
