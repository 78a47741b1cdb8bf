"""Runs from scans: what the header says of them, what each rank reads, and resumes."""

import h5py
import numpy as np
import pytest
import tifffile
from support.launch import run_script
from support.rocks import POST, case_file, channel, post, saved
from support.small_runs import assert_same_run, run

from chns_petsc import Case, InputError, Results, Simulation
from chns_petsc.cli import run as run_command
from chns_petsc.cli.main import main
from chns_petsc.geometry.images.voxels import open_image
from chns_petsc.simulation import solid_source

SLAB = np.arange(22)[:, None] < np.full(31, 5)  # 22.7% of the box


@pytest.mark.parametrize("words", [("--end", "0"), ("--dry-run",)], ids=["run", "dry"])
def test_the_header_says_how_each_image_was_read(tmp_path, monkeypatch, capsys, words):
    monkeypatch.setattr(run_command, "start_petsc", lambda words: None)
    tifffile.imwrite(tmp_path / "mask.tif", SLAB[::-1])
    start = {"file": saved(tmp_path / "oil.npy", SLAB + 2 * SLAB[::-1]), "labels": [0]}
    file = case_file(tmp_path, tmp_path / "mask.tif", {"initial.image": start})
    assert main(["run", str(file), "--output", str(tmp_path / "run"), *words]) == 0
    header = capsys.readouterr().out
    assert "Solids fill 22.7% of the box" in header and "shows them inverted" in header
    assert "rock: mask.tif has 31 x 22 voxels, and 22.7% are solid (the value 255)" in header
    assert "initial.image: oil.npy has 31 x 22 voxels, and 54.5% are at phi = +1 (the value 0)" in header


@pytest.mark.parametrize(("most", "line"), [(10**6, "Solids fill 25% of"), (10, "Solids fill about 25% of")])
def test_the_solid_share_about_an_axis_is_of_the_volume(tmp_path, monkeypatch, capsys, most, line):
    monkeypatch.setattr(run_command, "start_petsc", lambda words: None)
    monkeypatch.setattr(solid_source, "MOST_TRIED", most)
    pipe = {"boundary": None, "domain.coordinates": "axisymmetric", "domain.cells": [30, 22]}
    assert main(["run", str(case_file(tmp_path, "1.55 - x", pipe)), "--dry-run"]) == 0
    assert line in capsys.readouterr().out


def test_only_one_rank_reads_the_whole_scan(tmp_path):
    """The scan has far more voxels than the grid has cells, and the ranks lie along y."""
    saved(tmp_path / "scan.npy", post(shape=(2400, 48)))
    case_file(tmp_path, tmp_path / "scan.npy", {"domain.cells": [12, 600], "domain.size": [1.2, 60]})
    script = """
        from mpi4py import MPI
        from chns_petsc import Simulation
        from chns_petsc.cli.main import main
        from chns_petsc.geometry import pore_width
        from chns_petsc.geometry.images.formats import stored

        def counted(file, offset, size, read=stored.read_exactly):
            seen.update(range(offset, offset + size))
            return read(file, offset, size)

        seen, stored.read_exactly, pore_width.MOST_READ = set(), counted, 2**12
        for launch in (lambda: main(["run", "channel.toml", "--dry-run"]), lambda: Simulation("channel.toml").close()):
            seen.clear()
            assert not launch()
            scans = len(seen) / (2400 * 48)
            assert scans >= 1 if MPI.COMM_WORLD.rank == 0 else 0.3 < scans < 0.9, scans
    """
    run_script(script, ranks=3, cwd=tmp_path)


@pytest.mark.parametrize("moves", [False, True])
def test_a_run_whose_mask_was_once_read_inverted_keeps_its_solid(tmp_path, caplog, moves):
    """Such a run stored the digest of the values that a viewer shows, and its user made up for them with `invert`."""
    (first := tmp_path / "first").mkdir()
    tifffile.imwrite(first / "mask.tif", ~post()[::-1] * np.uint8(255))
    file = case_file(first, {"file": first / "mask.tif", "invert": True})
    run(file, tmp_path / "whole")
    run(file, tmp_path / "run", stop_at=3)
    tifffile.imwrite(first / "mask.tif", post()[::-1])
    with h5py.File(tmp_path / "run" / "solid-shapes.h5") as shapes:
        assert shapes["solids/rock"].attrs["image"].decode() != open_image(first / "mask.tif", 2).digest
    run((first.rename(tmp_path / "second") if moves else first) / file.name, tmp_path / "run", resume=True)
    assert_same_run(tmp_path / "run", tmp_path / "whole")
    assert "an earlier release read it differently" in caplog.text


def test_a_run_from_slices_resumes_but_not_with_other_labels(tmp_path):
    (folder := tmp_path / "slices").mkdir()
    labels = np.zeros((6, 8, 10), dtype=np.uint8)
    labels[:2, :3, 4:], labels[4:, 6:] = 1, 2
    for number, layer in enumerate(labels):
        tifffile.imwrite(folder / f"s{number + 7}.tif", layer[::-1])
    changes = {"domain.cells": [10, 8, 6], "solids[0].file": folder, "solids[0].labels": [1]}
    for resume in (False, True):
        with Simulation(Case.load("drop-on-fibre", changes), tmp_path / "run", quiet=True, resume=resume) as simulation:
            simulation.step()
    assert abs(Results(tmp_path / "run").solid - (labels == 1)).mean() < 0.02
    with pytest.raises(InputError, match=r"another grid.*solids\[0\].labels"):
        Simulation(Case.load("drop-on-fibre", changes | {"solids[0].labels": [2]}), tmp_path / "run", resume=True)


@pytest.mark.parametrize(
    ("key", "rest"), [("solids", {"shape": POST}), ("output.probes", {"position": [1, 1]})], ids=["solids", "probes"]
)
def test_names_must_differ_in_more_than_their_capitals(key, rest):
    twins = {key: [{"name": name, **rest} for name in ("Post", "post")]}
    with pytest.raises(InputError, match=r"\[1\].name: another \w+ is called Post"):
        channel(POST, twins)
    stored = channel(POST, {"format_version": 1} | twins)
    assert Case.from_dict(stored.to_dict()) == stored
