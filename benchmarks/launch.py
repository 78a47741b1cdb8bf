"""Starts each measurement in a fresh process, one at a time, with one thread a rank."""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
PEER_PYTHON = Path(os.environ.get("DEDALUS_PYTHON", HERE.parent / ".conda-dedalus" / "bin" / "python"))
TIME_LIMIT = 1800
Result = dict[str, float]

# The coalescence case in a cube, with an interface that the coarsest grid of the benchmarks still resolves.
CUBE = {
    "domain.size": [1.0, 1.0, 1.0],
    "physics.epsilon": 1 / 32,
    "physics.mobility": 0.1,
    "initial.drops": [{"center": [x, 0.5, 0.5], "radius": 0.2} for x in (0.3, 0.7)],
}


def coalescence(*cells: int, **overrides: Any) -> dict[str, Any]:
    """The overrides of the coalescence case for a grid. Two underscores in a name stand for a dot."""
    changes = {name.replace("__", "."): value for name, value in overrides.items()}
    return {**(CUBE if len(cells) == 3 else {}), "domain.cells": list(cells), **changes}


def peak_memory() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would also count the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def launcher(ranks: int) -> list[str]:
    return ["mpiexec", "-n", str(ranks)] if ranks > 1 else []


def environment(ranks: int = 1, **variables: str) -> dict[str, str]:
    crowded = {"OMPI_MCA_mpi_yield_when_idle": str(int(ranks > (os.cpu_count() or 1)))}
    return {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **crowded, **variables}


def launch_to_exit(scratch: Path, *words: str, **variables: str) -> tuple[float, Path]:
    """The seconds of a whole run, and its folder. Python may keep its bytecode, as for an installed package."""
    variables = environment(PYTHONPATH=str(HERE.parent), PYTHONDONTWRITEBYTECODE="", **variables)
    output = tempfile.mkdtemp(dir=scratch)
    command = [sys.executable, "-m", "chns_petsc", "run", *words, "--quiet", "--output", output]
    began = time.perf_counter()
    subprocess.run(command, env=variables, check=True, capture_output=True, timeout=TIME_LIMIT)
    return time.perf_counter() - began, Path(output)


def parse_result(output: str) -> Any:
    """What follows the word RESULT, or None."""
    found = re.search(r"RESULT.*?(\{.*\})", re.sub(r"\x1b\[\d*m", "", output))  # a launcher may add colour codes
    return found and json.loads(found[1])


def run_json(command: Sequence[object], ranks: int = 1, **variables: str) -> Any:
    """Run a command, and read the line of its output that starts with RESULT."""
    words, variables = [*launcher(ranks), *map(str, command)], environment(ranks, **variables)
    done = subprocess.run(words, env=variables, capture_output=True, text=True, timeout=TIME_LIMIT, check=False)
    if done.returncode or not (result := parse_result(done.stdout)):
        raise RuntimeError(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return result


def measure(
    overrides: dict[str, Any],
    steps: int,
    case: str = "coalescence",
    ranks: int = 1,
    write: bool = False,
    save: Path | None = None,
    skip: int = 0,
    log: bool = True,
    apart: bool = False,
) -> Result:
    """The cost of a step, averaged over those after the first `skip`. With `write`, the run stores its results.

    Without PETSc's `log`, which itself takes time, its events all count zero. Ranks `apart` each run the whole case.
    """
    with tempfile.TemporaryDirectory() as folder:
        request = {"case": case, "overrides": overrides, "steps": steps, "folder": folder if write else None}
        request |= {"save": save and str(save), "skip": skip, "log": log, "apart": apart}
        return run_json([sys.executable, HERE / "worker.py", json.dumps(request)], ranks)


def in_turns(case: str, steps: int, overrides: dict[str, dict[str, Any]]) -> dict[str, Result]:
    """The cost of a step under each named set of overrides. They take turns in one process."""
    request = {"case": case, "steps": steps, "overrides": overrides}
    return run_json([sys.executable, HERE / "turns_worker.py", json.dumps(request)])


def measure_peer(cells: int, dt: float, steps: int, save: Path | None = None, **physics: float) -> Result:
    request = {"cells": cells, "dt": dt, "steps": steps, "save": save and str(save), **physics}
    path = f"{PEER_PYTHON.parent}{os.pathsep}{os.environ['PATH']}"
    return run_json([PEER_PYTHON, HERE / "peer_dedalus.py", json.dumps(request)], PATH=path, PYTHONPATH="")
