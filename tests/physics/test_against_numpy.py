"""The compiled step and its diagnostics against the plain NumPy form of the scheme."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy.interpolate import RegularGridInterpolator
from support.launch import run_script
from support.models import TIGHT, case_with_lines, case_with_options, driven, random_case, rough_data, stretched
from support.reference import Reference, mean, with_last_faces

# A first step, a plain one, two that re-space the history, and a plain one after those.
STEP_FACTORS = [1, 1, 1.5, 0.4, 0.4]
UNEQUAL = {
    "scheme.type": "high-resolution",
    "physics.flow": True,
    "physics.density": {"plus": 1.0, "minus": 3.0},
    "physics.viscosity": {"plus": 0.1, "minus": 1.0},
    "physics.viscosity_mixing": "oriented",
}
SHARP = {"physics.mobility_model": "anisotropic", "scheme.volume_correction": True}


def assert_columns(row, expected, scale):
    for name, value in expected.items():
        assert row[name] == pytest.approx(value, rel=1e-10, abs=1e-12 * scale), name


def probe_value(reference, name, position):
    """Multilinear interpolation, with the ghost values of the side conditions, or else on a parabola."""
    mesh, level = reference.mesh, reference.levels[-1]
    component = "uvw".find(name)
    if component >= 0:
        values = level.u[component]
    else:
        values = reference.gauge_pressure() if name == "pressure" else getattr(level, name)
    lines = []
    for axis, (origin, h, n) in enumerate(zip(mesh.domain.origin, mesh.h, mesh.domain.cells, strict=True)):
        lines.append(origin + h * (np.arange(n + 1) if axis == component else np.arange(n + 2) - 0.5))
        if axis != component:
            values = mesh.padded_velocity(values, component, axis) if component >= 0 else mesh.padded(values, axis)
        for side, order in zip(mesh.sides[axis], (1, -1), strict=True):
            mirrored = side.is_mirror and name != "pressure"
            if component < 0 and side.type != "periodic" and not mirrored:
                layers = np.moveaxis(values, -1 - axis, 0)[::order]
                layers[0] = 3 * layers[1] - 3 * layers[2] + layers[3] if n > 2 else 2 * layers[1] - layers[2]
    return RegularGridInterpolator(lines[::-1], values)(position[::-1]).item()


def assert_observations(driver, reference):
    row, u, mesh = driver.rows[-1], reference.levels[-1].u, reference.mesh
    if u:
        pressure = reference.gauge_pressure()
        np.testing.assert_allclose(driver.field("pressure"), pressure, 0, 1e-12 * abs(pressure).max())
        centred = np.stack([mean(v, axis) for axis, v in enumerate(u)], axis=-1)
        np.testing.assert_allclose(driver.field("velocity")[..., : len(u)], centred, 0, 1e-13)
        speed = max(row["max_speed"], 1)
        assert row["max_divergence"] == pytest.approx(abs(mesh.divergence(u)).max(), abs=1e-13 * speed)
        assert abs(mesh.integral(reference.levels[-1].p)) / mesh.domain.volume <= 1e-12 * abs(pressure).max()
    for probe in driver.case.output.probes:
        for name in ["phi", "mu", *(["pressure"] if u else []), *driver.components]:
            expected = probe_value(reference, name, probe.position)
            assert row[f"{probe.name}_{name}"] == pytest.approx(expected, rel=1e-9, abs=1e-11), (probe, name)


def check_against_numpy(seed, comm, draw=random_case, changes=None):
    case = draw(seed).replace({"solver.options": TIGHT, **(changes or {})})
    reference, (phi, velocity) = Reference(case), rough_data(case, seed)
    with driven(case, comm) as driver:
        row, u = driver.start(phi, velocity), driver.velocity()
        phi = reference.initial_phi(phi)
        np.testing.assert_allclose(driver.field("phi"), phi, 0, 1e-12 * case.initial.saturate)
        for actual, expected in zip(u, reference.projected(with_last_faces(velocity), phi) if u else (), strict=True):
            np.testing.assert_allclose(actual, expected, 0, 1e-9)
        np.testing.assert_allclose(driver.field("mu"), reference.initial_mu(phi), 1e-14, 1e-12)
        assert_columns(row, reference.start(phi, u), driver.model.energy_scale)
        assert row["energy_discrete"] == pytest.approx(row["energy_physical"], rel=1e-13)

        for factor in STEP_FACTORS[seed % 3 == 0 :]:  # with one step less, two levels are re-spaced
            dt, last = factor * case.time.dt, row
            damped = case.scheme.damping < 1 and driver.model.step == 1 + seed % 3  # κ changes, and changes back
            row, state = driver.step(dt, safeguarded=damped), driver.state()
            level = state["phi"], state["mu"], state.get("p"), driver.velocity()
            equations, columns = reference.step(dt, *level, damping=1.0 if damped else None)
            for name, terms in equations.items():
                assert abs(sum(terms)).max() <= 1e-8 * max(abs(term).max() for term in terms), (name, row["step"])
            scale = driver.model.energy_scale
            assert_columns(row, columns, scale)
            gained = columns["energy_input"] + columns["energy_respacing"]
            lost = columns["dissipation_physical"] + columns["dissipation_numerical"]
            residual = columns["energy_discrete"] - last["energy_discrete"] + lost - gained
            assert abs(residual) <= 1e-9 * scale
            assert row["energy_residual"] == pytest.approx(residual, abs=1e-12 * max(scale, lost))
            assert driver.attempts[-1].error >= abs(state["phi"] - reference.star.phi).max() * (1 - 1e-9)
            assert_observations(driver, reference)
    return reference


@pytest.mark.parametrize("seed", range(40))
def test_steps_and_diagnostics_match_numpy(seed):
    check_against_numpy(seed, MPI.COMM_SELF)


@pytest.mark.parametrize("seed", range(40))
def test_they_match_with_either_scheme_and_any_options(seed):
    check_against_numpy(seed, MPI.COMM_SELF, case_with_options)


@pytest.mark.parametrize("seed", range(12))
def test_they_match_with_friction_and_hysteresis_of_contact_lines(seed):
    check_against_numpy(seed, MPI.COMM_SELF, case_with_lines, {"solver.preset": "direct"})


@pytest.mark.parametrize("seed", range(6))
def test_they_match_with_a_steep_density(seed):
    assert check_against_numpy(seed, MPI.COMM_SELF, changes=UNEQUAL | SHARP).is_steep


def stretched_case(seed):
    case = stretched(case_with_options(seed).replace({"output.probes": None, **UNEQUAL}), seed)
    assert case.domain.widest > 1.5 * case.domain.finest
    return case


@pytest.mark.parametrize("seed", range(8))
def test_they_match_on_stretched_grids(seed):
    check_against_numpy(seed, MPI.COMM_SELF, stretched_case)


@pytest.mark.parametrize("seed", [0, 1])
def test_they_match_where_a_step_is_traced_in_parts_or_not_at_all(seed):
    fast = {**UNEQUAL, "physics.viscosity": {"plus": 0.01, "minus": 0.02}, "solver.preset": "direct"}
    fast["scheme.damping"] = 1.0  # so that such long steps have one solution
    runs = (check_against_numpy(seed, MPI.COMM_SELF, changes={**fast, "time.dt": dt}) for dt in (0.1, 0.6))
    courant_numbers = [number for reference in runs for number in reference.courant_numbers]
    assert set(np.digitize(courant_numbers, [1, 8])) >= {1, 2}


@pytest.mark.parametrize("cells", [[2, 2], [3, 2], [2, 3, 4]])
@pytest.mark.parametrize("side", ["periodic", "no-slip"])
def test_they_match_on_grids_shorter_than_the_stencil(cells, side):
    sides = {f"boundary.{axis}": side for axis in "xyz"[: len(cells)]}
    check_against_numpy(len(cells), MPI.COMM_SELF, changes={**UNEQUAL, **sides, "domain.cells": cells})
    check_against_numpy(len(cells), MPI.COMM_SELF, changes={**UNEQUAL, **SHARP, **sides, "domain.cells": cells})


@pytest.mark.parametrize("ranks", [2, 3])
def test_they_match_on_several_ranks(ranks):
    run_script(Path(__file__), ranks=ranks)


def test_the_seeds_cover_every_extension_in_2d_and_3d():
    for seeds in (range(0, 40, 2), range(1, 40, 2)):
        cases = [random_case(seed) for seed in seeds]
        sides = [side for case in cases for ends in case.boundary.sides for side in ends]
        assert {side.type for side in sides} == {"no-slip", "free-slip", "periodic"}
        assert any(any(side.velocity) for side in sides)
        for choice in (
            lambda case: case.physics.flow,
            lambda case: case.physics.mobility_model == "degenerate",
            lambda case: case.physics.density.plus == case.physics.density.minus,
            lambda case: case.physics.viscosity.plus == case.physics.viscosity.minus,
            lambda case: any(case.physics.gravity),
            lambda case: case.forcing.phi is None,
            lambda case: case.forcing.velocity is None,
        ):
            assert set(map(choice, cases)) == {True, False}


def test_the_seeds_cover_every_option_of_the_high_resolution_scheme_in_2d_and_3d():
    for seeds in (range(0, 40, 2), range(1, 40, 2)):
        cases = [case for case in map(case_with_options, seeds) if case.scheme.high_resolution]
        mixings = {case.physics.viscosity_mixing for case in cases if case.physics.viscosity.half_jump}
        assert mixings == {"linear", "harmonic", "oriented"}
        assert {case.scheme.damping for case in cases} == {0, 0.03, 0.5, 1}
        for choice in (
            lambda case: case.physics.flow,
            lambda case: case.physics.flow and not (case.physics.density.half_jump or case.physics.viscosity.half_jump),
            lambda case: case.physics.mobility_model == "degenerate" and case.physics.mobility_floor > 0,
            lambda case: case.physics.gravity_model == "potential",
            lambda case: case.physics.mobility_model == "anisotropic",
            lambda case: case.scheme.volume_correction,
            lambda case: case.initial.saturate,
            lambda case: any(side.contact_angle != 90 for ends in case.boundary.sides for side in ends),
        ):
            assert set(map(choice, cases)) == {True, False}


if __name__ == "__main__":
    for seed in range(2):
        check_against_numpy(seed + 8 * MPI.COMM_WORLD.size, MPI.COMM_WORLD)
        check_against_numpy(seed + 8 * MPI.COMM_WORLD.size, MPI.COMM_WORLD, case_with_options)
        check_against_numpy(seed + 8 * MPI.COMM_WORLD.size, MPI.COMM_WORLD, stretched_case)
    # Boxes of two cells, which are thinner than the ghost layers; and the paper's scheme, which has only one layer.
    n = 2 * MPI.COMM_WORLD.size
    for seed, changes in [
        (0, {"domain.cells": [n, 3], "boundary.x": "periodic", **SHARP}),
        (2, {"domain.cells": [3, n + 1], "boundary.y": "no-slip"}),
        (1, {"domain.cells": [3, 2, n], "boundary.z": "free-slip", **SHARP}),
        (0, {"scheme.type": "cs-bdf2"}),
    ]:
        check_against_numpy(seed, MPI.COMM_WORLD, changes=UNEQUAL | changes)
