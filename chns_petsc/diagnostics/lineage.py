"""Which drop came from which: the numbers of drops.csv."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from chns_petsc.mesh.arrays import Array


@dataclass
class Lineage:
    """Regions are followed at every step, but numbered only when they are listed, so every parent is in the table."""

    ancestors: list[list[int]] = field(default_factory=list)  # of each region, among the drops of the last list
    next_number: int = 1

    def follow(self, overlaps: Array, count: int) -> None:
        """Go on to `count` new regions, given the rows (old region, new region, shared cells), with regions from 1.

        An overlap counts only if it is the largest of one of its two regions. A drop that merely moves into the
        place that another has just left has then not merged with it.
        """
        by_size = overlaps[np.argsort(-overlaps[:, 2], kind="stable")]
        largest = np.union1d(*(np.unique(by_size[:, side], return_index=True)[1] for side in (0, 1)))
        found: list[set[int]] = [set() for _ in range(count)]
        for old, new in (by_size[largest, :2] - 1).tolist():
            found[new].update(self.ancestors[old])
        self.ancestors = list(map(sorted, found))

    def number(self) -> tuple[list[int], list[list[int]]]:
        """Each region's number, and its parents if the number is new. A drop's only heir keeps its number."""
        heirs = Counter(number for numbers in self.ancestors for number in numbers)
        numbers, parents = [], []
        for ancestors in self.ancestors:
            is_same = len(ancestors) == 1 and heirs[ancestors[0]] == 1
            numbers.append(ancestors[0] if is_same else self.next_number)
            parents.append([] if is_same else ancestors)
            self.next_number += not is_same
        self.ancestors = [[number] for number in numbers]
        return numbers, parents


@dataclass
class VolumeChanges:
    """The volume of each drop against that with which it was first listed. A drop at an open side is not judged."""

    may_leave: bool  # by an open side, unseen between two lists
    first: dict[int, float] = field(default_factory=dict)
    worst: tuple[float, int] | None = None  # the relative change, and the drop's number

    def add(self, numbers: list[int], parents: list[list[int]], volumes: list[float], are_open: list[bool]) -> None:
        now = {
            n: volume for n, volume, is_open in zip(numbers, volumes, are_open, strict=True) if volume and not is_open
        }
        changes = [(volume / self.first.get(number, volume) - 1.0, number) for number, volume in now.items()]
        if not self.may_leave:
            changes += [(-1.0, number) for number in sorted(self.first.keys() - set(numbers).union(*parents))]
        self.worst = max([*filter(None, [self.worst]), *changes], key=lambda change: abs(change[0]), default=None)
        self.first = {number: self.first.get(number, volume) for number, volume in now.items()}
