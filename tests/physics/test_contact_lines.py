"""Friction and hysteresis of contact lines, porous plates, and walls that wet as a solid does."""

import math
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import assert_same_fields, driven, finish, rough_run

from chns_petsc import Case, InputError, Simulation
from chns_petsc.physics.wetting.cox import cox_table
from chns_petsc.schema.pairs import FluidPair

HYSTERESIS = {"advancing": 110, "receding": 70}
DROP = {
    "domain": {"size": [2.0, 1.3], "cells": [23, 15]},
    "boundary": {"x": "free-slip", "y_min": {"contact_angle": 60}, "y_max": "free-slip"},
    "physics": {"viscosity": 1.0, "surface_tension": 1.0},
    "initial": {"drops": [{"center": [0, 0], "radius": 1.0}]},
    "time": {"end": 10.0},
}


def drop(changes=None):
    return Case.from_dict(DROP).replace(changes or {})


def slit(changes=None):
    """A flat meniscus at x = 0.6 in a slit of half-width 0.5, before a plate that holds it back."""
    boundary = {
        "x_min": {"type": "pressure", "pressure": 1.0, "phi": 1},
        "x_max": {"type": "pressure", "pressure": 0.0, "passes": "minus"},
        "y_min": "free-slip",
        "y_max": {"type": "free-slip", "line_friction": 2.0},
    }
    tables = {"domain": {"size": [1.4, 0.5], "cells": [31, 11]}, "boundary": boundary}
    tables["physics"] = {"viscosity": 0.3, "density": 0.01, "surface_tension": 10.0}
    tables["initial"] = {"phi": "tanh((0.6 - x) / (sqrt(2) * epsilon))"}
    return Case.from_dict(DROP | tables).replace(changes or {})


def test_cox_s_function_is_cubic_against_a_gas_and_symmetric_between_like_fluids():
    angles = np.arccos(np.linspace(-1, 1, cox_table(FluidPair(2.0, 1e-9)).size))
    against_gas = np.interp([0.3, 0.6], angles[::-1], cox_table(FluidPair(2.0, 1e-9))[::-1])
    assert np.diff(against_gas)[0] == pytest.approx((0.6**3 - 0.3**3) / (9 * 2.0), rel=0.01)
    slopes = np.diff(cox_table(FluidPair(1.0, 1.0)))
    np.testing.assert_allclose(slopes, slopes[::-1], 1e-6)
    assert -slopes[slopes.size // 2] * slopes.size / 2 == pytest.approx((math.pi**2 / 4 - 1) / (2 * math.pi), rel=1e-3)


def test_a_given_friction_sets_the_speed_of_a_meniscus_and_takes_the_work():
    (rows,) = finish(slit({"time.end": 1.0}))  # P w = ζ U, on a wall that exerts no other force
    dt = rows["dt"] * (rows["time"] > 0.4)  # for means, since the speed wavers by 5% as the meniscus crosses a cell
    assert -np.average(rows["x_min_flow"], weights=dt) / 0.5 == pytest.approx(1.0 * 0.5 / 2.0, rel=0.02)
    assert rows["dissipation_contact_line"][dt > 0].sum() / dt.sum() == pytest.approx(2.0 * 0.25**2, rel=0.06)


@pytest.mark.parametrize(("pressure", "moves"), [(0.9, False), (-0.9, False), (1.15, True), (-1.15, True)])
def test_a_meniscus_holds_the_pressure_of_its_hysteresis(pressure, moves):
    held = 10.0 * math.cos(math.radians(70)) / 0.5
    changes = {"boundary.y_max.contact_angle": HYSTERESIS, "boundary.x_min.pressure": pressure * held, "time.end": 0.6}
    (rows,) = finish(slit(changes))
    speed = -rows["x_min_flow"][-1] / 0.5
    assert speed == pytest.approx(moves * np.sign(pressure) * 0.15 * held * 0.5 / 2.0, rel=0.15, abs=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_porous_plate_stops_one_fluid_and_lets_the_other_back_in(sign):
    changes = {"boundary.x_min.phi": sign, "boundary.x_max.passes": "minus" if sign > 0 else "plus"}
    changes |= {"initial.phi": f"{sign} * tanh((1.1 - x) / (sqrt(2) * epsilon))", "boundary.x_min.pressure": "P"}
    changes |= {"parameters.P": 0, "stages": {"parameter": "P", "values": [20.0, -2.0], "longest": 0.4}}
    with Simulation(slit(changes | {"physics.viscosity": 1.0}), comm=MPI.COMM_SELF, quiet=True) as simulation:
        simulation.run()
        rows, (pressed, released) = simulation.diagnostics, zip(*simulation.stages.values(), strict=True)
        pressed, released = (dict(zip(simulation.stages, row, strict=True)) for row in (pressed, released))
    held_back = rows["x_max_plus_flow"] if sign > 0 else rows["x_max_flow"] - rows["x_max_plus_flow"]
    assert abs(held_back).max() < 1e-14 and rows["mass_error"].max() < 1e-13
    assert abs(rows["energy_residual"]).max() < 1e-4 * abs(rows["energy_discrete"]).max()
    assert 0.9 < 0.5 + sign * (pressed["plus_saturation"] - 0.5) < 1.0 and abs(pressed["x_max_flow"]) < 1e-3
    assert released["x_max_flow"] < -0.1


def rock(tmp_path, boundary, touches=True):
    voxels = np.zeros((15, 23), dtype=bool)
    voxels[0 if touches else 5 : 10, 18:21] = True
    np.save(tmp_path / "rock.npy", voxels)
    solid = {"name": "rock", "file": str(tmp_path / "rock.npy"), "contact_angle": HYSTERESIS | {"advancing": 75}}
    return drop({"solids": [solid | {"slip_length": 1e-3}], "boundary.y_min": boundary, "time.end": 0.5})


def test_a_wall_wets_as_the_scan_that_it_cuts_through_unless_it_says_otherwise(tmp_path):
    def spread(*arguments):
        return np.ptp(finish(rock(tmp_path, *arguments))[0]["plus_wetted_area"])

    spelt_out = spread({"contact_angle": HYSTERESIS | {"advancing": 75}, "slip_length": 1e-3})
    assert spread("no-slip") == spread({"wets_as": "rock"}) == pytest.approx(spelt_out, abs=5e-4)
    assert spread({"wets_as": "rock"}, False) == pytest.approx(spelt_out, abs=1e-3) and spelt_out > 0.004
    assert [spread({"contact_angle": 90}), spread("no-slip", False)] == pytest.approx([0, 0], abs=5e-4)


def test_the_default_slip_length_follows_the_drop_and_not_the_grid_and_is_stored():
    assert drop().physics.slip_length == drop({"domain.cells": [46, 30]}).physics.slip_length == 1e-5
    assert drop().settled().to_dict()["physics"]["slip_length"] == 1e-5
    assert drop({"physics.mobility": 0.1}).physics.slip_length == drop({"format_version": 1}).physics.slip_length == 0


def test_a_line_that_sticks_and_slips_resumes_as_an_unbroken_run(tmp_path):
    case = drop({"boundary.y_min.contact_angle": {"advancing": 75, "receding": 50}, "time.end": 2.0})
    with Simulation(case, tmp_path / "run", quiet=True) as simulation:
        for _ in range(25):
            simulation.step()
    with Simulation(case, tmp_path / "run", resume=True, quiet=True) as simulation:
        simulation.run()
        np.testing.assert_allclose(simulation.gather("phi"), finish(case, "phi")[1], 0, 1e-11)


SOLID = {"name": "post", "shape": "0.2 - hypot(x - 1.5, y - 1)"}
PLATE = {"type": "pressure", "passes": "minus"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary.y_min.contact_angle": {"advancing": 70, "receding": 80}}, r"y_min.contact_angle.receding: .*swap"),
        ({"boundary.y_min.contact_angle": {"advancing": "100 - 30 * x", "receding": 80}}, r"receding: .*swap"),
        ({"boundary.y_min.contact_angle": {"advancing": 70}}, r"contact_angle.receding: is missing"),
        ({"boundary.y_min.contact_angle": [100, 70]}, r"advancing = \.\.\."),
        ({"boundary.y_min.line_friction": -1}, "line_friction: must be zero or"),
        ({"boundary.y_min": {"wets_as": "psot"}, "solids": [SOLID]}, "wets_as: .*post"),
        ({"boundary.y_min.wets_as": "post", "solids": [SOLID]}, "contact_angle: can't be given together with wets_as"),
        ({"solids": [SOLID | {"slip_length": 0.1}]}, r"solids\[0\].slip_length: .*over a cell"),
        ({"solids": [SOLID | {"contact_angle": {"advancing": "60 * x", "receding": 90}}]}, r"solids\[0\].*swap"),
        ({"boundary.y_max": PLATE | {"phi": 1}}, "y_max.phi: must be -1"),
        ({"boundary.y_max": PLATE | {"type": "outflow"}}, "passes: .*it is for pressure"),
        ({"boundary.y_max": PLATE | {"passes": "water"}}, "passes: must be one of plus, minus"),
    ],
)
def test_bad_wetting_is_refused_with_its_key(changes, message):
    with pytest.raises(InputError, match=message), driven(drop(changes)):
        pass


def check_on_rough_data(comm):
    """All of it at once: a sliding wall, a solid and a plate."""
    for dim, coordinates in ((2, "axisymmetric"), (3, "cartesian")):
        wall = {"contact_angle": HYSTERESIS, "slip_length": 1e-3, "velocity": [0, 0.5, 0][:dim]}
        tables = {
            "domain": {"size": [1.0, 1.3, 0.5][:dim], "cells": [10, 13, 5][:dim], "coordinates": coordinates},
            "boundary": {"x_max": wall, "y_min": {"type": "pressure", "pressure": 1.0}, "y_max": PLATE},
            "solids": [{"name": "post", "shape": "0.3 - hypot(x - 0.1, y - 0.6)", "line_friction": 0.5}],
            "physics": {"viscosity": {"plus": 1.0, "minus": 0.2}, "surface_tension": 1.0},
            "time": {"dt": 0.004, "end": 1.0},
            "solver": {"tolerance": 1e-10},
        }
        case = Case.from_dict(tables | {"initial": {"phi": "x"}})
        (state, rows), (alone, _) = rough_run(case, dim, comm), rough_run(case, dim)
        assert all(0 < row["dissipation_contact_line"] < row["dissipation_physical"] for row in rows[1:])
        assert_same_fields(state, alone, 1e-5)


def test_the_law_holds_on_rough_data():
    check_on_rough_data(MPI.COMM_SELF)


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree(ranks):
    run_script(Path(__file__), ranks=ranks)


if __name__ == "__main__":
    check_on_rough_data(MPI.COMM_WORLD)
