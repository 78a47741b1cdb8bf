"""Solids on stretched grids keep the invariants, and give known flows, forces and angles."""

import math
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import assert_presets_agree, finish
from support.solid_cases import stretched_box

FINE = {"x": [0.4, 0.7], "y": [0.3, 0.6]}
REVOLVED = {"domain__coordinates": "axisymmetric"}


def check_invariants(kind, comm=MPI.COMM_SELF):
    rock = {"shape": "sin(9 * x + 4 * y) + sin(11 * y - 5 * x + 1) + sin(3 * x * y) - 0.9", "contact_angle": 50}
    size, fine, sides, changes = (1.9, 1.3), FINE, {"x": "periodic"}, {}
    if kind == "axisymmetric":
        sides, changes = {"y_min": {"type": "pressure", "pressure": 1.0}, "y_max": "pressure"}, REVOLVED
        size, fine = (1.5, 0.65), {"x": FINE["x"]}
    elif kind == "3D":
        size, changes = (1.2, 0.6, 0.15), {"solids.0.shape": rock["shape"] + " + 3 * z - 0.3"}
    physics = {"physics__mobility": 0.01, "physics__epsilon": 0.3, "physics__density": {"plus": 1, "minus": 3}}
    case = stretched_box(rock, size, fine, sides, time__dt=0.002, solver__tolerance=1e-8, **physics, **changes)
    assert_presets_agree(case, 1, ["multigrid"], comm, fields=5e-5, rel=2e-4, abs=5e-5)


@pytest.mark.parametrize("kind", ["planar", "axisymmetric", "3D"])
def test_the_invariants_hold_between_ragged_solids(kind):
    check_invariants(kind)


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_agree_with_one(ranks):
    run_script(Path(__file__), "planar" if ranks == 2 else "axisymmetric", ranks=ranks)


@pytest.mark.parametrize(("low", "high"), [(0.313, 0.587), (0.33, 1.21), (0.93, 2.02)])
def test_a_slit_carries_poiseuille_s_flow_through_long_and_wide_cells(low, high):
    sides = {"x_min": {"type": "pressure", "pressure": 10.0}, "x_max": "pressure"}
    slit, steady = {"shape": f"max({low} - y, y - {high})"}, {"time__dt": 0.5, "time__end": 8}
    (rows,) = finish(stretched_box(slit, (10.0, 2.5), FINE, sides, domain__growth=1.1, **steady))
    assert rows["x_max_flow"][-1] == pytest.approx((high - low) ** 3 / (12 * 0.3), rel=0.02)
    assert rows["body_force_x"][-1] == pytest.approx(10 * (high - low), rel=0.02)


def test_so_does_a_pipe():
    sides = {"y_min": {"type": "pressure", "pressure": 10.0}, "y_max": "pressure"}
    steady = {"time__dt": 0.5, "time__end": 8, "domain__growth": 1.1}
    (rows,) = finish(stretched_box({"shape": "x - 1.13"}, (1.5, 10.0), FINE, sides, **steady, **REVOLVED))
    assert rows["y_max_flow"][-1] == pytest.approx(math.pi * 1.13**4 / (8 * 0.3), rel=0.01)
    assert rows["body_force_y"][-1] == pytest.approx(10 * math.pi * 1.13**2, rel=0.01)


def test_a_body_in_wide_cells_feels_archimedes_s_force():
    body, weight = {"shape": "0.9 - hypot(x - 2.1, y - 1.6)"}, 2 * math.pi * 0.81
    changes = {"physics__gravity": [1, -3], "physics__density": 2, "time__end": 0.05, "domain__growth": 1.1}
    (rows,) = finish(stretched_box(body, (4.0, 3.0), FINE, **changes))
    assert (rows["body_force_x"][-1], rows["body_force_y"][-1]) == pytest.approx((-weight, 3 * weight), rel=0.015)
    assert rows["max_speed"][-1] < 1e-6


def test_a_pool_on_a_slope_has_its_volume_and_wets_it():
    pool = {"initial__phi": "tanh((1.52 - y) / (sqrt(2) * epsilon))", "time__end": 0}
    fine = {"x": [2.0, 3.0], "y": [1.2, 1.8]}
    (rows,) = finish(stretched_box({"shape": "0.27 + 0.5 * x - y"}, (6.0, 4.0), fine, **pool))
    assert rows["plus_volume"][0] == pytest.approx(0.5 * 2.5 * 1.25, rel=2e-3)
    assert rows["plus_wetted_area"][0] == pytest.approx(1.25 + math.hypot(2.5, 1.25), rel=5e-3)


def test_a_meniscus_that_runs_along_long_cells_measures_as_in_the_plane():
    slope, found = {"shape": "0.113 + 0.2 * x - y", "contact_angle": 60}, []
    start = {"initial__phi": "tanh((0.47 - x) / (sqrt(2) * epsilon))", "time__end": 0}
    for size, fine, sides in (((1.0, 0.8), {}, {}), ((1.0, 0.8, 6.0), {"z": [0, 0.1]}, {"z": "periodic"})):
        (rows,) = finish(stretched_box(slope, size, fine, sides, **start))
        columns = ("plus_volume", "plus_wetted_area", "interface_area", "body_force_x")
        found.append([rows[name][0] / math.prod(size) for name in columns])
    assert found[1] == pytest.approx(found[0], rel=1e-3)


@pytest.mark.parametrize("angle", [60, 120])
def test_a_drop_takes_its_angle_on_a_floor_that_runs_out_into_long_cells(angle):
    floor, fine = {"shape": "0.213 - y", "contact_angle": angle}, {"x": [0.0, 1.1], "y": [0.1, 1.2]}
    drop = {"initial__drops": [{"center": [0.0, 0.213], "radius": 0.6}], "time__end": 8}
    (rows,) = finish(stretched_box(floor, (6.0, 3.0), fine, {"x_min": "free-slip"}, **drop))
    theta = np.radians(np.linspace(20, 160, 1401))  # a cap's area over the square of its height falls with its angle
    shapes = 0.5 * (theta - np.sin(theta) * np.cos(theta)) / (1 - np.cos(theta)) ** 2
    found = np.interp(-rows["plus_volume"][-1] / (rows["plus_max_y"][-1] - 0.213) ** 2, -shapes, theta)
    assert np.degrees(found) == pytest.approx(angle, abs=3)


if __name__ == "__main__":
    import sys

    check_invariants(sys.argv[1], MPI.COMM_WORLD)
