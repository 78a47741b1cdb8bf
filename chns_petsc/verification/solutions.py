"""Manufactured solutions, and the forcing under which the continuous equations have them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from sympy import Expr, cos, lambdify, pi, sin, symbols

from chns_petsc.case import Case
from chns_petsc.schema.imposed import gravity_at

x, y, z, t = symbols("x y z t")
AXES = x, y, z


@cache
def sampler(expression: Expr, dim: int) -> Callable[..., np.ndarray]:
    """The expression as a function of x, y(, z) and t, on the grid that they span, indexed [z, y, x]."""
    function = lambdify([*AXES[:dim], t], expression, "numpy", cse=True)

    def sample(*arguments: Any) -> np.ndarray:
        across, *others = np.ix_(*map(np.ravel, arguments[-2::-1]))[::-1]
        across = np.where(across == 0, 1e-30, across)  # about an axis, terms are divided by x
        return function(across, *others, arguments[-1]) + np.zeros(np.broadcast(across, *others).shape)

    return sample


@dataclass(frozen=True)
class Solution:
    """With unequal fluids or a degenerate mobility |φ| must stay under 1, since the model clips it there."""

    size: tuple[float, ...]
    boundary: dict[str, Any]
    physics: dict[str, Any]
    end: float
    phi: Expr
    velocity: tuple[Expr, ...]
    p: Expr
    coordinates: str = "cartesian"
    scheme: str = "cs-bdf2"
    fine: dict[str, list[float]] | None = None

    def case(self, cells: int, steps: int) -> Case:
        """On a stretched grid, the fine cells are half as wide as so many of a unit length would be."""
        grid: dict[str, Any] = {"cells": [cells] * len(self.size)}
        if self.fine:
            grid = {"cell_size": 0.5 / cells, "fine": self.fine, "growth": min(1.0 + 4.0 / cells, 1.3)}
        return Case.from_dict(
            {
                "domain": {"size": list(self.size), "coordinates": self.coordinates, **grid},
                "scheme": {"type": self.scheme, "volume_correction": False},
                "boundary": self.boundary,
                "physics": {"viscosity_mixing": "linear", "gravity_model": "force"} | self.physics,
                "initial": {"phi": 0.0},
                "time": {"dt": self.end / steps, "end": self.end},
            }
        )

    @property
    def _curvature(self) -> Expr:
        """1 / x about an axis, and otherwise nothing."""
        return int(self.coordinates == "axisymmetric") / x

    def _divergence(self, vector: Iterable[Expr]) -> Expr:
        parts = list(vector)
        return sum((component.diff(AXES[axis]) for axis, component in enumerate(parts)), self._curvature * parts[0])

    def _gradient(self, scalar: Expr) -> list[Expr]:
        return [scalar.diff(axis) for axis in AXES[: len(self.size)]]

    @cached_property
    def mu(self) -> Expr:
        return self.phi**3 - self.phi - self.physics["epsilon"] ** 2 * self._divergence(self._gradient(self.phi))

    @cached_property
    def forcing(self) -> tuple[Expr, list[Expr]]:
        """The source of φ and the force: what the solution leaves of

        ∂t φ + div(φ u) − div(M ∇μ)   and   s ∂t(s u) + m·∇u + ½ u div m − div(η (∇u + ∇uᵀ)) + ∇p + λ φ ∇μ − ρ g,

        with s = √ρ and m = ρ u − ½ (ρ₊ − ρ₋) M ∇μ. A source of φ is one of mass, so ½ u (∂t ρ + div m) is not zero.
        """
        physics, phi, u = self.case(2, 1).physics, self.phi, self.velocity
        density, viscosity = (
            0.5 * (pair.plus + pair.minus) + 0.5 * (pair.plus - pair.minus) * phi
            for pair in (physics.density, physics.viscosity)
        )
        mobility = physics.mobility * ((phi**2 - 1.0) ** 2 if physics.mobility_model == "degenerate" else 1.0)
        diffusion = [mobility * slope for slope in self._gradient(self.mu)]
        source = phi.diff(t) + self._divergence(phi * component for component in u) - self._divergence(diffusion)

        half_jump = 0.5 * (physics.density.plus - physics.density.minus)
        m = [density * component - half_jump * flux for component, flux in zip(u, diffusion, strict=True)]
        force = []
        for i, component in enumerate(u):
            inertia = density * component.diff(t) + 0.5 * component * (density.diff(t) + self._divergence(m))
            convection = sum(m[j] * component.diff(AXES[j]) for j in range(len(u)))
            viscous = self._divergence(
                viscosity * (component.diff(AXES[j]) + u[j].diff(AXES[i])) for j in range(len(u))
            )
            viscous = viscous - 2.0 * (i == 0) * viscosity * component * self._curvature**2  # the hoop stress
            body = density * float(gravity_at(physics, 0.0)[i]) - physics.capillarity * phi * self.mu.diff(AXES[i])
            force.append(inertia + convection - viscous + self.p.diff(AXES[i]) - body)
        return source, force


def _swirl(stream: Expr) -> tuple[Expr, Expr]:
    return stream.diff(y), -stream.diff(x)


PAPER = Solution(
    size=(1.0, 1.0),
    boundary={},
    physics={"epsilon": 0.1, "viscosity": 0.5, "mobility": 1.0, "capillarity": 1.0},
    end=1 / 16,
    phi=0.2 * cos(t) * cos(2 * pi * x) * cos(2 * pi * y),
    velocity=_swirl(0.1 / pi * cos(t) * sin(pi * x) ** 2 * sin(pi * y) ** 2),
    p=0.1 * sin(t) * sin(2 * pi * x) * sin(2 * pi * y),
)

# In ours no coefficient is 1, and the flow is strong enough for convection to count. φ has two modes, since with one
# the capillary force is a gradient, and the velocity never feels it.
_MATCHED = {"epsilon": 0.15, "viscosity": 0.05, "mobility": 0.1, "capillarity": 0.7, "density": 1.5}

PERIODIC = Solution(
    size=(1.0, 2.0),
    boundary={"x": "periodic", "y": "periodic"},
    physics=_MATCHED,
    end=0.25,
    phi=0.2 + 0.4 * cos(2 * t) * sin(2 * pi * x) * cos(pi * y) + 0.2 * (cos(t) + sin(3 * t)) * sin(pi * y),
    velocity=_swirl(0.1 * cos(3 * t) * (sin(2 * pi * x) + cos(2 * pi * x)) * sin(pi * y) + 0.1 * cos(t) * cos(pi * y)),
    p=0.3 * cos(2 * t) * cos(2 * pi * x) * sin(pi * y),
)

_ABOUT_Z = 0.1 * cos(3 * t) * sin(pi * x) ** 2 * sin(pi * y) * cos(pi * z)
_ABOUT_Y = 0.1 * cos(2 * t) * sin(pi * x) ** 2 * cos(pi * y) * (sin(pi * z) + cos(pi * z))
SPATIAL = Solution(
    size=(1.0, 1.0, 2.0),
    boundary={"x": "no-slip", "y": "free-slip", "z": "periodic"},
    physics=_MATCHED,
    end=0.25,
    phi=0.2 + 0.4 * cos(2 * t) * cos(pi * x) * cos(pi * y) * sin(pi * z) + 0.2 * (cos(t) + sin(3 * t)) * cos(pi * x),
    velocity=(_ABOUT_Z.diff(y) + _ABOUT_Y.diff(z), -_ABOUT_Z.diff(x), -_ABOUT_Y.diff(x)),
    p=0.3 * cos(2 * t) * cos(pi * x) * cos(pi * y) * cos(pi * z),
)

UNEQUAL = Solution(
    size=(1.0, 2.0),
    boundary={"x": "no-slip", "y": "free-slip"},
    physics={
        **_MATCHED,
        "density": {"plus": 0.01, "minus": 10.0},
        "viscosity": {"plus": 0.005, "minus": 0.5},
        "gravity": [0.3, -1.0],
        "mobility_model": "degenerate",
    },
    end=0.25,
    phi=0.1 + 0.4 * cos(2 * t) * cos(pi * x) * cos(pi * y) + 0.15 * (cos(t) + sin(3 * t)) * cos(pi * x),
    velocity=_swirl(0.2 * cos(3 * t) * sin(pi * x) ** 2 * sin(pi * y)),
    p=0.3 * cos(2 * t) * cos(pi * x) * cos(pi * y),
)

# About an axis: in through y = 0 and out through a pressure side, along a wall that slides and slips. The stream
# function is x² (1 − x²) swirl + x² (1 − x² / 4) stream / 2, and P = p + λ φ μ is simple, as the side needs it.
# φ starts without curvature in time: given levels take their density from φ, and steps from φ*, which p would feel.
_SWIRL, _STREAM = 0.1 * cos(3 * t) * (sin(pi * y) + 0.5 * sin(2 * pi * y)), 1.0 + 0.3 * sin(2 * t)
_PIPE = Solution(
    size=(1.0, 1.0),
    coordinates="axisymmetric",
    boundary={
        "x_max": {"slip_length": 0.1, "velocity": [0, str(0.4 * _STREAM - 2.8 * _SWIRL)]},
        "y_min": {
            "type": "inflow",
            "velocity": ["-0.2 * pi * cos(3 * t) * x * (1 - x^2)", str((1 - x**2 / 2) * _STREAM)],
            "phi": "0.2 + 0.25 * (1 + sin(2 * t)) * (1 - x^2)^4 + 0.2 * sin(3 * t)",
        },
        "y_max": {"type": "pressure", "pressure": "-0.3 * cos(2 * t) * x^2"},
    },
    physics={**_MATCHED, "density": {"plus": 1.0, "minus": 3.0}, "viscosity": {"plus": 0.2, "minus": 0.1}},
    end=0.25,
    phi=0.2 + (0.25 * (1.0 + sin(2 * t)) * (x**2 - 1.0) ** 4 + 0.2 * sin(3 * t)) * cos(pi * y),
    velocity=(x * (x**2 - 1.0) * _SWIRL.diff(y), (2.0 - 4.0 * x**2) * _SWIRL + (1.0 - 0.5 * x**2) * _STREAM),
    p=0.3 * cos(2 * t) * x**2 * cos(pi * y),
)
_PIPE = replace(_PIPE, p=_PIPE.p - _MATCHED["capillarity"] * _PIPE.phi * _PIPE.mu)

SOLUTIONS = {"paper": PAPER, "periodic": PERIODIC, "3d": SPATIAL, "unequal": UNEQUAL}
SOLUTIONS |= {f"pipe, {scheme}": replace(_PIPE, scheme=scheme) for scheme in ("cs-bdf2", "high-resolution")}
_FINE = {"x": [0.125, 0.25], "y": [0.5, 0.75]}
SOLUTIONS["stretched plane"] = replace(UNEQUAL, fine=_FINE)
SOLUTIONS["stretched periodic plane"] = replace(PERIODIC, fine=_FINE, scheme="high-resolution")
# The slip is longer than two of the wall's cells, or else the model would add the friction of a contact line.
_LONG_SLIP = {"x_max": {"slip_length": 0.3, "velocity": [0, str(0.2 * _STREAM - 4.4 * _SWIRL)]}}
SOLUTIONS["stretched pipe"] = replace(
    _PIPE, fine=_FINE | {"x": [0.75, 0.875]}, scheme="high-resolution", boundary=_PIPE.boundary | _LONG_SLIP
)
