"""Viscosities that are formulas, as a process. Any that is known before the solve, and positive, keeps the energy law.

The shear rate is that of the extrapolated velocity. Where the solution's own gives another viscosity, the step is
solved again with that one, which is Picard's iteration.
"""

import itertools
import math

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.halo import mirroring_halo
from chns_petsc.mesh.operators import extrapolate
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Budget, Step, Verdict
from chns_petsc.physics.rheology import shear_rate as kernels
from chns_petsc.physics.sampling import Sampler
from chns_petsc.physics.viscosity.mixing import LINEAR
from chns_petsc.physics.viscosity.viscosity import Viscosity
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.pairs import FluidPair
from chns_petsc.schema.sections.scalars import with_stand_ins

MISMATCH = 0.03  # of the viscosity, weighted by the dissipation, beyond which a step is solved again
MOST_SOLVES = 12
PRESENT = 0.98  # the φ from the other fluid up to which a fluid's viscosity has to be valid


def steepest_thickening(case: Case, law: Formula) -> float:
    """The largest d ln η / d ln γ, at any shear rate."""
    rates, law = np.logspace(-9.0, 9.0, 181), with_stand_ins(law, case.scalars, case.domain)
    points = (line[..., None] for line in case.domain.sample_points(64))
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(law(*points, fields={"shear_rate": rates}))) / np.diff(np.log(rates))
    return float(slopes.max(initial=0.0, where=np.isfinite(slopes)))


class Rheology(Viscosity):
    def __init__(self, case: Case, grid: Grid) -> None:
        super().__init__(case, grid)
        block, rows, physics = grid.block, 2 * grid.dim - 2, case.physics
        self._laws, self._references = physics.viscosity_laws, physics.viscosity
        self._is_shared = len(set(self._laws)) == 1
        if self._is_shared:
            self._normal, self._rule = block.zeros(0), LINEAR
        self._edges = [(), *sorted(itertools.combinations(range(grid.dim), 2), key=sum)]
        self._samplers = [Sampler(grid, *axes) for axes in self._edges]
        self._counts = block.zeros(dtype=bool)
        block.owned(self._counts)[...] = (
            block.owned(grid.geometry.solids.has_pressure) if grid.geometry.solids else True
        )
        self._velocity, (self._squares, self._rates, self._means, self._jumps) = (
            block.zeros(grid.dim),
            block.zeros(4, rows),
        )
        self._used, self._found = block.zeros(2, 2)
        self._fill_squares = mirroring_halo(grid.block, rows, depth=1)
        inverse_radius = 1.0 / grid.geometry.radii(on_faces=False) if case.domain.axisymmetric else None
        self._write_squares = bind(kernels.write_squares, block.mesh, inverse_radius)
        self._compare = bind(kernels.compare_dissipation, block.mesh, grid.geometry.cut_metrics.volume)
        self._find_peaks = bind(kernels.find_peaks, block.mesh, grid.geometry.whole_metrics.volume)

        sheared = [law for law in self._laws if law and "shear_rate" in law.program]
        self._reads_shear, thickening = (
            bool(sheared),
            max((steepest_thickening(case, it) for it in sheared), default=0.0),
        )
        # Under a given stress, an error in γ comes back times −d ln η / d ln γ, and extrapolation would triple it.
        self._lead = 1.0 if thickening < 0.2 else 0.0 if thickening < 0.8 else -1.0 / 3.0
        self._relaxation = 1.0 / (1.0 + thickening)
        self._solves, self._mismatch, self._is_revised = 0, 0.0, False

    def advance(self, step: Step, time: float) -> None:
        if not self._is_revised:
            self._solves = 0

    def _write_rates(self, velocity: Array, out: Array) -> None:
        self._write_squares(velocity, self._squares)
        self._fill_squares(self._squares)
        kernels.write_rates(self._grid.block.face_mesh, velocity, self._squares, out)

    def _fields(self, step: Step, row: int, rates: Array) -> dict[str, Array]:
        named = {name for law in self._laws if law for name in law.program}
        fields = {name: values for name, values in step.scalars.expected.items() if name in named}
        for axis in self._edges[row]:
            stride = self._grid.block.strides[axis]
            fields = {name: 0.5 * (values + np.roll(values, stride)) for name, values in fields.items()}
        return fields | {"shear_rate": rates}

    def _evaluate(
        self, step: Step, row: int, rates: Array, faults: list[tuple[int, int, Array]]
    ) -> list[Array | float]:
        """By fluid. Values that are of no use become the reference, and are noted if they lie in their fluid."""
        found: list[Array | float] = []
        fields, sampler = self._fields(step, row, rates), self._samplers[row]
        for fluid, (law, reference) in enumerate(zip(self._laws, self._references, strict=True)):
            if law is None or (fluid and self._is_shared):
                found.append(found[0] if law else reference)
                continue
            found.append(values := sampler.everywhere(law, step.time, fields))
            if not (values.min() > 0.0 and values.max() < math.inf):
                is_bad = ~((values > 0.0) & (values < math.inf))
                values[is_bad] = reference
                is_present = self._is_shared | ((1 - 2 * fluid) * step.coeffs.mix > -PRESENT)
                if (cells := np.flatnonzero(is_bad & self._counts & is_present)).size:
                    faults.append((fluid, row, cells))
        return found

    def _by_fluid(self, step: Step) -> tuple[Array, Array]:
        dim = self._grid.dim
        if self._reads_shear and not self._is_revised:
            extrapolate(step.now[:dim].ravel(), step.before[:dim].ravel(), self._lead, self._velocity.ravel())
            self._write_rates(self._velocity, self._rates)
        self._faults: list[tuple[int, int, Array]] = []
        for row, rates in enumerate(self._rates):
            plus, minus = self._evaluate(step, row, rates, self._faults)
            if row == 0:
                self._used[0], self._used[1] = plus, minus
            if self._is_shared:
                self._means[row] = plus
            else:
                self._means[row], self._jumps[row] = 0.5 * (plus + minus), 0.5 * (plus - minus)
        return self._means, self._jumps

    def predict(self, step: Step) -> None:
        super().predict(step)
        coeffs, self._is_revised = step.coeffs, False
        peaks = self._find_peaks(coeffs.heaviness, (coeffs.density_mean, coeffs.density_jump), coeffs.viscosity)
        failed, largest, fastest = self._grid.reduce([len(self._faults), *peaks], MPI.MAX).tolist()
        step.viscosity_peaks = largest, fastest
        if failed:
            fluid, row, cells = self._faults[0] if self._faults else (0, 0, np.zeros(0, dtype=int))
            key = "physics.viscosity" + f".{FluidPair._fields[fluid]}" * (not self._is_shared)
            law, fields = self._laws[fluid] or next(filter(None, self._laws)), self._fields(step, row, self._rates[row])
            self._samplers[row].refuse(key, "positive and finite", law, cells, step.time, fields)

    def revise(self, step: Step) -> bool:
        if not self._reads_shear:
            return False
        self._solves += 1
        rates = self._means  # which has been used
        self._write_rates(step.new[: self._grid.dim], rates)
        self._found[0], self._found[1] = self._evaluate(step, 0, rates[0], [])
        mismatch, dissipation = self._grid.reduce(self._compare(step.coeffs.mix, rates[0], self._used, self._found))
        self._mismatch = float(mismatch / (dissipation or 1.0))
        self._is_revised = self._mismatch > MISMATCH and self._solves < MOST_SOLVES
        if self._is_revised:
            self._rates += self._relaxation * (rates - self._rates)
        return self._is_revised

    def judge(self, budget: Budget, dt: float) -> Verdict:
        if self._mismatch <= MISMATCH:
            return Verdict()
        warning = (
            f"the viscosity does not settle within {MOST_SOLVES} solves of a step, so it lags the flow. Use a smaller "
            "time.dt, or a law that is less steep"
        )
        return Verdict(0.5 * dt, 0.0, warning if self._mismatch > 5.0 * MISMATCH else None)
