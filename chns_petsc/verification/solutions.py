"""Manufactured solutions, and the forcing under which the continuous equations have them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import pi
from typing import Any

from chns_petsc.problem import Case
from chns_petsc.problem.drives import gravity_at
from chns_petsc.verification.waves import T, Waves, X, Y, Z, cos, power_of_x, sin


@dataclass(frozen=True)
class Solution:
    """With unequal fluids or a degenerate mobility |φ| must stay under 1, since the model clips it there."""

    size: tuple[float, ...]
    boundary: dict[str, Any]
    physics: dict[str, Any]
    end: float
    phi: Waves
    velocity: tuple[Waves, ...]
    p: Waves
    coordinates: str = "cartesian"
    scheme: str = "cs-bdf2"

    def case(self, cells: int, steps: int) -> Case:
        return Case.from_dict(
            {
                "domain": {"size": list(self.size), "cells": [cells] * len(self.size), "coordinates": self.coordinates},
                "scheme": {"type": self.scheme, "volume_correction": False},
                "boundary": self.boundary,
                "physics": {"viscosity_mixing": "linear", "gravity_model": "force"} | self.physics,
                "initial": {"phi": 0.0},
                "time": {"dt": self.end / steps, "end": self.end},
            }
        )

    @property
    def _curvature(self) -> Waves:
        """1 / x about an axis, and otherwise nothing."""
        return power_of_x(-1) * float(self.coordinates == "axisymmetric")

    def _divergence(self, vector: Iterable[Waves]) -> Waves:
        parts = list(vector)
        return sum((component.d(axis) for axis, component in enumerate(parts)), self._curvature * parts[0])

    def _gradient(self, scalar: Waves) -> list[Waves]:
        return [scalar.d(axis) for axis in range(len(self.size))]

    @cached_property
    def mu(self) -> Waves:
        return self.phi**3 - self.phi - self.physics["epsilon"] ** 2 * self._divergence(self._gradient(self.phi))

    @cached_property
    def forcing(self) -> tuple[Waves, list[Waves]]:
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
        source = phi.d(T) + self._divergence(phi * component for component in u) - self._divergence(diffusion)

        half_jump = 0.5 * (physics.density.plus - physics.density.minus)
        m = [density * component - half_jump * flux for component, flux in zip(u, diffusion, strict=True)]
        force = []
        for i, component in enumerate(u):
            inertia = density * component.d(T) + 0.5 * component * (density.d(T) + self._divergence(m))
            convection = sum((m[j] * component.d(j) for j in range(len(u))), Waves())
            friction = self._divergence(viscosity * (component.d(j) + u[j].d(i)) for j in range(len(u)))
            friction = friction - 2.0 * (i == 0) * viscosity * component * self._curvature**2  # the hoop stress
            body = density * float(gravity_at(physics, 0.0)[i]) - physics.capillarity * phi * self.mu.d(i)
            force.append(inertia + convection - friction + self.p.d(i) - body)
        return source, force


def _swirl(stream: Waves) -> tuple[Waves, Waves]:
    return stream.d(Y), -stream.d(X)


PAPER = Solution(
    size=(1.0, 1.0),
    boundary={},
    physics={"epsilon": 0.1, "viscosity": 0.5, "mobility": 1.0, "capillarity": 1.0},
    end=1 / 16,
    phi=0.2 * cos(1, T) * cos(2, X) * cos(2, Y),
    velocity=_swirl(0.1 / pi * cos(1, T) * sin(1, X) ** 2 * sin(1, Y) ** 2),
    p=0.1 * sin(1, T) * sin(2, X) * sin(2, Y),
)

# In ours no coefficient is 1, and the flow is strong enough for convection to count. φ has two modes, since with one
# the capillary force is a gradient, and the velocity never feels it.
_MATCHED = {"epsilon": 0.15, "viscosity": 0.05, "mobility": 0.1, "capillarity": 0.7, "density": 1.5}

PERIODIC = Solution(
    size=(1.0, 2.0),
    boundary={"x": "periodic", "y": "periodic"},
    physics=_MATCHED,
    end=0.25,
    phi=0.2 + 0.4 * cos(2, T) * sin(2, X) * cos(1, Y) + 0.2 * (cos(1, T) + sin(3, T)) * sin(1, Y),
    velocity=_swirl(0.1 * cos(3, T) * (sin(2, X) + cos(2, X)) * sin(1, Y) + 0.1 * cos(1, T) * cos(1, Y)),
    p=0.3 * cos(2, T) * cos(2, X) * sin(1, Y),
)

_ABOUT_Z = 0.1 * cos(3, T) * sin(1, X) ** 2 * sin(1, Y) * cos(1, Z)
_ABOUT_Y = 0.1 * cos(2, T) * sin(1, X) ** 2 * cos(1, Y) * (sin(1, Z) + cos(1, Z))
SPATIAL = Solution(
    size=(1.0, 1.0, 2.0),
    boundary={"x": "no-slip", "y": "free-slip", "z": "periodic"},
    physics=_MATCHED,
    end=0.25,
    phi=0.2 + 0.4 * cos(2, T) * cos(1, X) * cos(1, Y) * sin(1, Z) + 0.2 * (cos(1, T) + sin(3, T)) * cos(1, X),
    velocity=(_ABOUT_Z.d(Y) + _ABOUT_Y.d(Z), -_ABOUT_Z.d(X), -_ABOUT_Y.d(X)),
    p=0.3 * cos(2, T) * cos(1, X) * cos(1, Y) * cos(1, Z),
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
    phi=0.1 + 0.4 * cos(2, T) * cos(1, X) * cos(1, Y) + 0.15 * (cos(1, T) + sin(3, T)) * cos(1, X),
    velocity=_swirl(0.2 * cos(3, T) * sin(1, X) ** 2 * sin(1, Y)),
    p=0.3 * cos(2, T) * cos(1, X) * cos(1, Y),
)

# About an axis: in through y = 0 and out through a pressure side, along a wall that slides and slips. The stream
# function is x² (1 − x²) swirl + x² (1 − x² / 4) stream / 2, and P = p + λ φ μ is simple, as the side needs it.
# φ starts without curvature in time: given levels take their density from φ, and steps from φ*, which p would feel.
_R, _SWIRL, _STREAM = power_of_x(1), 0.1 * cos(3, T) * (sin(1, Y) + 0.5 * sin(2, Y)), 1.0 + 0.3 * sin(2, T)
_SWIRL_TEXT, _STREAM_TEXT = "0.1 * cos(3 * t) * (sin(pi * y) + 0.5 * sin(2 * pi * y))", "(1 + 0.3 * sin(2 * t))"
_PIPE = Solution(
    size=(1.0, 1.0),
    coordinates="axisymmetric",
    boundary={
        "x_max": {"slip_length": 0.1, "velocity": [0, f"0.4 * {_STREAM_TEXT} - 2.8 * {_SWIRL_TEXT}"]},
        "y_min": {
            "type": "inflow",
            "velocity": ["-0.2 * pi * cos(3 * t) * x * (1 - x^2)", f"(1 - x^2 / 2) * {_STREAM_TEXT}"],
            "phi": "0.2 + 0.25 * (1 + sin(2 * t)) * (1 - x^2)^4 + 0.2 * sin(3 * t)",
        },
        "y_max": {"type": "pressure", "pressure": "-0.3 * cos(2 * t) * x^2"},
    },
    physics={**_MATCHED, "density": {"plus": 1.0, "minus": 3.0}, "viscosity": {"plus": 0.2, "minus": 0.1}},
    end=0.25,
    phi=0.2 + (0.25 * (1.0 + sin(2, T)) * (_R**2 - 1.0) ** 4 + 0.2 * sin(3, T)) * cos(1, Y),
    velocity=(_R * (_R**2 - 1.0) * _SWIRL.d(Y), (2.0 + -4.0 * _R**2) * _SWIRL + (1.0 + -0.5 * _R**2) * _STREAM),
    p=0.3 * cos(2, T) * _R**2 * cos(1, Y),
)


def open_pipe(scheme: str) -> Solution:
    return replace(_PIPE, p=_PIPE.p - _MATCHED["capillarity"] * _PIPE.phi * _PIPE.mu, scheme=scheme)
