"""The sides of the box."""

from dataclasses import field, replace
from functools import cached_property
from typing import Self

from chns_petsc.schema.formula import Formula, Given
from chns_petsc.schema.keys import AXES, Declaration, Section, declare
from chns_petsc.schema.sections.fluids import needs_flow, nonzero
from chns_petsc.schema.sections.wetting import WETTING_KEYS, ContactAngle, angles_by_key, read_contact_angle
from chns_petsc.schema.table import Table

_SIDE_TYPES = ("no-slip", "free-slip", "periodic", "inflow", "outflow", "pressure")
_OPEN_TYPES = _SIDE_TYPES[3:]
# The kinds of side on which each of these keys acts.
_ACTS_ON = {
    "contact_angle": ("no-slip", "free-slip", "inflow"),
    "line_friction": ("no-slip", "free-slip", "inflow"),
    "slip_length": ("no-slip",),
    "wets_as": ("no-slip", "inflow"),
    "phi": _OPEN_TYPES,
    "pressure": _OPEN_TYPES[1:],
    "exit_speed": ("outflow",),
    "passes": ("pressure",),
}
FLUID_PHI = {"plus": 1.0, "minus": -1.0}


class BoundaryCondition(Section):
    type: str = declare("The kind of boundary condition", Table.choice, _SIDE_TYPES, unset="no-slip")
    velocity: tuple[Given, ...] = declare(
        "The velocity of a no-slip wall or an inflow",
        Table.by_axis,
        "numbers or formulas",
        Table.varying,
        unset=Table.zeros,
    )
    contact_angle: ContactAngle = declare(
        "In degrees, measured through the φ = +1 fluid", read_contact_angle, unset=90.0
    )
    slip_length: Given = declare("Navier's slip on a no-slip wall", Table.varying, unset=0.0)
    phi: Given | None = declare("The fluid outside an open boundary", Table.varying, unset=None)
    pressure: Given | None = declare("The static pressure", Table.varying, unset=None)
    exit_speed: Given | None = declare("The speed at which drops leave through an outflow", Table.varying, unset=None)
    line_friction: float = declare("A friction on contact lines", Table.nonnegative, unset=0.0)
    wets_as: str | None = declare("The solid whose wetting the wall takes", Table.text, unset=None)
    passes: str | None = declare("The one fluid that crosses a porous plate", Table.choice, (*FLUID_PHI,), unset=None)
    has_own_wetting: bool = field(default=True, compare=False)  # or else it wets as an image solid that it cuts through
    slides_along: tuple[int, ...] = field(default=(), compare=False)  # the axes along which the box moves
    is_far_field: bool = field(default=False, compare=False)  # an end of a moving box

    @property
    def is_open(self) -> bool:
        return self.type in _OPEN_TYPES

    @property
    def is_mirror(self) -> bool:
        """Whether it is a plane of symmetry, or the axis."""
        return self.type == "free-slip" and self.contact_angle == 90.0 and not self.line_friction

    @property
    def holds_fluid(self) -> bool:
        """Whether the fluid sticks to it, so that a contact line needs a slip length to move."""
        return self.type in ("no-slip", "inflow")

    @property
    def holds_pressure(self) -> bool:
        return self.type in _ACTS_ON["pressure"]

    @property
    def acts_on_velocity(self) -> bool:
        """Beyond what a resting wall does."""
        return (
            self.is_open
            or nonzero([*self.velocity, self.slip_length])
            or (self.holds_fluid and bool(self.slides_along))
        )

    @property
    def formulas(self) -> dict[str, Formula]:
        """By key."""
        values = {f"velocity[{axis}]": part for axis, part in enumerate(self.velocity)} | vars(self)
        values |= angles_by_key(self.contact_angle)
        return {key: value for key, value in values.items() if isinstance(value, Formula)}


def _read_side(boundary: Table, key: str, of_axis: BoundaryCondition) -> BoundaryCondition:
    """A side is a table, or just its type. Of its axis, it inherits only the type."""
    if not isinstance(boundary.given[key], dict):
        if (kind := boundary.choice(key, _SIDE_TYPES)) == "inflow":
            boundary.fault(key, 'an inflow needs a table, like { type = "inflow", velocity = [1, 0], phi = -1 }')
        elif kind in _OPEN_TYPES and not boundary.value("physics.flow"):
            boundary.fault(key, "can't be open, since physics.flow is false")
        return replace(_plain_wall(boundary), type=kind)
    table = boundary.table(key, BoundaryCondition.declared)
    side = _read_condition(table)
    if "type" not in table and of_axis.type:
        side = replace(side, type=of_axis.type)
    if side.passes and side.phi is None:
        side = replace(side, phi=FLUID_PHI[side.passes])
    if side.type == "inflow" and side.phi is None and table.reading.lacks_tension:  # there is only one fluid to enter
        side = replace(side, phi=phi.constant if (phi := table.value("initial.phi")) else None)
    _check_side(table, side, AXES.index(key[0]))
    return side


def _read_condition(table: Table) -> BoundaryCondition:
    """In version 1 of the case file, a wall with no contact angle had 90°."""
    is_given = any(key in table for key in WETTING_KEYS) or table.value("format_version") == 1
    return replace(BoundaryCondition.read(table), has_own_wetting=is_given)


def _plain_wall(boundary: Table) -> BoundaryCondition:
    return _read_condition(Table(boundary.reading, boundary.path, {}))


def _check_side(table: Table, side: BoundaryCondition, axis: int) -> None:
    if side.type == "inflow":
        if side.phi is None:
            table.fault("phi", "is missing; an inflow must say which fluid enters, as in phi = -1")
        if "velocity" not in table:
            table.fault("velocity", "is missing; an inflow must be given one, by axis")
    elif nonzero(side.velocity) and side.holds_pressure:
        table.fault("velocity", f'can\'t act on a side of type "{side.type}", where it is an unknown; use "inflow"')
    elif nonzero(side.velocity[axis : axis + 1]):
        table.fault("velocity", f"must have no {AXES[axis]} component, since a wall only slides along itself")
    elif nonzero(side.velocity) and side.type in ("free-slip", "periodic"):
        table.fault("velocity", f"can't act on a {side.type} side; only a no-slip wall drags the fluid")
    needs_flow(table, "velocity")
    if side.is_open and not table.value("physics.flow"):
        table.fault("type", "can't be open, since physics.flow is false")
    for key, kinds in _ACTS_ON.items():
        if (
            key in table
            and side.type
            and side.type not in kinds
            and getattr(side, key) != BoundaryCondition.declared[key].unset
        ):
            table.fault(key, f'can\'t act on a side of type "{side.type}"; it is for {", ".join(kinds)} sides')
    if side.passes and side.phi != FLUID_PHI[side.passes]:
        table.fault("phi", f'must be {FLUID_PHI[side.passes]:+g} behind a plate that passes "{side.passes}"; remove it')
    for key in (key for key in WETTING_KEYS if key in table and side.wets_as is not None):
        table.fault(key, "can't be given together with wets_as, which takes it from the solid; remove one of the two")


def _read_axis(table: Table, axis: str) -> tuple[BoundaryCondition, BoundaryCondition]:
    ends = f"{axis}_min", f"{axis}_max"
    both = _read_side(table, axis, _plain_wall(table)) if axis in table else _plain_wall(table)
    lower, upper = (_read_side(table, end, both) if end in table else both for end in ends)
    if lower.type and upper.type and (lower.type == "periodic") != (upper.type == "periodic"):
        message = f"{ends[0]} is {lower.type} and {ends[1]} is {upper.type}, but both or neither must be periodic"
        table.fault(ends[0] if ends[0] in table else ends[1], message)
    if axis == "x" and table.value("domain.coordinates") == "axisymmetric":
        plane = replace(_plain_wall(table), type="free-slip")
        if upper.type == "periodic":
            table.fault(
                "x" if "x" in table else "x_max",
                "can't be periodic, since x is the radius; give x_max a wall or an open side",
            )
        elif table.value("domain.origin")[:1] == (0.0,):
            if "x_min" in table and lower != plane:
                table.fault("x_min", "is the axis, which needs no entry; remove it, or move domain.origin off the axis")
            lower = plane
    return lower, upper


class Boundary(Section):
    sides: tuple[tuple[BoundaryCondition, BoundaryCondition], ...]  # by axis: (min, max)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(lower.type == "periodic" for lower, _ in self.sides)

    @cached_property
    def is_open(self) -> bool:
        return any(side.is_open for ends in self.sides for side in ends)

    @property
    def depends_on_time(self) -> bool:
        return any(it.depends_on_time for ends in self.sides for side in ends for it in side.formulas.values())

    @classmethod
    def read(cls, table: Table) -> Self:
        axes = AXES[: table.reading.dim or 3]
        for key in cls.declared:
            if key in table and key[0] not in axes:
                table.fault(key, "there is no z axis, since domain.size is 2D")
        return cls(tuple(_read_axis(table, axis) for axis in axes))


# These keys are no attributes, since three of them make one pair of sides.
for _axis in AXES:
    _ends = f"{_axis}_min", f"{_axis}_max"
    Boundary.declared[_axis] = Declaration("Both sides of an axis", _read_side, replaces=_ends)
    Boundary.declared |= dict.fromkeys(_ends, Declaration("One side", _read_side))
