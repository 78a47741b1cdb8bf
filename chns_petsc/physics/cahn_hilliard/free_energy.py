"""The form of μ, its derivative and its energy, side by side.

    μ = ε² A (a + b) / 2 + χ(a, b) − (a + b) / 2 + κ (¼ ε² A + ¾) δ²φ
    a = (3φ − φⁿ) / 2        b = (3φⁿ − φⁿ⁻¹) / 2        χ = ¼ (a² + b²)(a + b)

Times a − b, it is the change of ½ ε² (A a, a) + (F(a), 1) + κ [⅛ ε² (A Δ, Δ) + ⅜ ‖Δ‖²], with Δ = φ − φⁿ, plus the
numerical dissipation κ [¼ ε² (A δ²φ, δ²φ) + ¾ ‖δ²φ‖²]. The paper has κ = 1, and then μ = ε² A φ + χ − φ*.

In the high-resolution scheme, A gains w₂ Aⱼ² + w₃ Aⱼ³ along each axis, with `weights` = (w₂, w₃) by axis, and F gains
Q = γ₃ t³ + γ₄ t⁴ + ..., with t = max(1 − φ², 0). μ then gains (Q(a) − Q(b)) / (a − b).
"""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import SOLID_VOLUME, Metrics, diffusive_outflow, inverse_distance, minus_laplacian
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, larger, varies

Well = tuple[float, ...]  # γ₃, γ₄, ...


@inline
def double_well(s: float) -> float:
    return 0.25 * (s * s - 1.0) ** 2


@inline
def well_correction(well: Well, s: float) -> float:
    t, total = larger(1.0 - s * s, 0.0), 0.0
    for n in range(len(well)):
        total = total * t + well[len(well) - 1 - n]
    return t * t * t * total


@inline
def axis_laplacian(mesh: Mesh, metrics: Metrics, x: Array, field: int, j: int, c: Index) -> float:
    """Aⱼ φ in uncut cells, and else 0."""
    along, here = mesh.strides[j], x[field, c]
    outflow = diffusive_outflow(mesh, metrics, j, c, here - x[field, c + along], x[field, c - along] - here)
    return at(metrics.uncut, c) * outflow


@inline
def uncut_laplacian(mesh: Mesh, metrics: Metrics, j: int, c: Index, above: float, here: float, below: float) -> float:
    """Aⱼ through the faces between two uncut cells alone."""
    along, uncut = mesh.strides[j], metrics.uncut
    above, below = at(uncut, c + along) * (here - above), at(uncut, c - along) * (below - here)
    return at(uncut, c) * diffusive_outflow(mesh, metrics, j, c, above, below)


@inline
def wide_laplacian(mesh: Mesh, metrics: Metrics, weights: Any, x: Array, field: int, c: Index) -> float:
    """A φ"""
    total = minus_laplacian(mesh, metrics, x, field, c)
    if varies(weights):
        for j in range(len(mesh.strides)):
            up, down = c + mesh.strides[j], c - mesh.strides[j]
            top = axis_laplacian(mesh, metrics, x, field, j, up + mesh.strides[j])
            above, here = axis_laplacian(mesh, metrics, x, field, j, up), axis_laplacian(mesh, metrics, x, field, j, c)
            below = axis_laplacian(mesh, metrics, x, field, j, down)
            bottom = axis_laplacian(mesh, metrics, x, field, j, down - mesh.strides[j])
            second, third = at(weights, (0, j)), at(weights, (1, j))
            upper = second * above + third * uncut_laplacian(mesh, metrics, j, up, top, above, here)
            middle = second * here + third * uncut_laplacian(mesh, metrics, j, c, above, here, below)
            lower = second * below + third * uncut_laplacian(mesh, metrics, j, down, here, below, bottom)
            total += diffusive_outflow(mesh, metrics, j, c, middle - upper, lower - middle)
    return total


@kernel
def add_laplacian(mesh: Mesh, metrics: Metrics, weights: Any, factor: float, x: Array, field: int, out: Array) -> None:
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            out[c] += factor * wide_laplacian(mesh, metrics, weights, x, field, c)


@kernel
def bulk_potential(phi: Array, now: Array, before: Array, damping: float, derivative: bool, out: Array) -> None:
    """χ(a, b) − φ* − ¾ (1 − κ) δ²φ, or its derivative in φ."""
    no_overlap()
    undamped = 0.75 * (1.0 - damping)
    for c in range(np.uint64(out.size)):
        a, b, star = 1.5 * phi[c] - 0.5 * now[c], 1.5 * now[c] - 0.5 * before[c], 2.0 * now[c] - before[c]
        if derivative:
            out[c] = 0.375 * (3.0 * a * a + 2.0 * a * b + b * b) - undamped
        else:
            out[c] = 0.25 * (a * a + b * b) * (a + b) - star - undamped * (phi[c] - star)


@kernel
def add_well_correction(
    runs: Array, phi: Array, now: Array, before: Array, well: Well, derivative: bool, out: Array
) -> None:
    """Add the difference quotient of Q between b and a, or its derivative in φ."""
    no_overlap()
    for run in runs:
        for c in range(run.start, run.stop):
            a, b = 1.5 * phi[c] - 0.5 * now[c], 1.5 * now[c] - 0.5 * before[c]
            t_a, t_b = 1.0 - a * a, 1.0 - b * b
            x, y = larger(t_a, 0.0), larger(t_b, 0.0)
            # Each term is (xⁿ − yⁿ) / (x − y), and its slope is in x.
            term, term_slope, power, quotient, slope = x + y, 1.0, y, 0.0, 0.0
            for n in range(len(well)):
                power *= y
                term, term_slope = x * term + power, x * term_slope + term
                quotient, slope = quotient + well[n] * term, slope + well[n] * term_slope
            # The fraction of the way from b to a on which t is not clipped
            crosses = t_a * t_b < 0.0
            inverse = 1.0 / (t_a - t_b if crosses else 1.0)
            fraction = (x - y) * inverse if crosses else 1.0
            if derivative:
                inside = 1.0 if t_a > 0.0 else 0.0
                slope *= inside * fraction
                slope += quotient * (inside - fraction) * inverse if crosses else 0.0
                out[c] += 1.5 * (2.0 * a * (a + b) * slope - fraction * quotient)
            else:
                out[c] -= (a + b) * fraction * quotient


@inline
def squares(weight: float, new: float, now: float, before: float) -> tuple[float, float, float, float]:
    """From what a linear operator makes of three levels, the squares of what it makes of φ, a, Δ and δ²φ."""
    ahead, second = 1.5 * new - 0.5 * now, new - 2.0 * now + before
    return weight * new * new, weight * ahead * ahead, weight * (new - now) ** 2, weight * second * second


@kernel
def plain_energy(mesh: Mesh, metrics: Metrics, phi: int, new: Array, now: Array, before: Array) -> Any:
    """Three groups of numbers, from the states at three levels.

    The sums of F(φ) and F(a), and (A q, q) for q = φ, a, Δ and δ²φ; those of φ, Δ² and (δ²φ)²; and the largest φ, −φ,
    |Δ| and |δ²φ|.
    """
    mass = well = well_ahead = change2 = second2 = grad = grad_ahead = grad_change = grad_second = 0.0
    phi_max = minus_phi_min = -1e300
    phi_change = phi_second = 0.0
    for run in mesh.runs:
        row_mass = 0.0  # a sum of sums keeps round-off far below the limit on the mass error
        for c in range(run.start, run.stop):
            value, change, volume = new[phi, c], new[phi, c] - now[phi, c], at(metrics.volume, c)
            second = change - (now[phi, c] - before[phi, c])
            row_mass += volume * value
            well += volume * double_well(value)
            well_ahead += volume * double_well(value + 0.5 * change)
            change2 += volume * change * change
            second2 += volume * second * second
            absent = 1e300 if varies(metrics.uncut) and volume < 2.0 * SOLID_VOLUME else 0.0
            phi_max, minus_phi_min = larger(phi_max, value - absent), larger(minus_phi_min, -value - absent)
            phi_change, phi_second = larger(phi_change, abs(change)), larger(phi_second, abs(second))
        mass += row_mass
        for c in range(run.start, run.stop):
            for j in range(len(mesh.strides)):
                below, weight = c - mesh.strides[j], at(metrics.face_volume, (j, c)) * inverse_distance(mesh, j, c) ** 2
                s = squares(
                    weight,
                    new[phi, c] - new[phi, below],
                    now[phi, c] - now[phi, below],
                    before[phi, c] - before[phi, below],
                )
                grad, grad_ahead = grad + s[0], grad_ahead + s[1]
                grad_change, grad_second = grad_change + s[2], grad_second + s[3]
    energies = well, well_ahead, grad, grad_ahead, grad_change, grad_second
    return energies, (mass, change2, second2), (phi_max, minus_phi_min, phi_change, phi_second)


@kernel
def higher_energy(
    mesh: Mesh, metrics: Metrics, weights: Array, well: Well, phi: int, new: Array, now: Array, before: Array
) -> Any:
    """What the high-resolution scheme adds to the first group: Q, and w₂ ‖Aⱼ q‖² + w₃ ‖D Aⱼ q‖² for each axis."""
    plain = ahead = grad = grad_ahead = grad_change = grad_second = 0.0
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            plain += at(metrics.volume, c) * well_correction(well, new[phi, c])
            ahead += at(metrics.volume, c) * well_correction(well, 1.5 * new[phi, c] - 0.5 * now[phi, c])
        for c in range(run.start, run.stop):
            for j in range(len(mesh.strides)):
                below = c - mesh.strides[j]
                newest = axis_laplacian(mesh, metrics, new, phi, j, c)
                older = axis_laplacian(mesh, metrics, now, phi, j, c)
                oldest = axis_laplacian(mesh, metrics, before, phi, j, c)
                s = squares(weights[0, j] * at(metrics.volume, c), newest, older, oldest)
                t = squares(
                    weights[1, j]
                    * at(metrics.uncut, c)
                    * at(metrics.uncut, below)
                    * at(metrics.face_volume, (j, c))
                    * inverse_distance(mesh, j, c) ** 2,
                    newest - axis_laplacian(mesh, metrics, new, phi, j, below),
                    older - axis_laplacian(mesh, metrics, now, phi, j, below),
                    oldest - axis_laplacian(mesh, metrics, before, phi, j, below),
                )
                grad, grad_ahead = grad + s[0] + t[0], grad_ahead + s[1] + t[1]
                grad_change, grad_second = grad_change + s[2] + t[2], grad_second + s[3] + t[3]
    return plain, ahead, grad, grad_ahead, grad_change, grad_second


@kernel
def add_capillary_pressure(mesh: Mesh, factor: float, epsilon2: float, phi: Array, mu: Array, out: Array) -> None:
    """factor (φ μ − F − ½ ε² |∇φ|²) by row of the mesh, with each squared derivative the mean of its two faces'."""
    no_overlap()
    for row in range(mesh.rows.size):
        for k in range(mesh.width):
            c = mesh.rows[row] + k
            excess = phi[c] * mu[c] - double_well(phi[c])
            for j in range(len(mesh.strides)):
                up, down = c + mesh.strides[j], c - mesh.strides[j]
                above = (phi[up] - phi[c]) * inverse_distance(mesh, j, up)
                below = (phi[c] - phi[down]) * inverse_distance(mesh, j, c)
                excess -= 0.25 * epsilon2 * (above * above + below * below)
            out[row, k] += factor * excess
