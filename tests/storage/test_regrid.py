"""Carrying the last stored frame to a block of the same or another grid."""

import itertools
import math

import numpy as np
import pytest
from mpi4py import MPI
from support.stored_runs import make_block, make_case, points, ramp_fields, stretched_case, write_run

from chns_petsc.errors import InputError
from chns_petsc.storage import remapping
from chns_petsc.storage.collective import OwnedBlock
from chns_petsc.storage.regrid import read_initial

ALONE = MPI.COMM_SELF


def smooth(case, step=0):
    """Periodic in x, with walls in y."""

    def wave(face_axis=None):
        x, y, *_ = points(case, face_axis)
        return 2 * np.pi * (x + 0.2) / 1.5, np.pi * (y - 0.5) / 2

    def u(a, b):
        return np.sin(a) * np.cos(b)

    def v(a, b):
        return np.cos(a) * np.sin(b)

    centred = np.stack([u(*wave()), v(*wave()), 0 * u(*wave())], axis=-1)
    return {"phi": u(*wave()), "u": u(*wave(0)), "v": v(*wave(1)), "velocity": centred}


def rough(case, step):
    random = np.random.default_rng(step)
    return {name: random.uniform(-1, 1, case.domain.cells[::-1]) for name in ("phi", "u", "v", "w")}


def rough_run(path, cells, **changes):
    case = make_case(cells, output__fields=["phi", *"uvw"[: len(cells)]], **changes)
    write_run(path, case, ALONE, fields=rough)
    return case


def read_whole(path, case):
    return read_initial(path, case, make_block(case, ALONE))


@pytest.mark.parametrize("cells", [(13, 8), (7, 5, 4)])
def test_the_same_grid_gets_the_same_bits(tmp_path, cells):
    case = rough_run(tmp_path, cells)
    phi, velocity = read_whole(tmp_path / "fields.h5", case)
    np.testing.assert_equal([phi, *velocity], list(rough(case, 10).values())[: 1 + len(cells)])


@pytest.mark.parametrize("seed", range(10))
def test_mass_and_bounds_are_kept_on_any_grid_and_any_split(tmp_path, seed):
    random, dim = np.random.default_rng(seed), 2 + seed % 2
    old, new = (tuple(random.integers(3, 20, dim).tolist()) for _ in range(2))
    stored = rough(rough_run(tmp_path, old, boundary__y=["periodic", "no-slip"][seed // 2 % 2]), 10)["phi"]
    case = make_case(new)
    phi, velocity = read_whole(tmp_path, case)
    assert phi.mean() == pytest.approx(stored.mean(), abs=1e-14)
    assert stored.min() - 1e-14 <= phi.min() <= phi.max() <= stored.max() + 1e-14
    for corner in itertools.product(*[[(0, n // 2), (n // 2, n - n // 2)] for n in new]):
        block = OwnedBlock(ALONE, new, *zip(*corner, strict=True))
        part, moving = read_initial(tmp_path, case, block)
        np.testing.assert_allclose([part, *moving], [field[block.slices] for field in (phi, *velocity)], atol=1e-13)


@pytest.mark.parametrize("stored", [["phi", "u", "v"], ["phi", "velocity"]])
def test_smooth_fields_are_carried_at_second_order(tmp_path, stored):
    errors = []
    for n in (1, 4):
        old = make_case((20 * n, 16 * n), boundary__x="periodic", output__fields=stored)
        new = old.replace({"domain.cells": [47 * n, 11 * n]})
        phi, (u, v) = read_whole(write_run(tmp_path / str(n), old, ALONE, fields=smooth), new)
        exact = smooth(new)
        errors.append([abs(phi - exact["phi"]).max(), abs(u - exact["u"]).max(), abs(v - exact["v"])[1:].max()])
    assert all(math.log(coarse / fine, 4) > 1.7 for coarse, fine in zip(*errors, strict=True)), errors


def test_a_run_without_flow_starts_at_rest(tmp_path):
    write_run(tmp_path, make_case(physics__flow=False), ALONE)
    assert read_whole(tmp_path, make_case())[1] is None


def test_files_that_cannot_serve_are_refused(tmp_path):
    write_run(tmp_path / "phi", make_case(output__fields=["phi"]), ALONE)
    write_run(tmp_path / "mu", make_case(output__fields=["mu"]), ALONE)
    write_run(tmp_path / "empty", make_case(), ALONE, steps=())
    for path, case, cause in [
        ("absent.h5", make_case(), "does not exist"),
        ("phi/case.toml", make_case(), "can't be read"),
        ("phi/fields.vtkhdf", make_case(), "is not a fields.h5"),
        ("phi", make_case(), "velocity was not stored"),
        ("phi", make_case(domain__size=[1.5, 3.0]), "box"),
        ("phi", make_case((4, 4, 4)), "box"),
        ("mu", make_case(), "no frame of phi"),
        ("empty", make_case(), "no frame of phi"),
    ]:
        with pytest.raises(InputError, match=f"initial.file: .*{cause}"):
            read_whole(tmp_path / path, case)
    assert read_whole(tmp_path / "phi", make_case(initial__velocity=[0, 0]))[1] is None


def about_an_axis(inner):
    return {"domain__coordinates": "axisymmetric", "domain__origin": [inner, 0.5]}


@pytest.mark.parametrize("inner", [0.0, 0.1])
@pytest.mark.parametrize("cells", [(5, 11), (31, 8), (13, 5)])
def test_a_body_of_revolution_keeps_its_mass_and_its_flows(tmp_path, inner, cells):
    old, new = rough_run(tmp_path, (13, 8), **about_an_axis(inner)), make_case(cells, **about_an_axis(inner))
    stored, (phi, (_, v)) = rough(old, 10), read_whole(tmp_path, new)
    before, after = points(old)[0], points(new)[0]
    assert np.average(phi, weights=after) == pytest.approx(np.average(stored["phi"], weights=before), abs=1e-14)
    assert np.average(v[0], weights=after[0]) == pytest.approx(np.average(stored["v"][0], weights=before[0]), abs=1e-14)
    assert stored["phi"].min() - 1e-14 <= phi.min() <= phi.max() <= stored["phi"].max() + 1e-14
    block = OwnedBlock(ALONE, cells, (2, 1), (cells[0] - 2, 3))
    np.testing.assert_allclose(read_initial(tmp_path, new, block)[0], phi[block.slices], atol=1e-13)


def test_a_step_at_the_axis_is_refined_within_its_bounds(tmp_path):
    old = make_case((6, 2), output__fields=["phi"], physics__flow=False, **about_an_axis(0.0))
    write_run(tmp_path, old, ALONE, fields=lambda *_: {"phi": np.array([[1, 0.9, -1, -1, -1, -1]] * 2)})
    assert abs(read_whole(tmp_path, old.replace({"domain.cells": [600, 2]}))[0]).max() == pytest.approx(1, abs=1e-12)


def mass(case, values):
    """By the volumes between the edges."""
    x, *others = (axis.edges(np.arange(axis.cells + 1)) for axis in case.domain.axes)
    sizes = [np.diff(np.pi * x**2 if case.domain.axisymmetric else x), *map(np.diff, others)]
    return (values * math.prod(np.ix_(*sizes[::-1]))).sum()


@pytest.mark.parametrize(
    ("dim", "more"),
    [(2, {}), (2, {"boundary__x": "periodic", "boundary__y": "periodic"}), (3, {}), (2, about_an_axis(0.0))],
)
def test_mass_and_bounds_are_kept_between_any_grids_in_any_slabs(tmp_path, monkeypatch, dim, more):
    left, more = more.get("domain__origin", [-1.0])[0], more | {"output__fields": ["phi", *"uvw"[:dim]]}
    cases = [
        stretched_case(dim, {"x": [left + 0.5, left + 0.8], "y": [0.9, 1.4]}, **more),
        stretched_case(dim, {"x": [left, left + 0.3], "y": [2.0, 2.2]}, domain__cell_size=0.07, **more),
        make_case((17, 11, 4)[:dim], **more),
    ]
    for number, old in enumerate(cases):
        folder, stored = write_run(tmp_path / str(number), old, ALONE, [10], rough), rough(old, 10)["phi"]
        for new in cases:
            phi, velocity = read_whole(folder, new)
            assert mass(new, phi) == pytest.approx(mass(old, stored), abs=1e-13)
            assert stored.min() - 1e-14 <= phi.min() <= phi.max() <= stored.max() + 1e-14
            block = OwnedBlock(ALONE, cells := new.domain.cells, (3, 2, 1)[:dim], (cells[0] - 3, 7, 3)[:dim])
            with monkeypatch.context() as patch:
                patch.setattr(remapping, "SLAB_VALUES", 100)
                part, moving = read_initial(folder, new, block)
            np.testing.assert_allclose([part, *moving], [it[block.slices] for it in (phi, *velocity)], atol=1e-13)


def test_cells_that_both_grids_have_keep_their_bits(tmp_path):
    old, new = stretched_case(), stretched_case(fine={"x": [-0.7, 0.1], "y": [0.9, 2.0]})
    phi, velocity = read_whole(write_run(tmp_path, old, ALONE, [10], lambda *it: ramp_fields(*it) | rough(*it)), new)

    def shared(case, values):
        x, y = points(case)
        return values[(abs(x + 0.35) < 0.15) & (abs(y - 1.15) < 0.25)]

    for name, values in zip(("phi", "u", "v"), (phi, *velocity), strict=True):
        assert shared(new, values).size == 6 * 10
        np.testing.assert_array_equal(shared(new, values), shared(old, rough(old, 10)[name]))


@pytest.mark.parametrize("stored", [["phi", "u", "v"], ["phi", "velocity"]])
def test_a_linear_field_crosses_wide_cells_unchanged(tmp_path, stored):
    old, new = stretched_case(output__fields=stored), stretched_case(fine={"x": [0.0, 0.2], "y": [1.8, 2.0]})
    phi, (u, _) = read_whole(write_run(tmp_path, old, ALONE, [0]), new)
    x, y = points(new)
    inside = (abs(x + 0.25) < 0.4) & (abs(y - 1.4) < 0.6)  # the cells at the walls have no slope
    np.testing.assert_allclose(phi[inside], (x + 10 * y)[inside])
    np.testing.assert_allclose(u[inside], (points(new, 0)[0] + 10 * y)[inside])


def test_another_body_is_refused(tmp_path):
    write_run(tmp_path / "planar", make_case(), ALONE)
    write_run(tmp_path / "round", make_case(**about_an_axis(0.0)), ALONE)
    for path, case, cause in [
        ("planar", make_case(**about_an_axis(0.0)), 'coordinates = "cartesian"'),
        ("round", make_case(), 'coordinates = "axisymmetric"'),
        ("round", make_case(**about_an_axis(0.2)), "starts at the radius 0"),
    ]:
        with pytest.raises(InputError, match=f"initial.file: .*{cause}"):
            read_whole(tmp_path / path, case)
