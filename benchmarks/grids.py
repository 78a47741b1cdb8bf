"""What stretched grids cost, and what a box that is mostly solid saves."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from launch import in_turns
from report import Row

SCHEMES = ("cs-bdf2", "high-resolution")


def bubble(dim: int, cells: int, scheme: str, size: float | None = None) -> dict[str, Any]:
    """Hysing's bubble in a unit box of so many cells, which may lie in the middle of a larger, stretched one."""
    domain: dict[str, Any] = {"size": [size or 1] * dim, "origin": [-(size or 1) / 2] * dim, "cell_size": 1 / cells}
    if size:
        domain |= {"fine": {name: [-0.5, 0.5] for name in "xyz"[:dim]}, "growth": 1.1 if dim == 2 else 1.3}
    return {
        **{f"domain.{key}": value for key, value in domain.items()},
        "initial.drops": [{"center": [0] * dim, "radius": 0.25}],
        "physics.mobility": 10 / cells,
        "physics.mobility_model": "constant" if scheme == "cs-bdf2" else "anisotropic",
        "scheme": {"type": scheme, "volume_correction": scheme != "cs-bdf2"},
        "solver.tolerance": 1e-8 if scheme == "cs-bdf2" else 1e-6,
        "time.dt": 0.25 / cells,
    }


def stretching(output: Path) -> Iterator[Row]:
    from chns_petsc import Case

    for dim, name, cells, sizes, steps in (
        (2, "rising-bubble", 128, (6, 180), 40),
        (3, "rising-bubble-3d", 24, (12, 400), 12),
    ):
        for size, scheme in itertools.product(sizes, SCHEMES):
            grids = {"stretched": bubble(dim, cells, scheme, size)}
            domain = Case.load(name, grids["stretched"]).domain
            # A uniform box with as many cells, so that the caches hold as much of each.
            grids["alike"] = bubble(dim, cells, scheme) | {
                "domain.size": [n / cells for n in domain.cells],
                "domain.origin": [-n / cells / 2 for n in domain.cells],
            }
            stretched, alike = in_turns(name, steps, grids).values()
            label = f"{dim}D, {scheme}, aspect ratio {domain.widest / domain.finest:.0f}"
            counts = [it["krylov_iterations"] for it in (stretched, alike)]
            detail = "{:.1f} against {:.1f}".format(*counts)
            yield Row(
                f"Krylov iterations, stretched over uniform, {label}",
                counts[0] / counts[1],
                "times",
                at_most=1.3,
                detail=detail,
            )
            ratio = stretched["cpu_seconds"] / alike["cpu_seconds"]
            yield Row(f"CPU time a cell and step, stretched over uniform, {label}", ratio, "times", at_most=1.5)


def junction(cells: int) -> dict[str, Any]:
    """The built-in T-junction with long arms, on so many cells across a channel. 85.5% of the box is solid."""
    return {
        "domain.origin": ["-10 * width", 0],
        "domain.size": ["20 * width", "10 * width"],
        "domain.cells": [20 * cells, 10 * cells],
        "time.dt": 5e-4 / cells,
    }


def mostly_solid(output: Path) -> Iterator[Row]:
    for cells in (16, 32):
        # Without the chip, the oil carries one drop along. Two inflows as wide as the box would be a harder flow.
        full = junction(cells) | {
            "boundary.y_max": "no-slip",
            "initial.drops": [{"center": [0, "2 * width"], "radius": "width"}],
        }
        boxes = {
            "solid": junction(cells),
            "whole": junction(cells) | {"name": "every-cell"},
            "full": full | {"solids": []},
        }
        solid, *others = in_turns("t-junction", 40, boxes).values()
        for other, name in zip(others, ("with every cell computed", "without solids"), strict=True):
            yield Row(
                f"CPU time of a step, a junction over its box {name}, {20 * cells} x {10 * cells}",
                solid["cpu_seconds"] / other["cpu_seconds"],
                "times",
                at_most=0.5,
                detail=f"{solid['krylov_iterations']:.1f} against {other['krylov_iterations']:.1f} Krylov iterations",
            )
    yield _busiest_rank(16)


def _busiest_rank(ranks: int) -> Row:
    from chns_petsc import Case
    from chns_petsc.geometry.fluid_partition import binned_loads
    from chns_petsc.geometry.signed_distance import SolidReader
    from chns_petsc.mesh.balancing import balanced
    from chns_petsc.mesh.partition import Partition

    case = Case.load("t-junction", junction(32))
    cells, shape = case.domain.cells, case.solids[0].shape
    is_fluid = (shape(*case.domain.sample_points(10**12)) < 0).T
    even = Partition.even(cells, ranks)
    splits = balanced(even, binned_loads(SolidReader(case), (0, 0), cells)), even
    most = [np.add.reduceat(np.add.reduceat(1 * is_fluid, it.cuts[0][:-1]), it.cuts[1][:-1], 1).max() for it in splits]
    detail = f"{most[0]} cells in {splits[0].ranks.shape} boxes, against {most[1]} in {even.ranks.shape}"
    name = f"Fluid cells of the busiest of {ranks} ranks in that junction, over an even split's"
    return Row(name, most[0] / most[1], "times", at_most=0.7, detail=detail)
