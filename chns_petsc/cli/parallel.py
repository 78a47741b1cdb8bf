"""Starting MPI and PETSc for a command."""

import atexit
import re
import sys

from chns_petsc.errors import InputError


def start_petsc(words: list[str]) -> None:
    """PETSc reads its words once, before anything else has imported it."""
    import petsc4py
    from mpi4py import MPI

    from chns_petsc.simulation.agreement import abort_on_uncaught_exceptions

    abort_on_uncaught_exceptions()
    for option, value in zip(words, [*words[1:], ""], strict=False):
        if re.fullmatch(r"-options_file(_yaml)?", option):
            fault = MPI.COMM_WORLD.bcast(_why_unreadable(value) if MPI.COMM_WORLD.rank == 0 else None)
            if fault:
                raise InputError(f"{option} {value}: {fault}")
    # PETSc's own handlers would end the job on SIGTERM, where we write a checkpoint.
    petsc4py.init([sys.argv[0], "-no_signal_handler", *words])
    from petsc4py import PETSc

    options = PETSc.Options()
    options.delValue("no_signal_handler")
    if not options.hasName("options_left"):
        # A run names unused options after its first step. PETSc would repeat that, and blame valid ones in a dry run.
        atexit.register(options.setValue, "options_left", False)


def _why_unreadable(path: str) -> str | None:
    try:
        with open(path, "rb"):
            return None
    except OSError as error:
        return error.strerror
