"""The routines that the benchmarks measure with, on shapes and limits whose answers are known."""

import math

import numpy as np
import pytest

from chns_petsc.verification.measures import cap_angle, fit_cap, peak, wave_amplitude
from chns_petsc.verification.spinodal.pfhub import cost_at
from chns_petsc.verification.two_fluids.prosperetti import relative_amplitude

EPSILON = 0.02


def profile(distance):
    return np.tanh(distance / (math.sqrt(2) * EPSILON))


def centres(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


def test_prosperetti_gives_the_values_that_basilisk_tabulates():
    # Sizes from the test capwave of the Basilisk project; the signs follow from the period of about 0.6.
    times = np.array([0.0, 0.0912868, 0.310376, 1.24150])
    ours = relative_amplitude(times, 2 * math.pi, 1.0, (1.0, 1.0), 0.0182571749236)
    assert ours == pytest.approx([1.0, 0.595840, -0.728960, 0.240361], abs=3e-5)


def test_prosperetti_tends_to_lambs_damping_of_a_free_surface():
    wavenumber, tension, density, viscosity = 2.0, 3.0, 1.5, 1e-3
    times = np.linspace(0, 100, 500)
    lamb = np.exp(-2 * viscosity * wavenumber**2 * times) * np.cos(math.sqrt(tension * wavenumber**3 / density) * times)
    assert relative_amplitude(times, wavenumber, tension, (density, 0.0), viscosity) == pytest.approx(lamb, abs=0.015)


@pytest.mark.parametrize("densities", [(1.0, 1.0), (1.0, 10.0), (1000.0, 1.0)])
def test_prosperetti_starts_at_rest_with_the_inviscid_acceleration(densities):
    time, omega_squared = 1e-4, 50.0 * 2.0**3 / sum(densities)
    first, next_one = relative_amplitude(np.array([0.0, time]), 2.0, 50.0, densities, 0.1)
    assert first == pytest.approx(1, abs=1e-13)
    assert 2 * (first - next_one) / time**2 == pytest.approx(omega_squared, rel=0.01)


def test_a_peak_is_found_between_uneven_samples_and_at_an_end():
    positions = np.array([0.0, 0.2, 0.5, 0.6, 1.0])
    assert peak(positions, 3 - (positions - 0.43) ** 2) == pytest.approx((0.43, 3.0))
    assert peak(positions, 2 * positions) == (1.0, 2.0)


def test_a_wave_far_lower_than_a_cell_is_measured_whatever_its_mean():
    x, y = centres(0, 0.5, 12), centres(-0.3, 0.3, 80)
    phi = profile(0.013 - 0.002 * np.cos(2 * math.pi * x) - y[:, None])
    assert wave_amplitude(phi, [x, y], 2 * math.pi) == pytest.approx(-0.002, rel=0.01)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("angle", [30, 75, 150])
def test_the_angle_of_an_exact_cap_is_found_whatever_happens_at_the_wall(dim, angle):
    radius = 0.8 if angle == 30 else 0.3
    height = -radius * math.cos(math.radians(angle))
    axes = [centres(0, 0.5, 40), centres(0, 0.5, 37), centres(0, 0.6, 45)][-dim:]
    up, *across = np.ix_(*axes[::-1])
    phi = profile(radius - np.sqrt((up - height) ** 2 + sum(line**2 for line in across)))
    phi[0] = 1.0
    fitted = fit_cap(phi, axes, clearance=2 * EPSILON)
    assert fitted == pytest.approx((height, radius), abs=1e-3)
    assert cap_angle(*fitted) == pytest.approx(angle, abs=0.05)


def test_a_drop_that_has_dissolved_or_left_the_wall_has_no_angle():
    axes = [centres(0, 1, 8), centres(0, 1, 6)]
    assert math.isnan(cap_angle(*fit_cap(-np.ones((6, 8)), axes, clearance=0.1)))
    assert math.isnan(cap_angle(0.5, 0.3))


def test_costs_are_interpolated_as_a_power_law_and_never_extrapolated():
    errors, costs = [1e-2, 1e-4], [1.0, 10.0]
    assert cost_at(1e-3, errors, costs) == pytest.approx(math.sqrt(10))
    assert math.isnan(cost_at(1e-5, errors, costs))
