"""Whole runs with scalars: their files, resumes, options and failures."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.launch import run_cli, run_script
from support.scalar_cases import coated
from support.small_runs import assert_same_run, oval, run, status_of

from chns_petsc import Case, InputError, Results, Simulation, SolverError
from chns_petsc.cli import plot
from chns_petsc.verification import scalars

SAMPLE = Path(__file__).parents[1] / "storage/samples/scalars-1"
AUTO = {"time.dt": "auto", "time.end": 0.06}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return Results(run(coated({"output.integrals": {"warmth": "T"}}), tmp_path_factory.mktemp("coated")).folder)


def test_scalars_are_fields_for_probes_integrals_and_paraview(stored):
    x, y = stored.coordinates()
    np.testing.assert_allclose(stored.field("T", 0), np.tile(y[:, None], x.size))
    assert stored.diagnostics["top_T"][-1] == pytest.approx(stored.field("T")[15, 6])
    assert stored.diagnostics["warmth"][-1] == pytest.approx(0.01 * stored.field("T").sum())
    assert stored.diagnostics["T_y_max_flux"][-1] == pytest.approx(0.1 * 1.3)
    assert stored.diagnostics["Gamma_total"][0] == pytest.approx(0.1 * 2 * np.pi * 0.4, rel=0.03)
    with h5py.File(stored.folder / "fields.vtkhdf") as file:
        np.testing.assert_array_equal(file["VTKHDF/CellData/Gamma"][-1], stored.field("Gamma"))
    assert 'Name="Gamma"' in (stored.folder / "fields.xdmf").read_text()


def test_they_are_drawn(stored, tmp_path):
    assert plot.main([str(stored.folder), "--output", str(tmp_path), "--field", "Gamma", "--times", "0.12"], []) == 0
    assert {"snapshots_Gamma.png", "scalars.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("changes", [{}, AUTO, {"frame.follow": "plus", "scalars.T.boundary": {}}], ids=str)
def test_a_resumed_run_is_the_unbroken_one(changes, tmp_path):
    run(coated(changes), tmp_path / "whole")
    run(coated(changes), tmp_path / "parts", stop_at=4)
    run(None, tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "parts", tmp_path / "whole", 1e-9 * ("frame.follow" in changes))


def test_the_sample_resumes_on_three_ranks_with_its_own_options(stored, tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "run")
    options = "-scalar_T_ksp_type", "gcr", "-scalar_T_ksp_view", "-log_view"
    printed = run_cli("run", "--resume", "--output", folder, "--end", 0.12, *options, ranks=3).output
    assert re.search(r"\(scalar_T_\).*\n *type: gcr", printed) and "CHNSSolve_Gamma" in printed
    for name in ("T", "Gamma"):
        np.testing.assert_allclose(Results(folder).field(name), stored.field(name), atol=2e-3)
    assert Results(folder).diagnostics["T_error"].max() < 1e-13


def test_a_scalar_may_join_a_run_but_not_leave_its_frames(tmp_path):
    run(oval({"time.end": 0.02}), tmp_path / "joined")
    case = oval({"time.end": 0.04, "scalars": [{"name": "q", "initial": 2}]})
    with pytest.raises(InputError, match=r"scalars\.q"):
        run(case, tmp_path / "joined", resume=True)
    run(case, tmp_path / "joined", resume=True, allow_change=True)
    assert Results(tmp_path / "joined").diagnostics["q_total"][-1] == pytest.approx(2 * 1.5 * 1.1)
    run(case, tmp_path / "left")
    with pytest.raises(InputError, match="frames of the scalar q"):
        run(oval(), tmp_path / "left", resume=True, allow_change=True)


def test_a_plain_run_imports_none_of_their_code():
    script = "import sys; from support.small_runs import oval, run; run(oval(), stop_at=1); print(*sys.modules)"
    modules = run_script(script).stdout
    assert "physics.viscosity" in modules and not re.search(
        r"physics\.(scalars|surfactant|marangoni|rheology)", modules
    )


def test_a_finer_run_starts_from_the_stored_scalars(stored):
    case = coated({"domain.cells": [20, 29], "initial.file": str(stored.folder / "fields.h5")})
    with Simulation(case, quiet=True) as simulation:
        simulation.start()
        for name in ("T_total", "Gamma_total"):
            assert simulation.diagnostics[name][0] == pytest.approx(stored.diagnostics[name][-1], rel=0.03)


@pytest.mark.parametrize(
    ("key", "law"), [("physics.surface_tension", "0.3 - 0.3 * q"), ("physics.viscosity.minus", "0.1 * sqrt(1 - q)")]
)
def test_a_law_that_fails_ends_the_run_with_the_place_the_values_and_the_last_state(key, law, tmp_path):
    changes = {"scalars": [{"name": "q", "initial": 0, "source": 13}], "physics.viscosity.minus": 0.1}
    with pytest.raises(SolverError, match=rf"{key} must stay positive and finite.* x = .*, y = .*, where q = 1\.04"):
        run(coated(changes | {"physics.surface_tension": 0.3, key: law}), tmp_path)
    results = Results(tmp_path)
    assert status_of(tmp_path)["status"] == "failed" and (tmp_path / "checkpoint.h5").exists()
    np.testing.assert_allclose(results.field("q"), 13 * results.diagnostics["time"][-1])


@pytest.mark.parametrize(("peclet", "warns"), [(30.0, False), (1000.0, True)])
def test_a_boundary_layer_of_under_three_cells_is_warned_of(caplog, peclet, warns):
    """Levich's layer, 2 √(3π / (4 Pe)) radii thick, has 6.7 and 1.2 cells."""
    case = Case.load(
        Path(scalars.__file__).with_name("dissolving_bubble.toml"), {"parameters": {"n": 12, "Pe": peclet}}
    )
    with Simulation(case, quiet=True) as simulation:
        simulation.run()
    assert ("through a boundary layer of only" in caplog.text) == warns


@pytest.mark.parametrize("capacity", [{"plus": 4.0, "minus": 1.0}, {"plus": 1.0, "minus": 800.0}, 2.0])
def test_the_mean_in_a_drop_is_its_temperature(capacity):
    scalar = {"name": "T", "capacity": capacity}
    tables = {
        "domain": {"size": [1.0, 1.2], "cells": [30, 36]},
        "physics": {"viscosity": 0.1, "surface_tension": 1.0},
        "initial": {"drops": [{"center": [0.5, 0.55], "radius": 0.35}]},
        "scalars": [scalar | {"initial": 300.0}, scalar | {"name": "S", "initial": "y"}],
        "time": {"end": 1e-3},
    }
    with Simulation(Case.from_dict(tables), quiet=True) as simulation:
        simulation.run()
        np.testing.assert_allclose(simulation.diagnostics["T_plus_mean"], 300.0, rtol=1e-9)
        np.testing.assert_allclose(simulation.diagnostics["S_plus_mean"], 0.55, rtol=2e-3)
