"""The energy of walls: in each of some cells, g₀ (3φ − φ³) + g₁ F(φ) + g₂ (1 + φ²) − 2 g₃ φ.

`strengths` has a row (g₀, g₁, g₂, g₃, limit) for each cell, and φ is clipped to ± that limit.
"""

from chns_petsc.backend.compile import inline, kernel
from chns_petsc.mesh.stencil import Array, clipped
from chns_petsc.physics.cahn_hilliard.free_energy import double_well


@kernel
def add_wetting(
    cells: Array, strengths: Array, phi: Array, now: Array, before: Array, derivative: bool, out: Array
) -> None:
    """Add its difference quotient between b and a, or the derivative of that in φ."""
    for n in range(cells.size):
        c, cubic, quartic = cells[n], strengths[n, 0], 0.25 * strengths[n, 1]
        square, linear = strengths[n, 2], 2.0 * strengths[n, 3]
        a, b = 1.5 * phi[c] - 0.5 * now[c], 1.5 * now[c] - 0.5 * before[c]
        x, y = clipped(a, strengths[n, 4]), clipped(b, strengths[n, 4])
        quotient = cubic * (3.0 - (x * x + x * y + y * y)) + quartic * (x * x + y * y - 2.0) * (x + y)
        quotient += square * (x + y) - linear
        slope = quartic * (3.0 * x * x + 2.0 * x * y + y * y - 2.0) - cubic * (2.0 * x + y) + square
        if x != a or y != b:
            inverse = 1.0 / (a - b) if x != y else 0.0
            quotient *= (x - y) * inverse
            slope = (
                (3.0 * cubic - 4.0 * quartic * x) * (1.0 - x * x) + (x == a) * (2.0 * square * x - linear) - quotient
            ) * inverse
        out[c] += 1.5 * slope if derivative else quotient


@inline
def energy(strengths: Array, n: int, phi: float) -> float:
    x = clipped(phi, strengths[n, 4])
    repulsion = strengths[n, 2] * (1.0 + x * x) - 2.0 * strengths[n, 3] * x
    return strengths[n, 0] * x * (3.0 - x * x) + strengths[n, 1] * double_well(x) + repulsion


@kernel
def wall_energy(cells: Array, strengths: Array, phi: Array, now: Array) -> tuple[float, float]:
    """At φ, and at a."""
    plain = ahead = 0.0
    for n in range(cells.size):
        value = phi[cells[n]]
        plain += energy(strengths, n, value)
        ahead += energy(strengths, n, 1.5 * value - 0.5 * now[cells[n]])
    return plain, ahead
