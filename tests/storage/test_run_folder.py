"""The run's folder and its text files, and what a failed write does to a parallel job."""

import errno
import os
import resource
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support.launch import Job, run_script
from support.stored_runs import make_block, make_case, owned, ramp_fields, write_run

from chns_petsc import parallel
from chns_petsc.errors import ChnsError, InputError
from chns_petsc.storage import folder as folder_module
from chns_petsc.storage.checkpoint import Checkpoints
from chns_petsc.storage.fields import FieldWriter
from chns_petsc.storage.folder import RunFolder, holds_run
from chns_petsc.storage.results import Results
from chns_petsc.storage.run_tables import DIAGNOSTICS_TABLE, read_diagnostics
from chns_petsc.storage.table_writer import TableWriter

ALONE = MPI.COMM_SELF


def test_new_folders_are_distinct_and_stay_under_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = [RunFolder.create(None, "../my case/", ALONE) for _ in range(3)]
    assert len({folder.path for folder in folders}) == 3
    for folder in folders:
        assert folder.path.parent == Path("results")
        assert folder.path.name.startswith("my_case-")
        folder.close()


@pytest.mark.parametrize(("name", "label"), [("e\u0301te\u0301 1", "été_1"), ("बूँद", "बूँद")])
def test_a_folder_keeps_the_accents_of_its_name(tmp_path, monkeypatch, name, label):
    monkeypatch.chdir(tmp_path)
    (folder := RunFolder.create(None, name, ALONE)).close()
    assert folder.path.name.startswith(f"{label}-")


def test_a_run_is_replaced_only_on_request_and_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write_run(tmp_path, make_case(), ALONE)
    with pytest.raises(InputError, match=r"--resume.*--overwrite"):
        RunFolder.create(tmp_path, "case", ALONE)
    assert len(Results(tmp_path).times) == 3
    RunFolder.create(tmp_path, "case", ALONE, overwrite=True).close()
    assert not holds_run(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"notes.txt", ".lock"}
    with pytest.raises(InputError, match="not a folder"):
        RunFolder.create(tmp_path / "notes.txt", "case", ALONE)


def test_the_lock_refuses_a_second_run_and_dies_with_the_first(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_module, "LOCK_WAIT_SECONDS", 0.1)
    with Job([__file__, "hold", tmp_path]) as job:
        job.wait_until((tmp_path / "run.json").exists)
        with pytest.raises(InputError, match="Another run"):
            RunFolder.create(tmp_path, "case", ALONE, overwrite=True)
    folder = RunFolder(tmp_path, ALONE)
    assert folder.read_status() == {"status": "running", "format_version": 1}
    folder.close()


def test_the_case_comes_back_with_its_note(tmp_path):
    folder = RunFolder.create(tmp_path, "case", ALONE)
    folder.write_case(make_case(), note="φ came from Python\n[not a table]")
    assert folder.read_case() == make_case()
    assert (tmp_path / "case.toml").read_text(encoding="utf-8").startswith("# φ came from Python\n")
    folder.close()


def test_a_serial_h5py_is_told_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr(h5py, "get_config", lambda: SimpleNamespace(mpi=False))
    with pytest.raises(ChnsError, match=r"without MPI.*h5py=\*=mpi_\*"):
        RunFolder.create(tmp_path / "run", "case", ALONE)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("torn", [b"", b"4,0.12", b"\0" * 30 + b"7,1.0\n"])
def test_rows_are_exact_and_a_resume_trims_them(tmp_path, torn):
    values = [np.float64(0.1) / 3, -1e-300, np.pi, np.nan]
    table = TableWriter(DIAGNOSTICS_TABLE, tmp_path, ALONE)
    for step, value in enumerate(values):
        table.write({"step": step, "a, b": value})
        np.testing.assert_array_equal(read_diagnostics(tmp_path)["a, b"], values[: step + 1])
    table.close()
    with (tmp_path / "diagnostics.csv").open("ab") as file:
        file.write(torn)
    assert read_diagnostics(tmp_path)["step"].tolist() == [0, 1, 2, 3]
    for resume_step in (3, 1):
        table = TableWriter(DIAGNOSTICS_TABLE, tmp_path, ALONE, resume_step)
        table.write({"step": resume_step + 1, "probe": 5.0})
        table.sync()
        table.close()
        missing = [np.nan] * (resume_step + 1)
        expected = {"step": np.arange(resume_step + 2), "a, b": [*values[: resume_step + 1], np.nan]}
        np.testing.assert_equal(read_diagnostics(tmp_path), expected | {"probe": [*missing, 5.0]})


def test_a_failed_write_ends_all_ranks_and_loses_nothing(tmp_path):
    finished = run_script(Path(__file__), "fail", tmp_path, ranks=2, status=1, timeout=60)
    assert finished.output.count("Could not write the last file: No space left on device") == 1, finished.output


def fail_in_every_way(root, comm):
    case = make_case((64, 48))
    block = make_block(case, comm)
    fields = owned(ramp_fields(case, 15), block)
    folder = write_run(root, case, comm)
    writer, table = FieldWriter(folder, case, block, resume_step=10), TableWriter(DIAGNOSTICS_TABLE, folder, comm)
    store = Checkpoints(folder, block, case.domain.axes)
    store.write({"phi": fields["phi"]}, {"step": 10})
    with pytest.raises(ChnsError, match="Could not create the folder"):
        RunFolder.create(folder / "case.toml" / "below a file", "case", comm)

    # A limit on the size of files fails writes as a full disk does.
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    with pytest.raises(ChnsError, match=r"Could not write .*fields\.h5: File too large"):
        writer.write(15, 1.5, fields)
    with pytest.raises(ChnsError, match=r"Could not write .*checkpoint\.h5: File too large"):
        store.write({"phi": fields["phi"]}, {"step": 15})
    for step in range(10_000):
        table.write({"step": step, "time": step / 7})
        if comm.bcast(bool(table.failure)):
            break
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    table.write({"step": step + 1, "time": 0})  # no row may follow a gap
    with pytest.raises(ChnsError, match=r"Could not write .*diagnostics\.csv: File too large"):
        table.sync()
    writer.close()
    assert Results(folder).steps.tolist() == [0, 5, 10]
    assert Results(folder).diagnostics["step"].tolist() == list(range(step))
    assert store.read().scalars == {"step": 10}

    full = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    with pytest.raises(ChnsError, match="Could not write: No space"), parallel.together(comm, "write"):
        if comm.rank == 1:
            raise full
    parallel.TIMEOUT_FOR_FILES = 0.2
    library = comm.Dup()
    with parallel.together(comm, "write the last file"):
        if comm.rank == 1:
            raise full
        library.Barrier()  # as if inside HDF5, waiting for the rank that failed


if __name__ == "__main__":
    import signal
    import sys

    if sys.argv[1] == "hold":
        RunFolder.create(sys.argv[2], "case", ALONE).write_status({"status": "running"})
        signal.pause()
    else:
        fail_in_every_way(Path(sys.argv[2]), MPI.COMM_WORLD)
