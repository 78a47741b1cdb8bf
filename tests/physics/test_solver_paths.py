"""Every way to solve a step gives the same fields, and the default's work doesn't grow with the problem."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import TIGHT, assert_same_fields, case_with_options, driven, random_case

from chns_petsc.case import Case

PRESETS = [{"solver.preset": preset} for preset in ("multigrid", "amg", "direct")]
NEED_ENTRIES = [{"solver.options": f"-{prefix}pc_type lu"} for prefix in ("", "fieldsplit_phase_", "fieldsplit_flow_")]
SIDES = [(dim, kind) for dim in (2, 3) for kind in ("no-slip", "free-slip", "periodic")]


def run(case, steps, comm=MPI.COMM_SELF):
    """The last fields, and the Krylov iterations of each step."""
    with driven(case, comm) as driver:
        driver.start()
        for _ in range(steps):
            driver.step()
            driver.assert_invariants()
        assert driver.model.unused_options() == []
        return driver.state(), [attempt.krylov_iterations for attempt in driver.attempts]


def drop_case(dim, kind):
    """A drop across a corner, on a grid that no count of ranks divides evenly."""
    return Case.from_dict(
        {
            "domain": {"size": [1.0, 0.8, 0.7][:dim], "cells": [23, 17] if dim == 2 else [11, 7, 5]},
            "boundary": dict.fromkeys("xyz"[:dim], kind),
            "physics": {"epsilon": 0.07, "mobility": 0.1, "viscosity": 0.05, "capillarity": 2.0},
            "initial": {"drops": [{"center": [0.15, 0.2, 0.1][:dim], "radius": 0.3}]},
            "time": {"dt": 0.01, "end": 1.0},
        }
    )


def check_paths_agree(case, ways, comm=MPI.COMM_SELF, steps=3):
    """Against a tight direct solve on one rank."""
    expected, _ = run(case.replace({"solver.preset": "direct", "solver.options": TIGHT}), steps)
    for way in ways:
        assert_same_fields(run(case.replace(way), steps, comm)[0], expected, 1e-6)


@pytest.mark.parametrize(("dim", "kind"), SIDES)
def test_presets_and_factorisations_agree_on_each_kind_of_side(dim, kind):
    check_paths_agree(drop_case(dim, kind), PRESETS + NEED_ENTRIES)


@pytest.mark.parametrize("seed", range(8))
def test_presets_agree_with_the_extensions(seed):
    check_paths_agree(random_case(seed), PRESETS)


@pytest.mark.parametrize("seed", range(8))
def test_presets_agree_with_either_scheme_and_any_options(seed):
    check_paths_agree(case_with_options(seed), PRESETS)


@pytest.mark.parametrize("ranks", [2, 3])
def test_they_agree_with_one_rank_on_several(ranks):
    run_script(Path(__file__), ranks=ranks)


def test_the_default_is_a_schur_fieldsplit_that_assembles_nothing():
    with driven(drop_case(2, "no-slip")) as driver:
        driver.start()
        driver.step()
        ksp = driver.model.newton.snes.getKSP()
        assert ksp.getPC().getType() == "fieldsplit"
        inner = ksp.getPC().getFieldSplitSchurGetSubKSP()
        assert [solver.getOptionsPrefix() for solver in inner] == ["fieldsplit_flow_", "fieldsplit_phase_"]
        assert {solver.getOperators()[1].getType() for solver in [ksp, *inner]} == {"python"}


def test_the_default_stays_near_a_tight_solve_over_200_steps():
    case = Case.load("coalescence").replace({"domain.cells": [48, 48], "physics.epsilon": 0.025})
    default, tight = (run(case.replace({"solver.options": options}), 200)[0] for options in ("", TIGHT))
    assert abs(default["phi"] - tight["phi"]).max() <= 1e-5


def bubble(length=1.0, time=1.0, mass=1.0):
    """A 1 mm air bubble in water, with these units in metres, seconds and kilograms."""
    density, viscosity = mass / length**3, mass / (length * time)
    return Case.from_dict(
        {
            "domain": {"size": [1e-3 / length, 3e-3 / length], "cells": [24, 72]},
            "boundary": {"x": "free-slip"},
            "physics": {
                "epsilon": 5e-5 / length,
                "mobility": 1e-6 * time / length**2,
                "density": {"plus": 1.2 / density, "minus": 998.0 / density},
                "viscosity": {"plus": 1.8e-5 / viscosity, "minus": 1e-3 / viscosity},
                "surface_tension": 0.072 * time**2 / mass,
                "gravity": [0.0, -9.81 * time**2 / length],
            },
            "initial": {"drops": [{"center": [0.0, 1e-3 / length], "radius": 5e-4 / length}]},
            "time": {"dt": 2e-5 / time, "end": 1.0},
        }
    )


def test_si_units_give_the_result_and_the_work_of_the_scaled_twin():
    length, time, mass = 1e-3, 4e-3, 1e-6
    (si, si_work), (scaled, scaled_work) = run(bubble(), 12), run(bubble(length, time, mass), 12)
    units = {"phi": 1, "mu": 1, "u": length / time, "v": length / time, "p": mass / (length * time**2)}
    assert si_work == scaled_work
    assert abs(scaled["v"]).max() > 1e-3
    assert_same_fields({name: values / units[name] for name, values in si.items()}, scaled, 1e-8)


def rising_bubble(cells, density, viscosity):
    """Half of Hysing's box."""
    return Case.from_dict(
        {
            "domain": {"size": [0.5, 2.0], "cells": [cells // 2, 2 * cells]},
            "boundary": {"x": "free-slip"},
            "physics": {
                "epsilon": 0.02,
                "mobility": 0.0021,
                "density": {"plus": density, "minus": 1000.0},
                "viscosity": {"plus": viscosity, "minus": 10.0},
                "surface_tension": 1.96,
                "gravity": [0.0, -0.98],
            },
            "initial": {"drops": [{"center": [0.0, 0.5], "radius": 0.25}]},
            "time": {"dt": 0.01, "end": 1.0},
        }
    )


def test_a_density_ratio_of_1000_costs_at_most_three_times_the_iterations_on_any_grid():
    for cells in (64, 128):
        matched, unequal = (sum(run(rising_bubble(cells, *fluid), 10)[1]) for fluid in [(1000.0, 10.0), (1.0, 0.1)])
        assert unequal <= 3 * matched, (cells, matched, unequal)


@pytest.mark.parametrize(
    ("case", "sizes"),
    [
        (lambda n: Case.load("coalescence").replace({"domain.cells": [n, n]}), (128, 256)),
        (lambda n: rising_bubble(n, 1.0, 0.1), (64, 192)),
    ],
    ids=["coalescence", "density ratio 1000"],
)
def test_iterations_hardly_grow_under_refinement(case, sizes):
    coarse, fine = (np.mean(run(case(n), 10)[1]) for n in sizes)
    assert fine <= 1.3 * coarse, (coarse, fine)


if __name__ == "__main__":
    # The default meets every case. Stock solvers are slow on shared cores, so they take turns.
    world = MPI.COMM_WORLD
    cases = [*(drop_case(*side) for side in SIDES), random_case(2 * world.size), random_case(2 * world.size + 1)]
    cases += [case_with_options(2 * world.size + seed) for seed in range(2)]
    for number, case in enumerate(cases):
        stock = PRESETS[1:] + NEED_ENTRIES * case.physics.flow
        check_paths_agree(case, [PRESETS[0], stock[(number + world.size) % len(stock)]], world, steps=2)
