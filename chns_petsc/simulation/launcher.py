"""What a process can tell about the MPI launcher that started it, without starting MPI."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from chns_petsc.errors import InputError

_LAUNCHERS = {"mpiexec", "mpirun", "mpiexec.hydra", "prterun", "orterun", "srun"}
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
# The variables in which launchers count and number their processes. An mpiexec inside a Slurm step has the last word.
_COUNTERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
SEPARATE_RUNS = "CHNS_SEPARATE_RUNS"


def launched() -> bool:
    return any(name in os.environ for name in _RANK_VARIABLES)


def first_process() -> bool:
    """Whether this is rank 0, or no rank of a job at all."""
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def place_in_launch() -> tuple[int, int]:
    """This process's number, and how many the launcher says that it started, whatever MPI has made of them."""
    for count, number in _COUNTERS.items():
        if count.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ and os.isatty(0):
            break  # a command typed into Slurm's shell runs once. An srun inherits the variable, but not the terminal
        with suppress(KeyError, ValueError):
            return int(os.environ.get(number, "0")), int(os.environ[count])
    return 0, 1


def refuse_separate_runs(world_size: int) -> None:
    """A launcher that can't talk to this MPI library starts copies of the whole run, each as a job of one rank."""
    _, started = place_in_launch()
    if world_size == 1 < started and os.environ.get(SEPARATE_RUNS) != "1":
        raise InputError(
            f"the launcher started {started} processes, but MPI has not joined them, so each would do the whole run "
            "alone. Use the mpiexec of the MPI library that mpi4py was built with, or give srun that library's plugin, "
            f"as in --mpi=pmix or --mpi=pmi2 (see srun --mpi=list). If you mean separate runs, set {SEPARATE_RUNS}=1."
        )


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
