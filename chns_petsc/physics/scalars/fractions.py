"""The volume fraction of a fluid, from φ."""

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.stencil import Array, clipped, larger

PURE = 0.98  # the |φ| beyond which a fluid is pure. The traces in a wake must not count at a ratio of 1,000
STEEP = 0.6  # the |φ| of about a cell's depth
HEAP, HEAPED = (
    5.5512,
    1.4,
)  # the factor that gives `heaped_fraction` the integral of a step, and a bound of that fraction


@inline
def sharp_fraction(phi: float, pure: float) -> float:
    """A cubic in φ, which is 0 or 1 from |φ| = `pure` on."""
    s = clipped(phi / pure, 1.0)
    return 0.5 + 0.25 * s * (3.0 - s * s)


@kernel
def write_fraction(phi: Array, sign: float, pure: float, out: Array) -> None:
    """That of the fluid with φ = `sign`. If `pure` is 0, it is linear in φ, as in a mixture."""
    no_overlap()
    for c in range(np.uint64(out.size)):
        out[c] = sharp_fraction(sign * phi[c], pure) if pure else 0.5 + 0.5 * clipped(sign * phi[c], 1.0)


@kernel
def write_heaped_fraction(phi: Array, sign: float, out: Array) -> None:
    """A fraction that is 0 in all the other fluid, and makes up for that by passing 1 in its own; over `HEAPED`.

    A trace of a large capacity would saturate the other fluid as that flows past, as if diffusion had done so.
    """
    no_overlap()
    for c in range(np.uint64(out.size)):
        s = larger(clipped(sign * phi[c] / PURE, 1.0), 0.0)
        out[c] = s * s * (1.0 + HEAP * (1.0 - s)) / HEAPED
