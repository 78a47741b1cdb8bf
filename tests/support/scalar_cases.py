"""Cases with scalars: random ones, and a bubble that has every feature at once."""

import numpy as np

from chns_petsc import Case
from chns_petsc.schema.imposed import named_sides

# A warm, coated bubble rises through a liquid that thins, on a grid that divides unevenly.
_COATED = {
    "name": "sample",
    "domain": {"size": [1.3, 1.9], "cells": [13, 19]},
    "boundary": {"x": "free-slip"},
    "physics": {
        "density": {"plus": 1.0, "minus": 3.0},
        "viscosity": {"plus": 0.05, "minus": "0.02 + 0.1 * exp(-T) / (1 + shear_rate^2)^0.25"},
        "surface_tension": "0.3 - 0.02 * T + 0.05 * log(1 - Gamma)",
        "gravity": [0, -1.0],
    },
    "initial": {"drops": [{"center": [0.6, 0.8], "radius": 0.4}]},
    "scalars": [
        {
            "name": "T",
            "initial": "y",
            "capacity": {"plus": 0.5, "minus": 2.0},
            "diffusivity": 0.05,
            "boundary": {"y_min": {"value": 0.0}, "y_max": {"flux": 0.1}},
        },
        {"name": "c", "initial": 1.0, "capacity": {"plus": 0.0, "minus": 1.0}, "diffusivity": 0.1},
        {
            "name": "Gamma",
            "on": "interface",
            "initial": 0.1,
            "diffusivity": 0.01,
            "exchange": {"with": "c", "rate": "c * (1 - Gamma) - 2 * Gamma"},
        },
    ],
    "time": {"dt": 0.02, "end": 0.12},
    "output": {"fields_every": 0.06, "probes": [{"name": "top", "position": [0.65, 1.55]}]},
}


def coated(changes=None):
    return Case.from_dict(_COATED).replace(changes or {})


def with_scalars(case, seed):
    """`one` should stay 1, `dye` has no sources, and `T` has all. `c` and `Gamma` exchange."""
    random = np.random.default_rng([seed, 26])
    sides = {key.removeprefix("boundary."): side for key, *_, side in named_sides(case)}
    if case.domain.axisymmetric and case.domain.origin[0] == 0:
        del sides["x_min"]
    inflows = [name for name, side in sides.items() if side.type == "inflow"]
    places = [name for name, side in sides.items() if side.type != "periodic"] + [it.name for it in case.solids]

    def pair(value, decades):
        return {"plus": value, "minus": value * 10 ** random.uniform(-decades, decades)}

    def scalar(name, initial, entering):
        properties = {"capacity": pair(1.0, 3), "diffusivity": pair(10 ** random.uniform(-3, 0), 1)}
        return {"name": name, "initial": initial, "boundary": {it: {"value": entering} for it in inflows}, **properties}

    heat = scalar("T", "sin(3 * x + y)", "cos(y + t)") | {"source": "sin(x + t) - T * (1 + phi^2)"}
    heat["boundary"] = {it: {random.choice(["value", "flux"]): "sin(x - y + t)"} for it in places} | heat["boundary"]
    surfactant = {"name": "Gamma", "on": "interface", "initial": "0.3 + 0.1 * sin(4 * y)", "diffusivity": 0.01}
    surfactant["exchange"] = {"with": "c", "rate": "c * (1 - Gamma) - Gamma"}
    dissolved = scalar("c", 1.0, 1.0) | {"capacity": pair(1.0, 1)}
    changes = {
        "scalars": [scalar("one", 1.0, 1.0), scalar("dye", "sin(9 * x * y) > 0", 0.5), heat, dissolved, surfactant]
    }
    if case.physics.flow:
        changes["physics.surface_tension"] = f"{case.physics.surface_tension} * (1 + 0.1 * tanh(T - Gamma))"
        changes["physics.viscosity.minus"] = f"{case.physics.viscosity.minus} * (1 + dye^2 + 1 / (1 + shear_rate))"
    return case.replace(changes)


def assert_books_close(rows, case):
    """Each total changes by what has been booked, and neither a uniform scalar nor a bounded one leaves its range."""
    for name in (scalar.name for scalar in case.scalars):
        totals, inputs = ([row[f"{name}_{part}"] for row in rows] for part in ("total", "input"))
        scale = max(*np.abs(totals), *np.abs(inputs))
        np.testing.assert_allclose(np.diff(totals), inputs[1:], rtol=0, atol=1e-11 * scale, err_msg=name)
    for row in rows:
        assert max(abs(row["one_min"] - 1), abs(row["one_max"] - 1)) < 1e-6, row
        assert row["dye_min"] > -0.01 and row["dye_max"] < 1.01, row
