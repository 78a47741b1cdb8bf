"""`run --dry-run`: check the input and describe the run, without building its stepper or touching a file."""

import textwrap
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.case.case import with_defaults_of
from chns_petsc.case.initial_data import describe_start, find_bodies
from chns_petsc.console import write_line
from chns_petsc.errors import InputError
from chns_petsc.parallel import on_root
from chns_petsc.simulation import preflight
from chns_petsc.simulation.destination import check_request, list_changes, protect_source
from chns_petsc.simulation.disk import describe_output, disk_warnings
from chns_petsc.simulation.header import input_warnings, run_header
from chns_petsc.simulation.requirements import check_build
from chns_petsc.simulation.runtime import check_solver_types, require_real_petsc, user_options, with_options
from chns_petsc.simulation.solid_source import try_solids
from chns_petsc.storage.files import CASE, stored
from chns_petsc.storage.folder import read_case


def dry_run(case: Case, arguments: Namespace) -> None:
    """Print a valid case file, with the rest as its comments."""
    comm, folder = MPI.COMM_WORLD, arguments.output
    require_real_petsc()
    if check_request(folder, comm, arguments.overwrite, arguments.resume):
        earlier = read_case(folder)
        case = with_defaults_of(case, earlier)
        list_changes(earlier, case, folder, arguments.allow_change)
        contents, of_solids = try_solids(case, comm, stored(folder, CASE).parent, earlier)
    else:
        protect_source(case, folder, comm)
        case = preflight.check_data(case, comm)
        contents, of_solids = try_solids(case, comm, None, None)
        if case.initial.image:
            contents += on_root(comm, "read initial.image", lambda: describe_start(find_bodies(case)))
    check_solver_types(case.solver.petsc_options | user_options())
    preflight.check_schedules(case)
    description = run_header(case, arguments.ranks or comm.size, folder, contents)
    if folder is None:
        description += f"\n{describe_output(case)}"
    if comm.rank == 0:
        write_line(with_options(case, user_options()).to_toml())
        write_line(textwrap.indent(description, "# "))
        for warning in input_warnings(case) + of_solids + disk_warnings({folder or Path("results"): case}):
            write_line(f"warning: {warning}", error=True)
    if arguments.ranks is None:  # otherwise the job is meant for some other machine
        preflight.check_memory(case, comm)
    try:
        check_build(case, arguments.ranks or comm.size)
    except InputError as error:
        if arguments.ranks is None:
            raise
        if comm.rank == 0:
            write_line(f"warning: {error}", error=True)
