"""Initial conditions for φ that are shapes: drops, a random packing of them, and an image."""

import math
from pathlib import Path

from chns_petsc.schema.keys import Section, declare
from chns_petsc.schema.sections.image import ImageKeys
from chns_petsc.schema.table import Table

MOST_DROPS = 100_000
USUAL_GAP = 6.0  # in ε. Midway between two drops, φ is then −0.94


def _can_move(table: Table, key: str) -> None:
    velocity, center = table.value(key) or (), table.value("center")
    if any(abs(part) > 0 for part in velocity) and not table.value("physics.flow"):
        table.fault(key, "can't act, since physics.flow is false; remove it")
    elif (
        table.value("domain.coordinates") == "axisymmetric" and velocity and center[:1] == (0,) and abs(velocity[0]) > 0
    ):
        table.fault(key, "can't leave the axis, since x is the radius; give it as [0, v], or compute in 3D")


class Drop(Section):
    center: tuple[float, ...] = declare("Its position", Table.vector)
    radius: float = declare("Its radius", Table.positive)
    velocity: tuple[float, ...] | None = declare("Its velocity", Table.vector, unset=None, check=_can_move)


def read_initial_drops(table: Table, key: str) -> tuple[Drop, ...]:
    entries = table.sequence(key, "a list like [{ center = [0.5, 0.5], radius = 0.25 }]")
    if not entries:
        table.fault(key, "is empty; for one fluid alone, write phi = -1")
    return tuple(Drop.read(entries.table(index, Drop.declared)) for index in entries)


def _read_radii(table: Table, key: str) -> tuple[float, float]:
    if not isinstance(table.given.get(key), list):
        return (radius := table.positive(key)), radius
    entries = table.sequence(key, "one radius, or a list of the smallest and the largest", (2,))
    low, high = [entries.positive(index) for index in entries] or (math.nan, math.nan)
    if low > high:
        table.refuse(key, "the smallest radius and then the largest")
    return low, high


class RandomDrops(Section):
    count: int = declare("How many", Table.whole, 1, MOST_DROPS)
    radius: tuple[float, float] = declare("Their radius", _read_radii)
    gap: float = declare(
        "The least distance", Table.nonnegative, unset=lambda table: USUAL_GAP * table.value("physics.epsilon")
    )


def read_random_drops(table: Table, key: str) -> RandomDrops:
    if table.value("domain.coordinates") == "axisymmetric" and any(x > 0 for x in table.value("domain.origin")[:1]):
        table.fault(key, "puts round drops on the axis, which this box leaves out; list rings in initial.drops")
    return RandomDrops.read(table.table(key, RandomDrops.declared))


class InitialImage(ImageKeys):
    file: Path = declare("A picture or an array", Table.file)


def read_image(table: Table, key: str) -> InitialImage:
    """A table, or just its file."""
    if isinstance(table.given[key], dict):
        return InitialImage.read(table.table(key, InitialImage.declared))
    return InitialImage(table.file(key))
