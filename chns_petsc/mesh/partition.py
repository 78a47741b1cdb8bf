"""Which rank owns which cells."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chns_petsc.errors import InputError

THINNEST_BLOCK = 2
# A cut across x costs more than its area says: it shortens the SIMD loops, and its ghost cells are strided.
_CUT_COST = (2.0, 1.05, 1.0)

LARGE_BOX = 200_000  # the cells of a rank from which memory counts for more than a few percent of the time


def _factorisations(number: int, factors: int) -> Iterator[tuple[int, ...]]:
    if factors == 1:
        yield (number,)
        return
    small = [d for d in range(1, math.isqrt(number) + 1) if number % d == 0]
    for divisor in sorted({*small, *(number // d for d in small)}):
        for rest in _factorisations(number // divisor, factors - 1):
            yield (divisor, *rest)


def cut_cost(cells: Sequence[int], split: Sequence[int]) -> float:
    """The ghost cells of a split, for each cell."""
    return sum(cost * (p - 1) / n for cost, p, n in zip(_CUT_COST, split, cells, strict=False))


def possible_splits(cells: Sequence[int], ranks: int) -> list[tuple[int, ...]]:
    """The cheapest first."""
    candidates = sorted(_factorisations(ranks, len(cells)), key=lambda split: cut_cost(cells, split))
    return [split for split in candidates if all(n >= THINNEST_BLOCK * p for n, p in zip(cells, split, strict=True))]


def usable_ranks(cells: Sequence[int], available: int) -> int:
    return next(count for count in range(available, 0, -1) if possible_splits(cells, count))


def split_ranks(cells: Sequence[int], ranks: int) -> tuple[int, ...]:
    """The ranks along each axis that exchange the fewest ghost cells."""
    splits = possible_splits(cells, ranks)
    if not splits:
        fewer = usable_ranks(cells, ranks)
        raise InputError(
            f"a grid of {' x '.join(map(str, cells))} cells can't be split over {ranks} ranks, since each needs "
            f"{THINNEST_BLOCK} cells along every axis. Use {fewer} rank{'s' * (fewer > 1)}, or more cells."
        )
    return splits[0]


@dataclass(frozen=True)
class Partition:
    """A grid cut into boxes. Box (i, j, k) spans `cuts[0][i]` to `cuts[0][i + 1]` along x, on rank `ranks[i, j, k]`."""

    cuts: tuple[NDArray[np.int64], ...]
    ranks: NDArray[np.int64]

    @classmethod
    def even(cls, cells: Sequence[int], ranks: int) -> "Partition":
        """The spare cells are in the first boxes."""
        split = split_ranks(cells, ranks)
        boxes = [np.arange(p + 1) for p in split]
        return cls.of_cuts([i * (n // p) + np.minimum(i, n % p) for i, n, p in zip(boxes, cells, split, strict=True)])

    @classmethod
    def of_cuts(cls, cuts: Sequence[NDArray[np.int64]]) -> "Partition":
        """Numbered along x first, as in a DMStag."""
        split = [line.size - 1 for line in cuts]
        return cls(tuple(cuts), np.arange(math.prod(split)).reshape(split, order="F"))

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(int(cuts[-1]) for cuts in self.cuts)

    @property
    def largest_box(self) -> int:
        return math.prod(int(np.diff(cuts).max()) for cuts in self.cuts)

    def _place(self, rank: int) -> list[int]:
        return [int(index[0]) for index in np.nonzero(self.ranks == rank)]

    def box(self, rank: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The first cell and the cell counts of a rank."""
        spans = [cuts[i : i + 2] for cuts, i in zip(self.cuts, self._place(rank), strict=True)]
        return tuple(int(low) for low, _ in spans), tuple(int(high - low) for low, high in spans)

    def joined(self, rank: int, edges: Mapping[int, NDArray[np.int64]]) -> "Partition":
        """Two boxes become one, which all their ranks hold. For each, it names this rank's partner.

        They are joined along the axes for which the cells' `edges` are given.
        """
        cuts, partners = [], []
        for axis, (own, place) in enumerate(zip(self.cuts, self._place(rank), strict=True)):
            kept = _in_pairs(edges[axis][own]) if axis in edges else np.arange(own.size)
            cuts.append(own[kept])
            partners.append(kept[:-1] + (place - kept[kept <= place][-1]) % np.diff(kept))
        return Partition(tuple(cuts), self.ranks[np.ix_(*partners)])


def _in_pairs(cuts: NDArray[np.int64]) -> NDArray[np.int64]:
    """Which cuts stay. Of an odd number of boxes, the narrowest three go together: one left alone would stay thin."""
    kept = np.arange(0, cuts.size, 2)
    if cuts.size % 2 == 0:
        kept[1 + (cuts[3::2] - cuts[:-3:2]).argmin() :] += 1
    return kept
