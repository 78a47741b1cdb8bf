"""Runs one case and prints what it cost, as a line of JSON. `launch.measure` starts it in a process of its own."""

import json
import sys
import time
from collections import defaultdict
from typing import Any

import numpy as np
from launch import peak_memory

from chns_petsc.cli.mpi_start import start_petsc

start_petsc([])

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

from chns_petsc import Case, Simulation  # noqa: E402
from chns_petsc.storage.table_writer import TableWriter  # noqa: E402

WARM_UP_STEPS = 3


def event(name: str) -> dict[str, float]:
    if not PETSc.Log.isActive():
        return defaultdict(float)
    return PETSc.Log.Event(name).getPerfInfo(PETSc.Log.Stage("Time stepping").id)


def counters() -> dict[str, float]:
    """Running totals of this rank. PETSc's events count a message both where it is sent and where it arrives."""
    begun, ended = event("SFBcastBegin"), event("SFBcastEnd")
    return {
        "seconds": time.perf_counter(),
        "cpu_seconds": time.process_time(),
        "diagnostics_seconds": event("CHNSDiagnostics")["time"],
        "drops_seconds": event("CHNSDrops")["time"],
        "block_seconds": event("CHNSFlowSolve")["time"] + event("CHNSPhaseSolve")["time"],
        "solve_seconds": event("SNESSolve")["time"],
        "level_seconds": sum(event(f"CHNSLevel{depth}")["time"] for depth in range(16)),
        "exchanges": begun["count"],
        "messages": (begun["numMessages"] + ended["numMessages"]) / 2,
        "bytes": (begun["messageLength"] + ended["messageLength"]) / 2,
        "reductions": event("WholeRun")["numReductions"],
    }


def time_rows(spent: list[float]) -> None:
    """Add up what the rows of diagnostics.csv take in the run itself, where the caches are cold."""
    write = TableWriter.write

    def timed(*arguments: Any) -> None:
        began = time.perf_counter()
        write(*arguments)
        spent.append(time.perf_counter() - began)

    TableWriter.write = timed


def main(request: dict[str, Any]) -> None:
    comm, steps, skip = MPI.COMM_WORLD, request["steps"], request["skip"]
    if request["log"]:
        PETSc.Log.begin()
    case = Case.load(request["case"], request["overrides"])
    is_adaptive = request["overrides"].get("time.adaptive", False)
    case = case.replace({"time.end": (skip + steps) * case.time.dt, "time.adaptive": is_adaptive})
    # Set-up is not counted: a tiny run loads the kernels, and what it takes is the memory of start-up.
    tiny = {"domain.cells": [12] * case.domain.dim, "time.end": WARM_UP_STEPS * case.time.dt}
    slab = {"name": "slab", "shape": "0.2 - y", "contact_angle": 60}  # there is no room for a pack
    tiny["solids"] = [slab] * bool(case.solids)
    with Simulation(case.replace(tiny), comm=MPI.COMM_SELF, quiet=True) as simulation:
        simulation.run()
        simulation.field("pressure" if case.physics.flow else "phi")
    start_up = peak_memory()

    folder, own = request["folder"], MPI.COMM_SELF if request["apart"] else comm
    with Simulation(case, comm=own, output=folder, overwrite=bool(folder), quiet=True) as simulation:
        simulation.start()
        for _ in range(skip):
            simulation.step()
        comm.Barrier()
        time_rows(writing := [])
        before = counters()
        with PETSc.Log.Stage("Time stepping"), PETSc.Log.Event("WholeRun"):
            simulation.run()
        result = {name: (value - before[name]) / steps for name, value in counters().items()}
        table = simulation.diagnostics
        result |= {name: table[name][1 + skip :].mean() for name in ("newton_iterations", "krylov_iterations")}
        result |= {"loop_seconds": table["step_seconds"][1 + skip :].mean(), "memory": peak_memory() - start_up}
        result["diagnostics_seconds"] += sum(writing) / steps
        if request["save"]:
            np.save(request["save"], simulation.gather("phi"))
    largest = {name: comm.reduce(float(value), MPI.MAX) for name, value in result.items()}
    if comm.rank == 0:
        print("RESULT", json.dumps({**largest, "cells": int(np.prod(case.domain.cells))}))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
