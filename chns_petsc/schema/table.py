"""Typed values out of one table of a case.

A bad value is noted and replaced by a stand-in, so that reading goes on and all faults are reported at once. The
stand-in for a real number is NaN, which fails every comparison and so sets off no second complaint.
"""

import math
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from chns_petsc.errors import InputError
from chns_petsc.schema.formula import Formula, Given, names_in
from chns_petsc.schema.spelling import nearest, quote, shorten, suggestion

MAX_FAULTS = 40
_FLAGS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}

Key = str | int


@dataclass
class Reading:
    """What the tables of one case share."""

    source: str
    dotted_keys: Collection[str]  # to suggest for a key in the wrong table
    folder: Path = Path()  # what paths are relative to
    values: dict[str, Any] = field(default_factory=dict)  # of the declared keys read so far, by dotted key
    constants: dict[str, float] = field(default_factory=dict)  # NaN if faulty
    faults: dict[str, str] = field(default_factory=dict)
    automatic: frozenset[str] = frozenset()  # the keys that say "auto", or are left out and mean it
    lacks_tension: bool = False  # then the case must be a flow of one fluid
    scalar_names: tuple[str, ...] = ()

    @property
    def dim(self) -> int:
        """0 while the dimension is not known."""
        return len(self.values.get("domain.size", ()))

    def note(self, key: str, message: str) -> None:
        self.faults.setdefault(key, message)
        if len(self.faults) >= MAX_FAULTS:
            self.raise_faults()

    def raise_faults(self) -> None:
        lines = [f"{key}: {message}" for key, message in self.faults.items()]
        if len(lines) == 1:
            raise InputError(f"{self.source}: {lines[0]}")
        if lines:
            count = f"{'at least ' if len(lines) >= MAX_FAULTS else ''}{len(lines)}"
            raise InputError("\n  ".join([f"{self.source} has {count} faults:", *lines]))


class Table:
    """A table, or a list with its indices as keys. A getter with no default requires its key."""

    def __init__(self, reading: Reading, path: str, given: dict[Any, Any] | list[Any], faulty: bool = False) -> None:
        self.reading = reading
        self.path = path
        self.is_list = isinstance(given, list)
        self.given: dict[Any, Any] = dict(enumerate(given)) if isinstance(given, list) else given
        self.faulty = faulty  # already reported as a whole
        self.written: dict[Any, Any] = {}
        self.declared: Mapping[str, Any] = {}  # the Declarations of its section

    def __contains__(self, key: Key) -> bool:
        return key in self.given

    def __len__(self) -> int:
        return len(self.given)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.given)

    def value(self, key: str) -> Any:
        """A declared key of this table, which is read on first use, or a dotted key of an earlier table."""
        key = key.removeprefix(f"{self.path}.")
        path = self.path_of(key) if key in self.declared else key
        if path not in self.reading.values:
            self.reading.values[path] = self.declared[key].value(self, key)
        return self.reading.values[path]

    def tidied(self) -> Any:
        """What was read, in standard spelling, with defaults filled in and formulas kept."""
        items = {key: item.tidied() if isinstance(item, Table) else item for key, item in self.written.items()}
        return list(items.values()) if self.is_list else {key: item for key, item in items.items() if item != {}}

    def path_of(self, key: Key) -> str:
        if self.is_list:
            return f"{self.path}[{key}]"
        return f"{self.path}.{shorten(str(key))}" if self.path else shorten(str(key))

    def fault(self, key: Key, message: str) -> None:
        if not self.faulty:
            self.reading.note(self.path_of(key), message)

    def has_fault(self, key: Key) -> bool:
        return self.faulty or self.path_of(key) in self.reading.faults

    def refuse(self, key: Key, wanted: str) -> None:
        if key in self:
            self.fault(key, f"must be {wanted}, not {quote(self.given[key])}")
        else:
            self.fault(key, f"is missing; it must be {wanted}")

    def allow_only(self, known: Collection[str]) -> None:
        for key in [key for key in self.given if key not in known]:
            elsewhere = [dotted for dotted in self.reading.dotted_keys if dotted.endswith(f".{key}")]
            if elsewhere:
                hint = f"did you mean {' or '.join(elsewhere)}?"
            elif match := nearest(key, known):
                hint = f"did you mean {self.path_of(match)}?"
            else:
                hint = suggestion(key, known)
            self.fault(key, f"unknown key; {hint}")

    def table(self, key: Key, known: Collection[str] | None) -> "Table":
        """The table under `key`, empty if there is none."""
        given = self.given.get(key, {})
        if faulty := not isinstance(given, dict):
            self.refuse(key, "a table" + (f" with the keys {', '.join(known)}" if known else ""))
        self.written[key] = table = Table(self.reading, self.path_of(key), {} if faulty else given, faulty)
        if known is not None:
            table.allow_only(known)
        return table

    def sequence(self, key: Key, wanted: str, lengths: Collection[int] | None = None) -> "Table":
        given = self.given.get(key)
        if isinstance(given, list) and (lengths is None or len(given) in lengths):
            self.written[key] = table = Table(self.reading, self.path_of(key), given)
            return table
        self.refuse(key, wanted)
        return Table(self.reading, self.path_of(key), [], faulty=True)

    def by_axis(self, key: Key, what: str, read: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
        """A list with an entry for each axis."""
        dim = self.reading.dim
        wanted = f"a list of {dim} {what}, since domain.size is {dim}D" if dim else f"a list of 2 or 3 {what}"
        entries = self.sequence(key, wanted, (dim,) if dim else (2, 3))
        return tuple(read(entries, axis, *arguments) for axis in entries)

    def vector(self, key: Key) -> tuple[float, ...]:
        return self.by_axis(key, "numbers", Table.real)

    def zeros(self) -> tuple[float, ...]:
        return (0.0,) * self.reading.dim

    def field(self, key: Key) -> Formula | None:
        """A formula of position and time."""
        return self.formula(key, (*"xyz"[: self.reading.dim or 3], "t"))

    def of_fields(self, key: Key, *others: str) -> Formula | None:
        """A formula that may name the scalars too, and some `others`."""
        return self.formula(key, (*"xyz"[: self.reading.dim or 3], "t", *self.reading.scalar_names, *others))

    def varying(self, key: Key, variables: str = "xyzt") -> Given:
        """A number, or a formula of some of the position and the time."""
        names = [name for name in variables if name != "z" or self.reading.dim != 2]
        if not isinstance(text := self.given.get(key), str) or not names_in(text) & set(names):
            return self.real(key)
        return self.formula(key, names) or math.nan

    def formula(self, key: Key, variables: Sequence[str], wanted: str = "a formula or a number") -> Formula | None:
        given = self.given.get(key)
        if isinstance(given, str) and given.strip():
            text = given
        elif isinstance(given, int | float) and not isinstance(given, bool) and abs(given) < 1e308:
            text = repr(given)
        else:
            self.refuse(key, wanted)
            return None
        if any(math.isnan(self.reading.constants.get(name, 0)) for name in names_in(text)):
            return None
        try:
            formula = Formula.parse(text, self.reading.constants, variables)
        except InputError as error:
            self.fault(key, str(error))
            return None
        self.written[key] = text
        return formula

    def real(self, key: Key, default: float | None = None, wanted: str = "a finite number") -> float:
        if key not in self and default is not None:
            self.written[key] = default
            return default
        formula = self.formula(key, (), wanted)
        if formula is None or formula.constant is None:
            return math.nan
        if not names_in(formula.text):
            self.written[key] = formula.constant
        return formula.constant

    def positive(self, key: Key, default: float | None = None, or_zero: bool = False) -> float:
        wanted = "zero or a positive number" if or_zero else "a positive number"
        value = self.real(key, default, wanted)
        if value < 0 or (value == 0 and not or_zero):
            self.refuse(key, wanted)
        elif value and (value < 1e-100 or value > 1e100):  # beyond these, squares and cubes overflow or vanish
            self.refuse(key, "between 1e-100 and 1e100")
        else:
            return value
        return math.nan

    def positive_or_auto(self, key: Key) -> float:
        """NaN for "auto", which is worked out once the rest is known."""
        if self.path_of(key) not in self.reading.automatic:
            return self.positive(key)
        self.written[key] = "auto"
        return math.nan

    def nonnegative(self, key: Key, default: float | None = None) -> float:
        return self.positive(key, default, or_zero=True)

    def whole(self, key: Key, least: int, most: int, default: int | None = None) -> int:
        wanted = f"a whole number from {least} to {most:,}"
        value = self.given.get(key, default)
        if type(value) is int:
            self.written[key] = value
        elif math.isnan(real := self.real(key, wanted=wanted)):
            return least
        elif math.isclose(real, round(real), rel_tol=1e-14):
            value = round(real)
            if not isinstance(self.written[key], str):
                self.written[key] = value
        if type(value) is int and least <= value <= most:
            return value
        self.refuse(key, wanted)
        return least

    def flag(self, key: Key, default: bool) -> bool:
        given = self.given.get(key, default)
        value = _FLAGS.get(quote(given).strip('" ').lower())
        if value is None:
            self.refuse(key, "true or false")
            return default
        self.written[key] = value
        return value

    def text(self, key: Key, default: str | None = None) -> str:
        value = self.given.get(key, default)
        if not isinstance(value, str) or re.search("[\0\ud800-\udfff]", value):
            self.refuse(key, "text in quotes")
            return ""
        self.written[key] = value
        return value

    def file(self, key: Key) -> Path:
        """The file need not exist, since a case is also read long after its run."""
        text = self.text(key)
        if not text.strip():
            self.refuse(key, "the path of a file")
        path = os.path.abspath(self.reading.folder / os.path.expanduser(text))
        if "\\" in text and not os.path.exists(path):
            path = os.path.abspath(self.reading.folder / text.replace("\\", "/"))
        self.written[key] = path
        return Path(path)

    def choice(self, key: Key, choices: Sequence[str], default: str | None = None) -> str:
        """One of `choices`, whatever its capitals, hyphens, underscores and spaces."""
        given = self.given.get(key, default)
        hint = ""
        if isinstance(given, str):
            for choice in choices:
                if _letters(choice) == _letters(given):
                    self.written[key] = choice
                    return choice
            if match := nearest(given, choices):
                hint = f'; did you mean "{match}"?'
        self.fault(key, f"must be one of {', '.join(choices)}, not {quote(given)}{hint}")
        return ""

    def one_of(self, keys: Sequence[str]) -> str | None:
        """Which of some alternatives is given."""
        present = [key for key in keys if key in self]
        for key in present[1:]:
            self.fault(key, f"can't be given together with {self.path_of(present[0])}")
        return present[0] if present else None


def _letters(word: str) -> str:
    return re.sub(r"[-_\s‐-―]", "", unicodedata.normalize("NFKC", word)).lower()
