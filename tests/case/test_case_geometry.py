"""Axisymmetry and open sides, as a case gives them."""

import math
import tomllib

import pytest

from chns_petsc import Case, InputError

INFLOW = {"type": "inflow", "velocity": [0, "1 - x^2"], "phi": -1}
PIPE = {
    "domain": {"size": [1, 3], "cells": [8, 24], "coordinates": "axisymmetric"},
    "boundary": {"y_min": INFLOW, "y_max": "outflow"},
    "physics": {"epsilon": "auto", "mobility": "auto", "viscosity": 1, "surface_tension": 1},
    "initial": {"phi": -1},
    "time": {"dt": "auto", "end": 2},
}


def test_the_axis_needs_no_entry_and_volumes_are_of_the_whole_body():
    case = Case.from_dict(PIPE).replace({"boundary.x": "no-slip"})
    assert [side.type for side in case.boundary.sides[0]] == ["free-slip", "no-slip"]
    assert case.domain.volume == pytest.approx(3 * math.pi)
    annulus = case.replace({"domain.origin": [1, 0]})
    assert [side.type for side in annulus.boundary.sides[0]] == ["no-slip"] * 2
    assert annulus.domain.volume == pytest.approx(3 * math.pi * (4 - 1))


def test_a_probe_may_have_the_name_of_a_wall():
    assert Case.from_dict(PIPE).replace({"output.probes": [{"name": "x_max", "position": [1, 1]}]}).output.probes


def test_formulas_stay_formulas_and_numbers_numbers():
    changes = {"physics.gravity": ["0", "-9.81 * cos(t)"], "boundary.x_max": {"contact_angle": "where(y < 1, 60, 120)"}}
    case = Case.from_dict(PIPE).replace(changes)
    assert Case.from_dict(tomllib.loads(case.to_toml())) == case
    assert (case.physics.gravity[0], case.boundary.sides[1][0].phi) == (0.0, -1.0)
    assert case.physics.gravity[1](t=math.pi) == 9.81


def test_a_faster_inflow_or_a_larger_pressure_asks_for_a_higher_mobility():
    case = Case.from_dict(PIPE)
    faster = (case.replace({"boundary.y_min.velocity": [0, f"{speed} * t / 2"]}) for speed in (100, 200))
    assert next(faster).physics.mobility == pytest.approx(next(faster).physics.mobility / 2)
    assert (
        case.replace({"boundary.x_max": {"type": "pressure", "pressure": 1e4}}).physics.mobility
        > 9 * case.physics.mobility
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary.y_max": "no-slip"}, r'boundary: at t = 0 the inflow sides let in 1\.58.*"outflow"'),
        ({"boundary.y_max": {**INFLOW, "velocity": [0, "(1 - x^2) * (1 + t)"]}}, r"boundary: at t = 0\.125"),
        ({"domain.origin": [-0.5, 0]}, "domain.origin: x is the radius, which can't be negative"),
        ({"physics.gravity": [-9.81, 0]}, r"physics.gravity: can't act across the axis.*\[0, g\]"),
        ({"physics.gravity": ["sin(t)", 0]}, "physics.gravity: can't act across the axis"),
        ({"physics.gravity": [0, "x"]}, r"physics.gravity\[1\]: x has no value here"),
        ({"physics.gravity": [0, "1 / t"]}, r"physics.gravity\[1\]: must be finite.* at t = 0"),
        ({"physics.gravity": [0, "t"], "physics.gravity_model": "potential"}, "a gravity that changes"),
        ({"boundary.x": "periodic"}, "boundary.x: can't be periodic, since x is the radius"),
        ({"boundary.x_min": "no-slip"}, "boundary.x_min: is the axis, which needs no entry"),
        ({"boundary.y_min.phi": None}, "boundary.y_min.phi: is missing; an inflow must say which fluid"),
        ({"boundary.y_min.velocity": None}, "boundary.y_min.velocity: is missing"),
        ({"boundary.x_max": "inflow"}, "boundary.x_max: an inflow needs a table"),
        (
            {"boundary.y_min.velocity": [0, "1 / y"]},
            r"y_min.velocity\[1\]: must be finite, but .* is inf at x = 0.0625, y = 0",
        ),
        ({"boundary.y_min.velocity": [0, "sqrt(1 - t)"]}, r"must be finite.*t = 1\.125; .* where\(\)"),
        ({"output.probes": [{"name": "y_max", "position": [0, 1]}]}, r"probes\[0\].name: .* y_max_pressure"),
        ({"boundary.y_min.phi": 255}, "boundary.y_min.phi: must be from -1 to 1"),
        ({"boundary.x_max.contact_angle": "100 * y"}, "contact_angle: must be above 0 and below 180 degrees, but"),
        ({"boundary.x_max.contact_angle": "90 + t"}, "t has no value here"),
        ({"boundary.x_max.slip_length": -1}, "slip_length: must be zero or positive"),
        ({"boundary.x_max.pressure": 1}, 'x_max.pressure: can\'t act on a side of type "no-slip"'),
        ({"boundary.y_max.velocity": [0, 1]}, 'where it is an unknown; use "inflow"'),
        ({"boundary.y_max.contact_angle": 30}, "can't act on a side of type .outflow."),
        ({"physics.flow": False, "physics.mobility": 1}, "can't be open, since physics.flow is false"),
        ({"domain.size": [1, 1, 1], "domain.cells": [4, 4, 4]}, 'can\'t be "axisymmetric" in 3D'),
    ],
)
def test_what_cannot_work_is_refused_with_its_key_and_cure(changes, message):
    with pytest.raises(InputError, match=message):
        Case.from_dict(PIPE).replace(changes)
