"""A folder of slices, in the order of the number in their names."""

import os
import re
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from itertools import pairwise
from pathlib import Path

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.geometry.images.formats.stored import StoredImage
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.spelling import shorten

_SLICE = re.compile(r"\.(tiff?|png|bmp|gif|jpe?g|p[bgpn]m|np[yz]|raw)$", re.IGNORECASE)


def open_slices(folder: Path, open_slice: Callable[[Path], AbstractContextManager[StoredImage]]) -> StoredImage:
    """A slice is opened when it is read, and must then be like the first."""
    listed = sorted(name for name in os.listdir(folder) if not name.startswith("."))
    names, notes = _ordered([name for name in listed if _SLICE.search(name)])
    if others := [name for name in listed if not _SLICE.search(name)]:
        notes += (f"it also holds {shorten(', '.join(others), 80)}, which {'are' if others[1:] else 'is'} not read",)
    with open_slice(folder / names[0]) as first:
        if len(first.shape) != 2:
            raise InputError(f"is not 2D, but of shape {_shape(first)}")

    def read(page: int, rows: Array) -> Array:
        with open_slice(folder / names[page]) as one:
            if (_shape(one), one.kind) != (_shape(first), first.kind):
                raise InputError(f"has {_described(one)}, but {names[0]} has {_described(first)}")
            one.verify()
            return one.read(0, np.arange(one.shape[0])).T[rows] if one.is_fortran else one.read(0, rows)

    return StoredImage(
        (len(names), *_shape(first)), read, first.kind, is_picture=first.is_picture, notes=notes + first.notes
    )


def _shape(stored: StoredImage) -> tuple[int, ...]:
    return stored.shape[::-1] if stored.is_fortran else stored.shape


def _described(stored: StoredImage) -> str:
    return f"{' x '.join(map(str, _shape(stored)[::-1]))} values of {shorten(stored.kind, 40)}"


def _ordered(names: list[str]) -> tuple[list[str], tuple[str, ...]]:
    """The names must differ in one number alone, which rises evenly."""
    if not names:
        raise InputError("is a folder with no slices: no TIFF or other picture, and no .npy, .npz or .raw file")
    patterns = {name: re.sub("[0-9]+", "#", name.lower()) for name in names}
    usual = Counter(patterns.values()).most_common(1)[0][0]
    if strays := [name for name in names if patterns[name] != usual]:
        raise InputError(
            f"holds {shorten(', '.join(strays), 80)} beside slices named like {usual}. The names of slices must "
            "differ only in a number; move other pictures out"
        )
    numbers = {name: tuple(map(int, re.findall("[0-9]+", name))) for name in names}
    names = sorted(names, key=numbers.__getitem__)
    varying = [column for column in zip(*map(numbers.__getitem__, names), strict=True) if len(set(column)) > 1]
    if len(varying) > 1:
        raise InputError(
            f"has names that differ in several numbers, as {names[0]} and {names[-1]} do. Keep one series in it"
        )
    steps = [after - before for before, after in pairwise(varying[0] if varying else [0] * len(names))]
    stride = min(steps) if len(steps) > 1 else 1
    for step, (before, after) in zip(steps, pairwise(names), strict=True):
        if step == 0:
            raise InputError(f"has two slices of one number, {before} and {after}")
        if step != stride > 0:
            raise InputError(f"lacks a slice between {before} and {after}")
    span = f"its slices run from {names[0]} to {names[-1]}"
    return names, (span + f", in steps of {stride}" * (stride > 1),)
