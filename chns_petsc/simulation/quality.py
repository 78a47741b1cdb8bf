"""Quality indicators: how far a run departs from the sharp-interface limit."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from chns_petsc.case import Case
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
    """Extremes and sums over the run. It is part of a checkpoint; what an older one lacks starts at the resume."""

    phi_min: float
    phi_max: float
    dissipation: float = 0.0
    numerical: float = 0.0
    # Integrals over time: of 1, of 1 while a film is thin, of the minority phase's volume and of the interface's area
    time: float = 0.0
    thin_time: float = 0.0
    volume: float = 0.0
    area: float = 0.0

    @classmethod
    def restored(cls, stored: Mapping[str, float]) -> Self:
        return cls(**{field.name: stored[field.name] for field in fields(cls) if field.name in stored})

    def add(self, row: Row, box: float, is_thin: bool) -> None:
        self.phi_min, self.phi_max = min(self.phi_min, row["phi_min"]), max(self.phi_max, row["phi_max"])
        self.dissipation += row["dissipation_physical"] + row["dissipation_numerical"]
        self.numerical += row["dissipation_numerical"]
        self.time, self.thin_time = self.time + row["dt"], self.thin_time + row["dt"] * is_thin
        self.volume += row["dt"] * min(row["plus_volume"], box - row["plus_volume"])
        self.area += row["dt"] * row["interface_area"]

    def figures(self, case: Case, round_off: float) -> dict[str, Any]:
        """As in a Summary and in run.json. None stands for what has no meaning in this run."""
        physics, found = case.physics, dict.fromkeys(("cells_in_radius", "surface_viscosity", "thin_share"))
        if physics.flow and self.area > 0 and self.volume > 0:
            radius = (case.domain.dim + case.domain.axisymmetric) * self.volume / self.area  # Sauter's mean
            viscosity = physics.surface_tension * physics.epsilon**2 / physics.mobility
            found["cells_in_radius"] = radius / case.domain.resolution
            found["surface_viscosity"] = viscosity / (max(physics.viscosity) * radius)
            found["thin_share"] = self.thin_time / self.time if case.scheme.volume_correction else None
        numerical = self.numerical / self.dissipation if self.dissipation > round_off else None
        return {"phi_min": self.phi_min, "phi_max": self.phi_max, **found, "numerical_share": numerical}
