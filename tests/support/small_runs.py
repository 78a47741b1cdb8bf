"""Cases that run in a fraction of a second, and ways to compare their results."""

import json
from pathlib import Path

import numpy as np

from chns_petsc import Case, Results

# An oval drop that rounds itself, on a grid that is not square and divides unevenly.
_OVAL = {
    "name": "oval",
    "domain": {"size": [1.5, 1.1], "cells": [30, 22]},
    "physics": {"epsilon": 0.06, "mobility": 0.01, "viscosity": 0.05, "capillarity": 1.0},
    "initial": {"phi": "tanh((0.32 - sqrt(0.6 * (x - 0.7)**2 + 1.4 * (y - 0.5)**2)) / (sqrt(2) * epsilon))"},
    "time": {"dt": 0.01, "end": 0.2},
    "output": {"fields_every": 0.05},
}
ADAPTIVE = {"time.adaptive": True, "time.end": 1.0, "output.fields_every": 0.25}
NO_FLOW = {"physics.flow": False}
# The oval as a spheroid in a pipe, with a stream that carries it upwards.
PIPE = {
    "domain.coordinates": "axisymmetric",
    "domain.size": [0.7, 1.1],
    "domain.cells": [14, 22],
    "boundary.y_min": {"type": "inflow", "velocity": [0, "1 - (x / 0.7)**2"], "phi": -1},
    "boundary.y_max": {"type": "outflow", "phi": -1},
    "initial.phi": "tanh((0.32 - sqrt(0.6 * x**2 + 1.4 * (y - 0.5)**2)) / (sqrt(2) * epsilon))",
}
# The oval in a corner of a larger box, with wide cells beyond it.
STRETCHED = {
    "domain.size": [3.0, 2.3],
    "domain.cell_size": 0.05,
    "domain.fine": {"x": [0.2, 1.2], "y": [0.1, 0.9]},
    "domain.growth": 1.25,
    "time.end": 0.04,
    "output.fields_every": 0.02,
}
ENDLESS = {"time.end": 1e6, "output.fields_every": 1.0}


def oval(*changes):
    return Case.from_dict(_OVAL).replace({key: value for change in changes for key, value in change.items()})


def oval_file(folder, *changes):
    path = Path(folder) / "oval.toml"
    path.write_text(oval(*changes).to_toml(), encoding="utf-8")
    return path


def run(case, output=None, stop_at=None, **settings):
    """Run quietly, at most up to step `stop_at`, and return the summary."""
    from chns_petsc import Simulation

    with Simulation(case, output, quiet=True, **settings) as simulation:
        simulation.add_callback(lambda s: s.step_number == stop_at and s.stop())
        return simulation.run()


def status_of(folder):
    return json.loads((Path(folder) / "run.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def assert_same_run(folder, reference, tolerance=0.0):
    """The same rows and frames. With no tolerance, that is the same bits and the same iteration counts."""
    ours, theirs = Results(folder), Results(reference)
    np.testing.assert_array_equal(ours.steps, theirs.steps)
    np.testing.assert_array_equal(ours.times, theirs.times)
    columns = (
        ["step", "time", "dt", "energy_discrete", "mass"] if tolerance else set(theirs.diagnostics) - {"step_seconds"}
    )
    for name in columns:
        floor = 1e-15 if tolerance else 0  # the mass of equal parts is round-off
        np.testing.assert_allclose(ours.diagnostics[name], theirs.diagnostics[name], tolerance, floor, err_msg=name)
    for frame in range(len(theirs.steps)):
        for name in theirs.field_names:
            np.testing.assert_allclose(ours.field(name, frame), theirs.field(name, frame), 0, tolerance, err_msg=name)


def bubble(*changes):
    """A coarse planar bubble that rises in a stretched box, which follows it."""
    tables = {
        "domain": {"size": [3.1, 4.3], "cell_size": 0.1, "fine": "auto", "growth": 1.2},
        "frame": {"follow": "plus"},
        "physics": {
            "density": {"plus": 100, "minus": 1000},
            "viscosity": {"plus": 5, "minus": 50},
            "surface_tension": 100,
            "gravity": [0, -1],
        },
        "initial": {"drops": [{"center": [1.55, 2.0], "radius": 0.5}]},
        "time": {"end": 1.5},
    }
    return Case.from_dict(tables).replace({key: value for change in changes for key, value in change.items()})
