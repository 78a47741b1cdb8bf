"""The viscous bending of an interface between a contact line's slip length ℓ and the least scale Δ that a run sees.

R. G. Cox, J. Fluid Mech. 168 (1986), gives the angle θ there for a line that advances at a speed U:

    G(θ) − G(θₛ) = (U / σ) ln(Δ / ℓ)        G = ∫ dθ / (η₊ f)
"""

import math

import numpy as np

from chns_petsc.case import Case
from chns_petsc.mesh.stencil import Array
from chns_petsc.schema.pairs import FluidPair

INTERVALS = 2048
# Δ is fitted to a meniscus in a slit, against the same with a slip length that the grid resolves.
OF_PROFILE = 0.18  # in ε
OF_DIFFUSION = {
    "constant": 0.6,
    "degenerate": 0.15,
    "anisotropic": 0.15,
}  # in √(M η / λ), with the M along the interface
BLEND = 4 / 3  # the norm in which Δ and a wall's own slip add up


def cox_table(viscosity: FluidPair) -> Array:
    """G, at evenly spaced cos θ from −1 to 1."""
    edges = np.arccos(np.linspace(-1.0, 1.0, INTERVALS + 1))
    theta = 0.5 * (edges[1:] + edges[:-1])
    ratio, other, sine, cosine = viscosity.minus / viscosity.plus, math.pi - theta, np.sin(theta), np.cos(theta)
    inner, outer = theta**2 - sine**2, other**2 - sine**2
    numerator = 2.0 * sine * (ratio**2 * inner + 2.0 * ratio * (theta * other + sine**2) + outer)
    denominator = ratio * inner * (other + sine * cosine) + outer * (theta - sine * cosine)
    return np.r_[0.0, np.cumsum(np.diff(edges) * denominator / numerator)] / viscosity.plus


def own_slip_length(case: Case) -> float:
    """Δ: the slip length with which a sharp interface would move as the diffuse one does without any."""
    physics = case.physics
    diffusion = math.sqrt(physics.tangential_mobility * physics.viscosity.mean / physics.capillarity)
    # A profile that is less viscous than the thicker fluid lubricates the line, and one that is as viscous blunts it.
    ratio = max(physics.viscosity) / min(physics.viscosity)
    lubrication = {"harmonic": ratio**0.34, "oriented": ratio**0.15, "linear": 0.4 + 0.6 / math.sqrt(ratio)}
    length = OF_PROFILE * physics.epsilon + OF_DIFFUSION[physics.mobility_model] * diffusion
    return lubrication[physics.viscosity_mixing] * length


def missing_logarithm(own: float, slip: Array, acting: Array | float) -> Array:
    """ln(Δ / ℓ), where the flow has a Navier slip `acting` beside its `own`."""
    return np.asarray(np.log(np.maximum((own**BLEND + acting**BLEND) ** (1.0 / BLEND) / slip, 1.0)))
