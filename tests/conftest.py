"""Settings that must be in place before a test module imports NumPy, MPI or Matplotlib."""

import os

from support.launch import LAUNCHER_SETTINGS

for name, value in {**LAUNCHER_SETTINGS, "MPLBACKEND": "Agg"}.items():
    os.environ.setdefault(name, value)
os.environ.pop("PETSC_OPTIONS", None)
