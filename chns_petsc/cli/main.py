"""The entry point. It imports next to nothing, so that each command pays only for what it uses."""

import io
import os
import sys
import time
from collections.abc import Sequence
from importlib import import_module

from chns_petsc.cli.arguments import COMMANDS, PROGRAM, Line, did_you_mean, split
from chns_petsc.cli.mpi_start import start_petsc
from chns_petsc.console import write_line
from chns_petsc.errors import ChnsError, InputError
from chns_petsc.simulation.launcher import first_process

# So far the process has only computed, so its processor time tells its age.
PROCESS_START = time.monotonic() - time.process_time()

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_HELP = f"""\
usage: [mpiexec -n N] {PROGRAM} [COMMAND] [NAME] [--our-options] [-petsc_options]

Two-phase flow by the Cahn-Hilliard-Navier-Stokes equations.

commands:
  run [CASE]      run a case file or a built-in case; the default, as is the case coalescence
  cases [NAME]    list the built-in cases, or print one to start from
  verify [NAME]   list the checks against published values, or run one
  plot FOLDER     draw the diagnostics and the fields of a run
  export FOLDER   write a run's interface for ParaView or as STL, or its structure factor
  study FILE      run a sweep, a convergence study or a scaling study
  permeability CASE_OR_IMAGE
                  find the porosity and the permeability of a scan, or of a case's solids

`COMMAND --help` lists a command's options, and `-help` lists PETSc's. `--version` prints the version.
Exit status: 0 finished or stopped with a checkpoint, 2 bad input, 3 the solver failed, 1 anything else.
"""


def main(words: Sequence[str] | None = None) -> int:
    for name in _THREAD_LIMITS:  # the ranks use the cores; threads would only compete
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # it may become a case file, which is UTF-8 in any locale
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    try:
        return _dispatch(split(sys.argv[1:] if words is None else words))
    except ChnsError as error:
        return _report(error)
    except MemoryError as error:
        return _out_of_memory(error)
    except KeyboardInterrupt:
        return _report(ChnsError("interrupted"))
    except BrokenPipeError:  # as in `cases | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _dispatch(line: Line) -> int:
    if line.command is None and line.ours == ["--version"]:
        return _show_version()
    if line.command is None and line.ours == ["help"] and not os.path.exists("help"):
        line = Line(None, ["--help"], line.petsc)
    asks_help = bool({"--help", "-h"} & set(line.ours))
    if line.command is None and asks_help and first_process():
        print(_HELP)
    if line.command is None and line.ours and not line.ours[0].startswith("-"):
        word = line.ours[0]
        if not os.path.exists(word) and (hint := did_you_mean(word, COMMANDS, cutoff=0.7)):
            raise InputError(f"there is no command {word}{hint}")
    command = line.command or "run"
    if command in ("verify", "study") and not asks_help:
        start_petsc(line.petsc)
    return import_module(f"chns_petsc.cli.{command}").main(line.ours, line.petsc)


def _show_version() -> int:
    from importlib.metadata import version

    if first_process():
        print("chns_petsc", version("chns_petsc"))
    return 0


def _out_of_memory(cause: MemoryError) -> int:
    from chns_petsc.parallel import abort

    error = ChnsError(f"out of memory ({str(cause) or 'in Python'}). Use fewer cells, more nodes or a higher limit.")
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:  # the other ranks may not know of it
        abort(error)
    return _report(error)


def _report(error: ChnsError) -> int:
    """Such an error is raised on all ranks alike, so one of them speaks."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi.COMM_WORLD.rank == 0 if mpi else first_process():
        sys.stdout.flush()
        write_line(f"error: {error}", error=True)
    elif mpi is None:
        time.sleep(2)  # the launcher ends the job when the first rank fails, which must be the one that speaks
    return error.exit_status
