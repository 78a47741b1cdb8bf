"""What users look at beside the energy: fields for output, the region φ > 0, probes, open sides and integrals."""

from collections.abc import Iterable

import numpy as np

from chns_petsc.case import Case
from chns_petsc.diagnostics.forces import SolidForces
from chns_petsc.diagnostics.laboratory import Laboratory
from chns_petsc.diagnostics.probes import interpolation
from chns_petsc.diagnostics.regions.dual_mesh import Region
from chns_petsc.diagnostics.regions.fluid_domain import FluidDomain
from chns_petsc.diagnostics.side_columns import SideColumns
from chns_petsc.diagnostics.thin_films import ThinFilms
from chns_petsc.diagnostics.wide_cells import WideCells
from chns_petsc.mesh.reductions import JointReduction
from chns_petsc.mesh.stencil import ONE, Array
from chns_petsc.physics.advection.face_values import crossing_rate
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Step
from chns_petsc.schema.columns import probe_fields
from chns_petsc.schema.fields import face_axis


class Measurements:
    """Its sums and peaks travel in `reduction`, after so many of the energy budget's."""

    def __init__(self, case: Case, grid: Grid, step: Step, budget_sums: int, budget_peaks: int) -> None:
        self._grid, self._step = grid, step
        self._row, self._integrals = grid.unknowns.row, case.output.integrals
        self._probes = {
            f"{probe.name}_{name}": (name, *interpolation(case, grid.block, probe.position, name))
            for probe in case.output.probes
            for name in (*probe_fields(grid.dim, grid.flow), *(scalar.name for scalar in case.scalars))
        }
        self._sides = [SideColumns(side, grid, step) for side in grid.boundaries.open]
        self._forces = SolidForces(case, grid, grid.geometry.solids) if grid.geometry.solids and grid.flow else None
        self._names = [
            *self._probes,
            *(name for side in self._sides for name in side.names),
            *(self._forces.names if self._forces else ()),
            *(name for name, _ in self._integrals),
        ]
        self.fluid_domain = FluidDomain(case, grid)
        dual_mesh = self.fluid_domain.dual_mesh
        counts = (
            (budget_sums, len(self._names), dual_mesh.sum_count),
            (budget_peaks, 1, 2, grid.dim, dual_mesh.peak_count),
        )
        self.reduction = JointReduction(grid.comm, *counts)
        (_, self._named, sums), (_, self._crossing, films, wide, peaks) = self.reduction.sums, self.reduction.peaks
        self._films = ThinFilms(case, grid, films) if case.scheme.volume_correction and grid.flow else None
        self.wide_cells = WideCells(case, grid, wide) if grid.block.is_stretched else None
        self._laboratory = Laboratory(grid)
        self._region = Region(dual_mesh, len(grid.unknowns.velocity), self._row["phi"], sums, peaks)

    def _at_cells(self, state: Array, name: str, cells: Array) -> Array:
        if name in self._step.scalars.new:
            return np.asarray(self._step.scalars.new[name][cells])
        if name != "pressure":
            return self._laboratory.values(state, name, self._grid.motion.velocity, cells)
        excess = self._step.gauge_pressure(state, self._grid.block.mesh._replace(rows=cells, width=ONE))
        return state[self._row["p"], cells] + excess[:, 0]

    def measure(self, state: Array, time: float) -> None:
        """Write this rank's part of the measurements into the reduction."""
        grid = self._grid
        if grid.boundaries.open:
            self.fluid_domain.advance(time)
            self._crossing[0] = crossing_rate(grid.block.mesh, grid.geometry.advective_metrics, state)
        self._region.measure(state)
        if self._films:
            self._films.measure(state[self._row["phi"]])
        if self.wide_cells:
            self.wide_cells.measure(state[self._row["phi"]])
        if grid.geometry.solids:
            self.fluid_domain.add_wetted_solids(state, 1.0, None, self._region.sums)
        if self._names:
            probes = [weights @ self._at_cells(state, name, cells) for name, cells, weights in self._probes.values()]
            sides = (side.sums(state) for side in self._sides)
            forces = np.zeros(0)
            if self._forces:  # solids rest in the laboratory, and feel the shear of the velocity there
                forces = self._forces.sums(self._step, self._laboratory.velocities(state, grid.motion.velocity))
            np.concatenate([probes, *sides, forces, self._integrate(state, time)], out=self._named)

    @property
    def crossing_rate(self) -> float:
        """With open sides, the largest outflow of a cell over its volume. It is known after the reduction."""
        return float(self._crossing[0])

    @property
    def thin_places(self) -> dict[str, list[float]]:
        """After the reduction: by fluid, a point where it is thinner than the interface."""
        return self._films.places() if self._films else {}

    def _integrate(self, state: Array, time: float) -> list[float]:
        """This rank's part of `output.integrals`, by the midpoint rule."""
        if not self._integrals:
            return []
        used = {step for _, formula in self._integrals for step in formula.program}
        state = self._laboratory.velocities(state, self._grid.motion.velocity) if used & set("uvw") else state
        fields = {name: self._centred(state, name) for name in (*self._row, "pressure") if name in used}
        fields |= {name: self._grid.block.owned(values) for name, values in self._step.scalars.new.items()}
        points = tuple(map(np.add, self._grid.coordinates(), self._grid.motion.offset))
        volumes = self.fluid_domain.cell_volumes
        with np.errstate(all="ignore"):  # a formula need not be finite in a solid
            values = (formula(*points, t=time, fields=fields) for _, formula in self._integrals)
            return [float(np.sum(volumes * value, where=volumes > 0)) for value in values]

    def columns(self) -> dict[str, float]:
        """Once after each reduction."""
        columns = self._region.columns()
        columns["plus_saturation"] = columns["plus_volume"] / self._grid.geometry.volume
        if self._names:
            columns.update(zip(self._names, self._named.tolist(), strict=True))
        return self._laboratory.add_columns(columns)

    def fields(self, state: Array, names: Iterable[str], upper_faces: bool) -> dict[str, Array]:
        state = self._laboratory.velocities(state, self._grid.motion.velocities[0])
        return {name: self._field(state, name, upper_faces) for name in names}

    def _centred(self, state: Array, name: str) -> Array:
        block, axis = self._grid.block, face_axis(name)
        if axis is None:
            return self._field(state, name, False)
        shift = np.eye(block.dim, dtype=int)[axis]
        return 0.5 * (block.owned(state[axis]) + block.window(state[axis], (-shift).tolist(), shift.tolist()))

    def _field(self, state: Array, name: str, upper_faces: bool) -> Array:
        grid, block = self._grid, self._grid.block
        if name in self._row:
            return block.owned(state[self._row[name]], face_axis(name) if upper_faces else None)
        if name == "pressure":
            pressure = self._step.gauge_pressure(state, block.mesh).reshape(grid.count[::-1])
            return np.add(pressure, block.owned(state[self._row["p"]]), out=pressure)
        velocity = np.zeros((*grid.count[::-1], 3))
        for axis, component in enumerate("uvw"[: grid.dim]):
            velocity[..., axis] = self._centred(state, component)
        return velocity
