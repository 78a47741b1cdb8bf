"""Newton's method, the Jacobian, and the multigrid block preconditioners behind PETSc's interfaces."""
