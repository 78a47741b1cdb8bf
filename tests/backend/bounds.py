"""Each kind of case for a few steps, with every index checked. The kinds are combined, since each compiles anew."""

import sys

import numpy as np
import pytest

from chns_petsc import Case, Simulation
from chns_petsc.backend.compile import bind, inline, kernel

PAPER = {"scheme.type": "cs-bdf2"}
UNEQUAL = {"physics.density": {"plus": 1, "minus": 3}, "physics.viscosity": {"plus": 0.1, "minus": 0.3}}
BEST = {"physics.epsilon": "auto", "physics.mobility": "auto", "time.dt": "auto", **UNEQUAL}
AXIS = {"domain.coordinates": "axisymmetric"}


def box(dim, *changes):
    """A drop that touches the upper corner, where a block's arrays end, and another at the lower one."""
    cells = [13, 11, 7][:dim]
    size = [0.1 * n for n in cells]
    tables = {
        "domain": {"size": size, "cells": cells},
        "physics": {"epsilon": 0.1, "mobility": 0.01, "viscosity": 0.1, "surface_tension": 1},
        "initial": {"drops": [{"center": size, "radius": 0.45}, {"center": [0] * dim, "radius": 0.35}]},
        "time": {"dt": 0.01, "end": 1},
        "solver": {"tolerance": 1e-3},
        "output": {"drops_every": 0.01, "probes": [{"name": "corner", "position": size}]},
    }
    return Case.from_dict(tables).replace({key: value for change in changes for key, value in change.items()})


def wetting(dim):
    wall = {"type": "no-slip", "contact_angle": 60, "slip_length": 0.2, "velocity": [0, 0.1, 0][:dim]}
    return {"boundary.x_max": wall, "physics.gravity": [0, -1, 0][:dim]}


def stream(dim, last="outflow"):
    inflow = {"type": "inflow", "velocity": [0, 0.5, 0][:dim], "phi": -1}
    return {"boundary.y_min": inflow, "boundary.y_max": {"type": last}}


SOLIDS = {"solids": [{"name": "rod", "shape": "0.3 - hypot(x - 1.2, y - 0.9)", "contact_angle": 120}]}
FOLLOWED = {
    "domain.cell_size": 0.1,
    "domain.size": [2.5, 3.1],
    "domain.fine": {"x": [0, 1], "y": [1, 2]},
    "domain.growth": 1.3,
    "frame.follow": "plus",
    "physics.gravity": [0, -1],
    "initial.drops": [{"center": [0.5, 1.5], "radius": 0.35}],
    "solids": [{"name": "wall", "shape": "x - 1.3"}],
}
DEEP = {"domain.size": [6.1, 3.3], "domain.cells": [61, 33], "solids": [{"name": "core", "shape": "2.2 - abs(x - 3)"}]}
SCALARS = {
    "scalars": [
        {"name": "c", "initial": "x", "capacity": {"plus": 2, "minus": 1}, "diffusivity": 0.1},
        {"name": "Gamma", "on": "interface", "initial": 0.1, "exchange": {"with": "c", "rate": "c - Gamma"}},
    ],
    "scalars.c.boundary": {"y_min": {"value": 0}, "rod": {"value": 1}},
    "physics.surface_tension": "1 - 0.1 * (c + Gamma)",
    "physics.viscosity.minus": "0.1 + 0.2 / (1 + shear_rate)",
}
KINDS = {
    "the paper's problem": lambda: [
        box(2, PAPER),
        box(2, PAPER, {"boundary.x": "periodic", "boundary.y": "free-slip"}),
        box(2, PAPER, {"solver.preset": "amg"}),
        box(2, PAPER, {"solver.preset": "direct"}),
    ],
    "no flow": lambda: [box(2, PAPER, {"physics.flow": False, "boundary.x_max.contact_angle": 60})],
    "a box in 3D": lambda: [box(3, PAPER, UNEQUAL, wetting(3)), box(3, PAPER, UNEQUAL, {"solver.preset": "direct"})],
    "two ghost layers": lambda: [box(2, PAPER, SOLIDS, stream(2), {"boundary.x_max": {"type": "pressure"}})],
    "about an axis": lambda: [
        box(2, BEST, AXIS, SOLIDS, wetting(2), stream(2), SCALARS),
        box(2, BEST, AXIS, SOLIDS, wetting(2), stream(2, "pressure"), {"boundary.x_max": {"type": "pressure"}}),
    ],
    "a box that follows": lambda: [box(2, BEST, FOLLOWED)],
    "deep solids": lambda: [box(2, BEST, AXIS, stream(2), DEEP)],
    "a duct in 3D": lambda: [box(3, BEST, SOLIDS, wetting(3), stream(3), {"boundary.z": "periodic"})],
}


@inline
def _entry(values, index):
    return values[index]


@kernel
def _read(values, index):
    return _entry(values, index)


def main(kinds):
    with pytest.raises(IndexError):  # or nothing below could fail
        bind(_read, np.zeros(3))(np.uint64(3))
    for case in (case for kind in kinds for case in KINDS[kind]()):
        with Simulation(case, quiet=True) as simulation:
            for _ in range(2):
                row = simulation.step()
            assert np.isfinite(row["energy_discrete"]) and np.isfinite(simulation.field("phi")).all()


if __name__ == "__main__":
    main(sys.argv[1:] or KINDS)
