"""The longest step at which the interface's added mass is small beside the fluid that swings with it.

The estimate of a step's error can't see this mass. It shrinks with the amplitude of a wave, while the error in the
wave's frequency stays.
"""

import math
from collections.abc import Mapping
from typing import Any

from chns_petsc.case import Case
from chns_petsc.case.dimensionless import added_mass
from chns_petsc.schema.sections.fluids import TENSION_FACTOR

MASS_FRACTION = 10.0  # of the fluid's mass, in tolerances. A frequency is low by half of that
LONGEST_DELAY = 0.5  # in steps
THINNEST = 4.0  # in ε: the layer that the shortest wave worth following moves


def longest_step(case: Case, row: Mapping[str, float], attempt: Any) -> float:
    """After the step of this row."""
    phi_change2, error = attempt.phi_change2, attempt.phi_error
    physics, area, dt = case.physics, row["interface_area"], row["dt"]
    if not (physics.flow and area and phi_change2):
        return math.inf
    speed = math.sqrt(phi_change2 * physics.epsilon / (TENSION_FACTOR * area)) / dt  # of the interface, as an RMS
    # A wave of number k moves a layer 1 / k deep. The shape gives the longest wave, and the kinetic energy the one
    # that is there. That alone would not do, since a stream along the interface may hold most of the energy.
    by_shape = min(row["plus_volume"], case.domain.volume - row["plus_volume"]) / area
    by_energy = 2 * attempt.kinetic / (sum(physics.density) * area * speed**2)
    depths = (max(depth, THINNEST * physics.epsilon) for depth in (by_shape, min(by_energy, by_shape)))
    allowed = MASS_FRACTION * case.time.tolerance * min(_wave_mass(case, 1 / depth, error / dt**2) for depth in depths)
    if not (added := added_mass(case, dt)):
        return math.inf
    # Against the friction of contact lines, the mass only delays a change of speed, by inertia / friction steps.
    inertia, friction = added * area * speed**2, row["dissipation_contact_line"]
    return dt * max(math.sqrt(allowed / added), LONGEST_DELAY * friction / inertia)


def _wave_mass(case: Case, k: float, acceleration: float) -> float:
    """By area, and more where viscosity outweighs inertia. Infinite for a drift, or a swing below the tolerance."""
    physics, density = case.physics, sum(case.physics.density)
    frequency = math.sqrt(physics.surface_tension * k**3 / density)
    if acceleration < case.time.tolerance * frequency**2:
        return math.inf
    damping = 2 * sum(physics.viscosity) * k**2 / density
    if physics.mobility_model == "constant":
        damping += TENSION_FACTOR / 4 * physics.mobility * physics.epsilon * k**3
    return density / k * (1 + (2 * damping / frequency) ** 2)  # an error adds up only while the wave lasts
