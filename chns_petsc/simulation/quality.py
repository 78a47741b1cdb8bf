"""Quality indicators: how far a run departs from the sharp-interface limit."""

from dataclasses import dataclass
from typing import Any

from chns_petsc.case.initial_features import is_separated
from chns_petsc.stepping.stepper import Row


def volume_lost(first: Row, row: Row, box: float) -> tuple[float, str] | None:
    """The fraction of its volume that the minority phase has lost, net of sources and open sides; and its φ."""
    if not is_separated(first["phi_min"], first["phi_max"]):
        return None
    began = first["plus_volume"]
    due, has, fluid = began + (row["mass"] - first["mass"]) / 2, row["plus_volume"], "+1"
    if began > box / 2:
        began, due, has, fluid = box - began, box - due, box - has, "-1"
    return ((due - has) / max(began, due), fluid) if began > 0 else None


@dataclass
class QualityIndicators:
    """Extremes and sums over the run. It is part of a checkpoint; with an older one, it starts at the resume."""

    phi_min: float
    phi_max: float
    dissipation: float = 0.0
    diffusive: float = 0.0
    numerical: float = 0.0

    def add(self, row: Row) -> None:
        self.phi_min, self.phi_max = min(self.phi_min, row["phi_min"]), max(self.phi_max, row["phi_max"])
        self.dissipation += row["dissipation_physical"] + row["dissipation_numerical"]
        self.diffusive += row["dissipation_diffusive"]
        self.numerical += row["dissipation_numerical"]

    def figures(self, first: Row, row: Row, box: float, round_off: float) -> dict[str, Any]:
        """As in a Summary and in run.json. None stands for what has no meaning in this run."""
        lost, dissipated = volume_lost(first, row, box), self.dissipation > round_off
        return {
            "volume_lost": lost[0] if lost else None,
            "phi_min": self.phi_min,
            "phi_max": self.phi_max,
            "diffusive_share": self.diffusive / self.dissipation if dissipated else None,
            "numerical_share": self.numerical / self.dissipation if dissipated else None,
        }
