"""The terms of the energy law, which each process computes from the fields, summed over the processes and the ranks.

Eⁿ⁺¹ − Eⁿ + physical dissipation + numerical dissipation − input = 0
"""

from collections.abc import Sequence

from chns_petsc.mesh.reductions import JointReduction
from chns_petsc.physics.process import ENERGY_TERMS, Budget, Process, Step


def budget_names(processes: Sequence[Process]) -> tuple[list[str], list[str]]:
    """The sums and the maxima that a budget holds."""
    sums = [*ENERGY_TERMS, *(name for process in processes for name in process.sums)]
    return sums, [name for process in processes for name in process.peaks]


class EnergyBudget:
    """It travels in the first parts of `reduction`, whose others the diagnostics fill."""

    def __init__(self, processes: Sequence[Process], reduction: JointReduction, unit_volume: float) -> None:
        self._processes, self._reduction, self._unit_volume = processes, reduction, unit_volume
        self._sums, self._peaks = budget_names(processes)

    def measure(self, step: Step) -> Budget:
        """Collective."""
        budget = dict.fromkeys(self._sums + self._peaks, 0.0)
        sums, peaks = self._reduction.sums[0], self._reduction.peaks[0]
        for process in self._processes:
            process.measure(step, budget)
        sums[:] = [self._unit_volume * budget[name] for name in self._sums]
        peaks[:] = [budget[name] for name in self._peaks]
        self._reduction()
        return dict(zip(self._sums + self._peaks, sums.tolist() + peaks.tolist(), strict=True))
