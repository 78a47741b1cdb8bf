"""The exchange between a scalar in the fluids and one on the interface, at the rate j(c, Γ) for each area.

It may be stiff, so it is linearly implicit in both. It acts in the cells beside the interface, which have to conduct
it over their distance d from that. With Γ and the c on the interface eliminated, a step adsorbs

    dt (j + (cⁿ⁺¹ − cⁿ) ∂j/∂c) / (1 − dt ∂j/∂Γ + (d / K) ∂j/∂c)

which enters the equation of c as a sink. The interface then gains exactly what the fluid has lost.
"""

from collections.abc import Callable

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.cahn_hilliard.mobility_tensor import write_distance
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Step
from chns_petsc.physics.sampling import Sampler
from chns_petsc.physics.scalars.bulk_scalar import BulkScalar
from chns_petsc.physics.scalars.diffusion_equation import DiffusionEquation
from chns_petsc.physics.scalars.scalar import TransportedScalar
from chns_petsc.physics.surfactant.area_density import write_contact
from chns_petsc.schema.formula import Formula

LEAST_SHARE = 1e-6


class Adsorption:
    """`gained` is the rate at which each cell of the interface has gained in the last step that was tried."""

    def __init__(self, grid: Grid, key: str, rate: Formula, surface: TransportedScalar, bulk: BulkScalar) -> None:
        self._grid, self._key, self._rate, self._sampler = grid, key, rate, Sampler(grid)
        self._surface, self._bulk = surface, bulk
        self._distance, self._areas, self._depths, self.gained = grid.block.zeros(4)
        self._write_contact = bind(write_contact, grid.block.mesh, grid.geometry.cut_metrics.face_volume)

    def add_to(self, step: Step, equation: DiffusionEquation) -> Callable[[Array], float]:
        (plus, minus), fields = self._bulk.conductivity, step.scalars.now
        write_distance(step.new[step.coeffs.rows.phi], self._distance)
        self._write_contact(self._distance, self._areas, self._depths)
        cells = np.flatnonzero(self._areas)
        shares = np.where(self._distance[cells] > 0.0, plus, minus) / (plus + minus)  # each side supplies its own
        cells, shares = cells[shares > LEAST_SHARE], shares[shares > LEAST_SHARE]
        point = self._rate, cells, step.time, fields
        rate = self._sampler.at(*point)
        self._sampler.refuse(self._key, "finite", self._rate, cells[~np.isfinite(rate)], step.time, fields)
        release = np.maximum(-self._sampler.slope(*point, self._surface.name, self._surface.magnitude), 0.0)
        uptake = np.maximum(self._sampler.slope(*point, self._bulk.name, self._bulk.magnitude), 0.0)
        areas = shares * self._areas[cells] / (1.0 + step.dt * release + uptake * self._depths[cells] / (plus + minus))
        rate, sink = areas * (rate - uptake * fields[self._bulk.name][cells]), areas * uptake
        equation.local[cells] += sink
        equation.rhs[cells] -= rate

        def settle(values: Array) -> float:
            self.gained[...] = 0.0
            self.gained[cells] = taken = rate + sink * values[cells]
            return -float(taken.sum())

        return settle
