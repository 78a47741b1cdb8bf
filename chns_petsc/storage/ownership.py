"""Telling the files that a run wrote from others of the same name, which are never deleted or replaced."""

import itertools
import json
import logging
import os
import tomllib
from contextlib import suppress
from pathlib import Path

from chns_petsc.errors import InputError
from chns_petsc.storage.files import (
    DIAGNOSTICS,
    DROPS,
    FIELDS_FILE,
    OPTIONAL_TABLES,
    STAGES,
    STATUS,
    XDMF,
    NewerFormatError,
    open_to_read,
)
from chns_petsc.storage.xdmf import HEAD

_FIRST_BYTES = {DIAGNOSTICS: b"step,time,dt,", DROPS: b"step,time,drop,", STAGES: b"stage,", XDMF: HEAD}
PYTHON_NOTE = "A Python script supplied"  # the start of the only comment in a run's case file


def written_by_a_run(path: Path) -> bool:
    """Whether this file is surely a run's. A run writes run.json before its data, and deletes it last."""
    with suppress(OSError, ValueError, RuntimeError, InputError):
        status = json.loads(path.with_name(STATUS).read_bytes())
        return isinstance(status, dict) and {"format_version", "status"} <= status.keys() and _looks_like_ours(path)
    return False


def has_table(folder: Path, name: str) -> bool:
    """Whether the folder's run has this one of OPTIONAL_TABLES. Scripts of users often write one of their own."""
    with suppress(OSError, ValueError, TypeError):
        return OPTIONAL_TABLES[name] in json.loads((folder / STATUS).read_bytes())
    return False


def _looks_like_ours(path: Path) -> bool:
    if path.is_symlink():
        return False
    if path.suffix == ".toml":
        import tomli_w

        # Comments and a layout of one's own don't survive being read and written.
        text = path.read_bytes().decode()
        text = text.partition("\n")[2] if text.startswith(f"# {PYTHON_NOTE}") else text
        tables = tomllib.loads(text)
        return "format_version" in tables and tomli_w.dumps(tables).split() == text.split()
    if start := _FIRST_BYTES.get(path.name):
        with path.open("rb") as file:
            return start.startswith(file.read(len(start)))
    if path.name != STATUS:
        with suppress(NewerFormatError), open_to_read(path, FIELDS_FILE) as file:
            return "frames" in file.attrs or any(name in file for name in ("manifest", "VTKHDF", "solids"))
    return True


def set_aside(path: Path) -> None:
    """Free the name of a file that is in a run's way: NAME.kept.EXT, with a number if that is taken."""
    labels = ("kept" if number == 1 else f"kept-{number}" for number in itertools.count(1))
    names = (path.with_name(f"{path.stem}.{label}{path.suffix}") for label in labels)
    kept = path.rename(next(name for name in names if not os.path.lexists(name)))
    logging.getLogger("chns_petsc").warning("note: %s is not as a run wrote it, so it is kept as %s", path, kept.name)


def set_aside_if_foreign(path: Path) -> None:
    if os.path.lexists(path) and not written_by_a_run(path):
        set_aside(path)
