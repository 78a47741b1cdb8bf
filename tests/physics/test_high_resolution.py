"""The law without damping, and what saturation and the volume correction do to a drop."""

import math

import numpy as np
import pytest
from support.models import driven, rough_data

from chns_petsc.case import Case


def box(cells, changes):
    return Case.from_dict(
        {
            "domain": {"size": [1.0, 0.8, 0.9][: len(cells)], "cells": cells},
            "physics": {"epsilon": 0.05, "mobility": 1.0, "viscosity": 0.01, "capillarity": 1.0},
            "scheme": {"type": "high-resolution"},
            "initial": {"phi": 0},
            "time": {"dt": 0.01, "end": 1.0},
        }
    ).replace(changes)


@pytest.mark.parametrize("dt", [1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0, 1e3])
@pytest.mark.parametrize("damping", [0, 0.03, 1])
@pytest.mark.parametrize(("cells", "boundary"), [([20, 17], {"x": "periodic"}), ([9, 8, 7], {"y_max": "free-slip"})])
def test_rough_data_keep_the_law_at_any_step_and_damping(cells, boundary, damping, dt):
    case = box(cells, {"boundary": boundary, "scheme.damping": damping})
    phi, velocity = rough_data(case, 7)
    with driven(case) as driver:
        first = last = driver.start(phi, velocity)
        for _ in range(4):
            # As the step control does. Only a step that may have several solutions is let off.
            if driver.model.attempt(dt).converged:
                driver.rows.append(driver.model.accept())
            else:
                assert damping < 1 and 1.5 * dt / case.physics.epsilon**2 > 8
                driver.step(dt, safeguarded=True)
            driver.assert_invariants()
            row = driver.rows[-1]
            gain = row["energy_discrete"] - last["energy_discrete"] - row["energy_respacing"]
            assert gain <= 1e-12 * first["energy_discrete"]
            last = row
        assert abs(driver.field("phi").mean() - phi.mean()) <= 1e-12


def test_noise_is_damped_for_ten_steps_and_the_change_is_booked():
    with driven(box([20, 17], {"initial.noise": 0.1, "time.dt": 1e-4})) as driver:
        driver.start(*rough_data(driver.case, 1))
        for _ in range(12):
            driver.step()
            driver.assert_invariants()
        assert [row["step"] for row in driver.rows if row["energy_respacing"] < 0] == [11]


RADIUS, EPSILON = 0.4, 0.03


def drop(dim, changes=None):
    """A quarter or an eighth of a drop with σ = 1, in cells of 1.11 ε."""
    tables = {
        "domain.size": [0.8, 0.7, 0.7][:dim],
        **{f"boundary.{axis}": "free-slip" for axis in "xyz"[:dim]},
        "physics.epsilon": EPSILON,
        "physics.surface_tension": 1.0,
        "physics.viscosity": 1.0,
        "initial.drops": [{"center": [0.0] * dim, "radius": RADIUS}],
    }
    return box([24, 21, 21][:dim], tables | (changes or {}))


def shifts(driver):
    """Of φ in the middle of the drop, and in the far corner."""
    phi = driver.field("phi")
    return np.array([phi.flat[0] - 1, phi.flat[-1] + 1])


@pytest.mark.parametrize("dim", [2, 3])
def test_saturation_is_the_shift_that_the_curvature_asks_for(dim):
    with driven(drop(dim, {"initial.saturate": True})) as driver, driven(drop(dim)) as plain:
        volumes = [each.start()["plus_volume"] for each in (driver, plain)]
        np.testing.assert_allclose(shifts(driver), 0.236 * (dim - 1) * EPSILON / RADIUS, 0.03)
        assert volumes[0] == pytest.approx(volumes[1], rel=1e-3)

        once = shifts(driver)
        driver.model.add_level(plain.field("phi"), None, 0.01)
        np.testing.assert_allclose(shifts(driver), once, 1e-12)
        driver.step()
        driver.assert_invariants()


def test_saturating_twice_adds_little():
    with driven(drop(2, {"initial.saturate": True})) as driver:
        driver.start()
        once = shifts(driver)
        driver.start(driver.field("phi"))
        np.testing.assert_allclose(shifts(driver), once, 0.2)


@pytest.mark.parametrize("phi", ["0.3", "-0.95", "1", "-0.4 + 0.05 * sin(20 * x)"])
def test_saturation_leaves_a_mixture_or_one_fluid_alone(phi):
    case = box([20, 17], {"initial.phi": phi})
    with driven(case.replace({"initial.saturate": True})) as driver, driven(case) as plain:
        assert driver.start()["mass"] == pytest.approx(plain.start()["mass"], rel=1e-13)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("option", ["initial.saturate", "scheme.volume_correction", None])
def test_the_gauge_reads_laplaces_law_from_step_0_and_either_option_keeps_the_volume(dim, option):
    with driven(drop(dim, {option: True} if option else {})) as driver:
        first = row = driver.start()
        for steps in (0, 40):
            for _ in range(steps):
                row = driver.step()
                driver.assert_invariants()
            radius = (row["plus_volume"] * 2 * dim / math.pi) ** (1 / dim)
            pressure = driver.field("pressure")
            assert pressure.flat[0] - pressure.flat[-1] == pytest.approx((dim - 1) / radius, rel=0.02), row["step"]
        lost = 1 - row["plus_volume"] / first["plus_volume"]
        assert abs(lost) < 0.01 if option else lost > 0.03
        assert any(row["energy_input"] for row in driver.rows) == (option == "scheme.volume_correction")
