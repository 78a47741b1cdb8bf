"""A drop at rest: the pressure jumps by σ times the curvature, and the currents that it starts with die away."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from chns_petsc.case import Case
from chns_petsc.verification.check import Check, Figure, Report, Request
from chns_petsc.verification.findings import at_most, within
from chns_petsc.verification.output import columns

SIDE, SURFACE_TENSION = 0.5, 0.5


@dataclass(frozen=True)
class RestingDrop:
    dim: int
    rows: Mapping[str, np.ndarray]

    @property
    def radius(self) -> float:
        """At the end. A drop first loses a little to its surroundings, so this is less than it was given."""
        volume = 2**self.dim * self.rows["plus_volume"][-1]
        return float((volume / (np.pi if self.dim == 2 else 4 * np.pi / 3)) ** (1 / self.dim))

    @property
    def curvature(self) -> float:
        return (self.dim - 1) / self.radius

    @property
    def jump(self) -> float:
        return float(self.rows["inside_pressure"][-1] - self.rows["outside_pressure"][-1])

    @property
    def label(self) -> str:
        return f"{self.dim}D, R = {self.radius:.3f}"


def _case(dim: int, radius: float, cells: int) -> Case:
    """The drop sits in the corner between planes of symmetry. ε is one and a half cells, unless they are coarse."""
    probes = [{"name": "inside", "position": [0.0] * dim}, {"name": "outside", "position": [SIDE] * dim}]
    return Case.from_dict(
        {
            "domain": {"size": [SIDE] * dim, "cells": [cells] * dim},
            "boundary": {f"{axis}_min": "free-slip" for axis in "xyz"[:dim]},
            "physics": {
                "epsilon": min(1.5 * SIDE / cells, 0.025),  # with a thicker interface the drop dissolves
                "mobility": 1.0,
                "viscosity": 0.1,
                "surface_tension": SURFACE_TENSION,
            },
            "initial": {"drops": [{"center": [0.0] * dim, "radius": radius}]},
            "time": {"dt": 0.01, "end": 2.0},
            "output": {"probes": probes},
        }
    )


def _draw(drops: list[RestingDrop], figure: Figure) -> None:
    from chns_petsc.plotting.style import GREY

    jumps, currents = figure.subplots(1, 2)
    widest = 1.15 * max(drop.curvature for drop in drops)
    jumps.plot(
        [0, widest], [0, SURFACE_TENSION * widest], color=GREY, ls="--", lw=0.9, label=r"Laplace: $\sigma\kappa$"
    )
    for drop in drops:
        (line,) = currents.semilogy(drop.rows["time"][1:], drop.rows["max_speed"][1:], label=drop.label)
        jumps.plot(drop.curvature, drop.jump, marker="o", ms=6, color=line.get_color())
    jumps.set(xlabel=r"curvature $\kappa$", ylabel="pressure jump", xlim=(0, widest), ylim=(0, None))
    currents.set(xlabel="$t$", ylabel="largest speed")
    jumps.legend()
    currents.legend()


def _run(request: Request) -> Report:
    (cells,) = request.sizes(full=(48,), small=(32,))
    shapes = [(2, 0.3, cells)]
    if not request.small:
        shapes = [(2, 0.2, cells), *shapes, (3, 0.35, 2 * cells // 3)]
    drops = [RestingDrop(dim, request.run(_case(dim, radius, count)).rows) for dim, radius, count in shapes]
    findings, rows = [], []
    for drop in drops:
        laplace, speeds = SURFACE_TENSION * drop.curvature, drop.rows["max_speed"]
        findings.append(within(f"{drop.label}: pressure jump", drop.jump, laplace, 0.02))
        findings.append(at_most(f"{drop.label}: last speed / peak speed", speeds[-1] / np.max(speeds), 1e-3))
        jumps = {"dim": drop.dim, "radius": drop.radius, "pressure_jump": drop.jump, "laplace": laplace}
        rows.append({**jumps, "peak_speed": np.max(speeds), "last_speed": speeds[-1]})
    return Report(findings, columns(rows), partial(_draw, drops), size=(6.8, 2.8))


CHECK = Check(
    "laplace", "A resting drop's pressure jump, and its spurious currents", "7 s", _run, "cells per side in 2D"
)
