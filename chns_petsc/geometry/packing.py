"""Where `initial.random_drops` go.

Random sequential addition fills about half of a plane or a third of a space. The drops that are left are then squeezed
in, and all relax as soft spheres.
"""

import math

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.geometry.packing_region import PackingRegion
from chns_petsc.geometry.randomness import uniform
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.imposed import Setting
from chns_petsc.schema.sections.bodies import Drop, RandomDrops

ATTEMPTS = 24
MOST_MOVES, PATIENCE = 3000, 40  # the overlap must fall by a tenth in so many moves
INFLATION = 1.004  # the balls that move are larger by this, so that the real ones come apart in a finite time
MOMENTUM, STEP_SIZE = 0.93, 0.3
_STREAM = 2**24  # random numbers for one purpose. They lie beyond those of the noise


def random_drops(case: Setting) -> tuple[Drop, ...]:
    """Only solids make them depend on the grid. A count that finds no room is refused, with one that does."""
    request, seed = case.initial.random_drops, case.initial.seed
    assert request is not None
    low, high = request.radius
    radii = low + (high - low) * _random(seed, 0, request.count)
    region = PackingRegion(case, request)
    most_drops = region.most_drops(radii)
    centers = _pack(region, radii, seed) if most_drops == request.count else None
    if centers is None:
        raise InputError(_refusal(request, region, radii[: min(most_drops, request.count - 1)], seed))
    return tuple(
        Drop(tuple(center), radius) for center, radius in zip(region.positions(centers), radii.tolist(), strict=True)
    )


def _refusal(request: RandomDrops, region: PackingRegion, radii: Array, seed: int) -> str:
    """The count that it names has been packed. It is found by bisection, and more roughly where each try is slow."""
    fits, fails = 0, len(radii) + 1
    while fails - fits > max(1, fails * (0.02 if fails < 3000 else 0.15)):
        count = (fits + 3 * fails) // 4 if not fits and fails > 8 else (fits + fails) // 2
        fits, fails = (fits, count) if _pack(region, radii[:count], seed) is None else (count, fails)
    asked = f"initial.random_drops: {request.count} drops with a gap of {request.gap:g} find no room{region.where}"
    cure = f"smaller drops, a smaller gap or {region.larger}"
    if not fits:
        return f"{asked}, nor does one of radius {request.radius[1]:g}. Use {cure}"
    return f"{asked}, but count = {fits} would. For more, use {cure}"


def _random(seed: int, stream: int, count: int) -> Array:
    return uniform(seed, np.arange(count, dtype=np.uint64) + np.uint64(2**62 + stream * _STREAM))


def _pack(region: PackingRegion, radii: Array, seed: int) -> Array | None:
    balls = radii + region.gap / 2  # these may touch
    centers, loose = np.empty((len(radii), region.dim)), np.ones(len(radii), dtype=bool)
    for attempt in range(ATTEMPTS):
        randoms = _random(seed, 1 + attempt, len(radii) * (region.dim + 1)).reshape(len(radii), -1)
        centers[loose] = region.draw(randoms[loose], radii[loose])
        pairs = region.pairs(centers, 2 * balls.max())
        first, second = pairs[:, _overlaps(region, centers, balls, pairs)[0] > 0]
        # A drop that has a place keeps it. Otherwise the larger does, which would find it harder to get another.
        first_yields = loose[first] & (~loose[second] | (radii[first] < radii[second]))
        loose[:] = False
        loose[np.where(first_yields, first, second)] = True
        if not loose.any():
            break
    return _relax(region, centers, radii)


def _overlaps(region: PackingRegion, centers: Array, balls: Array, pairs: Array) -> tuple[Array, Array]:
    """How deep each pair overlaps, and the unit vector from its second ball to its first."""
    offsets = region.shortest(centers[pairs[0]] - centers[pairs[1]])
    distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    return balls[pairs[0]] + balls[pairs[1]] - distances, offsets / np.maximum(distances, 1e-300)[:, None]


def _relax(region: PackingRegion, centers: Array, radii: Array) -> Array | None:
    """Descend the sum of the squared overlaps with momentum, until there are none or the balls have jammed."""
    balls = radii + region.gap / 2
    skin, inflation = 0.5 * balls.mean(), (INFLATION - 1) * balls.mean()
    listed_at, motion, earlier = None, np.zeros_like(centers), math.inf
    for move in range(MOST_MOVES):
        if listed_at is None or (region.shortest(centers - listed_at) ** 2).sum(axis=1).max() > (skin / 2) ** 2:
            pairs, listed_at = region.pairs(centers, 2 * (balls.max() + inflation) + skin), centers
            pairs = pairs[:, _overlaps(region, centers, balls + inflation, pairs)[0] > -skin]
        depths, directions = _overlaps(region, centers, balls, pairs)
        in_solids, outwards = region.overlaps(centers, radii)
        if depths.max(initial=0.0) <= 0 and in_solids.max() <= 0:
            return centers
        depths, in_solids = np.maximum(depths + 2 * inflation, 0), np.maximum(in_solids + 2 * inflation, 0)
        if move % PATIENCE == 0:
            if (energy := (depths**2).sum() + (in_solids**2).sum()) > 0.9 * earlier:
                return None
            earlier = energy
        force = in_solids[:, None] * outwards
        for axis, push in enumerate(depths * directions.T):
            force[:, axis] += np.bincount(pairs[0], push, len(balls)) - np.bincount(pairs[1], push, len(balls))
        # A large ball among small ones has many contacts, and would overshoot.
        contacts = np.bincount(pairs[:, depths > 0].ravel(), minlength=len(balls))
        motion *= MOMENTUM * ((motion * force).sum() > 0)
        motion += (STEP_SIZE / np.maximum(contacts / 6, 1))[:, None] * force
        centers = region.confine(centers + motion, radii)
    return None
