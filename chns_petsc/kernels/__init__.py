"""Compiled stencils on plain arrays. No PETSc, no MPI."""
