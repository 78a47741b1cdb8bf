"""What a scalar and a viscosity that varies add to the cost of a step."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from launch import in_turns, measure
from report import Row

# Changes to `rising-bubble`, whose liquid has a viscosity of 10.
HEAT = {"name": "T", "initial": "y", "diffusivity": 0.001}
SOLUTE = {"name": "c", "initial": {"plus": 1, "minus": 0}, "capacity": {"plus": 1, "minus": 0.03}}
ADDED: dict[str, tuple[dict[str, Any], float | None]] = {
    "a scalar": ({"scalars": [HEAT]}, 1.3),
    "a scalar of unequal properties": ({"scalars": [SOLUTE | {"diffusivity": {"plus": 0.1, "minus": 0.001}}]}, 1.3),
    "a surfactant": ({"scalars": [{"name": "Gamma", "on": "interface", "initial": 1, "diffusivity": 0.001}]}, 1.3),
    "a shear-thinning viscosity": ({"physics.viscosity.minus": "1 + 19 * (1 + (5 * shear_rate)^2)^-0.25"}, 1.5),
    "a scalar and a tension that follows it": ({"scalars": [HEAT], "physics.surface_tension": "25 - T"}, None),
}
BUBBLES = {"2D": ("rising-bubble", [64, 256], 0.005, 150), "3D": ("rising-bubble-3d", [16, 16, 64], 0.02, 40)}
# Each spans four orders of magnitude in the cavity.
VISCOSITIES = {
    "the position": "10^(4 * y - 3)",
    "the shear rate": "0.005 + 100 / hypot(1, shear_rate / 0.001)",
}
# The lid slows towards its corners, whose singularity would add iterations on each finer grid, at any viscosity.
CAVITY = {"boundary.y_max.velocity": ["sin(pi * x)^2", 0], "time.steady_tolerance": None}


def costs(output: Path) -> Iterator[Row]:
    for label, (case, cells, dt, steps) in BUBBLES.items():
        overrides = {name: changes for name, (changes, _) in ADDED.items()} | {"plain": {}}
        overrides = {name: {"domain.cells": cells, "time.dt": dt, **it} for name, it in overrides.items()}
        found = in_turns(case, steps, overrides)
        for name, (_, limit) in ADDED.items():
            ours, plain = found[name], found["plain"]
            yield Row(
                f"CPU time of a step with {name}, over one without, {label}",
                ours["cpu_seconds"] / plain["cpu_seconds"],
                "times",
                at_most=limit,
                detail=f"{ours['krylov_iterations']:.1f} against {plain['krylov_iterations']:.1f} Krylov iterations",
            )


def iterations(output: Path) -> Iterator[Row]:
    for name, law in VISCOSITIES.items():
        grids = ({"domain.cells": [n, n], "time.dt": 0.5 / n, "physics.viscosity": law} for n in (32, 64, 128, 256))
        changes = (it | CAVITY for it in grids)
        counts = [measure(it, 30, "cavity", log=False)["krylov_iterations"] for it in changes]
        label, detail = (
            f"Krylov iterations a step, η varies by 1e4 with {name}",
            ", ".join(map("{:.1f}".format, counts)),
        )
        yield Row(f"{label}, most on 32² to 256² cells", max(counts), at_most=30, detail=detail)
        yield Row(f"{label}, 256² over 32²", counts[-1] / counts[0], "times", at_most=1.3)
