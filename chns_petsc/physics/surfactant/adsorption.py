"""The exchange between a scalar in the fluids and one on the interface, at the rate j(c, Γ) for each area.

It may be stiff, so it is linearly implicit in both. With Γ eliminated, a step adsorbs

    dt (j + (cⁿ⁺¹ − cⁿ) ∂j/∂c) / (1 − dt ∂j/∂Γ)

which enters the equation of c as a sink. The interface then gains exactly what the fluid has lost.
"""

from collections.abc import Callable

import numpy as np

from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Step
from chns_petsc.physics.sampling import Sampler
from chns_petsc.physics.scalars.bulk_scalar import BulkScalar
from chns_petsc.physics.scalars.diffusion_equation import DiffusionEquation
from chns_petsc.physics.scalars.scalar import TransportedScalar
from chns_petsc.physics.surfactant.area_density import write_one_sided_density
from chns_petsc.schema.formula import Formula


class Adsorption:
    """`gained` is the rate at which each cell of the interface has gained in the last step that was tried."""

    def __init__(self, grid: Grid, key: str, rate: Formula, surface: TransportedScalar, bulk: BulkScalar) -> None:
        self._grid, self._key, self._rate, self._sampler = grid, key, rate, Sampler(grid)
        self._surface, self._bulk, self._density, self.gained = surface, bulk, *grid.block.zeros(2)
        # Each fluid supplies its own side of the interface, as far as it can conduct.
        supplies = bulk.conductivity if any(bulk.conductivity) else bulk.capacity
        self._shares = [(sign, it / sum(supplies)) for sign, it in zip((1.0, -1.0), supplies, strict=True)]

    def _areas(self, phi: Array) -> tuple[Array, Array]:
        grid, areas = self._grid, self._grid.block.zeros()
        for sign, share in (it for it in self._shares if it[1] > 1e-6):
            write_one_sided_density(grid.block.mesh, phi, sign, self._density)
            areas += share * self._density
        if grid.geometry.solids:
            areas *= grid.geometry.solids.volume_fraction > 0.0
        cells = np.flatnonzero(areas)
        return cells, areas[cells] * grid.geometry.volumes(cells) / grid.geometry.unit_volume

    def add_to(self, step: Step, equation: DiffusionEquation) -> Callable[[Array], float]:
        (cells, areas), fields = self._areas(step.new[step.coeffs.rows.phi]), step.scalars.now
        point = self._rate, cells, step.time, fields
        rate = self._sampler.at(*point)
        self._sampler.refuse(self._key, "finite", self._rate, cells[~np.isfinite(rate)], step.time, fields)
        release = np.maximum(-self._sampler.slope(*point, self._surface.name, self._surface.magnitude), 0.0)
        areas /= 1.0 + step.dt * release
        sink = areas * np.maximum(self._sampler.slope(*point, self._bulk.name, self._bulk.magnitude), 0.0)
        rate = areas * rate - sink * fields[self._bulk.name][cells]
        equation.local[cells] += sink
        equation.rhs[cells] -= rate

        def settle(values: Array) -> float:
            self.gained[...] = 0.0
            self.gained[cells] = taken = rate + sink * values[cells]
            return -float(taken.sum())

        return settle
