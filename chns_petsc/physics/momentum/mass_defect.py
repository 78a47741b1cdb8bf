"""The force that lets a uniform stream carry any density unchanged.

In such a stream s D₂w + B(m*, u) is u (s D₂s + ½ d m*), which vanishes only as far as the density obeys its own
conservation law. Across a steep density, what is left would drive the light fluid. This force takes it back:

    X = [ρ (4 uⁿ − uⁿ⁻¹) − s (4 wⁿ − wⁿ⁻¹)] / (2τ) + B(m*, 1) u*

It is known before the solve, and its work is booked. Rough data make it large, so it is limited. It is also a
negative drag wherever the density grows, which would feed ripples and narrow jets until a splash runs away. So it
acts only where uⁿ is nearly that of all the neighbouring faces.
"""

from typing import Any

from chns_petsc.backend.compile import bind, inline, kernel, no_overlap
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, clipped, larger, pick
from chns_petsc.physics.coefficients import Coefficients, face_density, root_density
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.momentum.inertia import face_flow
from chns_petsc.physics.process import Budget, Process, Step

LARGEST_SHARE = 0.25  # of α ρ (|uⁿ| + |uⁿ⁻¹|)
ROUGHEST = 1.0 / 3.0  # the fraction of a face's velocity by which a neighbour must lag to turn the force off


@inline
def _smoothness(mesh: Mesh, u: Array, i: int, c: Index) -> float:
    """From 1, where no neighbour is slower than this face, down to 0."""
    excess = 0.0
    for j in range(len(mesh.strides)):
        above, below = u[i, c + mesh.strides[j]], u[i, c - mesh.strides[j]]
        excess = larger(excess, larger((u[i, c] - above) * u[i, c], (u[i, c] - below) * u[i, c]))
    return larger(1.0 - (excess / (ROUGHEST * u[i, c] ** 2 + 1e-100)) ** 2, 0.0)


@inline
def _force(mesh: Mesh, coeffs: Coefficients, m: Array, now: Array, before: Array, i: int, c: Index) -> Any:
    across, w, outflow = pick(mesh.strides, i), coeffs.rows.weighted + i, 0.0
    for j in range(len(mesh.strides)):
        up = c + mesh.strides[j]
        outflow += face_flow(mesh, m, j, up) + face_flow(mesh, m, j, up - across)
        outflow -= face_flow(mesh, m, j, c) + face_flow(mesh, m, j, c - across)
    density = face_density(coeffs, c, across)
    weighted = coeffs.density_mean * root_density(coeffs, c, across) * (4.0 * now[w, c] - before[w, c])
    force = coeffs.alpha / 3.0 * (density * (4.0 * now[i, c] - before[i, c]) - weighted)
    force += 0.25 * outflow / (at(coeffs.metrics.face_volume, (i, c)) + 1e-30) * (2.0 * now[i, c] - before[i, c])
    force *= _smoothness(mesh, now, i, c)
    return clipped(force, LARGEST_SHARE * coeffs.alpha * density * (abs(now[i, c]) + abs(before[i, c])))


@kernel
def add_force(mesh: Mesh, i: int, coeffs: Coefficients, m: Array, now: Array, before: Array, out: Array) -> None:
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            out[i, c] += _force(mesh, coeffs, m, now, before, i, c)


@kernel
def power_of_force(mesh: Mesh, i: int, coeffs: Coefficients, m: Array, now: Array, before: Array, u: Array) -> float:
    power = 0.0
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            force = _force(mesh, coeffs, m, now, before, i, c)
            power += at(coeffs.metrics.face_volume, (i, c)) * force * u[i, c]
    return power


class MassDefect(Process):
    """It needs the mass flux whole, with its ghosts. The faces in the box's sides have no such force."""

    def __init__(self, grid: Grid) -> None:
        block, meshes = grid.block, []
        for i in grid.unknowns.velocity:
            lines = block.lines()
            lines[i] = lines[i][int(block.touches(i, 0)) :]
            meshes.append((block.mesh_over(lines), i))
        self._add_forces = [bind(add_force, *it) for it in meshes]
        self._powers = [bind(power_of_force, *it) for it in meshes]

    def add_known_terms(self, step: Step) -> None:
        for add in self._add_forces:
            add(step.coeffs, step.equations.mass_flow, step.now, step.before, step.equations.known)

    def measure(self, step: Step, budget: Budget) -> None:
        if step.tau:
            arguments = step.coeffs, step.equations.mass_flow, step.now, step.before, step.new
            work = step.tau * sum(power(*arguments) for power in self._powers)
            for name in ("energy_input", "energy_correction"):
                budget[name] += work
