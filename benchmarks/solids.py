"""What solids add to a step: two fluids are driven through a periodic random pack of porosity 0.4."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from launch import measure
from report import Row
from speed import side_by_side

POROSITY, GRAINS = 0.4, {2: 40, 3: 30}
SKIPPED, STEPS = 20, 10
SCHEMES = ("cs-bdf2", "high-resolution")


def pack(dim: int) -> str:
    """Discs or spheres of ±20% in size, pushed apart from random places. Discs keep a gap, so that pores connect."""
    random, count = np.random.default_rng(1), GRAINS[dim]
    radii, centres = random.uniform(0.8, 1.2, count), random.random((count, dim))
    radii *= ((1 - POROSITY) / (math.pi * (dim + 1) / 3 * (radii**dim).sum())) ** (1 / dim)
    for _ in range(400):
        apart = (centres[:, None] - centres + 0.5) % 1 - 0.5
        lengths = np.linalg.norm(apart, axis=2) + 9 * np.eye(count)
        overlaps = np.maximum((radii[:, None] + radii) * (1.08 if dim == 2 else 1.0) - lengths, 0)
        centres = (centres + 0.3 * (apart * (overlaps / lengths)[..., None]).sum(axis=1)) % 1
    squares = ("+".join(f"(({x}+{1.5 - at:.5f})%1-.5)^2" for x, at in zip("xyz", it, strict=False)) for it in centres)
    shapes = [f"{radius:.5f}-sqrt({square})" for radius, square in zip(radii, squares, strict=True)]
    while len(shapes) > 1:
        shapes = [*shapes[2:], f"max({shapes[0]},{shapes[1]})"]
    return shapes[0]


def flow(cells: int, dim: int, scheme: str, has_solids: bool = True) -> dict[str, Any]:
    """Without solids, eddies of the grains' size stir the same interfaces as fast. The step follows the grid."""
    eddies = [f"24 * sin(12 * pi * {across})" for across in ("y", "x", "x")[:dim]]
    return {
        "domain": {"size": [1] * dim, "cells": [cells] * dim},
        "boundary": dict.fromkeys("xyz"[:dim], "periodic"),
        "physics": {
            "epsilon": "auto",
            "mobility": 1 / cells,
            "surface_tension": 1,
            "viscosity": {"plus": 1, "minus": 0.1},
        },
        "physics.density": {"plus": 1, "minus": 0.8},
        "initial": {"phi": "tanh((0.25 - abs(x - 0.5)) / (sqrt(2) * epsilon))"},
        "forcing": {"velocity": [100, 0, 0][:dim] if has_solids else eddies},
        "scheme": {"type": scheme, "volume_correction": False},
        "time.dt": 0.3 / cells,
        "solids": [{"name": "pack", "shape": pack(dim), "contact_angle": 60}] * has_solids,
        **({"solver.tolerance": 1e-8, "physics.mobility_model": "constant"} if scheme == "cs-bdf2" else {}),
    }


def iterations(output: Path) -> Iterator[Row]:
    for scheme in SCHEMES:
        counts = {
            f"{cells}{'²³'[dim - 2]}": measure(flow(cells, dim, scheme), STEPS, skip=SKIPPED)["krylov_iterations"]
            for cells, dim in ((128, 2), (256, 2), (512, 2), (1024, 2), (64, 3))
        }
        detail = ", ".join(f"{count:.1f} on {grid}" for grid, count in counts.items())
        yield Row(f"Krylov iterations a step in a pack, {scheme}", max(counts.values()), "", at_most=30, detail=detail)
        yield Row("The same on 1024² over 128²", counts["1024²"] / counts["128²"], "times", at_most=1.3)


def cost(output: Path) -> Iterator[Row]:
    for scheme in SCHEMES:
        for cells, dim in ((256, 2), (48, 3)):
            runs = (partial(measure, flow(cells, dim, scheme, has), STEPS, skip=SKIPPED) for has in (True, False))
            pack, plain = side_by_side(2, *runs, clock="cpu_seconds")
            name = f"a pack over a plain box, {cells}{'²³'[dim - 2]}, {scheme}"
            counts = f"{pack['krylov_iterations']:.1f} against {plain['krylov_iterations']:.1f} Krylov iterations"
            yield Row(
                f"CPU time of a step, {name}",
                pack["cpu_seconds"] / plain["cpu_seconds"],
                "times",
                at_most=2,
                detail=counts,
            )
            yield Row(f"Memory, {name}", pack["memory"] / plain["memory"], "times", at_most=1.3)
