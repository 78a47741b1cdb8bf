"""The stored sample of a stretched box that follows a bubble: fields.h5 of version 3, and a checkpoint of version 4."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_python
from support.small_runs import run
from support.stored_runs import make_block

from chns_petsc import Results
from chns_petsc.storage.regrid import read_initial

SAMPLE = Path(__file__).parent / "samples/followed-1"
READ_OFFSETS = """
import sys
import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

found = []
for reader, name in ((vtkHDFReader(), "fields.vtkhdf"), (vtkXdmfReader(), "fields.xdmf")):
    reader.SetFileName(f"{sys.argv[1]}/{name}")
    reader.UpdateInformation()
    for moment in reader.GetOutputInformation(0).Get(reader.GetExecutive().TIME_STEPS()):
        reader.UpdateTimeStep(moment)
        found.append(vtk_to_numpy(reader.GetOutputDataObject(0).GetFieldData().GetArray("frame_offset")).flatten())
np.save(sys.argv[2], found)
"""


def offsets_in_the_table(results):
    return np.c_[0 * results.steps, results.diagnostics["frame_y"][results.steps]]


def test_it_is_read():
    results = Results(SAMPLE)
    x, y = results.edges()
    np.testing.assert_allclose(x[:7], np.linspace(0, 0.6, 7))
    assert (x[-1], y[-1], len(x) < 13) == (pytest.approx(1.2), pytest.approx(2.0), True)
    np.testing.assert_allclose(np.hypot(*(results.interface(0)[0] - [0, 0.95]).T), 0.35, atol=0.015)
    np.testing.assert_array_equal(results.offsets, offsets_in_the_table(results))
    assert results.offsets[-1, 1] > 1e-4


def test_paraview_finds_the_offset_of_each_frame(tmp_path):
    pytest.importorskip("vtkmodules", minversion="9.7")
    run_python("-c", READ_OFFSETS, SAMPLE, tmp_path / "read.npy")
    expected = np.pad(offsets_in_the_table(Results(SAMPLE)), ((0, 0), (0, 1)))
    np.testing.assert_allclose(np.load(tmp_path / "read.npy"), np.vstack([expected, expected]))


def test_it_resumes_after_a_kill_in_a_frame_and_keeps_its_offsets(tmp_path):
    results = Results(shutil.copytree(SAMPLE, tmp_path / "run"))
    with h5py.File(results.folder / "fields.h5", "r+") as file:
        file.attrs.modify("writing", 1)
    run(results.case.replace({"time.end": 0.3}), results.folder, resume=True)
    assert results.times == pytest.approx([0, 0.1, 0.2, 0.3]) and (np.diff(results.offsets[:, 1]) > 0).all()
    np.testing.assert_array_equal(results.offsets, offsets_in_the_table(results))


def test_its_checkpoint_gives_the_velocity_in_the_laboratory():
    results = Results(SAMPLE)
    phi, (_, v) = read_initial(SAMPLE / "checkpoint.h5", results.case, make_block(results.case, MPI.COMM_SELF))
    np.testing.assert_array_equal(phi, results.field("phi"))
    np.testing.assert_allclose((v[1:] + v[:-1]) / 2, results.velocity()[:-1, :, 1], atol=1e-14)
    assert results.diagnostics["frame_velocity_y"][-1] > 1e-3
