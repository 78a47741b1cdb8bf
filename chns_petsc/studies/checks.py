"""All that can be known to be wrong with a study's members before the first one starts."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

from chns_petsc.case import Case
from chns_petsc.case.case import with_defaults_of
from chns_petsc.case.differences import differences
from chns_petsc.errors import InputError, SolverError
from chns_petsc.mesh.partition import split_ranks
from chns_petsc.parallel import groups_of, together_sleeping
from chns_petsc.schema.imposed import named_sides
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.petsc_options import join_options
from chns_petsc.schema.sections.box import FLUID_PHI
from chns_petsc.schema.spelling import quote, suggestion
from chns_petsc.simulation import preflight, runtime
from chns_petsc.simulation.progress import editing_warnings
from chns_petsc.simulation.requirements import check_build
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.storage.folder import read_case, read_status
from chns_petsc.storage.structure import NEEDS_EQUAL_CELLS, STRUCTURE_LENGTH
from chns_petsc.studies.members import raise_faults
from chns_petsc.studies.outcomes import ERROR_FILE, holds_current_run, split_diagnostic
from chns_petsc.studies.plan import Member, Study

TRIAL_CELLS = 8


def check_members(study: Study, members: Sequence[Member], world: MPI.Intracomm, group_size: int | None) -> None:
    """Collective over `world`. `group_size` is the ranks of a member, if the members are to run inside this job."""
    _check_command_line(study)
    faults, columns = [], {}
    # In a scaling study every rank takes a trial step, so that none loads its kernels on a member's time.
    first = world.rank % len(members) if study.scaling and members else world.rank
    with together_sleeping(world, "check the members"):
        for member in members[first :: world.size]:
            try:
                ranks = member.ranks or group_size or study.ranks_per_member
                split_ranks(member.case.domain.cells, ranks)
                check_build(member.case, ranks)
                preflight.check_schedules(member.case)
                preflight.check_data(member.case, MPI.COMM_SELF)
                _check_structure(study, member.case)
                trial = _trial_case(member.case)
                open_sides = tuple(side.is_open for *_, side in named_sides(trial))
                measured = trial.output.probes, trial.output.integrals, bool(trial.output.drops_every), trial.solids
                if (key := (trial.solver, open_sides, trial.physics.flow, trial.frame, measured)) not in columns:
                    columns[key] = _take_a_step(trial)
            except InputError as error:
                faults.append((member.number, str(error)))
    if group_size:
        faults += _memory_faults(members, world, group_size)
    found = sorted({number: fault for part in world.allgather(faults) for number, fault in part}.items())
    raise_faults("not every member can be run:", ((str(study.members[number]), fault) for number, fault in found))

    known = {name: None for part in world.allgather(list(columns.values())) for names in part for name in names}
    if any("phi" in member.case.output.fields for member in members):
        known[STRUCTURE_LENGTH] = None
    if len(members) == len(study.members):  # a column may exist for only some of the members
        for _, column in map(split_diagnostic, study.diagnostics):
            if column not in known:
                hint = suggestion(column, known, length=10_000)
                raise InputError(f"diagnostics: there is no column {quote(column)}; {hint}")


def _check_structure(study: Study, case: Case) -> None:
    is_wanted = any(split_diagnostic(text)[1] == STRUCTURE_LENGTH for text in study.diagnostics)
    if is_wanted and case.domain.is_stretched and STRUCTURE_LENGTH not in dict(case.output.integrals):
        raise InputError(f"diagnostics: {NEEDS_EQUAL_CELLS}, or leave out {STRUCTURE_LENGTH}")


def _memory_faults(members: Sequence[Member], world: MPI.Intracomm, group_size: int) -> list[tuple[int, str]]:
    faults = []
    with groups_of(group_size, world) as group:
        for member in members:
            try:
                if group:
                    preflight.check_memory(member.case, group)
            except InputError as error:
                faults.append((member.number, str(error)))
    return faults


def _check_command_line(study: Study) -> None:
    overruled = [key for key in study.keys if key.startswith("-") and key[1:] in runtime.user_options()]
    if overruled:
        raise InputError(
            f"the study varies {overruled[0]}, but the command line or PETSC_OPTIONS sets it for every member"
        )


def _trial_case(case: Case) -> Case:
    """The case's solver and physics on a few cells, with no data that could fail for another cause."""
    data: dict[str, object] = {"initial.phi": 0.0, "initial.noise": 0.01, "initial.velocity": None, "forcing": None}
    for key, _, _, side in named_sides(case):
        if side.type == "inflow" and not side.is_far_field:  # on so few cells, the flows might not balance
            data[key] = {"type": "inflow", "velocity": [0.0] * case.domain.dim, "phi": 0.0}
        elif side.formulas and not side.is_far_field:
            data[key] = side.type
    if case.frame.axes:  # it needs something to follow
        box = zip(AXES, case.domain.origin, case.domain.size, strict=False)
        squares = " + ".join(f"(({name} - {start!r}) / {length!r} - 0.5)**2" for name, start, length in box)
        data["initial.phi"] = f"{FLUID_PHI[str(case.frame.follow)]} * tanh(3 - 30 * ({squares}))"
        data["frame.axes"] = list(case.frame.axes)
    if case.stages.values:  # what their parameter changes may be gone
        data |= {"stages": None, "time.end": case.time.end if case.time.end < math.inf else 1e9 * case.time.dt}
        data[f"parameters.{case.stages.parameter}"] = case.stages.values[0]
    if case.lacks_tension:
        data["physics.surface_tension"] = case.physics.surface_tension
    if case.solids:  # on so few cells, they might fill the box or cover a side
        data["solids"] = [{"name": solid.name, "shape": "-1"} for solid in case.solids]
    return case.replace({"domain.cells": [TRIAL_CELLS] * case.domain.dim, **data})


@contextmanager
def _without_monitors() -> Iterator[None]:
    database = PETSc.Options()
    printing = {name: value for name, value in runtime.user_options().items() if runtime.prints_each_step(name)}
    for name in printing:
        database.delValue(name)
    try:
        yield
    finally:
        for name, value in printing.items():
            database.setValue(name, value)


def _take_a_step(trial: Case) -> list[str]:
    """PETSc judges an option's value only when it builds the solver. Returns the columns of the diagnostics."""
    options = {name: value for name, value in trial.solver.petsc_options.items() if not runtime.prints_each_step(name)}
    mute = trial.replace({"solver.options": join_options(options)})
    with _without_monitors(), editing_warnings(lambda _: None):
        with Simulation(trial, comm=MPI.COMM_SELF, quiet=True) as simulation:
            columns = list(simulation.row)
        # Whether the real steps converge is for the study to find out.
        with suppress(SolverError), Simulation(mute, comm=MPI.COMM_SELF, quiet=True) as simulation:
            simulation.step(trial.time.dt)
    return columns


def unfinished(members: Sequence[Member], root: Path) -> list[Member]:
    """The members that a resumed study has yet to run. Raises InputError if a folder holds another problem."""
    left, faults = [], []
    for member in members:
        folder = root / member.name
        try:
            status = read_status(folder).get("status") if holds_current_run(folder) else None
            changes = (
                differences(earlier := read_case(folder), with_defaults_of(member.case, earlier)) if status else []
            )
        except InputError:  # the member's own launch will report what is damaged
            status, changes = None, []
        # Only a member that has failed may go on with other steps or another solver: that is how one is rescued.
        free = ("time.", "output.", "solver.") if status == "failed" else ("time.end", "output.", "solver.options")
        appended = [change for change in changes if (change.key, change.kind) == ("stages.values", "harmless")]
        if refused := [str(change) for change in changes if not (change.key.startswith(free) or change in appended)]:
            faults.append((str(member), "; ".join(refused)))
        elif appended:
            left.append(member)
        elif status == "finished" and (ends := [change for change in changes if change.key == "time.end"]):
            if member.case.last_time < earlier.last_time:
                faults.append((str(member), str(ends[0])))
            left.append(member)
        elif status != "finished" or (folder / ERROR_FILE).exists():
            left.append(member)
    raise_faults(
        f"{root} holds runs of other cases. Delete their folders, or give --overwrite or another --output:",
        faults,
    )
    return left
