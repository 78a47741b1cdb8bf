"""The accepted time levels, and what is interpolated and extrapolated from them."""

import functools
import math
import operator
from dataclasses import dataclass

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.stepping.extrapolation import combination_norms, interpolate_level, pack_combination

KEPT_LEVELS = 4  # the scheme needs two and re-spacing three; the first guess uses all
RINGS_BELOW = 0.5  # the κ above which ringing dies within a few steps
LARGEST_AMPLIFICATION = 100.0  # of the levels' errors by re-spacing; equal steps reach it when dt grows 8 times


@dataclass(frozen=True)
class Record:
    """A level's place in the store, and its scalars."""

    slot: int
    dt: float  # the step that led to it
    mass: float
    mass_due: float  # the initial mass plus the source's


@functools.lru_cache(maxsize=16)
def lagrange_weights(steps: tuple[float, ...], time: float) -> Array:
    """Row m has the weights of the m + 1 newest levels in their polynomial, at a time counted from the newest."""
    nodes = [-sum(steps[:n]) for n in range(len(steps) + 1)]
    weights = np.zeros((len(nodes), KEPT_LEVELS))
    for m in range(len(nodes)):
        for n in range(m + 1):
            weights[m, n] = math.prod((time - nodes[k]) / (nodes[n] - nodes[k]) for k in range(m + 1) if k != n)
    return weights


@functools.lru_cache(maxsize=16)
def ringing_weights(steps: tuple[float, ...], time: float, ringing: float) -> Array:
    """As `lagrange_weights`, for a polynomial plus a part that each step multiplies by `ringing`. Row m takes m + 2."""
    plain = lagrange_weights(steps, time)
    mode = ringing ** -np.arange(KEPT_LEVELS)
    # The next term of the polynomial is blind to lower degrees, so a multiple of it can take up what they miss.
    terms = plain[1:] - plain[:-1]
    return plain[:-1] + ((ringing - plain[:-1] @ mode) / (terms @ mode))[:, None] * terms


def _padded(records: list[Record]) -> list[Record]:
    """As many records as kernels expect. The extra ones get zero weights."""
    return records + records[-1:] * (KEPT_LEVELS - len(records))


def _errors(terms: list[float]) -> list[float]:
    """The squared error of each degree, given the squared size of each term from the linear one on."""
    if len(terms) < 2:
        return [0.0] + [math.inf] * len(terms)
    beyond = 4.0 * terms[-1] ** 2 / terms[-2] if terms[-2] else math.inf  # a cautious guess at the term after the last
    return [*terms, beyond]


class History:
    """Each level is a padded state with filled ghosts, followed by w = s u if the densities differ."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        # Two more slots: the level being solved for, and the re-spaced one, which a fixed step never touches.
        self.store = grid.block.zeros(KEPT_LEVELS + 2, len(grid.unknowns.stored))
        self.records: list[Record] = []  # newest first
        sampled = [
            np.flatnonzero((start + np.arange(n)) % 4 == 1) for start, n in zip(grid.start, grid.count, strict=True)
        ]
        sample = grid.block.mesh_over([np.arange(grid.count[0]), sampled[1], *map(np.arange, grid.count[2:])])
        self._norms = bind(combination_norms, sample, self.store)
        self._pack = bind(pack_combination, grid.block.mesh, grid.space.packing.rows, grid.space.order, self.store)
        kinds = [(field.block, field.axis is None) for field in grid.unknowns.fields]
        self._groups = [slice(kinds.index(kind), kinds.index(kind) + kinds.count(kind)) for kind in set(kinds)]

    @property
    def _free_slot(self) -> int:
        used = [record.slot for record in self.records]
        return next(slot for slot in range(KEPT_LEVELS + 1) if slot not in used)

    @property
    def new(self) -> Array:
        return self.store[self._free_slot]

    @property
    def spare(self) -> Array:
        """Room for a level beside the free one, until all the levels are kept."""
        return self.store[KEPT_LEVELS]

    @property
    def now(self) -> Array:
        return self.store[self.records[0].slot]

    def push(self, dt: float, mass: float, mass_due: float) -> None:
        """Make the level in the free slot the newest."""
        self.records = [Record(self._free_slot, dt, mass, mass_due), *self.records[: KEPT_LEVELS - 1]]

    def needs_respacing(self, dt: float) -> bool:
        return len(self.records) > 1 and not math.isclose(dt, self.records[0].dt, rel_tol=1e-12)

    def _respacing_weights(self, dt: float) -> list[float]:
        return lagrange_weights(tuple(record.dt for record in self.records[:3][:-1]), -dt)[-1].tolist()

    def starts_afresh(self, dt: float) -> bool:
        """Whether there is no past to go by: at level 0, or when dt is so much longer that its parabola runs wild."""
        if len(self.records) == 1:
            return True
        return self.needs_respacing(dt) and sum(map(abs, self._respacing_weights(dt))) > LARGEST_AMPLIFICATION

    def before_weights(self, dt: float) -> list[float]:
        """Those of the newest levels in `before`."""
        return (
            [1.0] if self.starts_afresh(dt) else self._respacing_weights(dt) if self.needs_respacing(dt) else [0.0, 1.0]
        )

    def before(self, dt: float) -> tuple[Array, float]:
        """The level at tⁿ − dt and the mass due there. A fresh start takes the current level for it."""
        if (afresh := self.starts_afresh(dt)) or not self.needs_respacing(dt):
            record = self.records[0 if afresh else 1]
            return self.store[record.slot], record.mass_due
        weights = self._respacing_weights(dt)
        newest, older, oldest = _padded(self.records)[:3]
        levels = (self.store[record.slot] for record in (newest, older, oldest))
        interpolate_level(*levels, (weights[1], weights[2]), self.store[-1])
        shift = weights[1] * (older.mass_due - newest.mass_due) + weights[2] * (oldest.mass_due - newest.mass_due)
        return self.store[-1], newest.mass_due + shift

    def write_guess(self, dt: float, mass_due: float, extrapolate: bool, damping: float, out: Array) -> None:
        """Extrapolate each field as far as its differences in time keep falling, and give φ the mass that is due.

        With little damping, stiff modes change their sign at each step. A guess that expects it may be far better.
        """
        grid, records = self._grid, self.records if extrapolate else self.records[:1]
        slots, masses = zip(*((record.slot, record.mass) for record in _padded(records)), strict=True)
        steps, unknowns, phi = tuple(r.dt for r in records[:-1]), len(grid.space.rows), grid.unknowns.rows.phi
        families = [lagrange_weights(steps, dt)]
        if damping < RINGS_BELOW and len(records) == KEPT_LEVELS:
            # The root near −1 of (3 + κ) z² + 2 (1 − κ) z − (1 − κ), at which a stiff mode leaves μ alone.
            ringing = -(1.0 - damping + 2.0 * math.sqrt(1.0 - damping)) / (3.0 + damping)
            families.append(ringing_weights(steps, dt, ringing))
        terms = np.concatenate([family[1:] - family[:-1] for family in families])
        sizes = np.zeros((unknowns, len(terms)))
        self._norms(slots, terms, sizes)
        by_field, guesses = grid.reduce(sizes).tolist(), np.concatenate(families)
        weights = np.empty((unknowns, KEPT_LEVELS))
        for group in self._groups:
            size = [sum(term) for term in zip(*by_field[group], strict=True)]
            errors = _errors(size[: len(steps)]) + (_errors(size[len(steps) :]) if families[1:] else [])
            weights[group] = guesses[errors.index(min(errors))]
        offsets = np.zeros(unknowns)
        offsets[phi] = (mass_due - sum(map(operator.mul, weights[phi].tolist(), masses))) / grid.geometry.volume
        for axis in grid.motion.axes:  # it is the velocity in the laboratory that is smooth
            offsets[axis] = grid.motion.combined(weights[axis])[axis] - grid.motion.velocity[axis]
        self._pack(slots, weights, offsets, out)
        for mesh, upper in grid.space.pieces[1:]:
            pack_combination(mesh, upper.rows, (upper.first,), self.store, slots, weights, offsets, out)
        grid.space.set_fixed(out)
