"""Compiling and caching kernels, and the differences between PETSc's versions."""
