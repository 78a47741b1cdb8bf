"""From a study file to a Study. The file is data: nothing in it names a program with arguments, or a path to write."""

import itertools
import math
import os
import re
from pathlib import Path
from typing import Any

from chns_petsc.case import Case
from chns_petsc.case.overrides import names_a_file, toml_value
from chns_petsc.case.toml_files import read_toml
from chns_petsc.errors import InputError
from chns_petsc.schema.fields import FIELDS
from chns_petsc.schema.sections import DOTTED_KEYS, SECTIONS
from chns_petsc.schema.spelling import quote
from chns_petsc.schema.table import Reading, Table
from chns_petsc.studies.members import Settings, make_members
from chns_petsc.studies.naming import heading
from chns_petsc.studies.plan import Convergence, Scaling, Study

STUDY_VERSION = 1
MOST_MEMBERS = 10_000
MOST_RANKS = 10**7
LAUNCHERS = ("mpiexec", "mpirun", "srun")
COMPARED_FIELDS = tuple(name for name, field in FIELDS.items() if field.axis is None)
STUDY_KEYS = {
    "": (
        *("format_version", "name", "case", "ranks_per_member", "launcher", "diagnostics"),
        *("set", "sweep", "paired", "members", "convergence", "scaling"),
    ),
    "convergence": ("refine", "levels", "ratio", "fields"),
    "scaling": ("mode", "ranks"),
}
_DEFAULT_DIAGNOSTICS = ("energy_physical", "energy_kinetic", "plus_volume", "interface_area")


def read_study(path: Path, stored: Path | None = None) -> Study:
    """Raises InputError with all faults of the file, or else with those of its members' cases.

    `stored` is the copy of the study that is resumed. All members keep the defaults of its case's version.
    """
    given = read_toml(path)
    if "case" not in given and given.keys() & SECTIONS.keys():
        raise InputError(f'{path} is a case, not a study. Run it with `run`, or name it in a study as case = "..."')
    reading = Reading(str(path), DOTTED_KEYS)
    top = Table(reading, "", {key: toml_value(value) for key, value in given.items()})
    if top.whole("format_version", 1, 10**9, STUDY_VERSION) > STUDY_VERSION:
        raise InputError(f"{path} has a format_version above {STUDY_VERSION}; install a newer chns_petsc")
    top.allow_only(STUDY_KEYS[""])
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", top.text("name", path.stem))[:50].strip(".-") or "study"
    ranks_per_member = top.whole("ranks_per_member", 1, MOST_RANKS, 1)
    launcher, diagnostics = _read_launcher(top), _read_diagnostics(top)
    top.one_of(["convergence", "scaling"])
    convergence = (
        _read_convergence(top.table("convergence", STUDY_KEYS["convergence"])) if "convergence" in top else None
    )
    scaling = _read_scaling(top.table("scaling", STUDY_KEYS["scaling"])) if "scaling" in top else None
    if scaling and "ranks_per_member" in top:
        top.fault("ranks_per_member", "has no meaning in a scaling study, whose members take scaling.ranks")

    common = _settings(top.table("set", None), path.parent)
    crossed, paired = (_lists(top.table(key, None), path.parent) for key in ("sweep", "paired"))
    listed = _listed_members(top, path.parent)
    if len({len(values) for values in paired.values()}) > 1:
        lengths = ", ".join(f"{len(values)} for {quote(key)}" for key, values in paired.items())
        top.fault("paired", f"its lists must be of one length, not {lengths}")
    if not (crossed or paired or listed or convergence or scaling or reading.faults):
        top.fault("sweep", "is missing; a study needs [sweep], [paired], [[members]], [convergence] or [scaling]")
    factors = [
        *([{key: value} for value in values] for key, values in crossed.items()),
        [dict(zip(paired, values, strict=True)) for values in zip(*paired.values(), strict=False)] or [{}],
        listed or [{}],
    ]
    _check_factors(top, factors, convergence, scaling)
    if not isinstance(given.get("case"), dict):
        top.text("case")
    reading.raise_faults()

    base = _read_base(top.given["case"], path)
    if stored and stored.is_file() and isinstance(earlier := read_toml(stored).get("case"), dict):
        base = base.replace({"format_version": earlier.get("format_version")})
    combinations = [
        {key: value for part in parts for key, value in part.items()} for parts in itertools.product(*factors)
    ]
    members = make_members(str(path), base, common, combinations, convergence, scaling)
    tables = {**top.given, "format_version": STUDY_VERSION, "name": name, "case": base.to_dict()}
    settings = {"set": common, "sweep": crossed, "paired": paired, "members": listed}
    tables |= {key: value for key, value in settings.items() if key in top}
    return Study(name, members, ranks_per_member, launcher, diagnostics, convergence, scaling, tables)


def _read_base(case: str | dict[str, Any], path: Path) -> Case:
    try:
        if isinstance(case, dict):
            return Case.from_dict(case, path.parent)
        beside = path.parent / os.path.expanduser(case)
        if beside.is_file() and not beside.samefile(path):
            return Case.load(beside)
        if case.endswith(".toml") or os.sep in case or os.path.isfile(case):  # never a file of the working folder
            raise InputError(f"there is no case file {quote(str(beside))}; the path is relative to the study file")
        return Case.load(case)
    except (InputError, OSError) as error:
        raise InputError(f"{path}: case: {error}") from None


def _read_launcher(top: Table) -> str | None:
    launcher = top.given.get("launcher")
    if launcher is not None and launcher not in LAUNCHERS:
        wanted = f"one of {', '.join(LAUNCHERS)} (any other, or one with options, goes on the command line: --launcher)"
        top.refuse("launcher", wanted)
    return launcher


def _read_diagnostics(top: Table) -> tuple[str, ...]:
    if "diagnostics" not in top:
        return _DEFAULT_DIAGNOSTICS
    entries = top.sequence("diagnostics", 'a list like ["energy_physical", "max(max_speed)"]')
    return tuple(dict.fromkeys(heading(entries.text(index).replace(" ", "")) for index in entries))


def _read_convergence(table: Table) -> Convergence:
    fields = None
    if "fields" in table:
        entries = table.sequence("fields", 'a list like ["phi", "velocity"]')
        names = {index: entries.text(index) for index in entries}  # any other may be a scalar of the case
        chosen = (entries.choice(index, COMPARED_FIELDS) if name in FIELDS else name for index, name in names.items())
        fields = tuple(dict.fromkeys(chosen))
    refine = table.choice("refine", ("h", "dt", "both"), "both")
    return Convergence(refine, table.whole("levels", 3, 12, 3), table.whole("ratio", 2, 8, 2), fields)


def _read_scaling(table: Table) -> Scaling:
    mode = table.choice("mode", ("strong", "weak", "both"), "strong")
    entries = table.sequence("ranks", "a list of rank counts, like [1, 2, 4]", range(1, MOST_MEMBERS))
    ranks = {entries.whole(index, 1, MOST_RANKS) for index in entries}
    return Scaling(("strong", "weak") if mode == "both" else (mode,), tuple(sorted(ranks)))


def _settings(table: Table, folder: Path) -> Settings:
    """Values by dotted key. TOML reads a key without quotes as nested tables, which are opened up again here."""
    settings: Settings = {}

    def add(key: str, value: Any, nested: bool) -> None:
        if nested and isinstance(value, dict):
            for name, entry in value.items():
                add(f"{key}.{name}", entry, "." not in name)
        elif key in settings:
            table.fault(key, "is given twice")
        else:
            settings[key] = _anchored(value, folder) if names_a_file(key) else value

    for key, value in table.given.items():
        add(key, value, "." not in key)
    return settings


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_anchored(entry, folder) for entry in value]
    return os.path.abspath(folder / os.path.expanduser(value)) if isinstance(value, str) and value else value


def _lists(table: Table, folder: Path) -> dict[str, list[Any]]:
    settings = _settings(table, folder)
    for key, values in settings.items():
        if not isinstance(values, list) or not values:
            table.fault(key, f"must be a list of values, not {quote(values)}; one value for all members goes in [set]")
    return {key: values for key, values in settings.items() if isinstance(values, list) and values}


def _listed_members(top: Table, folder: Path) -> list[Settings]:
    if "members" not in top:
        return []
    entries = top.sequence("members", "tables, each under a line [[members]]")
    return [_settings(entries.table(index, None), folder) for index in entries]


def _check_factors(
    top: Table, factors: list[list[Settings]], convergence: Convergence | None, scaling: Scaling | None
) -> None:
    keys = [key for factor in factors for key in {key for settings in factor for key in settings}]
    for key in sorted({key for key, following in itertools.pairwise(sorted(keys)) if key == following}):
        top.fault(key, "is varied by more than one of [sweep], [paired] and [[members]]")
    stages = convergence.levels if convergence else len(scaling.modes) * len(scaling.ranks) if scaling else 1
    if (count := stages * math.prod(map(len, factors))) > MOST_MEMBERS:
        top.fault("sweep", f"makes {quote(count)} members, and the limit is {MOST_MEMBERS:,}")
