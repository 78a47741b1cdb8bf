"""The small versions of the benchmarks and the checks of the defaults, and the cases that are there to start from."""

import math

import numpy as np
import pytest
from mpi4py import MPI
from support.checks import BENCHMARKS, IN_PARALLEL, OF_THE_DEFAULTS, run_small
from support.launch import run_cli

from chns_petsc import Case, Simulation
from chns_petsc.verification.report import describe, store


@pytest.mark.parametrize("name", OF_THE_DEFAULTS + BENCHMARKS)
def test_the_small_version_passes_and_is_drawn(name, tmp_path):
    report = run_small(name)
    assert report.passed, describe(report)
    store(report, tmp_path, name)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_others_pass_on_two_ranks(tmp_path):
    run_cli("verify", *IN_PARALLEL, "--small", "--output", str(tmp_path), ranks=2)
    assert {path.stem for path in tmp_path.glob("*.png")} == set(IN_PARALLEL)


def test_a_cavity_that_is_too_coarse_misses():
    report = run_small("cavity", (17,))
    assert [finding.passed for finding in report.findings] == [True, False, False, False]


def test_a_wall_that_ignores_its_angle_misses():
    report = run_small("sessile-drop", changes={"boundary.y_min.contact_angle": 90, "physics.flow": False})
    assert not report.passed
    assert report.table["fitted angle"] == pytest.approx([90], abs=0.5)


def history(name, changes):
    with Simulation(Case.load(name, changes), comm=MPI.COMM_SELF, quiet=True) as simulation:
        simulation.run()
        return simulation.diagnostics


def test_a_drop_in_shear_leans_with_the_flow_and_stretches_more_at_a_higher_capillary_number():
    deformations = []
    for capillary_number in (0.05, 0.2):
        changes = {"domain.cells": [64, 48], "physics.epsilon": 0.15, "time.end": 0.5, "time.tolerance": 0.01}
        rows = history("drop-in-shear", changes | {"parameters.Ca": capillary_number})
        xx, xy, yy = (rows[f"plus_moment_{axes}"][-1] for axes in ("xx", "xy", "yy"))
        assert 25 < math.degrees(math.atan2(2 * xy, xx - yy) / 2) < 45
        short, long = np.sqrt(np.linalg.eigvalsh([[xx, xy], [xy, yy]]))
        deformations.append((long - short) / (long + short))
    assert 0.02 < deformations[0] < deformations[1] / 2 < 0.1


def test_a_drop_in_shear_settles_under_adaptive_steps():
    rows = history("drop-in-shear", {"domain.cells": [64, 48], "physics.epsilon": 0.125, "time.end": 8})
    times, shape = (rows[name][rows["time"] > 4] for name in ("time", "plus_deformation"))
    assert abs(shape - np.polyval(np.polyfit(times, shape, 3), times)).max() < 1e-4  # it drifts, as the drop dissolves
    assert np.ptp(shape) < 0.03 * shape[-1]


def test_rayleigh_taylor_starts_at_the_rate_of_linear_theory():
    # From rest, a'' = A g k a, so the speed at the crest is A g k a t. The interface's width lowers it a little.
    phi = "tanh((y + 0.01 * cos(2 * pi * x)) / (sqrt(2) * epsilon))"
    changes = {"domain.cells": [16, 128], "domain.size": [0.5, 1.0], "domain.origin": [0.0, -0.5], "initial.phi": phi}
    rows = history("rayleigh-taylor", changes | {"time.end": 0.1})
    assert 0.8 < rows["max_speed"][-1] / (0.5 * 2 * math.pi * 0.01 * 0.1) < 1.05
    assert rows["plus_velocity_y"][-1] < 0


def test_the_air_bubble_starts_as_a_cylinder_with_its_added_mass_would():
    # In unbounded water it would accelerate at almost g. The walls and the viscosity take a part of that.
    rows = history("air-bubble", {"time.end": 6e-4})
    assert 0.5 < rows["plus_velocity_y"][-1] / (9.81 * rows["time"][-1]) < 1.0


def test_the_mixture_in_3d_separates_and_starts_to_flow():
    rows = history("spinodal-3d", {"domain.cells": [12, 12, 12], "domain.size": [0.25] * 3, "time.end": 0.4})
    assert rows["phi_min"][-1] < -0.8 and rows["phi_max"][-1] > 0.8
    assert rows["max_speed"][-1] > 1e-3
    assert np.all(np.diff(rows["energy_discrete"]) < 0)
