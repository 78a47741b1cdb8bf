"""A study from its file to its report: read, check, prepare the folder, run what is left, and compare."""

import math
import shlex
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from mpi4py import MPI

from chns_petsc.console import write_line
from chns_petsc.errors import InputError, SolverError
from chns_petsc.parallel import on_root, together, together_sleeping
from chns_petsc.simulation.disk import disk_warnings
from chns_petsc.simulation.launcher import launched
from chns_petsc.storage.folder import RunFolder
from chns_petsc.studies import folder
from chns_petsc.studies.checks import check_members, unfinished
from chns_petsc.studies.launching import Jobs, launch_each, write_slurm_scripts
from chns_petsc.studies.naming import terminal_table
from chns_petsc.studies.plan import Member, Study
from chns_petsc.studies.reading import read_study
from chns_petsc.studies.report import StudyReport
from chns_petsc.studies.running import Runner


def run_study(request: Namespace, world: MPI.Intracomm) -> tuple[int, Path | None]:
    """Collective. Returns the exit status, and the folder if members are left. All checks come before any file.

    `request` holds the options of `study` by their names on the command line, and `petsc_words`.
    """
    file, runner = Path(request.file).expanduser(), Runner(request.max_wall_time, request.quiet)
    with together(world, f"read {file}"):
        goes_on = request.resume or request.summary
        study = read_study(file, request.output / folder.COPY if request.output and goes_on else None)
    if request.summary:
        assert request.output is not None
        on_root(world, f"read {request.output}", partial(_check_summary, study, request.output))
        return _conclude(study, request.output, request, None, world)

    members = _members_to_run(study, request, world)
    jobs = _jobs(study, members, request, world)
    runs_here = not request.dry_run and jobs is None
    size = world.size if request.member is not None or study.scaling else min(study.ranks_per_member, world.size)
    with ExitStack() as cleanup:
        check_members(study, members, world, size if runs_here else None)
        if world.rank == 0 and request.member is None:
            for warning in disk_warnings({(request.output or Path("results")) / m.name: m.case for m in members}):
                write_line(f"warning: {warning}", error=True)
        if request.dry_run:
            _say(world, _listing(members))
            return 0, None
        root = _prepare_folder(study, members, request, world, cleanup)
        if request.slurm:
            assert jobs is not None
            script = on_root(world, f"write in {root}", lambda: write_slurm_scripts(study, members, jobs, root))
            _say(world, f"Wrote scripts for {len(members)} members. Submit them with: bash {shlex.quote(str(script))}")
            return 0, None

        runner.work_in(root)
        if request.member is None and not request.quiet:
            _say(world, _plan(study, members, root, size, world.size))
        if jobs is not None:
            launch_each(members, jobs, runner)
        elif request.member is not None or study.scaling:
            runner.one_at_a_time(members, world, progress=request.member is not None)
        else:
            runner.side_by_side(members, world, size)
        return _conclude(study, root, request, runner, world)


def _say(world: MPI.Intracomm, text: str) -> None:
    if world.rank == 0:
        write_line(text)


def _check_summary(study: Study, root: Path) -> None:
    if not (root / folder.COPY).exists():
        raise InputError(f"{root} holds no study")
    unfinished(study.members, root)


def _members_to_run(study: Study, request: Namespace, world: MPI.Intracomm) -> Sequence[Member]:
    members, root = study.members, request.output
    if request.member is not None:
        if not 0 <= request.member < len(members):
            raise InputError(f"--member: the study has members 0 to {len(members) - 1}, not {request.member}")
        members = members[request.member : request.member + 1]

    def numbers() -> list[int]:
        if root is not None:
            folder.refuse_earlier_study(study, members, root, allowed=request.resume or request.overwrite)
        return [member.number for member in (unfinished(members, root) if root and request.resume else members)]

    return [study.members[number] for number in on_root(world, f"read {root}", numbers)]


def _jobs(study: Study, members: Sequence[Member], request: Namespace, world: MPI.Intracomm) -> Jobs | None:
    """How to start the members, if they are not to run inside this job."""
    if request.slurm:
        return Jobs.of(request.launcher or study.launcher or "srun", request.petsc_words)
    inside_a_job = world.size > 1 or launched()
    if study.scaling and request.member is None and not inside_a_job:
        jobs = Jobs.of(request.launcher or study.launcher or "mpiexec", request.petsc_words)
        return jobs if request.dry_run else jobs.found()
    if request.launcher is not None:
        raise InputError("--launcher goes with --slurm, or with a scaling study that is started without mpiexec")
    largest = max((member.ranks or 0 for member in members), default=0)
    if not request.dry_run and largest > world.size:
        if request.member is not None:
            cure = f"Start it on {largest}, through the launcher of the MPI that mpi4py was built with."
        else:
            cure = "Start the study without mpiexec, and it launches a job for each member."
        raise InputError(f"a member needs {largest} ranks, and this job has {world.size}. {cure}")
    return None


def _prepare_folder(
    study: Study, members: Sequence[Member], request: Namespace, world: MPI.Intracomm, cleanup: ExitStack
) -> Path:
    root = request.output
    if request.member is None:  # the jobs of an array share the folder, and each locks only its member's
        lock = RunFolder.create(root, study.name, world)
        cleanup.callback(lock.close)
        root = lock.path
    assert root is not None
    if request.overwrite:
        on_root(world, f"replace the runs in {root}", lambda: folder.mark_outdated(members, root))
    on_root(world, f"write in {root}", lambda: folder.write_copy(study, root))
    return root


def _listing(members: Sequence[Member]) -> str:
    rows = [
        {
            "member": member.number,
            "folder": member.name,
            "cells": " x ".join(map(str, member.case.domain.cells)),
            "dt": member.case.time.dt,
            "end": member.case.time.end if member.case.last_time < math.inf else "last stage",
        }
        for member in members
    ]
    return terminal_table(rows) or "No member is left to run."


def _plan(study: Study, members: Sequence[Member], root: Path, size: int, ranks: int) -> str:
    text = f"Study {study.name} in {root}: {len(members)} of its {len(study.members)} members to run"
    if study.scaling or not members:
        return text
    at_once = min(ranks // size, len(members))
    idle = ranks - at_once * size
    text += f", {at_once} at a time on {size} rank{'s' * (size > 1)} each"
    return text + f"; {idle} of the {ranks} ranks will be idle (see ranks_per_member)" * (idle > 0)


def _conclude(
    study: Study, root: Path, request: Namespace, runner: Runner | None, world: MPI.Intracomm
) -> tuple[int, Path | None]:
    """The exit status speaks of the members that this job ran, or of all if it only sums up."""
    failures = {status for part in world.allgather(runner.failures if runner else {}) for status in part.values()}
    status = 0 if not failures else SolverError.exit_status if failures == {SolverError.exit_status} else 1
    if request.no_summary:
        return status, None
    counts = None
    with together_sleeping(world, f"write the results in {root}"):
        if world.rank == 0:
            hurried = runner is not None and runner.stop_reason() in ("signal", "wall_time")
            report = StudyReport(study, root, plots_of_part=request.member is None and not hurried)
            counts = report.counts
            write_line(f"\n{report}" if request.member is None else report.count_lines)
    counts = world.bcast(counts)
    if runner is None and counts["failed"]:
        status = 1
    return status, root if counts["finished"] < len(study.members) else None
