"""The growth rate of a ripple on a viscous thread in another viscous fluid, inside a free-slip tube.

This is the linear problem of S. Tomotika, Proc. R. Soc. A 150 (1935) 322, with inertia. The thread's radius and the
surface tension are 1.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import i0, i1, ive, kve

Fluid = tuple[float, float]  # density and viscosity


def _radial_shape(q: float, tube: float | None) -> float:
    """f′ / f at r = 1, for the Bessel function f(q r) of order 1 that is zero on the axis, or else on the tube."""
    if tube is None:
        return float(q * ive(0, q) / ive(1, q) - 1)
    echo = kve(1, q * tube) / ive(1, q * tube) * math.exp(2 * q * (1 - tube))
    return float(-q * (kve(0, q) + echo * ive(0, q)) / (kve(1, q) - echo * ive(1, q)) - 1)


def _modes(rate: float, k: float, fluid: Fluid, tube: float | None) -> np.ndarray:
    """A column for the potential and for the vortical flow u = f(r) cos(k z), each with f(1) = 1.

    The rows are u, the axial velocity, the shear stress and the normal stress at r = 1; the middle two times −k.
    """
    density, viscosity = fluid
    columns = []
    for q, has_pressure in ((k, True), (math.sqrt(k * k + rate * density / viscosity), False)):
        slope = _radial_shape(q, tube)
        pressure = -has_pressure * density * rate * (slope + 1) / k**2
        columns.append([1.0, slope + 1, viscosity * (q * q + k * k), 2 * viscosity * slope - pressure])
    return np.transpose(columns)


def growth_rate(k: float, thread: Fluid, outside: Fluid, tube: float) -> float:
    """For a wave number below 1."""

    def mismatch(rate: float) -> float:
        jumps = np.hstack([_modes(rate, k, thread, None), -_modes(rate, k, outside, tube)])
        amplitudes = np.linalg.solve(jumps, [0.0, 0.0, 0.0, 1 - k * k])  # that a ripple of height 1 drives
        return float(amplitudes[:2].sum() - rate)

    inviscid = math.sqrt(k * (1 - k * k) * i1(k) / i0(k) / thread[0])  # Rayleigh's, in a vacuum: nothing is faster
    return float(brentq(mismatch, 1e-4 * inviscid, inviscid))
