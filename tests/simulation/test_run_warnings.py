"""A run that is likely wrong says so, and one that is right keeps quiet."""

import numpy as np
import pytest
from support.faults import fault, rows_of
from support.launch import run_cli
from support.small_runs import NO_FLOW, PIPE, oval, run, status_of

from chns_petsc import Case
from chns_petsc.case.dimensionless import resolution_warnings
from chns_petsc.case.gibbs_thomson import dissolution_warnings
from chns_petsc.case.toml_files import built_in_cases
from chns_petsc.simulation.run_warnings import RunWarnings

DROP = "tanh((0.08 - hypot(x, y)) / (sqrt(2) * epsilon))"


def warnings_in(folder):
    return " ".join(status_of(folder)["segments"][-1]["warnings"])


def test_a_vanishing_drop_is_announced_before_and_during_the_run(tmp_path):
    run(fault("vanishing-drop", {"time.end": 2}), tmp_path, stop_at=5)
    assert "drops[0] will lose most or all" in warnings_in(tmp_path) and "has lost" not in warnings_in(tmp_path)
    run(None, tmp_path, stop_at=400, resume=True)
    assert warnings_in(tmp_path).count("phi = +1 has lost 2") == 1


def test_a_vanishing_bubble_of_the_other_fluid_is_named_once_on_three_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(fault("vanishing-drop", {"initial.phi": f"-{DROP}", "time.end": 0.3}).to_toml())
    done = run_cli("run", tmp_path / "case.toml", "--output", tmp_path / "run", ranks=3)
    assert done.stderr.count("phi = -1 has lost 2") == 1


@pytest.mark.parametrize(
    "changes",
    [
        {"initial.drops[0].radius": 0.12, "time.end": 3.0},
        {"initial.drops[0].radius": 0.1, "time.end": 0.15},
        {
            **{"domain.size": [0.5] * 3, "domain.cells": [26] * 3, "physics.epsilon": 0.02, "time.end": 1.0},
            "initial.drops": [{"center": [0, 0, 0], "radius": 0.27}],
        },
    ],
    ids=["saturated", "cut short", "3D"],
)
def test_the_loss_that_is_foretold_is_near_the_one_that_comes(changes, monkeypatch):
    monkeypatch.setattr("chns_petsc.case.gibbs_thomson.LOSS_LIMIT", 0.0)
    case = fault("vanishing-drop", changes, {"time.tolerance": 0.01})
    volume = rows_of(case)["plus_volume"]
    foretold = float(dissolution_warnings(case)[0].split("about ")[1].split("%")[0]) / 100
    assert foretold == pytest.approx(1 - volume[-1] / volume[0], rel=0.3)


def test_a_small_drop_beside_a_large_one_is_named():
    drops = [{"center": [0.0, 0.0], "radius": 0.3}, {"center": [0.5, 0.5], "radius": 0.1}]
    assert "drops[1] will lose" in dissolution_warnings(fault("vanishing-drop", {"initial.drops": drops}))[0]


def test_of_the_built_in_cases_none_will_lose_much():
    assert [name for name in built_in_cases() if dissolution_warnings(Case.load(name))] == []
    assert not dissolution_warnings(fault("vanishing-drop", {"physics.mobility_model": "degenerate", "time.end": 1}))


@pytest.mark.parametrize(
    "changes",
    [
        {"forcing.phi": "-0.5 * (hypot(x - 0.7, y - 0.5) < 0.3)", "physics.mobility": 1.0, "time.end": 1.0},
        {"initial.phi": "0", "initial.noise": 0.5, "initial.mean": -0.3, "time.end": 2.0},
        {"initial.phi": "0.5", "initial.noise": 0.5},
        {"initial.phi": "1"},
    ],
    ids=["a sink", "a mixture", "noise from 0 to 1", "one fluid"],
)
def test_what_is_meant_draws_no_warning(changes, caplog):
    run(oval(NO_FLOW, {"physics.epsilon": 0.03, "domain.cells": [50, 37], "time.dt": 0.002}, changes))
    assert caplog.text == ""


def test_an_overshoot_is_named_with_its_cure(tmp_path):
    run(fault("overshoot", {"time.end": 0.15}), tmp_path)
    assert warnings_in(tmp_path) == ""
    run(fault("overshoot", {"time.end": 0.3}), tmp_path, resume=True)
    assert warnings_in(tmp_path).count("far outside -1 to 1") == 1 and "physics.mobility" in warnings_in(tmp_path)


@pytest.mark.parametrize("top", [1, 255])
def test_initial_data_on_another_scale(top, tmp_path, caplog):
    case = oval(NO_FLOW, {"time.end": 0})
    rows_of(case, tmp_path / "mask", initial={"phi": lambda x, y: top * (np.hypot(x - 0.7, y - 0.5) < 0.3)})
    run(case.replace({"initial.file": str(tmp_path / "mask" / "fields.h5")}), tmp_path / "again")
    for name in ("mask", "again"):
        assert f"give 2 * data / {top} - 1" in warnings_in(tmp_path / name)


def test_air_that_a_drop_makes_dense(tmp_path, caplog):
    (foretold,) = dissolution_warnings(fault("air-density", {"scheme.type": "cs-bdf2"}))
    assert "density of 8.6 in place of physics.density.minus = 1.2" in foretold  # 1.2 + 998.8 * 0.236 / 16 / 2
    swapped = {
        "initial.phi": "-tanh((radius - hypot(x - 2 * radius, y)) / (sqrt(2) * epsilon))",
        "physics.density": {"plus": 1.2, "minus": 1000.0},
        "physics.viscosity": {"plus": 1.8e-5, "minus": 1.0e-3},
    }
    run(fault("air-density", {"scheme.type": "cs-bdf2"}, swapped, {"time.end": 0.005}))
    assert caplog.text.count("in place of physics.density.plus = 1.2") == 1


def test_wide_cells_draw_a_warning_only_once_the_interface_is_not_flat(caplog):
    coarse = [name for name in built_in_cases() if resolution_warnings(Case.load(name))]
    assert coarse == ["emulsion"]  # its smallest drops have 7 cells in their radius
    assert "under-resolves" in resolution_warnings(Case.load("capillary-wave", {"parameters.amplitude": 0.1}))[0]
    coarse = {"domain.cells": [8, 80], "physics.epsilon": 0.04, "time.end": 0.2}
    run(Case.load("capillary-wave", coarse))
    assert caplog.text == ""
    run(Case.load("capillary-wave", coarse | {"initial.velocity": ["0", "cos(2 * pi * x)"]}))
    assert caplog.text.count("no longer flat") == 1


def test_drops_that_a_script_replaces_are_not_judged(caplog):
    rows_of(fault("vanishing-drop", {"time.end": 1.0}), initial={"phi": lambda x, y: 1.0})
    assert caplog.text == ""


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("gone", "count"), [(0.0, 1), (0.9, 0)])
def test_the_tail_of_a_drop_that_leaves_is_not_called_impure(sign, gone, count):
    def row(step, volume, purest):
        low, high = sorted([-sign, sign * purest])
        plus = volume if sign > 0 else 1 - volume
        return {"step": step, "time": step, "phi_min": low, "phi_max": high, "mass": 2 * plus - 1, "plus_volume": plus}

    thin, thick = ("plus", "minus")[::sign]
    warnings = []
    checks = RunWarnings(oval(PIPE, {"physics.viscosity": {thin: 0.001, thick: 0.02}}), warnings.append, list, 1.0)
    for state in row(0, 0.1, 1.0), row(1, 0.1 * (1 - gone), 0.9):
        checks.check_row(state | {"dt": 1.0, "interface_area": 1.0})
    assert " ".join(warnings).count("nowhere purer") == count


@pytest.mark.parametrize(("shape", "count"), [("1.05 - x", 1), ("x - 1.05", 0), ("0.5 - x", 0)])
def test_drops_that_a_solid_buries_are_named(shape, count, caplog):
    drops = [{"center": [0.5, 0.5], "radius": 0.3}]
    run(oval(NO_FLOW, {"solids": [{"name": "block", "shape": shape}], "initial.drops": drops, "time.end": 0.01}))
    assert caplog.text.count("none of initial.drops") == count
