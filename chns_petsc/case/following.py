"""What [frame] does to the sides of the box, and what it can't do.

The end that leads is an inflow of the other fluid at rest, and the end that trails is an outflow. Either works for a
motion of either sign, but only an outflow lets a wake leave.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from chns_petsc.case.fine_range import initial_interface
from chns_petsc.schema.imposed import Setting, mean_gravity, named_sides
from chns_petsc.schema.sections.box import FLUID_PHI, Boundary, BoundaryCondition
from chns_petsc.schema.sections.frame import Frame


def first_leading_ends(case: Setting, frame: Frame) -> dict[int, int]:
    """By axis, unless it is periodic: the end towards which the fluid is thrown, or else rises or sinks."""
    heaviness = FLUID_PHI[str(frame.follow)] * case.physics.density.half_jump
    thrown = [drop.velocity for drop in case.initial.drops if drop.velocity]
    return {
        axis: int((sum(it[axis] for it in thrown) or heaviness * mean_gravity(case)[axis]) >= 0.0)
        for axis in frame.moving
        if not case.boundary.periodic[axis]
    }


def moving_sides(boundary: Boundary, frame: Frame, leading: Mapping[int, int]) -> Boundary:
    def moving(side: BoundaryCondition, axis: int, end: int) -> BoundaryCondition:
        if axis in leading:
            kind, phi = "inflow" if end == leading[axis] else "outflow", -FLUID_PHI[str(frame.follow)]
            side = replace(side, type=kind, phi=phi, is_far_field=True)
        return replace(side, slides_along=frame.moving)

    return Boundary(tuple((moving(low, a, 0), moving(high, a, 1)) for a, (low, high) in enumerate(boundary.sides)))


def frame_faults(
    case: Setting, frame: Frame, given_sides: Collection[str], sees_phi: bool
) -> Iterator[tuple[str, str]]:
    """Keys and messages. `given_sides` are the keys of [boundary]."""
    for name, axis in zip(frame.axes, frame.moving, strict=True):
        for key in (key for key in given_sides if key[0] == name and not case.boundary.periodic[axis]):
            cause = f"the box moves along {name}, so both its ends there open onto the other fluid at rest"
            yield f"boundary.{key}", f'{cause}. Remove this entry, or make {name} "periodic"'
        cure = f"but the box moves along {name} through the laboratory"
        for index, solid in enumerate(case.solids):
            if solid.shape is None or name in solid.shape.program:
                what = f"its shape depends on {name}" if solid.shape else f"an image may vary along {name}"
                cure_of_solid = f"Give it a shape that doesn't depend on {name}, as a pipe has, or remove [frame]"
                yield f"solids[{index}]", f"{solid.name} is in the frame's way: {what}, {cure}. {cure_of_solid}"
        walls = [(key, side.formulas) for key, *_, side in named_sides(case)]
        walls += [(f"solids[{index}]", solid.formulas) for index, solid in enumerate(case.solids)]
        for key, formulas in walls:
            for part in (part for part, formula in formulas.items() if name in formula.program):
                yield f"{key}.{part}", f"depends on {name}, {cure}. Give it no pattern along {name}, or remove [frame]"
    if sees_phi and (interface := initial_interface(case)) and not interface.points.size:
        yield (
            "frame.follow",
            "there is nothing to follow, since the box starts with one fluid; add a drop, or remove [frame]",
        )
    elif frame.follow == "minus" and (case.initial.drops or case.initial.random_drops):
        yield "frame.follow", 'is "minus", the fluid around the drops, which is at rest; the drops are "plus"'
