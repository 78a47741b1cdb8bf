"""Putting a new run in the place of an old one, such that a kill at any moment leaves one of them whole.

The new run starts in the subfolder TRIAL, which counts for nothing. Renaming that to SUCCESSOR makes it the folder's
run: readers look there for as long as it exists, and whoever next locks the folder finishes the move.
"""

import os
import shutil
from pathlib import Path

from chns_petsc.storage.files import (
    CASE,
    OPTIONAL_TABLES,
    RUN_CASE,
    RUN_FILES,
    SUCCESSOR,
    TRIAL,
    draft_of,
    replacing,
    sync,
)
from chns_petsc.storage.ownership import has_table, set_aside, written_by_a_run


def delete_run(folder: Path) -> None:
    """Free the names of a run's files. A user's case.toml and tables stay, since a run can do without them."""
    is_users = {CASE: written_by_a_run(folder / RUN_CASE)} | {
        name: not has_table(folder, name) for name in OPTIONAL_TABLES
    }
    for path in (folder / name for name in RUN_FILES):
        draft_of(path).unlink(missing_ok=True)
        if not os.path.lexists(path) or is_users.get(path.name):
            continue
        if written_by_a_run(path):
            path.unlink()
        elif path.name != CASE:
            set_aside(path)


def promote_trial(folder: Path) -> None:
    for path in (*(folder / TRIAL).iterdir(), folder / TRIAL):
        sync(path)
    (folder / TRIAL).rename(folder / SUCCESSOR)
    sync(folder)
    finish_replacement(folder)


def finish_replacement(folder: Path) -> None:
    """Finish a replacement that was decided, and forget one that was not. It can be cut short and done again."""
    successor = folder / SUCCESSOR
    shutil.rmtree(folder / TRIAL, ignore_errors=True)
    if not successor.is_dir():
        return
    delete_run(folder)
    for name in OPTIONAL_TABLES:
        if has_table(successor, name) and os.path.lexists(folder / name):
            set_aside(folder / name)
    for name in reversed(RUN_FILES):
        if (successor / name).exists():
            _link(successor / name, folder / (RUN_CASE if os.path.lexists(folder / name) else name))
    sync(folder)
    shutil.rmtree(successor.rename(folder / TRIAL), ignore_errors=True)


def _link(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except OSError:  # a file system without links
        with replacing(target) as draft:
            shutil.copyfile(source, draft)
