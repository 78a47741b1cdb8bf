"""A run says where fluid passes through a solid, and which probes lie in one."""

import shutil

import numpy as np
import pytest
from support.launch import run_script
from support.rocks import ONE_FLUID, POST, case_file, channel, post, saved
from support.small_runs import run

from chns_petsc import Results

THIN = "too thin for the grid"
DIAGONAL = np.eye(22, 31, 4, dtype=bool)


@pytest.mark.parametrize(
    ("solid", "cells", "leaks"),
    [
        (DIAGONAL, [31, 22], True),
        (DIAGONAL, [62, 44], False),
        ("0.03 - abs(x - 1 - 0.37 * y)", [31, 22], True),
        ("0.11 - abs(x - 1 - 0.37 * y)", [31, 22], False),
    ],
    ids=["voxels", "voxels of two cells", "thin plate", "thick plate"],
)
def test_a_dam_is_warned_of_just_if_it_leaks(tmp_path, caplog, solid, cells, leaks):
    solid = solid if isinstance(solid, str) else saved(tmp_path / "dam.npy", solid)
    run(channel(solid, ONE_FLUID, {"domain.cells": cells}), tmp_path / "run", stop_at=2)
    assert (Results(tmp_path / "run").diagnostics["x_max_flow"][-1] > 1e-6) == leaks
    assert (THIN in caplog.text) == leaks


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_any_ranks_name_the_same_grains_and_probes(tmp_path, ranks):
    voxels = post()
    voxels[[3, 18, 19, 6], [25, 15, 10, 21]] = True
    places = {"core": [1.3, 0.95], "skin": [1.73, 0.95], "wake": [2.2, 1.0], "corner": [3.1, 2.2]}
    probes = {"output.probes": [{"name": name, "position": place} for name, place in places.items()]}
    case_file(tmp_path, saved(tmp_path / "rock.npy", voxels), ONE_FLUID, probes)
    script = """
        from chns_petsc.cli.main import main
        for words in (["--dry-run"], ["--output", "run", "--end", "0.01"]):
            assert main(["run", "channel.toml", *words]) == 0
    """
    errors = run_script(script, ranks=ranks, cwd=tmp_path).stderr
    assert errors.count(f"{THIN} in 4 cells, as at x = 2.55, y = 0.35") == 2, errors
    assert errors.count("the probe core lies inside a solid") == errors.count("the probe ") == 2


def test_a_resume_without_the_image_still_judges_the_shapes(tmp_path, caplog):
    (images := tmp_path / "images").mkdir()
    rock = {"name": "rock", "file": saved(images / "rock.npy", post((2.4, 1.5)))}
    wired = {"name": "post", "shape": f"max({POST}, 0.03 - hypot(x - 0.45, y - 1.85))"}
    case = channel(POST, ONE_FLUID, {"solids": [rock, wired]})
    run(case, tmp_path / "run", stop_at=2)
    shutil.rmtree(images)
    caplog.clear()
    assert run(case, tmp_path / "run", resume=True).status == "finished"
    assert f"{THIN} in 1 cell, as at x = 0.45, y = 1.85" in caplog.text
