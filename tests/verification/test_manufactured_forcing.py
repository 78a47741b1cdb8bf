"""The forcing against that of fields and equations that are written out again here."""

import numpy as np
import pytest
import sympy
from sympy import cos, pi, sin

from chns_petsc.verification import solutions

x, y, z, t = sympy.symbols("x y z t")
MATCHED = {"epsilon": 0.15, "mobility": 0.1, "capillarity": 0.7, "density": 1.5, "viscosity": 0.05}


def leftovers(phi, u, p, epsilon, mobility, capillarity, density, viscosity, half_jump=0, gravity=(0, 0, 0)):
    """μ, the source and the force. Convection is half the advective form plus half the divergence form."""
    axes = (x, y, z)[: len(u)]

    def div(vector):
        return sum(component.diff(axis) for component, axis in zip(vector, axes, strict=True))

    mu = phi**3 - phi - epsilon**2 * div([phi.diff(axis) for axis in axes])
    source = phi.diff(t) + div([phi * w - mobility * mu.diff(axis) for w, axis in zip(u, axes, strict=True)])
    m = [density * w - half_jump * mobility * mu.diff(axis) for w, axis in zip(u, axes, strict=True)]
    s = sympy.sqrt(density)
    force = [
        s * (s * v).diff(t)
        + (sum(flux * v.diff(axis) for flux, axis in zip(m, axes, strict=True)) + div([flux * v for flux in m])) / 2
        - div([viscosity * (v.diff(axis) + w.diff(own)) for w, axis in zip(u, axes, strict=True)])
        + p.diff(own)
        + capillarity * phi * mu.diff(own)
        - density * g
        for v, own, g in zip(u, axes, gravity, strict=False)
    ]
    return [phi, p, *u, mu, source, *force]


def paper():
    u = [0.1 * cos(t) * sin(pi * x) ** 2 * sin(2 * pi * y), -0.1 * cos(t) * sin(2 * pi * x) * sin(pi * y) ** 2]
    phi, p = 0.2 * cos(t) * cos(2 * pi * x) * cos(2 * pi * y), 0.1 * sin(t) * sin(2 * pi * x) * sin(2 * pi * y)
    return solutions.PAPER, leftovers(phi, u, p, epsilon=0.1, mobility=1, capillarity=1, density=1, viscosity=0.5)


def spatial():
    a = 0.1 * cos(3 * t) * sin(pi * x) ** 2 * sin(pi * y) * cos(pi * z)
    b = 0.1 * cos(2 * t) * sin(pi * x) ** 2 * cos(pi * y) * (sin(pi * z) + cos(pi * z))
    phi = 0.2 + cos(pi * x) * (0.4 * cos(2 * t) * cos(pi * y) * sin(pi * z) + 0.2 * (cos(t) + sin(3 * t)))
    p = 0.3 * cos(2 * t) * cos(pi * x) * cos(pi * y) * cos(pi * z)
    return solutions.SPATIAL, leftovers(phi, [a.diff(y) + b.diff(z), -a.diff(x), -b.diff(x)], p, **MATCHED)


def unequal():
    stream = 0.2 * cos(3 * t) * sin(pi * x) ** 2 * sin(pi * y)
    phi = 0.1 + cos(pi * x) * (0.4 * cos(2 * t) * cos(pi * y) + 0.15 * (cos(t) + sin(3 * t)))
    fluids = {
        "density": 0.01 * (1 + phi) / 2 + 10 * (1 - phi) / 2,
        "viscosity": 0.005 * (1 + phi) / 2 + 0.5 * (1 - phi) / 2,
        "mobility": 0.1 * (1 - phi**2) ** 2,
        "half_jump": (0.01 - 10) / 2,
        "gravity": (0.3, -1),
    }
    p = 0.3 * cos(2 * t) * cos(pi * x) * cos(pi * y)
    return solutions.UNEQUAL, leftovers(phi, [stream.diff(y), -stream.diff(x)], p, **(MATCHED | fluids))


@pytest.mark.parametrize("derive", [paper, spatial, unequal])
def test_fields_and_forcing_equal_an_independent_derivation(derive):
    solution, expressions = derive()
    random, dim = np.random.default_rng(0), len(solution.size)
    points = np.ix_(*(random.uniform(0, 2, count) for count in (5, 4, 3)[:dim]))[::-1]
    source, force = solution.forcing
    ours = [solution.phi, solution.p, *solution.velocity, solution.mu, source, *force]
    expected = sympy.lambdify([*(x, y, z)[:dim], t], expressions, "numpy", cse=True)(*points, 0.37)
    for field, values in zip(ours, expected, strict=True):
        np.testing.assert_allclose(solutions.sampler(field, dim)(*points, 0.37), values, rtol=1e-11, atol=1e-11)
