"""Steps several cases in turns, so that a busy machine slows them all alike. Prints a line of JSON."""

import json
import sys
import time
from contextlib import ExitStack
from typing import Any
from unittest import mock

from chns_petsc import Case, Simulation
from chns_petsc.geometry import geometry

STEPS_IN_TURN = 5
EVERY_CELL = "every-cell"  # the name of a case whose kernels pass over no solid


def _simulation(case: Case) -> Simulation:
    depth = max(case.domain.cells) if case.name == EVERY_CELL else geometry.KEPT_DEPTH
    with mock.patch.object(geometry, "KEPT_DEPTH", depth):
        return Simulation(case, quiet=True)


def take_turns(cases: list[Case], steps: int) -> list[dict[str, float]]:
    """The cost of a step of each, averaged from the first on."""
    with ExitStack() as stack:
        simulations = [stack.enter_context(_simulation(case)) for case in cases]
        seconds = [0.0] * len(cases)
        for simulation in simulations:
            simulation.start()
        for first in range(0, steps, STEPS_IN_TURN):
            for index, simulation in enumerate(simulations):
                began = time.process_time()
                for _ in range(min(STEPS_IN_TURN, steps - first)):
                    simulation.step()
                seconds[index] += time.process_time() - began
        counted = ("newton_iterations", "krylov_iterations")
        return [
            {"cpu_seconds": total / steps, **{name: float(it.diagnostics[name][1:].mean()) for name in counted}}
            for it, total in zip(simulations, seconds, strict=True)
        ]


def main(request: dict[str, Any]) -> None:
    steps, cases = request["steps"], [Case.load(request["case"], changes) for changes in request["overrides"].values()]
    cases = [case.replace({"time.end": steps * case.time.dt}) for case in cases]
    take_turns(cases, 3)  # loads the kernels
    print("RESULT", json.dumps(dict(zip(request["overrides"], take_turns(cases, steps), strict=True))))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
