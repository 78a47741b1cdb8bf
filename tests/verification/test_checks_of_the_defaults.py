"""The small versions of the checks of the defaults miss once one of those is taken away."""

import pytest
from support.checks import run_small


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
