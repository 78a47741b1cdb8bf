"""A scalar on the interface: ∂t (δ Γ) + div(δ Γ u) = div(δ (D I + Dₙ n nᵀ) ∇Γ) + δ (j + source).

δ Γ is advected as a scalar with the capacity δ is. The implicit step then gives it the δ of the new φ, which dilutes
it where the interface has grown. Dₙ keeps Γ uniform across the profile, and does nothing along the interface.
"""

import math
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.halo import mirroring_halo
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.cahn_hilliard.mobility import LEVEL_BELOW
from chns_petsc.physics.cahn_hilliard.mobility_tensor import average_to_faces, write_distance
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Step, Verdict
from chns_petsc.physics.scalars.bulk_scalar import BulkScalar
from chns_petsc.physics.scalars.carrying_flow import BoundedAdvection, CarryingFlow
from chns_petsc.physics.scalars.diffusion_equation import Conductivity, DiffusionEquation
from chns_petsc.physics.scalars.limited_fluxes import FRACTION, RIDER, VALUE, Medium
from chns_petsc.physics.scalars.scalar import EARLIER, SHOWN, TransportedScalar
from chns_petsc.physics.surfactant import area_density as kernels
from chns_petsc.physics.surfactant.adsorption import Adsorption
from chns_petsc.schema.sections.scalars import Scalar

SPAN = 4.0  # δ over a, in 1 / ε. a is then far from its bound of 1
FLOOR = 1e-11  # of that: the δ of a pure fluid, which keeps the equation regular
ALLOWANCE = 4.0  # with less, the limiter holds back the steep front of δ, and Γ drifts along the interface
MIDDLE = 0.05  # the a from which a cell is in the middle of an interface
NORMAL_SPEED = 4.0  # Dₙ / h, over the fastest speed of the flow or of the profile
LEAST_MIXING = {False: 0.04, True: 1.0}  # Dₙ dt / h², without adsorption and with it
SMOOTHINGS = 2  # each extends the field by a cell, and weakens a wave of it by (k h)² / 4
DECAY = 0.02  # by diffusion in a step. Backward Euler's rate is low by half of that


class Surfactant(TransportedScalar):
    """a is δ in its unit. The field is the mean of Γ over the interface nearby, and zero where there is none."""

    _least_fraction = MIDDLE
    _looseness = 10.0  # its steps are of first order, so their own error is larger

    def __init__(
        self, case: Case, grid: Grid, scalar: Scalar, flow: CarryingFlow, bulk: Mapping[str, BulkScalar]
    ) -> None:
        super().__init__(case, grid, scalar)
        block, cut, self._flow = grid.block, grid.geometry.cut_metrics, flow
        self._span, self._least_slope2 = SPAN / case.physics.epsilon, (LEVEL_BELOW / case.physics.epsilon) ** 2
        medium = Medium(cut, flow.flows, FLOOR * self._span, self._span, block.zeros(3), block.zeros(0), 0.0, ALLOWANCE)
        self._advect = BoundedAdvection(grid, flow, medium)
        faces = Conductivity(cut, block.zeros(grid.dim), block.zeros(2 * grid.dim - 3))
        self._equation = DiffusionEquation(faces, [(math.inf, math.inf)] * grid.dim, *block.zeros(2))
        self.robin_lengths = list(self._equation.robin_lengths)
        self._volumes = np.ones(block.size) if cut.volume is None else cut.volume
        self._adsorption = None
        if scalar.exchange:
            partner = bulk[scalar.exchange.partner]
            self._adsorption = Adsorption(grid, f"{self._key}.exchange.rate", scalar.exchange.rate, self, partner)
            partner.sinks.append(self._adsorption)

        around = block.mesh_over([np.arange(-1, count + 1) for count in block.count])
        (self._reach, self._distance), self._work = block.zeros(2), block.zeros(2, 2)
        self._fill_tensor = bind(kernels.fill_surface_tensor, around, cut.face_volume)
        self._to_faces = bind(average_to_faces, block.face_mesh, None, np.zeros(block.count[0] + 1))
        self._in_sides, self._fill_sums = grid.boundaries.faces_of(list(grid.boundaries)), mirroring_halo(grid.block, 2)
        self._smooth = []
        for margin in reversed(range(SMOOTHINGS)):  # each pass covers the ghosts that the later ones read
            for j in range(grid.dim):
                lines = [np.arange(-margin - (a > j), n + margin + (a > j)) for a, n in enumerate(block.count)]
                self._smooth.append(bind(kernels.smooth_along, block.mesh_over(lines), cut, j))
        self._variation = bind(kernels.measure_variation, block.mesh, cut.volume)
        self._gauges = self._names("area", "first", "second", "slope2")
        self.sums += self._gauges

    def _write_density(self, phi: Array, out: Array) -> None:
        kernels.write_area_density(self._grid.block.mesh, phi, 1.0 / self._span, out)
        if solids := self._grid.geometry.solids:
            out *= solids.volume_fraction > 0.0
        self._fill_ghosts(out[None])

    def _take_capacity(self, phi: Array) -> None:
        self._write_density(phi, self._now[FRACTION])

    def _start(self, phi: Array, time: float) -> None:
        level = self._now
        self._take_capacity(phi)
        values = self._or_stored(self._sampler.everywhere(self._given.initial[0], time, {"phi": phi}))
        level[VALUE] = np.where((level[FRACTION] > 0.0) & np.isfinite(values), values, 0.0)
        self._show(level)
        level[EARLIER] = level[SHOWN]
        self.books.most = float(self._grid.reduce([abs(level[SHOWN]).max()], MPI.MAX)[0])

    def _show(self, level: Array) -> None:
        sums, spare = self._work
        sums[1] = level[FRACTION]
        np.multiply(level[FRACTION], level[VALUE], out=sums[0])
        self._fill_sums(sums)
        for smooth in self._smooth:
            smooth(sums, spare)
            sums, spare = spare, sums
        kernels.divide_sums(self._grid.block.mesh, sums, level[SHOWN])
        self._fill_ghosts(level[SHOWN][None])
        if self._grid.passages:
            self._grid.passages.extend_phase(level[SHOWN])
            self._fill_ghosts(level[SHOWN][None])

    def _extrapolate(self, ratio: float) -> None:
        """Not where the interface has only just arrived."""
        super()._extrapolate(ratio)
        np.copyto(self._expected, self._now[SHOWN], where=self._now[EARLIER] * self._now[SHOWN] == 0.0)

    def transport(self, step: Step) -> None:
        with self._event:
            now, new, equation, medium = self._now, self._new, self._equation, self._advect.medium
            new[:RIDER], new[EARLIER] = now[:RIDER], now[SHOWN]
            self._carry(step, [now[FRACTION, side.cells] for side in self._grid.boundaries.open])
            per_time = self._volumes / step.dt
            np.multiply(per_time * new[VALUE], medium.low + medium.span * new[FRACTION], out=equation.rhs)
            self._reach[...] = new[FRACTION]
            self._write_density(step.new[self._phi], new[FRACTION])
            np.multiply(per_time, medium.low + medium.span * new[FRACTION], out=equation.local)
            np.maximum(self._reach, new[FRACTION], out=self._reach)
            if self._adsorption:
                equation.rhs += self._adsorption.gained
                self._input += step.dt * float(self._adsorption.gained.sum())
            self._fill_ghosts(self._reach[None])
            self._set_conductivity(step)

            cells = self._cells[new[FRACTION, self._cells] > 0.0] if self._given.source else self._cells[:0]
            gain = self._add_source(step, cells, self._span * self._volumes[cells] * new[FRACTION, cells])
            # The field is smoothed, which a loose solve would keep a trace of. So it is the guess only in the tails.
            np.copyto(new[VALUE], now[SHOWN], where=(self._reach > 0.0) & (now[FRACTION] < 0.1 * MIDDLE))
            self._solve(step, new[VALUE], cells)
            self._input += step.dt * gain(new[VALUE])
            self._show(new)
            self._publish(step, new)

    def _set_conductivity(self, step: Step) -> None:
        """The fast diffusion reaches all cells that hold any, so those that the interface has left drain."""
        block, equation, phi = self._grid.block, self._equation, step.new[self._phi]
        moved = self._grid.reduce([abs(block.owned(phi) - block.owned(step.now[self._phi])).max()], MPI.MAX)[0]
        mixing = max(NORMAL_SPEED * max(self._flow.courant, moved), LEAST_MIXING[bool(self._adsorption)])
        rates, tensor = (self._given.diffusivity.plus, mixing * block.finest**2 / step.dt), equation.conductivity
        write_distance(phi, self._distance)
        factors = self._span * rates[0], self._span * rates[1], self._least_slope2
        self._fill_tensor(
            factors, self._new[FRACTION], self._reach, self._distance, tensor.mobility, tensor.cross_mobility
        )
        self._to_faces(tensor.mobility)
        tensor.mobility.put(self._in_sides, 0.0)
        equation.unit, equation.diffusion_number = self._span / step.dt, sum(rates) * step.dt / block.finest**2
        equation.least_scale = MIDDLE * equation.unit

    def measure(self, step: Step, budget: Budget) -> None:
        super().measure(step, budget)
        level = self._new if self._is_ahead(step) else self._now
        budget.update(zip(self._gauges, self._variation(level[FRACTION], level[SHOWN]), strict=True))

    def judge(self, budget: Budget, dt: float) -> Verdict:
        """Steps follow the decay of Γ's variation by diffusion, unless that is faint; and what a source changes."""
        area, first, second, slope2 = (budget[name] for name in self._gauges)
        variance = max(second - first**2 / (area or 1.0), 0.0) + 1e-4 * second
        rate = self._given.diffusivity.plus * slope2 / (variance or 1.0)
        change = self._relative_change(budget)
        if self._given.source:
            rate = max(rate, 2.0 * change / dt)
        return Verdict(DECAY * math.sqrt(1e3 * self._tolerance) / rate if rate else math.inf, change)

    def accept(self, step: Step, budget: Budget, dt: float) -> None:
        super().accept(step, budget, dt)
        books = self.books
        books.floor, books.ceiling = min(books.floor, books.least), max(books.ceiling, books.most)
