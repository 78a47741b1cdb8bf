"""Starting MPI and PETSc for a command."""

import atexit
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from chns_petsc.errors import InputError
from chns_petsc.simulation.launcher import launched, place_in_launch, refuse_separate_runs


@contextmanager
def _tuned_transport() -> Iterator[None]:
    """Defaults for MPI's start alone, which the jobs that a study starts must not inherit."""
    if launched() or place_in_launch()[1] > 1:
        # Above 4 kB, ranks on one node shake hands and call the system, which doubles the time of a halo's exchange.
        name, value = "OMPI_MCA_btl_sm_eager_limit", "32768"
    else:
        # UCX can take 0.4 s to hook the memory calls for a network's sake, which a lone process has no use for.
        name, value = "UCX_MEM_EVENTS", "no"
    is_given = name in os.environ
    os.environ.setdefault(name, value)
    try:
        yield
    finally:
        if not is_given:
            del os.environ[name]


def start_petsc(words: list[str]) -> None:
    """PETSc reads its words once, before anything else has imported it."""
    import petsc4py

    with _tuned_transport():
        from mpi4py import MPI

    from chns_petsc.parallel import abort, abort_on_uncaught_exceptions, on_root

    abort_on_uncaught_exceptions(MPI.COMM_WORLD)
    try:
        refuse_separate_runs(MPI.COMM_WORLD.size)
    except InputError as error:
        if place_in_launch()[0] == 0:
            raise
        time.sleep(2)  # each takes itself for rank 0; the first speaks, before a failure here makes the launcher end it
        raise SystemExit(error.exit_status) from None
    for option, value in zip(words, [*words[1:], ""], strict=False):
        if re.fullmatch(r"-options_file(_yaml)?", option):
            on_root(MPI.COMM_WORLD, f"read {value}", partial(_require_readable, option, value))
    try:
        # PETSc's own handlers would end the job on SIGTERM, where we write a checkpoint.
        petsc4py.init(["chns_petsc", "-no_signal_handler", *words])
    except RuntimeError as error:
        given = " ".join([os.environ.get("PETSC_OPTIONS", ""), *words]).strip()
        refusal = InputError(f"PETSc can't start ({error}). Check its options, and the files they name: {given}")
        if MPI.COMM_WORLD.size > 1:  # only rank 0 reads the files
            abort(refusal)
        raise refusal from None
    from petsc4py import PETSc

    options = PETSc.Options()
    options.delValue("no_signal_handler")
    if not options.hasName("options_left"):
        # A run names unused options after its first step. PETSc would repeat that, and blame valid ones in a dry run.
        atexit.register(options.setValue, "options_left", False)


def _require_readable(option: str, path: str) -> None:
    try:
        open(path, "rb").close()
    except OSError as error:
        raise InputError(f"{option} {path}: {error.strerror}") from None
