"""The term −β g(φ) in the free energy, with g(φ) = φ − φ³ / 3. It leaves the wells at ±1."""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.stencil import Array, Mesh, at, larger


def smooth_step(phi: Any) -> Any:
    """g(φ), whose slope is that of a tanh profile."""
    return phi * (1.0 - phi * phi / 3.0)


inline_smooth_step = inline(smooth_step)


@kernel
def add_multiplier(phi: Array, now: Array, before: Array, beta: float, derivative: bool, out: Array) -> None:
    """Add its difference quotient between b and a, or the derivative of that in φ."""
    no_overlap()
    for c in range(np.uint64(out.size)):
        a, b = 1.5 * phi[c] - 0.5 * now[c], 1.5 * now[c] - 0.5 * before[c]
        out[c] += beta * (a + 0.5 * b if derivative else (a * a + a * b + b * b) / 3.0 - 1.0)


@kernel
def interface_sums(mesh: Mesh, volume: Any, phi: Array, mu: Array, now: Array, before: Array) -> Any:
    """With t = max(1 − φ², 0), the sums of: t μ, t, t², φ (φ² − 1) / 2, and g(a) − g(b)."""
    weighted = weight = weight2 = dissolved = swept = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            t, size = larger(1.0 - phi[c] * phi[c], 0.0), at(volume, c)
            a, b = 1.5 * phi[c] - 0.5 * now[c], 1.5 * now[c] - 0.5 * before[c]
            weighted, weight, weight2 = weighted + size * t * mu[c], weight + size * t, weight2 + size * t * t
            dissolved += size * 0.5 * phi[c] * (phi[c] * phi[c] - 1.0)
            swept += size * (a - b) * (1.0 - (a * a + a * b + b * b) / 3.0)
    return weighted, weight, weight2, dissolved, swept


@kernel
def add_multiplier_pressure(mesh: Mesh, factor: float, phi: Array, out: Array) -> None:
    """factor g(φ), by row of the mesh."""
    no_overlap()
    for row in range(mesh.rows.size):
        for k in range(mesh.width):
            out[row, k] += factor * inline_smooth_step(phi[mesh.rows[row] + k])
