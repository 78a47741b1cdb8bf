"""The calibrated stencil and well, and the face values, against computations of their own in one dimension."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize
from support.models import driven

from chns_petsc.case import Case
from chns_petsc.physics.cahn_hilliard.calibration import calibrate

TENSION = 2 * math.sqrt(2) / 3
PLAIN = (1 / 90, 0, 0, 0, 0, 0)


def tension(numbers, h, offset):
    """The least energy of an interface on a cell's centre (offset 0) or on a face (0.5), which symmetry keeps there.

    Lengths are in ε. Along a diagonal, the stencil acts as that of one axis with the spacing h / √2.
    """
    well = np.polynomial.Polynomial([0, 0, 1 / 4, *numbers[1:]])

    def energy(half):
        phi = np.pad(np.concatenate([-half[::-1], [0.0] * (offset == 0), half]), 3, "edge")
        squares = [np.sum(np.diff(phi, n) ** 2) for n in (1, 2, 3)]
        return np.dot([1, 1 / 12, numbers[0]], squares) / (2 * h) + h * well(1 - phi**2).sum()

    start = np.tanh((np.arange(1, 10 / h) - offset) * h / math.sqrt(2))
    return minimize(energy, start, method="BFGS", options={"gtol": 1e-7}).fun


@pytest.mark.parametrize("h", [0.7, 1.0, 1.25])
def test_a_flat_interface_has_the_right_tension_and_is_not_pinned(h):
    (centre, face), (plain_centre, plain_face) = (
        [tension(numbers, h, offset) / TENSION for offset in (0, 0.5)] for numbers in (calibrate(h), PLAIN)
    )
    assert abs(centre - face) <= min(1e-5, abs(plain_centre - plain_face) / 20)
    assert centre == pytest.approx(1, abs=1e-3)
    for offset in (0, 0.5):
        assert tension(calibrate(h), h / math.sqrt(2), offset) == pytest.approx(TENSION, rel=1e-3)


@pytest.mark.parametrize("h", np.linspace(0.5, 1.5, 11))
def test_the_calibrated_well_keeps_its_shape(h):
    """It falls steadily from φ = 0 to 1, and A is not negative, as the energy law needs."""
    sixth, *gammas = calibrate(h)
    assert sixth > 0
    assert np.polynomial.Polynomial([0, 0, 1 / 4, *gammas]).deriv()(np.linspace(1e-3, 1, 200)).min() > 0


def slab(shift):
    """Two flat interfaces in a uniform stream, on the coarsest grid that the scheme is meant for."""
    return Case.from_dict(
        {
            "domain": {"size": [48.0, 3.0], "cells": [48, 3]},
            "boundary": {"x": "periodic", "y": "periodic"},
            "physics": {"epsilon": 0.8, "mobility": 1e-9, "viscosity": 1.0, "surface_tension": 1e-9},
            "scheme": {"type": "high-resolution"},
            "initial": {"phi": f"tanh((12 - abs(x - 22 - {shift})) / (sqrt(2) * epsilon))"},
            "time": {"dt": 0.02, "end": 1.0},
        }
    )


def test_the_solver_gives_a_flat_interface_that_tension_wherever_it_lies():
    tensions = []
    for shift in (0, 0.2, 0.5):
        with driven(slab(shift)) as driver:
            tensions.append(driver.start()["energy_physical"] / (2 * 3.0 * 1e-9))
    assert np.ptp(tensions) <= 1e-5
    assert tensions[0] == pytest.approx(1, abs=2e-3)


def test_a_stream_carries_a_tanh_without_distorting_it():
    errors = {}
    for scheme in ("high-resolution", "cs-bdf2"):
        with driven(slab(0).replace({"scheme.type": scheme})) as driver, driven(slab(2.3)) as exact:
            driver.start(velocity=[np.ones((3, 48)), np.zeros((3, 48))])
            for _ in range(115):
                driver.step()
            exact.start()
            errors[scheme] = abs(driver.field("phi") - exact.field("phi")).max()
    assert errors["high-resolution"] <= 2e-3 and errors["cs-bdf2"] > 0.05
