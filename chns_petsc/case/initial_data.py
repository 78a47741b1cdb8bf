"""The data that a case defines on the grid, evaluated on one block of it."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from chns_petsc.case.case import Case
from chns_petsc.errors import InputError
from chns_petsc.geometry.images.distance import image_distance
from chns_petsc.geometry.images.voxels import Image, open_image
from chns_petsc.geometry.packing import random_drops
from chns_petsc.geometry.randomness import uniform
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import describe_first
from chns_petsc.schema.sections.bodies import Drop

Bodies = Image | Sequence[Sequence[Drop]]

# Where the tanh profile is cut off, in ε: until it is −1 to the last bit, within 5e-9 of it, and within 3e-5.
LISTED_TAIL, RANDOM_TAIL, IMAGE_TAIL = 28.0, 14.0, 8.0
MOVING_DROP_DENSITY = 2000.0  # over that of the ambient fluid. A drop loses about 1 / this of its speed


def find_bodies(case: Case) -> Bodies:
    """The checked image, or the drops in groups that are one body each. One rank can do this for all."""
    if image := case.initial.image:
        try:
            return open_image(image.file, case.domain.dim, case.domain, **image.image_options())
        except InputError as error:
            raise InputError(f"initial.image: {error}") from None
    return [[drop] for drop in random_drops(case)] if case.initial.random_drops else _groups(case)


def describe_start(bodies: Bodies) -> list[str]:
    return bodies.describe("initial.image", "at phi = +1") if isinstance(bodies, Image) else []


def sample_phi(case: Case, coordinates: Sequence[Array], bodies: Bodies | None = None) -> Array:
    """φ from the case's formula, drops or image on a lattice of x, y(, z), before noise and the shift of the mean."""
    if case.initial.phi is not None:
        return case.initial.phi(*coordinates)
    bodies, epsilon = bodies or find_bodies(case), case.physics.epsilon
    if isinstance(bodies, Image):
        depth = image_distance(bodies, case.domain, case.boundary.periodic, coordinates, IMAGE_TAIL * epsilon)
        return np.tanh(depth / (math.sqrt(2) * epsilon)) / math.tanh(IMAGE_TAIL / math.sqrt(2))
    if not bodies:
        raise InputError("the case has neither initial.phi nor initial.drops")
    phi = np.full(_shape(coordinates), -1.0)
    for body in bodies:
        place, depth = _depth(case, coordinates, body, RANDOM_TAIL if case.initial.random_drops else LISTED_TAIL)
        phi[place] += 1 + np.tanh(depth / (math.sqrt(2) * epsilon))
    return np.minimum(phi, 1.0)  # where two bodies touch, the tail of a third would add to it


class DropMomentum(NamedTuple):
    """A fictitious density for the initial projection, under which drops keep the velocities that they are given."""

    density: Array
    around: Array  # the part of it that is given no velocity: 1, and more in heavy drops such as a pool
    momentum: Array  # of the rest, by axis


def drop_momentum(case: Case, coordinates: Sequence[Array]) -> DropMomentum:
    """A moving drop outweighs the ambient fluid up to 3 ε beyond its radius, so its whole interface moves as one."""
    epsilon, (plus, minus), shape = case.physics.epsilon, case.physics.density, _shape(coordinates)
    own, around, momentum = np.zeros(shape), np.ones(shape), np.zeros((case.domain.dim, *shape))
    for drop in case.initial.drops:
        place, depth = _depth(case, coordinates, [drop], RANDOM_TAIL)
        if drop.velocity is None:
            excess = min(max(plus / minus - 1, 0.0), MOVING_DROP_DENSITY / 10)
            around[place] += excess * (1 + np.tanh(depth / (math.sqrt(2) * epsilon))) / 2
        else:
            own[place] += (weight := MOVING_DROP_DENSITY * (1 + np.tanh(depth / epsilon - 0.8)) / 2)
            for axis, speed in enumerate(drop.velocity):
                momentum[axis][place] += weight * speed
    return DropMomentum(own + around, around, momentum)


def _shape(coordinates: Sequence[Array]) -> tuple[int, ...]:
    return tuple(axis.size for axis in coordinates[::-1])


def _depth(
    case: Case, coordinates: Sequence[Array], body: Sequence[Drop], tail: float
) -> tuple[tuple[Array, ...], Array]:
    """The part of the lattice that lies within `tail` times ε of some drops, and there the depth in their union."""
    near = []
    for axis, line in enumerate(coordinates):
        clear = [abs(_offset(case, axis, line.ravel(), drop.center[axis])) - drop.radius for drop in body]
        near.append(np.flatnonzero(reduce(np.minimum, clear) < tail * case.physics.epsilon))
    place = np.ix_(*near[::-1])
    points = [line.ravel()[index] for line, index in zip(coordinates, place[::-1], strict=True)]
    return place, reduce(np.maximum, (drop.radius - _distance(case, points, drop.center) for drop in body))


def _offset(case: Case, axis: int, points: Array, center: float) -> Array:
    """From the nearest periodic image."""
    offset, length = points - center, case.domain.size[axis]
    return offset - length * np.rint(offset / length) if case.boundary.periodic[axis] else offset


def _distance(case: Case, points: Sequence[Array], center: Sequence[float]) -> Array:
    return np.sqrt(sum(_offset(case, axis, points[axis], place) ** 2 for axis, place in enumerate(center)))


def _groups(case: Case) -> list[list[Drop]]:
    """The drops in groups that overlap. Those that only touch stay apart, and their profiles add up to a neck."""
    drops = case.initial.drops
    centers, radii = np.transpose([drop.center for drop in drops]), np.array([drop.radius for drop in drops])
    labels = np.arange(len(drops))
    for drop in drops:
        joined = labels[_distance(case, list(centers), drop.center) < (radii + drop.radius) * (1 - 1e-9)]
        labels[np.isin(labels, joined)] = joined.min()
    return [[drops[index] for index in np.flatnonzero(labels == label)] for label in np.unique(labels)]


def noise(case: Case, start: Sequence[int], count: Sequence[int]) -> Array:
    """Noise, uniform in ±`initial.noise`, on a block of cells.

    A cell takes the entry of the SplitMix64 sequence at its global index, so no split of the grid changes a bit.
    """
    ranges = [np.arange(first, first + length) for first, length in zip(start, count, strict=True)]
    index = np.ravel_multi_index(np.ix_(*ranges[::-1]), case.domain.cells[::-1])
    return case.initial.noise * (2 * uniform(case.initial.seed, index) - 1)


def formula_faults(
    case: Case, coordinates: Callable[[int | None], Sequence[Array]], next_time: float | None = None
) -> dict[str, str]:
    """By key, a message for each formula that is not finite on a block.

    `coordinates(axis)` gives the block's faces on that axis, or its cell centres for None. A forcing is tried at
    `next_time`, by default that of the first step.
    """
    faults = {}
    for key, formula, face_axis, time in _formulas(case, next_time or case.time.dt):
        points = coordinates(face_axis)
        values = formula(*points, t=time)
        bad = ~np.isfinite(values)
        if face_axis is not None and case.boundary.sides[face_axis][0].type in ("no-slip", "free-slip", "inflow"):
            # The side's own faces take no value from a formula.
            bad &= points[face_axis] > case.domain.position(face_axis, 0)
        if bad.any():
            faults[key] = f"{key}: must be finite everywhere, but {describe_first(formula, points, values, bad)}"
    for index, scalar in enumerate(case.scalars):
        for formula in scalar.initial:
            key, values = f"scalars[{index}].initial", formula(*(points := coordinates(None)), fields={"phi": 0.0})
            if (bad := ~np.isfinite(values)).any():
                faults[key] = f"{key}: must be finite everywhere, but {describe_first(formula, points, values, bad)}"
    return faults


def _formulas(case: Case, next_time: float) -> Iterator[tuple[str, Formula, int | None, float]]:
    for name, section, time in (("initial", case.initial, 0.0), ("forcing", case.forcing, next_time)):
        if section.phi is not None:
            yield f"{name}.phi", section.phi, None, time
        for axis, component in enumerate(section.velocity or ()):
            yield f"{name}.velocity[{axis}]", component, axis, time
