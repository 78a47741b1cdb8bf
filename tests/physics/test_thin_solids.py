"""A plate thinner than a cell is a tight no-slip wall, and a throat of one cell passes Poiseuille's flow."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import assert_presets_agree, finish
from support.rocks import saved
from support.solid_cases import box

from chns_petsc import Results, Simulation

H = 0.05  # the cells of `box`
STEADY = {"time__dt": 10, "time__end": 30, "physics__density": 1e-6, "physics__viscosity": 1.0}


def driven_along(axis):
    return {f"{axis}_min": {"type": "pressure", "pressure": 1.0}, f"{axis}_max": "pressure"}


@pytest.mark.parametrize("plate", ["max(0.1 - y, 0.01 - abs(x - 0.513))", "abs(x - 0.35 - 0.5 * y) < 0.016"])
def test_a_plate_shuts_a_channel_and_bears_its_pressure(plate):
    (rows,) = finish(box({"shape": plate}, driven_along("x"), (20, 11), **STEADY))
    assert abs(rows["x_max_flow"][-1]) < 1e-9
    assert rows["body_force_x"][-1] == pytest.approx(0.45 if "max" in plate else 0.55, rel=0.02)


@pytest.mark.parametrize("axis", "xy")
@pytest.mark.parametrize(("place", "half"), [(0.3, 1e-4), (0.312, 0.004), (0.325, 0.01), (0.345, 0.02)])
def test_a_plate_along_a_channel_makes_two_of_it(axis, place, half):
    plate = {"shape": f"abs({'y' if axis == 'x' else 'x'} - {place}) < {half}"}
    sides = driven_along(axis)
    (rows,) = finish(box(plate, sides, (20, 15) if axis == "x" else (15, 20), **STEADY))
    # The box's own walls overrate the flow by a few percent on so few cells.
    assert rows[f"{axis}_max_flow"][-1] == pytest.approx(
        ((place - half) ** 3 + (0.75 - place - half) ** 3) / 12, rel=0.04
    )


def test_a_flow_on_one_side_of_a_plate_leaves_the_other_at_rest():
    sides = {"x": "periodic", "y_max": {"type": "no-slip", "velocity": [1, 0]}}
    _, u = finish(box({"shape": "abs(y - 0.262) < 0.002"}, sides, (8, 11), **STEADY), "u")
    y = (np.arange(11) + 0.5) * H
    assert u[:, 3] == pytest.approx(np.maximum(y - 0.264, 0) / 0.286, abs=1e-4)


@pytest.mark.parametrize("of_voxels", [True, False])
@pytest.mark.parametrize(("cells", "throat", "flow"), [((20, 7), 1, 1 / 12), ((20, 6, 7), 2, 0.035144 * H)])
def test_a_throat_of_one_cell_passes_the_flow_of_a_slit_or_a_square_duct(tmp_path, of_voxels, cells, throat, flow):
    rock = np.ones(cells[::-1], dtype=bool)
    rock[(3,) * throat] = False
    shape = "max(abs(y - 0.175), abs(z - 0.175)) - 0.025" if throat == 2 else "abs(y - 0.175) - 0.025"
    solid = {"file": saved(tmp_path / "rock.npy", rock)} if of_voxels else {"shape": shape}
    (rows,) = finish(box(solid, driven_along("x"), cells, **STEADY))
    assert rows["x_max_flow"][-1] == pytest.approx(flow * H**3, rel=0.01)


@pytest.mark.parametrize("scheme", ["cs-bdf2", "high-resolution"])
def test_no_phi_crosses_a_plate_in_a_stirred_box(scheme):
    lid = {"y_max": {"type": "no-slip", "velocity": [1, 0]}}
    case = box({"shape": "abs(x - 0.41 - 0.3 * y) < 0.003"}, lid, (20, 11), time__end=0.2, scheme__type=scheme)
    y, x = (np.mgrid[:11, :20] + 0.5) * H
    right = x - 0.41 - 0.3 * y > 0
    apart = {"initial.phi": "where(x - 0.41 - 0.3 * y > 0, -1, 1)", "physics.slip_length": None}
    rows, phi = finish(case.replace(apart), "phi")
    clear = abs(x - 0.41 - 0.3 * y) > 0.003
    assert phi[clear] == pytest.approx(np.where(right, -1, 1)[clear], abs=1e-6)
    assert rows["max_speed"][-1] > 0.3 and rows["interface_area"][-1] == 0


def test_drops_on_either_side_of_a_plate_are_two(tmp_path):
    drop = {"initial__drops": [{"center": [0.5, 0.5], "radius": 0.3}], "output__drops_every": 1, "time__end": 0}
    with Simulation(
        box({"shape": "abs(x - 0.505) < 0.001"}, None, (20, 21), **drop), output=tmp_path, quiet=True
    ) as run:
        run.run()
    drops = Results(tmp_path).drops
    assert drops["volume"] == pytest.approx([np.pi * 0.09 / 2] * 2, rel=0.02)
    assert drops["wetted_area"] == pytest.approx([0.6] * 2, rel=0.03)


def test_a_meniscus_on_a_plate_has_the_pressure_of_its_contact_angle():
    plate, level = {"shape": "abs(x - 0.503) < 0.002", "contact_angle": 60}, "tanh((0.7 - y) / (sqrt(2) * epsilon))"
    _, pressure = finish(box(plate, {"x_min": "free-slip"}, (14, 28), time__end=3, initial__phi=level), "pressure")
    assert pressure[-3, 3] - pressure[2, 3] == pytest.approx(np.cos(np.pi / 3) / 0.5, rel=0.02)


def test_the_volume_in_a_narrow_pore_is_what_has_entered():
    sides = {"y_min": {"type": "inflow", "velocity": [0, 1], "phi": 1}, "y_max": "outflow"}
    front = {"initial__phi": "tanh((0.35 - y) / (sqrt(2) * epsilon))", "time__end": 0.5}
    (rows,) = finish(box({"shape": "abs(x - 0.275) - 0.13"}, sides, (11, 30), **front))
    assert rows["plus_volume"][-1] - rows["plus_volume"][0] == pytest.approx(0.26 * 0.5, rel=0.02)


def check_ranks_agree(comm, seed):
    """Plates, a throat and a grain cross the cuts between ranks and a periodic side, or lie about an axis."""
    plates = "max(abs(hypot(x - 0.03, y - 0.27) - 0.2) < 0.004, abs(x - 0.5 - 0.2 * y) < 0.012)"
    slotted = "min(0.11 - abs(x - 0.9), abs(y - 0.275) - 0.025)"
    solid = {"shape": f"max({plates}, max({slotted}, abs(y - 0.41) < 0.002))", "contact_angle": 60}
    changes = [{"boundary.x": "periodic"}, {"domain.coordinates": "axisymmetric"}][seed]
    case = box(solid, None, (25, 11), physics__mobility=0.05, time__dt=0.003, solver__tolerance=1e-8)
    assert_presets_agree(case.replace(changes), seed, ["multigrid"], comm, fields=5e-5, rel=2e-4, abs=5e-5)


def test_the_invariants_hold_between_thin_parts():
    check_ranks_agree(MPI.COMM_SELF, 0)


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_agree_with_one(ranks):
    run_script(Path(__file__), ranks=ranks)


if __name__ == "__main__":
    check_ranks_agree(MPI.COMM_WORLD, 3 - MPI.COMM_WORLD.size)
