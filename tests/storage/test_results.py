"""Reading a run back through `Results`."""

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_python
from support.stored_runs import make_case, points, ramp_fields, write_run

from chns_petsc.errors import InputError
from chns_petsc.storage.results import Results


def test_frames_are_chosen_by_index_or_by_time(tmp_path):
    case = make_case()
    results = Results(write_run(tmp_path, case, MPI.COMM_SELF, rows=[{"step": 0, "time": 0.0}]))
    assert (results.case, results.status["status"]) == (case, "finished")
    assert results.diagnostics["step"].dtype == np.int64
    for choice, step in [({}, 10), ({"frame": 0}, 0), ({"frame": -2}, 5), ({"time": 0.7}, 5), ({"time": 1 + 1e-9}, 10)]:
        np.testing.assert_array_equal(results.field("mu", **choice), ramp_fields(case, step)["mu"])
        np.testing.assert_array_equal(results.pressure(**choice), ramp_fields(case, step)["pressure"])
    x, y = results.coordinates("u")
    assert results.field("u").shape == (len(y), len(x)) == (8, 14)
    assert (x[0], x[-1], y[0]) == pytest.approx((-1, 0.5, 0.625))
    for choice in ({"frame": 3}, {"frame": -4}, {"time": 1.2}, {"time": np.nan}, {"frame": 0, "time": 0.0}):
        with pytest.raises(InputError, match="frame"):
            results.field("phi", **choice)
    with pytest.raises(InputError, match="stores no w, only phi, mu"):
        results.field("w")


def test_a_run_that_has_only_begun_and_a_folder_without_one(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        Results(tmp_path)
    (tmp_path / "case.toml").write_text(make_case().to_toml())
    results = Results(tmp_path)
    assert (results.status, results.diagnostics, len(results.times), results.field_names) == ({}, {}, 0, ())


@pytest.mark.parametrize("dim", [2, 3])
def test_velocity_and_vorticity_from_faces_at_second_order(tmp_path, dim):
    k = 2 * np.pi / 1.5

    def flow(x, y, z=0.0):
        return np.sin(k * x) * y**3, np.cos(k * x) * np.sin(np.pi * (y - 0.5) / 2), y * (z - 2) * (z - 2.75)

    def curl(x, y, z=0.0):
        around_z = -k * np.sin(k * x) * np.sin(np.pi * (y - 0.5) / 2) - 3 * np.sin(k * x) * y**2
        return around_z if dim == 2 else np.stack([(z - 2) * (z - 2.75), 0 * x, around_z], axis=-1)

    def faces(case, step):
        return {name: flow(*points(case, axis))[axis] for axis, name in enumerate("uvw"[:dim])}

    errors = []
    for n in (1, 2):
        case = make_case((20 * n, 16 * n, 6 * n)[:dim], boundary__x="periodic", output__fields=list("uvw"[:dim]))
        results = Results(write_run(tmp_path / str(n), case, MPI.COMM_SELF, steps=[0], fields=faces))
        centred = np.stack(flow(*points(case))[:dim], axis=-1)
        errors.append(
            [abs(results.velocity()[..., :dim] - centred).max(), abs(results.vorticity() - curl(*points(case))).max()]
        )
    assert (np.divide(*errors) > 3.4).all(), errors


def test_reading_needs_neither_petsc_nor_a_started_mpi(tmp_path):
    write_run(tmp_path, make_case(), MPI.COMM_SELF)
    script = (
        "import sys; from chns_petsc import Results; r = Results(sys.argv[1]); r.vorticity(); r.case; "
        "print(sorted({'petsc4py', 'numba', 'mpi4py.MPI'} & set(sys.modules)))"
    )
    assert run_python("-c", script, tmp_path).stdout.strip() == "[]"
