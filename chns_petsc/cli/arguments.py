"""Splitting a command line between us and PETSc, since argparse and PETSc each misread the other's words."""

import argparse
import math
import os
import re
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from chns_petsc.errors import InputError
from chns_petsc.simulation.launcher import first_process

PROGRAM = "python -m chns_petsc"
COMMANDS = ("run", "cases", "verify", "plot", "export", "study", "permeability")

# Our options, of all commands. With one dash PETSc would take them, and silently ignore them.
_OUR_NAMES = {
    *("set", "cells", "dt", "end", "solver", "output", "overwrite", "resume", "allow-change", "max-wall-time"),
    *("dry-run", "quiet", "movie", "field", "times", "through", "log-time", "small", "ranks", "member", "slurm"),
    *("mirror", "structure", "interface", "time"),
    *("voxel", "invert", "axis", "threshold", "labels", "array", "axes", "shape-in-file", "dtype"),
}


@dataclass(frozen=True)
class Line:
    command: str | None
    ours: list[str]
    petsc: list[str]


def _starts_petsc_option(word: str) -> bool:
    return re.match(r"-[A-Za-z]", word) is not None and word != "-inf"


def split(words: Sequence[str]) -> Line:
    """One dash and a letter start a PETSc option, which takes the next word unless that starts an option."""
    command = words[0] if words and words[0] in COMMANDS else None
    ours: list[str] = []
    petsc: list[str] = []
    owner = "us"  # of the next plain word
    for word in words[1 if command else 0 :]:
        if re.match("[–—−]+[A-Za-z]", word):
            raise InputError(f"{word!r} starts with a typographic dash, as pasted from a document; type it again")
        if word.startswith("--") or word == "-h":
            ours.append(word)
            owner = "us"
        elif _starts_petsc_option(word):
            _check_petsc_option(word)
            petsc.append(word)
            owner = "petsc"
        elif owner == "us":
            ours.append(word)
        elif owner == "petsc":
            _check_petsc_value(petsc[-1], word)
            petsc.append(word)
            owner = "nobody"
        else:
            raise InputError(f"stray word {word!r} after {' '.join(petsc[-2:])}: a PETSc option takes one value")
    return Line(command, ours, petsc)


def _reserved_words() -> list[str]:
    """The commands and the built-in cases."""
    return [*COMMANDS, *(path.stem for path in (Path(__file__).parents[1] / "cases").glob("*.toml"))]


def _check_petsc_option(word: str) -> None:
    name, equals, value = word[1:].partition("=")
    if name.replace("_", "-") in _OUR_NAMES:
        raise InputError(f"-{name} would go to PETSc; did you mean --{name.replace('_', '-')}, with two dashes?")
    if name in ("n", "np"):
        raise InputError(f"-{name} belongs to the launcher: mpiexec -n N {PROGRAM} ...")
    if name == "o":
        raise InputError("-o would go to PETSc; did you mean --output?")
    if re.search("[./]", name) or ("_" not in name and os.path.exists(word)):
        raise InputError(f"{word} would go to PETSc; write a path that starts with a dash as ./{word}")
    if name in _reserved_words():
        raise InputError(f"{word} would go to PETSc; did you mean {name}, with no dash?")
    if equals:
        raise InputError(f"PETSc takes a value after a space: write -{name} {value}")


def _check_petsc_value(option: str, word: str) -> None:
    """`-snes_monitor my.toml` would run the default case, and write the monitor's output over the user's file."""
    if word.lower().endswith(".toml") or word in _reserved_words():
        raise InputError(f"{word!r} would be the value of {option}: the command and CASE come before all options")


def did_you_mean(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """A hint to append to a message, or nothing."""
    from chns_petsc.schema.spelling import nearest  # not before the limit on threads is set: it brings in NumPy

    return f"; did you mean {match}?" if (match := nearest(word, choices, cutoff)) else ""


class Parser(argparse.ArgumentParser):
    """Never abbreviates, raises InputError instead of exiting, and prints its help on one rank."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **{**settings, "allow_abbrev": False})
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse takes -1e-3 for an option

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\n`{self.prog} --help` lists the options.")

    def print_help(self, file: Any = None) -> None:
        if first_process():
            super().print_help(file)

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, left = self.parse_known_args(args, namespace)
        if left and left[0].startswith("--"):
            self.error(self._unknown(left[0].partition("=")[0]))
        if left:
            self.error(f"stray word {left[0]!r}: the command and its names come before all options")
        return parsed

    def _unknown(self, option: str) -> str:
        known = list(self._option_string_actions)
        hint = did_you_mean(option, [name for name in known if name.startswith(option)] or known)
        if not hint and "_" in option:
            hint = f"; PETSc's options take one dash: {option[1:]}"
        return f"unknown option {option}{hint}"


def parse_job(parser: Parser, words: list[str], name: str) -> argparse.Namespace:
    """The words of a command whose one positional argument is `name`."""
    arguments = parser.parse_args(words)
    if (given := vars(arguments)[name]) is not None and words[0] != given:
        parser.error(f"stray word {given!r}: the command and {name.upper()} come before all options")
    if arguments.output is not None and not arguments.output.strip():
        parser.error("--output needs the name of a folder, and is empty")
    arguments.output = Path(arguments.output).expanduser() if arguments.output else None
    return arguments


def wall_time(text: str) -> float:
    """Seconds, H:MM:SS or D-HH:MM:SS. Two fields are refused: schedulers disagree on what they mean."""
    clock = re.fullmatch(r"(?:(\d{1,9})-)?(\d{1,9}):([0-5]?\d):([0-5]?\d)", text.strip())
    with suppress(ValueError):
        units = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True) if clock else [(text, 1)]
        if 0 < (seconds := sum(float(count) * unit for count, unit in units)) < math.inf:
            return seconds
    raise argparse.ArgumentTypeError(f"must be seconds above 0, H:MM:SS or D-HH:MM:SS, not {text!r}")


def seconds_left(limit: float | None, since: float) -> float | None:
    return None if limit is None else max(limit - (time.monotonic() - since), 1e-9)
