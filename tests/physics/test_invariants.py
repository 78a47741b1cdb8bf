"""With default settings, every step converges and keeps the energy law, the mass and a zero divergence."""

import numpy as np
import pytest
from support.models import driven, random_case, rough_data
from support.reference import Mesh

from chns_petsc.case import Case

STEPS = [1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0]


@pytest.mark.parametrize("dt", STEPS)
@pytest.mark.parametrize(
    ("cells", "boundary"),
    [([33, 24], {}), ([20, 27], {"x": "periodic", "y_max": "free-slip"}), ([9, 12, 7], {"z": "periodic"})],
)
def test_rough_data_at_any_step_never_gains_energy(cells, boundary, dt):
    case = Case.from_dict(
        {
            "domain": {"size": [1.0, 0.8, 0.9][: len(cells)], "cells": cells},
            "boundary": boundary,
            "physics": {"epsilon": 0.05, "mobility": 1.0, "viscosity": 0.01, "capillarity": 1.0},
            "initial": {"phi": 0},
            "time": {"dt": dt, "end": 1.0},
        }
    )
    phi, velocity = rough_data(case, 7)
    with driven(case) as driver:
        driver.start(phi, velocity)
        for _ in range(5):
            driver.step()
            driver.assert_invariants()
        energy = [row["energy_discrete"] for row in driver.rows]
        assert np.diff(energy).max() <= 1e-12 * energy[0]
        assert abs(driver.field("phi").mean() - phi.mean()) <= 1e-12


@pytest.mark.parametrize("seed", range(100, 160))
def test_any_mix_of_extensions_keeps_the_invariants(seed):
    case, random = random_case(seed, cells=(8, 24)), np.random.default_rng(seed)
    mesh = Mesh(case)
    with driven(case) as driver:
        first = driver.start(*(rough_data(case, seed) if seed % 3 == 0 else ()))
        for factor in [1, 1, *random.uniform(0.3, 2, 4)]:
            driver.step(factor * case.time.dt)
            driver.assert_invariants()
        if case.forcing.phi is None:
            assert abs(mesh.integral(driver.field("phi")) - first["mass"]) <= 1e-12 * case.domain.volume
        if case.physics.flow:
            assert abs(mesh.divergence(driver.velocity())).max() <= 1e-9 * driver.model.speed_scale / min(mesh.h)


def test_a_steady_source_adds_its_mass_whatever_the_steps():
    case = random_case(0).replace({"forcing.phi": 0.25})
    with driven(case) as driver:
        first = driver.start()
        for dt in [0.01, 0.02, 0.02, 0.005, 0.03]:
            row = driver.step(dt)
            assert row["mass"] - first["mass"] == pytest.approx(0.25 * case.domain.volume * row["time"], abs=1e-13)
