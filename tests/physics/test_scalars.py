"""Scalars, the tension and the viscosity in a step. Run as a script, this file compares ranks."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import UNEVEN_STEPS, case_with_options, driven, finish, stretched
from support.open_cases import open_case
from support.scalar_cases import assert_books_close, coated, with_scalars
from support.solid_cases import box, solid_case

from chns_petsc import Case

# Few kinds, since each compiles anew: a plain box in 2D and in 3D, an open one about an axis, and stretched solids.
RANDOM = {
    **{f"box-{seed}": (case_with_options, seed) for seed in (0, 2, 4, 6, 8, 3)},
    **{f"open-{seed}": (open_case, seed) for seed in (2, 10, 18)},
    **{f"solids-{seed}": (lambda seed: stretched(solid_case(seed), seed), seed) for seed in (2, 8)},
}


def random_run(name, comm=MPI.COMM_SELF):
    draw, seed = RANDOM[name]
    case = with_scalars(draw(seed), seed)
    with driven(case, comm) as driver:
        driver.start()
        for factor in UNEVEN_STEPS:
            driver.step(factor * case.time.dt)
            driver.assert_invariants()
        assert_books_close(driver.rows, case)
        return {scalar.name: driver.field(scalar.name) for scalar in case.scalars}


@pytest.mark.parametrize("name", RANDOM)
def test_the_energy_law_the_totals_and_the_bounds_hold(name):
    assert np.ptp(random_run(name)["T"]) > 0.1


@pytest.mark.parametrize(("ranks", "names"), [(2, ["box-3", "open-2"]), (3, ["box-2", "solids-8"])])
def test_ranks_agree(ranks, names):
    run_script(Path(__file__), *names, ranks=ranks)


def compare_ranks(names):
    for name in names:
        alone, shared = random_run(name), random_run(name, MPI.COMM_WORLD)
        for scalar, values in alone.items():
            np.testing.assert_allclose(shared[scalar], values, atol=1e-5, err_msg=f"{name}: {scalar}")


def at_rest(scalar, **changes):
    """Two layers on 5 x 21 cells, with φ = +1 above y = 0.43."""
    tables = {
        "domain": {"size": [0.25, 1.0], "cells": [5, 21]},
        "physics": {"viscosity": 1, "surface_tension": 1e-3},
        "initial": {"phi": "tanh((y - 0.43) / (sqrt(2) * epsilon))"},
        "scalars": [{"name": "q", "initial": 0} | scalar],
        "time": {"end": 30},
    }
    return Case.from_dict(tables).replace({key.replace("__", "."): value for key, value in changes.items()})


def test_two_layers_conduct_in_series():
    properties = {"capacity": {"plus": 4, "minus": 1}, "diffusivity": {"plus": 5, "minus": 0.5}}
    (rows,) = finish(at_rest(properties | {"boundary": {"y_min": {"value": 0}, "y_max": {"value": 1}}}))
    flux = 0.25 / (0.43 / 0.5 + 0.57 / 20)
    assert (rows["q_y_max_flux"][-1], rows["q_y_min_flux"][-1]) == pytest.approx((flux, -flux), rel=0.01)


def test_automatic_steps_follow_a_sink_and_a_late_pulse():
    (rows,) = finish(at_rest({"initial": 1, "capacity": 2, "source": "-2 * q"}, time__end=2))
    assert rows["q_max"][-1] == pytest.approx(math.exp(-2), rel=0.01)
    (rows,) = finish(at_rest({"initial": 1, "boundary": {"y_min": {"flux": "exp(-(t - 20)^2)"}}, "diffusivity": 1}))
    assert rows["q_total"][-1] - 0.25 == pytest.approx(0.25 * math.sqrt(math.pi), rel=0.01)


def test_they_follow_a_source_on_the_interface():
    (rows,) = finish(at_rest({"on": "interface", "source": "1 - q"}, time__end=1))
    assert rows["q_total"][-1] == pytest.approx(0.25 * (1 - math.exp(-1)), rel=0.01)


def test_a_run_is_not_steady_while_its_scalar_changes():
    scalar = {"diffusivity": 1, "boundary": {"y_min": {"value": 1}}}
    (rows,) = finish(at_rest(scalar, time__steady_tolerance=1e-3, time__dt_max=0.5, initial__phi=-1))
    assert rows["time"][-1] < 30 and rows["q_min"][-1] == pytest.approx(1, abs=1e-3)


def test_solids_hold_a_value_and_give_a_flux():
    """Steady conduction between two circles. The box is deep enough for kernels to pass over its corners."""
    inner = {"name": "core", "shape": "0.3 - hypot(x - 1.52, y - 1.49)"}
    outer = {"name": "shell", "shape": "hypot(x - 1.52, y - 1.49) - 0.9"}
    scalars = [
        {"name": name, "initial": 0, "diffusivity": 1, "boundary": {"core": {kind: 1}, "shell": {"value": 0}}}
        for name, kind in (("held", "value"), ("fed", "flux"))
    ]
    probes = [{"name": "mid", "position": [2.12, 1.49]}]
    (rows,) = finish(box(inner, cells=(61, 59), solids=[inner, outer], scalars=scalars, output__probes=probes))
    assert rows["held_core_flux"][-1] == pytest.approx(2 * math.pi / math.log(3), rel=0.005)
    assert rows["fed_shell_flux"][-1] == pytest.approx(-2 * math.pi * 0.3, rel=0.01)
    assert rows["mid_fed"][-1] == pytest.approx(0.3 * math.log(0.9 / 0.6), rel=0.015)


def test_the_work_of_the_tension_is_a_part_of_the_input():
    (rows,) = finish(coated({"physics.gravity": [0, 0], "solver.tolerance": 1e-9}))
    np.testing.assert_allclose(rows["energy_input"], rows["energy_marangoni"] + rows["energy_correction"], atol=1e-15)
    assert abs(rows["energy_residual"]).max() < 1e-4 * abs(rows["energy_marangoni"]).max()


def test_what_the_interface_gains_the_fluid_loses():
    (rows,) = finish(coated())
    assert rows["Gamma_total"][-1] > 1.3 * rows["Gamma_total"][0]
    assert np.ptp(rows["Gamma_total"] + rows["c_total"]) < 1e-13


def test_a_formula_that_never_varies_gives_the_flow_of_its_number():
    plain = {"scalars": [], "physics.surface_tension": 0.3, "physics.viscosity_mixing": "linear"}
    plain |= {"physics.mobility": 0.1, "solver.tolerance": 1e-10}
    (_, number), (_, law) = (
        finish(coated(plain | {"physics.viscosity.minus": it}), "v") for it in (0.1, "0.1 + 0 * shear_rate")
    )
    assert abs(number).max() > 0.01
    np.testing.assert_allclose(law, number, atol=1e-8)


if __name__ == "__main__":
    compare_ranks(sys.argv[1:])
