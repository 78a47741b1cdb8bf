"""A small 2D channel with a solid from an image. All such cases use "auto", and so share their compiled kernels.

`python tests/support/rocks.py FOLDER` makes the stored sample with solids.
"""

import json
import sys
from pathlib import Path

import numpy as np

from chns_petsc import Case, Simulation

_CHANNEL = {
    "name": "channel",
    "domain": {"size": [3.1, 2.2], "cells": [31, 22]},
    "boundary": {
        "x_min": {"type": "pressure", "pressure": 4.0, "phi": 1},
        "x_max": {"type": "pressure", "pressure": 0.0, "phi": -1},
    },
    "physics": {"epsilon": "auto", "mobility": "auto", "viscosity": 0.5, "surface_tension": 0.05},
    "initial": {"phi": "tanh((1.0 - x) / (sqrt(2) * epsilon))"},
    "time": {"dt": "auto", "end": 0.08},
    "output": {"fields_every": 0.04},
}
INFLOW = {"boundary.x_min": {"type": "inflow", "velocity": [0.5, 0], "phi": 1}}
ONE_FLUID = {"initial.phi": -1, "boundary.x_min.phi": -1}
POST = "0.43 - hypot(x - 1.3, y - 0.95)"


def channel(solid, *changes):
    """`solid` is a formula, a path, or the keys of a table."""
    table = solid if isinstance(solid, dict) else {"shape" if isinstance(solid, str) else "file": solid}
    case = Case.from_dict(_CHANNEL | {"solids": [{"name": "rock", **table}]})
    return case.replace({key: value for change in changes for key, value in change.items()})


def post(centre=(1.3, 0.95), shape=(22, 31)):
    y, x = np.meshgrid(
        *((np.arange(n) + 0.5) * size / n for n, size in zip(shape, (2.2, 3.1), strict=True)), indexing="ij"
    )
    return np.hypot(x - centre[0], y - centre[1]) < 0.43


def saved(path, voxels):
    np.save(path, voxels)
    return path


def case_file(folder, solid, *changes):
    """As a user writes it, with the image's path relative to it."""
    path = folder / "channel.toml"
    path.write_text("# Mine\n" + channel(solid, *changes).to_toml().replace(f"{folder}/", ""), encoding="utf-8")
    return path


def sample_case(image):
    return channel(saved(image, post(shape=(7, 10))), {"domain.cells": [10, 7], "solids[0].contact_angle": 60})


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    image = folder.resolve().with_name("rock.npy")
    with Simulation(sample_case(image), output=folder, overwrite=True, quiet=True) as simulation:
        simulation.run()
    for path in (image, folder / ".lock", folder / "checkpoint.previous.h5"):
        path.unlink(missing_ok=True)
    status = json.loads((folder / "run.json").read_text())
    status["segments"][0]["command"] = "python tests/support/rocks.py"  # no path of this machine goes into the sample
    (folder / "run.json").write_text(json.dumps(status, indent=2) + "\n")
    (folder / "case.toml").write_text((folder / "case.toml").read_text().replace(str(image), image.name))
