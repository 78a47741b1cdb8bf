"""The friction on contact lines, cell by cell along the walls.

With r = τ D₂φ in the wall's frame, μ gains (S / V) ε² ρ r / τ. For a tanh profile that moves along its normal at a
speed s, that changes the cosine of the wall's angle by ρ s, where

    ρ = ζ / (σ sin θ) + H / s*

ζ is the line's viscous friction. H is half the difference of the cosines of the receding and the advancing angle, and
s* is the expected |s|, which makes that part a dry friction. ρ is known before the solve, and never negative.
"""

from typing import NamedTuple

import numpy as np

from chns_petsc.backend.compile import inline, kernel
from chns_petsc.mesh.operators import inverse_distance, inverse_width
from chns_petsc.mesh.stencil import Array, Mesh, at, clipped, larger
from chns_petsc.physics.cahn_hilliard.mobility_tensor import profile_distance
from chns_petsc.physics.coefficients import Coefficients, advected_on_face

FOLLOWED, HELD = 0.01, 0.05  # the 1 − φ² from which a cell has a speed, and from which dry friction acts on it
FLATTEST = 0.1  # of sin θ. Below it a line gives way to a film, and would never move again
STEEPEST = 0.995  # the same for |cos θ|
NEAREST = 1e-3  # of the two cosines in a difference quotient of G
SLOWING = 0.3  # the least s* over the last |s|, which keeps the tails of a profile from sticking and slipping by turns


class Lines(NamedTuple):
    """By cell with a wall."""

    cells: Array
    areas: Array  # S ε² over the unit volume
    volumes: Array  # V over the same
    normals: Array  # by axis. In a corner they are shorter than 1
    cosines: Array
    hysteresis: Array  # H
    logarithms: Array  # ln(Δ / ℓ) / σ
    given: Array  # the case's own part of ζ, over σ
    velocities: Array  # of the wall, by axis. It has no rows if all walls rest
    bending: Array  # cos θₛ − cos θ in the last step
    expected: Array  # s*
    viscous: Array  # the two parts of ρ in this step
    dry: Array
    sliding: Array  # τ U·∇c


@inline
def _interpolated(table: Array, cosine: float) -> float:
    place = 0.5 * (1.0 + cosine) * (table.size - 1)
    below = int(place)
    return table[below] + (place - below) * (table[below + 1] - table[below])


@inline
def _slope_along_wall(mesh: Mesh, coeffs: Coefficients, lines: Lines, n: int) -> float:
    """That of atanh c, which is sin θ / (√2 ε). Differences turn one-sided at a solid."""
    c, phi, slope2, normal = lines.cells[n], coeffs.advected, 0.0, 0.0
    here = profile_distance(phi[c])
    for j in range(len(mesh.strides)):
        up, down = c + mesh.strides[j], c - mesh.strides[j]
        above, below = at(coeffs.cut.face_volume, (j, up)), at(coeffs.cut.face_volume, (j, c))
        upper = (profile_distance(phi[up]) - here) * inverse_distance(mesh, j, up)
        lower = (here - profile_distance(phi[down])) * inverse_distance(mesh, j, c)
        slope = (above * upper + below * lower) / (above + below + 1e-30)
        slope2, normal = slope2 + slope * slope, normal + slope * lines.normals[j, n]
    return np.sqrt(larger(slope2 - normal * normal, 0.0))


@kernel
def write_resistances(
    mesh: Mesh, coeffs: Coefficients, lines: Lines, cox: Array, epsilon: float, tau: float, creep: float
) -> None:
    """`creep` is the least s*.

    In ζ, θ is the angle that the last step's friction left. In sin θ that would feed on itself, so c gives it.
    """
    for n in range(lines.cells.size):
        c, bending = lines.cells[n], lines.bending[n]
        static = clipped(lines.cosines[n] - np.sign(bending) * lines.hysteresis[n], STEEPEST)
        seen = clipped(static - bending, STEEPEST)
        low, high = -larger(-static, -seen) - NEAREST, larger(static, seen) + NEAREST
        friction = lines.logarithms[n] * (high - low) / (_interpolated(cox, low) - _interpolated(cox, high))
        sine, steepness = np.sqrt(1.0 - static * static), 1.0 - coeffs.advected[c] ** 2
        if steepness > FOLLOWED:
            found = clipped(np.sqrt(2.0) * epsilon * _slope_along_wall(mesh, coeffs, lines, n), 1.0)
            sine += clipped((steepness - FOLLOWED) / HELD, 1.0) * (found - sine)
        lines.viscous[n] = (friction + lines.given[n]) / larger(sine, FLATTEST)
        lines.dry[n] = (steepness > HELD) * lines.hysteresis[n] / larger(lines.expected[n], creep)
        lines.sliding[n] = 0.0
        for j in range(lines.velocities.shape[0]):
            up, here, areas = c + mesh.strides[j], coeffs.advected[c], coeffs.cut.face_volume
            rise = (at(areas, (j, up)) > 0.0) * (advected_on_face(mesh, coeffs, j, up) - here)
            rise += (at(areas, (j, c)) > 0.0) * (here - advected_on_face(mesh, coeffs, j, c))
            lines.sliding[n] += tau * lines.velocities[j, n] * rise * inverse_width(mesh, j, c)


@inline
def _rise(lines: Lines, n: int, phi: Array, now: Array, before: Array) -> float:
    """r"""
    c = lines.cells[n]
    return 1.5 * phi[c] - 2.0 * now[c] + 0.5 * before[c] + lines.sliding[n]


@kernel
def add_friction(lines: Lines, tau: float, phi: Array, now: Array, before: Array, derivative: bool, out: Array) -> None:
    for n in range(lines.cells.size):
        factor = lines.areas[n] * (lines.viscous[n] + lines.dry[n]) / (tau * lines.volumes[n])
        out[lines.cells[n]] += factor * (1.5 if derivative else _rise(lines, n, phi, now, before))


@kernel
def friction_work(lines: Lines, tau: float, phi: Array, now: Array, before: Array) -> tuple[float, float]:
    """Over λ: the dissipation, and the work of sliding walls."""
    dissipation = work = 0.0
    for n in range(lines.cells.size):
        rise = _rise(lines, n, phi, now, before)
        force = lines.areas[n] * (lines.viscous[n] + lines.dry[n]) * rise / tau
        dissipation, work = dissipation + force * rise, work + force * lines.sliding[n]
    return dissipation, work


@kernel
def learn_motion(
    lines: Lines, epsilon: float, mobility: float, tau: float, phi: Array, now: Array, before: Array
) -> None:
    """Keep the bending, and s* for the next step.

    s* is the speed at which the dry friction would have been H. So a line that is pulled too hard is free in a few
    steps. Beside friction, a cell resists a move by the profile's stiffness, and at most by that of diffusion.
    """
    for n in range(lines.cells.size):
        c = lines.cells[n]
        a, b = 1.5 * phi[c] - 0.5 * now[c], 1.5 * now[c] - 0.5 * before[c]
        steepness = 1.0 - (a * a + a * b + b * b) / 3.0
        speed = (
            np.sqrt(2.0) * epsilon / tau * _rise(lines, n, phi, now, before) / steepness
            if steepness > FOLLOWED
            else 0.0
        )
        excess = lines.dry[n] * abs(speed) - lines.hysteresis[n] if lines.dry[n] else 0.0
        depth = epsilon * lines.volumes[n] / lines.areas[n]  # V / S, in ε
        stiffness = 2.0 * depth * (tau / epsilon + epsilon / (mobility * larger(steepness, HELD) ** 2))
        lines.bending[n] = lines.viscous[n] * speed
        lines.expected[n] = larger(abs(speed) + excess / (stiffness + lines.viscous[n]), SLOWING * abs(speed))
