import math

import numpy as np
import pytest
from support.case_tables import bubble

from chns_petsc.problem import Case
from chns_petsc.problem.groups import dimensionless_groups, drop_warnings, resolution_warnings
from chns_petsc.problem.initial import formula_faults, noise, sample_phi
from chns_petsc.problem.source import built_in_cases


def coordinates(case, face_axis=None):
    domain = case.domain
    axes = [
        domain.origin[axis] + (np.arange(count) + 0.5 * (axis != face_axis)) * domain.spacing[axis]
        for axis, count in enumerate(domain.cells)
    ]
    return np.ix_(*axes[::-1])[::-1]


def test_the_coalescence_drops():
    case = Case.load("coalescence", {"domain.cells": [40, 30]})
    x, y = coordinates(case)
    expected = 1 + sum(np.tanh((0.15 - np.hypot(x - at, y - 0.5)) / (math.sqrt(2) * 0.01)) for at in (0.35, 0.65))
    np.testing.assert_allclose(sample_phi(case, (x, y)), expected, atol=1e-13)


def test_a_drop_wraps_only_around_periodic_axes():
    def drop(*center):
        changes = {"domain.cells": [10, 8, 6], "boundary.x": "periodic", "boundary.z": "periodic"}
        case = Case.load("coalescence-3d", changes | {"initial.drops": [{"center": center, "radius": 0.3}]})
        return sample_phi(case, coordinates(case))

    corner = drop(0, 0, 0)
    np.testing.assert_allclose(corner, np.roll(drop(0.625, 0, 0.5), (3, 5), axis=(0, 2)), atol=1e-13)
    assert corner[-1, 0, -1] > 0.99
    assert corner[0, -1, 0] == -1


def test_noise_is_the_same_on_any_block():
    case = Case.load("coalescence-3d", {"domain.cells": [9, 7, 5], "initial.noise": 0.1})
    assert np.array_equal(noise(case, (4, 2, 1), (5, 3, 2)), noise(case, (0, 0, 0), (9, 7, 5))[1:3, 2:5, 4:9])


def test_noise_is_uniform_and_unrelated_between_cells_and_seeds():
    first, second = (
        noise(Case.load("spinodal", {"initial.seed": seed, "initial.noise": 2}), (0, 0), (128, 128)) for seed in (0, 1)
    )
    assert np.unique([first, second]).size == 2 * 128**2
    np.testing.assert_allclose(np.quantile(first, [0, 0.25, 0.5, 0.75, 1]), [-2, -1, 0, 1, 2], atol=0.05)
    for other in (second, np.roll(first, 1, 0), np.roll(first, 1, 1)):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 4 / 128


def test_formulas_that_are_not_finite_are_named_with_a_place():
    def faults(changes):
        case = bubble(changes)
        return formula_faults(case, lambda axis: coordinates(case, axis))

    found = faults({"initial.phi": "sqrt(0.9 - x)", "forcing.velocity": ["1 / (x - 0.5)", "1 / (x - 0.5)"]})
    assert set(found) == {"initial.phi", "forcing.velocity[0]"}
    assert "nan at x = 0.9375, y = -0.96875" in found["initial.phi"]
    assert faults({"initial.velocity": ["1 / x", "0"], "forcing.phi": "1 / t"}) == {}
    assert faults({"initial.velocity": ["1 / x", "0"], "boundary.x": "periodic"})


def test_groups_of_hysings_bubble():
    """Hysing et al. (2009) give Re = 35 and Eo = 10, with the liquid's density in place of the difference."""
    groups = dimensionless_groups(bubble({"boundary.y": "no-slip", "physics.density.plus": 1e-9}))
    assert (groups.length, groups.speed, groups.reynolds, groups.bond) == pytest.approx((0.5, 0.7, 35, 10))
    assert (groups.cahn, groups.peclet) == pytest.approx((0.02, 17.5))
    assert groups.added_mass == pytest.approx(0.85 * 24.5 * 0.1**2 / (500 * 0.5))
    assert math.tanh(groups.cells_across_interface / 8 / 2 / (math.sqrt(2) * 0.01)) == pytest.approx(0.9)


def test_the_speed_counts_walls_and_initial_flow_and_is_absent_without_flow():
    assert dimensionless_groups(bubble()).speed == 1
    assert dimensionless_groups(bubble({"initial.velocity": [3, -4]})).speed == 5
    table = str(dimensionless_groups(Case.load("spinodal", {"physics.flow": False})))
    assert "Cahn" in table
    assert "Reynolds" not in table


def test_warnings_say_what_would_do():
    assert resolution_warnings(Case.load("coalescence", {"domain.cells": [100, 100]})) == []
    (coarse,) = resolution_warnings(Case.load("coalescence", {"domain.cells": [99, 128]}))
    assert "100 x 128 cells" in coarse
    (heavy,) = resolution_warnings(Case.load("coalescence", {"time.dt": 0.1}))
    assert "dt below 0.019" in heavy


@pytest.mark.parametrize("tension", [0.3, 1, 3, 7, 20])
def test_the_advised_step_draws_no_warning(tension):
    case = Case.load("coalescence", {"time.dt": 0.1, "physics.surface_tension": tension})
    (heavy,) = resolution_warnings(case)
    assert resolution_warnings(case.replace({"time.dt": heavy.split("dt below ")[1].split(",")[0]})) == []


def test_drops_that_suggest_a_slip_in_the_units():
    def warnings(center, radius, sides="no-slip"):
        drops = [{"center": center, "radius": radius}]
        return " ".join(drop_warnings(Case.load("coalescence", {"initial.drops": drops, "boundary.x": sides})))

    assert "outside the box" in warnings([1.2, 1.2], 0.25)
    assert warnings([1.2, 0.5], 0.25) == warnings([4, 0.5], 0.25, "periodic") == warnings([0, 0], 1.4) == ""
    assert "covers the whole box" in warnings([0.5, 0.5], 0.71)
    assert "will dissolve" in warnings([0.5, 0.5], 0.019)
    assert not any(drop_warnings(Case.load(name)) for name in built_in_cases())
