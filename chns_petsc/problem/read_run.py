"""Read the sections that say how a case is run: time, output and solver."""

import math
import re

from chns_petsc.errors import InputError
from chns_petsc.problem.keys import ALTERNATIVES
from chns_petsc.problem.options import split_options, why_refused
from chns_petsc.problem.sections import Domain, Output, Probe, Solver, Time
from chns_petsc.problem.spelling import shorten
from chns_petsc.problem.table import Table

PRESETS = ("multigrid", "amg", "direct")
MAX_OPTIONS_LENGTH = 10_000
_FIELDS = ("phi", "mu", "p", "pressure", "velocity", "u", "v", "w")
# Such a name needs no quoting in a CSV header, and no spreadsheet takes it for a formula.
_PROBE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


def read_time(table: Table) -> Time:
    dt = table.positive("dt")
    end = table.positive("end", or_zero=True)
    adaptive = table.flag("adaptive", False)
    tolerance = table.positive("tolerance", 1e-3)
    # Neither default depends on the end, so a run that is extended takes the steps of an unbroken one.
    dt_min = table.optional_positive("dt_min") or 1e-6 * dt
    dt_max = table.optional_positive("dt_max") or math.inf
    if adaptive and dt < dt_min:
        table.refuse("dt_min", f"at most the first step, time.dt = {dt:g}")
    if adaptive and dt > dt_max:
        table.refuse("dt_max", f"at least the first step, time.dt = {dt:g}")
    if not adaptive and end > 1e15 * dt:
        table.fault("dt", f"is too small to advance the time as far as time.end = {end:g}")
    return Time(dt, end, adaptive, tolerance, dt_min, dt_max, table.optional_positive("steady_tolerance"))


def read_output(table: Table, domain: Domain, flow: bool) -> Output:
    schedule = table.one_of(ALTERNATIVES["output"])
    return Output(
        fields_every=table.optional_positive("fields_every"),
        fields_at=_read_times(table) if schedule == "fields_at" else (),
        fields_per_decade=table.whole(schedule, 1, 1000) if schedule == "fields_per_decade" else None,
        checkpoint_every=table.optional_positive("checkpoint_every"),
        checkpoint_wall_time=table.positive("checkpoint_wall_time", 1800.0),
        fields=_read_fields(table, domain.dim, flow),
        precision=table.choice("precision", ("double", "single"), "double"),
        compression=table.choice("compression", ("none", "gzip"), "none"),
        probes=_read_probes(table, domain) if "probes" in table else (),
    )


def _read_times(table: Table) -> tuple[float, ...]:
    times = table.sequence("fields_at", "a list of times")
    return tuple(sorted({times.positive(index, or_zero=True) for index in range(len(times))}))


def _read_fields(table: Table, dim: int, flow: bool) -> tuple[str, ...]:
    existing = _FIELDS[:2] if not flow else _FIELDS[:-1] if dim == 2 else _FIELDS
    if "fields" not in table:
        return existing
    entries = table.sequence("fields", 'a list like ["phi", "velocity"]')
    chosen = [entries.choice(index, _FIELDS) for index in range(len(entries))]
    if not chosen:
        table.fault("fields", "must name at least one field")
    for index, name in enumerate(chosen):
        if name and name not in existing:
            entries.fault(index, f"there is no {name} {'in 2D' if flow else 'without flow'}")
    return tuple(name for name in existing if name in chosen)


def _read_probes(table: Table, domain: Domain) -> tuple[Probe, ...]:
    entries = table.sequence("probes", 'a list like [{ name = "middle", position = [0.5, 0.5] }]')
    probes: dict[str, Probe] = {}
    for index in range(len(entries)):
        entry = entries.table(index, ("name", "position"))
        name, position = entry.text("name"), entry.vector("position", domain.dim)
        if not _PROBE_NAME.fullmatch(name):
            entry.refuse("name", "up to 40 ASCII letters, digits and underscores that start with a letter")
        elif name in probes:
            entry.fault("name", f"another probe is already called {name}")
        for place, start, length in zip(position, domain.origin, domain.size, strict=False):
            if abs(place - start - length / 2) > length * (0.5 + 1e-12):
                entry.fault("position", f"must be in the box, but {place:g} is outside {start:g} to {start + length:g}")
        probes[name] = Probe(name, position)
    return tuple(probes.values())


def read_solver(table: Table) -> Solver:
    preset = table.choice("preset", PRESETS, "multigrid")
    text = table.text("options", "")
    try:
        if len(text) > MAX_OPTIONS_LENGTH:
            raise InputError(f"may have {MAX_OPTIONS_LENGTH:,} characters, and has {len(text):,}")
        reasons = {name: why_refused(name, value) for name, value in split_options(text).items()}
        if refused := [f"-{shorten(name)} {reason}" for name, reason in reasons.items() if reason]:
            raise InputError(f"{', and '.join(refused)}. A case may not do that; give it on the command line")
    except InputError as error:
        table.fault("options", str(error))
    return Solver(preset, text)
