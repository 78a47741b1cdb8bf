"""The small versions of the checks of the defaults pass, and miss once one of those is taken away."""

import pytest
from support.checks import OF_THE_DEFAULTS, run_small

from chns_petsc.verification.report import describe, store


@pytest.mark.parametrize("name", OF_THE_DEFAULTS)
def test_the_small_version_passes_and_is_drawn(name, tmp_path):
    report = run_small(name)
    assert report.passed, describe(report)
    store(report, tmp_path, name)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("auto-layers", "physics.viscosity_mixing", "linear"),
        ("auto-meniscus", "physics.gravity_model", "force"),
        ("water-drop", "physics.mobility_model", "constant"),
    ],
)
def test_a_worse_choice_misses(name, key, value):
    assert not run_small(name, changes={key: value}).passed


def test_unequal_drops_soon_change_without_the_volume_correction():
    assert not run_small("unequal-drops", changes={"scheme.volume_correction": False, "time.end": 5.0}).passed
