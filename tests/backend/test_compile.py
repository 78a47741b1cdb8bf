"""What kernels rely on from the compiler: coefficients of any kind, SIMD, and checks of indices on request."""

import re
import weakref

import numba
import numpy as np
import pytest
from support.launch import run_python

from chns_petsc.backend import compile as compiling
from chns_petsc.mesh.operators import Metrics
from chns_petsc.mesh.runs import find_runs
from chns_petsc.mesh.stencil import Mesh, at, pick, varies
from chns_petsc.physics.cahn_hilliard.free_energy import wide_laplacian

TABLE = np.random.default_rng(5).random((4, 9))


def test_the_widest_stencil_runs_in_simd_in_3d_with_no_test_for_overlap():
    field = 0

    @compiling.kernel  # a closure is not cached, so its code can be read
    def apply(mesh, metrics, weights, x, out):
        compiling.no_overlap()
        for c in range(mesh.runs[0].start, mesh.runs[0].stop):
            out[c] = wide_laplacian(mesh, metrics, weights, x, field, c)

    rows = np.array([555], np.uint64)
    mesh = Mesh(rows, np.uint64(2), find_runs(rows, 2, None), tuple(map(np.uint64, (1, 10, 100))), (1.0, 1.0, 1.0))
    solids = Metrics(np.ones(1000), np.ones((3, 1000)), np.ones(1000))
    apply(mesh, solids, np.ones((2, 3)), np.ones((1, 1000)), np.zeros(1000))
    (code,) = apply.inspect_llvm().values()
    assert re.search(r"store <(vscale x )?\d+ x double>", code)
    assert "memcheck" not in code


def test_an_index_past_the_end_is_caught_on_request():
    script = (
        "import numpy as np, pytest\n"
        "from chns_petsc.backend.compile import inline, kernel\n"
        "from chns_petsc.mesh.stencil import at\n"
        "piece, last = inline(lambda q, c: q[1, c]), np.uint64(2)\n"
        "for read in (lambda q, c: q[1, c], lambda q, c: piece(q, c), lambda q, c: at(q, (1, c))):\n"
        "    read, q = kernel(read), np.arange(6.0).reshape(2, 3)\n"
        "    assert read(q, last) == 5\n"
        "    pytest.raises(IndexError, read, q, last + np.uint64(1))\n"
        "print('caught')"
    )
    assert run_python("-c", script, env={"NUMBA_BOUNDSCHECK": "1"}).stdout.split() == ["caught"]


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
    for wrong in ((None, 2), (TABLE[0].astype(np.float32), 2), (TABLE[0], None)):
        with pytest.raises(TypeError):
            entry(*wrong)
