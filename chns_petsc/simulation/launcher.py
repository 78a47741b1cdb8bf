"""What a process can tell about the MPI launcher that started it, without starting MPI."""

import os
import sys
from pathlib import Path
from typing import TextIO

_LAUNCHERS = {"mpiexec", "mpirun", "mpiexec.hydra", "prterun", "orterun", "srun"}
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")


def launched() -> bool:
    return any(name in os.environ for name in _RANK_VARIABLES)


def first_process() -> bool:
    """Whether this is rank 0, or no rank of a job at all."""
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def open_terminal() -> TextIO | None:
    """A new stream to the terminal on which a person sees the output as it comes, if there is one.

    Under a launcher it is the launcher's own. Open MPI gives its ranks a terminal even in a batch job, and holds back
    what they print until the line ends. MPICH gives them none.
    """
    try:
        if not launched():
            return os.fdopen(os.dup(sys.stdout.fileno()), "w") if sys.stdout.isatty() else None
        process = Path("/proc", str(os.getppid()))
        while (process / "comm").read_text().strip() not in _LAUNCHERS:
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
        device = os.readlink(process / "fd" / "1")
        if not device.startswith(("/dev/pts", "/dev/tty")):
            return None
        return os.fdopen(os.open(device, os.O_WRONLY | os.O_NOCTTY), "w")
    except OSError:
        return None
