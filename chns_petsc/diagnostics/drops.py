"""The connected regions of one fluid: tracking them from step to step, and measuring each."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from chns_petsc.case import Case
from chns_petsc.diagnostics.laboratory import Laboratory
from chns_petsc.diagnostics.lineage import Lineage, VolumeChanges
from chns_petsc.diagnostics.regions import integrals, moments
from chns_petsc.diagnostics.regions.fluid_domain import FluidDomain
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.labelling import Labeller, Labels
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.keys import AXES


class Drops:
    """All methods but `export_state` and `worst_change` are collective."""

    def __init__(self, case: Case, grid: Grid, fluid_domain: FluidDomain) -> None:
        self._grid, self._fluid_domain = grid, fluid_domain
        self.are_followed, self._fluid = case.output.drops_every is not None, case.output.drops_of
        self._sign = 1.0 if self._fluid == "plus" else -1.0
        self._lineage, self._event = Lineage(), PETSc.Log.Event("CHNSDrops")
        self._labels: Labels | None = None
        self.listed_step: int | None = None
        self._space = grid.dim + case.domain.axisymmetric
        self._volumes = VolumeChanges(case.boundary.is_open)
        self._has_source = case.forcing.phi is not None or "forcing.phi" in case.from_python

    @cached_property
    def _labeller(self) -> Labeller:
        return Labeller(self._grid.block)

    def follow(self, state: Array) -> int:
        """Find the drops again after a step, and return how many there are."""
        with self._event:
            labels = self._labeller(self._fluid_domain.members(state, self._sign), self._fluid_domain.connectivity)
            overlaps = self._labeller.overlaps(self._labels, labels) if self._labels else np.zeros((0, 3), dtype=int)
            self._lineage.follow(overlaps, labels.count)
            self._labels = labels
        return labels.count

    def table(self, state: Array, step: int, time: float) -> dict[str, Array]:
        """Number and measure the drops that `follow` last found: the columns of drops.csv."""
        assert self._labels is not None
        with self._event:
            self._fluid_domain.advance(time)
            figures, (numbers, parents) = self._describe(state, self._sign, self._labels), self._lineage.number()
        self.listed_step, dim = step, self._grid.dim
        plain = {name: figures[:, place] for name, place in moments.PLAIN.items()}
        self._volumes.add(numbers, parents, plain["volume"].tolist(), (plain["open_area"] > 0).tolist())
        table = {
            "step": np.full(len(numbers), step),
            "time": np.full(len(numbers), time),
            "drop": np.array(numbers, dtype=int),
            **{name: plain[name] for name in ("volume", "area")},
            **{f"centroid_{AXES[a]}": figures[:, moments.CENTROID + a] for a in range(dim)},
            **{f"velocity_{AXES[a]}": figures[:, moments.MEAN_VELOCITY + a] for a in self._grid.unknowns.velocity},
            "deformation": plain["deformation"],
            "parents": np.array([" ".join(map(str, numbers)) for numbers in parents], dtype=str),
            **{name: plain[name] for name in ("wetted_area", "open_area")},
            "symmetry_planes": plain["symmetry_planes"].astype(int),
        }
        Laboratory(self._grid).shift(table, "")
        order = np.argsort(table["drop"])
        return {name: values[order] for name, values in table.items()}

    def _describe(self, state: Array, sign: float, labels: Labels) -> Array:
        sums = self._grid.reduce(self._fluid_domain.integrate_components(state, sign, labels))
        figures, winds = self._fluid_domain.dual_mesh.describe(sums), labels.winds[1:]
        # What meets its own image, across periodic sides or in two facing mirrors, has no end.
        spans = (sums[:, integrals.PLANES : integrals.SLAB].reshape(-1, 3, 2) > 0).all(axis=2)
        figures[winds.any(axis=1) | spans.any(axis=1), moments.DEFORMATION] = np.nan
        figures[:, moments.CENTROID : moments.CENTROID + self._grid.dim][winds] = np.nan
        return figures

    def smallest(self, state: Array) -> tuple[float, list[float]] | None:
        """The radius and the centroid of the smallest drop of either fluid, from its volume over its area."""
        found: list[tuple[float, list[float]]] = []
        for sign in (1.0, -1.0):
            labels = self._labeller(self._fluid_domain.members(state, sign), self._fluid_domain.connectivity)
            figures = self._describe(state, sign, labels)
            volume, area, open_area = (figures[:, moments.PLAIN[name]] for name in ("volume", "area", "open_area"))
            is_drop = (area > 0) & (open_area == 0) & np.isfinite(figures[:, moments.DEFORMATION])
            centroids = figures[is_drop, moments.CENTROID : moments.CENTROID + self._grid.dim].tolist()
            found += zip((self._space * volume[is_drop] / area[is_drop]).tolist(), centroids, strict=True)
        return min(found, default=None)

    @property
    def worst_change(self) -> tuple[float, int] | None:
        """The largest relative change in the volume of one listed drop so far, and that drop's number."""
        return self._volumes.worst if self.are_followed and not self._has_source else None

    def export_state(self) -> dict[str, Any]:
        """The regions themselves follow from φ, in the same order on any ranks."""
        volumes = {"first_volumes": list(self._volumes.first.items()), "worst_change": self._volumes.worst}
        return {**vars(self._lineage), **volumes, "fluid": self._fluid, "listed_step": self.listed_step}

    def import_state(self, state: Array, scalars: Mapping[str, Any]) -> None:
        """Drops that were not followed up to the checkpoint get numbers that were never used."""
        self._lineage.next_number, self.listed_step = scalars.get("next_number", 1), scalars.get("listed_step")
        stored = len(scalars.get("ancestors", ())), scalars.get("fluid")
        if self.are_followed and (self.follow(state), self._fluid) == stored:
            self._lineage.ancestors = scalars["ancestors"]
            self._volumes.first, self._volumes.worst = (
                dict(scalars.get("first_volumes", ())),
                scalars.get("worst_change"),
            )
