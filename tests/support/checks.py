"""How the tests run each `verify` check, by name."""

from dataclasses import dataclass, field

from mpi4py import MPI

from chns_petsc.verification.catalogue import CHECKS, checks_in
from chns_petsc.verification.check import Request

IN_PARALLEL = ["cavity", "sessile-drop"]
# Even their small versions are too long. Each has a test of a coarser form in test_long_checks.py.
LONG = ["coarsening", "backward-step", "taylor-drop"]
LONG += ["cylinder", "vortex-street", "throat", "t-junction", "t-junction-3d", "coarse-bubble-3d"]
OF_THE_SCHEME = [check.name for check in checks_in("scheme")]
OF_THE_DEFAULTS = [it.name for group in ("defaults", "interfaces") for it in checks_in(group) if it.name not in LONG]
BENCHMARKS = [name for name in CHECKS if name not in OF_THE_SCHEME + OF_THE_DEFAULTS + IN_PARALLEL + LONG]


@dataclass(frozen=True)
class Altered(Request):
    changes: dict = field(default_factory=dict)

    def simulate(self, case, measure):
        return super().simulate(case.replace(self.changes) if self.changes else case, measure)


def run_small(name, cells=(), changes=None):
    """The report of a check's small version, with `changes` to each case that it runs."""
    return CHECKS[name].run(Altered(MPI.COMM_SELF, True, cells, changes or {}))
