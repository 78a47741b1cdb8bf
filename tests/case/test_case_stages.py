"""Reading [stages]: what is refused, and what is chosen for all stages."""

import math
import tomllib

import pytest
from support.case_tables import refusal
from support.staged_cases import channel

from chns_petsc import Case
from chns_petsc.case.case import with_defaults_of
from chns_petsc.case.differences import differences

OTHER = {"stages.parameter": "other"}
TWO_FLUIDS = {"physics.surface_tension": 1.0, "initial.phi": "tanh(8 * (0.5 - x))"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stages.parameter": "dorp"}, ["stages.parameter", "did you mean drop?"]),
        ({"stages.parameter": None}, ["stages.parameter: is missing"]),
        (OTHER, ["stages.parameter", "other changes nothing"]),
        (OTHER | {"stages.values": [2.0]}, ["other changes nothing"]),
        (OTHER | {"domain.size": ["4 + other", 1]}, ["changes domain.size", "study"]),
        (OTHER | {"solids": [{"name": "s", "shape": "0.1 * other - y"}]}, ["changes solids[0].shape"]),
        (OTHER | {"initial.velocity": ["other", 0]}, ["only on the initial data"]),
        ({"output.fields_every": "5 + drop"}, ["changes output.fields_every"]),
        ({"physics.viscosity": "drop"}, ["stages.values has drop = -2", "physics.viscosity"]),
        ({"stages.values": []}, ["stages.values: must be a list of 1 to"]),
        ({"stages.values": None}, ["stages.values: is missing"]),
        ({"stages.until_steady": "x_max_flwo"}, ["stages.until_steady", "did you mean x_max_flow?"]),
        ({"stages.until_steady": "plus_centroid_z"}, ["has no column"]),
        ({"stages.until_steady": "step_seconds"}, ["tells nothing of the fluids"]),
        ({"stages.until_steady": None, "stages.tolerance": None}, ["stages.until_steady: is missing", "longest"]),
        ({"stages.until_steady": None, "stages.longest": 1}, ["stages.tolerance"]),
        ({"time.steady_tolerance": 1e-3}, ["time.steady_tolerance", "stages.until_steady"]),
        ({"boundary.x_max.pressure": "sin(t)"}, ["stages.longest: is missing"]),
        ({"output.integrals.drop": "u"}, ["output.integrals.drop", "stages.csv already has"]),
        ({"parameters.drop": 2}, ["parameters.drop", "stages.values"]),
        ({"stages": None}, ["time.end: is missing"]),
        *(
            ({f"parameters.{name}": 1, "stages.parameter": name, "boundary.x_max.pressure": name}, ["already has"])
            for name in ("mass", "Settled", "x_max_flow")
        ),
    ],
)
def test_refusals(changes, words):
    message = refusal(channel, changes)
    assert all(word in message for word in words), message


def test_the_case_holds_the_first_value_and_needs_no_end():
    case = channel({"stages.values": ["2 * other", 3]})
    assert case.boundary.sides[0][0].pressure == 2 and case.holding(3).boundary.sides[0][0].pressure == 3
    assert case.last_time == math.inf and channel({"time.end": 4}).last_time == 4
    assert Case.from_dict(tomllib.loads(case.to_toml())) == case


def test_the_choices_suit_the_most_demanding_stage():
    case = channel(TWO_FLUIDS, {"stages.values": [1, 500, 2]})
    alone = [channel(TWO_FLUIDS, {"stages": None, "time.end": 1, "parameters.drop": it}) for it in (1, 500)]
    assert alone[0].physics.mobility < alone[1].physics.mobility
    for each in (*case.in_each_stage(), *case.settled().in_each_stage()):
        assert (each.physics, each.scheme) == (alone[1].physics, alone[1].scheme)

    ratio = {"physics.viscosity.plus": "drop", "stages.values": [1, 1000]}
    assert channel(TWO_FLUIDS, ratio).physics.viscosity_mixing == "linear"


def test_only_appended_values_are_harmless():
    stored = channel(TWO_FLUIDS).settled()
    longer = with_defaults_of(channel(TWO_FLUIDS, {"stages.values": [1, 3, -2, 500]}), stored)
    assert {change.kind for change in differences(stored, longer)} == {"harmless"}
    other = stored.replace({"stages.values": [1, 4, -2]})
    assert [change.key for change in differences(stored, other) if change.kind == "physics"] == ["stages.values"]
