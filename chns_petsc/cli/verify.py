"""`verify`: list the checks, or run some and exit 1 on a miss."""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from chns_petsc.cli.arguments import PROGRAM, Parser, did_you_mean
from chns_petsc.cli.output_folder import make_folder
from chns_petsc.errors import InputError, SolverError
from chns_petsc.parallel import on_root
from chns_petsc.schema.spelling import aligned

if TYPE_CHECKING:
    from chns_petsc.verification.check import Check, Request

LEAST_CELLS = 8


def _parse(words: list[str]) -> argparse.Namespace:
    parser = Parser(prog=f"{PROGRAM} verify", description="Check the solver against exact and published values.")
    parser.add_argument("names", nargs="*", metavar="NAME", help="checks to run, or `all`; without any, list them")
    parser.add_argument("--cells", nargs="+", type=int, default=[], metavar="N", help="grids, as the list explains")
    parser.add_argument("--small", action="store_true", help="run the quick, coarse versions")
    parser.add_argument("--output", metavar="FOLDER", help="default: a new folder under results/")
    return parser.parse_args(words)


def main(words: list[str], petsc_words: list[str]) -> int:
    arguments = _parse(words)

    from mpi4py import MPI

    from chns_petsc.verification.catalogue import CHECKS
    from chns_petsc.verification.check import Request

    request = Request(MPI.COMM_WORLD, arguments.small, tuple(arguments.cells))
    if not arguments.names:
        if words:
            raise InputError(f"name a check, or all, before the options; `{PROGRAM} verify` lists them")
        request.say(_listing(list(CHECKS.values())))
        return 0
    for name in arguments.names:
        if name != "all" and name not in CHECKS:
            raise InputError(f"there is no check {name!r}{did_you_mean(name, CHECKS)}\n`{PROGRAM} verify` lists them.")
    checks = [CHECKS[name] for name in (CHECKS if "all" in arguments.names else dict.fromkeys(arguments.names))]
    if request.cells:
        _check_cells(checks, request.cells)
    folder = make_folder(arguments.output, "verify", request.comm)

    statuses = {check.name: _run(check, request, folder) for check in checks}
    missed = [name for name, status in statuses.items() if status]
    verdict = f"MISSED: {', '.join(missed)}" if missed else "none missed"
    request.say(f"{len(checks) - len(missed)} of {len(checks)} passed; {verdict}. Tables and figures: {folder}")
    return max(statuses.values())


def _listing(checks: Sequence[Check]) -> str:
    table = aligned([("check", "one core", "purpose"), *((c.name, c.cost, c.purpose) for c in checks)])
    cells = aligned([(check.name, check.cells) for check in checks if check.cells])
    usage = f"[mpiexec -n N] {PROGRAM} verify NAME...|all [--cells N...] [--small] [--output FOLDER]"
    return f"{table}\n\nWhat --cells sets:\n{cells}\n\n{usage}"


def _check_cells(checks: Sequence[Check], cells: Sequence[int]) -> None:
    if min(cells) < LEAST_CELLS or len(set(cells)) < len(cells):
        raise InputError(f"--cells: each value is a grid of its own, so give it once, and at least {LEAST_CELLS}")
    for check in checks:
        least, most = check.grids
        if not check.cells:
            raise InputError(f"--cells: {check.name} has grids of its own; --small makes it cheaper")
        if not least <= len(cells) <= most:
            count = f"{least} to {most} values" if most > least else f"{least} value{'s' * (least > 1)}"
            raise InputError(f"--cells: {check.name} takes {count}: {check.cells}")


def _run(check: Check, request: Request, folder: Path) -> int:
    """The exit status of one check. A solve that fails doesn't keep the others from running."""
    from chns_petsc.verification.report import describe, store

    request.say(f"== {check.name}{' (small)' * request.small}: {check.purpose}")
    began = time.monotonic()
    try:
        report = check.run(request)
    except SolverError as error:
        request.say(f"{check.name}: MISSED, because {error}\n")
        return error.exit_status
    request.say(describe(report))
    on_root(request.comm, f"write the results of {check.name} in {folder}", lambda: store(report, folder, check.name))
    passed = request.comm.bcast(report.passed)
    request.say(f"{check.name}: {'passed' if passed else 'MISSED'} in {time.monotonic() - began:.1f} s\n")
    return 0 if passed else 1
