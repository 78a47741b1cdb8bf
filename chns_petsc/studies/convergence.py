"""Observed orders and Richardson's estimates, from the differences between successive levels."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from chns_petsc.storage.files import FIELDS_FILE, replacing
from chns_petsc.storage.frames import read_contents, read_from
from chns_petsc.storage.remapping import AxisMap, read_window, remapped, slabs
from chns_petsc.storage.results import Results
from chns_petsc.studies.folder import RICHARDSON
from chns_petsc.studies.outcomes import MemberOutcome
from chns_petsc.studies.plan import Study

ROUND_OFF = 1e-12  # a difference below this fraction of the quantity says nothing about the order


@dataclass(frozen=True)
class Estimate:
    """One quantity at one level. The difference needs the level before, and the rest the two before."""

    series: str
    quantity: str
    level: int
    h: float
    dt: float
    value: float  # of a field, its norm
    difference: float = math.nan
    order: float = math.nan
    error_estimate: float = math.nan
    richardson: float = math.nan
    remark: str = ""


def richardson_estimates(estimates: Sequence[Estimate], ratio: int, extrapolate: bool) -> list[Estimate]:
    """With an error C hᵖ, successive differences shrink by ratioᵖ, and those still to come add up to the error."""
    judged = list(estimates[:2])
    for earlier, this in itertools.pairwise(estimates[1:]):
        if not math.isfinite(earlier.difference + this.difference):
            this = replace(this, remark="a level has no value")
        elif min(abs(earlier.difference), abs(this.difference)) <= ROUND_OFF * abs(this.value):
            this = replace(this, remark="levels agree to round-off")
        elif (shrinkage := earlier.difference / this.difference) < 0:
            this = replace(this, remark="oscillates")
        elif shrinkage <= 1:
            this = replace(this, order=math.log(shrinkage, ratio), remark="changes do not shrink")
        else:
            to_come = this.difference / (shrinkage - 1)
            limit = this.value + to_come if extrapolate else math.nan
            this = replace(this, order=math.log(shrinkage, ratio), error_estimate=abs(to_come), richardson=limit)
        judged.append(this)
    return judged


def _slabs(coarse: Path, fine: Path, name: str) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Two runs' last frames, a slab at a time: the coarse values, and the fine ones' means over the same cells."""
    low, high = read_contents(coarse / FIELDS_FILE), read_contents(fine / FIELDS_FILE)
    grids = zip(high.layout.axes, high.layout.periodic, low.layout.axes, strict=True)
    # The values are those at the centres, so about an axis too the means are plain ones.
    maps = [AxisMap.onto(stored, wraps, axis, np.arange(axis.cells + 1)) for stored, wraps, axis in grids]

    def means(part: Sequence[AxisMap], file: h5py.File) -> np.ndarray:
        read = partial(read_window, file[name], len(high.times) - 1, [axis.cell_indices() for axis in part])
        if name == "velocity":
            return np.stack([remapped(read(component), part) for component in range(3)], axis=-1)
        return remapped(read(), part)

    def values(slab: slice, file: h5py.File) -> np.ndarray:
        return np.asarray(file[name][len(low.times) - 1, slab], dtype=float)

    for slab, part in slabs(maps):
        coarser = read_from(coarse / FIELDS_FILE, partial(values, slab))
        yield slab, coarser, read_from(fine / FIELDS_FILE, partial(means, part))


def _norms(coarse: MemberOutcome, fine: MemberOutcome, name: str) -> dict[str, tuple[float, float]]:
    """By norm, the size of the fine field and of its difference from the coarse one."""
    squares, largest, domain = np.zeros(2), np.zeros(2), coarse.member.case.domain
    for slab, values, means in _slabs(coarse.folder, fine.folder, name):
        pointwise = np.stack([means, means - values]) ** 2
        pointwise = (pointwise.sum(axis=-1) if name == "velocity" else pointwise).reshape(2, -1)
        volumes = domain.volumes((*[0] * (domain.dim - 1), slab.start), (*domain.cells[:-1], len(values)))
        squares, largest = squares + pointwise @ volumes.ravel(), np.maximum(largest, pointwise.max(axis=1))
    mean_squares = squares / domain.volume
    return {"rms": tuple(np.sqrt(mean_squares).tolist()), "max": tuple(np.sqrt(largest).tolist())}


def _write_extrapolated(coarse: MemberOutcome, fine: MemberOutcome, shrinkages: dict[str, float], ratio: int) -> None:
    """Richardson's fields, on the coarser of the two grids, in the finer run's folder."""
    layout = read_contents(coarse.folder / FIELDS_FILE).layout
    with replacing(fine.folder / RICHARDSON) as draft, h5py.File(draft, "w", locking=False) as file:
        file.attrs.update(format_version=1, time=fine.values["time"])
        for axis in range(layout.dim):
            file["xyz"[axis]] = layout.coordinates(axis)
        for name, shrinkage in shrinkages.items():
            dataset = file.create_dataset(name, layout.shape(name), float)
            dataset.attrs["order"] = math.log(shrinkage, ratio)
            for place, values, means in _slabs(coarse.folder, fine.folder, name):
                dataset[place] = means + (means - values) / (shrinkage - 1)


def estimate_series(study: Study, series: Sequence[MemberOutcome]) -> list[Estimate]:
    """The estimates from the longest unbroken stretch of finished levels."""
    assert study.convergence is not None
    stretches = [list(stretch) for done, stretch in itertools.groupby(series, lambda level: level.finished) if done]
    levels, ratio = max(stretches[::-1], key=len, default=[]), study.convergence.ratio
    if len(levels) < 2:
        return []

    def estimate(level: MemberOutcome, quantity: str, value: float, difference: float) -> Estimate:
        member = level.member
        h, dt = member.case.domain.resolution, math.nan if member.case.time.adaptive else member.case.time.dt
        return Estimate(member.series, quantity, member.stage["level"], h, dt, value, difference)

    found, shrinkages = [], {}
    stored = set.intersection(*(set(Results(level.folder).field_names) for level in levels))
    wanted = ("phi", "velocity") if study.convergence.fields is None else study.convergence.fields
    for name in (name for name in wanted if name in stored):
        sizes = [_norms(*pair, name) for pair in itertools.pairwise(levels)]
        for norm in ("rms", "max"):
            pairs = [(math.nan, math.nan), *(size[norm] for size in sizes)]
            column = [estimate(level, f"{name} ({norm})", *pair) for level, pair in zip(levels, pairs, strict=True)]
            found += richardson_estimates(column, ratio, extrapolate=False)
            if norm == "rms" and math.isfinite(found[-1].error_estimate):
                shrinkages[name] = ratio ** found[-1].order
    if shrinkages:
        _write_extrapolated(levels[-2], levels[-1], shrinkages, ratio)
    for text in study.diagnostics:
        values = [level.values.get(text, math.nan) for level in levels]
        steps = np.diff(values, prepend=math.nan).tolist()
        column = [estimate(level, text, *pair) for level, *pair in zip(levels, values, steps, strict=True)]
        found += richardson_estimates(column, ratio, extrapolate=True)
    return found
