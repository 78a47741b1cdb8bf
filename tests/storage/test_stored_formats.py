"""Files of every released format stay usable, and those of a later one are refused."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.stored_runs import points

from chns_petsc import InputError, Results, Simulation
from chns_petsc.storage.frames import read_contents

SAMPLES = sorted((Path(__file__).parent / "samples").glob("version-*"))


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def sample(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "run")


def sample_version(folder):
    with h5py.File(folder / "fields.h5") as file:
        return file.attrs["format_version"]


def test_a_sample_is_read(sample):
    results = Results(sample)
    x, y = points(results.case)
    np.testing.assert_allclose(
        results.field("phi", 0), 0.8 * np.sin(2 * np.pi * x / 1.5) * np.cos(np.pi * y), atol=1e-14
    )
    assert results.times == pytest.approx([0, 0.02, 0.04])
    assert results.status["step"] == results.diagnostics["step"][-1] == 4
    with h5py.File(sample / "fields.vtkhdf") as file:
        np.testing.assert_array_equal(file["VTKHDF/CellData/phi"][2], results.field("phi"))


def test_a_sample_resumes_to_the_state_of_an_unbroken_run(sample, tmp_path):
    case = Results(sample).case.replace({"time.end": 0.08})
    for folder in (sample, tmp_path / "unbroken"):
        with Simulation(case, output=folder, resume=folder == sample, quiet=True) as simulation:
            simulation.run()
    resumed, unbroken = Results(sample), Results(tmp_path / "unbroken")
    assert len(resumed.status["segments"]) == 2
    assert resumed.steps.tolist() == [0, 2, 4, 6, 8]
    for name in ("phi", "u", "v"):
        np.testing.assert_allclose(resumed.field(name), unbroken.field(name), atol=1e-6)


def test_each_version_says_what_its_x_is(sample):
    layout = read_contents(sample / "fields.h5").layout
    assert layout.axisymmetric == (sample_version(sample) >= 2) == Results(sample).case.domain.axisymmetric
    assert layout.size == pytest.approx((1.5, 1.0))


def test_the_last_faces_hold_what_leaves():
    results = Results(SAMPLES[1])
    rings = 2 * np.pi * results.coordinates()[0] * 0.25
    for frame, step in enumerate(results.steps):
        entering, *_, leaving = results.field("v", frame) @ rings
        assert leaving == pytest.approx(entering) == results.diagnostics["y_max_flow"][step]
        assert entering == pytest.approx(np.pi / 2 * 1.5**2 * (1 + results.times[frame]), rel=0.02)
    assert abs(results.field("v")[-1] - results.field("v")[0]).max() > 0.01


def test_the_sample_of_drops_is_read():
    drops, table = Results(SAMPLES[1]).drops, Results(SAMPLES[1]).diagnostics
    assert Results(SAMPLES[0]).drops == {}
    assert drops["drop"][drops["step"] == 0].tolist() == [1, 2] and drops["parents"][0] == ""
    assert np.bincount(drops["step"], drops["volume"])[::2] == pytest.approx(table["plus_volume"][::2])


def test_version_1_rises_when_a_resume_opens_a_side(tmp_path):
    folder = shutil.copytree(SAMPLES[0], tmp_path / "run")
    inflow = {"type": "inflow", "velocity": [0, "1 + sin(2 * pi * x / 1.5)"], "phi": -1}
    case = Results(folder).case.replace({"time.end": 0.06, "boundary.y_min": inflow, "boundary.y_max": "pressure"})
    with Simulation(case, output=folder, resume=True, allow_change=True, quiet=True) as simulation:
        simulation.run()
    assert (sample_version(SAMPLES[0]), sample_version(folder)) == (1, 4)
    np.testing.assert_array_equal(Results(folder).field("v", 2), Results(SAMPLES[0]).field("v"))
    assert Results(folder).field("v")[-1].mean() == pytest.approx(1)


def test_a_run_with_one_multiplier_for_the_box_goes_on_with_a_field_of_them(tmp_path):
    folder = shutil.copytree(SAMPLES[0].with_name("one-multiplier"), tmp_path / "run")
    stored = Results(folder).diagnostics
    with Simulation(Results(folder).case.replace({"time.end": 1.0}), folder, resume=True, quiet=True) as simulation:
        assert simulation.case.physics.mobility_model == "degenerate"
        summary, rows = simulation.run(), simulation.diagnostics
    resumed = rows["step"] > stored["step"][-1]
    assert np.isnan(rows["energy_correction"][~resumed]).all() and rows["energy_correction"][resumed].any()
    assert summary.energy_residual < 1e-4 and abs(summary.volume_lost) < 0.005
    assert rows["max_speed"][resumed][:5].max() < 2 * stored["max_speed"].max()  # the change gives no jolt


def test_a_later_format_is_refused(sample):
    with h5py.File(sample / "fields.h5", "r+") as file:
        file.attrs["format_version"] = 99
    (sample / "run.json").write_text(json.dumps({"format_version": 99}))
    for name, attribute in (("fields.h5", "times"), ("run.json", "status")):
        with pytest.raises(InputError, match=f"{name} has format version 99.*Upgrade"):
            getattr(Results(sample), attribute)
