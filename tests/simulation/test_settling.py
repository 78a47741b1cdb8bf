"""The judge of settling, on signals whose future is known."""

import json
import math
from dataclasses import asdict

import numpy as np
import pytest

from chns_petsc.stepping.settling import Settling

TOLERANCE = 1e-3


def settles_at(signal, until, growing, noise=0.0, seed=0):
    """The time at which it is taken for settled, or None. Steps are short, or grow as far as they may."""
    judge, time, dt, random = Settling(shortest=1.0), 0.0, 1e-3, np.random.default_rng(seed)
    while time < until:
        dt = min(1.5 * dt, judge.longest_step(time) if growing else max(0.02, time / 100))
        time += dt
        if judge.add(time, signal(time) + noise * TOLERANCE * random.normal(), TOLERANCE):
            return time
    return None


steps = pytest.mark.parametrize("growing", [False, True])


@steps
@pytest.mark.parametrize(("scale", "size"), [(1.0, 1.0), (300.0, 0.01)])
def test_an_exponential_ends_within_the_tolerance_and_promptly(growing, scale, size):
    needed = scale * math.log(size / TOLERANCE)
    time = settles_at(lambda t: 7 + size * math.exp(-t / scale), 10 * needed, growing)
    assert needed <= time <= 2.5 * needed


@steps
@pytest.mark.parametrize(("slow", "size"), [(30.0, -0.01), (1000.0, 0.01)])
def test_a_fast_transient_hides_no_slow_one(growing, slow, size):
    needed = slow * math.log(abs(size) / TOLERANCE)
    time = settles_at(lambda t: math.exp(-t) + size * math.exp(-t / slow), 10 * needed, growing)
    assert needed <= time <= 2.5 * needed


@pytest.mark.parametrize(("power", "growing"), [(0.5, True), (2.0, False)])
def test_a_power_law_is_followed_to_within_the_tolerance(growing, power):
    time = settles_at(lambda t: 0.1 * (1 + t) ** -power, 1e9, growing)
    assert 0.1 * (1 + time) ** -power <= TOLERANCE


@steps
@pytest.mark.parametrize("creep", [lambda t: 1e-5 * t, lambda t: 1e-4 * math.sqrt(t), lambda t: 1e-4 * math.log1p(t)])
def test_a_creep_never_settles(growing, creep):
    assert settles_at(lambda t: math.exp(-t) + creep(t), 1e3, growing) is None


@steps
@pytest.mark.parametrize("a", [1e-3, 1e-8])
def test_a_bottleneck_is_waited_out(growing, a):
    """x' = a + x² from −1 to 1, which takes about π / √a."""
    root, angle = math.sqrt(a), math.atan(1 / math.sqrt(a))
    jump = 2 * angle / root
    time = settles_at(lambda t: root * math.tan(min(root * t - angle, angle)), 10 * jump, growing)
    assert jump < time < 3 * jump


@steps
def test_just_below_a_bottleneck_it_settles(growing):
    """x' = −10⁻⁴ + x² comes to rest at −0.01."""
    time = settles_at(lambda t: -0.01 / math.tanh(0.01 * (t + 1)), 1e3, growing)
    assert 0.01 / math.tanh(0.01 * (time + 1)) - 0.01 <= TOLERANCE


@pytest.mark.parametrize(("period", "quality"), [(20.0, 0.3), (200.0, 1.0), (2.0, 5.0)])
def test_an_oscillation_does_not_end_at_a_turning_point(period, quality):
    def signal(t):
        return 0.1 * np.exp(-t / (quality * period)) * np.cos(2 * np.pi * t / period)

    needed = quality * period * math.log(0.1 / TOLERANCE)
    time = settles_at(signal, 10 * needed, growing=False)
    assert abs(signal(np.linspace(time, time + period, 100))).max() <= TOLERANCE and time <= 3 * needed


@steps
@pytest.mark.parametrize(
    "signal", [lambda t: min(1e-7 * t**2, 1.0), lambda t: 0.0 if t < 4 else 1 - math.exp(4 - t), math.sin]
)
def test_a_quiet_start_is_not_the_end(growing, signal):
    time = settles_at(signal, 1e2 if signal is math.sin else 1e4, growing)
    assert time is None if signal is math.sin else abs(signal(time) - 1) <= TOLERANCE


@steps
@pytest.mark.parametrize("seed", range(2))
def test_noise_and_a_faint_drift_delay_nothing_much(growing, seed):
    needed = math.log(1 / TOLERANCE)
    time = settles_at(lambda t: math.exp(-t) + 1e-7 * t, 100, growing, noise=0.03, seed=seed)
    assert needed <= time <= 4 * needed
    assert settles_at(lambda t: math.exp(-t) + 1e-4 * t, 100, growing, noise=0.03, seed=seed) is None


@steps
@pytest.mark.parametrize("value", [0.0, 0.3])
def test_a_constant_settles_after_the_wait(growing, value):
    assert 5 <= settles_at(lambda t: value, 100, growing) <= 5.5


def test_what_is_not_a_number_never_settles():
    assert settles_at(lambda t: math.nan, 100, True) is None


def test_it_goes_on_alike_from_a_checkpoint():
    judge, times = Settling(1.0), np.linspace(0.01, 5, 500).tolist()
    for time in times[:333]:
        judge.add(time, math.exp(-time), TOLERANCE)
    copy = Settling(**json.loads(json.dumps(asdict(judge))))
    for time in times[333:]:
        for each in judge, copy:
            each.add(time, math.exp(-time), TOLERANCE)
    assert copy == judge and judge.to_come >= math.exp(-5)
