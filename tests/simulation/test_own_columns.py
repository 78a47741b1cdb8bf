"""The columns that a user adds: integrals in the case, and functions in a script."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.launch import run_script
from support.small_runs import NO_FLOW, PIPE, oval, run

from chns_petsc import Case, InputError, Results, Simulation
from chns_petsc.schema.columns import name_fault

SHORT = {"time.end": 0.03}


@pytest.mark.parametrize("geometry", [{}, PIPE], ids=["plane", "pipe"])
def test_integrals_are_sums_over_the_stored_fields(tmp_path, geometry):
    integrals = {"plus_momentum": "v * (1 + phi) / 2", "Mixed": "x * t * pressure + mu * u * epsilon", "one": 1}
    run(case := oval(geometry, SHORT, {"output.integrals": integrals}), tmp_path)
    results = Results(tmp_path)
    assert results.case == case
    x, table, velocity = results.coordinates()[0], results.diagnostics, results.velocity()
    volume = 0.05**2 * (2 * np.pi * x if geometry else 1)
    mixed = x * 0.03 * results.pressure() + results.field("mu") * velocity[..., 0] * 0.06
    assert table["plus_momentum"][-1] == pytest.approx(
        np.sum(volume * velocity[..., 1] * (1 + results.field("phi")) / 2)
    )
    assert table["Mixed"][-1] == pytest.approx(np.sum(volume * mixed), rel=1e-10)
    assert table["one"] == pytest.approx(math.pi * 0.7**2 * 1.1 if geometry else 1.65)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"output.integrals.mass": "phi"}, "integrals.mass: the run already has a column mass"),
        ({"output.integrals.Plus_Volume": "phi"}, "already has a column plus_volume"),
        ({"output.integrals": {"a": "1", "A": "2"}}, "integrals.A: an integral or add_column already has a column a"),
        ({"output.integrals.y_max_flow": "v"}, "the open side y_max already has"),
        ({"output.integrals.a_v": "v", "output.probes": [{"name": "a", "position": [0, 0]}]}, "the probe a already"),
        ({"output.integrals": {"=a,b": "1"}}, "letters, digits and underscores"),
        ({"output.integrals.Mean_U": "u"}, "write mean_u"),
        ({"output.integrals.a": "w"}, "unknown name w .* this case has x, y, t, phi, mu, pressure, u, v"),
        ({"output.integrals.a": "mu * u", "parameters.mu": 2}, "mu is both a field and a parameter"),
        ({"output.integrals": ["phi"]}, "output.integrals: must be a table"),
    ],
)
def test_a_name_that_clashes_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        oval(PIPE, changes)


def test_every_column_of_a_run_is_known_to_be_taken():
    sides = {"x_min": {"type": "inflow", "velocity": [1, 0, 0], "phi": -1}, "x_max": "outflow"}
    output = {"probes": [{"name": "a", "position": [0, 0, 0]}], "drops_every": 1}
    case = Case.load("coalescence-3d", {"domain.cells": [6, 5, 4], "boundary": sides, "output": output})
    with Simulation(case, quiet=True) as simulation:
        assert [name for name in simulation.row if "already has" not in (name_fault(case, name, []) or "")] == []


@pytest.mark.parametrize("stored", [True, False])
def test_a_function_is_stored_at_each_step_from_when_it_is_added(tmp_path, stored):
    with Simulation(
        oval(NO_FLOW, SHORT, {"output.integrals.mine": 1}), tmp_path if stored else None, quiet=True
    ) as run:
        run.add_column("highest", lambda simulation: simulation.gather("phi").max())
        run.step()
        run.add_column("twice", lambda simulation: 2 * simulation.row["highest"])
        for name, function in (("mine", len), ("twice", len), ("dt", len), (3, len), ("fine", 3)):
            with pytest.raises(InputError, match="add_column"):
                run.add_column(name, function)
        run.run()
        table = run.diagnostics
    assert table["highest"].tolist() == table["phi_max"].tolist()
    np.testing.assert_array_equal(table["twice"], [np.nan, np.nan, *2 * table["phi_max"][2:]])


def test_a_function_that_fails_on_one_rank_ends_all_and_loses_no_step(tmp_path):
    script = """
        import sys
        from support.small_runs import NO_FLOW, oval
        from chns_petsc import InputError, Simulation
        try:
            with Simulation(oval(NO_FLOW), sys.argv[1]) as simulation:
                simulation.add_column("local", lambda s: s.field("phi").sum())
                simulation.add_column("odd", lambda s: [1, 2] if s.comm.rank == 1 and s.step_number == 3 else 1)
                simulation.run()
        except InputError as error:
            print(error)
    """
    output = run_script(script, tmp_path, ranks=2).output
    assert output.count("must return one real number, not [1, 2]") == 2
    assert output.count("local differs from rank to rank") == 1
    assert Results(tmp_path).status["checkpoint_step"] == 3
    np.testing.assert_array_equal(Results(tmp_path).diagnostics["odd"], [1, 1, 1, np.nan])


def test_a_run_of_the_first_release_resumes_with_the_new_columns(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "storage" / "samples" / "version-1", tmp_path / "run")
    changes = {"time.end": 0.06, "output.drops_every": 0.01, "output.integrals.total": "phi"}
    run(Results(folder).case.replace(changes), folder, resume=True)
    table = Results(folder).diagnostics
    for name in ("plus_deformation", "plus_max_y", "plus_wetted_area", "drop_count", "total"):
        assert np.isnan(table[name]).tolist() == [True] * 5 + [False] * 2
    assert table["total"][5:] == pytest.approx(table["mass"][5:], abs=1e-14)
    assert set(Results(folder).drops["step"]) == {5, 6}
