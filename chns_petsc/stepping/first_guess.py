"""The first guess of a step, which is extrapolated from the stored levels."""

import functools
import math
import operator

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.stepping.extrapolation import combination_norms, pack_combination
from chns_petsc.stepping.history import KEPT_LEVELS, History, lagrange_weights

RINGS_BELOW = 0.5  # the κ above which ringing dies within a few steps


def ringing_weights(plain: Array, ringing: float) -> Array:
    """From `lagrange_weights`, those for a polynomial plus a part that each step multiplies by `ringing`."""
    mode = ringing ** -np.arange(KEPT_LEVELS)
    # The next term of the polynomial is blind to lower degrees, so a multiple of it can take up what they miss.
    terms = plain[1:] - plain[:-1]
    return plain[:-1] + ((ringing - plain[:-1] @ mode) / (terms @ mode))[:, None] * terms


@functools.lru_cache(maxsize=16)
def _candidates(steps: tuple[float, ...], dt: float, damping: float) -> tuple[Array, Array]:
    """The weights of each guess, family by family, and those of the terms between one degree and the next."""
    families = [lagrange_weights(steps, dt)]
    if damping < RINGS_BELOW and len(steps) == KEPT_LEVELS - 1:
        # The root near −1 of (3 + κ) z² + 2 (1 − κ) z − (1 − κ), at which a stiff mode leaves μ alone.
        ringing = -(1.0 - damping + 2.0 * math.sqrt(1.0 - damping)) / (3.0 + damping)
        families.append(ringing_weights(families[0], ringing))
    return np.concatenate(families), np.concatenate([family[1:] - family[:-1] for family in families])


def _errors(terms: list[float]) -> list[float]:
    """The squared error of each degree, given the squared size of each term from the linear one on."""
    if len(terms) < 2:
        return [0.0] + [math.inf] * len(terms)
    beyond = 4.0 * terms[-1] ** 2 / terms[-2] if terms[-2] else math.inf  # a cautious guess at the term after the last
    return [*terms, beyond]


class FirstGuess:
    """Each field is extrapolated as far as its differences in time keep falling.

    With little damping, stiff modes change their sign at each step. A guess that expects it may be far better.
    """

    def __init__(self, grid: Grid, history: History) -> None:
        self._grid, self._history, levels = grid, history, (history.store, history.change)
        sampled = np.flatnonzero((grid.start[1] + np.arange(grid.count[1])) % 4 == 1)
        sample = grid.block.mesh_over([np.arange(grid.count[0]), sampled, *map(np.arange, grid.count[2:])])
        self._norms = bind(combination_norms, sample, *levels)
        self._pack = bind(pack_combination, grid.block.mesh, grid.space.packing.rows, grid.space.order, *levels)
        self._upper_faces = [
            functools.partial(pack_combination, mesh, upper.rows, (upper.first,), *levels)
            for mesh, upper in grid.space.pieces[1:]
        ]
        kinds = [(field.block, field.axis is None) for field in grid.unknowns.fields]
        self._groups = [slice(kinds.index(kind), kinds.index(kind) + kinds.count(kind)) for kind in set(kinds)]

    def write(self, dt: float, mass_due: float, extrapolate: bool, damping: float, out: Array) -> None:
        """It gives φ the mass that is due."""
        grid, records = self._grid, self._history.records[: KEPT_LEVELS if extrapolate else 1]
        steps, unknowns, phi = tuple(r.dt for r in records[:-1]), len(grid.space.rows), grid.unknowns.rows.phi
        padded = records + records[-1:] * (KEPT_LEVELS - len(records))  # the extra ones get zero weights
        slots, masses = tuple(it.slot for it in padded), [it.mass for it in padded]
        guesses, terms = _candidates(steps, dt, damping)
        sums = np.zeros(unknowns * len(terms) + 1)
        self._norms(slots, terms, sums[:-1].reshape(unknowns, len(terms)))
        sums[-1] = grid.geometry.integral(self._history.change, phi)
        sums = grid.reduce(sums)
        masses[-1] = masses[-2] + float(sums[-1])  # as the change was rounded
        by_field, weights = sums[:-1].reshape(unknowns, len(terms)).tolist(), np.empty((unknowns, KEPT_LEVELS))
        for group in self._groups:
            size = [sum(term) for term in zip(*by_field[group], strict=True)]
            errors = _errors(size[: len(steps)]) + (_errors(size[len(steps) :]) if size[len(steps) :] else [])
            weights[group] = guesses[errors.index(min(errors))]
        offsets = np.zeros(unknowns)
        offsets[phi] = (mass_due - sum(map(operator.mul, weights[phi].tolist(), masses))) / grid.geometry.volume
        for axis in grid.motion.axes:  # it is the velocity in the laboratory that is smooth
            offsets[axis] = grid.motion.combined(weights[axis])[axis] - grid.motion.velocity[axis]
        for pack in (self._pack, *self._upper_faces):
            pack(slots, weights, offsets, out)
        grid.space.set_fixed(out)
