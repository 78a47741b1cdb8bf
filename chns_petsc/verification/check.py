"""What a check is, what it is given, and what it hands back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.console import write_line
from chns_petsc.mesh.partition import usable_ranks
from chns_petsc.parallel import groups_of, together_sleeping
from chns_petsc.simulation.progress import editing_warnings
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.simulation.summary import Summary
from chns_petsc.storage.tables import Columns
from chns_petsc.verification.findings import Finding

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:  # only the rank that draws pays for importing Matplotlib
    Axes = Figure = Any

T = TypeVar("T")


@dataclass(frozen=True)
class Report:
    findings: Sequence[Finding]
    table: Mapping[str, Any]  # the columns of NAME.csv, of equal length
    draw: Callable[[Figure], None]  # fills NAME.png; called on rank 0 only
    size: tuple[float, float] = (7.0, 3.2)  # of the figure, in inches
    text: str = ""  # printed above the findings

    @property
    def passed(self) -> bool:
        verdicts = [finding.passed for finding in self.findings if finding.passed is not None]
        return bool(verdicts) and all(verdicts)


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

    def say(self, text: str) -> None:
        if self.comm.rank == 0:
            write_line(text)

    def simulate(self, case: Case, measure: Callable[[Simulation], T]) -> T:
        """Let `measure` drive a simulation that writes nothing, and give every rank what it returns on rank 0.

        Ranks that a small grid has no room for wait, so `measure` must communicate through `simulation.comm`.
        """
        outcome, size = None, usable_ranks(case.domain.cells, self.comm.size)
        with groups_of(size, self.comm, count=1) as group, together_sleeping(self.comm, None):
            if group:
                with editing_warnings(_unless_advice), Simulation(case, comm=group, quiet=True) as simulation:
                    outcome = measure(simulation)
        return self.comm.bcast(outcome)

    def run(self, case: Case, *fields: str) -> Run:
        return self.simulate(case, lambda it: Run(case, it.run(), it.diagnostics, {f: it.gather(f) for f in fields}))


@dataclass(frozen=True)
class Check:
    name: str
    purpose: str  # one line
    cost: str  # of the full version on one core
    run: Callable[[Request], Report]  # collective
    cells: str = ""  # what --cells means; empty if the check doesn't take it
    grids: tuple[int, int] = (1, 1)  # the least and the most values of --cells


def _unless_advice(warning: str) -> str | None:
    """Checks take coarse grids and long steps on purpose. Warnings of failed solves and unused options still show."""
    return warning if "retrying" in warning or "PETSc option" in warning else None
