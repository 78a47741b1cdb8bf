"""The steps of dt = "auto". Errors are in fractions of what is allowed, and grow as dt²."""

import math
from collections.abc import Mapping
from typing import Any

from chns_petsc.case import Case
from chns_petsc.schema.sections.fluids import nonzero
from chns_petsc.schema.sections.run import SAFE_TOLERANCE
from chns_petsc.stepping import courant

MOVE = 0.48  # of the interface in a step, in ε
TURN = 0.05  # of the flow's phase in a step, in radians. A frequency is low by a third of its square
CREEPING = 4.0  # the most by which a flow without inertia may exceed that, while its energy changes by less
RECALL = 0.99  # of the largest kinetic energy, from step to step: a wave that has faded counts in its own right
INERTIA = 0.4  # of the step that the added mass allows other adaptive runs; a frequency is then low by 0.08%
FAINTEST = 1e-3  # in U: a flow that need not be followed in detail
TREMOR = 5e-3  # the amplitude in φ below which such a flow's waves need not be followed at all
NOISE = 0.1  # of the second difference of u that a step may have
SHORTEST = 0.1  # in first steps. A flow that changes faster than that is starting from a kink, or is noise
DEFAULT_TOLERANCE = 1e-3


def move_error(case: Case, attempt: Any) -> float:
    """A step is taken again if its interface has moved too far."""
    # For each factor of e in the density that passes a point, the light fluid's speed or E takes on an error.
    contrast = max(math.log(max(case.physics.density) / min(case.physics.density)) / 2, 1.0)
    return float(2 * contrast * (attempt.phi_change / MOVE) ** 2 * DEFAULT_TOLERANCE / case.time.tolerance)


def stable_step(case: Case, max_speed: float) -> float:
    """The limit that remains where the interface rests, or where there is none."""
    crossings = max_speed * math.hypot(*(1 / axis.finest for axis in case.domain.axes))
    return courant.AIM * courant.limit(case) / crossings if crossings and case.scheme.high_resolution else math.inf


def _faint_energy(case: Case, speed: float) -> float:
    return 0.5 * case.physics.density.mean * case.domain.fine_volume * (FAINTEST * speed) ** 2


def solver_floor(case: Case, kinetic: float, speed: float) -> float:
    """The residual to which a solve must go in a slow flow. A looser one's error would be taken for a wave.

    The steps would then shorten, which only makes the next guess better and its solve shorter.
    """
    fraction = FAINTEST * max(math.sqrt(kinetic / _faint_energy(case, speed)), 1.0)
    return min(NOISE * TURN**2 * fraction, SAFE_TOLERANCE)


def only_trembles(case: Case, attempt: Any, largest_kinetic: float, speed: float) -> bool:
    """Whether all that moves is a wave of no account, as when a drop settles on the grid. Long steps damp it.

    They would amplify a wave of gravity instead, since the weight is explicit.
    """
    if case.physics.density.half_jump and nonzero(case.physics.gravity):
        return False
    turn4 = attempt.kinetic_error / (largest_kinetic or math.inf)
    return largest_kinetic < _faint_energy(case, speed) and attempt.phi_change**4 < TREMOR**4 * turn4


def longest_step(
    case: Case, attempt: Any, row: Mapping[str, float], last_kinetic: float, largest_kinetic: float, speed: float
) -> float:
    """The flow is measured against its own size so far, so a small wave gets as many steps as a large one.

    A flow that a step would bring to rest has no waves, and its second difference is mostly the ringing of stiff modes.
    The change in its energy is free of that.
    """
    dt, kinetic, scale = row["dt"], attempt.kinetic, max(largest_kinetic, _faint_energy(case, speed))
    turn2 = math.sqrt(attempt.kinetic_error / scale)
    if 0.0 < kinetic < row["dissipation_physical"] and last_kinetic:
        turn2 = min(max((0.5 * math.log(kinetic / last_kinetic)) ** 2, turn2 / CREEPING**2), turn2)
    error = turn2 / TURN**2 * DEFAULT_TOLERANCE / case.time.tolerance
    return max(dt * error**-0.25, SHORTEST * case.time.dt) if error else math.inf
