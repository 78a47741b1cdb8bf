"""What is asked: the case, its reader and its formulas. Nothing here needs PETSc or MPI."""

from chns_petsc.problem.case import Case
from chns_petsc.problem.formula import Formula

__all__ = ["Case", "Formula"]
