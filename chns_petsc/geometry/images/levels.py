"""Segmentation: which of an image's values are marked, by a threshold or by labels."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.sections.image import ImageKeys

MOST_LISTED = 8


class Segmentation(NamedTuple):
    threshold: float | None  # the values above it are marked,
    labels: tuple[float, ...]  # or else these,
    invert: bool  # or else all the others

    def __call__(self, values: Array) -> Array:
        values = values.astype(np.float64, copy=False)
        return (np.isin(values, self.labels) if self.threshold is None else values > self.threshold) != self.invert

    def __str__(self) -> str:
        if self.threshold is not None:
            return f"values {'up to' if self.invert else 'above'} {self.threshold:g}"
        return f"{'all but ' * self.invert}the value{'s' * (len(self.labels) > 1)} {_listed(self.labels)}"


class GreyLevels:
    """What the values of an image are, gathered a piece at a time. A 1-bit picture's label 1 is its value 255."""

    def __init__(self, keys: ImageKeys, is_bits: bool) -> None:
        labels = tuple(255.0 if is_bits and label == 1 else label for label in keys.labels or ())
        self._given, self._unseen = Segmentation(keys.threshold, labels, keys.invert), set(labels)
        self._has_key = keys.threshold is not None or bool(labels)
        self._low, self._high, self._total, self._marked = math.inf, -math.inf, 0, 0
        self._counts = Counter[float]()  # by level, until there are too many to list

    def add(self, values: Array) -> None:
        low, high = float(values.min()), float(values.max())
        if not math.isfinite(low) or not math.isfinite(high):
            raise InputError("holds values that are NaN or infinite; replace them, as numpy.nan_to_num does")
        self._low, self._high, self._total = min(low, self._low), max(high, self._high), self._total + values.size
        self._marked += int(np.count_nonzero(self._given(values))) if self._has_key else 0
        self._unseen -= {label for label in self._unseen if (values == label).any()}
        rest = values.ravel()
        while rest.size and len(self._counts) <= MOST_LISTED:
            others = rest[rest != rest[0]]
            self._counts[float(rest[0])] += rest.size - others.size
            rest = others

    def segmentation(self) -> Segmentation:
        """With no key there must be at most two levels. The one that is not zero is marked, or else the higher."""
        if self._has_key:
            return self._given
        if len(self._counts) > 2:
            pick = f"labels = [{self._high:g}]"
            either = f", or which of {self._values()} are meant, as in {pick}" * (len(self._counts) <= MOST_LISTED)
            raise InputError(
                f"has more than two levels, {self._span()}. Say where to part them, as in {self._example()}{either}"
            )
        if self._low == self._high == 0:
            return self._given._replace(threshold=0.0)
        return self._given._replace(labels=(self._high or self._low,))

    def marked_fraction(self, segmentation: Segmentation) -> float:
        if self._has_key:
            return self._marked / self._total
        return int(np.dot(segmentation(np.array(list(self._counts))), list(self._counts.values()))) / self._total

    def check(self) -> tuple[str, ...]:
        """Once all is added. Refuse a key that picks nothing out, and note labels that are missing."""
        threshold, labels, _ = self._given
        if threshold is not None and self._low < self._high and not self._low <= threshold < self._high:
            raise InputError(
                f"has values {self._span()}, which a threshold of {threshold:g} does not part. Try {self._example()}"
            )
        if labels and self._unseen == set(labels):
            raise InputError(f"has no voxel with the labels {_listed(labels)}. It holds {self._values()}")
        if labels and not self._unseen and len(self._counts) > MOST_LISTED:
            return (f"it holds {self._values()}; if those are shades and not labels, give a threshold",)
        return (f"no voxel has the label {_listed(self._unseen)}; it holds {self._values()}",) * bool(self._unseen)

    def _span(self) -> str:
        return f"from {self._low:g} to {self._high:g}"

    def _example(self) -> str:
        return f"threshold = {self._low / 2 + self._high / 2:g}"

    def _values(self) -> str:
        return _listed(self._counts) if len(self._counts) <= MOST_LISTED else f"many values {self._span()}"


def _listed(values: Any) -> str:
    return ", ".join(f"{value:.10g}" for value in sorted(values))
