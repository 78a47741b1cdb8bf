"""What is wrong with the scalars of a case, given its other sections."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from chns_petsc.schema.formula import sample
from chns_petsc.schema.imposed import named_sides, range_faults, sample_times, side_points
from chns_petsc.schema.sections.scalars import Scalar
from chns_petsc.schema.spelling import suggestion

Faults = Iterator[tuple[str, str]]


def scalar_faults(case: Any) -> Faults:
    """Keys and messages."""
    for index, scalar in enumerate(case.scalars):
        yield from _boundary_faults(case, scalar, f"scalars[{index}].boundary")
        partners = {it.name: it for it in case.scalars}
        if scalar.exchange and partners[scalar.exchange.partner].on_interface:
            message = f"{scalar.exchange.partner} is on the interface; name a scalar in the fluids"
            yield f"scalars[{index}].exchange.with", message
        elif scalar.exchange and not np.dot((it := partners[scalar.exchange.partner]).capacity, it.diffusivity):
            message = f"{it.name} reaches the interface only by diffusion; give it a diffusivity"
            yield f"scalars[{index}].exchange.with", message


def _boundary_faults(case: Any, scalar: Scalar, path: str) -> Faults:
    sides = {key.removeprefix("boundary."): (axis, end, side) for key, axis, end, side in named_sides(case)}
    solids, given = [solid.name for solid in case.solids], {it.place: it for it in scalar.boundary}
    for place, kind, formula in scalar.boundary:
        key = f"{path}.{place:.50}"
        if place not in sides and place not in solids:
            yield key, f"there is no such side or solid; {suggestion(place, [*sides, *solids])}"
            continue
        if place in sides and place in solids:
            yield key, "names both a side and a solid; rename the solid"
        if scalar.on_interface and not (kind == "value" and place in sides and sides[place][2].is_open):
            yield key, "a scalar on the interface takes only a value, on an open side, for what enters; remove it"
        if place in sides:
            axis, end, side = sides[place]
            if side.type == "periodic":
                yield key, f"{place} is periodic, and takes no condition; remove it, or make that side a wall"
            elif case.domain.axisymmetric and (axis, end, case.domain.origin[0]) == (0, 0, 0.0):
                yield key, "x_min is the axis, which takes no condition; name x_max alone"
            times = sample_times([formula], case.time.end)
            yield from range_faults(f"{key}.{kind}", formula, side_points(case.domain, axis, end), times)
    for place, (axis, end, side) in sides.items():
        has_value = place in given and given[place].kind == "value"
        if side.type == "inflow" and not (scalar.on_interface or has_value) and _lets_in(case, axis, end, side):
            yield (
                f"{path}.{place}",
                f"fluid enters at {place}, so {scalar.name} needs a value there: {place} = {{ value = ... }}",
            )


def _lets_in(case: Any, axis: int, end: int, side: Any) -> bool:
    speed, points = side.velocity[axis], side_points(case.domain, axis, end)
    return any(np.any((1 - 2 * end) * sample(speed, points, t) > 0.0) for t in sample_times([speed], case.time.end))
