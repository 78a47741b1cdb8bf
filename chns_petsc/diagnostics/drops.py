"""The connected regions of one fluid: following them from step to step, and measuring each."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from chns_petsc.case import Case
from chns_petsc.diagnostics.lineage import Lineage
from chns_petsc.diagnostics.regions import integrals, moments
from chns_petsc.diagnostics.regions.dual_cells import Components
from chns_petsc.diagnostics.regions.fluid_domain import FluidDomain
from chns_petsc.mesh.labelling import Labeller, Labels
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.keys import AXES


class Current(Protocol):
    """What holds the current level."""

    grid: Grid
    fluid_domain: FluidDomain

    @property
    def state(self) -> Array: ...
    @property
    def step(self) -> int: ...
    @property
    def time(self) -> float: ...


class Drops:
    """Of the current level. All methods but `export_state` are collective."""

    def __init__(self, case: Case, stepper: Current) -> None:
        self._stepper, self._grid, self._dual_mesh = stepper, stepper.grid, stepper.fluid_domain.dual_mesh
        self.are_followed, self._fluid = case.output.drops_every is not None, case.output.drops_of
        self._phi, self._sign = stepper.grid.unknowns.rows.phi, 1.0 if self._fluid == "plus" else -1.0
        self._lineage, self._event = Lineage(), PETSc.Log.Event("CHNSDrops")
        self._labels: Labels | None = None
        self.listed_step: int | None = None

    @cached_property
    def _labeller(self) -> Labeller:
        return Labeller(self._grid.block)

    def follow(self) -> int:
        """Find the drops again after a step, and return how many there are."""
        with self._event:
            member = self._stepper.fluid_domain.members(self._stepper.state, self._sign)
            labels = self._labeller(member, self._stepper.fluid_domain.connectivity)
            overlaps = self._labeller.overlaps(self._labels, labels) if self._labels else np.zeros((0, 3), dtype=int)
            self._lineage.follow(overlaps, labels.count)
            self._labels = labels
        return labels.count

    def table(self) -> dict[str, Array]:
        """Number and measure the drops that `follow` last found: the columns of drops.csv."""
        assert self._labels is not None
        with self._event:
            sums = self._sums(self._labels)
            figures, (numbers, parents) = self._dual_mesh.describe(sums), self._lineage.number()
        self.listed_step, dim, winds = self._stepper.step, self._grid.dim, self._labels.winds[1:]
        # What meets its own image, across periodic sides or in two facing mirrors, has no end.
        spans = (sums[:, integrals.PLANES : integrals.SLAB].reshape(-1, 3, 2) > 0).all(axis=2)
        figures[winds.any(axis=1) | spans.any(axis=1), moments.DEFORMATION] = np.nan
        figures[:, moments.CENTROID : moments.CENTROID + dim][winds] = np.nan
        plain = {name: figures[:, place] for name, place in moments.PLAIN.items()}
        table = {
            "step": np.full(len(numbers), self._stepper.step),
            "time": np.full(len(numbers), self._stepper.time),
            "drop": np.array(numbers, dtype=int),
            **{name: plain[name] for name in ("volume", "area")},
            **{f"centroid_{AXES[a]}": figures[:, moments.CENTROID + a] for a in range(dim)},
            **{f"velocity_{AXES[a]}": figures[:, moments.MEAN_VELOCITY + a] for a in self._grid.unknowns.velocity},
            "deformation": plain["deformation"],
            "parents": np.array([" ".join(map(str, numbers)) for numbers in parents], dtype=str),
            **{name: plain[name] for name in ("wetted_area", "open_area")},
            "symmetry_planes": plain["symmetry_planes"].astype(int),
        }
        order = np.argsort(table["drop"])
        return {name: values[order] for name, values in table.items()}

    def _sums(self, labels: Labels) -> Array:
        sums, components = (
            np.empty((1 + labels.count, integrals.SLAB)),
            Components(labels.pieces, labels.region, labels.shifts),
        )
        self._stepper.fluid_domain.advance(self._stepper.time)
        integrate = self._dual_mesh.integrator(len(self._grid.unknowns.velocity), self._phi, self._sign, components)
        integrate(sums, np.zeros(0), self._stepper.state)
        if self._grid.geometry.solids:
            self._stepper.fluid_domain.add_wetted_solids(self._stepper.state, self._sign, components, sums)
        return self._grid.reduce(sums[1:])

    def export_state(self) -> dict[str, Any]:
        """The regions themselves follow from φ, in the same order on any ranks."""
        return {**vars(self._lineage), "fluid": self._fluid, "listed_step": self.listed_step}

    def import_state(self, scalars: Mapping[str, Any]) -> None:
        """Drops that were not followed up to the checkpoint get numbers that were never used."""
        self._lineage.next_number, self.listed_step = scalars.get("next_number", 1), scalars.get("listed_step")
        if self.are_followed and (self.follow(), self._fluid) == (
            len(scalars.get("ancestors", ())),
            scalars.get("fluid"),
        ):
            self._lineage.ancestors = scalars["ancestors"]
