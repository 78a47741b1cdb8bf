"""The built-in drops, jet and Taylor bubble, on grids so coarse that they only come near their laws."""

import math

import numpy as np
import pytest
from mpi4py import MPI
from scipy import ndimage, optimize

from chns_petsc import Case, Results, Simulation


@pytest.fixture
def run(tmp_path):
    def coarsely(name, changes):
        with Simulation(Case.load(name, changes), output=tmp_path / name, comm=MPI.COMM_SELF, quiet=True) as simulation:
            simulation.run()
        return Results(tmp_path / name)

    return coarsely


def volumes(results):
    """Of the last frame's separate regions, from the bottom up."""
    regions, count = ndimage.label(results.field("phi") > 0)
    rings = 2 * math.pi * results.coordinates()[0] * math.prod(axis.finest for axis in results.case.domain.axes)
    return [np.sum(rings * (regions == i + 1)) for i in range(count)]


def test_the_tap_holds_its_rim_and_sheds_a_drop_a_little_over_tates_weight(run):
    results = run("dripping-tap", {"domain.cells": [24, 132], "time.end": 0.455, "output.fields_every": None})
    drop, _ = volumes(results)
    assert 1.0 < drop / 59.6e-9 < 1.3  # Harkins and Brown's volume, for no flow
    assert np.array_equal(results.field("phi")[-1] > 0, results.coordinates()[0] < 2e-3)


def test_the_drop_spreads_as_far_as_scheller_and_bousfield_found(run):
    results = run("drop-impact", {"domain.cells": [30, 66], "time.end": 0.006})
    widths = [(results.field("phi", frame) > 0).any(axis=0).mean() * 2.5 for frame in range(len(results.times))]
    assert max(widths) == pytest.approx(0.61 * (240 * math.sqrt(35)) ** 0.166, rel=0.15)
    assert widths[-1] < max(widths)


def test_a_violent_impact_on_a_coarse_grid_gains_no_energy(run):
    drops = [{"center": [0, 1.5e-3], "radius": 1e-3, "velocity": [0, -4.0]}, {"center": [0, -100], "radius": 100}]
    fine = {"x": [0, 8e-3], "y": [-6e-3, 7e-3]}
    changes = {"parameters.n": 8, "initial.drops": drops, "domain.fine": fine, "time.end": 1.6e-3}
    rows = run("drop-into-pool", changes).diagnostics
    assert np.cumsum(rows["energy_correction"]).max() < 0.02 * rows["energy_kinetic"][0]
    assert rows["energy_physical"][-1] < rows["energy_physical"][0] - 0.1 * rows["energy_kinetic"][0]


def test_a_drop_of_water_is_damped_as_lamb_found():
    """5 ν / R², to which the air adds a little. The lag of the volume correction's multiplier works against it."""
    tables = {
        "domain": {"coordinates": "axisymmetric", "size": [5e-3, 5e-3], "cell_size": 1e-3 / 16, "fine": "auto"},
        "boundary": {"y_min": "free-slip"},
        "physics": {"density": {"plus": 998, "minus": 1.2}, "viscosity": {"plus": 1e-3, "minus": 1.8e-5}},
        "initial": {"phi": "tanh((1e-3 - hypot(x / 0.97, y / 1.06)) / (sqrt(2) * epsilon))"},
        "time": {"end": 0.04},
    }
    tables["physics"]["surface_tension"] = 0.072
    with Simulation(Case.from_dict(tables), comm=MPI.COMM_SELF, quiet=True) as simulation:
        simulation.run()
        time, moment = (simulation.diagnostics[name] for name in ("time", "plus_moment_xx"))

    def swing(t, size, rate, frequency, phase, mean, drift):
        return size * np.exp(-rate * t) * np.cos(frequency * t + phase) + mean + drift * t

    late = time > 2e-3
    _, rate, frequency, *_ = optimize.curve_fit(swing, time[late], moment[late] / moment[0], [-0.06, 4, 760, 0, 1, 0])[
        0
    ]
    assert rate == pytest.approx(5.0, rel=0.1)
    assert frequency == pytest.approx(math.sqrt(8 * 0.072 / (998 * 1e-9)), rel=0.01)


def test_the_jet_sheds_a_drop_of_rayleighs_size(run):
    results = run("jet-breakup", {"domain.cells": [20, 160], "domain.size": [4e-4, 3.2e-3], "time.end": 0.0015})
    _, drop = volumes(results)
    assert (6 * drop / math.pi) ** (1 / 3) == pytest.approx(1.89 * 2e-4, rel=0.1)


def test_the_taylor_bubble_rises_as_fast_as_bugg_and_saad_measured(run):
    results = run("taylor-bubble", {"domain.cells": [16, 160], "time.end": 0.2})
    assert 911 * results.diagnostics["plus_velocity_y"][-1] * 0.019 / 0.084 == pytest.approx(27, rel=0.1)
    assert len(volumes(results)) == 1
