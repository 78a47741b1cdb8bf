"""The cost of a step: beside the peer and stock PETSc, and across sizes, ranks and fluids."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from grids import bubble
from launch import Result, coalescence, measure, measure_peer
from report import Row

from chns_petsc.plotting.style import figure
from chns_petsc.verification.papers_scheme import papers_settings

Rows = Iterator[Row]
# The stock presets are slow, so they and the default are compared on the first steps alone.
STOCK_STEPS = {2: 200, 3: 20}
REUSED_LU = "-snes_lag_preconditioner 10 -snes_lag_preconditioner_persists true"


def _ms(result: Result) -> str:
    return f"{1e3 * result['seconds']:.3g} ms"


def _per_cell(result: Result) -> float:
    """Nanoseconds per cell and step."""
    return 1e9 * result["seconds"] / result["cells"]


def side_by_side(rounds: int, *runs: Callable[[], Result], clock: str = "seconds") -> list[Result]:
    """Take turns, and keep each one's best: a shared machine only ever adds time, and its mood lasts a while."""
    results = [[run() for run in runs] for _ in range(rounds)]
    return [min(tries, key=lambda result: result[clock]) for tries in zip(*results, strict=True)]


def _ours(cells: tuple[int, ...], steps: int, ranks: int = 1, **overrides: Any) -> Callable[[], Result]:
    return partial(measure, coalescence(*cells, **overrides), steps, ranks=ranks)


def peer(output: Path) -> Rows:
    for name, steps, rounds, target in (("first 200 steps", 200, 3, 1.0), ("all 5,000 steps", 5000, 1, 2.0)):
        writing = partial(measure, coalescence(128, 128), steps, write=True)
        ours, theirs = side_by_side(rounds, writing, partial(measure_peer, 128, 2e-3, steps))
        detail = f"{_ms(ours)} against {_ms(theirs)} a step, {ours['krylov_iterations']:.2f} Krylov iterations"
        yield Row(
            f"Coalescence 128², {name}, against Dedalus",
            theirs["seconds"] / ours["seconds"],
            "times faster",
            at_least=target,
            detail=detail,
        )


def diagnostics(output: Path) -> Rows:
    for cells, steps in (((128, 128), 200), ((128, 128), 5000), ((512, 512), 40), ((64, 64, 64), 20)):
        result = measure(coalescence(*cells), steps, write=True)
        share = 100 * result["diagnostics_seconds"] / result["seconds"]
        detail = f"{1e3 * result['diagnostics_seconds']:.3g} of {_ms(result)}"
        yield Row(f"Diagnostics, {_size(cells)}, {steps} steps", share, "% of the run", at_most=5, detail=detail)


def drops(output: Path) -> Rows:
    """Each step labels the drops, follows them and measures them."""
    emulsion = {"count": 1000, "radius": [0.006, 0.011]}
    changes = {"physics.epsilon": 1 / 1024, "physics.mobility": 1e-3, "time.dt": 1e-4, "output.drops_every": 1e-4}
    result = measure(coalescence(1024, 1024) | changes | {"initial.random_drops": emulsion}, 6)
    listing, step = result["drops_seconds"], result["seconds"] - result["drops_seconds"]
    detail = (
        f"{1e3 * listing:.3g} against {1e3 * step:.3g} ms, with {result['krylov_iterations']:.1f} Krylov iterations"
    )
    yield Row("One list of 1,000 drops on 1024², over a step", listing / step, "times", at_most=1, detail=detail)


def stock(output: Path) -> Rows:
    for cells, trial_cells in (((128, 128), (128, 128)), ((32, 32, 32), (16, 16, 16))):
        # The slower preset shows itself within two steps, and is not run further.
        trial = {name: _ours(trial_cells, 2, solver__preset=name)() for name in ("amg", "direct")}
        better, steps = min(trial, key=lambda name: trial[name]["seconds"]), STOCK_STEPS[len(cells)]
        ours, theirs = side_by_side(2, _ours(cells, steps), _ours(cells, steps, solver__preset=better))
        first = ", ".join(f"{name} {result['seconds']:.3g} s" for name, result in trial.items())
        yield Row(
            f"{_size(cells)}, {steps} steps, against `{better}`",
            theirs["seconds"] / ours["seconds"],
            "times faster",
            at_least=20,
            detail=f"{_ms(ours)} against {_ms(theirs)}; first steps on {_size(trial_cells)}: {first}",
        )
    reusing = _ours((128, 128), 50, solver__preset="direct", solver__options=REUSED_LU)
    ours, reused = side_by_side(1, _ours((128, 128), 50), reusing)
    yield Row(
        "128², 50 steps, against `direct` with its factorisation reused",
        reused["seconds"] / ours["seconds"],
        "times faster",
        detail=f"{_ms(ours)} against {_ms(reused)}",
    )


def _size(cells: tuple[int, ...]) -> str:
    return f"{cells[0]}{'²³'[len(cells) - 2]}" if len(set(cells)) == 1 else " x ".join(map(str, cells))


def sizes(output: Path) -> Rows:
    series = {2: ((128, 256, 512, 1024), 40, 1500), 3: ((32, 64, 128), 12, 2000)}
    with figure(output / "sizes.png", 1, 2) as (_, axes):
        for dim, (sides, steps, memory_limit) in series.items():
            results = side_by_side(2, *(_ours((n,) * dim, steps) for n in sides))
            small, large = _size((sides[0],) * dim), _size((sides[-1],) * dim)
            costs, counts = [_per_cell(r) for r in results], [r["krylov_iterations"] for r in results]
            yield Row(
                f"Time per cell, {large} over {small}, {steps} steps",
                costs[-1] / costs[0],
                "times",
                at_most=1.3,
                detail=", ".join(f"{cost:.0f}" for cost in costs) + " ns",
            )
            yield Row(
                f"Krylov iterations, {large} over {small}",
                counts[-1] / counts[0],
                "times",
                at_most=1.3,
                detail=", ".join(f"{count:.2f}" for count in counts),
            )
            stored = measure(coalescence(*[sides[-1]] * dim), 5, write=True)
            yield Row(
                f"Peak memory above start-up, {large}, with output",
                stored["memory"] / stored["cells"],
                "bytes a cell",
                at_most=memory_limit,
            )
            for axis, values in zip(axes, (costs, counts), strict=True):
                axis.semilogx([r["cells"] for r in results], values, "o-", label=f"{dim}D")
        for axis, label in zip(axes, ("ns per cell and step", "Krylov iterations a step"), strict=True):
            axis.set(xlabel="cells", ylabel=label, ylim=(0, None))
            axis.legend()


def memory(output: Path) -> Rows:
    """With the default method, whose steps adapt, and two unequal fluids."""
    grids = ("1024²", "rising-bubble", [1024] * 2, None), ("128³", "rising-bubble-3d", [128] * 3, 1400)
    for name, case, cells, most in grids:
        changes = {"domain.cells": cells, "domain.size": [1.0] * len(cells), "time.adaptive": True}
        result = measure(changes, 20, case, write=True)
        yield Row(
            f"Peak memory above start-up, default method, {name}",
            result["memory"] / result["cells"],
            "bytes a cell",
            at_most=most,
        )


def odd_sizes(output: Path) -> Rows:
    grids = (200, 200), (203, 203), (250, 127)
    even, *results = side_by_side(2, *(_ours(cells, 40) for cells in ((256, 256), *grids)))
    for cells, odd in zip(grids, results, strict=True):
        detail = f"{_per_cell(odd):.0f} against {_per_cell(even):.0f} ns"
        yield Row(
            f"Time per cell, {_size(cells)} over 256²",
            _per_cell(odd) / _per_cell(even),
            "times",
            at_most=2,
            detail=detail,
        )


def two_ranks(output: Path) -> Rows:
    uniform = ((128, 128), 200, 1.5), ((32,) * 3, 40, 1.6), ((512, 512), 30, 1.7), ((64,) * 3, 15, 1.7)
    runs = {_size(cells): (partial(measure, coalescence(*cells), steps), least) for cells, steps, least in uniform}
    stretched = partial(measure, bubble(2, 80, "high-resolution", size=6), 100, "rising-bubble")
    for name, (timed, least) in (runs | {"a stretched grid of 20,000 cells": (stretched, 1.4)}).items():
        run = partial(timed, log=False)
        one, two, apart = side_by_side(4, run, partial(run, ranks=2), partial(run, ranks=2, apart=True))
        ceiling = 2 * one["seconds"] / apart["seconds"]
        yield Row(
            f"2 ranks against 1, {name}",
            one["seconds"] / two["seconds"],
            "times faster",
            at_least=least,
            detail=f"{_ms(two)} against {_ms(one)}; two runs that never talk gain {ceiling:.2f}",
        )


def hard_cases(output: Path) -> Rows:
    # Matched fluids don't rise, so their drop is set moving at the bubble's speed and the solver has work to do.
    light_gas = papers_settings("rising-bubble-light") | {"time.dt": 0.005}
    swirl = ["-0.06 * sin(2*pi*x) * cos(pi*y/2)", "0.25 * cos(2*pi*x) * sin(pi*y/2)"]
    at_rest = {**light_gas, "physics.density": 1000.0, "physics.viscosity": 10.0}
    cases = light_gas, {**at_rest, "initial.velocity": swirl}, at_rest
    light, *others = side_by_side(3, *(partial(measure, case, 100, "rising-bubble-light") for case in cases))
    for name, matched in zip(("in motion", "at rest"), others, strict=True):
        counts = f"{light['krylov_iterations']:.1f} against {matched['krylov_iterations']:.1f} Krylov iterations"
        yield Row(
            f"Bubble at density ratio 1000, over matched fluids {name}",
            light["seconds"] / matched["seconds"],
            "times",
            at_most=3,
            detail=f"{_ms(light)} against {_ms(matched)}; {counts}",
        )
    air = {"physics__density": {"plus": 1e-3, "minus": 1.0}, "physics__viscosity": {"plus": 1e-4, "minus": 1e-2}}
    result, name = (
        measure(coalescence(128, 128, scheme__type="cs-bdf2", **air), 10),
        "Density ratio 1000 with M = 1, 128², 10 steps",
    )
    yield Row(name, result["krylov_iterations"], "Krylov iterations a step", at_most=30, detail=f"{_ms(result)} a step")
    stiff = coalescence(128, 128, physics__mobility=1e-4, physics__capillarity=100.0, time__dt=1e-2)
    for steps in (50, 200):
        result = measure(stiff, steps)
        yield Row(
            f"M = 1e-4, λ = 100, dt = 1e-2, 128², {steps} steps",
            result["krylov_iterations"],
            "Krylov iterations a step",
            at_most=40,
            detail=f"{_ms(result)} a step",
        )


def schemes(output: Path) -> Rows:
    """Both schemes have the same grid, ε, dt and tolerance."""
    for name, case, overrides, steps in (
        ("2D, matched", "coalescence", coalescence(128, 128), 200),
        ("3D, matched", "coalescence", coalescence(32, 32, 32), 40),
        ("2D, unequal", "rising-bubble", papers_settings("rising-bubble"), 100),
        ("3D, unequal", "rising-bubble-3d", papers_settings("rising-bubble-3d"), 20),
    ):
        runs = (
            partial(measure, {**overrides, "scheme.type": it}, steps, case) for it in ("high-resolution", "cs-bdf2")
        )
        ours, papers = side_by_side(3, *runs, clock="cpu_seconds")
        times = " against ".join(f"{1e9 * it['cpu_seconds'] / it['cells']:.0f}" for it in (ours, papers))
        counts = " against ".join(f"{it['krylov_iterations']:.1f}" for it in (ours, papers))
        yield Row(
            f"CPU time of a high-resolution step over the paper's, {name}",
            ours["cpu_seconds"] / papers["cpu_seconds"],
            "times",
            at_most=1.5,
            detail=f"{times} ns a cell; {counts} Krylov iterations",
        )


def start_up(output: Path) -> Rows:
    times = []
    for _ in range(4):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            command = [sys.executable, "-m", "chns_petsc", "--end", "2e-3", "--quiet", "--output", folder]
            subprocess.run(command, check=True, capture_output=True, timeout=600)
            times.append(time.perf_counter() - began)
    yield Row("A whole run of one step, from launch to exit", min(times), "s", at_most=3)
