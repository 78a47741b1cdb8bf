"""μ, its derivative and its energy: the bulk's from `kernels/potential.py`, and that of the walls."""

from typing import NamedTuple

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.mesh.stencil import Array, Mesh
from chns_petsc.physics.boundary_conditions.side_potential import SideWetting
from chns_petsc.physics.cahn_hilliard import free_energy as kernels
from chns_petsc.physics.cahn_hilliard.calibration import SIXTH_ORDER, calibrate
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.wetting.contact_angle import Wetting
from chns_petsc.stepping.extrapolation import extrapolate

SUMS = (*kernels.SUMS, "wall", "wall_ahead")
EXTREMES = kernels.EXTREMES


class FreeEnergy(NamedTuple):
    """Over λ."""

    discrete: float
    physical: float
    dissipated: float  # by the splitting, in the last step


class Potential:
    """Its methods take states: the new level, and the two before it."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, epsilon, geometry = grid, case.physics.epsilon, grid.geometry
        self._epsilon2, self._phi = epsilon**2, grid.unknowns.rows.phi
        self.damping = case.scheme.damping  # κ
        self.beta = 0.0  # β of the volume correction
        self.weights, self._well = None, SIXTH_ORDER[1:]
        if case.scheme.high_resolution:
            self.weights = np.array([[h**2 / 12, h**4 * calibrate(h / epsilon)[0]] for h in geometry.spacing]).T.copy()
            self._well = tuple(calibrate(max(geometry.spacing) / epsilon)[1:])
        space = grid.block.mesh, geometry.cut_metrics
        self._sums, self._add_stiffness = (
            bind(kernels.free_energy, *space, self._phi),
            bind(kernels.add_stiffness, *space, self.weights),
        )
        self._higher_sums = bind(kernels.higher_energy, *space, self.weights, self._well, self._phi)
        self._explicit, self._star = (
            grid.block.zeros(),
            grid.block.zeros(1),
        )  # untouched, and so free, in the paper's scheme

        self._exits: list[tuple[Array, Array]] = []  # the cells beside each outflow side, and ε² S k / (U τ)
        self._wetting = Wetting(grid, epsilon)
        self._reservoirs = [
            SideWetting(side, geometry, epsilon, self.weights) for side in grid.boundaries.pressure_sides
        ]
        self._wetted: list[SideWetting] = []  # those that act in this step

    @property
    def stiffness(self) -> float:
        """The factor of A φ in μ. A φ* has the rest of ε²."""
        return self._epsilon2 * (3.0 + self.damping) / 4.0

    def prepare(self, now: Array, before: Array, tau: float = 0.0) -> None:
        geometry = self._grid.geometry
        self._exits = [
            (it.cells, self._epsilon2 * geometry.wet_areas(it.faces, it.axis) * it.steepening / (it.held_to * tau))
            for it in self._grid.boundaries.outflows
            if tau
        ]
        self._wetted = [side for side in self._reservoirs if tau and side.acts]
        if rest := self._epsilon2 - self.stiffness:
            self._explicit[...] = 0.0
            extrapolate(now[self._phi], before[self._phi], 1.0, self._star[0])
            self._add_stiffness(rest, self._star, 0, self._explicit)

    def evaluate(self, new: Array, now: Array, before: Array, out: Array, derivative: bool = False) -> None:
        """Write μ − stiffness A φ, or its derivative in φ. A wall adds (γ(a) − γ(b)) / (a − b) times area / volume."""
        phi, now, before = new[self._phi], now[self._phi], before[self._phi]
        kernels.bulk_potential(phi, now, before, self.damping, derivative, out)
        if self.damping != 1.0 and not derivative:
            out += self._explicit
        if self.beta or any(self._well):
            kernels.add_corrections(phi, now, before, self._well, self.beta, derivative, out)
        if self._wetting.acts:
            self._wetting.add_potential(phi, now, before, derivative, out)
        for cells, friction in self._exits:
            rise = 1.5 if derivative else 1.5 * phi[cells] - 2.0 * now[cells] + 0.5 * before[cells]
            out[cells] += friction * rise / self._grid.geometry.volumes(cells)
        for side in self._wetted:
            out[side.cells] += side.term(phi, now, before, derivative) / self._grid.geometry.volumes(side.cells)

    def side_work(self, new: Array, now: Array, before: Array) -> float:
        """What this rank's open sides have given to interfaces in the step, over λ and a plain cell's volume."""
        levels = new[self._phi], now[self._phi], before[self._phi]
        return sum(side.work(*levels) for side in self._wetted) / self._grid.geometry.unit_volume

    def exit_dissipation(self, new: Array, now: Array, before: Array) -> float:
        """This rank's Σ τ ε² S k (D₂φ)² / U over the outflow sides, in units of a plain cell's volume."""
        total = 0.0
        for cells, friction in self._exits:
            total += (
                friction
                @ (1.5 * new[self._phi, cells] - 2.0 * now[self._phi, cells] + 0.5 * before[self._phi, cells]) ** 2
            )
        return total / self._grid.geometry.unit_volume

    def complete(self, state: Array) -> None:
        """Give a level that no step led to its μ = ε² A φ + F′(φ), with the walls' share."""
        mu = state[self._grid.unknowns.rows.mu]
        self.prepare(state, state)
        self.evaluate(state, state, state, mu)
        self._add_stiffness(self.stiffness, state[self._phi][None], 0, mu)
        self._grid.boundaries.fill(state, self._grid.unknowns.only("mu"))

    def measure(self, new: Array, now: Array, before: Array, sums: Array, peaks: Array) -> None:
        """Write this rank's SUMS, in units of a plain cell's volume, and its EXTREMES."""
        self._sums(new, now, before, sums, peaks)
        if self.weights is not None:
            sums[: len(kernels.ENERGY_SUMS)] += self._higher_sums(new, now, before)
        if self._wetting.acts:
            sums[-2:] = self._wetting.energy(new[self._phi], now[self._phi])

    def energy(self, s: dict[str, float]) -> FreeEnergy:
        """From the SUMS over all ranks, as integrals."""
        epsilon2 = self._epsilon2
        splitting = self.damping * (0.125 * epsilon2 * s["grad_change"] + 0.375 * s["change2"])
        return FreeEnergy(
            discrete=0.5 * epsilon2 * s["grad_ahead"] + s["well_ahead"] + s["wall_ahead"] + splitting,
            physical=0.5 * epsilon2 * s["grad"] + s["well"] + s["wall"],
            dissipated=self.damping * (0.25 * epsilon2 * s["grad_bend"] + 0.75 * s["bend2"]),
        )

    def excess_pressure(self, state: Array, mesh: Mesh) -> Array:
        """What a gauge reads beyond p, over λ, by row of the mesh."""
        values, rows = np.empty((mesh.rows.size, int(mesh.width))), self._grid.unknowns.rows
        kernels.excess_pressure(mesh, self._epsilon2, self.beta, state[rows.phi], state[rows.mu], values)
        return values
