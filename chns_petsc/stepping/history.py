"""The accepted time levels, and the level that lies one step before the newest."""

import functools
import math
from typing import NamedTuple

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.stepping.extrapolation import interpolate_level, subtract_levels

WHOLE_LEVELS = 3  # the scheme needs two, and re-spacing three
KEPT_LEVELS = WHOLE_LEVELS + 1  # the first guess uses all
LARGEST_AMPLIFICATION = 100.0  # of the levels' errors by re-spacing; equal steps reach it when dt grows 8 times


class Record(NamedTuple):
    """A level's place in the store, and its scalars."""

    slot: int
    dt: float  # the step that led to it
    mass: float
    mass_due: float  # the initial mass plus the source's


class Past(NamedTuple):
    """The level at tⁿ − dt. A fresh start takes the current level for it."""

    state: Array
    mass_due: float
    weights: list[float]  # with which the stored levels, newest first, add up to it
    is_fresh: bool = False  # there is no past to go by: at level 0, or when dt is so long that its parabola runs wild
    is_respaced: bool = False


@functools.lru_cache(maxsize=16)
def lagrange_weights(steps: tuple[float, ...], time: float) -> Array:
    """Row m has the weights of the m + 1 newest levels in their polynomial, at a time counted from the newest."""
    rows, nodes = [[1.0] + [0.0] * (KEPT_LEVELS - 1)], [0.0]
    for step in steps:
        node = nodes[-1] - step
        row = [weight * (time - node) / (old - node) for weight, old in zip(rows[-1], nodes, strict=False)]
        row.append(math.prod([(time - old) / (node - old) for old in nodes]))
        rows.append(row + [0.0] * (KEPT_LEVELS - len(row)))
        nodes.append(node)
    return np.array(rows)


class History:
    """Each level is a padded state with filled ghosts, followed by w = s u if the densities differ.

    The oldest serves only the first guess. So it shares the slot of the next, from which it differs by `change`.
    """

    def __init__(self, grid: Grid) -> None:
        # Two more slots: the level being solved for, and the re-spaced one.
        self.store = grid.block.zeros(WHOLE_LEVELS + 2, len(grid.unknowns.stored))
        self.change = grid.block.zeros(len(grid.unknowns.all), dtype=np.float32)
        self.records: list[Record] = []  # newest first
        self.spare, phi = self.store[-1], grid.unknowns.rows.phi
        self.idle = [self.spare[:phi], self.spare[phi + 1 :]]  # a solve reads only φ of the old levels
        self._subtract, self._interpolate = bind(subtract_levels), bind(interpolate_level)

    @property
    def _free_slot(self) -> int:
        return min({*range(WHOLE_LEVELS + 1)} - {record.slot for record in self.records})

    @property
    def new(self) -> Array:
        return self.store[self._free_slot]

    @property
    def now(self) -> Array:
        return self.store[self.records[0].slot]

    def push(self, dt: float, mass: float, mass_due: float) -> None:
        """Make the level in the free slot the newest."""
        self.records = [Record(self._free_slot, dt, mass, mass_due), *self.records[:WHOLE_LEVELS]]
        if len(self.records) == KEPT_LEVELS:
            last, oldest = self.records[-2:]
            self._subtract(self.store[oldest.slot], self.store[last.slot], self.change)
            self.records[-1] = oldest._replace(slot=last.slot)

    def needs_respacing(self, dt: float) -> bool:
        return len(self.records) > 1 and not math.isclose(dt, self.records[0].dt, rel_tol=1e-12)

    def past(self, dt: float) -> Past:
        newest, *others = self.records[:WHOLE_LEVELS]
        if others and not self.needs_respacing(dt):
            return Past(self.store[others[0].slot], others[0].mass_due, [0.0, 1.0])
        steps = tuple(record.dt for record in self.records[: len(others)])
        weights = lagrange_weights(steps, -dt)[-1].tolist()
        if not others or sum(map(abs, weights)) > LARGEST_AMPLIFICATION:
            return Past(self.now, newest.mass_due, [1.0], is_fresh=True)
        shift = sum(weight * (it.mass_due - newest.mass_due) for weight, it in zip(weights[1:], others, strict=False))
        self.restore(past := Past(self.spare, newest.mass_due + shift, weights, is_respaced=True))
        return past

    def restore(self, past: Past) -> None:
        """Write a re-spaced level. Call it again after a solve, which has used the `idle` memory."""
        if past.is_respaced:
            newest, older, *oldest = (self.store[record.slot] for record in self.records[:WHOLE_LEVELS])
            self._interpolate(newest, older, (oldest or [older])[0], (past.weights[1], past.weights[2]), past.state)
