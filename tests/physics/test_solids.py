"""Between solids, every step keeps the law, each pore's mass and a zero divergence; and known flows come out right."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import assert_presets_agree, assert_same_fields, driven, finish
from support.solid_cases import box, solid_case

from chns_petsc.physics.grid import Grid
from chns_petsc.physics.wetting.wall_energy import add_wetting

# Few enough kinds of kernel to compile: 2D with either scheme, with open sides and about an axis; no flow; and 3D.
SEEDS = [0, 1, 2, 8, 13, 14, 18, 19, 20, 25, 32, 10, 11]


def check_paths_agree(case, seed, presets, comm=MPI.COMM_SELF):
    assert_presets_agree(case, seed, presets, comm, fields=5e-5, rel=2e-4, abs=5e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_invariants_hold_between_ragged_solids_and_the_presets_agree(seed):
    check_paths_agree(solid_case(seed), seed, ["multigrid", "amg"][: 1 + (seed in (0, 20))])


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_agree_with_one_even_if_some_hold_only_solid(ranks):
    run_script(Path(__file__), ranks=ranks)


def test_each_sealed_chamber_keeps_its_own_mass_and_has_its_own_pressure():
    case = box({"shape": "0.05 - abs(x - 0.8)", "contact_angle": 50}, initial__phi="0.9 * sin(3 * x + 1) * cos(4 * y)")
    with driven(case.replace({"solver.tolerance": 1e-3, "physics.mobility": 1.0})) as driver:
        driver.start()
        before = driver.field("phi")
        for _ in range(5):
            driver.step(0.02, safeguarded=True)
        after, p, u = map(driver.field, ("phi", "p", "u"))
    assert abs(after - before)[:, :15].max() > 0.1
    assert not u[:, 15:18].any()
    for chamber in (np.s_[:, :15], np.s_[:, 17:]):
        assert after[chamber].mean() == pytest.approx(before[chamber].mean(), abs=1e-14)
        assert abs(p[chamber].mean()) < 1e-13 * abs(p).max()


@pytest.mark.parametrize("offset", [0.0, 0.013, 0.024, 0.037])
def test_a_slit_five_cells_wide_carries_poiseuille_s_flow_and_a_uniform_phi(offset):
    sides = {"x_min": {"type": "pressure", "pressure": 1.0}, "x_max": "pressure"}
    slit = {"shape": f"abs(y - 0.225 - {offset}) - 0.125", "contact_angle": 30}
    (rows,) = finish(box(slit, sides, (20, 11), time__steady_tolerance=1e-6))
    assert rows["x_max_flow"][-1] == pytest.approx(0.25**3 / (12 * 0.3), rel=0.02)
    assert rows["body_force_x"][-1] == pytest.approx(0.25, rel=0.1)
    assert (rows["phi_min"][-1], rows["phi_max"][-1]) == pytest.approx((-1, -1), abs=1e-9)


@pytest.mark.parametrize("offset", [0.0, 0.013, 0.037])
def test_an_inflow_between_solids_delivers_its_speed_times_the_true_width(offset):
    sides = {"x_min": {"type": "inflow", "velocity": [2, 0], "phi": -1}, "x_max": "outflow"}
    (rows,) = finish(box({"shape": f"abs(y - 0.26 - {offset}) - 0.137"}, sides, (20, 11), time__end=0.01))
    assert rows["x_max_flow"][-1] == pytest.approx(2 * 0.274, rel=1e-5)


def test_a_body_in_a_fluid_at_rest_feels_archimedes_s_force():
    case = box({"shape": "0.4 - hypot(x - 0.93, y - 0.68)"}, physics__gravity=[1, -3], physics__density=2)
    (rows,) = finish(case.replace({"time.end": 0.1}))
    weight = 2 * np.pi * 0.16
    for row in (0, -1):
        assert (rows["body_force_x"][row], rows["body_force_y"][row]) == pytest.approx((-weight, 3 * weight), rel=0.015)
    assert rows["max_speed"][-1] < 1e-6


def test_a_bridge_pulls_with_twice_the_tension():
    floor = {"shape": "0.213 - y"}
    (rows,) = finish(box(floor, initial__phi="tanh((0.4 - abs(x - 1)) / (sqrt(2) * epsilon))", time__end=0.5))
    assert (rows["body_force_x"][-1], rows["body_force_y"][-1]) == pytest.approx((0, 2), abs=0.06)


@pytest.mark.parametrize(("tilt", "angle"), [(0.0, 60), (0.3, 60), (0.5, 130)])
def test_a_resting_drop_pushes_as_hard_as_it_pulls(tilt, angle):
    slope = {"shape": f"{np.tan(tilt)} * (x - 1) + 0.613 - y", "contact_angle": angle}
    drop = {"initial__drops": [{"center": [1.0, 0.613], "radius": 0.55}], "time__end": 8}
    rows, pressure = finish(box(slope, None, (40, 40), **drop), "pressure")
    around = 2 * pressure[-1, 0] * np.array([np.tan(tilt), -1])  # the force of the outer fluid on the whole slope
    found = rows["body_force_x"][-1], rows["body_force_y"][-1]
    assert found == pytest.approx(around, abs=0.08 * 2 * np.sin(np.radians(angle)))


def test_a_drop_that_plugs_an_outflow_between_solids_fails_no_step():
    sides = {"x_min": {"type": "inflow", "velocity": [0.02, 0], "phi": -1}, "x_max": {"type": "outflow", "phi": -1}}
    plug = {"initial__phi": "tanh((x - 3) / (sqrt(2) * epsilon))", "physics__viscosity": 0.01, "physics__density": 0.01}
    (rows,) = finish(box({"shape": "y - 0.6", "contact_angle": 120}, sides, (84, 30), time__end=0.02, **plug))
    assert rows["rejected_steps"].sum() <= 1


def test_the_flow_s_inner_iteration_spares_outer_ones_and_is_left_out_under_plain_gmres():
    sides, found = {"x_min": {"type": "pressure", "pressure": 1.0}, "x_max": "pressure"}, {}
    posts = box({"shape": "0.16 - hypot(x % 0.5 - 0.26, y % 0.45 - 0.21)"}, sides, solver__tolerance=1e-8)
    for krylov in ("fgmres", "gmres"):
        with driven(posts.replace({"solver.options": f"-ksp_type {krylov} -ksp_pc_side right"})) as driver:
            driver.start()
            driver.step(1.0)
            found[krylov] = driver.state(), driver.attempts[0].krylov_iterations
    assert_same_fields(found["fgmres"][0], found["gmres"][0], 1e-6)
    assert found["fgmres"][1] < 0.5 * found["gmres"][1]


def test_beyond_minus_one_phi_is_the_same_in_the_crevices_of_touching_discs_as_in_the_bulk():
    discs = {"shape": "0.205 - hypot(x % 0.4 - 0.21, y - 0.24 - 0.05 * x)", "contact_angle": 30}
    rows, mu = finish(box(discs, None, (32, 13), initial__phi=-1.1, initial__saturate=False, time__end=3), "mu")
    assert (rows["phi_min"][-1], rows["phi_max"][-1], mu.min()) == pytest.approx((-1.1, -1.1, 1.1 - 1.1**3), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_no_sliver_between_spheres_answers_for_more_wall_than_its_volume_bears(seed):
    x, y, z = np.random.default_rng(seed).uniform(0, 0.2, 3)
    spheres = f"0.135 - sqrt(((x + {x}) % 0.21 - 0.105)^2 + ((y + {y}) % 0.23 - 0.115)^2 + ((z + {z}) % 0.22 - 0.11)^2)"
    grid = Grid(box({"shape": spheres}, None, (17, 14, 13)), MPI.COMM_SELF)
    geometry, wetted = grid.geometry, grid.geometry.wall_quadrature
    assert geometry.volumes(wetted.cells).min() < 1e-3 * 0.05**3
    assert (wetted.areas * 0.05 / geometry.volumes(wetted.cells)).max() < 8
    grid.destroy()


@pytest.mark.parametrize("limit", [1.0, 1e30])
def test_a_wall_s_potential_is_the_difference_quotient_of_its_energy(limit):
    random = np.random.default_rng(5)
    (phi, now, before), weights = random.uniform(-1.3, 1.3, (3, 200)), random.uniform(-1, 1, (4, 200))
    cubic, quartic, square, linear = weights

    def energy(value):
        s = np.clip(value, -limit, limit)
        return cubic * (3 * s - s**3) + quartic * (s**2 - 1) ** 2 / 4 + square * (1 + s**2) - 2 * linear * s

    def quotient(new):
        a, b = 1.5 * new - 0.5 * now, 1.5 * now - 0.5 * before
        return (energy(a) - energy(b)) / (a - b)

    strengths, found = np.column_stack([*weights, np.full(200, limit)]), np.zeros((2, 200))
    for derivative, out in zip((False, True), found, strict=True):
        add_wetting(np.arange(200, dtype=np.uint64), strengths, phi, now, before, derivative, out)
    assert found[0] == pytest.approx(quotient(phi), abs=1e-11)
    assert found[1] == pytest.approx((quotient(phi + 1e-6) - quotient(phi - 1e-6)) / 2e-6, abs=1e-5)


if __name__ == "__main__":
    for seed in (0, 8, 20):
        check_paths_agree(solid_case(seed), seed, ["multigrid", "direct"], MPI.COMM_WORLD)
    ends = {"x_min": {"type": "inflow", "velocity": [0, 0], "phi": 1}, "y": {"type": "pressure"}}
    walled = box(
        {"shape": "x - 0.31 - 0.1 * y", "contact_angle": 60}, ends, (37, 8), physics__mobility=0.05, time__dt=0.003
    )
    check_paths_agree(walled.replace({"solver.tolerance": 1e-8}), 1, ["multigrid"], MPI.COMM_WORLD)
    # The seam of these two runs beside the cut between two ranks.
    patches = [
        {"name": name, "shape": f"min(0.23 - y, {side})", "contact_angle": angle}
        for name, side, angle in (("wet", "0.94 - x", 60), ("dry", "x - 0.94", 120))
    ]
    check_paths_agree(walled.replace({"solver.tolerance": 1e-8, "solids": patches}), 1, ["multigrid"], MPI.COMM_WORLD)
