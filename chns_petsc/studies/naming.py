"""A study file's keys and values as labels, folder names and cells of a table. They stay text in all three."""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from chns_petsc.schema.sections import SECTIONS
from chns_petsc.schema.spelling import aligned, shorten
from chns_petsc.storage.tables import format_rows

LONGEST_FOLDER_NAME = 120
LONGEST_VALUE = 32  # in a name or a label
# The summary's own headings, and the top-level keys of a case, which a sweep may vary.
_OWN_HEADINGS = re.compile(
    r"member|folder|level|mode|status|error|stop_reason|cells|ranks|steps|speedup|efficiency|(setup|stepping|output|total)"
    rf"_seconds|(newton|krylov|seconds)_per_step|worst_(energy_residual|mass_error|divergence)|name|{'|'.join(SECTIONS)}",
    re.IGNORECASE,
)


def heading(column: str) -> str:
    """That of a column's last value. An integral may well be called error, as one of the summary's own is."""
    return f"last({column})" if column != "time" and _OWN_HEADINGS.fullmatch(column) else column


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def short_keys(keys: Iterable[str]) -> dict[str, str]:
    """The last word of each dotted key, or as many more as tell it from the others or say what it is of."""
    words = {key: key.lstrip("-").split(".") for key in keys}
    names = {}
    for key, own in words.items():
        others = [other for other in words.values() if other is not own]
        least = 2 if own[-1] in ("plus", "minus", "type") else 1
        count = next((n for n in range(least, len(own)) if all(other[-n:] != own[-n:] for other in others)), len(own))
        names[key] = ".".join(own[-count:])
    return names


def _clipped(text: str) -> str:
    """Paths and formulas of one study tend to share their starts, so the end is what is kept."""
    return text if len(text) <= LONGEST_VALUE else "..." + text[3 - LONGEST_VALUE :]


def settings_label(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{shorten(key, 40)} = {shorten(_clipped(value_text(value)))}" for key, value in values.items())


def folder_name(values: Mapping[str, Any]) -> str:
    """Such as angle=30,cells=64x64. It depends on the values alone, so a study can grow without renaming a folder.

    Where characters had to go, a digest keeps the names of different values apart.
    """

    def compact(value: Any) -> str:
        is_vector = isinstance(value, list) and all(type(entry) in (int, float) for entry in value)
        return "x".join(map(str, value)) if is_vector else value_text(value)

    exact = ",".join(f"{key}={compact(value)}" for key, value in values.items()) or "base"
    brief = ",".join(f"{key}={_clipped(compact(value))}" for key, value in values.items()) or "base"
    safe = re.sub(r"[^A-Za-z0-9_.,=+-]+", "_", brief)[:LONGEST_FOLDER_NAME].strip("._-")
    return safe if safe == exact else f"{safe}_{hashlib.sha256(exact.encode()).hexdigest()[:8]}"


def _cell(value: Any) -> Any:
    """A spreadsheet takes text that starts with = + - or @ for a formula, unless an apostrophe comes first."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    text = shorten(value_text(value), 10_000)
    # Where the decimal mark is a comma, spreadsheets start a new cell after a semicolon.
    return re.sub(r"(^|;)(?=[\s\"]*[=+@-])", r"\1'", text)


def table_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """CSV with every column that some row has."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    return format_rows([map(_cell, columns), *(map(_cell, map(row.get, columns)) for row in rows)]).decode()


def terminal_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """The columns in which some row has a value."""

    def shown(value: Any) -> str:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.6g}"
        return "" if value is None else shorten(value_text(value), 60)

    names = dict.fromkeys(name for row in rows for name in row)
    columns = [[shown(name), *(shown(row.get(name)) for row in rows)] for name in names]
    return aligned(list(zip(*(column for column in columns if any(column[1:])), strict=True)), indent="")
