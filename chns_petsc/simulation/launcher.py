"""What a process can tell about the MPI launcher that started it, without starting MPI."""

import os
import sys
from pathlib import Path

_LAUNCHERS = {"mpiexec", "mpirun", "mpiexec.hydra", "prterun", "orterun", "srun"}
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")


def launched() -> bool:
    return any(name in os.environ for name in _RANK_VARIABLES)


def first_process() -> bool:
    """Whether this is rank 0, or no rank of a job at all."""
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def on_terminal() -> bool:
    """Whether a person sees the output as it comes.

    Open MPI gives its ranks a terminal even in a batch job, and MPICH never does, so ask about the launcher's own.
    """
    if not launched():
        return sys.stdout.isatty()
    try:
        process = Path("/proc", str(os.getppid()))
        while (process / "comm").read_text().strip() not in _LAUNCHERS:
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
        return os.readlink(process / "fd" / "1").startswith(("/dev/pts", "/dev/tty"))
    except OSError:
        return False
