"""What a step costs in messages on up to 64 ranks, counted, and a model of larger jobs made from those counts.

The counts don't depend on having a core for each rank. The model does not know about ranks that share a node's
memory bandwidth, nor about noise from the network or the operating system.
"""

import math
from collections.abc import Iterator
from pathlib import Path

from launch import Result, coalescence, measure
from report import Row, write_table

from chns_petsc.analysis.style import figure
from chns_petsc.grid.partition import Partition
from chns_petsc.solvers.hierarchy import plan_levels

COUNTED = {(512, 512): (1, 4, 16, 64), (64, 64, 64): (1, 8, 64)}
MODELLED = {(512, 512): (4096, 4096), (64, 64, 64): (512, 512, 512)}
STEPS = 6
LATENCY, BANDWIDTH = 2e-6, 5e9  # assumed of the network: seconds a hop, and bytes a second for each rank


def _shape(cells: tuple[int, ...], ranks: int) -> dict[str, float]:
    """What the busiest rank does in one multigrid cycle, from the solver's own plan of levels."""
    layouts = plan_levels(Partition.even(cells, ranks), (1.0,) * len(cells))
    shared = [layout.partition for layout in layouts if layout.partition.ranks.size > 1]
    return {
        "levels": len(layouts),
        "shared_levels": len(shared),
        "cells": sum(layout.partition.largest_box for layout in layouts),
        "surface": sum(partition.largest_box ** (1 - 1 / len(cells)) for partition in shared),
    }


def _machine(cells: tuple[int, ...]) -> tuple[float, float, float]:
    """Measured here: seconds a step for each cell and for each level of a cycle, and for one exchange of ghosts."""
    small = (12,) * len(cells) if len(cells) == 3 else (24, 24)
    tiny, large = measure(coalescence(*small), STEPS), measure(coalescence(*cells), STEPS)
    per_level = tiny["seconds"] * large["krylov_iterations"] / tiny["krylov_iterations"] / _shape(small, 1)["levels"]
    one, two = (measure(coalescence(*small), 200, ranks=ranks) for ranks in (1, 2))
    per_exchange = max(two["seconds"] - one["seconds"], 0.0) / (two["exchanges"] + two["reductions"])
    return large["seconds"] / _shape(cells, 1)["cells"], per_level, per_exchange


def _model(
    cells: tuple[int, ...], counted: Result, ranks: int, machine: tuple[float, float, float]
) -> dict[str, float]:
    """Seconds a step by cause, with the counts on 64 ranks scaled by the plan of the larger job."""
    known, job = _shape(cells, max(COUNTED[cells])), _shape(MODELLED[cells], ranks)
    per_cell, per_level, per_exchange = machine
    return {
        "cells": per_cell * job["cells"],
        "interpreter": per_level * job["levels"],
        "exchanges": counted["exchanges"] * job["shared_levels"] / known["shared_levels"] * (per_exchange + LATENCY),
        "bytes": counted["bytes"] * job["surface"] / known["surface"] / BANDWIDTH,
        "reductions": counted["reductions"] * (per_exchange + 2 * math.log2(ranks) * LATENCY),
    }


def scaling(output: Path) -> Iterator[Row]:
    counts, model = [], []
    with figure(output / "scaling_model.png") as (_, axes):
        for cells, rank_counts in COUNTED.items():
            name, job_name = (f"{grid[0]}{'²³'[len(grid) - 2]}" for grid in (cells, MODELLED[cells]))
            machine = _machine(cells)
            results = [measure(coalescence(*cells), STEPS, ranks=ranks) for ranks in rank_counts]
            for ranks, r in zip(rank_counts, results, strict=True):
                per_step = [f"{r[key]:.0f}" for key in ("exchanges", "messages", "reductions")]
                counts.append(
                    [name, str(ranks), f"{r['krylov_iterations']:.2f}", *per_step, f"{r['memory'] / 1e6:.0f}"]
                )
            growth = max(r["krylov_iterations"] for r in results) / results[0]["krylov_iterations"]
            yield Row(f"Krylov iterations, {name}, on up to 64 ranks over 1", growth, "times", at_most=1.2)

            jobs = {ranks: _model(cells, results[-1], ranks, machine) for ranks in (64, 256, 1024, 4096)}
            for ranks, parts in jobs.items():
                efficiency = 64 * sum(jobs[64].values()) / (ranks * sum(parts.values()))
                milliseconds = [f"{1e3 * seconds:.3g}" for seconds in (sum(parts.values()), *parts.values())]
                model.append([job_name, str(ranks), f"{efficiency:.0%}", *milliseconds])
            axes[0].loglog(list(jobs), [sum(parts.values()) for parts in jobs.values()], "o--", label=job_name)
        axes[0].set(xlabel="ranks", ylabel="seconds a step", title="A model, not a measurement")
        axes[0].legend()
    header = ["Grid", "Ranks", "Krylov iterations", "Exchanges", "Messages", "Reductions", "MB above start-up"]
    write_table(output / "scaling_counts", header, counts)
    write_table(output / "scaling_model", ["Grid", "Ranks", "Efficiency", "ms a step", *jobs[64]], model)
