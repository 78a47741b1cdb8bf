"""Small random cases with an axis, open sides, slip, and sides and gravity that change."""

import numpy as np
from support.models import random_case

from chns_petsc.case import Case

KINDS = ["no-slip", "free-slip", "inflow", "outflow", "pressure"]


def random_open_side(random, kind, axis, dim):
    velocity = [f"sin(3 * y + x + 5 * t + {i})" for i in range(dim)]
    if kind == "no-slip":
        along = [0 if i == axis else part for i, part in enumerate(velocity)]
        return {"velocity": along, "slip_length": "0.1 * (1 + sin(x + y + t))", "contact_angle": "90 + 40 * sin(4 * x)"}
    if kind == "inflow":
        return {"velocity": velocity, "phi": "cos(5 * x + 3 * y + t)", "contact_angle": 70}
    given = {"pressure": "x - y + t", "phi": -1} if kind != "free-slip" and random.random() < 0.5 else {}
    return given | ({"exit_speed": "1 + x * x"} if kind == "outflow" and random.random() < 0.5 else {})


def open_case(seed):
    """Even seeds are 2D, and half of those axisymmetric. The last side holds a pressure if no other does."""
    random, tables = np.random.default_rng(seed), random_case(seed).to_dict()
    dim, boundary = len(tables["domain"]["size"]), {}
    tables["physics"] |= {"flow": True, "viscosity": {"plus": 0.1, "minus": 10 ** random.uniform(-2, 0)}}
    tables["time"]["dt"], tables["output"]["probes"] = 10 ** random.uniform(-3, -1.7), []
    tables["scheme"] = (
        {"type": "high-resolution", "volume_correction": seed % 3 == 0} if seed % 4 > 1 else {"type": "cs-bdf2"}
    )
    has_axis = revolves = dim == 2 and seed % 8 < 4
    if revolves:
        has_axis = random.random() < 0.5
        tables["domain"] |= {"coordinates": "axisymmetric", "origin": [0.0 if has_axis else 0.3, -0.2]}
        tables["physics"] |= {"gravity": [0, "sin(9 * t) - 1"], "gravity_model": "force"}
    for axis, name in enumerate("xyz"[:dim]):
        if axis < dim - 1 and not revolves and random.random() < 0.3:
            boundary[name] = "periodic"
            continue
        for end in ("min", "max")[has_axis and axis == 0 :]:
            holds = any(isinstance(side, dict) and side["type"] in KINDS[3:] for side in boundary.values())
            kind = str(random.choice(KINDS[3:] if (axis, end) == (dim - 1, "max") and not holds else KINDS))
            boundary[f"{name}_{end}"] = {"type": kind, **random_open_side(random, kind, axis, dim)}
    return Case.from_dict(tables | {"boundary": boundary})
