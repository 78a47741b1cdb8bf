"""PETSc options in a case. A case is data, so its options may tune the solver and print, and do nothing else."""

import re
import shlex
from collections.abc import Mapping

from chns_petsc.errors import InputError
from chns_petsc.schema.spelling import quote, shorten
from chns_petsc.schema.table import Table

MAX_OPTIONS_LENGTH = 10_000
_NAME = re.compile(r"-[A-Za-z][A-Za-z0-9_]*")
# Values are in lower case here. The only ones with a slash that are no path are hypre's smoothers.
_PLAIN_VALUE = re.compile(r"[a-z0-9_.,+-]*|[a-z0-9-]*sor/jacobi")
_SWITCH = r"|true|false|yes|no|on|off|0|1"
# PETSc's viewers are TYPE:DESTINATION:FORMAT.
_TERMINAL = re.compile(rf"{_SWITCH}|(ascii)?(:(stdout|stderr)?(:[a-z_]*)?)?")
_TAKES_VIEWER = re.compile(r"view|monitor|converged_(reason|rate)|_test_|compute_|final_residual")
# Matched against whole words of a name, so that any prefix is covered.
_REFUSED_WORDS = {
    "loads code": "python dll dlopen library plugin matlab shell",
    "starts a program": "debugger emacs xterm virtual server",
    "opens a window or a connection": "display draw plot lg saws socket",
    "changes how other options are read": "alias prefix yaml",
    "reads or writes files": (
        r"\w*file\w* dir \w*tmp\w* path history dump save load write output ooc viewer ^info ^log(?!_view|_sync)"
    ),
}
_REFUSED_NAMES = {
    reason: re.compile(rf"(^|_)({'|'.join(words.split())})(_|$)") for reason, words in _REFUSED_WORDS.items()
}


def read_options(table: Table, key: str, default: str) -> str:
    text = table.text(key, default)
    try:
        if len(text) > MAX_OPTIONS_LENGTH:
            raise InputError(f"may have {MAX_OPTIONS_LENGTH:,} characters, and has {len(text):,}")
        reasons = {name: why_refused(name, value) for name, value in split_options(text).items()}
        if refused := [f"-{shorten(name)} {reason}" for name, reason in reasons.items() if reason]:
            raise InputError(f"{', and '.join(refused)}. A case may not do that; give it on the command line")
    except InputError as error:
        table.fault(key, str(error))
    return text


def split_options(text: str) -> dict[str, str | None]:
    """Options by name, without the dash. An option takes the next word, unless that starts an option."""
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"can't be split into words: {str(error).lower()}") from None
    options: dict[str, str | None] = {}
    waiting = None
    for word in words:
        if _NAME.fullmatch(word):
            waiting = word[1:]
            options[waiting] = None
        elif waiting is None:
            raise InputError(f'{quote(word)} belongs to no option; write options as in "-snes_rtol 1e-9 -snes_monitor"')
        else:
            options[waiting], waiting = word, None
    return options


def join_options(options: Mapping[str, str | None]) -> str:
    """The text that `split_options` reads back as `options`."""
    return shlex.join(word for name, value in options.items() for word in (f"-{name}", value) if word is not None)


def why_refused(name: str, value: str | None) -> str | None:
    """Why a case may not hold this option (named without its dash), or None if it may."""
    name, value = name.lower(), (value or "").lower()  # as PETSc compares them
    if not _NAME.fullmatch(f"-{name}") or _NAME.match(value):
        return "is not a plain option"
    for reason, pattern in _REFUSED_NAMES.items():
        if pattern.search(name):
            return reason
    if {"python", "matlab", "shell"} & set(value.split(",")):
        return "loads code"
    if _TAKES_VIEWER.search(name):
        return None if _TERMINAL.fullmatch(value) else "writes somewhere other than the terminal"
    return None if _PLAIN_VALUE.fullmatch(value) else "may name a file"
