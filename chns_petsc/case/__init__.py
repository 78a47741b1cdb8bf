"""A whole case: reading it, choosing its defaults, and what follows from its input alone."""

from chns_petsc.case.case import Case

__all__ = ["Case"]
