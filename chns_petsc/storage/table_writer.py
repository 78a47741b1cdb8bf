"""Appending to a CSV table of steps, which a resume cuts back to its checkpoint."""

import csv
import os
import shutil
from collections.abc import Collection, Iterable, Mapping
from itertools import groupby, islice
from pathlib import Path
from time import monotonic
from typing import Any, BinaryIO

from chns_petsc.parallel import Comm, on_root, together
from chns_petsc.storage.files import replacing, write_atomically
from chns_petsc.storage.ownership import set_aside
from chns_petsc.storage.tables import Columns, TableForm, end_of_step, format_rows, header_as_written, read_table

LONGEST_WAIT = 0.1  # in seconds, and then until the next row


class TableWriter:
    """Appends rows from rank 0. With `resume_step`, it keeps the rows up to that step. All ranks make all calls.

    So that a row costs no message, a `failure` to write it stays on rank 0 until `sync` raises it on all.
    """

    def __init__(self, form: TableForm, folder: Path, comm: Comm, resume_step: int | None = None) -> None:
        self._form, self._path = form, folder / form.file
        self._comm, self._action = comm, f"write {self._path}"
        self._columns: list[str] = []
        self._file: BinaryIO | None = None
        self._waiting: list[Mapping[str, Any]] = []
        self._flushed = monotonic()
        self.failure: Exception | None = None
        on_root(comm, self._action, lambda: self._open(resume_step))

    def write(self, row: Mapping[str, Any], may_wait: bool = False) -> None:
        """If it `may_wait`, a row that follows others closely goes with later ones, which takes a third of the time."""
        self._waiting.append(row)
        if not (may_wait and monotonic() - self._flushed < LONGEST_WAIT):
            self.flush()

    def flush(self) -> None:
        rows, self._waiting, self._flushed = self._waiting, [], monotonic()
        for names, alike in groupby(rows, list):
            self.write_rows(names, [row.values() for row in alike])

    def write_table(self, table: Columns) -> None:
        self.write_rows(list(table), zip(*(values.tolist() for values in table.values()), strict=True))

    def write_rows(self, names: list[str], rows: Iterable[Collection[Any]]) -> None:
        """Append rows, with nan for the columns that they lack, and hand them to the system in one piece."""
        if self._file is None or self.failure:
            return
        try:
            if names != self._columns:
                self._add_columns([name for name in names if name not in self._columns])
                named = (dict(zip(names, row, strict=True)) for row in rows)
                rows = ([row.get(name, "nan") for name in self._columns] for row in named)
            data = "".join([",".join(map(str, row)) + "\n" for row in rows]).encode()
            while data:  # a short write comes before the error that explains it
                data = data[self._file.write(data) :]
        except Exception as error:
            self.failure = error

    def sync(self) -> None:
        """Force the rows to the disk, so that no checkpoint is ahead of them after a power cut."""
        self.flush()
        with together(self._comm, self._action):
            if self.failure:
                raise self.failure
            if self._file is not None:
                os.fsync(self._file.fileno())
                self._take_name_back(self._file)

    def close(self) -> None:
        self.flush()
        if self._file is not None:
            self._file.close()
            self._file = None

    def _open(self, resume_step: int | None) -> None:
        if resume_step is None:
            self._path.write_bytes(b"")
        elif (end := end_of_step(self._path, self._form, resume_step)) is not None:
            os.truncate(self._path, end)
            self._columns = self._header()
        else:
            table = read_table(self._path, self._form, resume_step)
            self._columns = list(table)
            self._rewrite({name: values[table["step"] <= resume_step] for name, values in table.items()})
        self._reopen()

    def _header(self) -> list[str]:
        with self._path.open("rb") as file:
            return header_as_written(file.readline(), self._form.ours)

    def _add_columns(self, names: list[str]) -> None:
        """Write the header, or widen it if a resumed run measures more than before."""
        if not names:
            return
        if self._header() != self._columns:  # a program has saved it since it was opened
            self._rewrite(read_table(self._path, self._form))
        self._columns += names
        with replacing(self._path) as draft, draft.open("wb") as wider, self._path.open("rb") as file:
            wider.write(format_rows([self._columns]))
            for row in islice(csv.reader(map(bytes.decode, file)), 1, None):  # a long run's rows would fill the memory
                wider.write(format_rows([row + ["nan"] * len(names)]))
        self._reopen()

    def _rewrite(self, table: Columns) -> None:
        rows = zip(*(values.tolist() for values in table.values()), strict=True)
        write_atomically(self._path, format_rows([table]) + format_rows(rows) if table else b"")

    def _take_name_back(self, file: BinaryIO) -> None:
        """A program that saves the table of a live run puts a new file in its place, which gets no further rows."""
        ours, found = os.fstat(file.fileno()), self._path.stat() if self._path.exists() else None
        if found is None or not (os.path.samestat(ours, found) or found.st_size == ours.st_size):
            with replacing(self._path) as draft, draft.open("wb") as copy:
                file.seek(0)
                shutil.copyfileobj(file, copy)
                if found is not None:
                    set_aside(self._path)
            self._reopen()

    def _reopen(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = self._path.open("a+b", buffering=0)
