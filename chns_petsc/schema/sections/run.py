"""How a case is run: time, output and solver."""

import math
from collections.abc import Collection

from chns_petsc.schema.columns import NAME, NAME_RULE, probe_fields
from chns_petsc.schema.fields import FIELDS, field_names
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.keys import Section, declare
from chns_petsc.schema.petsc_options import read_options, split_options
from chns_petsc.schema.table import Table

DEFAULT_DAMPING = 0.03  # stiff modes ring, and decay by about this fraction a step


def _steps_agree(table: Table, _: str) -> None:
    dt, end, adaptive = map(table.value, ("dt", "end", "adaptive"))
    if adaptive and dt < table.value("dt_min"):
        table.refuse("dt_min", f"at most the first step, time.dt = {dt:g}")
    if adaptive and dt > table.value("dt_max"):
        table.refuse("dt_max", f"at least the first step, time.dt = {dt:g}")
    if not adaptive and math.inf > end > 1e15 * dt:
        table.fault("dt", f"is too small to advance the time as far as time.end = {end:g}")


def _usual_damping(table: Table) -> float:
    return DEFAULT_DAMPING if table.value("type") == "high-resolution" else 1.0


def _damping_suits(table: Table, key: str) -> None:
    if table.value(key) > 1:
        table.refuse(key, "from 0 to 1")


class Scheme(Section):
    type: str = declare("The scheme", Table.choice, ("cs-bdf2", "high-resolution"), unset="cs-bdf2")
    damping: float = declare("κ", Table.nonnegative, unset=_usual_damping, check=_damping_suits)
    volume_correction: bool = declare("Lets each drop keep its volume", Table.flag, False, unset=False)

    @property
    def high_resolution(self) -> bool:
        return self.type == "high-resolution"

    @property
    def reach(self) -> int:
        """Of its widest stencil, in cells."""
        return 3 if self.high_resolution or self.volume_correction else 1


def _is_automatic(table: Table) -> bool:
    return "time.dt" in table.reading.automatic


def _read_adaptive(table: Table, key: str) -> bool:
    if not table.flag(key, True) and _is_automatic(table):
        table.fault(
            key, 'can\'t be false while time.dt is "auto", which changes the step; give a time.dt, or remove it'
        )
    return table.flag(key, True)


def _read_end(table: Table, key: str) -> float:
    """With stages it may be left out. It is then the most that they can last, for checks and estimates."""
    if key not in table and "stages" in table.reading.values["sections"]:
        return float(max(len(table.value("stages.values")), 1) * table.value("stages.longest"))
    return table.nonnegative(key)


class Time(Section, on_resume="harmless"):
    dt: float = declare("The step, or the first step if adaptive", Table.positive_or_auto)
    end: float = declare("The last time", _read_end)
    adaptive: bool = declare("Choose each step to meet the tolerance", _read_adaptive, unset=_is_automatic)
    tolerance: float = declare("The target for an adaptive step's error estimate", Table.positive, default=1e-3)
    # Neither default depends on the end, so a run that is extended takes the steps of an unbroken one.
    dt_min: float = declare("The smallest adaptive step", Table.positive, unset=lambda table: 1e-6 * table.value("dt"))
    dt_max: float = declare("The largest adaptive step", Table.positive, unset=math.inf, check=_steps_agree)
    steady_tolerance: float | None = declare("A rate, in 1 / time", Table.positive, unset=None)


def _read_times(table: Table, key: str) -> tuple[float, ...]:
    times = table.sequence(key, "a list of times")
    return tuple(sorted({times.nonnegative(index) for index in times}))


def _existing_fields(table: Table) -> tuple[str, ...]:
    return field_names(table.reading.dim or 3, table.value("physics.flow")) + table.reading.scalar_names


def _read_fields(table: Table, key: str) -> tuple[str, ...]:
    existing = _existing_fields(table)
    entries = table.sequence(key, 'a list like ["phi", "velocity"]')
    scalars = table.reading.scalar_names  # by their exact names first, since U is not u
    chosen = [
        entries.text(index) if entries.given[index] in scalars else entries.choice(index, (*FIELDS, *scalars))
        for index in entries
    ]
    if not chosen:
        table.fault(key, "must name at least one field")
    for index, name in enumerate(chosen):
        if name and name not in existing:
            entries.fault(index, f"there is no {name} {'in 2D' if table.value('physics.flow') else 'without flow'}")
    return tuple(name for name in existing if name in chosen)


class Probe(Section):
    name: str = declare("Starts the names of its columns", Table.text)
    position: tuple[float, ...] = declare("A point in the box", Table.vector)


def check_column_prefix(entry: Table, name: str, taken: Collection[str], kind: str) -> None:
    if not NAME.fullmatch(name):
        entry.refuse("name", NAME_RULE)
    elif name in taken:
        entry.fault("name", f"another {kind} is already called {name}")
    elif (twins := [it for it in taken if it.lower() == name.lower()]) and entry.value("format_version") > 1:
        entry.fault("name", f"another {kind} is called {twins[0]}; names must differ in more than their capitals")


def _read_probes(table: Table, key: str) -> tuple[Probe, ...]:
    entries = table.sequence(key, 'a list like [{ name = "middle", position = [0.5, 0.5] }]')
    origin, size = table.value("domain.origin"), table.value("domain.size")
    probes: dict[str, Probe] = {}
    for index in entries:
        probe = Probe.read(entry := entries.table(index, Probe.declared))
        check_column_prefix(entry, probe.name, probes, "probe")
        for place, start, length in zip(probe.position, origin, size, strict=False):
            if abs(place - start - length / 2) > length * (0.5 + 1e-12):
                entry.fault("position", f"must be in the box, but {place:g} is outside {start:g} to {start + length:g}")
        probes[probe.name] = probe
    return tuple(probes.values())


def _read_integrals(table: Table, key: str) -> tuple[tuple[str, Formula], ...]:
    entries, dim, integrals = table.table(key, None), table.reading.dim or 3, []
    fields = probe_fields(dim, table.value("physics.flow")) + table.reading.scalar_names
    for name in entries:
        if formula := entries.formula(name, (*"xyz"[:dim], "t", *fields)):
            integrals.append((name, formula))
            for both in (field for field in fields if field in formula.program and field in table.reading.constants):
                entries.fault(name, f"{both} is both a field and a parameter; give the parameter another name")
    return tuple(integrals)


class Output(Section, on_resume="harmless"):
    fields_every: float | None = declare("The simulated time between frames", Table.positive, group="when", unset=None)
    fields_at: tuple[float, ...] = declare("A list of times for frames", _read_times, group="when", unset=())
    fields_per_decade: int | None = declare("Frames in each decade", Table.whole, 1, 1000, group="when", unset=None)
    checkpoint_every: float | None = declare("The simulated time between checkpoints", Table.positive, unset=None)
    checkpoint_wall_time: float = declare("Seconds of wall time between checkpoints", Table.positive, default=1800.0)
    fields: tuple[str, ...] = declare("What a frame holds", _read_fields, unset=_existing_fields)
    precision: str = declare("The precision of frames", Table.choice, ("double", "single"), default="double")
    compression: str = declare("The compression of frames", Table.choice, ("none", "gzip"), default="none")
    probes: tuple[Probe, ...] = declare("Points to record at each step", _read_probes, unset=())
    integrals: tuple[tuple[str, Formula], ...] = declare(
        "Formulas to integrate at each step", _read_integrals, unset=()
    )
    drops_every: float | None = declare("The simulated time between lists of the drops", Table.positive, unset=None)
    drops_of: str = declare("Whose drops they are", Table.choice, ("plus", "minus"), unset="plus", on_resume="physics")


SAFE_TOLERANCE = 1e-5  # to which a solve goes, at a looser tolerance too, when little changes in a step


def _tolerance_is_small(table: Table, key: str) -> None:
    if table.value(key) > 1e-2:
        table.refuse(key, "at most 0.01")


class Solver(Section, on_resume="harmless"):
    preset: str = declare("The linear solver", Table.choice, ("multigrid", "amg", "direct"), default="multigrid")
    tolerance: float = declare(
        "For each solve, and for the energy law's residual", Table.positive, unset=1e-8, check=_tolerance_is_small
    )
    options: str = declare("PETSc options", read_options, default="")

    @property
    def petsc_options(self) -> dict[str, str | None]:
        """The options by name, without the dash."""
        return split_options(self.options)
