"""What "auto" chooses, and which of the keys of accuracy are refused."""

import tomllib

import pytest
from support.case_tables import AUTO, bubble, refusal

from chns_petsc.case import Case


@pytest.mark.parametrize("word", ["AUTO", "Auto", " auto "])
def test_the_word_may_have_any_capitals(word):
    assert bubble(dict.fromkeys(AUTO, word)) == bubble(AUTO)


def options(case):
    physics = case.physics
    return (
        case.scheme.type,
        case.scheme.damping,
        case.scheme.volume_correction,
        physics.viscosity_mixing,
        physics.gravity_model,
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"physics.density": 100, "physics.viscosity": 1},
        {"physics.flow": False, "physics.gravity": None, "boundary.y_max": None},
        {"scheme.type": "cs-bdf2"},
        {"format_version": 1},
    ],
    ids=["matched", "no flow", "named", "stored by an earlier release"],
)
def test_the_papers_problem_with_all_three_numbers_keeps_the_papers_scheme_and_model(changes):
    case = bubble(changes)
    assert options(case) == ("cs-bdf2", 1, False, "linear", "force")
    assert (case.physics.mobility_model, case.initial.saturate, case.solver.tolerance) == ("constant", False, 1e-8)
    assert case.settled() == case and not case.chosen


@pytest.mark.parametrize(
    "changes", [{}, {"physics.density": 1}, {"physics.viscosity": 1}, {"scheme.type": "high-resolution"}]
)
def test_unequal_fluids_that_start_apart_get_the_best_options_and_keep_their_numbers(changes):
    case = bubble(changes)
    assert options(case) == ("high-resolution", 0.03, True, "oriented", "force")
    assert (case.physics.epsilon, case.physics.mobility, case.time.dt) == (0.01, 0.02, 1e-3)
    assert (case.physics.mobility_model, case.time.adaptive) == ("constant", False)


@pytest.mark.parametrize("initial", [{"phi": "0.5 * sin(x)"}, {"phi": 0, "noise": 0.1}, {"phi": 1, "mean": 0.2}])
def test_unequal_fluids_that_start_mixed_diffuse(initial):
    assert options(bubble({"initial": initial})) == ("high-resolution", 0.03, False, "linear", "force")


def test_gravity_is_a_potential_where_a_contact_line_can_rest_under_a_constant_mobility():
    weak, neutral = {"physics.gravity": [0, -0.1]}, {"boundary.y_min": "no-slip"}
    on_the_floor = {"initial.drops[0].center": [0.5, -1.0]}
    for changes in (weak, weak | neutral | on_the_floor):
        assert bubble(changes).physics.gravity_model == "potential"
    for changes in (weak | neutral, weak | AUTO, {"physics.gravity": [0, "-0.1 * t"]}, {"physics.gravity": [0, -9]}):
        assert bubble(changes).physics.gravity_model == "force"


def test_a_number_that_is_left_out_is_automatic():
    for keys in (AUTO, *([key] for key in AUTO)):
        assert bubble(dict.fromkeys(keys)) == bubble(dict.fromkeys(keys, "auto"))
    no_flow = {"physics.flow": False, "physics.gravity": None, "boundary.y_max": None, "physics.mobility": None}
    assert "physics.mobility: is missing" in refusal(bubble, no_flow)


def test_what_is_chosen():
    case = bubble(AUTO)
    assert 1 <= max(case.domain.spacing) / case.physics.epsilon <= 1.25
    assert (case.scheme.type, case.scheme.volume_correction, case.time.adaptive) == ("high-resolution", True, True)
    assert (case.physics.mobility_model, case.physics.viscosity_mixing) == ("anisotropic", "oriented")
    assert case.scheme.damping < 0.03 and case.solver.tolerance > 1e-8
    assert 0 < case.time.dt_min < case.time.dt < case.physics.epsilon  # the lid moves at 1


def test_a_run_that_is_to_get_steady_solves_tightly():
    assert bubble(AUTO).solver.tolerance == 1e-4
    assert bubble(AUTO | {"time.steady_tolerance": 1e-4}).solver.tolerance == 1e-8


@pytest.mark.parametrize(
    ("plus", "minus", "mixing"), [(1e-3, 1.8e-5, "oriented"), (1.41, 1.8e-5, "linear"), (1.8e-5, 0.084, "linear")]
)
def test_air_does_not_lubricate_a_thick_liquid(plus, minus, mixing):
    assert bubble(AUTO | {"physics.viscosity": {"plus": plus, "minus": minus}}).physics.viscosity_mixing == mixing


def test_a_mixture_with_a_given_mobility_keeps_the_physics_of_mixing():
    case = bubble({"physics.epsilon": "auto", "time.dt": "auto", "initial.phi": 0, "initial.noise": 0.1})
    assert case.scheme.high_resolution and not case.scheme.volume_correction
    assert case.physics.mobility_model == "constant"


def test_given_keys_win():
    given = {"scheme.type": "cs-bdf2", "physics.viscosity_mixing": "linear", "physics.mobility_model": "constant"}
    given |= {"scheme.volume_correction": False, "solver.tolerance": 1e-9, "initial.saturate": True}
    case = bubble(AUTO | given).settled()
    for key, value in given.items():
        section, name = key.split(".")
        assert getattr(getattr(case, section), name) == value
    assert case.scheme.damping == 1 and case.physics.epsilon >= 1 / 8


def test_formulas_and_parameters_get_the_chosen_epsilon():
    case = bubble({"physics.epsilon": "auto", "parameters.half": "3 * epsilon", "initial.phi": "epsilon"})
    epsilon = case.physics.epsilon
    assert (case.parameters["half"], case.physics.mobility) == (3 * epsilon, 2 * epsilon)
    assert case.initial.phi(0.0, 0.0) == epsilon


def test_the_grid_may_depend_on_parameters():
    case = bubble({**AUTO, "domain.cells": ["2 * Bond", "8 * half"]})
    assert case.physics.epsilon == bubble({**AUTO, "domain.cells": [20, 40]}).physics.epsilon


def test_replace_chooses_anew_unless_the_case_is_settled():
    case, finer = bubble(AUTO), {"domain.cells": [16, 64]}
    for key in ("epsilon", "tangential_mobility"):
        assert getattr(case.replace(finer).physics, key) == pytest.approx(getattr(case.physics, key) / 2)
        assert getattr(case.settled().replace(finer).physics, key) == getattr(case.physics, key)
    assert case.replace({"physics.epsilon": 0.01, "physics.mobility": 0.02, "time.dt": 1e-3}) == bubble()


@pytest.mark.parametrize("keys", [AUTO, *([key] for key in AUTO)])
def test_a_settled_case_is_the_same_case_with_nothing_left_to_choose(keys):
    case = bubble(dict.fromkeys(keys, "auto"))
    stored = Case.from_dict(tomllib.loads(case.settled().to_toml()))
    assert stored == case and not stored.chosen
    assert stored.automatic == {"time.dt"} & set(keys)


def test_the_choice_is_the_same_in_other_units_and_turned_on_its_side():
    def drop(length, time, mass, order):
        physics = {
            "density": {"plus": mass / length**3, "minus": 9 * mass / length**3},
            "viscosity": 0.01 * mass / (length * time),
            "surface_tension": 0.05 * mass / time**2,
            "gravity": [0, -9 * length / time**2][::order],
        }
        tables = {
            "domain": {"size": [length, 2 * length][::order], "cells": [30, 50][::order]},
            "physics": physics | {"epsilon": "auto", "mobility": "auto"},
            "initial": {"drops": [{"center": [length / 2] * 2, "radius": length / 4}]},
            "time": {"dt": "auto", "end": time},
        }
        case = Case.from_dict(tables)
        return case.physics.epsilon / length, case.physics.mobility * time / length**2, case.time.dt / time

    assert drop(1e-3, 40.0, 1e-7, -1) == pytest.approx(drop(1.0, 1.0, 1.0, 1), rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"physics.epsilon": "auto", "domain.cells": ["0.08 / epsilon", 32]}, "grid can't depend on epsilon"),
        ({**AUTO, "parameters.half": "9 * epsilon", "domain.size": ["half", 2]}, "grid can't depend on epsilon"),
        ({**AUTO, "domain.cells": "many"}, "domain.cells"),
        ({**AUTO, "scheme.type": "high"}, "high-resolution"),
        ({**AUTO, "time.dt_min": 2.0, "time.dt_max": 1.0}, "time.dt_min"),
        ({"physics.viscosity": "auto"}, "physics.viscosity"),
        ({"scheme.type": "high-resolution", "scheme.damping": 1.5}, "from 0 to 1"),
        ({"physics.mobility_floor": 2}, "from 0 to 1"),
        ({"physics.viscosity_mixing": "harmonik"}, "harmonic"),
        ({"solver.tolerance": 0.1}, "at most 0.01"),
    ],
)
def test_a_fault_is_named_once_and_clearly(changes, words):
    message = refusal(bubble, changes)
    assert words in message and "nan" not in message.split() and len(message.splitlines()) <= 2, message
