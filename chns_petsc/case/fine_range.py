"""Where the initial interface needs fine cells: the ranges of `fine = "auto"`, and whether given ones will do.

An interface with the normal n is resolved along axis j by cells of width w if w |nⱼ| is small beside ε. So it may lie
in cells that are long along it, but not cross them.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chns_petsc.case.automatic import EPSILON_IN_CELLS
from chns_petsc.case.initial_features import enclosed_radius
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import Setting
from chns_petsc.schema.intervals import bounds_within
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.sections.bodies import Drop
from chns_petsc.schema.sections.domain import Domain, Range, Ranges

WIDEST_CROSSED = 1.45  # of w |nⱼ|, over the cell size that suits ε. The grid then begins to pin the interface
ROOM_IN_RADII, ROOM_IN_EPSILON = 0.4, 3.0  # around the interface: for it to deform, and for its profile
LEVEL = 1e-3  # the |nⱼ| below which an interface runs along the axis
MOST_BOXES = 2**14  # that are kept while closing in on a formula's zeros


class Interface(NamedTuple):
    """Some of its points, and its unit normals there. Both are by axis."""

    points: Array
    normals: Array


def widest_crossed(domain: Domain, epsilon: float, scheme: str) -> float:
    return WIDEST_CROSSED * max(epsilon / EPSILON_IN_CELLS[scheme], domain.resolution)


def initial_interface(case: Setting) -> Interface | None:
    """Of drops or of a formula. Only a run can see that of other data."""
    if case.initial.drops:
        return _of_drops(case.initial.drops, case.domain, case.boundary.periodic)
    return _of_formula(case.initial.phi, case.domain) if case.initial.phi else None


def radius_of_formula(case: Setting) -> float | None:
    """That of the drop which `initial.phi` draws, if it draws one."""
    if not case.initial.phi or not (points := _of_formula(case.initial.phi, case.domain).points).size:
        return None
    return enclosed_radius(case.domain, [(float(along.min()), float(along.max())) for along in points])


def _of_drops(drops: Sequence[Drop], domain: Domain, periodic: Sequence[bool]) -> Interface:
    directions = np.array([it for it in itertools.product(range(-6, 7), repeat=domain.dim) if max(map(abs, it)) == 6]).T
    low, size = np.array(domain.origin)[:, None], np.array(domain.size)[:, None]
    centres, radii = np.transpose([drop.center for drop in drops]), np.array([drop.radius for drop in drops])
    found = []
    for centre, radius in zip(centres.T[:, :, None], radii, strict=True):
        # A drop that is larger than the box, such as a pool, is met by the rays towards the box.
        rays = np.hstack([directions, low + size * (0.5 + directions / 12.0) - centre])
        normals = rays / np.maximum(np.linalg.norm(rays, axis=0), 1e-300)
        points = centre + radius * normals
        points = np.where(np.array(periodic)[:, None], low + (points - low) % size, points)
        is_bare = (np.linalg.norm(points[:, :, None] - centres[:, None], axis=0) > radii * (1.0 - 1e-9)).all(axis=1)
        is_inside = (abs(points - low - size / 2) <= size * (0.5 + 1e-12)).all(axis=0)
        found.append(np.array([points, normals])[:, :, is_bare & is_inside])
    return Interface(*np.concatenate(found, axis=2))


def _of_formula(phi: Formula, domain: Domain) -> Interface:
    """Boxes that may hold a zero are halved, down to a fine cell, so that no drop is too small to be found."""
    corners, size = np.array(domain.origin)[:, None], np.array(domain.size)
    while size.max() > domain.resolution and 0 < corners.shape[1] <= MOST_BOXES:
        size[axis := size.argmax()] /= 2
        corners = np.hstack([corners, corners + size[axis] * np.eye(domain.dim)[:, [axis]]])
        least, greatest = bounds_within(phi, corners, corners + size[:, None])
        corners = corners[:, np.broadcast_to((least <= 0.0) & (greatest > 0.0), corners.shape[1])]
    steps = np.diag(size)[:, :, None]
    low, high = np.hstack([corners] * domain.dim), np.hstack(list(corners + steps))
    crosses = (phi(*low) > 0.0) != (phi(*high) > 0.0)
    low, high = low[:, crosses], high[:, crosses]
    for _ in range(math.ceil(math.log2(max(size.max() / domain.resolution, 1.0))) + 3):
        is_beyond = (phi(*(middle := (low + high) / 2)) > 0.0) == (phi(*low) > 0.0)
        low, high = np.where(is_beyond, middle, low), np.where(is_beyond, high, middle)
    points, steps = (low + high) / 2, 0.25 * domain.resolution * np.eye(domain.dim)[:, :, None]
    slopes = np.nan_to_num([phi(*(points + step)) - phi(*(points - step)) for step in steps])
    return Interface(points, slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300))


def ranges_around(interface: Interface, domain: Domain, epsilon: float) -> Ranges:
    """An axis that the interface only runs along, as a level surface does, is left uniform."""
    parts = (along[abs(normal) > LEVEL] for along, normal in zip(*interface, strict=True))
    return with_room([(part.min(), part.max()) if part.size else None for part in parts], domain, epsilon)


def with_room(spans: Sequence[Range | None], domain: Domain, epsilon: float, factor: float = 1.0) -> Ranges:
    """From the spans of an interface. The radius is half of the least, or all of one that may have a mirror image."""
    halves = ((span, start, (span[1] - span[0]) / 2) for span, start in zip(spans, domain.origin, strict=True) if span)
    radius = min(half * (1 + (span[0] - start < 0.5 * half)) for span, start, half in halves)
    room = factor * (ROOM_IN_RADII * radius + ROOM_IN_EPSILON * epsilon)
    return tuple(
        span and _rounded_outwards(domain, axis, span[0] - room, span[1] + room) for axis, span in enumerate(spans)
    )


def _rounded_outwards(domain: Domain, axis: int, low: float, high: float) -> tuple[float, float]:
    """To few digits, within the box."""
    digits, start = 1 - math.floor(math.log10(domain.resolution)), domain.origin[axis]
    low, high = (
        round(whole(it * 10.0**digits) / 10.0**digits, digits) for whole, it in ((math.floor, low), (math.ceil, high))
    )
    return max(low, start), min(high, start + domain.size[axis])


def as_table(ranges: Ranges) -> dict[str, list[float]]:
    return {name: list(span) for name, span in zip(AXES, ranges, strict=False) if span}


def describe_ranges(domain: Domain, needed: Ranges) -> str:
    """The setting that adds these ranges to the domain's own."""
    joined = (
        own and (min(*own, *(it or own)), max(*own, *(it or own))) for own, it in zip(domain.fine, needed, strict=True)
    )
    entries = ", ".join(f"{name} = [{low:.10g}, {high:.10g}]" for name, (low, high) in as_table((*joined,)).items())
    return f"{{ {entries} }}"


def describe_crossing(domain: Domain, axis: int, point: Sequence[float]) -> str:
    place = ", ".join(f"{name} = {it:.4g}" for name, it in zip(AXES, point, strict=False))
    width = domain.axes[axis].widths(domain.axes[axis].locate(point[axis]))
    ratio = width / domain.axes[axis].finest
    return f"at {place}, where they are {ratio:.2g} times as wide along {AXES[axis]} as the fine ones"


def describe_initial_crossing(where: str, ranges: str) -> str:
    return f"the initial interface crosses wide cells {where}. That gives a wrong answer; use fine = {ranges}"


def crossing_fault(interface: Interface, domain: Domain, epsilon: float, scheme: str) -> str | None:
    stretched = [(j, axis) for j, axis in enumerate(domain.axes) if axis.is_stretched]
    for j, axis in stretched if interface.points.size else ():
        crossed = axis.widths(axis.locate(interface.points[j])) * abs(interface.normals[j])
        if crossed.max() > widest_crossed(domain, epsilon, scheme):
            where = describe_crossing(domain, j, interface.points[:, crossed.argmax()].tolist())
            cure = describe_ranges(domain, ranges_around(interface, domain, epsilon))
            return f'{describe_initial_crossing(where, cure)}, or "auto"'
    return None
