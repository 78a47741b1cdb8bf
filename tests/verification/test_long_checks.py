"""The checks whose small versions take minutes, on grids so coarse that some only come near their values."""

import pytest
from support import checks

from chns_petsc.verification.catalogue import CHECKS, GROUPS, checks_in
from chns_petsc.verification.refinement import extrapolated
from chns_petsc.verification.report import describe, store
from chns_petsc.verification.solids import cylinder, junction

RUN_HERE = []
FREE_LINES = {"physics.slip_length": 0}  # in a channel of five cells, an interface would drag on both walls


def coarsely(name, cells):
    """Gives a test the function `run`, which runs and draws that check."""
    RUN_HERE.append(name)
    return pytest.mark.parametrize("run", [(name, cells)], indirect=True, ids=[name])


@pytest.fixture
def run(request, tmp_path):
    name, cells = request.param

    def run_and_draw(changes=None):
        report = checks.run_small(name, (cells,), changes)
        store(report, tmp_path, name)
        return report

    return run_and_draw


def test_every_check_in_the_catalogue_is_run_by_some_test():
    small = checks.OF_THE_SCHEME + checks.OF_THE_DEFAULTS + checks.BENCHMARKS + checks.IN_PARALLEL
    assert sorted(small + RUN_HERE) == sorted(CHECKS)


def test_each_check_has_a_name_of_its_own_and_a_purpose():
    assert [check.name for group in GROUPS for check in checks_in(group) if check.purpose] == list(CHECKS)


def test_an_error_of_second_order_is_extrapolated_away():
    assert extrapolated((5, 20, 28), [0, 3 - 70 / 20**2, 3 - 70 / 28**2])[0] == pytest.approx(3)
    assert extrapolated((20,), [2.5])[0] == 2.5


@coarsely("coarsening", 72)
def test_a_box_too_small_for_the_growth_law_misses(run):
    report = run()
    assert not report.passed and report.table["length"][-1] > 1.25 * 72 / 8


@coarsely("backward-step", 12)
def test_a_slower_flow_over_the_step_settles_with_auto_and_has_a_shorter_eddy(run):
    steady, reattachment, *upper = run({"parameters.length": 6, "physics.viscosity": 0.005}).findings
    assert steady.passed and not any(finding.passed for finding in (reattachment, *upper))
    assert 6.10 / 4 < reattachment.value < 6.10 / 2  # at a quarter of Gartling's Re; it grows more slowly than Re


@coarsely("cylinder", 10)
def test_the_cylinder_has_its_drag_and_lift_in_a_short_channel(run):
    steady, drag, pressure, lift = run({"domain.fine": None}).findings  # so few cells can't be stretched
    assert steady.passed and drag.passed and lift.passed
    assert pressure.value == pytest.approx(cylinder.PRESSURE_DIFFERENCE, rel=0.1)


@coarsely("vortex-street", 10)
def test_it_sheds_at_the_published_rate_before_the_grid_resolves_the_lift(run):
    *_, strouhal, drag, lift = run({"parameters.length": 0.7, "time.end": 3.4}).findings
    assert strouhal.passed and drag.value == pytest.approx(3.23, rel=0.02)
    assert 0.5 < lift.value < cylinder.LARGEST_LIFT and not lift.passed


@coarsely("throat", 6)
def test_a_meniscus_passes_the_throat_at_its_pressure(run):
    report = run()
    assert report.passed, describe(report)


@coarsely("t-junction", 5)
def test_the_planar_junction_s_drops_grow_linearly(run):
    report = run({"parameters.Ca": 0.02, **FREE_LINES})  # which takes fewer steps
    assert report.passed, describe(report)


@coarsely("t-junction-3d", 6)
def test_the_duct_makes_drops_of_about_van_steijn_s_volume(run):
    (volume,) = run(FREE_LINES).findings
    assert 1 / 1.5 < volume.value / junction.van_steijn(1.0) < 1.5


@coarsely("taylor-drop", 6)
def test_a_coarse_drop_in_shear_settles_near_taylor_s_shape(run):
    deformation, _, settled = run().findings
    assert settled.passed and deformation.value == pytest.approx(0.1264, rel=0.1)


@coarsely("coarse-bubble-3d", 16)
def test_a_coarse_sphere_rises_to_its_height_with_a_mean_velocity_that_is_too_high(run):
    velocity, height, volume, _ = run().findings
    assert height.passed and volume.passed and 1 < velocity.value / 0.3570 < 1.03
