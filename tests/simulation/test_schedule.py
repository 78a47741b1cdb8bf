"""Schedules, and the arithmetic of the step controller."""

import math
import random

import pytest

from chns_petsc import InputError
from chns_petsc.stepping import schedule
from chns_petsc.stepping.step_control import land, next_proposal


def steps_called(callback_of, dt, steps):
    called = []
    callback = callback_of(lambda: called.append(step))
    callback.arm(0.0)
    for step in range(steps + 1):
        callback.call_if_due(step, schedule.count_up(step, dt))
    return called


@pytest.mark.parametrize(("dt", "ratio"), [(0.01, 10), (1 / 3, 3), (0.7, 7), (3e-9, 11), (1e-3 / 7, 1)])
def test_intervals_never_drift(dt, ratio):
    called = steps_called(lambda f: schedule.Callback(f, schedule.every(ratio * dt)), dt, 20_000)
    assert called == list(range(0, 20_001, ratio))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((0.25, None, None), [0, 3, 5, 8, 10]),
        ((0.01, None, None), list(range(11))),
        ((None, 4, None), [0, 4, 8]),
        ((None, None, None), list(range(11))),
        ((None, None, [0.7, 0.3, 0.31, 0.32, 5]), [3, 4, 7]),
        ((None, None, [0, 1]), [0, 10]),
    ],
)
def test_callback_runs_at_the_first_step_that_reaches_its_time(arguments, expected):
    assert steps_called(lambda f: schedule.user_callback(f, *arguments), 0.1, 10) == expected


@pytest.mark.parametrize(
    "arguments",
    [(0, None, None), (math.nan, None, None), (None, 0, None), (None, 1.5, None), (None, None, [-1]), (1, 1, None)],
)
def test_bad_schedules_are_refused(arguments):
    with pytest.raises(InputError, match="add_callback"):
        schedule.user_callback(print, *arguments)


def test_times_per_decade():
    after, times = schedule.per_decade(2, first_step=0.1), [0.0]
    for _ in range(5):
        times.append(after(times[-1]))
    assert times[1:] == pytest.approx([0.1, math.sqrt(0.1), 1, math.sqrt(10), 10], rel=1e-14)


@pytest.mark.parametrize(
    ("end", "dt", "final"), [(3.0, 0.01, 3.0), (1.0, 0.3, 1.2), (0.07, 0.01, 0.07), (0.0, 1.0, 0.0)]
)
def test_final_time(end, dt, final):
    assert schedule.final_time(end, dt) == final


def test_landing_is_exact_and_leaves_no_sliver():
    chance = random.Random(1)
    for _ in range(500):
        now, proposal = chance.uniform(0, 100), 10 ** chance.uniform(-4, 1)
        target = now + proposal * chance.choice([chance.uniform(1, 20), chance.randint(1, 9) + 1e-7])
        while now < target:
            dt, now = land(now, proposal, target)
            assert 0.499 * proposal <= dt <= proposal * (1 + 1e-9)
        assert now == target


def test_proposal_follows_the_fourth_root_within_limits():
    assert [next_proposal(1.0, 1.0, error) for error in (0.0, 0.5, 1.0, 2.0)] == pytest.approx(
        [1.5, 2**0.25, 1, 2**-0.25]
    )
    # A step cut to a tenth has a hundredth of the error, and says nothing about a longer one.
    assert next_proposal(1.0, 0.1, 0.01) == pytest.approx(1.0)
    assert next_proposal(1.0, 0.1, 0.0) == 1.0
