"""The matrix-free Jacobian against differences of the residual, and the assembled matrix against both."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import case_with_options, driven, random_case, rough_data


def random_vector(driver, like, random):
    """Zero on walls, and in the pressure of the first cell, which the assembled matrix pins."""
    grid, vector = driver.grid, like.duplicate()
    values = random.uniform(-1, 1, vector.getLocalSize())
    values[grid.space.fixed] = 0.0
    if grid.flow and grid.comm.rank == 0:
        values[grid.entries(grid.space, grid.unknowns.rows.p).flat[0]] = 0.0
    vector.setArray(values)
    return vector


def check_jacobian(case, comm):
    random = np.random.default_rng(comm.rank)
    with driven(case.replace({"solver.preset": "direct"}), comm) as driver:
        driver.start(*rough_data(case, 1))
        driver.step()
        assert driver.model.attempt(case.time.dt).converged
        snes = driver.model.newton.snes
        matrix_free, assembled, _ = snes.getJacobian()
        assert (matrix_free.getType(), assembled.getType()[-3:]) == ("python", "aij")
        # The second point checks the entries that are renewed between Newton iterations.
        for _ in range(2):
            x, direction = (random_vector(driver, snes.getSolution(), random) for _ in range(2))

            def difference(size, x=x, direction=direction):
                ahead, behind = x.duplicate(), x.duplicate()
                snes.computeFunction(x + size * direction, ahead)
                snes.computeFunction(x - size * direction, behind)
                return (ahead - behind) / (2 * size)

            size = 1e-5 if case.scheme.high_resolution else 0.1  # the paper's residual is a cubic, so any is exact
            expected = (4 * difference(size) - difference(2 * size)) / 3
            snes.computeFunction(x, x.duplicate())
            snes.computeJacobian(x, matrix_free, assembled)
            for matrix in (matrix_free, assembled):
                product = x.duplicate()
                matrix.mult(direction, product)
                for field in driver.grid.unknowns.all:
                    rows = driver.grid.entries(driver.grid.space, field)
                    actual, wanted = (driver.whole(v.getArray(readonly=True)[rows]) for v in (product, expected))
                    np.testing.assert_allclose(actual, wanted, 0, 1e-9 * abs(wanted).max())


@pytest.mark.parametrize("seed", range(16))
def test_both_jacobians_are_the_derivative_of_the_residual(seed):
    check_jacobian(random_case(seed), MPI.COMM_SELF)


@pytest.mark.parametrize("seed", range(12))
def test_they_are_with_either_scheme_and_any_options(seed):
    check_jacobian(case_with_options(seed), MPI.COMM_SELF)


@pytest.mark.parametrize("scheme", ["cs-bdf2", "high-resolution"])
@pytest.mark.parametrize("cells", [[2, 2], [3, 2], [4, 5], [8, 13], [2, 3, 4]])
def test_they_are_on_the_shortest_periodic_axes(cells, scheme):
    dim = len(cells)
    changes = {"domain.cells": cells, **{f"boundary.{axis}": "periodic" for axis in "xyz"[:dim]}}
    changes |= {"scheme.type": scheme, "physics.flow": True, "physics.viscosity": {"plus": 0.1, "minus": 1.0}}
    check_jacobian(random_case(dim).replace(changes), MPI.COMM_SELF)


def test_they_are_on_three_ranks():
    run_script(Path(__file__), ranks=3)


if __name__ == "__main__":
    for seed in range(4):
        check_jacobian(random_case(seed), MPI.COMM_WORLD)
    thin = {"scheme.type": "high-resolution", "domain.cells": [6, 3], "boundary.x": "periodic"}
    for case in (case_with_options(1), case_with_options(0).replace(thin)):
        check_jacobian(case, MPI.COMM_WORLD)
