"""What a case needs of the libraries: parallel HDF5, external packages in PETSc, and indices that are wide enough."""

import math

import numpy as np
from petsc4py import PETSc

from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.schema.fields import Unknowns
from chns_petsc.simulation.grid_text import blame_grid
from chns_petsc.simulation.runtime import user_options
from chns_petsc.solvers.options import preset_options
from chns_petsc.storage.collective import require_compression, require_parallel_hdf5

# By the value of a -pc_type or a -pc_factor_mat_solver_type.
_PACKAGES = {"hypre": "hypre", "mumps": "MUMPS", "superlu": "SuperLU", "superlu_dist": "SuperLU_DIST"}
_FACTORISER = "pc_factor_mat_solver_type"


def has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


def check_build(case: Case, ranks: int, writes: bool = True) -> None:
    """Raise InputError if this PETSc can't run the case on so many ranks, or this HDF5 can't write its output."""
    if writes:
        require_parallel_hdf5()
        require_compression(case.output.compression, ranks, "output.compression")
    _check_indices(case)
    given = case.solver.petsc_options | user_options()
    options = preset_options(case.solver.preset, case.physics.flow) | given
    for name, value in options.items():
        package = _package_for(name, value, options, case.physics.flow, ranks)
        if package and not has_package(package):
            asker = f"-{name} {value}" if name in given else f'solver.preset = "{case.solver.preset}"'
            raise InputError(
                f"{asker} needs {_PACKAGES[package]}, and this PETSc was built without it. Load a PETSc that has it, "
                f'configure one with --download-{package}, or use the preset "multigrid", which needs no package.'
            )


def _package_for(name: str, value: str | None, options: dict[str, str | None], flow: bool, ranks: int) -> str | None:
    if value in _PACKAGES and name.endswith(("pc_type", _FACTORISER)):
        return value
    # PETSc's own LU is serial, and doesn't pivot, as the rows of the pressure need.
    pivots = {"pc_type": flow, "fieldsplit_flow_pc_type": True, "fieldsplit_phase_pc_type": False}
    if value == "lu" and name in pivots and name.replace("pc_type", _FACTORISER) not in options:
        return "mumps" if pivots[name] or ranks > 1 else None
    return None


def _check_indices(case: Case) -> None:
    cells, periodic = case.domain.cells, case.boundary.periodic
    unknowns = sum(  # a closed axis has one more layer of faces than of cells
        math.prod(n + (axis == field.axis and not periodic[axis]) for axis, n in enumerate(cells))
        for field in Unknowns(len(cells), case.physics.flow).fields
    )
    if unknowns > (most := np.iinfo(PETSc.IntType).max):
        raise InputError(
            f"{blame_grid(case.domain)} has {unknowns:,} unknowns, and this PETSc "
            f"counts to {most:,}. It needs a PETSc with 64-bit indices (--with-64-bit-indices)."
        )
