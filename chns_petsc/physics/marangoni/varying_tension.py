"""A surface tension that is a formula, as a process. λ and the profile keep to σ₀, and the rest is a known force."""

import math

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.case.reference_properties import SAFE_EXCESS
from chns_petsc.mesh.operators import extrapolate
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.cahn_hilliard.mobility_tensor import write_distance
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.marangoni import layer_stress
from chns_petsc.physics.marangoni.forces import project_on_interface, write_force
from chns_petsc.physics.process import Budget, Process, Step, Verdict
from chns_petsc.physics.sampling import Sampler
from chns_petsc.physics.scalars.fractions import PURE, write_fraction
from chns_petsc.physics.viscosity.viscosity import Viscosity
from chns_petsc.physics.volume_correction.interface_mean import InterfaceMean
from chns_petsc.physics.volume_correction.volume_correction import LARGEST_BETA, PER_MU

LEVEL_BELOW = 0.5  # the slope of atanh c, in 1 / ε, under which the normal fades. An interface has 0.71
VISCOUS_STEP, INERTIAL_STEP = 3.0, 1.0  # the longest, in (η₊ + η₋) h / E and √(ρ h³ / E), for an explicit modulus E
UNSTABLE = 3.0  # times that


class VaryingTension(Process):
    sums = ("energy_marangoni",)

    def __init__(self, case: Case, grid: Grid, viscosity: Viscosity) -> None:
        block, self._physics = grid.block, case.physics
        assert case.physics.tension_law is not None
        self._grid, self._law, self._sampler = grid, case.physics.tension_law, Sampler(grid)
        self._surfactants = [it.name for it in case.scalars if it.on_interface and it.name in self._law.program]
        (self._fraction, self._curvature, self._nothing), self._force = block.zeros(3), block.zeros(grid.dim)
        self._mean = InterfaceMean(grid, case.physics.epsilon, LARGEST_BETA)
        self._write_force, self._in_sides = (
            bind(write_force, block.face_mesh),
            grid.boundaries.faces_of(list(grid.boundaries)),
        )
        self._viscosity, (self._distance, self._projected) = viscosity, block.zeros(2)
        # A scalar's slope jumps at the interface if the conductivities differ.
        named = (it for it in case.scalars if it.name in self._law.program)
        self._has_kink = any(len({a * b for a, b in zip(it.capacity, it.diffusivity, strict=True)}) > 1 for it in named)
        around, least = (
            block.mesh_over([np.arange(-1, n + 1) for n in block.count]),
            (LEVEL_BELOW / case.physics.epsilon) ** 2,
        )
        self._project, self._write_directions = (
            bind(project_on_interface, block.mesh, least),
            bind(layer_stress.write_directions, around, least),
        )
        self._weigh_directions = bind(
            layer_stress.weigh_directions, around, block.face_mesh, grid.geometry.whole_metrics
        )
        self._add_divergence = bind(
            layer_stress.add_stress_divergence, block.mesh, grid.geometry.whole_metrics.face_volume
        )
        self._normals, (self._shears, self._on_edges) = block.zeros(grid.dim), block.zeros(2, 2 * grid.dim - 2)
        self._counts, self._modulus = block.zeros(dtype=bool), 0.0
        block.owned(self._counts)[...] = (
            block.owned(grid.geometry.solids.volume_fraction) > 0.0 if grid.geometry.solids else True
        )

    def predict(self, step: Step) -> None:
        """c is still mirrored in the sides."""
        advected, mu, curvature = step.coeffs.advected, step.coeffs.rows.mu, self._curvature
        write_fraction(advected, 1.0, PURE, self._fraction)
        extrapolate(step.now[mu], step.before[mu], 1.0, curvature)
        self._mean(advected, self._nothing, PER_MU, curvature, 0.0, curvature)
        curvature += step.beta
        tension = self._tension(step, np.flatnonzero(self._counts & (abs(advected) < PURE)))
        write_distance(advected, self._distance)
        if self._has_kink:
            self._project(self._distance, tension, self._projected)
            self._mean.fill_ghosts((tension := self._projected)[None])
        reference, capillarity = self._physics.surface_tension, step.coeffs.capillarity
        self._write_force(self._fraction, tension, curvature, reference, capillarity, self._force)
        self._write_directions(self._distance, tension, self._normals, self._shears)
        mixture = step.coeffs.mix, self._viscosity.pure, self._fraction, *self._viscosity.by_fluid
        self._weigh_directions(*mixture, self._normals, self._shears, self._on_edges)
        self._add_divergence(self._normals, self._on_edges, self._force)
        self._force.put(self._in_sides, 0.0)

    def _tension(self, step: Step, band: Array) -> Array:
        """Collective. It has to be positive only in the `band` of the interface."""
        fields, reference = step.scalars.expected, self._physics.surface_tension
        tension = self._sampler.everywhere(self._law, step.time, fields)
        if (bad := np.flatnonzero(~_is_valid(tension))).size:  # an extrapolation may overshoot
            tension[bad] = self._sampler.at(self._law, bad, step.time, step.scalars.now)
        bad = band[~_is_valid(tension[band])]
        tension[~_is_valid(tension)] = reference
        modulus = np.maximum(tension[band] - SAFE_EXCESS * reference, 0.0)
        for name in self._surfactants:  # the surface's elasticity
            values = step.scalars.now[name][band]
            slope = self._sampler.slope(
                self._law, band, step.time, step.scalars.now, name, float(abs(values).max(initial=0.0))
            )
            modulus += abs(values * slope)
        failed, self._modulus = self._grid.reduce([bad.size, modulus.max(initial=0.0)], MPI.MAX).tolist()
        if failed:
            self._sampler.refuse(
                "physics.surface_tension", "positive and finite", self._law, bad, step.time, step.scalars.now
            )
        return tension

    def add_known_terms(self, step: Step) -> None:
        step.equations.known[: self._grid.dim] += self._force

    def measure(self, step: Step, budget: Budget) -> None:
        if step.tau:
            work = step.tau * sum(
                self._grid.geometry.inner(force, step.new[i], i) for i, force in enumerate(self._force)
            )
            budget["energy_input"] += work
            budget["energy_marangoni"] = work

    def judge(self, budget: Budget, dt: float) -> Verdict:
        if not self._modulus:
            return Verdict()
        physics, width = self._physics, self._grid.block.finest
        longest = VISCOUS_STEP * sum(physics.viscosity) * width / self._modulus
        longest += INERTIAL_STEP * math.sqrt(physics.density.mean * width**3 / self._modulus)
        warning = (
            "the steps are too long for the part of the tension that varies, which is explicit, so the interface may "
            'ring. Use a smaller time.dt, or time.dt = "auto"'
        )
        return Verdict(longest, 0.0, warning if dt > UNSTABLE * longest else None)

    def columns(self, budget: Budget) -> dict[str, float]:
        return {"energy_marangoni": budget["energy_marangoni"]}


def _is_valid(values: Array) -> Array:
    return (values > 0.0) & (values < math.inf)
