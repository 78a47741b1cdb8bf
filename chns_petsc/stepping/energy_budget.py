"""The terms of the energy law, which each process computes from the fields, summed over the processes and the ranks.

Eⁿ⁺¹ − Eⁿ + physical dissipation + numerical dissipation − input = 0
"""

from collections.abc import Sequence

from chns_petsc.mesh.reductions import JointReduction
from chns_petsc.physics.process import ENERGY_TERMS, Budget, Process, Step


def budget_names(processes: Sequence[Process]) -> tuple[list[str], list[str]]:
    """The sums and the maxima that a budget holds."""
    sums = [*ENERGY_TERMS, "energy_before", *(name for process in processes for name in process.sums)]
    return sums, [name for process in processes for name in process.peaks]


class EnergyBudget:
    """It travels in the first parts of `reduction`, whose others the diagnostics fill."""

    def __init__(self, processes: Sequence[Process], reduction: JointReduction, unit_volume: float) -> None:
        self._processes, self._reduction, self._unit_volume = processes, reduction, unit_volume
        self._sums, self._peaks = budget_names(processes)
        self._holders = [process for process in processes if process.holds_energy]

    def own_energy(self, step: Step) -> float:
        """This rank's part of E, in units of a plain cell's volume."""
        budget = dict.fromkeys(self._sums, 0.0)
        for process in self._holders:
            process.measure(step, budget)
        return budget["energy_discrete"]

    def measure(self, step: Step, own_energy_before: float = 0.0) -> Budget:
        """Collective. The second argument is summed with the rest, as energy_before."""
        budget = dict.fromkeys(self._sums + self._peaks, 0.0) | {"energy_before": own_energy_before}
        sums, peaks = self._reduction.sums[0], self._reduction.peaks[0]
        for process in self._processes:
            process.measure(step, budget)
        sums[:] = [self._unit_volume * budget[name] for name in self._sums]
        peaks[:] = [budget[name] for name in self._peaks]
        self._reduction()
        return dict(zip(self._sums + self._peaks, sums.tolist() + peaks.tolist(), strict=True))
