"""Describing a run on a stretched grid, resuming it, and going on from it on another grid."""

import shutil

import h5py
import numpy as np
import pytest
from support.launch import run_cli
from support.small_runs import STRETCHED, assert_same_run, contents, oval, oval_file, run

from chns_petsc import InputError, Results, Simulation
from chns_petsc.cli import run as run_command
from chns_petsc.schema.sections import domain
from chns_petsc.simulation import preflight
from chns_petsc.simulation.header import run_header
from chns_petsc.verification.norms import Norms

WIDER = {"domain.fine": {"x": [0.0, 1.8], "y": [0.0, 1.3]}}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    run(oval(STRETCHED), folder := tmp_path_factory.mktemp("stretched") / "run")
    return folder


@pytest.fixture(scope="module")
def phi_alone(tmp_path_factory):
    run(oval(STRETCHED, {"output.fields": ["phi"]}), folder := tmp_path_factory.mktemp("stretched") / "run")
    return folder


def test_the_header_describes_the_grid():
    header = run_header(oval(STRETCHED), 1, None)
    assert "in place of 60 x 46 equal cells" in header
    assert "x: 20 cells of 0.05 from 0.2 to 1.2;" in header
    assert "y: 18 cells of 0.05 from 0 to 0.9;" in header  # the gap of two cells below has no room to grow
    assert "Stretched" not in run_header(oval(), 1, None)


def test_too_little_memory_names_the_keys_of_the_case(monkeypatch):
    monkeypatch.setattr(preflight, "available_memory", lambda: 1000.0)
    with pytest.raises(InputError, match=r"domain\.cell_size: .*shorter ranges in domain\.fine"):
        Simulation(oval(STRETCHED))


def test_cells_replaces_the_keys_of_a_stretched_grid():
    arguments = run_command.parse(["--set", "domain.growth=1.2", "--set", "domain.cell_size=0.1", "--cells", "7", "5"])
    grid = oval(STRETCHED).replace(run_command.overrides(arguments)).domain
    assert (grid.cells, grid.is_stretched, grid.cell_size) == ((7, 5), False, None)


def test_a_resume_on_three_ranks_gives_the_unbroken_run(unbroken, tmp_path):
    run(oval(STRETCHED), tmp_path / "run", stop_at=1)
    run_cli("run", "--resume", "--output", tmp_path / "run", ranks=3)
    assert_same_run(tmp_path / "run", unbroken, 1e-5)


def test_a_resume_notices_other_edges_from_the_same_keys(unbroken, tmp_path, monkeypatch):
    folder, lay_out = shutil.copytree(unbroken, tmp_path / "run"), domain.stretched_axis

    def as_a_later_release_might(*arguments):
        edges = (axis := lay_out(*arguments)).edges(np.arange(axis.cells + 1))
        edges[-2] += 0.001
        return axis.between(edges)

    monkeypatch.setattr(domain, "stretched_axis", as_a_later_release_might)
    before = contents(folder)
    with pytest.raises(InputError, match=r"other edges along x.*initial\.file"):
        run(oval(STRETCHED, {"time.end": 1.0}), folder, resume=True)
    assert contents(folder) == before


def test_a_new_run_goes_on_with_more_fine_cells_from_frames_without_a_velocity(unbroken, phi_alone, tmp_path):
    case = oval_file(tmp_path, STRETCHED, WIDER, {"initial.file": phi_alone, "time.end": 0.02})
    run_cli("run", case, "--output", tmp_path / "next", ranks=2)
    old, new = Results(unbroken), Results(tmp_path / "next")

    def fine_part(results, frame):
        x, y = results.coordinates()
        return results.field("phi", frame)[np.ix_(abs(y - 0.5) < 0.4, abs(x - 0.7) < 0.5)]

    np.testing.assert_array_equal(fine_part(new, 0), fine_part(old, -1))
    assert new.diagnostics["mass"][0] == pytest.approx(old.diagnostics["mass"][-1], rel=1e-13)
    assert new.diagnostics["energy_kinetic"][0] == pytest.approx(old.diagnostics["energy_kinetic"][-1], rel=0.01)
    assert old.diagnostics["energy_kinetic"][-1] > 1e-6


@pytest.mark.parametrize("fault", ["damaged", "older"])
def test_a_checkpoint_gives_no_velocity_unless_it_is_whole_and_of_the_last_frame(phi_alone, tmp_path, fault):
    folder = shutil.copytree(phi_alone, tmp_path / "run")
    if fault == "damaged":
        with h5py.File(folder / "checkpoint.h5", "r+") as file:
            file["arrays/v_0"][3, 4] += 1e-9
    else:
        run(oval(STRETCHED), tmp_path / "short", stop_at=1)
        shutil.copy(tmp_path / "short/checkpoint.h5", folder)
    with pytest.raises(InputError, match=r"no whole checkpoint.*initial\.velocity"):
        run(oval(STRETCHED, WIDER, {"initial.file": folder}))
    with pytest.raises(InputError, match=r"not a whole checkpoint.*Give .*fields\.h5"):
        run(oval(STRETCHED, WIDER, {"initial.file": folder / "checkpoint.h5"}))


@pytest.mark.parametrize("mobility", ["auto", 0.01])
def test_a_run_that_goes_on_warns_if_it_chooses_another_mobility(unbroken, tmp_path, mobility):
    run(
        oval(STRETCHED, WIDER, {"initial.file": unbroken, "physics.mobility": mobility, "time.end": 0.0}),
        tmp_path / "next",
    )
    warnings = " ".join(Results(tmp_path / "next").status["segments"][0]["warnings"])
    assert (f"had 0.01. To go on with that run's model, give its own case, {unbroken}/case.toml" in warnings) == (
        mobility == "auto"
    )


def test_a_run_does_not_replace_the_checkpoint_that_it_starts_from(unbroken):
    before = contents(unbroken)
    with pytest.raises(InputError, match="would replace"):
        run(oval(STRETCHED, WIDER, {"initial.file": unbroken / "checkpoint.h5"}), unbroken, overwrite=True)
    assert contents(unbroken) == before


def test_the_norms_of_the_checks_are_integrals_over_the_box():
    with Simulation(oval(STRETCHED, {"domain.coordinates": "axisymmetric"}), quiet=True) as simulation:
        norms, (x, y) = Norms(simulation), simulation.coordinates()
        volume, ones = np.pi * 3.0**2 * 2.3, np.ones((y.size, x.size))
        assert norms.l2(ones) ** 2 == pytest.approx(volume)
        # The slope of y is 1 from the first centre to the last.
        assert (norms.h1(y * ones) - norms.l2(y * ones)) ** 2 == pytest.approx(volume * np.ptp(y) / 2.3)
        norms.close()
