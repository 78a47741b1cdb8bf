"""The shortcuts through Numba's compiler give what Python gives, and so does Numba's own way when they fail."""

import logging
import sys
import weakref
from typing import Any, NamedTuple

import numba
import numpy as np
import pytest

from chns_petsc.backend import compile as compiling
from chns_petsc.backend.shortcuts import analysis, passes, pieces
from chns_petsc.mesh.stencil import at, pick, varies

TABLE = np.random.default_rng(5).random((4, 9))


class Inputs(NamedTuple):
    table: Any
    factors: tuple[float, ...]
    shift: int
    nested: tuple[Any, ...]


def functions(kernel, inline):
    """Closures, which are never cached. With decorators that do nothing, they are plain Python."""

    @inline
    def ordered(a, b):
        if a > b:
            a, b = b, a
        return a, b

    @inline
    def spread(inputs, row):
        if row >= inputs.table.shape[0]:
            raise IndexError("no such row")
        low, high = ordered(inputs.table[row, 0], inputs.table[row, inputs.shift])
        return (high - low) ** 2

    @kernel
    def mixture(inputs, first, rows, out):
        is_added, nothing, third = inputs.nested
        a, b, total = 1, 2, 0
        for row in range(first, rows):
            a, b = b, a
            if row == 1 and nothing is None:
                continue
            out[row] = a * spread(inputs, row) + inputs.factors[row - 3] / third
            total += out[row] if is_added else -out[row]
        out[-1] = a
        return total, b

    @kernel
    def backwards(values):
        total = 0.0
        for k in range(values.size - 1, -1, -2):
            low, high = ordered(values[k], 0.5)
            total = 2 * total + high - low
        return total

    return mixture, backwards


def inputs_with(table, is_added=True):
    return Inputs(table, (0.5, -1.25, 8.0, 3.0), -2, (is_added, None, np.float32(0.25)))


def compare_with_python(tables):
    mixture, backwards = functions(compiling.kernel, compiling.inline)
    plain_mixture, plain_backwards = functions(lambda f: f, lambda f: f)
    for table in tables:
        for first, rows, is_added in ((0, 4, True), (1, 3, False), (3, 1, True)):
            ours, theirs = np.zeros(7), np.zeros(7)
            expected = plain_mixture(inputs_with(table, is_added), first, rows, theirs)
            assert mixture(inputs_with(table, is_added), first, rows, ours) == pytest.approx(expected, rel=1e-6)
            assert ours == pytest.approx(theirs, rel=1e-6)
        with pytest.raises(IndexError, match="no such row"):
            mixture(inputs_with(table), 0, 5, np.zeros(7))
    assert backwards(TABLE[0]) == pytest.approx(plain_backwards(TABLE[0]), rel=1e-14)


@pytest.fixture
def detours(caplog):
    caplog.set_level(logging.DEBUG, logger="chns_petsc.backend")
    return lambda: [record.getMessage() for record in caplog.records if record.name.startswith("chns_petsc")]


def test_this_numba_takes_every_shortcut_and_agrees_with_python(detours):
    compare_with_python([TABLE, TABLE.astype(np.float32)[::-1, ::2]])
    assert detours() == []


@pytest.mark.parametrize(
    "owner, name",
    [
        (analysis, "ssa"),
        (analysis, "_remembering"),
        (passes, "add_wrapper"),
        (pieces.PieceLowering, "setup_function"),
        (None, None),
    ],
    ids=["analysis", "typing", "kernels", "pieces", "import"],
)
def test_a_shortcut_that_fails_costs_only_time(owner, name, monkeypatch, detours):
    if owner is None:
        monkeypatch.setitem(sys.modules, passes.__name__, None)
    else:
        monkeypatch.setattr(owner, name, None)
    compare_with_python([TABLE])
    assert detours()


def test_coefficients_may_be_arrays_numbers_or_none():
    place = (1, -2)

    @compiling.kernel
    def read(field, axis):
        return at(field, place), varies(field), pick((2.0, 3.0, 5.0), axis)

    assert [read(TABLE, 0), read(0.75, 1), read(None, 2)] == [(TABLE[1, 7], True, 2), (0.75, False, 3), (1, False, 5)]
    with pytest.raises(numba.TypingError):
        read(TABLE[0], 0)


@pytest.mark.parametrize("is_called", [False, True])
def test_a_bound_kernel_lets_go_of_its_arrays_at_once(is_called):
    values = np.arange(3.0)
    entry, alive = (
        compiling.bind(compiling.kernel(lambda values, k: values[k + len(TABLE)]), values),
        weakref.ref(values),
    )
    assert not is_called or (entry(-2), entry.later(-3)()) == (2.0, 1.0)
    del values, entry
    assert alive() is None


def test_a_bound_kernel_refuses_what_it_cannot_read():
    offset = np.uint64(1)
    entry = compiling.bind(compiling.kernel(lambda values, k: values[k + offset]))
    assert entry(TABLE[0], np.uint64(2)) == TABLE[0, 3]
    for wrong in ((None, 2), (TABLE[0].astype(np.float32), 2), (TABLE[0], "2")):
        with pytest.raises(TypeError):
            entry(*wrong)
