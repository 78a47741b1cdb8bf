"""fields.h5 and fields.vtkhdf, as xarray and VTK read them, on any number of ranks and after any kill."""

import os
import random
import shutil
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support.launch import Job, run_python, run_script
from support.stored_runs import make_block, make_case, owned, points, ramp, ramp_fields, stretched_case, write_run

from chns_petsc.errors import ChnsError, InputError
from chns_petsc.storage.fields import FieldWriter
from chns_petsc.storage.results import Results

GRIDS = [(12, 8), (12, 8, 6)]
ON_MANY_RANKS = ("none", "gzip") if h5py.version.hdf5_version_tuple[:3] > (1, 10, 8) else ("none",)


def read_vtk(folder):
    """For each time that VTK finds: that time, the cell centres, and the arrays by name. It needs VTK 9.3."""
    pytest.importorskip("vtkmodules", minversion="9.3")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
    from vtkmodules.vtkIOHDF import vtkHDFReader

    reader = vtkHDFReader()
    reader.SetFileName(str(folder / "fields.vtkhdf"))
    reader.UpdateInformation()
    for moment in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()):
        reader.UpdateTimeStep(moment)
        image = reader.GetOutput()
        bounds = np.array([image.GetCell(i).GetBounds() for i in range(image.GetNumberOfCells())])
        data = image.GetCellData()
        arrays = {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}
        yield moment, (bounds[:, ::2] + bounds[:, 1::2]).T / 2, arrays


def assert_frames_are_right(folder, case, frames=None):
    results = Results(folder)
    steps = results.steps
    for frame in range(len(steps)) if frames is None else frames:
        for name in ("phi", "velocity"):
            np.testing.assert_array_equal(results.field(name, frame), ramp_fields(case, steps[frame])[name])


@pytest.mark.parametrize("cells", GRIDS)
def test_xarray_finds_each_value_at_its_place(tmp_path, cells):
    import xarray

    write_run(tmp_path, make_case(cells, boundary__x="periodic"), MPI.COMM_SELF)
    axes = "xyz"[: len(cells)]
    with xarray.open_dataset(tmp_path / "fields.h5") as data:
        assert data.phi.dims == ("time", *axes[::-1])
        assert data.v.dims[-2:] == ("y_face", "x")
        assert (data.time.values.tolist(), data.step.values.tolist()) == ([0, 0.5, 1], [0, 5, 10])
        assert (data.x_face[0], data.x_face[-1], data.x[0]) == (-1, 0.5, -1 + 1.5 / 24)
        assert abs(data.phi - ramp(*(data[axis] for axis in axes)) - data.step).max() < 1e-12
        assert abs(data.u - ramp(data.x_face, *(data[axis] for axis in axes[1:])) + data.step)[..., :-1].max() < 1e-12
        assert (data.u[..., -1] == data.u[..., 0]).all()
        assert data.velocity.shape == (3, *cells[::-1], 3)
        assert "scheme" in data.p.long_name


@pytest.mark.parametrize("cells", GRIDS)
@pytest.mark.parametrize("output", [{}, {"output__precision": "single", "output__compression": "gzip"}])
def test_vtk_finds_each_value_at_its_place_in_a_moved_folder(tmp_path, cells, output):
    folder = write_run(tmp_path / "run", make_case(cells, **output), MPI.COMM_SELF).rename(tmp_path / "déplacé 2")
    times = []
    for moment, centres, arrays in read_vtk(folder):
        times.append(moment)
        assert set(arrays) == {"phi", "mu", "pressure", "velocity"}
        np.testing.assert_allclose(arrays["phi"], ramp(*centres) + 10 * moment, rtol=1e-6)
        np.testing.assert_allclose(arrays["velocity"][:, 1], 2 * arrays["phi"])
    assert times == [0, 0.5, 1]


READ_XDMF = """
import sys
import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

reader, rows = vtkXdmfReader(), []
reader.SetFileName(sys.argv[1])
reader.UpdateInformation()
for moment in reader.GetOutputInformation(0).Get(reader.GetExecutive().TIME_STEPS()):
    reader.UpdateTimeStep(moment)
    image = reader.GetOutputDataObject(0)
    bounds = np.array([image.GetCell(i).GetBounds() for i in range(image.GetNumberOfCells())])
    arrays = [vtk_to_numpy(image.GetCellData().GetArray(name)) for name in ("phi", "velocity")]
    rows.append(np.column_stack([np.full(len(bounds), moment), (bounds[:, ::2] + bounds[:, 1::2]) / 2, *arrays]))
np.save(sys.argv[2], rows)
"""


@pytest.mark.parametrize("dim", [2, 3])
def test_paraview_finds_each_value_of_a_stretched_grid_at_its_place(tmp_path, dim):
    pytest.importorskip("vtkmodules", minversion="9.7")
    case = stretched_case(dim, domain__cell_size=0.1)
    write_run(tmp_path, case, MPI.COMM_SELF, solid=ramp(*points(case)) / 1000)
    read = list(read_vtk(tmp_path))
    assert [moment for moment, _, _ in read] == [0, 0.5, 1]
    for moment, centres, arrays in read:
        np.testing.assert_allclose(arrays["phi"], ramp(*centres) + 10 * moment)
        np.testing.assert_allclose(arrays["velocity"][:, 1], 2 * arrays["phi"])
        np.testing.assert_allclose(arrays["solid"], ramp(*centres) / 1000)
    run_python("-c", READ_XDMF, tmp_path / "fields.xdmf", tmp_path / "read.npy")
    moment, *centres, phi, _, _, _ = np.load(tmp_path / "read.npy").T
    np.testing.assert_allclose(phi, ramp(*centres[:dim]) + 10 * moment, atol=1e-12)


@pytest.mark.parametrize("cells", GRIDS)
def test_xdmf_follows_the_frames_through_a_resume(tmp_path, cells):
    """It is read in a process of its own, since in the tests' own VTK's XML parser reports "Bad address"."""
    pytest.importorskip("vtkmodules.vtkIOXdmf2")
    case = make_case(cells)
    writer = FieldWriter(write_run(tmp_path, case, MPI.COMM_SELF), case, make_block(case, MPI.COMM_SELF), 5)
    writer.write(7, 0.7, ramp_fields(case, 7))
    writer.close()
    run_python("-c", READ_XDMF, tmp_path / "fields.xdmf", tmp_path / "read.npy")
    moment, *centres, phi, _, v, _ = np.load(tmp_path / "read.npy").T
    assert moment[0].tolist() == [0, 0.5, 0.7]
    np.testing.assert_allclose(phi, ramp(*centres[: len(cells)]) + 10 * moment, atol=1e-12)
    np.testing.assert_allclose(v, 2 * phi)


@pytest.mark.parametrize(("cells", "compression"), [((13, 8), "none"), ((6, 5, 4), "gzip")])
def test_the_solid_is_stored_once_and_seen_at_every_time(tmp_path, cells, compression):
    case = make_case(cells, output__compression=compression)
    solid = np.random.default_rng(0).random(cells[::-1])
    folder = write_run(tmp_path / "run", case, MPI.COMM_SELF, solid=solid).rename(tmp_path / "moved")
    with h5py.File(folder / "fields.h5", "r+") as file:
        assert [scales[0].name for scales in file["solid"].dims] == ["/z", "/y", "/x"][-len(cells) :]
        file.attrs.modify("writing", 1)  # so that the resume copies the file
    FieldWriter(folder, case, make_block(case, MPI.COMM_SELF), resume_step=5, solid=solid).close()
    np.testing.assert_array_equal(Results(folder).solid, solid)
    assert Results(write_run(tmp_path / "plain", case, MPI.COMM_SELF)).solid is None
    for (_, _, arrays), step in zip(read_vtk(folder), (0, 5), strict=True):
        np.testing.assert_array_equal(arrays["solid"], solid.ravel())
        np.testing.assert_array_equal(arrays["phi"], ramp_fields(case, step)["phi"].ravel())
    pytest.importorskip("vtkmodules.vtkIOXdmf2")
    run_python("-c", READ_XDMF.replace('"phi"', '"solid"'), folder / "fields.xdmf", tmp_path / "read.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "read.npy")[..., -4], [solid.ravel()] * 2)


def test_a_colon_in_a_path_under_romio(tmp_path):
    """MPICH always uses ROMIO. Open MPI does on Lustre, or when it is denied its own component."""
    run_script(Path(__file__), "colon", tmp_path / "12:30", ranks=2, env={"OMPI_MCA_io": "^ompio"})
    assert_frames_are_right(tmp_path / "12:30", make_case(), range(3))


def test_only_the_chosen_fields_are_stored_as_asked(tmp_path):
    case = make_case(output__fields=["phi", "v"], output__precision="single", output__compression="gzip")
    write_run(tmp_path / "chosen", case, MPI.COMM_SELF)
    with h5py.File(tmp_path / "chosen/fields.h5") as file:
        assert set(file) == {"time", "step", "phi", "v", "x", "y", "x_face", "y_face"}
        assert (file["phi"].dtype, file["phi"].compression, file["time"].dtype) == ("f4", "gzip", "f8")
    write_run(tmp_path / "still", make_case(physics__flow=False), MPI.COMM_SELF)
    assert Results(tmp_path / "still").field_names == ("phi", "mu")


def test_frames_of_many_chunks(tmp_path):
    case = make_case((301, 203, 3))
    assert_frames_are_right(write_run(tmp_path, case, MPI.COMM_SELF, steps=(0, 1)), case)


@pytest.mark.parametrize("compression", ["none", "gzip"])
def test_resume_trims_while_readers_hold_the_files(tmp_path, compression):
    case = make_case(output__compression=compression)
    block = make_block(case, MPI.COMM_SELF)
    write_run(tmp_path, case, MPI.COMM_SELF, steps=range(0, 20, 5))
    with h5py.File(tmp_path / "fields.h5") as held, h5py.File(tmp_path / "fields.vtkhdf"):
        writer = FieldWriter(tmp_path, case.replace({"output.precision": "single"}), block, resume_step=7)
        assert (writer.frames, writer.last_step) == (2, 5)
        assert "double precision" in writer.warning
        assert Results(tmp_path).steps.tolist() == [0, 5]
        for step in (5, 8):
            writer.write(step, step / 10, ramp_fields(case, step))
        assert Results(tmp_path).steps.tolist() == [0, 5, 8]
        np.testing.assert_array_equal(held["phi"][1], ramp_fields(case, 5)["phi"])
    live = shutil.copytree(tmp_path, tmp_path / "live")
    writer.close()
    assert_frames_are_right(tmp_path, case)
    with h5py.File(tmp_path / "fields.h5") as file:
        assert len(file["u"]) == len(file["time"]) == 3
    assert [moment for moment, _, _ in read_vtk(live)] == [0, 0.5, 0.8]


def test_a_frame_that_was_begun_is_never_seen_and_resume_drops_it(tmp_path):
    case = make_case()
    block = make_block(case, MPI.COMM_SELF)
    write_run(tmp_path, case, MPI.COMM_SELF)
    writer = FieldWriter(tmp_path, case, block, resume_step=10)
    with pytest.raises(ChnsError, match="Could not write"):
        writer.write(15, 1.5, {"phi": ramp_fields(case, 15)["phi"]})
    with h5py.File(tmp_path / "fields.h5") as file:
        assert len(file["phi"]) == 4
    assert Results(tmp_path).steps.tolist() == [0, 5, 10]
    begun = shutil.copytree(tmp_path, tmp_path / "begun")
    FieldWriter(tmp_path, case, block, resume_step=10).close()
    assert_frames_are_right(tmp_path, case)
    with h5py.File(tmp_path / "fields.h5") as file:
        assert len(file["phi"]) == 3
    assert len(list(read_vtk(begun))) == 3


def test_resume_leaves_a_damaged_file_alone(tmp_path):
    case = make_case()
    path = write_run(tmp_path, case, MPI.COMM_SELF) / "fields.h5"
    os.truncate(path, 3000)
    with pytest.raises(InputError, match=r"fields\.h5 can't be read.*Move it"):
        FieldWriter(tmp_path, case, make_block(case, MPI.COMM_SELF), resume_step=5)
    assert path.stat().st_size == 3000


def write_in_parallel(root, comm):
    """Each axis cut in turn, plain and compressed, written, trimmed and written further."""
    for cells in [(13, 8), (7, 5, 4)]:
        for axis in range(len(cells)):
            for compression in ON_MANY_RANKS:
                case = make_case(cells, output__compression=compression)
                folder = write_run(root / f"{len(cells)} {axis}:{compression}", case, comm, axis=axis)
                block = make_block(case, comm, axis - 1 if axis else len(cells) - 1)
                writer = FieldWriter(folder, case, block, resume_step=5)
                writer.write(7, 0.7, owned(ramp_fields(case, 7), block))
                writer.close()


def test_the_file_is_the_same_on_any_number_of_ranks(tmp_path):
    write_in_parallel(tmp_path / "1", MPI.COMM_SELF)
    run_script(Path(__file__), "parallel", tmp_path, ranks=3)
    paths = sorted((tmp_path / "1").glob("*/fields.h5"))
    assert len(paths) == 5 * len(ON_MANY_RANKS)
    for path in paths:
        for ranks in "23":
            with h5py.File(path) as one, h5py.File(tmp_path / ranks / path.parent.name / path.name) as many:
                assert (set(one), many.attrs["frames"]) == (set(many), 3)
                for name in one:
                    np.testing.assert_array_equal(one[name], many[name])
                    assert one[name].chunks == many[name].chunks


def write_for_ever(folder, compression, comm):
    case = make_case(output__compression=compression)
    block = make_block(case, comm)
    writer = FieldWriter(folder, case, block, resume_step=10**9)
    for step in range(writer.frames, 10**9):
        writer.write(step, step / 10, owned(ramp_fields(case, step), block))


@pytest.mark.parametrize("compression", ["none", "gzip"])
def test_reading_a_live_run_killing_it_and_resuming(tmp_path, compression):
    case, chance = make_case(output__compression=compression), random.Random(1)
    results = Results(write_run(tmp_path, case, MPI.COMM_SELF, steps=[0]))
    for ranks in (2 if compression in ON_MANY_RANKS else 1, 1, 1):
        goal = len(results.steps) + 15
        with Job([__file__, "for ever", tmp_path, compression], ranks) as job:

            def reached(goal=goal):
                frames = len(results.steps)
                assert_frames_are_right(tmp_path, case, [frames - 1])
                return frames >= goal

            job.wait_until(reached)
            time.sleep(chance.uniform(0, 0.02))
        assert results.steps.tolist()[:goal] == list(range(goal))
    assert_frames_are_right(tmp_path, case)
    for moment, centres, arrays in read_vtk(tmp_path):
        np.testing.assert_allclose(arrays["phi"], ramp(*centres) + 10 * moment)


if __name__ == "__main__":
    import sys

    world, root = MPI.COMM_WORLD, Path(sys.argv[2])
    if sys.argv[1] == "for ever":
        write_for_ever(root, sys.argv[3], world)
    elif sys.argv[1] == "colon":
        write_run(root, make_case(), world)
    else:
        write_in_parallel(root / "3", world)
        pair = world.Split(world.rank // 2)
        if pair.size == 2:
            write_in_parallel(root / "2", pair)
