"""Probes, sides, integrals and drops on stretched grids, against fields that are known."""

import math

import pytest
from support.launch import run_script

from chns_petsc import Case, Results, Simulation


def stretched(**tables):
    return Case.from_dict(
        {
            "domain": {
                "size": [3.0, 2.0],
                "cell_size": 0.05,
                "fine": {"x": [0.8, 1.6], "y": [0.7, 1.5]},
                "growth": 1.3,
            },
            "physics": {"epsilon": 0.05, "mobility": 1e-3, "viscosity": 1.0, "surface_tension": 1.0},
            "scheme": {"type": "high-resolution"},
            "initial": {"phi": -1},
            "time": {"dt": 0.01, "end": 0},
        }
    ).replace({key.replace("__", "."): value for key, value in tables.items()})


def last_row(case):
    with Simulation(case, None, quiet=True) as simulation:
        simulation.run()
        return simulation.row


def check_columns():
    places = {"corner": [3.0, 0.0], "wide": [2.43, 0.21], "fine": [1.01, 1.02], "near": [0.02, 1.97]}
    probes = [{"name": name, "position": place} for name, place in places.items()]
    sloping = {"initial__phi": "-0.9 + 0.1 * x + 0.2 * y", "output__integrals": {"height": "y"}}
    row = last_row(stretched(output__probes=probes, **sloping))
    for name, (x, y) in places.items():
        assert row[f"{name}_phi"] == pytest.approx(-0.9 + 0.1 * x + 0.2 * y, abs=1e-12)
    assert row["height"] == pytest.approx(6.0, rel=1e-12)

    # A plug flow, which a uniform force drives against the pressure.
    sides = {"x_min": {"type": "inflow", "velocity": [1, 0], "phi": -1}, "x_max": "outflow", "y": "free-slip"}
    plug = {"initial__velocity": [1, 0], "forcing__velocity": [2, 0], "time__end": 0.03}
    row = last_row(stretched(boundary=sides, **plug))
    assert (row["x_min_flow"], row["x_max_flow"]) == pytest.approx((-2.0, 2.0), rel=1e-9)
    assert row["x_max_pressure"] - row["x_min_pressure"] == pytest.approx(6.0, rel=1e-5)


@pytest.mark.parametrize("ranks", [1, 3])
def test_probes_integrals_and_sides_are_exact_for_linear_fields(ranks):
    script = "from simulation.test_stretched_columns import check_columns; check_columns()"
    check_columns() if ranks == 1 else run_script(script, ranks=ranks)


def test_a_drop_over_a_pool_is_listed_with_it(tmp_path):
    phi = "tanh(max(0.2 - hypot(x - 1.2, y - 1.25), 0.8 - y) / (sqrt(2) * epsilon))"
    with Simulation(stretched(initial__phi=phi, output__drops_every=1), tmp_path / "run", quiet=True) as simulation:
        simulation.run()
    drops = Results(tmp_path / "run").drops
    assert drops["volume"] == pytest.approx([2.4, math.pi * 0.04], rel=0.02)
    assert [*drops["centroid_x"], *drops["centroid_y"]] == pytest.approx([1.5, 1.2, 0.4, 1.25], abs=1e-3)
