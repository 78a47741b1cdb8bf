"""With an axis and open sides, every step keeps the law, the mass and a zero divergence, by any solver on any ranks."""

import json
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_python, run_script
from support.models import UNEVEN_STEPS, assert_presets_agree, assert_same_fields, driven, finish, rough_data, rough_run
from support.open_cases import KINDS, open_case

from chns_petsc import Case, Results, Simulation, SolverError

SEEDS = [*range(0, 48, 2), 1, 3, 5, 7]


def check_paths_agree(seed, presets, comm=MPI.COMM_SELF):
    assert_presets_agree(open_case(seed), seed, presets, comm, fields=2e-5, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_invariants_hold_on_rough_data_and_the_presets_agree(seed):
    check_paths_agree(seed, ["multigrid", "amg"][: 1 + (seed < 8)])


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_agree_with_one(ranks):
    run_script(Path(__file__), ranks=ranks)


def test_the_seeds_cover_each_kind_of_side_at_each_end_and_each_geometry():
    cases = [open_case(seed) for seed in SEEDS]
    for axis, end in np.ndindex(2, 2):
        assert {case.boundary.sides[axis][end].type for case in cases} >= set(KINDS)
    kinds = {(case.domain.dim, case.domain.axisymmetric, case.scheme.type) for case in cases}
    assert len(kinds) == 6
    assert {case.domain.origin[0] for case in cases if case.domain.axisymmetric} == {0.0, 0.3}


@pytest.mark.parametrize("seed", [0, 2, 4, 6, 8, 12])
def test_the_divergence_and_the_mass_balance_hold_by_plain_sums(seed):
    case = open_case(seed).replace({"forcing.phi": None})
    domain, dt = case.domain, case.time.dt
    x, edges = (domain.origin[0] + domain.spacing[0] * np.arange(start, domain.cells[0] + 0.1) for start in (0.5, 0))
    girth, rim = (2 * np.pi * x, 2 * np.pi * edges) if domain.axisymmetric else (1 + 0 * x, 1 + 0 * edges)
    with driven(case) as driver:
        driver.start(*rough_data(case, seed))
        masses = []
        for _ in range(4):
            row = driver.step()
            masses.append((girth * driver.field("phi")).sum() * np.prod(domain.spacing))
        u, v = driver.model.fields("uv", upper_faces=True).values()
    u = np.column_stack([u, u[:, 0]]) if case.boundary.periodic[0] else u
    across, along = rim * u * domain.spacing[1], girth * v * domain.spacing[0]
    assert abs(np.diff(across) + np.diff(along, axis=0)).max() < 1e-10
    flows = {"x_min": -across[:, 0], "x_max": across[:, -1], "y_min": -along[0], "y_max": along[-1]}
    sides = [name for name in flows if f"{name}_flow" in row]
    assert [row[f"{name}_flow"] for name in sides] == pytest.approx([flows[name].sum() for name in sides], abs=1e-13)
    carried = sum(2 * row[f"{name}_plus_flow"] - row[f"{name}_flow"] for name in sides)
    assert (3 * masses[-1] - 4 * masses[-2] + masses[-3]) / (2 * dt) == pytest.approx(-carried, abs=1e-11)


@pytest.mark.parametrize("seed", [0, 2, 4, 6, 10, 14, 3])
def test_an_imported_state_goes_on_as_if_never_stopped(seed):
    case = open_case(seed)
    state, rows = rough_run(case, seed)
    with driven(case) as driver:
        driver.start(*rough_data(case, seed))
        for factor in UNEVEN_STEPS[:2]:
            driver.step(factor * case.time.dt)
        arrays, scalars = driver.model.export_state()
        arrays = {name: block.copy() for name, block in arrays.items()}
    with driven(case) as driver:
        driver.model.import_state(arrays, json.loads(json.dumps(scalars)))
        for factor in UNEVEN_STEPS[2:]:
            driver.step(factor * case.time.dt)
        assert_same_fields(driver.state(), state, 1e-12)
        assert driver.rows[-1] == pytest.approx(rows[-1], rel=1e-9, abs=1e-10, nan_ok=True)


def test_a_run_stopped_on_three_ranks_resumes_on_two(tmp_path):
    case = open_case(6).replace({"time.dt": 0.005, "time.end": 0.02})
    (tmp_path / "case.toml").write_text(case.to_toml())
    words = ["-m", "chns_petsc", "run", str(tmp_path / "case.toml"), "--output", str(tmp_path / "run")]
    run_python(*words, "--end", "0.01", ranks=3)
    run_python(*words, "--resume", ranks=2)
    with Simulation(case, tmp_path / "unbroken", comm=MPI.COMM_SELF, quiet=True) as simulation:
        simulation.run()
    for name in ("phi", "u", "v", "pressure"):
        np.testing.assert_allclose(*(Results(tmp_path / it).field(name) for it in ("run", "unbroken")), atol=2e-5)


def one_fluid(boundary, cells=(6, 17), **changes):
    tables = {
        "domain": {"size": [0.5, 1.0], "cells": list(cells)},
        "boundary": boundary,
        "physics": {"epsilon": 0.1, "mobility": 0.01, "viscosity": 1.0, "density": 2.0, "surface_tension": 1.0},
        "initial": {"phi": -1},
        "time": {"dt": 0.01, "end": 0.1},
    }
    return Case.from_dict(tables).replace({key.replace("__", "."): value for key, value in changes.items()})


def test_navier_slip_gives_couettes_line_through_the_slip_length():
    sides = {"x": "periodic", "y_min": {"slip_length": 0.25}, "y_max": {"velocity": [1.0, 0.0], "slip_length": 0.5}}
    rows, u = finish(one_fluid(sides, time__dt=1.0, time__end=40.0), "u")
    np.testing.assert_allclose(u[:, 0], ((np.arange(17) + 0.5) / 17 + 0.25) / 1.75, atol=1e-8)
    # All the wall's work, the stress 1 / 1.75 times its length and speed, is dissipated: in the fluid, and by the slip.
    assert [rows[name][-1] for name in ("energy_input", "dissipation_physical")] == pytest.approx([0.5 / 1.75] * 2)


def test_an_oscillating_wall_drives_stokes_layer():
    k = np.sqrt(20 * np.pi * 2.0 / 2)  # √(ω ρ / 2η)
    changes = {"initial__velocity": [f"exp(-{k} * y) * cos({k} * y)", "0"], "time__dt": 5e-4, "time__end": 0.125}
    case = one_fluid({"x": "periodic", "y_min": {"velocity": ["cos(20 * pi * t)", 0]}}, (2, 90), **changes)
    y = (np.arange(90) + 0.5) / 90
    np.testing.assert_allclose(finish(case, "u")[1][:, 0], np.exp(-k * y) * np.cos(2.5 * np.pi - k * y), atol=3e-3)


def test_a_shaken_tank_has_the_pressure_of_its_gravity_at_each_time():
    probes = [{"name": "floor", "position": [0.2, 0.0]}, {"name": "lid", "position": [0.2, 1.0]}]
    (rows,) = finish(one_fluid({}, physics__gravity=[0, "-9.81 + 20 * cos(100 * t)"], output__probes=probes))
    weight = 2.0 * (9.81 - 20 * np.cos(100 * rows["time"]))
    np.testing.assert_allclose(rows["floor_pressure"] - rows["lid_pressure"], weight, atol=1e-5)


def test_a_plug_that_an_inflow_speeds_up_needs_its_pressure_from_the_start():
    sides = {"x": "free-slip", "y_min": {"type": "inflow", "velocity": [0, "3 * t"], "phi": -1}, "y_max": "pressure"}
    (rows,) = finish(one_fluid(sides))
    np.testing.assert_allclose(rows["y_min_pressure"], 2.0 * 3.0, rtol=1e-5)
    np.testing.assert_allclose(rows["y_max_flow"], 0.5 * 3 * rows["time"], atol=1e-10)


@pytest.mark.parametrize("gravity", [[0.0, -9.81], [0.0, 9.81]])
def test_open_sides_leave_layers_at_rest_under_gravity(gravity):
    layers = {"initial__phi": "tanh((y - 0.45) / (sqrt(2) * epsilon))", "physics__mobility": 1e-12}
    case = one_fluid({"x": "pressure"}, physics__gravity=gravity, physics__density={"plus": 1, "minus": 5}, **layers)
    assert finish(case.replace({"physics.surface_tension": 1e-9}))[0]["max_speed"].max() < 1e-7
    assert (
        finish(one_fluid({"x_max": "outflow", "y": "pressure"}, physics__gravity=gravity))[0]["max_speed"].max() < 1e-7
    )


def test_inflows_that_nearly_balance_are_made_to_and_others_end_the_run():
    def case(leaving, **changes):
        entering = {"type": "inflow", "velocity": [0, "24 * x * (0.5 - x)"], "phi": -1}
        return one_fluid({"y_min": entering, "y_max": {**entering, "velocity": [0, leaving]}}, (9, 12), **changes)

    (rows,) = finish(case(1.0))
    np.testing.assert_allclose(rows["y_max_flow"], -rows["y_min_flow"], rtol=1e-14)
    assert rows["max_divergence"].max() < 1e-9
    with pytest.raises(SolverError, match=r"at t = 0\.15 the inflow sides let in"):  # between the times that are tried
        finish(case("1 + (abs(t - 0.16) < 0.015)", time__end=1.0))


def test_a_step_too_long_for_a_driven_flow_is_warned_of_and_never_chosen(caplog):
    sides = {"x": "free-slip", "y_min": {"type": "inflow", "velocity": [0, 1], "phi": -1}, "y_max": "outflow"}
    finish(one_fluid(sides, time__dt=0.05))
    assert "the flow crosses 0.85 cells" in caplog.text
    caplog.clear()
    for scheme, limit in (("cs-bdf2", 0.5), ("high-resolution", 5.0)):
        (rows,) = finish(one_fluid(sides, time__dt="auto", time__end=5.0, scheme__type=scheme))
        assert 0.5 * limit < 17 * rows["dt"].max() <= limit
    assert "crosses" not in caplog.text


@pytest.mark.parametrize(
    ("feed", "end", "share"), [(-1, 1.3, 0.0), ("tanh((0.25 - x) / (sqrt(2) * epsilon))", 0.4, 1 + 3.2 / np.pi)]
)
def test_what_crosses_the_sides_is_not_taken_for_volume_lost(feed, end, share, caplog):
    """A half disc of area π / 32 leaves, or a strip of 0.1 joins it and all stays."""
    sides = {"x": "free-slip", "y_min": {"type": "inflow", "velocity": [0, 1], "phi": feed}, "y_max": "outflow"}
    changes = {f"physics.{key}": "auto" for key in ("epsilon", "mobility")} | {"time.dt": "auto", "time.end": end}
    changes |= {"initial.drops": [{"center": [0, 0.3], "radius": 0.25}], "initial.velocity": [0, 1]}
    with Simulation(one_fluid(sides, (20, 40)).replace(changes), quiet=True) as simulation:
        summary, volumes = simulation.run(), simulation.diagnostics["plus_volume"]
    assert volumes[-1] / volumes[0] == pytest.approx(share, abs=0.05)
    assert abs(summary.volume_lost) < 0.03
    assert "has lost" not in caplog.text


def test_ripples_on_a_pure_fluid_fade_at_the_longest_step():
    sides = {"y_min": {"type": "inflow", "velocity": [0, "24 * x * (0.5 - x)"], "phi": -1}, "y_max": "outflow"}
    changes = {"physics__mobility": "auto", "initial__noise": 1e-6, "time__dt": 0.05, "time__end": 4.0}
    (rows,) = finish(one_fluid(sides, (5, 60), scheme__damping=0.001, **changes))
    assert np.ptp([rows["phi_min"][-1], rows["phi_max"][-1]]) < 1e-6


if __name__ == "__main__":
    for seed in (0, 6, 12, 3):
        check_paths_agree(seed + 8 * (MPI.COMM_WORLD.size - 2) * (seed != 3), ["multigrid", "direct"], MPI.COMM_WORLD)
