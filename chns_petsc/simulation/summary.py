"""The summary of a run: its worst errors, its work and its time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from chns_petsc.case import Case
from chns_petsc.schema.imposed import largest_gravity

STOP_REASONS = {
    "steady": "a steady state",
    "stages": "the end of its last stage",
    "wall_time": "the limit on wall time",
    "signal": "a signal",
    "stop_file": "the file STOP",
    "script": "the script",
}


def energy_round_off(case: Case) -> float:
    """An energy that is lost in the rounding of the case's bulk and hydrostatic ones."""
    physics, domain = case.physics, case.domain
    head = max(physics.density) * math.hypot(*largest_gravity(case)) * max(domain.size)
    return 1e-12 * (physics.capillarity + head) * domain.volume


@dataclass
class Totals:
    """Sums and worst values over the whole run, earlier launches included."""

    rejected_steps: int = 0
    newton_iterations: int = 0
    krylov_iterations: int = 0
    energy_residual: float = 0.0
    mass_error: float = 0.0
    max_divergence: float = 0.0

    def add(self, row: Mapping[str, float], energy_scale: float, round_off: float) -> None:
        """One fluid at rest has no energy but `round_off`, and a residual relative to that would mean nothing."""
        self.rejected_steps += int(row["rejected_steps"])
        self.newton_iterations += int(row["newton_iterations"])
        self.krylov_iterations += int(row["krylov_iterations"])
        if max(residual := abs(row["energy_residual"]), energy_scale) > round_off:
            self.energy_residual = max(self.energy_residual, residual / (energy_scale or 1.0))
        self.mass_error = max(self.mass_error, abs(row["mass_error"]))
        self.max_divergence = max(self.max_divergence, row.get("max_divergence", 0.0))


@dataclass(frozen=True)
class Summary:
    """Returned by `Simulation.run`. Printed, it is the closing report."""

    status: str
    stop_reason: str | None
    step: int
    time: float
    folder: Path | None
    rejected_steps: int
    newton_iterations: int
    krylov_iterations: int
    energy_residual: float  # the worst, relative to the largest energy or summed input up to its step
    mass_error: float
    max_divergence: float
    seconds: dict[str, float]  # of this launch: setup, stepping, output, total
    volume_lost: float | None = None  # as a fraction of the minority phase; None unless the run began with both
    phi_min: float = math.nan  # over the whole run
    phi_max: float = math.nan
    worst_drop: int | None = None  # of the listed drops, the number of that whose volume has changed most
    worst_drop_change: float | None = None  # as a fraction of its first volume
    cells_in_radius: float | None = None  # Sauter's mean radius of the minority phase, over the run
    surface_viscosity: float | None = None  # the model's σ ε² / M, over the larger viscosity times that radius
    thin_share: float | None = None  # of the time, in which a film or a drop was thinner than the interface
    numerical_share: float | None = None  # of all dissipation; None if there was none
    stages: int | None = None  # that have ended; None if the case has none
    unsettled_stages: tuple[int, ...] = ()  # their numbers, from 1

    def __str__(self) -> str:
        steps, seconds = max(self.step, 1), self.seconds
        heading = f"{self.status.capitalize()} at step {self.step}, t = {self.time:.10g}"
        if self.stop_reason is not None and self.stop_reason != "end":
            heading += f", because of {STOP_REASONS[self.stop_reason]}"
        lines = {
            "energy residual": f"{self.energy_residual:.2e} of the energy, at worst",
            "mass error": f"{self.mass_error:.2e}",
            "divergence": f"{self.max_divergence:.2e}",
            **self._quality_figures(),
            "iterations": f"{self.newton_iterations / steps:.2f} Newton and "
            f"{self.krylov_iterations / steps:.2f} Krylov a step",
            "rejected steps": f"{self.rejected_steps} ({self.rejected_steps / (steps + self.rejected_steps):.1%})",
            "wall time": f"{duration(seconds['total'])} (set-up {duration(seconds['setup'])}, "
            f"stepping {duration(seconds['stepping'])}, output {duration(seconds['output'])})",
        }
        if self.stages is not None:
            unsettled = ", ".join(map(str, self.unsettled_stages))
            lines["stages"] = f"{self.stages} ended" + f"; NOT settled: {unsettled}" * bool(unsettled)
        if self.folder is not None:
            lines["results"] = str(self.folder)
        return "\n".join([heading, *(f"  {name:<16} {text}" for name, text in lines.items())])

    def _quality_figures(self) -> dict[str, str]:
        lines = {"range of phi": f"{self.phi_min:.4f} to {self.phi_max:.4f}"}
        if self.volume_lost is not None:
            lines[f"volume {'lost' if self.volume_lost >= 0 else 'gained'}"] = (
                f"{abs(self.volume_lost):.2%} of the scarcer fluid"
            )
        if self.worst_drop_change is not None:
            lines["worst drop"] = f"{self.worst_drop_change:+.2%} of its volume (drop {self.worst_drop})"
        if self.cells_in_radius is not None:
            lines["resolution"] = f"{self.cells_in_radius:.3g} cells in the mean radius"
            lines["surface friction"] = f"a Boussinesq number of {self.surface_viscosity:.2g}"
        if self.thin_share is not None:
            lines["thin films"] = f"during {self.thin_share:.0%} of the run" if self.thin_share else "none"
        if self.numerical_share is not None:
            lines["dissipation"] = f"{self.numerical_share:.1%} numerical"
        return lines


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"
