"""The default model of an interface: its rule, its state, and what a run says of drops and films."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.models import finish
from support.small_runs import run, status_of

from chns_petsc import Case, InputError, Results, Simulation
from chns_petsc.diagnostics.lineage import VolumeChanges


def drops(*changes):
    """Two unequal drops far apart, on a grid that two and three ranks can't share evenly."""
    tables = {
        "domain": {"size": [2.3, 5.9], "cells": [23, 59]},
        "boundary": {"x": "free-slip"},
        "physics": {"viscosity": 0.05, "surface_tension": 1.0, "density": {"plus": 2.0, "minus": 1.0}},
        "initial": {"drops": [{"center": [0, 1.4], "radius": 0.6}, {"center": [0, 4.0], "radius": 1.1}]},
        "time": {"end": 1.0},
    }
    return Case.from_dict(tables).replace({key: value for change in changes for key, value in change.items()})


def shape(formula):
    return {"initial.phi": f"tanh(({formula}) / (sqrt(2) * epsilon))"}


@pytest.mark.parametrize(("viscosity", "boost"), [(3.0, 1), (0.03, None), (1e-4, 20)])
def test_the_mobility_is_raised_across_the_interface_until_its_surface_viscosity_is_small(viscosity, boost):
    case = drops({"physics.viscosity": viscosity})
    physics, plain = case.physics, case.replace({"physics.mobility_model": "degenerate"}).physics.mobility
    assert physics.mobility * physics.mobility_along == pytest.approx(0.3 * plain)
    assert physics.mobility * physics.mobility_floor == pytest.approx(0.004 * plain)
    raised = boost * plain if boost else 0.08**2 / (0.01 * viscosity * 1.1)
    assert physics.mobility == pytest.approx(raised * (1.1 / (12 * 0.08)) ** 2 if boost != 1 else plain)
    assert case.settled().physics == physics


def test_a_given_fraction_wins_and_a_given_mobility_stays_constant():
    assert drops({"physics.viscosity": 1e-4, "physics.mobility_along": 0.5}).physics.mobility_along == 0.5
    assert drops({"physics.mobility": 0.1}).physics.mobility_model == "constant"
    assert drops({"format_version": 1}).physics.mobility_model == "degenerate"
    with pytest.raises(InputError, match=r"gravity_model.*anisotropic"):
        drops({"physics.mobility_model": "anisotropic", "physics.gravity_model": "potential"})


WITH_A_STREAM_PAST_A_SOLID = {
    "domain.coordinates": "axisymmetric",
    "boundary.y_min": {"type": "inflow", "velocity": [0, 0.5], "phi": -1},
    "boundary.y_max": {"type": "outflow"},
    "solids": [{"name": "ring", "shape": "0.55 - hypot(x - 1.4, y - 4.2)", "contact_angle": 70}],
    "time.dt": 0.01,
    "time.end": 0.08,
    "solver.tolerance": 1e-10,
}


def assert_as_on_one_rank(comm, presets):
    case = drops(WITH_A_STREAM_PAST_A_SOLID)
    expected, phi = finish(case, "phi")
    assert abs(expected["energy_residual"]).max() < 1e-9 * expected["energy_discrete"][0]
    assert abs(expected["energy_correction"]).max() > 1e-6 and expected["dissipation_diffusive"][1:].min() > 0
    for preset in presets:
        rows, found = finish(case.replace({"solver.preset": preset}), "phi", comm=comm)
        assert abs(found - phi).max() < 1e-6
        assert rows["energy_correction"] == pytest.approx(expected["energy_correction"], abs=1e-8)


def test_the_presets_agree_with_solids_and_open_sides():
    assert_as_on_one_rank(MPI.COMM_SELF, ["direct", "amg"])


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_agree_with_one(ranks):
    run_script(Path(__file__), ranks=ranks)


def test_a_resumed_run_is_the_unbroken_one(tmp_path):
    case = drops({"output.drops_every": 0.25, "physics.gravity": [0, -0.3]})
    run(case, tmp_path / "whole")
    run(case, tmp_path / "parts", stop_at=20)
    run(case, tmp_path / "parts", resume=True)
    np.testing.assert_array_equal(*(Results(tmp_path / name).field("phi") for name in ("whole", "parts")))
    assert status_of(tmp_path / "parts")["trust"] == status_of(tmp_path / "whole")["trust"]


def test_the_summary_names_a_drop_that_feeds_another(tmp_path):
    ripening = {"physics.mobility": 0.5, "scheme.volume_correction": False, "initial.saturate": True}
    summary = run(drops(ripening, {"output.drops_every": 0.5, "time.end": 3.0}), tmp_path)
    small = Results(tmp_path).drops["volume"][Results(tmp_path).drops["drop"] == 1]
    assert (summary.worst_drop, summary.worst_drop_change) == (1, pytest.approx(small[-1] / small[0] - 1))
    assert summary.worst_drop_change < -2 * abs(summary.volume_lost) and "(drop 1)" in str(summary)


@pytest.mark.parametrize(("may_leave", "worst"), [(False, (-1.0, 3)), (True, (0.25, 5))])
def test_merging_and_feeding_are_no_change_of_volume_but_vanishing_is(may_leave, worst):
    changes = VolumeChanges(may_leave)
    changes.add([1, 2, 3, 4], [[]] * 4, [1.0, 3.0, 0.1, 1.0], [False, False, False, True])
    changes.add([4, 5], [[], [1, 2]], [9.0, 4.0], [True, False])
    changes.add([4, 5], [[], []], [20.0, 5.0], [False, False])
    assert changes.worst == worst


def thin_places(text, fluid):
    found = re.findall(rf"at t = (\S+), .* fluid {fluid} is thinner .* at x = (\S+), y = (\S+)\. ", text)
    return [tuple(map(float, place)) for place in found]


FILM = shape("0.08 + 0.25 * (x - 1)^2 - abs(y - 3)")  # 2 ε thick at x = 1


def assert_the_film_is_found(comm):
    with Simulation(drops(FILM, {"time.end": 0.01}), comm=comm, quiet=True) as simulation:
        simulation.step()
        (x, y), other = (simulation._loop.stepper.thin_places.get(fluid) for fluid in ("plus", "minus"))
    assert abs(x - 1) < 0.6 and abs(y - 3) < 0.1 and other is None


def test_a_thin_film_is_reported_with_its_time_and_place(caplog):
    with Simulation(drops(FILM, {"time.end": 0.01}), quiet=True) as simulation:
        assert simulation.run().thin_share == 1
    ((time, x, y),) = thin_places(caplog.text, "plus")
    assert 0 < time < 0.01 and abs(x - 1) < 0.6 and abs(y - 3) < 0.1 and not thin_places(caplog.text, "minus")


@pytest.mark.parametrize("start", [shape("0.25 - abs(y - 3)"), shape("(y - 3) / 3"), {"initial.phi": "sign(y - 3)"}])
def test_a_thick_film_and_a_profile_of_the_wrong_width_are_not(start, caplog):
    with Simulation(drops(start, {"time.end": 0.01}), quiet=True) as simulation:
        assert simulation.run().thin_share == 0
    assert caplog.text == ""


@pytest.mark.parametrize("sign", ["+", "-"])
@pytest.mark.parametrize("coordinates", ["cartesian", "axisymmetric"])
def test_a_coarse_drop_of_either_fluid_is_found_in_any_data(sign, coordinates, caplog):
    start = shape(f"{sign}max(0.6 - hypot(x, y - 1.4), 1.1 - hypot(x, y - 4))")
    finish(drops(start, {"domain.coordinates": coordinates, "time.end": 0}))
    ((y, cells),) = re.findall(r"the drop at x = \S+, y = (\S+) has only (\S+) cells", caplog.text)
    assert math.isclose(float(y), 1.4, abs_tol=0.01) and math.isclose(float(cells), 6, abs_tol=0.15)


def test_a_small_drop_is_not_excused_by_a_large_one(caplog):
    finish(drops({"time.end": 0}))
    assert "initial.drops[0] has only 6 cells" in caplog.text and caplog.text.count("cells in its radius") == 1


if __name__ == "__main__":
    assert_as_on_one_rank(MPI.COMM_WORLD, ["multigrid", "direct"])
    assert_the_film_is_found(MPI.COMM_WORLD)
