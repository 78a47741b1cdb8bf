"""Small random cases with solids as ragged as can be: slivers, sealed pores, lone specks and thin throats."""

import numpy as np
from support.models import case_with_options, random_case
from support.open_cases import open_case

from chns_petsc import Case


def box(solid, boundary=None, cells=(40, 27), **changes):
    """With square cells of width 0.05, and "auto". Its contact lines have no friction, so they soon come to rest."""
    tables = {
        "domain": {"size": [0.05 * n for n in cells], "cells": list(cells)},
        "boundary": boundary or {},
        "physics": {"epsilon": "auto", "mobility": "auto", "viscosity": 0.3, "surface_tension": 1, "slip_length": 0},
        "initial": {"phi": -1},
        "time": {"dt": "auto", "end": 2},
        "solids": [{"name": "body", **solid}],
    }
    return Case.from_dict(tables).replace({key.replace("__", "."): value for key, value in changes.items()})


def stretched_box(solid, size, fine, boundary=None, **changes):
    """The same with cells that grow as fast as they may, outside the fine ranges."""
    domain = {"size": list(size), "cell_size": 0.05, "fine": fine, "growth": 1.3}
    tables = {"domain": domain, "boundary": boundary or {}}
    return box(solid).replace(tables).replace({key.replace("__", "."): value for key, value in changes.items()})


def ragged_shape(random, domain, level):
    """A sum of waves a few cells long."""
    waves = []
    for _ in range(4):
        numbers = random.uniform(-1.3, 1.3, domain.dim) / domain.spacing
        phase = " + ".join(f"{k:.4f} * {x}" for k, x in zip(numbers, "xyz", strict=False))
        waves.append(f"sin({phase} + {random.uniform(0, 6):.3f})")
    return f"{' + '.join(waves)} - {level}"


def solid_case(seed):
    """The boxes are in turn those of the paper's scheme, of the options, and with open sides or an axis."""
    random = np.random.default_rng([seed, 15])
    case = (random_case, case_with_options, open_case)[seed % 3](seed // 3)
    domain = case.domain
    middle = [low + length / 2 for low, length in zip(domain.origin, domain.size, strict=True)]
    radius = " + ".join(f"({x} - {centre})**2" for x, centre in zip("xyz", middle, strict=False))
    has_inflow = any(side.type == "inflow" for ends in case.boundary.sides for side in ends)
    solids = [
        {
            "name": "rock",
            "shape": ragged_shape(random, domain, 2.4 if has_inflow else 0.6),
            "contact_angle": "90 + 60 * sin(9 * x)",
        },
        {
            "name": "post",
            "shape": f"{radius} < {(0.2 * min(domain.size)) ** 2}",
            "contact_angle": random.uniform(25, 155),
        },
    ]
    return case.replace({"solids": solids})
