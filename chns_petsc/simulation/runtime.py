"""What a run asks of PETSc itself: its build, its options and its log stages."""

import platform
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from importlib import metadata
from time import perf_counter
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from chns_petsc.case import Case
from chns_petsc.errors import InputError, SolverError
from chns_petsc.schema.petsc_options import join_options, why_refused

OLDEST_PETSC = (3, 18)
_STAGES = {"setup": "Set-up", "stepping": "Time stepping", "output": "Output"}
_ONLY_PRINTS = re.compile(r"monitor|view|converged_(reason|rate)")
_SOLVER_OPTION = re.compile(r"(snes|ksp|pc|mat|fieldsplit|mg|sub|npc)_")
# PETSc's codes for: not supported, a wrong argument, one out of range, an unknown type, a missing package.
_BAD_OPTION_CODES = {56, 62, 63, 86, 92}
_NOT_CONVERGED_CODE = 91  # raised only under -snes_error_if_not_converged and its like


def require_real_petsc() -> None:
    if (version := PETSc.Sys.getVersion()[:2]) < OLDEST_PETSC:
        raise InputError("This is PETSc {}.{}, and the solver needs {}.{} or later.".format(*version, *OLDEST_PETSC))
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"This PETSc was built for {np.dtype(PETSc.ScalarType).name} numbers, and the solver needs real ones in "
            'double precision. Install one: conda install -c conda-forge petsc4py "petsc=*=real*", or configure '
            "your own with --with-scalar-type=real --with-precision=double and reinstall petsc4py."
        )


def user_options() -> dict[str, str | None]:
    """The options from the command line, PETSC_OPTIONS and option files."""
    return {name: value or None for name, value in PETSc.Options().getAll().items()}


def with_options(case: Case, options: dict[str, str | None]) -> Case:
    """The case that repeats this run alone. It takes over the options that steer the solver, not those that print."""
    steering = {
        name: value
        for name, value in options.items()
        if _SOLVER_OPTION.match(name) and not _ONLY_PRINTS.search(name) and why_refused(name, value) is None
    }
    return case.replace({"solver.options": join_options(case.solver.petsc_options | steering)}) if steering else case


def prints_each_step(option: str) -> bool:
    return bool(_SOLVER_OPTION.match(option) and _ONLY_PRINTS.search(option))


def check_solver_types(options: dict[str, str | None]) -> None:
    """An inner solver on an assembled matrix reads its type only in the first step, when the folder is in use."""
    for name, value in options.items():
        if value and (match := re.search(r"(?:^|_)(ksp|pc)_type$", name)):
            solver = getattr(PETSc, match[1].upper())().create(PETSc.COMM_SELF)
            try:
                with blaming_options({name: value}):
                    solver.setType(value)
            finally:
                solver.destroy()


@contextmanager
def blaming_options(options: dict[str, str | None]) -> Iterator[None]:
    """Turn the errors that the user's options cause in PETSc into ours."""
    try:
        yield
    except PETSc.Error as error:
        cause = error
        while isinstance(cause.__cause__, PETSc.Error):  # it has passed through one of our callbacks
            cause = cause.__cause__
        last_words = str(cause).splitlines()[-1].split("] ", 1)[-1]
        if cause.ierr == _NOT_CONVERGED_CODE:
            raise SolverError(f"PETSc ended the solve, as {join_options(options)} asks: {last_words}") from None
        if not options or cause.ierr not in _BAD_OPTION_CODES:
            raise
        raise InputError(f"PETSc can't use {join_options(options)}: {last_words}") from None


def describe_launch(comm: MPI.Intracomm, options: dict[str, str | None]) -> dict[str, Any]:
    """The start of this launch's entry in run.json."""
    versions = {name: sys.modules[name].__version__ for name in ("numpy", "numba", "mpi4py", "petsc4py", "h5py")}
    try:
        ours = metadata.version("chns_petsc")
    except metadata.PackageNotFoundError:
        ours = "not installed"
    vendor, mpi_version = MPI.get_vendor()
    return {
        "started": datetime.now().astimezone().isoformat(timespec="seconds"),
        "ranks": comm.size,
        "command": sys.orig_argv,
        "versions": {
            "chns_petsc": ours,
            "python": platform.python_version(),
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": f"{vendor} {'.'.join(map(str, mpi_version))}",
            "hdf5": h5py.version.hdf5_version,
            **versions,
        },
        "petsc_options": options,
    }


class Stopwatch:
    """Wall time by activity, for run.json and as -log_view's stages. An inner one's time is not its outer one's."""

    def __init__(self) -> None:
        self._logged = {name: PETSc.Log.Stage(title) for name, title in _STAGES.items()}
        self._seconds = dict.fromkeys(_STAGES, 0.0)
        self._open: list[str] = []
        self._switched = 0.0

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        self._book()
        self._open.append(name)
        self._logged[name].push()
        try:
            yield
        finally:
            self._book()
            self._logged[self._open.pop()].pop()

    def seconds(self) -> dict[str, float]:
        self._book()
        return {**self._seconds, "total": sum(self._seconds.values())}

    def _book(self) -> None:
        now = perf_counter()
        if self._open:
            self._seconds[self._open[-1]] += now - self._switched
        self._switched = now
