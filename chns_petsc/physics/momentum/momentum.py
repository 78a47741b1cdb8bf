"""Inertia and convection, as a process. Their kernels are in `inertia.py`."""

import math
from typing import Any

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.momentum.inertia import measure_flow, write_heaviness, write_old_momentum
from chns_petsc.physics.process import Budget, Process, Step


class Momentum(Process):
    holds_energy = True
    sums = ("kinetic_error",)  # the kinetic energy of δ²u
    peaks = ("u_change", "u_error", "max_speed", "max_divergence")

    def __init__(self, case: Case, grid: Grid, mix: Any) -> None:
        block, density, self._flows = grid.block, case.physics.density, grid.flow
        self.coefficients = {
            "density_mean": density.mean,
            "density_jump": density.half_jump * grid.flow,
            "steepness": float(case.physics.has_steep_density(case.scheme)),
            "heaviness": block.zeros() if case.physics.has_steep_density(case.scheme) else mix,
            "mass_flow": block.zeros(len(grid.unknowns.velocity)),
        }
        faces = tuple(grid.geometry.points(block.lines(i), i) for i in grid.unknowns.velocity)
        self._write_old = bind(write_old_momentum, block.face_mesh)
        self._measure = bind(measure_flow, block.mesh, faces)

    def predict(self, step: Step) -> None:
        if step.coeffs.steepness:
            write_heaviness(step.coeffs.mix, step.coeffs.steepness, step.coeffs.heaviness)

    def add_known_terms(self, step: Step) -> None:
        if self._flows:
            self._write_old(step.coeffs, step.equations, step.now, step.before)

    def measure(self, step: Step, budget: Budget) -> None:
        if not self._flows:
            return
        w2, ahead2, second2, error2, change, error, speed2, divergence = self._measure(
            step.coeffs, step.new, step.now, step.before
        )
        half = 0.5 * step.coeffs.density_mean
        budget["energy_discrete"] += 0.5 * half * (w2 + ahead2)
        budget["energy_physical"] += half * w2
        budget["dissipation_numerical"] += 0.5 * half * second2
        # w changes as an interface passes, which is an error only where the mass defect is left in.
        budget.update(energy_kinetic=half * w2, kinetic_error=half * (error2 if step.coeffs.steepness else second2))
        budget.update(u_change=change, u_error=error, max_speed=math.sqrt(speed2), max_divergence=divergence)
