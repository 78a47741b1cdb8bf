"""What the defaults depend on in the initial condition: phase separation, contact lines and the speed scale."""

import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from chns_petsc.schema import imposed
from chns_petsc.schema.formula import Given
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.schema.sections.fluids import Forcing, Initial

LARGEST_PHI = 1.2  # the curvature of a drop too small to last takes φ to about 1.15
SEPARATED_PHI = 0.8  # beyond ±this, φ is a bulk phase and not a mixture that has yet to separate
NEEDS_TENSION = "is missing; with two fluids and flow, give it or physics.capillarity"
_SAMPLES = 2**15

Extremes = tuple[float, float]


@dataclass(frozen=True)
class InitialFeatures:
    separated: bool = True  # as opposed to mixed
    has_contact_line: bool = False
    speed: float = 0.0  # the largest in initial data that are no formula
    force: float = 0.0  # the largest of a forcing from Python
    radius: float | None = None  # of a drop that is not one of `initial.drops`


def is_separated(low: float, high: float) -> bool:
    """Whether a φ with these extremes holds both fluids, and no mixture of them."""
    return -LARGEST_PHI <= low < -SEPARATED_PHI and SEPARATED_PHI < high <= LARGEST_PHI


def enclosed_radius(domain: Domain, spans: Sequence[Extremes]) -> float | None:
    """Of the drop that an interface with these spans bounds, or None if it reaches across the box.

    It is that of the ellipsoid in the spans. A drop at a side is taken for half of one.
    """
    halves = []
    for (low, high), axis in zip(spans, domain.axes, strict=True):
        widths = axis.widths(np.array([0, axis.cells - 1])) + np.zeros(2)
        at_sides = int(low - axis.origin < 1.5 * widths[0]) + int(axis.origin + axis.length - high < 1.5 * widths[1])
        if at_sides == 2 or not high - low > axis.finest:
            return None
        halves.append((high - low) / (2 - at_sides))
    return statistics.geometric_mean(halves + halves[: domain.axisymmetric])


def fluid_outside(case: imposed.Setting) -> set[Given]:
    """The values of φ that open sides are given."""
    return {side.phi for *_, side in imposed.named_sides(case) if side.phi is not None}


def may_be_one_fluid(case: imposed.Setting, initial: Initial, forcing: Forcing) -> bool:
    """Unless data from a file or a script say otherwise."""
    fluids = fluid_outside(case) | ({initial.phi.constant} if initial.phi else set())
    has_bodies = initial.drops or initial.random_drops or initial.image
    is_altered = initial.noise or initial.mean is not None or forcing.phi
    return fluids in (set(), {-1}, {1}) and not (has_bodies or is_altered)


def classify_start(case: imposed.Setting, in_box: Extremes, on_side: Callable[[int, int], Extremes]) -> InitialFeatures:
    """From the extremes of φ in the box, and on the side with a given axis and end."""
    low, high = in_box
    sides = list(imposed.named_sides(case))
    on_walls = [on_side(axis, end) for _, axis, end, side in sides if side.type == "no-slip"]
    angles = {solid.contact_angle for solid in case.solids} | {side.contact_angle for *_, side in sides}
    return InitialFeatures(
        separated=bool(is_separated(low, high) or high < -SEPARATED_PHI or low > SEPARATED_PHI),
        has_contact_line=angles != {90.0} or any(least < 0.0 < greatest for least, greatest in on_walls),
    )


def estimate_start(case: imposed.Setting, initial: Initial) -> InitialFeatures:
    """From the case alone, by sampling. A run classifies its actual data, which may come from a file or a script."""
    domain, phi = case.domain, initial.phi
    if phi is None:

        def on_side(axis: int, end: int) -> Extremes:
            place = domain.origin[axis] + end * domain.size[axis]
            return -1.0, max((drop.radius - abs(drop.center[axis] - place) for drop in initial.drops), default=-1.0)

        return classify_start(case, (-1.0, 1.0), on_side)

    with np.errstate(all="ignore"):  # what is not finite is for the run to refuse
        values = phi(*domain.sample_points(_SAMPLES))
        values = values + (0.0 if initial.mean is None else initial.mean - values.mean())
    return classify_samples(case, values, initial.noise)


def classify_samples(case: imposed.Setting, phi: np.ndarray, noise: float = 0.0) -> InitialFeatures:
    """From φ on a lattice that spans the box, indexed [z, y, x]."""

    def extremes(part: np.ndarray) -> Extremes:
        return np.nanmin(part, initial=np.inf) - noise, np.nanmax(part, initial=-np.inf) + noise

    return classify_start(case, extremes(phi), lambda axis, end: extremes(phi.take(-end, -1 - axis)))


def largest_norm(components: Iterable[np.ndarray]) -> float:
    sizes = reduce(np.hypot, components, np.zeros(1))
    return float(sizes.max(initial=0.0, where=np.isfinite(sizes)))
