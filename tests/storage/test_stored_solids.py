"""A run keeps the solids of its images in solid-shapes.h5, and others can start from its frames."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.launch import run_script
from support.rocks import POST, case_file, channel, post, sample_case, saved
from support.small_runs import assert_same_run, contents, run

from chns_petsc import Case, InputError, Results, Simulation
from chns_petsc.geometry.signed_distance import SolidReader

SHAPES = "solid-shapes.h5"
MOVED = post((1.9, 1.3))


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return run(channel(saved(folder / "rock.npy", post())), folder / "run").folder


@pytest.fixture
def stopped(tmp_path):
    """The user's case file, the image and the folder of a run that is half done."""
    file = case_file(tmp_path, image := saved(tmp_path / "rock.npy", post()))
    assert run(file, tmp_path / "run", stop_at=3).status == "stopped"
    return file, image, tmp_path / "run"


@pytest.mark.parametrize("own_file", [False, True])
@pytest.mark.parametrize("fate", ["gone", "changed", "spoilt"])
def test_a_resume_needs_no_image(stopped, unbroken, caplog, fate, own_file):
    file, image, folder = stopped
    {"gone": image.unlink, "changed": lambda: saved(image, MOVED), "spoilt": lambda: image.write_text("?")}[fate]()
    run(file if own_file else None, folder, resume=True)
    assert_same_run(folder, unbroken)
    assert ("has changed since the run began" in caplog.text) == (fate != "gone")


def test_other_ranks_resume_without_the_image(stopped, unbroken, tmp_path):
    _, image, folder = stopped
    shutil.copytree(folder, tmp_path / "copy")
    image.unlink()
    script = """
        from chns_petsc.cli.main import main
        assert main(["run", "channel.toml", "--resume", "--output", "run", "--dry-run"]) == 0
        assert main(["run", "channel.toml", "--resume", "--output", "run"]) == 0
        assert main(["run", "--resume", "--output", "copy"]) == 0
        assert main(["run", "channel.toml", "--set", "solids[0].file=other.npy", "--output", "new", "--end", "0"]) == 0
    """
    saved(tmp_path / "other.npy", post())
    run_script(script, ranks=3, cwd=tmp_path)
    for resumed in (Results(folder), Results(tmp_path / "copy")):
        np.testing.assert_allclose(resumed.field("phi"), Results(unbroken).field("phi"), atol=2e-3)
    with h5py.File(tmp_path / "new" / SHAPES) as three, h5py.File(unbroken / SHAPES) as one:
        for name in ("distance", "aperture_x", "aperture_y", "pore"):
            np.testing.assert_array_equal(three["solids/rock"][name], one["solids/rock"][name])


def test_the_image_may_move_but_not_be_swapped(stopped, unbroken, tmp_path):
    file, image, folder = stopped
    before = contents(folder)
    with pytest.raises(InputError, match=r"other.npy is not the image that the run began with"):
        run(Case.load(file, {"solids[0].file": saved(tmp_path / "other.npy", MOVED)}), folder, resume=True)
    with pytest.raises(InputError, match=r"another grid.*solids\[0\].invert"):
        run(Case.load(file, {"solids[0].invert": True}), folder, resume=True, allow_change=True)
    assert contents(folder) == before
    run(Case.load(file, {"solids[0].file": image.rename(tmp_path / "moved.npy")}), folder, resume=True)
    assert_same_run(folder, unbroken)


def test_a_new_angle_needs_leave(stopped):
    file, _, folder = stopped
    case = Case.load(file, {"solids[0].contact_angle": 50})
    with pytest.raises(InputError, match=r"(?s)solids\[0\].contact_angle: 90.0 -> 50.0.*--allow-change"):
        run(case, folder, resume=True)
    assert run(case, folder, resume=True, allow_change=True).status == "finished"


def spoil(path, damage):
    if damage in ("cut short", "empty"):
        path.write_bytes(path.read_bytes()[: 3000 * (damage != "empty")])
        return
    with h5py.File(path, "r+") as file:
        group = file["solids/rock"]
        if damage == "a value":
            group["distance"][9, 9] += 0.01
        elif damage == "no checksum":
            del group.attrs["checksum"]
        else:
            del group["distance"]
            group["distance"] = np.zeros((4, 4), dtype="f4")


@pytest.mark.parametrize("damage", ["cut short", "empty", "a value", "no checksum", "another grid"])
def test_damage_is_found_and_the_cure_works(stopped, unbroken, damage):
    *_, folder = stopped
    spoil(folder / SHAPES, damage)
    before = contents(folder)
    with pytest.raises(InputError, match=f"{SHAPES} is damaged. Delete it"):
        run(None, folder, resume=True)
    assert contents(folder) == before
    (folder / SHAPES).unlink()
    run(None, folder, resume=True)
    assert_same_run(folder, unbroken)
    assert (folder / SHAPES).exists()


def test_a_later_format_is_not_called_damage(stopped):
    *_, folder = stopped
    with h5py.File(folder / SHAPES, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"has format version 99.*Upgrade") as refusal:
        run(None, folder, resume=True)
    assert "Delete" not in str(refusal.value)


def test_without_its_shapes_a_run_takes_no_other_image(stopped):
    _, image, folder = stopped
    (folder / SHAPES).unlink()
    saved(image, MOVED)
    with pytest.raises(InputError, match="the images no longer give the solids"):
        run(None, folder, resume=True)
    image.unlink()
    with pytest.raises(InputError, match=r"solids\[0\].file"):
        run(None, folder, resume=True)


def test_overwrite_takes_the_new_solids(stopped):
    file, image, folder = stopped
    saved(image, MOVED)
    run(file, folder, overwrite=True, stop_at=2)
    image.unlink()
    run(None, folder, resume=True)
    solid = Results(folder).solid
    assert (solid[13, 19], solid[9, 12]) == (1, 0)
    run(channel(POST), folder, overwrite=True, stop_at=2)
    assert not list(folder.glob("solid-shapes*"))


@pytest.mark.parametrize("cells", [[31, 22], [83, 59], [13, 9]])
def test_a_start_from_frames_takes_nothing_from_inside_solids(tmp_path, caplog, cells):
    pure = {"initial.phi": 1, "boundary.x_max.phi": 1}
    run(channel(POST, pure), tmp_path, stop_at=1)
    assert Results(tmp_path).field("phi")[9, 13] == 0
    run(channel(POST, {"initial.file": tmp_path, "domain.cells": cells}), tmp_path / "new", stop_at=1)
    new = Results(tmp_path / "new")
    np.testing.assert_allclose(new.field("phi", 0)[new.solid < 1], 1, atol=1e-6)
    assert "initial.file" not in caplog.text


def test_where_a_solid_was_taken_away_the_start_says_what_it_put(tmp_path, caplog):
    run(channel(POST, {"initial.phi": -1, "boundary.x_min.phi": -1}), tmp_path, stop_at=1)
    with Simulation(channel("y - 2", {"initial.file": tmp_path}), quiet=True) as simulation:
        np.testing.assert_allclose(simulation.gather("phi")[:20], -1, atol=1e-6)
    assert "cells that now hold fluid, and those start at phi = -1" in caplog.text


def test_a_resume_without_the_image_keeps_its_thin_parts(tmp_path):
    voxels = np.eye(22, 31, 4, dtype=bool)
    voxels[:9, 20:26], voxels[4, 20:26], voxels[18, 3] = True, False, True
    case = channel(image := saved(tmp_path / "rock.npy", voxels), {"boundary.y": "periodic"})
    run(case, tmp_path / "unbroken")
    run(case, tmp_path / "run", stop_at=3)
    image.unlink()
    run(None, tmp_path / "run", resume=True)
    assert_same_run(tmp_path / "run", tmp_path / "unbroken")


def test_a_run_in_the_first_format_keeps_the_geometry_of_its_corners(tmp_path, monkeypatch):
    case = channel("max(0.03 - abs(x - 1.35), 0.4 - hypot(x - 2.2, y - 0.1))", {"boundary.y": "periodic"})
    with monkeypatch.context() as patch:
        patch.setattr(SolidReader, "corners_only", True)
        run(case, tmp_path / "unbroken")
        run(case, tmp_path / "run", stop_at=2)
    assert "solids_format_version" not in Results(tmp_path / "run").status
    run(None, tmp_path / "run", resume=True, stop_at=4)
    run(None, tmp_path / "run", resume=True)
    assert_same_run(tmp_path / "run", tmp_path / "unbroken")
    assert not Results(tmp_path / "run").solid[-2].any()


@pytest.mark.parametrize("version", [1, 2])
def test_the_sample_with_solids_resumes_as_a_run_from_its_last_frame_goes(tmp_path, monkeypatch, version):
    sample = Path(__file__).parent / "samples" / f"solids-{version}"
    folder = shutil.copytree(sample, tmp_path / "run")
    assert Results(folder).solid.shape == (7, 10) and Results(folder).diagnostics["rock_force_x"][-1] > 0
    case = Results(folder).case.replace({"time.end": 0.16})
    assert not case.solids[0].file.exists()
    run(case, folder, resume=True)
    monkeypatch.setattr(SolidReader, "corners_only", version == 1)
    start = {"initial": {"file": sample / "fields.h5"}, "time.end": 0.08}
    run(case.replace({"solids[0].file": sample_case(tmp_path / "a.npy").solids[0].file, **start}), tmp_path / "anew")
    resumed, anew = Results(folder), Results(tmp_path / "anew")
    assert resumed.times == pytest.approx(0.04 * np.arange(5)) and len(resumed.status["segments"]) == 2
    np.testing.assert_allclose(resumed.solid, anew.solid, atol=1e-6)
    for name in ("phi", "u", "v"):
        np.testing.assert_allclose(resumed.field(name), anew.field(name), atol=0.01)
