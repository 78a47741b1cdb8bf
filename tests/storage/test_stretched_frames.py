"""What Results reads from the frames of a stretched grid."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support.stored_runs import points, stretched_case, write_run

from chns_petsc import InputError, Results


def stored(path, case, **formulas):
    def fields(case, step):
        return {name: formula(*points(case)) for name, formula in formulas.items()}

    return Results(write_run(path, case.replace({"output.fields": list(formulas)}), MPI.COMM_SELF, [0], fields))


def test_the_edges_are_those_that_the_case_asks_for(tmp_path):
    results = Results(write_run(tmp_path, stretched_case(3), MPI.COMM_SELF))
    x, y, z = results.edges()
    assert [x[0], x[-1], y[0], y[-1]] == pytest.approx([-1, 0.5, 0.5, 2.5])
    np.testing.assert_allclose(x[abs(x + 0.35) < 0.151], np.linspace(-0.5, -0.2, 7))
    np.testing.assert_allclose(z, np.linspace(2, 2.75, 16))
    assert np.diff(y).max() > 0.2 and abs(np.diff(np.log(np.diff(y)))).max() <= np.log(1.25)
    np.testing.assert_allclose(results.coordinates()[1], (y[1:] + y[:-1]) / 2)
    np.testing.assert_array_equal(results.coordinates("v")[1], y)
    np.testing.assert_array_equal(results.offsets, np.zeros((3, 3)))
    with h5py.File(tmp_path / "fields.h5") as file:
        np.testing.assert_allclose(file.attrs["spacing"], [np.nan, np.nan, 0.05])


def test_the_vorticity_of_a_quadratic_flow_is_exact(tmp_path):
    results = stored(tmp_path, stretched_case(), velocity=lambda x, y: np.stack([y**2, 3 * x**2, 0 * x], -1))
    x, y = np.meshgrid(*results.coordinates())
    np.testing.assert_allclose(results.vorticity(), 6 * x - 2 * y, atol=1e-11)


def test_the_vorticity_is_of_second_order_across_a_periodic_side(tmp_path):
    errors, k = [], 2 * np.pi / 1.5
    for n in (2, 8):
        case = stretched_case(boundary__x="periodic", domain__cell_size=0.05 / n, domain__growth=1 + 0.25 / n)
        results = stored(tmp_path / str(n), case, velocity=lambda x, y: np.stack([0 * x, np.sin(k * x), 0 * x], -1))
        errors.append(abs(results.vorticity() - k * np.cos(k * results.coordinates()[0])).max())
    assert errors[0] / errors[1] > 4**1.8


@pytest.mark.parametrize("dim", [2, 3])
def test_a_plane_interface_stays_plane_up_to_the_walls(tmp_path, dim):
    results = stored(tmp_path, stretched_case(dim), phi=lambda x, y, *_: y - 1.6 - 0.9 * x)
    x, y, *_ = results.interface()[0].T
    np.testing.assert_allclose(y, 1.6 + 0.9 * x, atol=1e-12)
    assert (x.min(), x.max()) == pytest.approx((-1, 0.5))


def test_the_structure_factor_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"needs equal cells.*without domain\.fine"):
        stored(tmp_path, stretched_case(), phi=np.hypot).structure_length()
