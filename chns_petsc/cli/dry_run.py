"""`run --dry-run`: check the input and describe the run, without building its grid or touching a file."""

import sys
import textwrap
from argparse import Namespace
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from chns_petsc.errors import InputError
from chns_petsc.problem import Case
from chns_petsc.problem.initial import formula_faults
from chns_petsc.simulation import preflight
from chns_petsc.simulation.destination import check_request, list_changes
from chns_petsc.simulation.outline import cautions, outline
from chns_petsc.simulation.runtime import require_real_petsc, user_options, with_options
from chns_petsc.storage.block import Block
from chns_petsc.storage.collective import require_parallel_hdf5
from chns_petsc.storage.folder import read_case
from chns_petsc.storage.regrid import read_initial

SAMPLED_POINTS = 2**21


def dry_run(case: Case, arguments: Namespace) -> None:
    """Print a valid case file, with the rest as its comments."""
    comm = MPI.COMM_WORLD
    require_real_petsc()
    require_parallel_hdf5()
    folder = Path(arguments.output).expanduser() if arguments.output else None
    if check_request(folder, comm, arguments.overwrite, arguments.resume):
        assert folder is not None
        list_changes(read_case(folder), case, folder, arguments.allow_change)
    else:
        _check_data(case, comm)
    preflight.check_schedules(case)
    description = outline(case, arguments.ranks or comm.size, folder)
    if comm.rank == 0:
        print(with_options(case, user_options()).to_toml())
        print(textwrap.indent(description, "# "), flush=True)
        for caution in cautions(case):
            print(f"warning: {caution}", file=sys.stderr)
    if arguments.ranks is None:  # otherwise the job is meant for some other machine
        preflight.check_memory(case, comm)


def _check_data(case: Case, comm: MPI.Intracomm) -> None:
    """Try the formulas on the grid, or on an even sample of a large one, and read a corner of initial.file."""
    case.require_python_parts()
    domain = case.domain
    per_axis = round(SAMPLED_POINTS ** (1 / domain.dim))

    def coordinates(face_axis: int | None) -> list[NDArray[np.float64]]:
        lines = []
        for axis, cells in enumerate(domain.cells):
            position = np.rint(np.linspace(0, cells - 1, min(cells, per_axis))) + (axis != face_axis) / 2
            lines.append(domain.origin[axis] + position * domain.spacing[axis])
        return list(np.ix_(*lines[::-1]))[::-1]

    if faults := formula_faults(case, coordinates):
        raise InputError("\n".join(faults.values()))
    if case.initial.file is not None:
        read_initial(case.initial.file, case, Block(comm, domain.cells, (0,) * domain.dim, (2,) * domain.dim))
