"""Checks of the solver against exact solutions and published values.

A check is a function under `@check`, in any module of a sub-package, and its case is a TOML file beside it.
two_fluids/lamb.py and lamb.toml are a short example. All those modules are imported to list the checks, so what
needs SymPy stays out of them.
"""
