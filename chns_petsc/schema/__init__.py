"""The keys of a case and their values: sections, tables and formulas. Nothing here needs PETSc or MPI."""
