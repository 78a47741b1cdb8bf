"""Read the sections that say what is solved: domain, boundary, physics, initial data and forcing."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from chns_petsc.problem.formula import Formula
from chns_petsc.problem.keys import ALTERNATIVES, AXES, SIDE_KEYS
from chns_petsc.problem.sections import TENSION_FACTOR, Boundary, Domain, Drop, Forcing, Initial, Pair, Physics, Side
from chns_petsc.problem.table import Table

_SIDE_TYPES = ("no-slip", "free-slip", "periodic")
_NEEDS_FLOW = "can't act, since physics.flow is false; remove it or make it zero"


def read_domain(table: Table) -> Domain:
    lengths = table.per_axis("size", 0, "lengths")
    size = tuple(lengths.positive(axis) for axis in range(len(lengths)))
    counts = table.per_axis("cells", len(size), "cell counts")
    cells = tuple(counts.whole(axis, 2, 2**31 - 1) for axis in range(len(counts)))
    origin = table.vector("origin", len(size), optional=True)
    if any(abs(start) > 1e12 * length / count for start, length, count in zip(origin, size, cells, strict=False)):
        table.fault("origin", "is so far from zero that the cells' coordinates can't be told apart")
    return Domain(size, cells, origin)


def read_boundary(table: Table, dim: int, flow: bool) -> Boundary:
    if dim == 2:
        for key in ("z", "z_min", "z_max"):
            if key in table:
                table.fault(key, "there is no z axis, since domain.size is 2D")
    sides = []
    for axis, name in enumerate(AXES[: dim or 3]):
        both = Side("no-slip", (0.0,) * dim, 90.0)
        if name in table:
            both = _read_side(table, name, axis, both.type, dim, flow)
        lower, upper = (
            _read_side(table, key, axis, both.type or "no-slip", dim, flow) if key in table else both
            for key in (f"{name}_min", f"{name}_max")
        )
        if lower.type and upper.type and (lower.type == "periodic") != (upper.type == "periodic"):
            table.fault(
                f"{name}_min" if f"{name}_min" in table else f"{name}_max",
                f"{name}_min is {lower.type} and {name}_max is {upper.type}, but both or neither must be periodic",
            )
        sides.append((lower, upper))
    return Boundary(tuple(sides))


def _read_side(boundary: Table, key: str, axis: int, default_type: str, dim: int, flow: bool) -> Side:
    if not isinstance(boundary.given[key], dict):
        return Side(boundary.choice(key, _SIDE_TYPES), (0.0,) * dim, 90.0)
    table = boundary.table(key, SIDE_KEYS)
    kind = table.choice("type", _SIDE_TYPES, default_type)
    if "type" not in table:
        del table.written["type"]  # it goes on following its axis
    velocity = table.vector("velocity", dim, optional=True)
    angle = table.real("contact_angle") if "contact_angle" in table else 90.0

    if _nonzero(velocity[axis : axis + 1]):
        table.fault("velocity", f"must have no {AXES[axis]} component, since a wall only slides along itself")
    elif _nonzero(velocity) and kind in ("free-slip", "periodic"):
        table.fault("velocity", f"can't act on a {kind} side; only a no-slip wall drags the fluid")
    elif _nonzero(velocity) and not flow:
        table.fault("velocity", _NEEDS_FLOW)
    if angle <= 0 or angle >= 180:
        table.refuse("contact_angle", "above 0 and below 180 degrees")
    elif kind == "periodic" and abs(angle - 90) > 0:
        table.fault("contact_angle", "can't act on a periodic side, which is no wall")
    return Side(kind, velocity, angle)


def read_physics(table: Table, dim: int) -> Physics:
    epsilon = table.reading.constants["epsilon"]
    mobility = table.positive("mobility")
    mobility_model = table.choice("mobility_model", ("constant", "degenerate"), "constant")
    flow = table.flag("flow", True)
    needs_flow_keys = flow and not table.has_fault("flow")

    given = table.one_of(ALTERNATIVES["physics"])
    if given == "surface_tension":
        surface_tension = table.positive(given)
        capillarity = surface_tension / (TENSION_FACTOR * epsilon)
    else:
        if given is None and needs_flow_keys:
            table.fault("surface_tension", "is missing; with flow, give it or physics.capillarity")
        capillarity = table.positive(given) if given else 1.0
        surface_tension = TENSION_FACTOR * capillarity * epsilon

    density = _read_pair(table, "density", 1.0)
    viscosity = _read_pair(table, "viscosity") if needs_flow_keys or "viscosity" in table else Pair(0.0, 0.0)
    gravity = table.vector("gravity", dim, optional=True)
    if _nonzero(gravity) and not flow:
        table.fault("gravity", _NEEDS_FLOW)
    return Physics(epsilon, mobility, mobility_model, capillarity, surface_tension, density, viscosity, gravity, flow)


def _read_pair(table: Table, key: str, default: float | None = None) -> Pair:
    if isinstance(table.given.get(key), dict):
        pair = table.table(key, Pair._fields)
        return Pair(pair.positive("plus"), pair.positive("minus"))
    if isinstance(table.given.get(key), list):
        table.refuse(key, "one number, or { plus = ..., minus = ... }")
    value = table.positive(key, default)
    return Pair(value, value)


def read_initial(table: Table, dim: int, flow: bool, folder: Path, phi_from_python: bool) -> Initial:
    given = table.one_of(ALTERNATIVES["initial"])
    if given is None and not phi_from_python:
        table.fault("phi", "is missing; give a formula here, or initial.drops or initial.file")
    return Initial(
        phi=table.formula("phi", _variables(dim)) if given == "phi" else None,
        drops=_read_drops(table, dim) if given == "drops" else (),
        file=_read_path(table, "file", folder) if given == "file" else None,
        velocity=_read_velocity(table, dim, flow),
        noise=table.positive("noise", 0.0, or_zero=True),
        seed=table.whole("seed", 0, 2**63 - 1, default=0),
        mean=table.real("mean") if "mean" in table else None,
    )


def _read_drops(table: Table, dim: int) -> tuple[Drop, ...]:
    entries = table.sequence("drops", "a list like [{ center = [0.5, 0.5], radius = 0.25 }]")
    if not len(entries):
        table.fault("drops", "is empty; for one fluid alone, write phi = -1")
    drops = (entries.table(index, ("center", "radius")) for index in range(len(entries)))
    return tuple(Drop(drop.vector("center", dim), drop.positive("radius")) for drop in drops)


def _read_path(table: Table, key: str, folder: Path) -> Path:
    """The file need not exist, since a case is also read long after its run."""
    text = table.text(key)
    if not text.strip():
        table.refuse(key, "the path of a file")
    path = os.path.abspath(folder / os.path.expanduser(text))
    if "\\" in text and not os.path.exists(path):
        path = os.path.abspath(folder / text.replace("\\", "/"))
    table.written[key] = path
    return Path(path)


def read_forcing(table: Table, dim: int, flow: bool) -> Forcing:
    velocity = _read_velocity(table, dim, flow)
    phi = table.formula("phi", _variables(dim)) if "phi" in table else None
    return Forcing(
        velocity=velocity if velocity and not _all_zero(velocity) else None,
        phi=phi if phi and not _all_zero([phi]) else None,
    )


def _read_velocity(table: Table, dim: int, flow: bool) -> tuple[Formula, ...] | None:
    if "velocity" not in table:
        return None
    entries = table.per_axis("velocity", dim, "formulas")
    components = tuple(filter(None, (entries.formula(axis, _variables(dim)) for axis in range(len(entries)))))
    if not flow and not _all_zero(components):
        table.fault("velocity", _NEEDS_FLOW)
    return components if flow else None


def _variables(dim: int) -> tuple[str, ...]:
    return (*AXES[: dim or 3], "t")


def _nonzero(vector: Sequence[float]) -> bool:
    return any(entry != 0 and not math.isnan(entry) for entry in vector)


def _all_zero(formulas: Sequence[Formula]) -> bool:
    return all(formula.constant == 0 for formula in formulas)
