"""The case: all that defines a run."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from chns_petsc.case import automatic, defaults, fine_range, following, stages
from chns_petsc.case.constants import read_constants
from chns_petsc.case.differences import differences
from chns_petsc.case.initial_features import NEEDS_TENSION, InitialFeatures, estimate_start, may_be_one_fluid
from chns_petsc.case.overrides import apply_overrides, toml_value
from chns_petsc.case.reference_properties import settle_references
from chns_petsc.case.toml_files import find_case, read_toml
from chns_petsc.errors import InputError
from chns_petsc.schema import columns, imposed
from chns_petsc.schema.imposed import Setting
from chns_petsc.schema.scalar_faults import scalar_faults
from chns_petsc.schema.sections import DOTTED_KEYS, SECTIONS, TOP_KEYS
from chns_petsc.schema.sections.domain import wants_automatic_range
from chns_petsc.schema.sections.fluids import TENSION_FACTOR, Forcing
from chns_petsc.schema.sections.frame import Frame
from chns_petsc.schema.sections.run import Output, Scheme, Solver
from chns_petsc.schema.sections.scalars import Scalar, read_scalars
from chns_petsc.schema.sections.solids import read_solids
from chns_petsc.schema.sections.stages import Stages
from chns_petsc.schema.spelling import path_word, quote
from chns_petsc.schema.table import Reading, Table

CASE_VERSION = 2
# What a script can supply in place of the case.
PYTHON_PARTS = ("initial.phi", "initial.velocity", "forcing.phi", "forcing.velocity")


@dataclass(frozen=True)
class Case(Setting):
    """A checked case. Make one with `load`, `from_dict` or `replace`, which raise InputError with every fault."""

    name: str = field(compare=False)  # safe as part of a path
    parameters: Mapping[str, float] = field(hash=False)
    forcing: Forcing
    output: Output
    solver: Solver
    from_python: tuple[str, ...]  # the keys for which a script supplies a function or an array
    _tables: dict[str, Any] = field(repr=False, compare=False)
    scheme: Scheme = field(kw_only=True)
    automatic: frozenset[str] = field(kw_only=True, compare=False)  # the keys that say "auto", or are left out
    chosen: Mapping[str, Any] = field(kw_only=True, compare=False)  # for those, and the options that follow
    lacks_tension: bool = field(kw_only=True, compare=False)  # then it is of one fluid, and its σ is a stand-in
    stages: Stages = field(kw_only=True)
    scalars: tuple[Scalar, ...] = field(kw_only=True)
    frame: Frame = field(kw_only=True)

    @classmethod
    def load(cls, name_or_path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> "Case":
        """Read a TOML file or a built-in case, changed by `overrides` as in `replace`."""
        path = find_case(name_or_path)
        source = os.fspath(name_or_path)
        tables = {"name": path.stem, **read_toml(path)}
        if "case" in tables and not tables.keys() & SECTIONS.keys():
            raise InputError(f"{source} is a study, not a case. Run it with `study`.")
        if overrides:
            tables = apply_overrides(tables, overrides)
            source += " with its overrides"
        return cls._read(tables, path.parent, source)

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], folder: str | os.PathLike[str] | None = None) -> "Case":
        """Read tables laid out as in a case file. Paths are relative to `folder`, or else to the working one."""
        if not isinstance(tables, Mapping):
            raise InputError(f"a case must be a dict of tables, not {quote(tables)}")
        return cls._read(toml_value(tables), Path(folder or "."), "the case")

    def replace(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with other values for some dotted keys, and all formulas worked out anew.

        A key replaces its alternatives, and None removes it.
        """
        return self._read(apply_overrides(self._tables, changes), Path("."), f"{self.name} with its overrides")

    def settled(self) -> "Case":
        """The same case with all that was chosen for it written out, but for the steps, which follow the run."""
        return self.replace(self.chosen) if self.chosen else self

    def holding(self, value: float) -> "Case":
        """The case in a stage of this value. The stored case gives the same, so a resume takes the same steps."""
        return _in_stage(self, value, InitialFeatures())

    def in_each_stage(self) -> list["Case"]:
        """Itself, and then the case at each other value of its stages."""
        return [self, *map(self.holding, list(dict.fromkeys(self.stages.values))[1:])]

    @property
    def last_time(self) -> float:
        """time.end. It is infinite if that is left out, and the run ends with its last stage."""
        return self.time.end if "end" in self._tables["time"] else math.inf

    def to_dict(self) -> dict[str, Any]:
        """The tables that `from_dict` reads back as this case. Formulas stay formulas, and paths are absolute."""
        return deepcopy(self._tables)

    def to_toml(self) -> str:
        """The text of a file that `load` reads back as this case."""
        import tomli_w

        return tomli_w.dumps(self._tables)

    def require_python_parts(self, supplied: tuple[str, ...] = ()) -> None:
        """Refuse to run without the parts that a script supplied when this case was stored."""
        if missing := [part for part in self.from_python if part not in supplied]:
            raise InputError(
                f"{self.name}: a Python script supplied {' and '.join(missing)}, which a case file can't hold. "
                f"Run that script again, or give a formula, as in --set {missing[0]}=..."
            )

    @classmethod
    def _read(cls, given: dict[str, Any], folder: Path, source: str, start: InitialFeatures | None = None) -> "Case":
        case = cls._read_one(given, folder, source, start)
        return _with_stages(case, source, start) if case.stages.values else case

    @classmethod
    def _read_one(cls, given: dict[str, Any], folder: Path, source: str, start: InitialFeatures | None) -> "Case":
        """With the parameters as they stand in the tables, whatever the stages."""
        reading = Reading(source, DOTTED_KEYS, folder, automatic=automatic.automatic_keys(given))
        top = Table(reading, "", given)
        if (version := top.whole("format_version", 1, 10**9, CASE_VERSION)) > CASE_VERSION:
            raise InputError(
                f"{source} has format_version {version}, and this chns_petsc reads up to {CASE_VERSION}; "
                "install a newer one"
            )
        reading.values["format_version"] = version
        reading.values["sections"] = [key for key in SECTIONS if given.get(key)]
        top.allow_only(TOP_KEYS)
        name = top.written["name"] = _read_name(top)
        from_python = reading.values["from_python"] = _read_python_parts(top)
        parameter_table = top.table("parameters", None)
        tables = {key: top.table(key, section.declared) for key, section in SECTIONS.items()}
        for key, section in SECTIONS.items():
            tables[key].declared = section.declared
        domain = tables["domain"]
        grid = [
            entry for key in ("size", "cells") if isinstance(domain.given.get(key), list) for entry in domain.given[key]
        ] + [domain.given.get("cell_size")]

        def choose_epsilon() -> float:
            # As given, in any spelling: to check the coordinates is to read the origin, which may depend on ε.
            has_axis = "axi" in str(domain.given.get("coordinates")).lower()
            scheme = tables["scheme"].value("type") if "type" in tables["scheme"] else "high-resolution"
            least = domain.value("cell_size") or 0.0 if "fine" in domain else 0.0
            return automatic.choose_epsilon(domain.value("size"), domain.value("cells"), scheme, has_axis, least)

        texts = [entry for entry in grid if isinstance(entry, str)]
        parameters = read_constants(parameter_table, tables["physics"], choose_epsilon, texts)
        # The other sections depend on the dimension, and on whether there is flow.
        read: dict[str, Any] = {"domain": SECTIONS["domain"].read(domain), "scalars": read_scalars(top)}
        read |= {key: SECTIONS[key].read(tables[key]) for key in ("scheme", "physics", "initial", *SECTIONS)}
        read["solids"] = read_solids(top)
        setting: Any = SimpleNamespace(**read)
        if reading.lacks_tension and not may_be_one_fluid(setting, read["initial"], read["forcing"]):
            reading.note("physics.surface_tension", NEEDS_TENSION)
        reading.raise_faults()
        interface, ranges = _lay_out(setting, domain, from_python)
        if (frame := setting.frame).moving:
            for key, message in following.frame_faults(
                setting, frame, tables["boundary"].given, "initial.phi" not in from_python
            ):
                reading.note(key, message)
            reading.raise_faults()
            leading = following.first_leading_ends(setting, frame)
            setting.boundary = following.moving_sides(setting.boundary, frame, leading)
        read |= {"domain": setting.domain, "boundary": setting.boundary}
        for key, message in stages.timing_faults(setting) if setting.stages.values else ():
            reading.note(key, message)
        reading.raise_faults()
        for key, message in (
            *imposed.imposed_faults(setting),
            *imposed.probe_name_faults(setting, read["output"]),
            *scalar_faults(setting),
            *columns.scalar_name_faults(setting),
            *columns.integral_name_faults(setting),
            *columns.stage_column_faults(setting),
        ):
            reading.note(key, message)
        reading.raise_faults()
        settle_references(read, reading)
        named = {f"{name}.{key}": getattr(read[name], key) for name, key in defaults.OPTION_KEYS if key in tables[name]}
        chosen = ranges | _choose(read, named, reading, start, version)
        if interface and (
            fault := fine_range.crossing_fault(interface, read["domain"], read["physics"].epsilon, read["scheme"].type)
        ):
            raise InputError(f"{source}: domain.fine: {fault}")
        if read["scheme"].damping < 1 and not read["scheme"].high_resolution:
            cure = 'remove it, or set scheme.type = "high-resolution"'
            raise InputError(f"{source}: scheme.damping: is 1 in the paper's scheme; {cure}")
        read |= {"automatic": reading.automatic, "chosen": chosen, "lacks_tension": reading.lacks_tension}
        return cls(name=name, parameters=parameters, **read, from_python=from_python, _tables=top.tidied())


def _lay_out(
    setting: Any, table: Table, from_python: tuple[str, ...]
) -> tuple[fine_range.Interface | None, dict[str, Any]]:
    """Give the domain its cells. Returns the initial interface if they are stretched, and what was chosen for it."""
    domain, is_automatic = setting.domain, wants_automatic_range(table)
    is_visible = (is_automatic or any(domain.fine)) and "initial.phi" not in from_python
    interface, fine = fine_range.initial_interface(setting) if is_visible else None, domain.fine
    if is_automatic and interface and interface.normals.any():
        fine = fine_range.ranges_around(interface, domain, setting.physics.epsilon)
    elif is_automatic:
        cause = "there is no interface at the start" if interface else "only initial.drops and initial.phi show it"
        table.fault("fine", f'"auto" goes round the initial interface, but {cause}; give ranges, like {{ x = [0, 1] }}')
    setting.domain = domain.laid_out(fine, setting.boundary.periodic)
    return interface, {"domain.fine": fine_range.as_table(fine)} if is_automatic else {}


def _read_at(case: Case, value: float, source: str, start: InitialFeatures | None, chosen: Mapping[str, Any]) -> Case:
    tables = apply_overrides(case._tables, chosen)
    tables["parameters"][case.stages.parameter] = value
    return Case._read_one(
        tables, Path("."), f"{source}, where stages.values has {case.stages.parameter} = {value:g}", start
    )


def _in_stage(case: Case, value: float, start: InitialFeatures | None) -> Case:
    stage = _read_at(case, value, case.name, start, case.chosen)
    shared: dict[str, Any] = {name: getattr(case, name) for name in ("_tables", "automatic", "chosen")}
    return replace(stage, stages=replace(stage.stages, values=case.stages.values), **shared)


def _with_stages(case: Case, source: str, start: InitialFeatures | None) -> Case:
    """The case in its first stage, with the choices that suit all. Each stage is checked."""
    name, values = case.stages.parameter, list(dict.fromkeys(case.stages.values))
    cases = [_read_at(case, value, source, start, {}) for value in values]
    case = replace(case, chosen=stages.common_choices(cases))
    for nudge in (1e-3, -1e-3) if len(values) == 1 else ():  # one value alone can't show what the parameter changes
        with suppress(InputError):
            cases.append(_read_at(case, values[0] + nudge * (values[0] or 1.0), source, start, {}))
    changes = [
        (change.key, change.kind)
        for other in cases[1:]
        for change in differences(cases[0], other)
        if change.key not in case.chosen and (change.key != "time.end" or case.last_time < math.inf)
    ]
    if len(cases) > 1 and (fault := stages.change_fault(changes)):
        raise InputError(f"{source}: stages.parameter: {name} {fault}")
    return _in_stage(case, values[0], start)


def with_defaults_for(case: Case, start: InitialFeatures) -> Case:
    """The same case, with its defaults chosen for these data."""
    return Case._read(case._tables, Path("."), case.name, start) if case.chosen else case


def with_defaults_of(case: Case, earlier: Case) -> Case:
    """The same case, with its defaults chosen as for the run that it goes on from, whose data may be gone."""
    start = InitialFeatures(earlier.scheme.volume_correction, earlier.physics.gravity_model == "potential")
    tables = case._tables | {"format_version": min(it._tables["format_version"] for it in (case, earlier))}
    case = Case._read(tables, Path("."), case.name, start if earlier.scheme.high_resolution else None)
    if case.stages.values and earlier.stages.values:  # stages that are appended must not change the model
        return case.replace({key: attrgetter(key)(earlier) for key in case.chosen})
    had_data = earlier.from_python or earlier.initial.file or earlier.initial.image
    if (had_data or any(solid.file for solid in earlier.solids)) and "physics.mobility" in case.automatic:
        kept = {key: attrgetter(key)(earlier) for key in case.chosen if ".mobility" in key or ".slip_length" in key}
        return case.replace({**case.chosen, **kept})
    return case


def _choose(
    read: dict[str, Any], named: dict[str, Any], reading: Reading, start: InitialFeatures | None, version: int
) -> dict[str, Any]:
    """Put into the sections all that depends on several of them, and return what a run should record of that."""

    def put(values: dict[str, Any]) -> dict[str, Any]:
        for dotted, value in values.items():
            name, key = dotted.split(".")
            read[name] = replace(read[name], **{key: value})
        return values

    initial, forcing, time = read["initial"], read["forcing"], read["time"]
    setting = Setting(*(read[each.name] for each in fields(Setting)))
    if reading.lacks_tension:
        tension = automatic.nominal_tension(setting, initial, forcing)
        put({"physics.surface_tension": tension})
        put({"physics.capillarity": tension / (TENSION_FACTOR * read["physics"].epsilon)})
        setting = replace(setting, physics=read["physics"])
    facts = None if version == 1 else lambda: start or estimate_start(setting, initial)
    if reading.lacks_tension:  # one fluid has no contact line, and needs no default for it
        named = {"physics.slip_length": 0.0} | named
    known, radius = start or InitialFeatures(), initial.largest_radius
    if "physics.mobility" in reading.automatic:
        radius = known.radius or radius or fine_range.radius_of_formula(setting)
    options = put(defaults.choose_options(named, reading.automatic, setting, facts, radius))
    numbers = {"physics.epsilon": read["physics"].epsilon} if "physics.epsilon" in reading.automatic else {}
    if read["physics"].mobility_model != "anisotropic":  # whose rule alone depends much on the drop's size
        radius = initial.largest_radius
    if reading.automatic:
        speed = automatic.typical_speed(setting, initial, forcing, replace(known, radius=radius))
    if "physics.mobility" in reading.automatic:
        mobility = automatic.choose_mobility(read["physics"], radius, read["domain"], speed)
        options |= put({key: value for key, value in mobility.items() if key not in named})
        numbers["physics.mobility"] = options.pop("physics.mobility")
    if "time.dt" in reading.automatic:
        dt = automatic.choose_first_step(read["physics"], speed)
        dt = min(automatic.first_step_of_scalars(read["scalars"], read["domain"], dt), time.dt_max)
        dt_min = 1e-6 * dt if math.isnan(time.dt_min) else time.dt_min
        if dt_min > time.dt_max:
            raise InputError(f"{reading.source}: time.dt_min: must be at most time.dt_max = {time.dt_max:g}")
        put({"time.dt": max(dt, dt_min), "time.dt_min": dt_min})
    return numbers | options


def _read_name(top: Table) -> str:
    """The name goes into the name of a folder, so all but letters, digits and a few marks become hyphens."""
    name = top.given.get("name", "")
    if not isinstance(name, str):
        top.refuse("name", "text in quotes")
        name = ""
    return path_word(name, "-")[:50].strip(".-") or "case"


def _read_python_parts(top: Table) -> tuple[str, ...]:
    if top.given.get("from_python", []) == []:
        return ()
    entries = top.sequence("from_python", 'a list like ["initial.phi"]')
    parts = {entries.choice(index, PYTHON_PARTS) for index in entries}
    return tuple(part for part in PYTHON_PARTS if part in parts)
