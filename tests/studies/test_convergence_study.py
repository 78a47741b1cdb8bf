"""Observed orders and Richardson's estimates, against sequences and a solution that are known exactly."""

import math

import h5py
import numpy as np
import pytest
from support.studies import study, table, write_study

from chns_petsc import Results
from chns_petsc.storage import remapping
from chns_petsc.studies import figures
from chns_petsc.studies.convergence import Estimate, richardson_estimates


def judged(values, ratio=2):
    steps = np.diff(values, prepend=math.nan)
    column = [Estimate("", "q", level, 1.0, 1.0, *pair) for level, pair in enumerate(zip(values, steps, strict=True))]
    return richardson_estimates(column, ratio, extrapolate=True)[-1]


@pytest.mark.parametrize(("order", "ratio", "constant"), [(1, 2, 0.3), (2, 2, -0.3), (2.5, 3, 4.0)])
def test_a_pure_power_gives_its_order_and_its_limit(order, ratio, constant):
    errors = constant * float(ratio) ** (-order * np.arange(4))
    last = judged(7 + errors, ratio)
    assert (last.order, last.richardson, last.error_estimate) == pytest.approx((order, 7, abs(errors[-1])))


@pytest.mark.parametrize(
    ("values", "remark"),
    [
        ([1.0, 1.2, 1.1], "oscillates"),
        ([1.0, 1.1, 1.3], "do not shrink"),
        ([1.0, 1.0 + 4e-15, 1.0 + 5e-15], "round-off"),
        ([0.0, 0.0, 0.0], "round-off"),
        ([1.0, math.nan, 1.1], "no value"),
    ],
)
def test_other_sequences_get_a_remark_and_no_estimate(values, remark):
    last = judged(values)
    assert remark in last.remark
    assert math.isnan(last.richardson) and math.isnan(last.error_estimate)


# With a negligible φ, this shear wave solves the Navier-Stokes equations, and decays as exp(-4π² η t).
SHEAR_WAVE = """\
domain = { size = [1.0, 1.0, 1.0], cells = [2, 2, 8] }
boundary = { x = "periodic", y = "periodic", z = "periodic" }
physics = { epsilon = 0.5, mobility = 1.0, viscosity = 0.05, capillarity = 1.0 }
initial = { phi = "1", velocity = ["sin(2 * pi * z)", "0", "0"] }
time = { dt = 0.05, end = 0.5 }
"""
DECAY = math.exp(-4 * math.pi**2 * 0.05 * 0.5)


@pytest.fixture(autouse=True)
def no_overlays(monkeypatch):
    monkeypatch.setattr(figures, "draw_overlays", lambda *_: [])


def finest(folder):
    return {(row["series"], row["quantity"]): row for row in table(folder / "out/convergence.csv")}


def test_the_estimates_find_the_true_error_of_a_shear_wave(tmp_path, monkeypatch):
    monkeypatch.setattr(remapping, "SLAB_VALUES", 1200)  # several slabs, the last of them thinner
    assert study(write_study(tmp_path, 'diagnostics = ["energy_kinetic"]\n[convergence]', SHEAR_WAVE)) == 0
    energy, velocity = (finest(tmp_path)["", name] for name in ("energy_kinetic", "velocity (rms)"))
    assert [float(row["order"]) for row in (energy, velocity)] == pytest.approx([2, 2], abs=0.1)
    error = abs(float(energy["value"]) - DECAY**2 / 4)
    assert float(energy["error_estimate"]) == pytest.approx(error, rel=0.1)
    assert abs(float(energy["richardson"]) - DECAY**2 / 4) < 0.1 * error
    assert "round-off" in finest(tmp_path)["", "phi (rms)"]["remark"]

    def cell_means(cells):
        return -DECAY * np.diff(np.cos(2 * np.pi * np.linspace(0, 1, cells + 1))) * cells / (2 * np.pi)

    error = np.std(Results(tmp_path / "out/level=2").velocity()[:, 0, 0, 0] - cell_means(32))
    assert float(velocity["error_estimate"]) == pytest.approx(error, rel=0.1)
    with h5py.File(tmp_path / "out/level=2/richardson.h5") as file:
        assert np.std(file["velocity"][:, 0, 0, 0] - cell_means(16)) < 0.1 * error
    assert (tmp_path / "out/convergence.png").exists()


def test_a_stretched_grid_is_refined_everywhere_and_the_true_error_is_found(tmp_path):
    grid = "size = [0.2, 1.0], cell_size = 0.05, fine = { y = [0.32, 0.5] }, growth = 1.3"
    case = f"""
        domain = {{ {grid} }}
        boundary = {{ x = "periodic" }}
        physics = {{ epsilon = 0.5, mobility = 1.0, viscosity = 0.2, capillarity = 1.0 }}
        initial = {{ phi = "1", velocity = ["sin(pi * y)", "0"] }}
        time = {{ dt = 0.05, end = 0.5 }}
    """
    assert study(write_study(tmp_path, "[convergence]", case)) == 0
    runs = [Results(tmp_path / f"out/level={level}") for level in range(3)]
    assert [run.case.domain.growth for run in runs] == pytest.approx([1.3, 1.15, 1.075])
    for level, run in enumerate(runs):
        edges = run.edges()[1]
        fine = np.flatnonzero(np.isclose(np.diff(edges), 0.05 / 2**level))
        assert edges[[fine[0], fine[-1] + 1]] == pytest.approx([0.3, 0.5])
    row, decay = finest(tmp_path)["", "velocity (rms)"], math.exp(-(math.pi**2) * 0.2 * 0.5)
    error = runs[2].velocity()[:, 0, 0] + decay * np.diff(np.cos(np.pi * edges)) / (np.pi * np.diff(edges))
    assert (float(row["h"]), float(row["order"])) == (pytest.approx(0.0125), pytest.approx(2, abs=0.3))
    assert float(row["value"]) == pytest.approx(decay / math.sqrt(2), rel=0.01)
    assert float(row["error_estimate"]) == pytest.approx(math.sqrt(error**2 @ np.diff(edges)), rel=0.3)


def test_each_setting_of_a_sweep_is_a_series_and_a_failed_level_is_left_out(tmp_path):
    text = """
        diagnostics = ["energy_kinetic"]
        [sweep]
        "physics.viscosity" = [0.05, 0.02]
        [convergence]
        refine = "dt"
        levels = 4
        fields = []
    """
    (tmp_path / "out/viscosity=0.02,level=3/.lock").mkdir(parents=True)
    assert study(write_study(tmp_path, text, SHEAR_WAVE)) == 1
    rate = (16 * math.sin(math.pi / 8)) ** 2  # of the wave on 8 cells, in place of 4π²
    for viscosity, level in [(0.05, "3"), (0.02, "2")]:
        row = finest(tmp_path)[f"viscosity = {viscosity}", "energy_kinetic"]
        exact = math.exp(-2 * rate * viscosity * 0.5) / 4
        assert (row["level"], float(row["order"])) == (level, pytest.approx(2, abs=0.1))
        assert abs(float(row["richardson"]) - exact) < 0.1 * abs(float(row["value"]) - exact)
