"""The preconditioners of the flow and phase blocks, as PETSc preconditioners of type `python`."""
