"""The one rule behind "auto". It knows the grid, the fluids and what drives them, in any units and orientation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from chns_petsc.case.initial_features import InitialFeatures
from chns_petsc.geometry.pore_width import pore_width
from chns_petsc.mesh.axes import Axis
from chns_petsc.schema import imposed
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.schema.sections.fluids import Forcing, Initial, Physics
from chns_petsc.schema.sections.scalars import Scalar

AUTOMATIC_KEYS = ("physics.epsilon", "physics.mobility", "time.dt")
EPSILON_IN_CELLS = {"high-resolution": 0.8, "cs-bdf2": 1.28}  # the least ε / h without grid pinning
EPSILON_IN_RADIAL_CELLS = 1.0  # the least ε / Δr: the grid pins a thread sooner than a flat interface
MOBILITY_FACTOR = {"anisotropic": 20.0, "degenerate": 20.0, "constant": 4.0}  # M over U ε
SURFACE_VISCOSITY = 0.01  # σ ε² / M over η L, which an anisotropic M is raised to reach
LONGEST_SCALE = 20.0  # of that L, in ε, so that the error goes on falling as the grid is refined
LARGEST_BOOST = 20.0  # of that M. More slows the solver, and gains nothing on a coarse grid
COARSE_SCALE, FINE_GAIN = 12.0, 4.0  # above this L / ε, that M grows with its square, by up to this factor
SHORT_WAVE_FACTOR = 2.5  # short capillary waves are this much faster than the longest
FIRST_STEP_FRACTION = 0.05  # of the shortest of the diffusive, advective and capillary time scales
SHORTEST_START = 1e-4  # the least fraction of that step to which a scalar's diffusion cuts it
NOMINAL_CAPILLARY_SPEED = 0.1  # in a single-phase flow, over the flow's speed
SLIP_FRACTION = 1e-5  # of L. From microfluidics to rain drops, its logarithm is within a fifth of a nanometre's
_SAMPLES = 17  # along each axis, and in time


def automatic_keys(tables: Mapping[str, Any]) -> frozenset[str]:
    """Those that say "auto", or are left out."""

    def says_auto(name: str, key: str) -> bool:
        text = section.get(key, "auto") if isinstance(section := tables.get(name, {}), dict) else None
        return isinstance(text, str) and text.strip().lower() == "auto"

    return frozenset(dotted for dotted in AUTOMATIC_KEYS if says_auto(*dotted.split(".")))


def choose_epsilon(
    size: Sequence[float], cells: Sequence[int], scheme: str, axisymmetric: bool = False, least_width: float = 0.0
) -> float:
    """The `cells` are those of a uniform grid, and `least_width` is that of the fine cells of a stretched one."""
    widths = (Axis(0.0, length, count).finest for length, count in zip(size, cells, strict=False))
    finest = [max(width, least_width) for width in widths] or [math.nan]
    return max(EPSILON_IN_CELLS.get(scheme, math.nan) * max(finest), axisymmetric * EPSILON_IN_RADIAL_CELLS * finest[0])


def choose_mobility(physics: Physics, radius: float | None, domain: Domain, speed: float) -> dict[str, float]:
    """M = c U ε restores the tanh profile as fast as the flow distorts it. More would move the interface.

    A stretched profile relaxes as if the interface had a viscosity of σ ε² / M. In thin fluids that would immobilise
    it, so an anisotropic M is raised across the interface alone.
    """
    mobility = MOBILITY_FACTOR[physics.mobility_model] * speed * physics.epsilon
    if physics.mobility_model != "anisotropic":
        return {"physics.mobility": mobility}
    scale = typical_length(domain, radius) / physics.epsilon
    # The box says nothing of how well the drops that form in it will be resolved.
    gain = min(max(scale / COARSE_SCALE, 1.0) ** 2, FINE_GAIN) if radius else 1.0
    resistance = SURFACE_VISCOSITY * max(physics.viscosity) * min(scale, LONGEST_SCALE)
    boost = max(gain * min(physics.surface_tension * physics.epsilon / (resistance * mobility), LARGEST_BOOST), 1.0)
    fractions = {"physics.mobility_along": physics.mobility_along, "physics.mobility_floor": physics.mobility_floor}
    return {"physics.mobility": boost * mobility} | {key: value / boost for key, value in fractions.items()}


def choose_slip_length(case: imposed.Setting, radius: float | None) -> float:
    """That of contact lines, if there can be any."""
    has_walls = case.solids or any(side.holds_fluid for *_, side in imposed.named_sides(case))
    return SLIP_FRACTION * typical_length(case.domain, radius) if has_walls else 0.0


def choose_first_step(physics: Physics, speed: float) -> float:
    times = [physics.epsilon**2 / physics.mobility * MOBILITY_FACTOR[physics.mobility_model]]
    if physics.flow:
        inertial = math.sqrt(physics.density.mean * physics.epsilon**3 / physics.surface_tension)
        times += [
            physics.epsilon / speed,
            inertial + physics.viscosity.mean * physics.epsilon / physics.surface_tension,
        ]
    return FIRST_STEP_FRACTION * min(times)


def first_step_of_scalars(scalars: Sequence[Scalar], domain: Domain, dt: float) -> float:
    """Steps grow from one in which a sharp initial profile diffuses over a part of a cell.

    Only a step shows how fast a source acts, so with one they start as short as they may.
    """
    if any(scalar.source for scalar in scalars):
        return SHORTEST_START * dt
    fastest = max((max(scalar.diffusivity) for scalar in scalars), default=0.0)
    return max(min(dt, FIRST_STEP_FRACTION * domain.finest**2 / fastest), SHORTEST_START * dt) if fastest else dt


def largest_magnitude(components: Sequence[Formula] | None, domain: Domain, end: float = 0.0) -> float:
    """The largest norm of a vector field, sampled over the box and the times up to `end`."""
    if components is None:
        return 0.0
    fractions = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    points = np.ix_(*(start + length * fractions for start, length in zip(domain.origin, domain.size, strict=True)))
    least = {name: span[0] for part in components for name, span in part.stand_ins.items()}
    samples = ((t, fields) for t in np.unique(end * fractions) for fields in ({}, least)[: 1 + bool(least)])
    sizes = np.array([np.hypot.reduce([part(*points, t=t, fields=it) for part in components]) for t, it in samples])
    return float(sizes.max(initial=0.0, where=np.isfinite(sizes)))


def _driven_speed(physics: Physics, stress: float, length: float) -> float:
    """The root of ρ U² + 5 η U / L = stress: the speed at which inertia and viscous drag balance the stress."""
    drag = 5 * max(physics.viscosity) / length
    return 2 * stress / (drag + math.sqrt(drag * drag + 4 * max(physics.density) * stress))


def _imposed_speed(case: imposed.Setting, initial: Initial, forcing: Forcing, force: float, length: float) -> float:
    """The largest of the given speeds, and of that to which the forcing, the sides and a further `force` drive."""
    domain = case.domain
    force += largest_magnitude(forcing.velocity, domain, case.time.end) + imposed.pressure_gradient(case)
    passage = min(length, pore_width(domain, case.solids) / 2) if force and case.solids else length
    return max(
        _driven_speed(case.physics, force * passage, passage),
        largest_magnitude(initial.velocity, domain),
        initial.largest_drop_speed,
        imposed.side_speed(case),
    )


def typical_length(domain: Domain, radius: float | None) -> float:
    """From that of the largest drop, if there is any."""
    return radius or min(domain.size) / 2


def typical_speed(case: imposed.Setting, initial: Initial, forcing: Forcing, start: InitialFeatures) -> float:
    """U: the largest of the given speeds, and of those to which tension, buoyancy and forcing drive the fluids."""
    physics, length = case.physics, typical_length(case.domain, start.radius or initial.largest_radius)
    if not physics.flow:
        return 0.0
    buoyancy = 2 * abs(physics.density.half_jump) * math.hypot(*imposed.largest_gravity(case))
    return max(
        SHORT_WAVE_FACTOR * _driven_speed(physics, physics.surface_tension / length, length),
        _imposed_speed(case, initial, forcing, buoyancy + start.force, length),
        start.speed,
    )


def typical_shear_rate(case: imposed.Setting, initial: Initial, forcing: Forcing) -> float:
    """That of what drives the flow, or else that of its tension."""
    physics, length = case.physics, typical_length(case.domain, initial.largest_radius)
    weight = 2 * abs(physics.density.half_jump) or max(physics.density) * case.boundary.periodic.count(True)
    speed = _imposed_speed(case, initial, forcing, weight * math.hypot(*imposed.largest_gravity(case)), length)
    if not speed and not math.isnan(physics.surface_tension):
        speed = _driven_speed(physics, physics.surface_tension / length, length)
    # The 5 is that of `_driven_speed`. A force may act over more than that length, and a low viscosity is safer.
    return 5 * speed / length * (1.0 if initial.largest_radius else max(case.domain.size) / (2 * length))


def nominal_tension(case: imposed.Setting, initial: Initial, forcing: Forcing) -> float:
    """A σ for a single-phase flow, on which it has no effect. Its capillary speed is the solver's least speed scale."""
    density, length = max(case.physics.density), max(case.domain.size)
    weight = density * math.hypot(*imposed.largest_gravity(case))
    speed = _imposed_speed(case, initial, forcing, weight, typical_length(case.domain, initial.largest_radius))
    return (
        density * length * (NOMINAL_CAPILLARY_SPEED * (speed or min(case.physics.viscosity) / (density * length))) ** 2
    )
