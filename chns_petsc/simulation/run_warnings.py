"""The warnings that a run raises as it goes. Each is given once in a launch, and needs no message between ranks."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from chns_petsc.case import Case
from chns_petsc.case.automatic import AUTOMATIC_KEYS
from chns_petsc.case.dimensionless import (
    INTERFACE_WIDTH,
    coarse_drop_warnings,
    follows_the_grid,
    has_one_fluid,
    lies_along_wide_cells,
)
from chns_petsc.case.gibbs_thomson import LOSS_LIMIT, loss_cure, property_error
from chns_petsc.case.initial_features import LARGEST_PHI, SEPARATED_PHI, is_separated
from chns_petsc.diagnostics.thin_films import FLUIDS
from chns_petsc.schema.keys import AXES
from chns_petsc.simulation.boundary_layers import BoundaryLayer, only_exchanges
from chns_petsc.simulation.quality import volume_lost
from chns_petsc.stepping import courant
from chns_petsc.stepping.stepper import Row

# The steepest slope of φ is 1 / (√2 ε), so a change of φ measures how far the interface has moved.
MAX_INTERFACE_CFL = 0.5  # in ε, per step
SETTLING_STEPS = 10  # these may go twice as far, since the given profile is also finding its shape
HARMLESS_SHIFT = 0.02  # of φ in a bubble, where it matters little. It adds 1% of the liquid's density or viscosity
UNIFORM_PHI = 1e-3  # in the φ of a single fluid
_KEPT = ("phi_min", "phi_max", "mass", "plus_volume", "interface_area")


def throat_warning(case: Case, narrow_fraction: float) -> str:
    return (
        f"about {max(narrow_fraction, 0.01):.0%} of the solids' walls face a throat or a gap narrower than the "
        f"interface, which is {INTERFACE_WIDTH * case.physics.epsilon:.3g} wide. A meniscus there has the "
        "wrong pressure; more cells and a smaller epsilon resolve it"
    )


def _point(position: list[float]) -> str:
    return ", ".join(f"{axis} = {value:.4g}" for axis, value in zip(AXES, position, strict=False))


class RunWarnings:
    def __init__(
        self,
        case: Case,
        warn: Callable[[str], None],
        unused_options: Callable[[], list[str]],
        volume: float,
        narrow_fraction: float = 0.0,
    ) -> None:
        """`volume` is that of the fluids, and `narrow_fraction` the part of the walls beside thin throats."""
        self._volume, self._narrow_fraction = volume, narrow_fraction
        self._case, self._warn, self._unused_options = case, warn, unused_options
        self.first: dict[str, float] = {}  # of the run's first row. It is part of a checkpoint
        self._checks: list[Callable[[Row], str | None]] = [
            self._interface_cfl,
            self._courant,
            self._initial_range,
            self._overshoot,
            self._dissolving,
            self._bulk_shift,
            *(partial(self._thin_film, fluid) for fluid in FLUIDS),
        ]
        if lies_along_wide_cells(case):
            self._checks.append(self._flatness)
        if narrow_fraction:
            self._checks.append(self._throats)
        if case.solids and case.initial.drops:
            self._checks.append(self._buried)
        if not any(scalar.exchange for scalar in case.scalars):
            self._checks += [BoundaryLayer(case, it, volume) for it in case.scalars if only_exchanges(it)]
        self._phi_change = self._cfl = 0.0
        self._stepped = False
        self.thin_places: dict[str, list[float]] = {}  # of the last step
        # A single-phase flow that takes one long step to its steady state, as for a permeability.
        self._is_one_steady_step = has_one_fluid(case) and case.time.end <= case.time.dt

    def restore(self, scalars: Mapping[str, Any]) -> None:
        """An older checkpoint lacks the first row, and its own row stands in."""
        self.first = {name: scalars["row"][name] for name in _KEPT} | scalars.get("first_row", {})

    def after_step(self, row: Row, phi_change: float, cfl: float, thin_places: dict[str, list[float]]) -> None:
        if not self._stepped and (unused := self._unused_options()):
            names = " ".join(f"-{name.lstrip('-')}" for name in unused)
            self._warn(f"nothing has read the PETSc option{'s' * (len(unused) > 1)} {names}; misspelt?")
        self._stepped, self._phi_change, self._cfl, self.thin_places = True, phi_change, cfl, thin_places
        self.check_row(row)

    def check_drops(self, find_smallest: Callable[[], tuple[float, list[float]] | None]) -> None:
        """Collective. Those of step 0, unless the case gives their radii, which were checked before."""
        case, is_apart = self._case, is_separated(self.first["phi_min"], self.first["phi_max"])
        if is_apart and follows_the_grid(case) and not case.initial.largest_radius and (found := find_smallest()):
            for text in coarse_drop_warnings(case, f"the drop at {_point(found[1])}", found[0]):
                self._warn(text)

    def check_row(self, row: Row) -> None:
        self.first = self.first or {name: row[name] for name in _KEPT}
        for check in list(self._checks):
            if text := check(row):
                self._checks.remove(check)
                self._warn(text)

    def _interface_cfl(self, row: Row) -> str | None:
        move = math.sqrt(2) * self._phi_change
        if move <= MAX_INTERFACE_CFL * (2 if row["step"] <= SETTLING_STEPS or self._case.scheme.high_resolution else 1):
            return None
        cure = 'a smaller time.dt, "auto", or time.adaptive = true'
        if self._case.time.adaptive:
            cure = "a smaller time.dt_min" if row["dt"] <= self._case.time.dt_min else "a smaller time.tolerance"
        return (
            f"the interface moved {move:.2g} epsilon or more in step {row['step']}, and is accurate only well "
            f"under one. Consider {cure}."
        )

    def _courant(self, row: Row) -> str | None:
        if self._is_one_steady_step and row["phi_max"] - row["phi_min"] < UNIFORM_PHI:
            return None
        return courant.warning(self._case, self._cfl, int(row["step"]), row["dt"])

    def _flatness(self, row: Row) -> str | None:
        """A wave that climbs ε / 2 in a wide cell adds about this fraction to a flat interface's area."""
        width, epsilon = self._case.domain.resolution, self._case.physics.epsilon
        if row["interface_area"] <= self.first["interface_area"] * (1 + (epsilon / width) ** 2 / 16):
            return None
        return (
            f"by t = {row['time']:.4g} the interface is no longer flat, and cells {width:.4g} wide under-resolve it; "
            f"make them no wider than physics.epsilon = {epsilon:.4g}"
        )

    def _thin_film(self, fluid: str, row: Row) -> str | None:
        if fluid not in self.thin_places:
            return None
        return (
            f"at t = {row['time']:.4g}, a film, thread or drop of the fluid {fluid} is thinner than the interface, "
            f"which is {INTERFACE_WIDTH * self._case.physics.epsilon:.3g} wide, at {_point(self.thin_places[fluid])}. "
            "The grid now decides whether it tears, breaks or dissolves; if that matters, compare with a finer one"
        )

    def _throats(self, row: Row) -> str | None:
        return throat_warning(self._case, self._narrow_fraction) if row["phi_min"] < 0.0 < row["phi_max"] else None

    def _buried(self, row: Row) -> str | None:
        if row["step"] or row["plus_volume"] > 0.0:
            return None
        return (
            "none of initial.drops reaches the space between the solids, so the run has only one fluid. A shape is "
            "positive inside the solid, and a file that marks the pores needs invert = true"
        )

    def _initial_range(self, row: Row) -> str | None:
        low, high, noise = row["phi_min"], row["phi_max"], self._case.initial.noise
        like_a_fraction = abs(low) <= 0.05 + noise and high >= 0.95 and high - low >= 2 * noise + 0.5
        if row["step"] or not (like_a_fraction or max(-low, high) > LARGEST_PHI):
            return None
        top = "255" if abs(high - 255) < 1 else f"{high:.3g}"
        cure = f"If your data run from 0 to {top}, give 2 * data / {top} - 1" if like_a_fraction else "Rescale it"
        return f"the initial phi runs from {low:.3g} to {high:.3g}, but the two fluids are phi = -1 and +1. {cure}"

    def _overshoot(self, row: Row) -> str | None:
        worst = max(row["phi_min"], row["phi_max"], key=abs)
        if abs(worst) <= max(LARGEST_PHI, -self.first["phi_min"], self.first["phi_max"]):
            return None
        cause = "The interface is distorted faster than diffusion restores it, or is too thin for the grid or the step"
        cure = "Use a higher physics.mobility, more cells for each epsilon, or a smaller time.dt"
        if self._case.scheme.volume_correction:
            cure = "Use more cells, or a higher physics.mobility"
        elif self._case.physics.flow and len(self._case.automatic) < len(AUTOMATIC_KEYS):
            cure += ', or "auto" for all three'
        gained = abs(row["mass"] - self.first["mass"]) > 1e-9 * self._volume
        if gained and not self._case.boundary.is_open:
            cure += "; and see that forcing.phi adds no fluid where it is already pure"
        return f"phi has reached {worst:.3g} at t = {row['time']:.4g}, far outside -1 to 1. {cause}. {cure}"

    def _dissolving(self, row: Row) -> str | None:
        lost, fluid = volume_lost(self.first, row, self._volume) or (0.0, "")
        if lost <= LOSS_LIMIT:
            return None
        return (
            f"by t = {row['time']:.4g} the fluid phi = {fluid} has lost {lost:.0%} of its volume, which has dissolved "
            f"in the other. {loss_cure(self._case)}"
        )

    def _bulk_shift(self, row: Row) -> str | None:
        began_apart = is_separated(self.first["phi_min"], self.first["phi_max"])
        for fluid, purest in (("minus", row["phi_min"]), ("plus", row["phi_max"])) if began_apart else ():
            there = purest < -SEPARATED_PHI if fluid == "minus" else purest > SEPARATED_PHI
            scarce = (self.first["plus_volume"] < self._volume / 2) == (fluid == "plus")
            if (
                there
                and not self._has_left(fluid, row)
                and not (scarce and 1 - abs(purest) < HARMLESS_SHIFT)
                and (effect := property_error(self._case, fluid, 1 - abs(purest)))
            ):
                return (
                    f"at t = {row['time']:.4g} phi is nowhere purer than {purest:.4g}, so all that fluid has {effect}"
                )
        return None

    def _has_left(self, fluid: str, row: Row) -> bool:
        """Whether most of a fluid has gone through the sides. The tail of a drop is all interface, and never pure."""
        began, gained = self.first["plus_volume"], (row["mass"] - self.first["mass"]) / 2
        if fluid == "minus":
            began, gained = self._volume - began, -gained
        return self._case.boundary.is_open and gained < -began / 2
