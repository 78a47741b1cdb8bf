"""The formulas of t among the scalars and the properties of the fluids, which the steps have to follow."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from chns_petsc.case.case import Case
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import Coordinates, named_sides, side_points
from chns_petsc.schema.sections.scalars import SAMPLES, with_stand_ins

Effect = Callable[[float, float], float]  # the relative change that a unit of a formula makes in a step, given dt and U


def timed_laws(case: Case) -> Iterator[tuple[str, Formula, Coordinates, Effect]]:
    """Each with its key, and points at which to sample it."""
    sides = {key.removeprefix("boundary."): (axis, end) for key, axis, end, _ in named_sides(case)}
    for key, formula, place, effect in _laws(case):
        if formula and formula.depends_on_time:
            points = side_points(case.domain, *sides[place]) if place in sides else case.domain.sample_points(SAMPLES)
            formula = with_stand_ins(formula, case.scalars, case.domain)
            yield key, replace(formula, stand_ins={**formula.stand_ins, "shear_rate": (0.0, 0.0)}), points, effect


def _laws(case: Case) -> Iterator[tuple[str, Formula | None, str, Effect]]:
    physics, length = case.physics, min(case.domain.size)
    if physics.tension_law:
        yield "physics.surface_tension", physics.tension_law, "", _relative_to(physics.surface_tension)
    for law, reference in zip(physics.viscosity_laws, physics.viscosity, strict=False):
        yield "physics.viscosity", law, "", _relative_to(reference)
    for index, scalar in enumerate(case.scalars):
        path, (low, high) = f"scalars[{index}]", scalar.extremes(case.domain)
        size = high - low or abs(high) or 1e-100  # with no scale at all, any change counts
        yield f"{path}.source", scalar.source, "", _rate_of(size * max(scalar.capacity))
        yield f"{path}.exchange.rate", scalar.exchange.rate if scalar.exchange else None, "", _rate_of(size)
        for place, kind, formula in scalar.boundary:
            effect = _relative_to(size) if kind == "value" else _rate_of(size * max(scalar.capacity) * length)
            yield f"{path}.boundary.{place}.{kind}", formula, place, effect


def _relative_to(size: float) -> Effect:
    return lambda dt, speed: 1.0 / size


def _rate_of(size: float) -> Effect:
    return lambda dt, speed: dt / size
