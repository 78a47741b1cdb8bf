"""What a step costs in messages on up to 64 ranks, counted, and a model of larger jobs made from those counts.

The counts don't depend on having a core for each rank. The model does not know about ranks that share a node's
memory bandwidth, nor about noise from the network or the operating system. It is checked on one and two ranks.
"""

import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from launch import Result, coalescence, measure
from report import Row, write_table

from chns_petsc.mesh.axes import Axis
from chns_petsc.mesh.partition import Partition
from chns_petsc.physics.grid import ghost_layers
from chns_petsc.plotting.style import figure
from chns_petsc.solvers.multigrid.plan import plan_levels
from chns_petsc.solvers.multigrid.schedule import Fill, Gather, Relax, Schedule, Shape

Cells = tuple[int, ...]
COUNTED = {(512, 512): (1, 4, 16, 64), (64, 64, 64): (1, 8, 64)}
MODELLED = {(512, 512): (4096, 4096), (64, 64, 64): (512, 512, 512)}
ENOUGH_CELLS = {2: 8000, 3: 32000}
CHECKED = (32, 64, 128, 256, 512)
STEPS, EFFICIENCY = 6, 0.7
# Assumed of the network: seconds a hop, seconds for each message beyond the first, and bytes a second for each rank.
LATENCY, PER_MESSAGE, BANDWIDTH = 2e-6, 5e-7, 5e9


def cycle_work(cells: Cells, ranks: int) -> dict[str, float]:
    """What a rank in the middle does in one V-cycle, from the solver's own schedule."""
    dim, partition = len(cells), Partition.even(cells, ranks)
    plans = plan_levels(
        partition, [Axis(0.0, n, n) for n in partition.cells], (False,) * dim, ghost_layers(partition, 1)
    )
    schedule = Schedule(plans, Shape(len(plans) - 1, sweeps=2, plain_sweeps=0, visits=1))

    def box(depth: int, margin: int) -> int:
        widths = ((np.diff(cuts).max(), min(cuts.size - 2, 2)) for cuts in plans[depth].partition.cuts)
        return math.prod(int(width + sides * margin) for width, sides in widths)

    def partners(step: Fill | Gather) -> int:
        plan = plans[step.depth]
        if isinstance(step, Gather):  # the boxes that are joined, and those around them
            shapes = zip(plan.produced.ranks.shape, plan.partition.ranks.shape, strict=True)
            return math.prod(min(many, math.ceil(many / few) + 2) for many, few in shapes) - 1
        around = [min(boxes, 3) for boxes in plan.partition.ranks.shape]
        return math.prod(around) - 1 if step.corners else sum(around) - dim

    received = (box(it.depth, it.layers) - box(it.depth, 0) for it in schedule.steps if isinstance(it, Fill))
    gathered = (box(it.depth, it.layers) for it in schedule.steps if isinstance(it, Gather))
    return {
        "levels": len(plans),
        "exchanges": schedule.exchanges,
        "messages": sum(partners(step) for step in schedule.steps if isinstance(step, Fill | Gather)),
        "cells": sum(box(step.depth, step.margin) for step in schedule.steps if isinstance(step, Relax)),
        "received": sum(received) + sum(gathered),
    }


class Machine(NamedTuple):
    """Seconds for a Krylov iteration, with its share of the rest of a step; measured here."""

    per_cell: float  # outside the multigrid blocks
    per_swept_cell: float  # in them
    per_level: float  # of the calls on one level of all cycles
    per_iteration: float  # in the interpreter, and in PETSc's own calls
    per_step: float  # the same outside the solve, for a whole step
    per_wait: float  # of the software of one exchange or reduction


def _per_iteration(result: Result) -> Result:
    return {name: value / result["krylov_iterations"] for name, value in (result | {"steps": 1.0}).items()}


@functools.cache
def _timed(cells: Cells, ranks: int = 1) -> Result:
    """The first step is left out, since it also records the cycles."""
    tries = (measure(coalescence(*cells), STEPS, ranks=ranks, skip=1) for _ in range(2))
    return _per_iteration(min(tries, key=lambda result: result["seconds"]))


def _model(cells: Cells, ranks: int, counts: Result, machine: Machine, network: bool = True) -> dict[str, float]:
    """Seconds an iteration by cause. Without a `network`, ranks share memory and pay for software alone."""
    work = cycle_work(cells, ranks)
    messages = max(counts["messages"] - counts["exchanges"], 0.0) * PER_MESSAGE
    return {
        "cells": machine.per_cell * math.prod(cells) / ranks + machine.per_swept_cell * work["cells"],
        "interpreter": machine.per_level * work["levels"] + machine.per_iteration + machine.per_step * counts["steps"],
        "exchanges": counts["exchanges"] * (machine.per_wait + network * LATENCY) + network * messages,
        "bytes": counts["bytes"] / BANDWIDTH,
        "reductions": (ranks > 1)
        * counts["reductions"]
        * (machine.per_wait + network * 2 * math.log2(ranks) * LATENCY),
    }


def _machine(cells: Cells) -> Machine:
    """From one rank on this grid and on a tiny one, and from one and two ranks on 48²."""
    small = (8,) * 3 if len(cells) == 3 else (16, 16)
    tiny, large, one, two = _timed(small), _timed(cells), _timed((48, 48)), _timed((48, 48), 2)
    machine = Machine(
        (large["seconds"] - large["block_seconds"]) / math.prod(cells),
        large["block_seconds"] / cycle_work(cells, 1)["cells"],
        tiny["level_seconds"] / cycle_work(small, 1)["levels"],
        tiny["solve_seconds"] - tiny["level_seconds"],
        (tiny["seconds"] - tiny["solve_seconds"]) / tiny["steps"],
        0.0,
    )
    saved = 0.5 * _model((48, 48), 1, one, machine)["cells"]
    return machine._replace(
        per_wait=max(two["seconds"] - one["seconds"] + saved, 0.0) / (two["exchanges"] + two["reductions"])
    )


def model_check(output: Path) -> Iterator[Row]:
    machine, lines = _machine((512, 512)), []
    for n in CHECKED:
        measured = [_timed((n, n), ranks)["seconds"] for ranks in (1, 2)]
        model = [sum(_model((n, n), ranks, _timed((n, n), ranks), machine, False).values()) for ranks in (1, 2)]
        gains = [one / two for one, two in (measured, model)]
        lines.append([f"{n}²", *(f"{1e3 * it:.3g}" for it in (*measured, *model)), *(f"{it:.2f}" for it in gains)])
        detail = f"{gains[1]:.2f} against {gains[0]:.2f}"
        yield Row(
            f"The model's gain from a second rank, {n}²", gains[1] / gains[0], "times the measured", detail=detail
        )
    header = ["Grid", "ms on 1 rank", "on 2", "Model on 1", "on 2", "2 ranks over 1", "Model"]
    write_table(output / "scaling_check", header, lines)


def _job(cells: Cells, counted: Result, ranks: int, machine: Machine) -> dict[str, float]:
    """The counts on the most ranks, scaled by the cycle of the larger job."""
    known, job = cycle_work(cells, max(COUNTED[cells])), cycle_work(MODELLED[cells], ranks)
    counts = {name: counted[name] * job[name] / known[name] for name in ("exchanges", "messages")}
    counts |= {"bytes": counted["bytes"] * job["received"] / known["received"], "steps": counted["steps"]}
    counts["reductions"] = counted["reductions"]
    return _model(MODELLED[cells], ranks, counts, machine)


def extrapolate(cells: Cells, counted: Result, machine: Machine) -> tuple[dict[int, dict[str, float]], float]:
    """The model's times by ranks, and the cells a rank at which its efficiency, against 64 ranks, falls to 70%."""
    jobs = {2**n: _job(cells, _per_iteration(counted), 2**n, machine) for n in range(6, 16)}
    costs = np.array([ranks * sum(parts.values()) for ranks, parts in jobs.items()])
    ranks = np.exp(np.interp(math.log(costs[0] / EFFICIENCY), np.log(costs), np.log(list(jobs))))
    return jobs, math.prod(MODELLED[cells]) / float(ranks)


def scaling(output: Path) -> Iterator[Row]:
    counts, model = [], []
    with figure(output / "scaling_model.png") as (_, axes):
        for cells, rank_counts in COUNTED.items():
            name, job_name = (f"{grid[0]}{'²³'[len(grid) - 2]}" for grid in (cells, MODELLED[cells]))
            machine = _machine(cells)
            results = [measure(coalescence(*cells), STEPS, ranks=ranks) for ranks in rank_counts]
            for ranks, r in zip(rank_counts, results, strict=True):
                each = [f"{_per_iteration(r)[key]:.1f}" for key in ("exchanges", "messages", "reductions")]
                counts.append([name, str(ranks), f"{r['krylov_iterations']:.2f}", *each, f"{r['memory'] / 1e6:.0f}"])
            growth = max(r["krylov_iterations"] for r in results) / results[0]["krylov_iterations"]
            yield Row(f"Krylov iterations, {name}, on up to 64 ranks over 1", growth, "times", at_most=1.2)
            exchanges, most = _per_iteration(results[-1])["exchanges"], 30 if len(cells) == 2 else None
            yield Row(f"Exchanges, {name} on 64 ranks", exchanges, "a Krylov iteration", at_most=most)

            jobs, enough = extrapolate(cells, results[-1], machine)
            yield Row(f"Model of {job_name}, for 70%", enough, "cells a rank", at_most=ENOUGH_CELLS[len(cells)])
            for ranks, parts in jobs.items():
                efficiency = 64 * sum(jobs[64].values()) / (ranks * sum(parts.values()))
                milliseconds = [f"{1e3 * seconds:.3g}" for seconds in (sum(parts.values()), *parts.values())]
                model.append([job_name, str(ranks), f"{efficiency:.0%}", *milliseconds])
            axes[0].loglog(list(jobs), [sum(parts.values()) for parts in jobs.values()], "o--", label=job_name)
        axes[0].set(xlabel="ranks", ylabel="seconds a Krylov iteration", title="A model, not a measurement")
        axes[0].legend()
    header = ["Grid", "Ranks", "Krylov iterations", "Exchanges", "Messages", "Reductions", "MB above start-up"]
    write_table(output / "scaling_counts", header, counts)
    write_table(output / "scaling_model", ["Grid", "Ranks", "Efficiency", "ms an iteration", *jobs[64]], model)
