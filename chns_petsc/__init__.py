"""Two-phase flow by the Cahn-Hilliard-Navier-Stokes equations, energy-stable and parallel."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from chns_petsc.errors import ChnsError, InputError, SolverError

if TYPE_CHECKING:
    from chns_petsc.case import Case
    from chns_petsc.simulation.simulation import Simulation
    from chns_petsc.storage.results import Results

__all__ = ["Case", "ChnsError", "InputError", "Results", "Simulation", "SolverError"]

# Debian's h5py otherwise loads its serial build, unless it recognises the launcher.
os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")

# Imported on first use, so that reading a case or a result starts neither MPI nor PETSc.
_MODULES = {"Case": "case", "Results": "storage.results", "Simulation": "simulation.simulation"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
