"""A meniscus that surface tension stops at a pressure side stays there quietly, and lets the rest flow."""

import math
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import finish

from chns_petsc import Case, Simulation

ANGLE, NARROW, WIDE = 140, 0.2, 0.68


def two_channels(pressure, **changes):
    """Oil stands in the mouths of two channels, whose walls the water wets. It has left the narrow one by t = 6."""
    tables = {
        "domain": {"size": [1.525, 1.0], "cells": [61, 40]},
        "boundary": {
            "x_min": {"type": "pressure", "pressure": pressure, "phi": 1},
            "x_max": {"type": "pressure", "phi": -1},
            "y": {"type": "no-slip", "contact_angle": ANGLE},
        },
        "physics": {"epsilon": "auto", "mobility": "auto", "viscosity": 0.3, "surface_tension": 1, "slip_length": 0},
        "initial": {"phi": "tanh((0.06 - x) / (sqrt(2) * epsilon))"},
        "time": {"dt": "auto", "end": 5},
        "solids": [{"name": "divider", "shape": f"min(y - {NARROW}, {1 - WIDE} - y)", "contact_angle": ANGLE}],
    }
    return Case.from_dict(tables).replace({key.replace("__", "."): value for key, value in changes.items()})


def entry_pressure(width):
    return -2 * math.cos(math.radians(ANGLE)) / width


BETWEEN = 1.5 * entry_pressure(WIDE)


@pytest.mark.parametrize("scheme", ["cs-bdf2", "high-resolution"])
def test_oil_enters_only_the_wide_channel_and_the_pressure_in_the_other_does_not_chatter(scheme):
    assert entry_pressure(NARROW) > 2 * BETWEEN
    with Simulation(two_channels(BETWEEN, scheme__type=scheme, time__dt=0.01, time__end=7), quiet=True) as simulation:
        simulation.start()
        mouth = []
        for _ in range(700):
            simulation.step()
            mouth.append(simulation.gather("pressure")[:8, 0])
        phi, u, rows = simulation.gather("phi"), simulation.gather("u"), simulation.diagnostics
    assert abs(np.diff(mouth[400:], 2, axis=0)).max() < 0.01 * BETWEEN
    assert phi[4, 4] < -0.5 < 0.5 < phi[26, 8]
    assert abs(u[4, 30]) < 0.02 * u[26, 30]
    assert abs(rows["energy_residual"]).max() < 1e-4 * abs(rows["energy_discrete"]).max()


def test_automatic_steps_follow_the_meniscus_that_moves():
    (rows,) = finish(two_channels(BETWEEN))
    assert np.median(rows["dt"]) > 0.005


def dry_channel(pressure, angle=ANGLE, outside=1, **changes):
    """Half a channel 0.5 wide, with none of the fluid outside in it."""
    mouth = {"type": "pressure", "pressure": pressure, "phi": outside}
    sides = {"x_min": mouth, "x_max": "pressure", "y_min": "free-slip", "y_max": {"contact_angle": angle}}
    box = {"domain__size": [0.75, 0.25], "domain__cells": [30, 10], "physics__viscosity": 0.1, "time__end": 1.5}
    return two_channels(0, boundary=sides, solids=[], initial__phi=-outside, **box | changes)


@pytest.mark.parametrize(
    ("share", "angle", "outside", "scheme"),
    [
        (1.2, ANGLE, 1, "cs-bdf2"),
        (1.2, ANGLE, 1, "high-resolution"),
        (1.2, 180 - ANGLE, -1, "high-resolution"),
        (0.0, math.degrees(math.acos(-0.2 * math.cos(math.radians(ANGLE)))), 1, "high-resolution"),
    ],
)
def test_a_fluid_enters_a_box_with_none_of_it_at_washburns_rate(share, angle, outside, scheme):
    """Each has a fifth of the first one's entry pressure to spare. The contact line's friction takes a little."""
    long = {"domain__size": [1.5, 0.25], "domain__cells": [60, 10], "time__end": 3}
    (rows,) = finish(dry_channel(share * entry_pressure(0.5), angle, outside, scheme__type=scheme, **long))
    washburn = 0.2 * entry_pressure(0.5) * 0.5**3 / (24 * 0.1 * 1.5)
    assert 0.6 * washburn < -rows["x_min_flow"][-1] < washburn
    assert abs(rows["energy_residual"]).max() < 1e-4 * abs(rows["energy_discrete"]).max()


def test_it_is_held_below_the_entry_pressure_and_enters_when_the_pressure_rises():
    (rows,) = finish(dry_channel(f"{entry_pressure(0.5)} * where(t < 2, 0.8, 1.2)", time__end=3.5))
    held = np.searchsorted(rows["time"], 1.9)
    assert abs(rows["x_min_flow"][held]) < 0.02 * -rows["x_min_flow"][-1]
    assert rows["plus_volume"][held] < 0.02 < 0.04 < rows["plus_volume"][-1]  # a cap at the entry pressure has 0.024


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_agree_with_one(ranks):
    run_script(Path(__file__), ranks=ranks)


if __name__ == "__main__":
    shallow = "tanh((0.04 - x) / (sqrt(2) * epsilon))"
    case = two_channels(BETWEEN, initial__phi=shallow, time__dt=0.01, time__end=0.5, solver__tolerance=1e-9)
    (together,), (alone,) = finish(case, comm=MPI.COMM_WORLD), finish(case)
    assert together["x_min_plus_flow"] == pytest.approx(alone["x_min_plus_flow"], abs=1e-6)
