"""The volume fraction of a fluid, from φ."""

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.stencil import Array, clipped

PURE = 0.98  # the |φ| beyond which a fluid is pure. The traces in a wake must not count at a ratio of 1,000


@inline
def sharp_fraction(phi: float) -> float:
    """A cubic in φ, which passes from 0.1 to 0.9 within 2 ε. The volume correction keeps its integral."""
    s = clipped(phi / PURE, 1.0)
    return 0.5 + 0.25 * s * (3.0 - s * s)


@kernel
def write_fraction(phi: Array, sign: float, is_sharp: bool, out: Array) -> None:
    """That of the fluid with φ = `sign`. Unless it `is_sharp`, it is linear in φ, as in a mixture."""
    no_overlap()
    for c in range(np.uint64(out.size)):
        out[c] = sharp_fraction(sign * phi[c]) if is_sharp else 0.5 + 0.5 * clipped(sign * phi[c], 1.0)
