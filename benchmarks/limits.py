"""How near a step comes to the machine's limit: its bytes against memory bandwidth, and its share in compiled code.

Run as a script, it times every kernel call of one run. Bytes are the least that each call must read and write, as
counted from its source; caches save some of them, and a write that must first fetch its line adds some.
"""

import json
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from launch import coalescence, run_json
from report import Row

# PETSc's vector operations: the vectors that a call moves, plus so many for every two flops an entry.
VECTOR_PASSES = {
    "VecMDot": (1, 1),
    "VecMAXPY": (2, 1),
    "VecNorm": (1, 0),
    "VecScale": (2, 0),
    "VecCopy": (2, 0),
    "VecSet": (1, 0),
    "VecAXPY": (3, 0),
    "VecWAXPY": (3, 0),
    "VecReduceArith": (1, 0),
    "VecScatterBegin": (1.25, 0),
}


def kernel_bytes(d: int) -> dict[str, float]:
    """Bytes for each cell of a call in d dimensions, with matched fluids. A sweep's are those of its finest kind."""
    n = d + 3
    doubles = {
        "apply_equations": 2.5 * n + d + 1.5,
        "bulk_potential": 4,
        "extrapolate": 3,
        "apply_capillarity": d + 3,
        "unpack": n + 1,
        "unpack_all": 2 * n,
        "integrate_slope": 2,
        "write_old_momentum": 4 * d,
        "write_old_phi": 3,
        "pack_combination": 4.5 * n,
        "combination_norms": 3.5 * n,
        "subtract_levels": 2.5,  # its cells are those of all the rows
        "energy_defect": 2 * n + 2,
        "shift_pressure": 2 * n + 1,
        "plain_energy": 3,
        "measure_flow": 4 * d,
        "viscous_dissipation": d * d,
        "total": 0.5,
        "load_flow": 1.5 * (d + 1),
        "store_flow": 2 * d + 2,
        "load_phase": 3,
        "store_phase": 3,
        "integrate_divergence": d + 0.5,
        "subtract_gradient": 2.5 * d + 2.5,
    }
    singles = {"relax_scalar": d + 3, "relax_phase": d + 8, "restrict": 1.5, "prolong": 3, "divergence_defect": d + 2}
    return {name: 8 * count for name, count in doubles.items()} | {name: 4 * count for name, count in singles.items()}


def memory_bandwidth() -> float:
    """Bytes a second of c = a + b on arrays far larger than the caches."""
    a, b, c = np.ones((3, 30_000_000))
    times = []
    for _ in range(5):
        began = time.perf_counter()
        np.add(a, b, out=c)
        times.append(time.perf_counter() - began)
    return 3 * a.nbytes / min(times)


def limits(output: Path) -> Iterator[Row]:
    bandwidth = memory_bandwidth()
    yield Row("Memory bandwidth of one core", bandwidth / 1e9, "GB/s")
    for name, cells, steps in (("128²", (128, 128), 200), ("1024²", (1024, 1024), 12), ("96³", (96, 96, 96), 10)):
        result = run_json([sys.executable, __file__, json.dumps([coalescence(*cells), steps])])
        share = 100 * result["bytes"] / result["seconds"] / bandwidth
        detail = f"at {share:.0f}% of that bandwidth, over {steps} steps"
        yield Row(f"Bytes moved, {name}", result["bytes"] / steps / np.prod(cells), "a cell and step", detail=detail)
        yield Row(f"Time in compiled code, {name}", 100 * result["compiled"] / result["seconds"], "%")


def _instrument(seconds: Counter[str], cells: Counter[str]) -> None:
    """Wrap every kernel that is defined or bound from now on."""
    from chns_petsc.backend import compile as compiler

    def timed(function: Callable[..., Any], name: str, leading: tuple[Any, ...] = ()) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            result = function(*arguments)
            seconds[name] += time.perf_counter() - began
            given = [getattr(each, "mesh", each) for each in (*leading, *arguments)]  # points know their mesh
            mesh = next((each for each in given if hasattr(each, "width")), None)
            cells[name] += (
                mesh.rows.size * int(mesh.width) if mesh else given[0].size if isinstance(given[0], np.ndarray) else 0
            )
            return result

        call.compiled, call.name, call.later = function, name, lambda *rest: partial(call, *rest)
        return call

    kernel, bind = compiler.kernel, compiler.bind
    compiler.kernel = lambda function: timed(kernel(function), function.__name__)
    compiler.bind = lambda wrapper, *leading: timed(bind(wrapper.compiled, *leading), wrapper.name, leading)


def _profile(overrides: dict[str, Any], steps: int) -> None:
    seconds, cells = Counter[str](), Counter[str]()
    _instrument(seconds, cells)
    from petsc4py import PETSc

    from chns_petsc import Case, Simulation

    case = Case.load("coalescence", overrides)
    with Simulation(case.replace({"domain.cells": [16] * case.domain.dim}), quiet=True) as simulation:
        for _ in range(3):
            simulation.step()
    with Simulation(case, quiet=True) as simulation:
        simulation.step()  # it binds the kernels
        PETSc.Log.begin()
        seconds.clear()
        cells.clear()
        with PETSc.Log.Stage("Time stepping"):
            began = time.perf_counter()
            for _ in range(steps):
                simulation.step()
            total = time.perf_counter() - began
        events = {
            name: PETSc.Log.Event(name).getPerfInfo(PETSc.Log.Stage("Time stepping").id) for name in VECTOR_PASSES
        }
    entries = np.prod(case.domain.cells) * (case.domain.dim + 3)
    if stale := kernel_bytes(case.domain.dim).keys() - cells.keys():
        raise RuntimeError(f"no step called {', '.join(stale)}, so the table of bytes is out of date")
    moved = sum(size * cells[name] for name, size in kernel_bytes(case.domain.dim).items())
    for name, (fixed, by_flops) in VECTOR_PASSES.items():
        moved += 8 * (fixed * events[name]["count"] * entries + by_flops * events[name]["flops"] / 2)
    compiled = seconds.total() + sum(event["time"] for event in events.values())
    print("RESULT", json.dumps({"seconds": total, "compiled": compiled, "bytes": float(moved)}))


if __name__ == "__main__":
    _profile(*json.loads(sys.argv[1]))
