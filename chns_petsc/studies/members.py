"""The members of a study: the base case with each combination of settings, at each level or count of ranks."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.petsc_options import join_options, why_refused
from chns_petsc.schema.sections import TOP_KEYS
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.schema.spelling import quote
from chns_petsc.simulation.runtime import prints_each_step
from chns_petsc.stepping.schedule import final_time, reached
from chns_petsc.storage.layout import fine_ends
from chns_petsc.studies.naming import folder_name, settings_label, short_keys, value_text
from chns_petsc.studies.plan import Convergence, Member, Scaling, grouped

Settings = dict[str, Any]
FAULTS_SHOWN = 20


def raise_faults(heading: str, faults: Iterable[tuple[str, str]]) -> None:
    """Report (who, what) pairs. A fault that many members share is given once."""
    lines = [
        f"{shared[0][0]}{f' and {len(shared) - 1} more' * (len(shared) > 1)}: {what}".replace("\n", "\n  ")
        for what, shared in grouped(faults, lambda fault: fault[1]).items()
    ]
    if len(lines) > FAULTS_SHOWN:
        lines[FAULTS_SHOWN:] = [f"and {len(lines) - FAULTS_SHOWN} more faults"]
    if lines:
        raise InputError("\n  ".join([heading, *lines]))


def make_members(
    source: str,
    base: Case,
    common: Settings,
    combinations: list[Settings],
    convergence: Convergence | None,
    scaling: Scaling | None,
) -> tuple[Member, ...]:
    short = short_keys({key: None for settings in combinations for key in settings})
    members: dict[str, Member] = {}  # by a name without capitals, which some file systems ignore
    faults = []
    for settings in combinations:
        values = {short[key]: value for key, value in settings.items()}
        try:
            stages = list(_stages(_changed(base, common, settings), convergence, scaling))
        except InputError as error:
            faults.append(
                (settings_label(values) or "the base case", str(error).removeprefix(f"{base.name} with its overrides"))
            )
            continue
        for stage, case in stages:
            named = values | {f"study.{key}" if key in values else key: value for key, value in stage.items()}
            series = settings_label(values | {key: value for key, value in stage.items() if key == "mode"})
            member = Member(
                len(members), folder_name(named), settings_label(named) or "base", settings, stage, series, case
            )
            if members.setdefault(member.name.casefold(), member) is not member:
                faults.append((member.label, "these values come twice"))
    raise_faults(f"{source}: not every member can be run:", ((who, what.lstrip(": ")) for who, what in faults))
    return tuple(members.values())


def _changed(base: Case, common: Settings, own: Settings) -> Case:
    """A member's own keys win over the common ones. Keys with a dash are PETSc options, and "" removes a key."""
    settings = {key: value for key, value in common.items() if key not in own} | own
    if bare := [key for key in settings if key in base.parameters and key not in TOP_KEYS]:
        raise InputError(f"{bare[0]}: unknown key; did you mean parameters.{bare[0]}?")
    changes = {key: None if value == "" else value for key, value in settings.items() if not key.startswith("-")}
    case = base.replace(changes)
    options = case.solver.petsc_options.copy()
    for key, value in settings.items():
        if not key.startswith("-"):
            continue
        if isinstance(value, list | dict):
            raise InputError(f"{quote(key)}: must be a number, a word, true or false, not {quote(value)}")
        text = None if value is True else value_text(value)
        if reason := why_refused(key[1:], text):
            raise InputError(f"{quote(key)} {reason}, so it may only be given on the command line")
        options.pop(key[1:], None)
        # PETSc would take the "false" after a monitor or a view for the name of a viewer.
        if value != "" and not (value is False and prints_each_step(key[1:])):
            options[key[1:]] = text
    return case if options == case.solver.petsc_options else case.replace({"solver.options": join_options(options)})


def _stages(case: Case, convergence: Convergence | None, scaling: Scaling | None) -> Iterator[tuple[Settings, Case]]:
    if convergence:
        _check_refinable(case, convergence)
        for level in range(convergence.levels):
            factor, changes = convergence.ratio**level, Settings()
            if convergence.refine != "dt":
                changes |= _refined(case.domain, factor)
            if _divides_dt(case, convergence):
                changes["time.dt"] = case.time.dt / factor
            yield {"level": level}, case.replace(changes)
    elif scaling:
        for mode in scaling.modes:
            for ranks in scaling.ranks:
                growth = ranks / scaling.ranks[0] if mode == "weak" else 1.0
                yield {"mode": mode, "ranks": ranks}, case.replace(_grown(case.domain, growth))
    else:
        yield {}, case


def _refined(domain: Domain, factor: float) -> Settings:
    """Cells that are `factor` times narrower everywhere. The fine ones cover what the domain's do, even for "auto"."""
    if not domain.is_stretched:
        return {"domain.cells": [round(count * factor) for count in domain.cells]}
    if factor == 1:
        return {}
    fine = {name: list(fine_ends(axis)) for name, axis in zip(AXES, domain.axes, strict=False) if axis.is_stretched}
    width, growth = (domain.cell_size or 0.0) / factor, 1 + (domain.growth - 1) / factor
    return {"domain.cell_size": width, "domain.fine": fine, "domain.growth": growth}


def _grown(domain: Domain, growth: float) -> Settings:
    """About `growth` times the cells in the same box. Each count stays as good for multigrid: a multiple of up to 8."""
    cells, factor = domain.cells, growth ** (1 / domain.dim)
    if domain.is_stretched:
        return _refined(domain, factor)
    units = [min(8, count & -count) for count in cells]
    return {"domain.cells": [unit * round(count * factor / unit) for count, unit in zip(cells, units, strict=True)]}


def _divides_dt(case: Case, convergence: Convergence) -> bool:
    """Automatic steps follow the cells by themselves."""
    return convergence.refine == "dt" or (convergence.refine == "both" and "time.dt" not in case.automatic)


def _check_refinable(case: Case, convergence: Convergence) -> None:
    """Refuse levels that would not approximate one and the same solution."""
    time = case.time
    if convergence.refine != "dt" and case.initial.noise:
        raise InputError("initial.noise differs from grid to grid, so h can't be refined; perturb with a formula")
    if convergence.refine == "dt" and "time.dt" in case.automatic:
        raise InputError('time.dt = "auto" leaves no dt to refine; give one in [set], or sweep time.tolerance')
    if _divides_dt(case, convergence) and time.adaptive:
        raise InputError('an adaptive run has no dt to refine; put "time.adaptive" = false in [set], or refine "h"')
    if case.stages.values and case.last_time == math.inf:
        raise InputError("the levels must meet at one time, which [stages] leave open; sweep the grid instead")
    if _divides_dt(case, convergence) and not reached(time.end, final_time(time.end, time.dt)):
        raise InputError(f"time.end = {time.end:g} must be a multiple of time.dt = {time.dt:g}, for all levels to meet")
    if missing := [name for name in convergence.fields or () if name not in case.output.fields]:
        raise InputError(f"convergence.fields: the case does not store {', '.join(missing)}; see output.fields")
