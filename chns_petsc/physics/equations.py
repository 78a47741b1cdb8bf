"""The four equations of a step. One kernel gives the residual, the Jacobian's action and, by probing, its entries.

    s D₂w + B(m*, u) − div(η (∇u + ∇uᵀ)) + D p + λ c Dμ = ρ g + f_u
    d u = 0
    D₂φ − d(M Dμ) + d(c u) = f_φ
    μ = the form in cahn_hilliard/free_energy.py

They are solved in an equivalent form, which two product rules give exactly on this grid. The unknown pressure is
P = p + λ c μ, so that D p + λ c Dμ = D P − λ μ Dc; and c times the second equation is taken from the third, which
leaves u·Dc for d(c u). Flow and phase are then coupled at interfaces only. In the first form the bulk carries
large terms that cancel, and whatever an inexact projection leaves of them swamps a low mobility.
"""

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import divergence, gradient
from chns_petsc.mesh.stencil import Array, Index, Mesh, Packing, at, first_entry, pack_run, pick
from chns_petsc.physics.advection.face_values import transport
from chns_petsc.physics.cahn_hilliard.diffusion import capillary_force, cross_diffusion, diffusion, is_anisotropic
from chns_petsc.physics.cahn_hilliard.free_energy import wide_laplacian
from chns_petsc.physics.coefficients import Coefficients, Equations, face_density, root_density
from chns_petsc.physics.momentum.inertia import convection
from chns_petsc.physics.viscosity.stress import viscous_term

# One equation is applied to so many cells before the next. Row by row, they read more arrays than can be prefetched.
BATCH_CELLS = 2048


@inline
def known(equations: Equations, residual: bool, field: int, c: Index) -> float:
    return equations.known[field, c] if residual else 0.0


@kernel
def apply_equations(
    mesh: Mesh,
    coeffs: Coefficients,
    equations: Equations,
    x: Array,
    residual: bool,
    line: Array,
    out: Array,
    packing: Packing,
) -> None:
    """Write the equations that `packing` holds: their residual at x, or else the Jacobian times x."""
    no_overlap()
    rows, metrics = coeffs.rows, coeffs.metrics
    batch = 1 + BATCH_CELLS // (1 + np.int64(mesh.width))
    for first in range(0, mesh.runs.size, batch):
        for field in range(packing.first, packing.first + packing.slots.size):
            scale = equations.scales[field]
            for run in mesh.runs[first : first + batch]:
                start, width = run.start, run.high - run.low
                if field == rows.phi:
                    for k in range(width):
                        c = start + k
                        value = coeffs.alpha * x[field, c] + diffusion(mesh, coeffs, x, c)
                        value -= known(equations, residual, field, c)
                        line[k] = scale * (value + transport(mesh, coeffs, x, c) if rows.velocities else value)
                    if is_anisotropic(coeffs):
                        for k in range(width):
                            line[k] += scale * cross_diffusion(mesh, coeffs, x, start + k)
                elif field == rows.mu:
                    for k in range(width):
                        c = start + k
                        bulk = equations.known[field, c] if residual else equations.slope[c] * x[rows.phi, c]
                        line[k] = scale * (
                            x[field, c]
                            - equations.laplacian_factor
                            * wide_laplacian(mesh, coeffs.cut, equations.weights, x, rows.phi, c)
                            - bulk
                        )
                elif field == rows.p:
                    for k in range(width):
                        line[k] = scale * divergence(mesh, metrics, x, start + k)
                else:
                    across = pick(mesh.strides, field)
                    for k in range(width):
                        c = start + k
                        inertia = coeffs.alpha * face_density(coeffs, c, across) * x[field, c]
                        pressure = gradient(mesh, x, rows.p, field, c)
                        line[k] = inertia + pressure + capillary_force(mesh, coeffs, x, field, c)
                        line[k] -= known(equations, residual, field, c)
                    for k in range(width):
                        c = start + k
                        stresses = convection(mesh, equations.mass_flow, x, field, c)
                        stresses += viscous_term(mesh, coeffs, x, field, c)
                        force = line[k] + stresses / at(metrics.face_volume, (field, c))
                        line[k] = scale * force / root_density(coeffs, c, across)
                pack_run(line, run, out, packing, field)


@kernel
def apply_capillarity(
    mesh: Mesh, coeffs: Coefficients, scales: Array, x: Array, line: Array, out: Array, packing: Packing
) -> None:
    """The Jacobian's block from the phase to the flow, alone: the Schur factorisation applies it every iteration."""
    no_overlap()
    for run in mesh.runs:
        start, width = run.start, run.high - run.low
        for i in range(packing.first, packing.first + packing.slots.size):
            if i == coeffs.rows.p:
                for k in range(width):
                    line[k] = 0.0
            else:
                scale, across = scales[i], pick(mesh.strides, i)
                for k in range(width):
                    c = start + k
                    line[k] = scale * capillary_force(mesh, coeffs, x, i, c) / root_density(coeffs, c, across)
            pack_run(line, run, out, packing, i)


@kernel
def shift_pressure(
    mesh: Mesh, rows: tuple[int, int], advected: Array, factor: float, x: Array, packing: Packing
) -> None:
    """Add factor c μ to the pressure in a vector. `rows` are those of p and μ."""
    no_overlap()
    step, p, mu = np.uint64(packing.slots.size), packing.slots[rows[0]], packing.slots[rows[1]]
    for run in mesh.runs:
        for k in range(run.low, run.high):
            cell = packing.rows[run.row] + k * step
            x[cell + p] += factor * advected[mesh.rows[run.row] + k] * x[cell + mu]


@kernel
def energy_defect(
    mesh: Mesh,
    coeffs: Coefficients,
    scales: Array,
    x: Array,
    now: Array,
    before: Array,
    residual: Array,
    packing: Packing,
) -> float:
    """What a residual leaves of the energy law, per unit of τ: each equation times its multiplier."""
    rows, volume, step = coeffs.rows, coeffs.cut.volume, np.uint64(packing.slots.size)
    total = 0.0
    for run in mesh.runs:
        start, width = run.start, run.high - run.low
        for field in range(packing.first, packing.first + packing.slots.size):
            source = first_entry(packing, run, field)
            part = 0.0
            if field == rows.mu:
                for k in range(width):
                    c = start + k
                    rate = 3.0 * x[rows.phi, c] - 4.0 * now[rows.phi, c] + before[rows.phi, c]
                    part -= residual[source + k * step] * at(volume, c) * rate
                part *= coeffs.capillarity * coeffs.alpha / 3.0
            elif field < rows.velocities:
                for k in range(width):
                    c = start + k
                    weight = at(coeffs.metrics.face_volume, (field, c)) * root_density(
                        coeffs, c, pick(mesh.strides, field)
                    )
                    part += residual[source + k * step] * weight * x[field, c]
            else:
                multiplier, factor = (rows.mu, coeffs.capillarity) if field == rows.phi else (field, 1.0)
                for k in range(width):
                    c = start + k
                    weight = at(volume, c) if field == rows.phi else at(coeffs.metrics.volume, c)
                    part += residual[source + k * step] * weight * x[multiplier, c]
                part *= factor
            total += part / scales[field]
    return total
