"""How a check is declared, and how it loads and runs its cases."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.console import write_line
from chns_petsc.errors import ChnsError
from chns_petsc.mesh.partition import usable_ranks
from chns_petsc.parallel import groups_of, together_sleeping
from chns_petsc.simulation.grid_text import by
from chns_petsc.simulation.progress import editing_warnings
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.simulation.stopping import StopTests, catching_signals
from chns_petsc.simulation.summary import Summary
from chns_petsc.storage.tables import Columns
from chns_petsc.verification.findings import Finding
from chns_petsc.verification.report import Report

T = TypeVar("T")
NO_FRAMES = {"output.fields_every": None, "output.fields_at": None}  # for a built-in case, whose steps land on them


def case_file(name: str, changes: Mapping[str, Any] | None = None, **parameters: float) -> Case:
    """The case NAME.toml of any sub-package, with other values for some dotted keys and parameters."""
    (path,) = Path(__file__).parent.glob(f"*/{name}.toml")
    return Case.load(path, {"parameters": parameters, **(changes or {})})


@dataclass(frozen=True)
class Run:
    """What is left of a case that was run to its end."""

    case: Case
    summary: Summary
    rows: Columns
    fields: dict[str, np.ndarray]  # whole, at the end

    def steadiness(self, label: str) -> Finding:
        steady = self.summary.stop_reason == "steady"
        return Finding(f"{label}: steady at t", self.summary.time, f"before {self.case.time.end:g}", steady)


@dataclass(frozen=True)
class Request:
    """The ranks and the sizes that a check is to run on."""

    comm: MPI.Intracomm
    small: bool = False
    cells: tuple[int, ...] = ()

    def sizes(self, full: Sequence[int], small: Sequence[int]) -> tuple[int, ...]:
        """The user's cells in rising order, or else the check's own."""
        return tuple(sorted(self.cells or (small if self.small else full)))

    def size(self, full: int, small: int) -> int:
        return self.sizes([full], [small])[0]

    def say(self, text: str) -> None:
        if self.comm.rank == 0:
            write_line(text)

    def announce(self, case: Case) -> Case:
        finest = f", stretched from {case.domain.resolution:.4g}" * case.domain.is_stretched
        self.say(f"  epsilon = {case.physics.epsilon:.4g}, {by(case.domain.cells)} cells{finest}")
        return case

    def simulate(self, case: Case, measure: Callable[[Simulation], T]) -> T:
        """Let `measure` drive a simulation that writes nothing, and give every rank what it returns on rank 0.

        Ranks that a small grid has no room for wait, so `measure` must communicate through `simulation.comm`.
        A signal may end the run at any step, even before the first. What was measured is then thrown away.
        """
        outcome, size = None, usable_ranks(case.domain.cells, self.comm.size)
        with catching_signals():
            with groups_of(size, self.comm, count=1) as group, together_sleeping(self.comm, None):
                if group:
                    with editing_warnings(_unless_advice), Simulation(case, comm=group, quiet=True) as simulation:
                        outcome = measure(simulation)
            # Not the run's own reason to stop, which misses a signal in its last step, or to a rank that waits.
            if self.comm.allreduce(StopTests(None).reason() == "signal"):
                raise ChnsError("stopped by a signal. The check that was running is not judged, and no other is run.")
        return self.comm.bcast(outcome)

    def run(self, case: Case, *fields: str) -> Run:
        return self.simulate(case, lambda it: Run(it.case, it.run(), it.diagnostics, {f: it.gather(f) for f in fields}))

    def follow(self, case: Case, measure: Callable[[Simulation], Any]) -> tuple[np.ndarray, np.ndarray]:
        """The time of each step, and what `measure` finds after it. So no step has to land on the time of a sample."""

        def run(simulation: Simulation) -> tuple[np.ndarray, np.ndarray]:
            values = []
            simulation.add_callback(lambda it: values.append(measure(it)), steps=1)
            simulation.run()
            return simulation.diagnostics["time"], np.array(values)

        return self.simulate(self.announce(case), run)


@dataclass(frozen=True)
class Check:
    name: str
    purpose: str  # one line
    cost: str  # of the full version on one core
    run: Callable[[Request], Report]  # collective
    cells: str  # what --cells means; empty if the check doesn't take it
    grids: tuple[int, int]  # the least and the most values of --cells


def check(
    name: str, cost: str, cells: str = "", grids: tuple[int, int] = (1, 1)
) -> Callable[[Callable[[Request], Report]], Check]:
    """Make a function a Check, which the catalogue then finds. The first line of its docstring is the purpose."""
    return lambda run: Check(name, (run.__doc__ or "").partition("\n")[0].rstrip("."), cost, run, cells, grids)


def _unless_advice(warning: str) -> str | None:
    """Checks take coarse grids and long steps on purpose. Warnings of failed solves and unused options still show."""
    return warning if "retrying" in warning or "PETSc option" in warning else None
