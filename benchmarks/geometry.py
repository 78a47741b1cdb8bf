"""What an axis and open sides add to the cost of a step."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from launch import in_turns, measure
from report import Row

from chns_petsc.verification.papers_scheme import papers_settings

STREAM = {"type": "inflow", "velocity": [0, "0.2 * min(10 * t, 1)"], "phi": -1}
# All are changes to `rising-bubble`, whose box is moved so that its plane of symmetry can be the axis.
CLOSED = papers_settings("rising-bubble") | {
    "domain.origin": [0, 0],
    "initial.drops": [{"center": [0, 0.5], "radius": 0.25}],
    "time.dt": 0.0035,
}
AXIS = {"domain.coordinates": "axisymmetric", "boundary": {"x_max": "free-slip"}}
OPEN = {"boundary.y_min": STREAM, "boundary.y_max": "outflow"}
LIDLESS = {"boundary.y_min": STREAM | {"velocity": [0, 0]}, "boundary.y_max": "outflow"}
CARRIED = {"physics.gravity": [0, 0], "initial.velocity": [0, 0.2]}  # a bubble in a uniform stream
THROUGH = CARRIED | OPEN | {"boundary.y_min": STREAM | {"velocity": [0, 0.2]}}
BOXES = {
    "closed and planar": {},
    "axisymmetric": AXIS,
    "open": OPEN,
    "axisymmetric and open": AXIS | OPEN,
    "open with no stream": LIDLESS,
    "carried round a periodic box": CARRIED | {"boundary.y": "periodic"},
    "carried through open sides": THROUGH,
    "carried through open sides about an axis": AXIS | THROUGH,
}
# A stream makes the bubble cross the cells faster, which takes more iterations. The last three rows leave that out.
COMPARED = [(name, "closed and planar") for name in list(BOXES)[1:5]]
COMPARED += [(name, "carried round a periodic box") for name in list(BOXES)[6:]]


def channel(cells: int, reynolds: float) -> dict[str, Any]:
    """A channel 30 times as long as wide, with a drop in it. The Courant number is the same on every grid."""
    inlet = {"type": "inflow", "velocity": [0, "6 * x * (1 - x)"], "phi": -1}
    return {
        "domain": {"size": [1, 30], "cells": [cells, 30 * cells]},
        "boundary": {"y_min": inlet, "y_max": "outflow"},
        "physics": {"epsilon": "auto", "mobility": "auto", "viscosity": 1 / reynolds, "surface_tension": 1.0},
        "initial": {"drops": [{"center": [0.5, 2], "radius": 0.3}]},
        "time.dt": 0.2 / cells,
    }


def geometry(output: Path) -> Iterator[Row]:
    for scheme in ("cs-bdf2", "high-resolution"):
        overrides = {name: {**CLOSED, "scheme.type": scheme, **changes} for name, changes in BOXES.items()}
        costs = in_turns("rising-bubble", 100, overrides)
        for name, plain in COMPARED:
            newton, krylov = (
                f"{costs[name][key]:.1f} against {costs[plain][key]:.1f}"
                for key in ("newton_iterations", "krylov_iterations")
            )
            yield Row(
                f"CPU time of a step, {name} over {plain}, {scheme}",
                costs[name]["cpu_seconds"] / costs[plain]["cpu_seconds"],
                "times",
                at_most=1.3,
                detail=f"{newton} Newton and {krylov} Krylov iterations",
            )
    for reynolds in (20, 0.1):
        counts = [measure(channel(cells, reynolds), 20)["krylov_iterations"] for cells in (16, 32, 64)]
        yield Row(
            f"Krylov iterations in a channel of 30 widths, Re = {reynolds}, 64 cells across over 16",
            counts[-1] / counts[0],
            "times",
            at_most=1.3,
            detail=", ".join(f"{count:.1f}" for count in counts),
        )
