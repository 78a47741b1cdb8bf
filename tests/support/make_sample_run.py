"""Make the small run that stands for today's file formats: `python tests/support/make_sample_run.py FOLDER`.

Add a new folder to tests/storage/samples whenever a format_version rises. Keep the old ones, which must stay readable.
"""

import json
import sys
from pathlib import Path

from scalar_cases import coated

from chns_petsc import Case, Simulation

CASE = {
    "name": "sample",
    "domain": {"size": [1.5, 1.0], "cells": [6, 4], "coordinates": "axisymmetric"},
    "boundary": {
        "y_min": {"type": "inflow", "velocity": [0, "(1 - (x / 1.5)**2) * (1 + t)"], "phi": "cos(2 * x)"},
        "y_max": "pressure",
    },
    "physics": {
        "epsilon": 0.3,
        "mobility": 0.1,
        "mobility_model": "anisotropic",
        "viscosity": 0.1,
        "capillarity": 1.0,
        "density": {"plus": 1.0, "minus": 3.0},
        "gravity": [0.0, -1.0],
    },
    "scheme": {"volume_correction": True},
    "initial": {"phi": "0.8 * sin(2 * pi * x / 1.5) * cos(pi * y)"},
    "time": {"dt": 0.01, "end": 0.04},
    "output": {"fields_every": 0.02, "compression": "gzip", "drops_every": 0.02},
}
# For a FOLDER whose name starts with "followed".
FOLLOWED = {
    "name": "sample",
    "domain": {"size": [1.2, 2.0], "cell_size": 0.1, "fine": {"x": [0.0, 0.6], "y": [0.5, 1.4]}, "growth": 1.3},
    "boundary": {"x": "free-slip"},
    "frame": {"follow": "plus"},
    "physics": {"viscosity": 0.1, "surface_tension": 0.1, "density": {"plus": 1.0, "minus": 3.0}, "gravity": [0, -1.0]},
    "initial": {"drops": [{"center": [0.0, 0.95], "radius": 0.35}]},
    "time": {"dt": 0.02, "end": 0.2},
    "output": {"fields_every": 0.1, "fields": ["phi", "velocity"], "compression": "gzip"},
}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    case = Case.from_dict(FOLLOWED if folder.name.startswith("followed") else CASE)
    if folder.name.startswith("scalars"):
        case = coated({"output.fields": ["phi", "T", "c", "Gamma"], "time.end": 0.06})
    with Simulation(case, output=folder, overwrite=True, quiet=True) as simulation:
        simulation.run()
    for name in (".lock", "checkpoint.previous.h5"):
        (folder / name).unlink(missing_ok=True)
    status = json.loads((folder / "run.json").read_text())
    for segment in status["segments"]:  # keep the paths of this machine out of the repository
        segment["command"] = "python tests/support/make_sample_run.py"
    (folder / "run.json").write_text(json.dumps(status, indent=2) + "\n")
