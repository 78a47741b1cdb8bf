"""The boundary values and the gravity that a case imposes: their magnitudes and their validity, found by sampling."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chns_petsc.schema.formula import Formula, Given, sample
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.sections.box import Boundary, BoundaryCondition
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.schema.sections.fluids import Initial, Physics
from chns_petsc.schema.sections.run import Output, Time
from chns_petsc.schema.sections.solids import Solid
from chns_petsc.schema.sections.wetting import ANGLE_RANGE, Hysteresis, angles_by_key, describe_swap
from chns_petsc.schema.spelling import quote, suggestion

TIMES = 17  # at which what depends on t is tried, evenly over the run
SIDE_POINTS = 2**16  # a larger side is thinned out
BALANCE = 0.02  # the most by which given flows in and out may differ
Coordinates = tuple[NDArray[np.float64], ...]


@dataclass(frozen=True)
class Setting:
    """The sections that define the physical problem. Code that runs before the Case is complete takes this."""

    domain: Domain
    boundary: Boundary
    physics: Physics
    initial: Initial
    time: Time
    solids: tuple[Solid, ...]


def named_sides(case: Setting) -> Iterator[tuple[str, int, int, BoundaryCondition]]:
    """Each side's dotted key, axis and end."""
    for axis, ends in enumerate(case.boundary.sides):
        for end, side in enumerate(ends):
            yield f"boundary.{AXES[axis]}_{'max' if end else 'min'}", axis, end, side


def side_points(domain: Domain, axis: int, end: int, *face_axes: int) -> Coordinates:
    """The centres of a side's faces, or their edges along some axes, ready to broadcast."""
    lines, most = [], round(SIDE_POINTS ** (1 / (domain.dim - 1)))
    for other, cells in enumerate(domain.cells):
        points = cells + (other in face_axes)
        index = np.array([end * cells]) if other == axis else np.linspace(0, points - 1, min(points, most))
        lines.append(domain.position(other, index, other in (axis, *face_axes)))
    return np.ix_(*lines[::-1])[::-1]


def imposed_formulas(case: Setting) -> Iterator[tuple[str, Formula, Coordinates]]:
    """Each formula in the gravity or in a boundary condition, with its key and the points at which it acts."""
    for axis, part in enumerate(case.physics.gravity):
        if isinstance(part, Formula):
            yield f"physics.gravity[{axis}]", part, (np.zeros(1),)
    for key, axis, end, side in named_sides(case):
        for name, formula in side.formulas.items():
            yield f"{key}.{name}", formula, side_points(case.domain, axis, end)


def sample_times(values: Sequence[Given | None], until: float) -> list[float]:
    changes = any(isinstance(value, Formula) and value.depends_on_time for value in values)
    return np.linspace(0.0, until, TIMES).tolist() if changes and until else [0.0]


def largest_value(case: Setting, axis: int, end: int, vector: Sequence[Given], until: float | None = None) -> float:
    """The largest norm of a vector on a side, up to a time; by default over the whole run."""
    if not any(isinstance(part, Formula) for part in vector):
        return math.hypot(*vector)  # type: ignore[arg-type]
    points, times = side_points(case.domain, axis, end), sample_times(vector, case.time.end if until is None else until)
    sizes = np.array([np.sqrt(sum(sample(part, points, t) ** 2 for part in vector)) for t in times])
    return float(sizes.max(initial=0.0, where=np.isfinite(sizes)))


def side_speed(case: Setting) -> float:
    """The largest speed in any boundary condition."""
    return max(largest_value(case, axis, end, side.velocity) for _, axis, end, side in named_sides(case))


def capillary_speed(case: Setting) -> float:
    """√(σ / (ρ L)), with the larger density and the longest side."""
    return math.sqrt(case.physics.surface_tension / (max(case.physics.density) * max(case.domain.size)))


def meniscus_speed(case: Setting) -> float:
    """That at which tension moves a meniscus, whether inertia or viscosity holds it back."""
    return min(capillary_speed(case), case.physics.surface_tension / max(case.physics.viscosity))


def gravity_at(physics: Physics, time: float) -> NDArray[np.float64]:
    return np.array([sample(part, (), time) for part in physics.gravity])


def largest_gravity(case: Setting) -> NDArray[np.float64]:
    """The largest magnitude of each component over the run."""
    sizes = abs(np.array([gravity_at(case.physics, t) for t in sample_times(case.physics.gravity, case.time.end)]))
    return np.asarray(sizes.max(axis=0, initial=0.0, where=np.isfinite(sizes)), dtype=float)


def mean_gravity(case: Setting) -> NDArray[np.float64]:
    return np.mean([gravity_at(case.physics, t) for t in sample_times(case.physics.gravity, case.time.end)], axis=0)


def pressure_gradient(case: Setting) -> float:
    """The spread of the given pressures, over the box's longest side."""
    given = [
        (side.pressure or 0.0, side_points(case.domain, axis, end))
        for _, axis, end, side in named_sides(case)
        if side.holds_pressure
    ]
    times = sample_times([pressure for pressure, _ in given], case.time.end) if given else []
    spreads = (np.ptp(np.concatenate([sample(*it, t).ravel() for it in given])) for t in times)
    return float(max(spreads, default=0.0)) / max(case.domain.size)


def describe_imbalance(entering: float, leaving: float, time: float) -> str | None:
    if abs(entering - leaving) <= BALANCE * max(entering, leaving):
        return None
    return (
        f"at t = {time:g} the inflow sides let in {entering:.4g} in unit time and let out {leaving:.4g}, but "
        'the fluids are incompressible. Make one side an "outflow" or a "pressure" side, or balance the velocities'
    )


def imposed_faults(case: Setting) -> Iterator[tuple[str, str]]:
    """Each key that can't work, and why."""
    for axis, part in enumerate(case.physics.gravity):
        yield from range_faults(f"physics.gravity[{axis}]", part, (), sample_times([part], case.time.end))
    for key, axis, end, side in named_sides(case):
        for i, part in enumerate(side.velocity):
            points = side_points(case.domain, axis, end, i)
            yield from range_faults(f"{key}.velocity[{i}]", part, points, sample_times([part], case.time.end))
        for name, given in (
            {name: getattr(side, name) for name in _RANGES} | angles_by_key(side.contact_angle)
        ).items():
            points, times = side_points(case.domain, axis, end), sample_times([given], case.time.end)
            yield from range_faults(
                f"{key}.{name}", given, points, times, *_RANGES.get(name, (ANGLE_RANGE, 0.0, 180.0))
            )
    yield from _wetting_faults(case)
    inflows = [(axis, end, side.velocity[axis]) for _, axis, end, side in named_sides(case) if side.type == "inflow"]
    if not (case.solids or any(side.holds_pressure for *_, side in named_sides(case))):  # solids may cover a part
        for time in sample_times([velocity for *_, velocity in inflows], case.time.end) if inflows else ():
            flows = np.concatenate([_outward_flows(case.domain, *inflow, time) for inflow in inflows])
            if fault := describe_imbalance(-flows[flows < 0].sum(), flows[flows > 0].sum(), time):
                yield "boundary", fault


def _wetting_faults(case: Setting) -> Iterator[tuple[str, str]]:
    names = [solid.name for solid in case.solids]
    for key, axis, end, side in named_sides(case):
        if side.wets_as is not None and side.wets_as not in names:
            cure = suggestion(side.wets_as, names) if names else "add one, or give the wall a contact_angle"
            yield f"{key}.wets_as", f"there is no solid {quote(side.wets_as)}; {cure}"
        if isinstance(side.contact_angle, Hysteresis):
            advancing, receding = (sample(it, side_points(case.domain, axis, end), 0.0) for it in side.contact_angle)
            if (swapped := receding > advancing).any():
                yield f"{key}.contact_angle.receding", describe_swap(advancing[swapped][0], receding[swapped][0])
    for index, solid in enumerate(case.solids):
        if solid.slip_length > case.domain.finest:
            yield (
                f"solids[{index}].slip_length",
                f"is {solid.slip_length:g}, which is over a cell of {case.domain.finest:g}. On a solid it acts on "
                "contact lines alone, and the flow doesn't slip. Give a smaller one, or use a side of the box",
            )


def probe_name_faults(case: Setting, output: Output) -> Iterator[tuple[str, str]]:
    """The probes whose column of the pressure would be that of an open side."""
    taken = [key.removeprefix("boundary.") for key, *_, side in named_sides(case) if side.is_open]
    for index, name in enumerate(probe.name for probe in output.probes):
        if name in taken:
            yield f"output.probes[{index}].name", f"the open side {name} has the column {name}_pressure; choose another"


_RANGES = {
    "slip_length": ("zero or positive", -5e-324, math.inf),
    "phi": ("from -1 to 1", -1.2, 1.2),
    "pressure": ("finite", -math.inf, math.inf),
    "exit_speed": ("zero or positive", -5e-324, math.inf),
}


def range_faults(
    key: str,
    given: Given | None,
    points: Coordinates,
    times: list[float],
    wanted: str = "finite",
    low: float = -math.inf,
    high: float = math.inf,
) -> Iterator[tuple[str, str]]:
    for time in times if given is not None else ():
        values = sample(given, points, time)  # type: ignore[arg-type]
        if (bad := ~((values > low) & (values < high))).any():
            if not isinstance(given, Formula):
                yield key, f"must be {wanted}, not {given:g}"
                return
            found = describe_first(given, points, values, bad, time if given.depends_on_time else None)
            yield key, f"must be {wanted}, but {found}; give it another value there, as with where() or clip()"
            return


def describe_first(formula: Formula, points: Sequence[Any], values: Any, bad: Any, time: float | None = None) -> str:
    """The value of a formula at the first point where it is `bad`, for a message."""
    named = [*zip(AXES, points, strict=False), *[("t", time)] * (time is not None)]
    place = ", ".join(f"{name} = {np.broadcast_to(line, bad.shape).flat[bad.argmax()]:g}" for name, line in named)
    return f"{quote(formula.text)} is {values.flat[bad.argmax()]:g} at {place}"


def _outward_flows(domain: Domain, axis: int, end: int, velocity: Given, time: float) -> NDArray[np.float64]:
    points = side_points(domain, axis, end)
    flows = (2 * end - 1) * sample(velocity, points, time) * domain.circumference(points[0])
    for other, (along, line) in enumerate(zip(domain.axes, points, strict=True)):
        widths = np.broadcast_to(along.widths(along.locate(line)), line.shape)
        flows = flows if other == axis else flows * widths * (along.length / widths.sum())
    return np.asarray(flows.ravel())
