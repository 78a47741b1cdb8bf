import math

import numpy as np
import pytest
from support.case_tables import bubble
from support.small_runs import PIPE, oval

from chns_petsc.case import Case
from chns_petsc.case.dimensionless import dimensionless_groups, drop_warnings, geometry_warnings, resolution_warnings
from chns_petsc.case.gibbs_thomson import dissolution_warnings
from chns_petsc.case.initial_data import formula_faults, noise, sample_phi
from chns_petsc.case.toml_files import built_in_cases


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
        case = Case.load(
            "coalescence-3d", changes | {"physics.epsilon": 0.021, "initial.drops": [{"center": center, "radius": 0.3}]}
        )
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
    groups = dimensionless_groups(
        bubble({"boundary.y": "no-slip", "physics.density.plus": 1e-9, "scheme.type": "cs-bdf2"})
    )
    assert (groups.length, groups.speed, groups.reynolds, groups.bond) == pytest.approx((0.5, 0.7, 35, 10))
    assert (groups.cahn, groups.peclet) == pytest.approx((0.02, 17.5))
    assert groups.added_mass == pytest.approx(0.85 * 24.5 * 0.1**2 / (500 * 0.5))
    assert math.tanh(groups.cells_across_interface / 8 / 2 / (math.sqrt(2) * 0.01)) == pytest.approx(0.9)


def test_the_groups_of_a_thrown_drop_of_water_use_its_speed_even_if_ripples_are_faster():
    fluids = {"density": {"plus": 1000, "minus": 1.2}, "viscosity": {"plus": 1e-3, "minus": 1.8e-5}}
    changes = {f"physics.{key}": value for key, value in {**fluids, "surface_tension": 0.072}.items()}
    drop = {"center": [0.5, 0.5], "radius": 1e-3}
    resting = Case.load("coalescence", changes | {"initial.drops": [drop]})
    groups = dimensionless_groups(resting.replace({"initial.drops": [drop | {"velocity": [0, -0.12]}]}))
    assert groups.speed > groups.given_speed == 0.12
    found = groups.reynolds, groups.weber, groups.capillary, groups.ohnesorge
    assert found == pytest.approx((240, 0.4, 1 / 600, math.sqrt(0.4) / 240))
    names = ("Reynolds", "Weber", "Capillary number", "Ohnesorge")
    for case, shown in ((resting, [True, False, False, True]), (Case.load("cavity"), [True, False, False, False])):
        assert [name in str(dimensionless_groups(case)) for name in names] == shown
    assert all(name in str(groups) for name in names)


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


def test_a_drop_that_is_too_coarse_for_auto():
    coarse = Case.load("rising-bubble-auto", {"domain.cells": [16, 64]})
    (warning,) = resolution_warnings(coarse)
    assert "only 8 cells in its radius" in warning and warning.endswith("32 x 128")
    assert not resolution_warnings(coarse.replace({"domain.cells": [20, 80]}))


def test_drops_that_suggest_a_slip_in_the_units():
    def warnings(center, radius, sides="no-slip"):
        drops = [{"center": center, "radius": radius}]
        return " ".join(drop_warnings(Case.load("coalescence", {"initial.drops": drops, "boundary.x": sides})))

    assert "outside the box" in warnings([1.2, 1.2], 0.25)
    assert warnings([1.2, 0.5], 0.25) == warnings([4, 0.5], 0.25, "periodic") == warnings([0, 0], 1.4) == ""
    assert "covers the whole box" in warnings([0.5, 0.5], 0.71)
    assert "will dissolve" in warnings([0.5, 0.5], 0.019)
    assert not any(drop_warnings(Case.load(name)) for name in built_in_cases())


def test_a_drop_on_the_axis_dissolves_as_a_sphere_does():
    def warnings(changes, *center):
        drops = {"initial.drops": [{"center": center, "radius": 0.25}], "physics.mobility": 10.0}
        return dissolution_warnings(oval(changes, {"physics.epsilon": 0.02}).replace(drops))

    side = math.sqrt(math.pi) * 0.7  # of a box with the cylinder's volume
    sphere = warnings({"domain.size": [side, side, 1.1], "domain.cells": [4, 4, 4]}, 0.5, 0.5, 0.5)
    assert "about 49%" in sphere[0]  # the box takes up a shift of √2 ε / (3 R)
    assert warnings(PIPE | {"boundary.y_min": "no-slip"}, 0, 0.5) == sphere


def test_a_pipe_is_as_wide_as_its_diameter_and_a_pressure_drives_it():
    pipe = oval(PIPE, {"domain.size": [0.7, 7], "boundary.y_min": {"type": "pressure", "pressure": "500 * t / 0.2"}})
    groups = dimensionless_groups(pipe)
    assert (groups.length, groups.speed) == pytest.approx((1.4, 10))
    assert dimensionless_groups(pipe.replace({"domain.origin": [1, 0]})).length == 0.7


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"boundary.x_max": {"type": "pressure", "pressure": 0}}, "x_max.pressure is the same at every y"),
        ({"boundary.x_max": {"type": "outflow", "pressure": "t"}}, "x_max.pressure is the same at every y"),
        ({"initial.drops": [{"center": [0.35, 0.5], "radius": 0.2}]}, "drops[0] is off the axis"),
        ({"initial.drops": [{"center": [0, 0.5], "radius": 0.2}]}, None),
        ({"boundary.x_max": {"type": "pressure", "pressure": "-t * y"}}, None),
        ({"boundary.x_max": "pressure", "boundary.y_max.pressure": 3}, None),
        ({"boundary.x_max": {"type": "pressure", "pressure": 0}, "physics.gravity": [0, 0]}, None),
    ],
)
def test_warnings_of_the_geometry(changes, warning):
    found = geometry_warnings(oval(PIPE, {"physics.gravity": [0, "-t"]}).replace(changes))
    assert [warning in text for text in found] == [True] * bool(warning)


def test_a_formula_must_be_finite_on_a_side_whose_velocity_is_unknown():
    for side, faults in (("no-slip", 0), ("pressure", 1)):
        case = oval({"boundary.x_min": side, "initial.velocity": ["1 / x", 0]})
        assert len(formula_faults(case, lambda axis, case=case: coordinates(case, axis))) == faults
