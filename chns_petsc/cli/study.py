"""`study FILE`."""

import shlex
from argparse import Namespace

from chns_petsc.cli.arguments import PROGRAM, Parser, parse_job, seconds_left, wall_time
from chns_petsc.cli.main import PROCESS_START
from chns_petsc.console import write_line
from chns_petsc.simulation.stopping import catching_signals

# Each of these options rules out the ones after it.
_CONFLICTS = {
    "resume": ("overwrite",),
    "summary": ("member", "slurm", "dry_run", "overwrite", "no_summary"),
    "slurm": ("member", "dry_run", "max_wall_time"),
}


def make_parser() -> Parser:
    parser = Parser(
        prog=f"{PROGRAM} study",
        usage="%(prog)s FILE [--our-options] [-petsc_options]",
        description="Run a sweep, a convergence study or a scaling study. Options with one dash go to PETSc.",
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="the study file")
    add("--output", metavar="FOLDER", help="where the results go (default: a new folder under results/)")
    add("--resume", action="store_true", help="run only the members that are unfinished in that folder")
    add("--overwrite", action="store_true", help="replace the members' runs in that folder")
    add("--dry-run", action="store_true", help="check and list the members, without running them")
    add("--member", type=int, metavar="K", help="run member K alone, on all ranks; the first is 0")
    add("--launcher", metavar="COMMAND", help='for scaling and --slurm, as in "mpiexec --bind-to core -n {ranks}"')
    add("--slurm", action="store_true", help="write job scripts, and submit nothing")
    add("--summary", action="store_true", help="run nothing; write the table and plots of what the folder holds")
    add("--no-summary", action="store_true", help="write no table and no plots")
    add("--max-wall-time", type=wall_time, metavar="T", help="stop in time: seconds, H:MM:SS or D-HH:MM:SS")
    add("--quiet", action="store_true", help="no progress output")
    return parser


def parse(words: list[str]) -> Namespace:
    parser = make_parser()
    arguments = parse_job(parser, words, "file")
    given = {name for name, value in vars(arguments).items() if value is not None and value is not False}
    for name in ("resume", "overwrite", "member", "summary"):
        if name in given and "output" not in given:
            parser.error(f"--{name} needs --output, the folder of the study")
    for name, others in _CONFLICTS.items():
        for other in others if name in given else ():
            if other in given:
                parser.error(f"give either --{name} or --{other.replace('_', '-')}, not both")
    return arguments


def main(words: list[str], petsc_words: list[str]) -> int:
    arguments = parse(words)
    with catching_signals():
        from mpi4py import MPI

        from chns_petsc.studies.workflow import run_study

        arguments.max_wall_time = seconds_left(arguments.max_wall_time, PROCESS_START)
        status, unfinished_in = run_study(Namespace(**vars(arguments), petsc_words=petsc_words), MPI.COMM_WORLD)
    if unfinished_in and arguments.member is None and MPI.COMM_WORLD.rank == 0:
        again = [arguments.file, "--output", str(unfinished_in), "--resume"]
        again += ["--launcher", arguments.launcher] if arguments.launcher else []
        write_line(f"Go on with: {PROGRAM} study {shlex.join([*again, *petsc_words])}")
    MPI.COMM_WORLD.Barrier()  # a launcher ends the job, and drops its output, when the first rank exits with a failure
    return status
