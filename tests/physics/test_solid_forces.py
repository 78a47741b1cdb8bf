"""The forces on solids against analysis. σ is 1."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.faults import fault
from support.launch import run_script
from support.models import finish
from support.solid_cases import box

SCHEMES = ["high-resolution", "cs-bdf2"]
REVOLVED = {"domain__coordinates": "axisymmetric"}


def force(rows, name="body"):
    return np.array([values[-1] for column, values in rows.items() if column.startswith(f"{name}_force_")])


def profile(depth):
    return f"tanh(({depth}) / (sqrt(2) * epsilon))"


def plates(low, high, angle):
    shapes = {"floor": f"{low} - y", "roof": f"y - {high}"}
    return [{"name": name, "shape": shape, "contact_angle": angle} for name, shape in shapes.items()]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_drop_that_is_pinned_at_the_rim_of_a_disc_pushes_as_hard_as_it_pulls(scheme):
    (rows,) = finish(fault("pinned-force", {"scheme.type": scheme, "time.end": 2, "physics.slip_length": 0}))
    assert force(rows, "s") == pytest.approx((0, 0), abs=0.04)


def test_so_does_a_drop_on_the_round_end_of_a_rod():
    rod = {"shape": "0.3 - hypot(x, y - min(max(y, 0.5), 0.8))", "contact_angle": 70}
    drop = [{"center": [0, 1.3], "radius": 0.35}]
    (rows,) = finish(box(rod, None, (18, 42), initial__drops=drop, time__end=4, **REVOLVED))
    assert rows["plus_wetted_area"][-1] > 0.2
    assert force(rows) == pytest.approx((0, 0), abs=0.04)


@pytest.mark.parametrize(("angle", "scheme"), [(50, SCHEMES[0]), (130, SCHEMES[0]), (60, SCHEMES[1])])
def test_a_bridge_between_two_plates_pulls_by_its_tension_and_its_suction(angle, scheme):
    low, high, theta = 0.113, 1.087, np.radians(angle)
    half = box({"shape": "-1"}, {"x_min": "free-slip"}, (28, 24), initial__phi=profile("0.6 - x"), time__end=3)
    rows, pressure = finish(half.replace({"solids": plates(low, high, angle), "scheme.type": scheme}), "pressure")
    gap, bend = high - low, np.pi / 2 - theta
    radius = gap / (2 * np.cos(theta))
    waist = rows["plus_volume"][-1] / gap - radius + radius**2 * (bend + np.sin(bend) * np.cos(bend)) / gap
    pull, outside = 1 + waist / radius, 1.4 * pressure[12, -1]
    assert force(rows, "floor")[1] + outside == pytest.approx(pull, abs=0.03)
    assert force(rows, "roof")[1] - outside == pytest.approx(-pull, abs=0.03)
    assert force(rows, "floor")[0] == pytest.approx(-np.cos(theta), abs=0.03)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_round_column_between_two_plates_pulls_with_pi_times_its_radius(dim):
    """About an axis, and as a quarter in 3D."""
    if dim == 2:
        case = box({"shape": "-1"}, None, (19, 15), initial__phi=profile("0.6 - x"), **REVOLVED)
    else:
        sides = {"x": "free-slip", "z": "free-slip"}
        case = box({"shape": "-1"}, sides, (19, 15, 19), initial__phi=profile("0.6 - hypot(x, z)"))
    rows, pressure = finish(case.replace({"solids": plates(0.113, 0.63, 90), "time.end": 0.1}), "pressure")
    outside = (pressure[7, -1] * np.pi if dim == 2 else pressure[-1, 7, -1] * 4) * 0.95**2
    whole = 1 if dim == 2 else 4
    assert whole * force(rows, "floor")[1] + outside == pytest.approx(np.pi * 0.6, rel=0.02)
    assert whole * force(rows, "roof")[1] - outside == pytest.approx(-np.pi * 0.6, rel=0.02)


@pytest.mark.parametrize(("angle", "keys", "perimeter"), [(50, {}, 1.0), (120, REVOLVED, 2 * np.pi * 0.313)])
def test_a_wilhelmy_plate_or_fibre_is_pulled_by_the_cosine_of_its_angle(angle, keys, perimeter):
    pool = {"initial__phi": profile("0.5 - y"), "physics__gravity": [0, -4], "time__end": 6}
    case = box({"shape": "0.313 - x", "contact_angle": angle}, None, (19, 20), **pool, **keys)
    (rows,) = finish(case.replace({"physics.density": {"plus": 1.0, "minus": 0.1}, "domain.cells": [38, 40]}))
    assert force(rows)[1] / perimeter == pytest.approx(-np.cos(np.radians(angle)), abs=0.02)


def test_a_disc_bears_the_weight_of_its_drop():
    changes = {"physics.gravity": [0, -2], "physics.density": {"plus": 1.1, "minus": 0.1}, "time.end": 3}
    (rows,) = finish(fault("pinned-force", changes))
    buoyancy, weight = 0.1 * 2 * np.pi * 0.4**2 * 0.4, 2 * rows["plus_volume"][-1]
    assert force(rows, "s")[1] == pytest.approx(buoyancy - weight, abs=0.04)


@pytest.mark.parametrize("cause", ["physics__gravity", "forcing__velocity"])
@pytest.mark.parametrize("height", [0.6, 0.613, 0.637])
def test_a_sphere_of_ten_cells_has_its_buoyancy_to_half_a_percent(cause, height):
    sphere = {"shape": f"0.5 - hypot(x, y - {height})"}
    (rows,) = finish(box(sphere, None, (14, 25), time__end=0.01, **{cause: [0, -3]}, **REVOLVED))
    assert force(rows)[1] == pytest.approx(4 * np.pi * 0.5**3, rel=0.005)


@pytest.mark.parametrize("floor", [0.113, 0.137])
def test_a_dome_and_its_floor_share_the_pressure_on_the_box_s_width(floor):
    sides = {"y_max": {"type": "pressure", "pressure": 100.0}}
    shapes = {"floor": f"{floor} - y", "dome": "0.413 - hypot(x - 0.6, y)"}
    solids = [{"name": name, "shape": shape} for name, shape in shapes.items()]
    (rows,) = finish(box({"shape": "-1"}, sides, (24, 14), time__end=0.01).replace({"solids": solids}))
    assert force(rows, "floor") + force(rows, "dome") == pytest.approx((0, -120), abs=1e-6)
    assert force(rows, "dome")[1] == pytest.approx(-200 * np.sqrt(0.413**2 - floor**2), rel=0.07)


@pytest.mark.parametrize(("middle", "slope"), [(0.5, 0), (0.513, 0), (0.525, 0.3), (0.513, 1)])
def test_a_dam_thinner_than_a_cell_holds_the_difference_in_pressure(middle, slope):
    sides = {"x_min": {"type": "pressure", "pressure": 5.0}, "x_max": {"type": "pressure", "pressure": 2.0}}
    dam = {"shape": f"0.004 - abs(x - {middle} - {slope} * (y - 0.27))"}
    (rows,) = finish(box(dam, sides, (21, 11), time__end=0.01))
    assert force(rows)[0] == pytest.approx(3 * 0.55, rel=1e-6)
    assert force(rows)[1] == pytest.approx(-3 * 0.55 * slope, abs=3 * 2 * 0.05 * slope + 1e-6)  # a cell at each end


def test_a_uniform_mixture_presses_as_its_gauge_reads():
    rows, pressure = finish(box({"shape": "0.213 - y"}, None, (10, 14), initial__phi=0.7, time__end=0.01), "pressure")
    assert force(rows)[1] == pytest.approx(-0.5 * pressure[-1, 0], rel=1e-6)


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_find_the_forces_of_one(ranks):
    run_script(Path(__file__), ranks=ranks)


if __name__ == "__main__":
    # A drop across the periodic side wets two solids whose layers meet, and one of them meets the box.
    shapes = {"post": "0.2 - hypot(x - 0.31, y - 0.62)", "slope": "0.2 + 0.1 * sin(2 * pi * x / 1.45) - y"}
    fluids = {"initial__phi": profile("0.4 - hypot((x + 0.6) % 1.45 - 0.7, y - 0.4)"), "physics__gravity": [1, -2]}
    case = box({"shape": "-1"}, {"x": "periodic"}, (29, 23), forcing__velocity=["y", "1"], **fluids).replace(
        {"solids": [{"name": name, "shape": shape, "contact_angle": 65} for name, shape in shapes.items()]}
        | {"time.dt": 0.002, "time.end": 0.006, "solver.tolerance": 1e-10}
    )
    runs = [finish(case, comm=comm)[0] for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)]
    one, several = (np.concatenate([force(rows, name) for name in shapes]) for rows in runs)
    assert abs(one).min() > 1e-3 and several == pytest.approx(one, abs=1e-6)
