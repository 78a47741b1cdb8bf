"""`run [CASE]`."""

from __future__ import annotations

import gc
import re
import shlex
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from chns_petsc.cli.arguments import PROGRAM, Parser, parse_job, seconds_left, wall_time
from chns_petsc.cli.main import PROCESS_START
from chns_petsc.cli.mpi_start import start_petsc
from chns_petsc.console import write_line
from chns_petsc.errors import InputError
from chns_petsc.simulation.stopping import catching_signals

if TYPE_CHECKING:
    from chns_petsc.case import Case

DEFAULT_CASE = "coalescence"
_SHORT_FORMS = {"dt": "time.dt", "end": "time.end", "solver": "solver.preset", "scheme": "scheme.type"}
_STRETCHING = ("domain.cell_size", "domain.fine", "domain.growth")  # which --cells replaces, even in --set


def make_parser() -> Parser:
    parser = Parser(
        prog=f"{PROGRAM} run",
        usage="%(prog)s [CASE] [--our-options] [-petsc_options]",
        description="Run a case. Options with one dash go to PETSc, which has the last word.",
    )
    add = parser.add_argument
    add("case", nargs="?", metavar="CASE", help=f"a case file or a built-in name (default: {DEFAULT_CASE})")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case; repeatable")
    add("--cells", nargs="+", metavar="N", help="a uniform grid of NX NY [NZ] cells, in place of the case's")
    add("--dt", help="time.dt")
    add("--end", metavar="T", help="time.end")
    add("--scheme", metavar="NAME", help="scheme.type: cs-bdf2 or high-resolution")
    add("--solver", metavar="NAME", help="solver.preset: multigrid, amg or direct")
    add("--output", metavar="FOLDER", help="where the results go (default: a new folder under results/)")
    add("--overwrite", action="store_true", help="replace the run in that folder")
    add("--resume", action="store_true", help="go on from that folder's checkpoint")
    add("--allow-change", action="store_true", help="let --resume change the physics")
    add("--max-wall-time", type=wall_time, metavar="T", help="stop in time: seconds, H:MM:SS or D-HH:MM:SS")
    add("--dry-run", action="store_true", help="check the input and describe the run, without running it")
    add("--ranks", type=int, metavar="N", help="with --dry-run: describe a job of N ranks, on any machine")
    add("--quiet", action="store_true", help="no progress output")
    return parser


def parse(words: list[str]) -> Namespace:
    parser = make_parser()
    arguments = parse_job(parser, words, "case")
    for word in arguments.cells or ():
        if re.fullmatch(r"\d+([x,]\d+)+", word):
            parser.error(f"--cells takes numbers with spaces between them: --cells {re.sub('[x,]', ' ', word)}")
        if not word[:1].isdigit() and not word.startswith("-"):
            parser.error(f"--cells takes numbers, not {word!r}; the command and CASE come before all options")
    if arguments.allow_change and not arguments.resume:
        parser.error("--allow-change goes with --resume")
    if arguments.ranks is not None and not (arguments.dry_run and 0 < arguments.ranks < 10**8):
        parser.error("--ranks takes a count above 0, and goes with --dry-run; to run on N ranks, use mpiexec -n N")
    return arguments


def overrides(arguments: Namespace) -> dict[str, Any]:
    from chns_petsc.case.overrides import parse_setting

    settings = list(arguments.set)
    settings += [f"{key}={value}" for name, key in _SHORT_FORMS.items() if (value := vars(arguments)[name]) is not None]
    changes = dict(map(parse_setting, settings))
    if arguments.cells:
        changes["domain.cells"] = [parse_setting(f"domain.cells={word}")[1] for word in arguments.cells]
        changes = {key: it for key, it in changes.items() if key not in _STRETCHING}
    return changes


def main(words: list[str], petsc_words: list[str]) -> int:
    arguments = parse(words)
    with catching_signals():  # from the start, since a scheduler's warning may come while the kernels compile
        with _importing():
            start_petsc(petsc_words)
            case = _load_case(arguments)
        if "-help" in petsc_words:
            _show_petsc_options(case)
        elif arguments.dry_run:
            from chns_petsc.cli.dry_run import dry_run

            dry_run(case, arguments)
        else:
            _run(case, arguments)
    return 0


@contextmanager
def _importing() -> Iterator[None]:
    """Imports make a great many objects, and no garbage worth the search."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _load_case(arguments: Namespace) -> Case:
    from mpi4py import MPI

    from chns_petsc.case import Case
    from chns_petsc.parallel import together
    from chns_petsc.simulation.destination import check_request
    from chns_petsc.storage.files import CASE, stored

    source, folder = arguments.case if arguments.case is not None else DEFAULT_CASE, arguments.output
    if arguments.resume and arguments.case is None:
        if not check_request(folder, MPI.COMM_WORLD, arguments.overwrite, resume=True):
            raise InputError(f"{folder} holds no run to resume. Name a CASE to start one there.")
        source = str(stored(folder, CASE))
    with together(MPI.COMM_WORLD, f"read {source}"):
        return Case.load(source, overrides(arguments))


def _show_petsc_options(case: Case) -> None:
    """PETSc lists the options of each solver as it is set up, so take one step, and store nothing."""
    from chns_petsc.simulation.simulation import Simulation

    with Simulation(case, quiet=True) as simulation:
        simulation.step(case.time.dt)


def _run(case: Case, arguments: Namespace) -> None:
    with _importing():
        from chns_petsc.simulation.simulation import Simulation

    with Simulation(
        case,
        arguments.output or True,
        overwrite=arguments.overwrite,
        resume=arguments.resume,
        allow_change=arguments.allow_change,
        max_wall_time=seconds_left(arguments.max_wall_time, PROCESS_START),
        quiet=arguments.quiet,
    ) as simulation:
        summary = simulation.run()
        if simulation.comm.rank == 0:
            if arguments.quiet:
                write_line(summary)
            if summary.status == "stopped" and summary.folder is not None:
                first = "Delete STOP, then go" if summary.stop_reason == "stop_file" else "Go"
                write_line(f"{first} on with: {PROGRAM} run --resume --output {shlex.quote(str(summary.folder))}")
