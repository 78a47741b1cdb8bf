"""The linear motion of a standing capillary wave between two unbounded fluids of equal kinematic viscosity.

A. Prosperetti, "Motion of two superposed viscous fluids", Phys. Fluids 24 (1981) 1217.
"""

import math

import numpy as np


def inviscid_frequency(wavenumber: float, surface_tension: float, densities: tuple[float, float]) -> float:
    return math.sqrt(surface_tension * wavenumber**3 / sum(densities))


def relative_amplitude(
    times: np.ndarray,
    wavenumber: float,
    surface_tension: float,
    densities: tuple[float, float],
    kinematic_viscosity: float,
) -> np.ndarray:
    """a(t) / a(0), for fluids that start at rest.

    With s = ν k² and β = ρ₁ ρ₂ / (ρ₁ + ρ₂)², the Laplace transform of a is rational in z = √(p + s). Each pole,
    a root of the quartic below, gives one term.
    """
    from scipy.special import erfc, erfcx

    s = kinematic_viscosity * wavenumber**2
    beta = math.prod(densities) / sum(densities) ** 2
    omega_squared = inviscid_frequency(wavenumber, surface_tension, densities) ** 2
    shear = (1 - 4 * beta) * s**2
    quartic = [1, -4 * beta * s**0.5, 2 * (1 - 6 * beta) * s, 4 * (1 - 3 * beta) * s**1.5, shear + omega_squared]
    roots = np.roots(quartic)
    weights = -roots / np.polyval(np.polyder(quartic), roots) * omega_squared / (roots**2 - s)
    # erfcx(x) = exp(x²) erfc(x), whose factors would overflow and underflow apart.
    waves = np.exp(-s * times) * (erfcx(np.multiply.outer(np.sqrt(times), roots)) @ weights).real
    return waves + 4 * shear / (8 * shear + omega_squared) * erfc(np.sqrt(s * times))
