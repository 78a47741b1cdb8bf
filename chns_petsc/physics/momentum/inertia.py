"""The flow's terms of the energy law, and the extremes behind the diagnostics. Those of φ are in potential.py.

Sums are in units of a plain cell's volume. `new`, `now` and `before` are levels n + 1, n and n − 1.
"""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel
from chns_petsc.mesh.operators import Points, divergence
from chns_petsc.mesh.stencil import Array, Mesh, Packing, at, larger, pick, varies
from chns_petsc.physics.coefficients import Coefficients, face_density, face_mobility, root_density, strain

SUMS = ("diffusive", "w2", "w_ahead2", "w_bend2", "viscous", "power")
EXTREMES = ("speed2", "divergence", "u_change", "u_bend")


@inline
def _diffusive_dissipation(mesh: Mesh, coeffs: Coefficients, state: Array) -> float:
    """(M Dμ, Dμ)"""
    result, mu = 0.0, coeffs.rows.mu
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            for j in range(len(mesh.strides)):
                along, weight = mesh.strides[j], at(coeffs.cut.area, (j, c)) * mesh.inverse_h[j] ** 2
                mobility = (
                    face_mobility(coeffs, c, along) if coeffs.degeneracy else coeffs.mobility + coeffs.least_mobility
                )
                result += weight * mobility * (state[mu, c] - state[mu, c - along]) ** 2
    return result


@inline
def _face_budget(faces: Points, i: int, coeffs: Coefficients, new: Array, now: Array, before: Array) -> Any:
    """For one component: ‖w‖², ‖2w − wⁿ‖², ‖δ²w‖², momentum, the drag's work, and the largest |Δu| and |δ²u|."""
    mesh, w = faces.mesh, coeffs.rows.weighted + i if varies(coeffs.mix) else i
    w2 = w_ahead2 = w_bend2 = momentum = drag = u_change = u_bend = 0.0
    for row in range(mesh.rows.size):
        for k in range(mesh.width):
            c = mesh.rows[row] + k
            share = faces.row_weights[row] * faces.x_weights[k]
            weight = share * at(coeffs.metrics.area, (i, c))
            if varies(coeffs.drag):
                drag += share * at(coeffs.drag, (i, c)) * new[i, c] ** 2
            w2 += weight * new[w, c] ** 2
            w_ahead2 += weight * (2.0 * new[w, c] - now[w, c]) ** 2
            w_bend2 += weight * (new[w, c] - 2.0 * now[w, c] + before[w, c]) ** 2
            momentum += weight * face_density(coeffs, c, pick(mesh.strides, i)) * new[i, c]
            u_change = larger(u_change, abs(new[i, c] - now[i, c]))
            u_bend = larger(u_bend, abs(new[i, c] - 2.0 * now[i, c] + before[i, c]))
    return w2, w_ahead2, w_bend2, momentum, drag, u_change, u_bend


@inline
def _cell_budget(mesh: Mesh, coeffs: Coefficients, u: Array) -> Any:
    """The diagonal part of the viscous dissipation, the largest squared speed and the largest divergence."""
    stretching = speed2 = largest_divergence = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            centred2 = rate2 = 0.0
            for j in range(len(mesh.strides)):
                above, below = u[j, c + mesh.strides[j]], u[j, c]
                centred2 += (above + below) ** 2
                rate2 += ((above - below) * mesh.inverse_h[j]) ** 2
            stretching += at(coeffs.viscosity, (0, c)) * rate2
            speed2 = larger(speed2, centred2)
            largest_divergence = larger(largest_divergence, abs(divergence(mesh, coeffs.metrics, u, c)))
    return 2.0 * stretching, 0.25 * speed2, largest_divergence


@inline
def _shear(edges: Points, i: int, j: int, coeffs: Coefficients, u: Array) -> Any:
    mesh = edges.mesh
    dissipation = work = 0.0
    for row in range(mesh.rows.size):
        for k in range(mesh.width):
            c = mesh.rows[row] + k
            rate = strain(mesh, u, i, j, c)
            stress = edges.row_weights[row] * edges.x_weights[k] * at(coeffs.viscosity, (i + j, c)) * rate
            dissipation += stress * rate
            work += stress * 0.5 * (u[i, c] + u[i, c - pick(mesh.strides, j)])
    return dissipation, work


@kernel
def shear(edges: Points, i: int, j: int, coeffs: Coefficients, u: Array) -> Any:
    """Σ η S² and Σ η S ui over (i, j) edges, with S = ∂j ui + ∂i uj."""
    return _shear(edges, i, j, coeffs, u)


@kernel
def flow_budget(
    mesh: Mesh,
    faces: tuple[Points, ...] | None,
    edges: tuple[Points, ...],
    sums: Array,
    peaks: Array,
    coeffs: Coefficients,
    gravity: Array,
    new: Array,
    now: Array,
    before: Array,
) -> None:
    """Write SUMS and EXTREMES, with gravity's power alone. `faces` is by axis, or None without flow, and `edges` by
    pair of axes. They are one kernel since, on a small grid, a call costs as much as a loop.
    """
    w2 = w_ahead2 = w_bend2 = viscous = power = speed2 = largest_divergence = u_change = u_bend = 0.0
    if faces is not None:
        for i in range(len(faces)):
            s = _face_budget(faces[i], i, coeffs, new, now, before)
            w2, w_ahead2, w_bend2, power = w2 + s[0], w_ahead2 + s[1], w_bend2 + s[2], power + gravity[i] * s[3]
            viscous, u_change, u_bend = viscous + s[4], larger(u_change, s[5]), larger(u_bend, s[6])
        stretching, speed2, largest_divergence = _cell_budget(mesh, coeffs, new)
        viscous += stretching
        for pair in range(len(edges)):
            viscous += _shear(edges[pair], pair // 2, min(pair + 1, 2), coeffs, new)[0]
    sums[0], sums[1], sums[2] = _diffusive_dissipation(mesh, coeffs, new), w2, w_ahead2
    sums[3], sums[4], sums[5] = w_bend2, viscous, power
    peaks[0], peaks[1], peaks[2], peaks[3] = speed2, largest_divergence, u_change, u_bend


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
    for row in range(mesh.rows.size):
        start = mesh.rows[row]
        for field in range(packing.first, packing.first + packing.slots.size):
            source = packing.rows[row] + packing.slots[field - packing.first]
            part = 0.0
            if field == rows.mu:
                for k in range(mesh.width):
                    c = start + k
                    rate = 3.0 * x[rows.phi, c] - 4.0 * now[rows.phi, c] + before[rows.phi, c]
                    part -= residual[source + k * step] * at(volume, c) * rate
                part *= coeffs.capillarity * coeffs.alpha / 3.0
            elif field < rows.velocities:
                for k in range(mesh.width):
                    c = start + k
                    weight = at(coeffs.metrics.area, (field, c)) * root_density(coeffs, c, pick(mesh.strides, field))
                    part += residual[source + k * step] * weight * x[field, c]
            else:
                multiplier, factor = (rows.mu, coeffs.capillarity) if field == rows.phi else (field, 1.0)
                for k in range(mesh.width):
                    c = start + k
                    weight = at(volume, c) if field == rows.phi else at(coeffs.metrics.volume, c)
                    part += residual[source + k * step] * weight * x[multiplier, c]
                part *= factor
            total += part / scales[field]
    return total
