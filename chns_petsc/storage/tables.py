"""Reading a CSV table of steps, as a run wrote it or as a spreadsheet or an editor has saved it since."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chns_petsc.case.toml_files import decode
from chns_petsc.errors import InputError
from chns_petsc.schema.spelling import quote

Columns = dict[str, np.ndarray]
_Row = tuple[int, list[str]]  # its line in the file, and its cells
BYTES_AT_A_TIME = 1 << 18
_STEPS = re.compile(rb"^\d+(?=,)", re.MULTILINE)


class TableForm(NamedTuple):
    """What a kind of table holds. A user may have added other columns."""

    file: str
    ours: re.Pattern[str]  # the names of the columns that a run writes, which must hold numbers
    counts: tuple[str, ...]  # of those, the whole numbers
    keys: tuple[str, ...] = ("step",)  # and the counts that every row needs, by which the rows are sorted
    lists: tuple[str, ...] = ()  # and the lists of whole numbers, which are kept as text


def read_table(path: Path, form: TableForm, whole_through: float = -1) -> Columns:
    """The columns of a file, with the rows in the order of its keys. An error names the line.

    The rows up to the step `whole_through` are known to have reached the disk, so only a later one can be what a kill
    has cut short.
    """
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}") from error
    if len(form.keys) > 1:  # a step has several rows, which count only together
        data, whole_through = _without_cut_step(data, form, whole_through), math.inf
    columns = _read_as_written(data, form, whole_through) or _Resaved(path, form).read(data, whole_through)
    if columns and (np.diff(order := np.lexsort([columns[key] for key in form.keys[::-1]])) < 0).any():
        columns = {name: values[order] for name, values in columns.items()}
    return {
        name: values.astype(np.int64) if name in form.counts and _is_whole(values).all() else values
        for name, values in columns.items()
    }


def check_table(folder: Path, form: TableForm, step: int) -> None:
    """Raise InputError if a resume from this step could not tell which rows to keep."""
    if end_of_step(folder / form.file, form, step) is None:
        read_table(folder / form.file, form, step)


def format_rows(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def header_as_written(line: bytes, ours: re.Pattern[str]) -> list[str]:
    """The names in a file's first line, or none unless a run would write that very line."""
    with suppress(UnicodeDecodeError, csv.Error):
        names = _names(next(csv.reader([line.decode("utf-8-sig")])), ours)
        if "step" in names and len(set(names)) == len(names) and format_rows([names]) == line:
            return names
    return []


def end_of_step(path: Path, form: TableForm, step: int) -> int | None:
    """Where the rows up to this step end, if the file is as a run wrote it. A long run has too many rows to parse."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        names = header_as_written(file.readline(), form.ours)
        if names[:2] != ["step", "time"] or not set(form.keys) <= set(names):
            return None
        in_numbers = b"0123456789+-.einfa" + (b" " if form.lists else b"")
        separators, end = b"," * (len(names) - 1) + b"\n", file.tell()
        while block := file.read(BYTES_AT_A_TIME) + file.readline():
            kept = np.array(re.findall(rb"\n(\d+),", b"\n" + block), dtype=float) <= step
            ends, count = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1, int(kept.sum())
            begun = len(ends) + (b"," in block.rpartition(b"\n")[2])  # a kill may have cut the last row
            if count > len(ends) or begun != len(kept) or not kept[:count].all() or b"\r" in block:
                return None
            if count:
                rows = block[: ends[count - 1]]
                if end != file.tell() - len(block) or rows.translate(None, in_numbers) != separators * count:
                    return None
                end += len(rows)
        return end
    return None


def _names(cells: Sequence[str], ours: re.Pattern[str]) -> list[str]:
    """Our own names come back from capitals and spaces, and a column without one is called after its place."""
    names = []
    for place, name in enumerate(map(str.strip, cells), 1):
        tidy = name.lower().replace(" ", "_")
        names.append(tidy if ours.fullmatch(tidy) and not ours.fullmatch(name) else name or f"column_{place}")
    return names


def _without_cut_step(data: bytes, form: TableForm, whole_through: float) -> bytes:
    """A kill cuts the last step's rows short, and a power cut can leave zeros in any that were not synced."""
    end = data.rfind(b"\n", 0, data.find(b"\0") if b"\0" in data else None) + 1
    if end == len(data) or header_as_written(data[: data.find(b"\n") + 1], form.ours)[:1] != ["step"]:
        return data
    if b"\r" in data[end:] or any(int(step) <= whole_through for step in _STEPS.findall(data, end)):
        return data  # no kill has done this
    last = _STEPS.match(data, data.rfind(b"\n", 0, end - 1) + 1)
    if last and int(last[0]) > whole_through:
        start = last[0] + b","
        if start.startswith(data[end : end + len(start)].partition(b"\0")[0]):  # the cut row may be of the same step
            end = data.find(b"\n" + start) + 1
    return data[:end]


def _read_as_written(data: bytes, form: TableForm, whole_through: float) -> Columns:
    """The quick way, which gives up on anything but plain numbers."""
    stream = io.BytesIO(data)
    names, count = header_as_written(stream.readline(), form.ours), data.count(b"\n") - 1
    if not set(form.keys) <= set(names) or count < 1 or b"\n\n" in data or b"\r" in data:
        return {}
    with suppress(ValueError):
        kinds = [(str(place), object if name in form.lists else float) for place, name in enumerate(names)]
        table = np.loadtxt(stream, kinds, delimiter=",", comments=None, ndmin=1, max_rows=count)
        columns = {
            name: table[place].astype(str if kind is object else float)
            for name, (place, kind) in zip(names, kinds, strict=True)
        }
        is_plain = all(_whole_numbers(cell) == cell for name in form.lists for cell in np.unique(columns.get(name, ())))
        is_ended = data.endswith(b"\n") or columns["step"][-1] >= whole_through
        if is_plain and is_ended and all(_is_whole(columns[key]).all() for key in form.keys):
            return columns
    return {}


def _whole_numbers(cell: str) -> str | None:
    """A list of them as a run writes it. A program may have taken a lone one for a real, and none for nan."""
    words = re.sub(r"^(\d+)[.,]0+$", r"\1", cell).split() if cell.lower() not in ("nan", "na") else []
    return " ".join(words) if all(re.fullmatch("[1-9][0-9]*", word) for word in words) else None


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (values == np.round(values))


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("−", "-") or "nan")
    except ValueError:
        return None


class _Resaved:
    """Reads any line end, separator and decimal mark that leave no doubt about the numbers."""

    def __init__(self, path: Path, form: TableForm) -> None:
        self._path, self._form, self._ours = path, form, form.ours

    def read(self, data: bytes, whole_through: float) -> Columns:
        text = decode(data, self._path).rstrip("\0") if data.strip(b"\0") else ""  # a power cut can leave only zeros
        rows = list(self._split(text))
        if not rows:
            return {}
        (line, header), *rows = rows
        names = _names(header, self._ours)
        if lacking := [key for key in self._form.keys if key not in names]:
            wanted = f"one of which is {lacking[0]}, and only one kind of separator"
            raise self._error(line, f"the table must start with the names of its columns, {wanted}")
        if twice := [name for name in names if names.count(name) > 1]:
            raise self._error(line, f"two columns are called {quote(twice[0])}")
        # Only a run's own last line can lack the end of its last number.
        unended = not text.endswith("\n") and bool(header_as_written(io.BytesIO(data).readline(), self._ours))
        rows = self._whole_rows(rows, names, unended, whole_through)
        lines, cells = [line for line, _ in rows], list(zip(*(row for _, row in rows), strict=False))
        given = dict(zip(names, cells or [()] * len(names), strict=False))
        self._refuse_unclear_marks(lines, [column for name, column in given.items() if self._ours.fullmatch(name)])
        named = {name for name, cell in zip(names, header, strict=True) if cell}
        return {name: self._convert(name, lines, cells) for name, cells in given.items() if name in named or any(cells)}

    def _split(self, text: str) -> Iterator[_Row]:
        """The rows that are not blank."""
        text = re.sub(r"\Asep=.(?=[\r\n])", "", text)  # a hint for Excel
        if not (header := re.search(r"[^\r\n]*\w[^\r\n]*", text)):
            return
        try:
            separator = csv.Sniffer().sniff(header[0], delimiters=",;\t|").delimiter
        except csv.Error:
            line = len(text[: header.end()].splitlines())
            raise self._error(
                line, "the table must start with the names of its columns, with commas between them"
            ) from None
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True, strict=True)
        line = 1
        try:
            for row in reader:
                if any(cells := [cell.strip() for cell in row]):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise self._error(line, f"this is no row of a table ({error})") from None

    def _whole_rows(self, rows: list[_Row], names: list[str], unended: bool, whole_through: float) -> list[_Row]:
        """A kill cuts the last line short, and a power cut can leave zeros in place of any that were not synced."""
        width, places, reached = len(names), [names.index(key) for key in self._form.keys], -1.0
        for index, (line, cells) in enumerate(rows):
            is_cut = index == len(rows) - 1 and (unended or len(cells) < width)
            if reached >= whole_through and (is_cut or "\0" in "".join(cells)):
                return rows[:index]
            if any(cells[width:]) or any(map(self._ours.fullmatch, names[len(cells) :])):
                raise self._error(line, f"it has {len(cells)} cells, and the header has {width}")
            cells += [""] * (width - len(cells))
            keys = [_number(cells[place]) for place in places]
            for place, key in zip(places, keys, strict=True):
                if key is None or not key.is_integer():
                    raise self._error(line, f"the {names[place]} must be a whole number, not {quote(cells[place])}")
            reached = max(reached, keys[0] or 0.0)
        return rows

    def _refuse_unclear_marks(self, lines: list[int], columns: list[tuple[str, ...]]) -> None:
        """With both marks about, 1,234 may be a little over one or over a thousand."""
        text = "".join(map("".join, columns))
        for column in columns if "," in text and "." in text else ():
            for line, cell in zip(lines, column, strict=True):
                if re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell):
                    raise self._error(line, f"the numbers have both commas and points, so {cell} may be in thousands")

    def _convert(self, name: str, lines: list[int], cells: tuple[str, ...]) -> np.ndarray:
        is_list = name in self._form.lists
        values = [_whole_numbers(cell) if is_list else _number(cell) for cell in cells]
        if None not in values:
            return np.array(values, dtype=str if is_list else float)
        if self._ours.fullmatch(name):
            index, wanted = values.index(None), "whole numbers with spaces between" if is_list else "a number"
            raise self._error(lines[index], f"{name} must be {wanted}, not {quote(cells[index])}")
        return np.array(cells)

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}. Mend the file, or move it out of the folder.")
