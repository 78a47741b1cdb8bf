"""Starting from an image, from arrays, from random drops and from moving ones."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.launch import run_script
from support.small_runs import NO_FLOW, assert_same_run, oval, oval_file, run

from chns_petsc import Case, InputError, Results, Simulation
from chns_petsc.simulation.header import input_warnings

X, Y = np.meshgrid((np.arange(30) + 0.5) * 0.05, (np.arange(22) + 0.5) * 0.05)
THROWN = {
    "domain.cells": [60, 44],
    "physics.epsilon": 0.025,
    "initial.drops": [{"center": [0.6, 0.55], "radius": 0.25, "velocity": [0.6, -0.8]}],
}


def save_disc(path):
    x, y = np.meshgrid((np.arange(150) + 0.5) / 100, (np.arange(110) + 0.5) / 100)
    Image.fromarray(np.where(np.hypot(x - 0.6, y - 0.4) < 0.3, 30, 220).astype(np.uint8)[::-1]).save(path)


def test_a_picture_starts_as_the_drop_that_it_shows_and_may_then_be_lost(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_disc("disc.png")
    case = oval(NO_FLOW, {"initial.image": "disc.png"}).replace({"initial.image.invert": True})
    assert case == oval(NO_FLOW, {"initial.image": {"file": "disc.png", "invert": True}})
    run(case, tmp_path / "whole")
    run(case, tmp_path / "cut", stop_at=7)
    exact = np.tanh((0.3 - np.hypot(X - 0.6, Y - 0.4)) / (0.06 * 2**0.5))
    np.testing.assert_allclose(Results(tmp_path / "whole").field("phi", 0), exact, atol=0.03)
    (tmp_path / "disc.png").unlink()
    run(None, tmp_path / "cut", resume=True)
    assert_same_run(tmp_path / "cut", tmp_path / "whole")
    with pytest.raises(InputError, match=r"initial.image: .*disc.png can't be read"):
        run(case, tmp_path / "cut", overwrite=True)
    assert_same_run(tmp_path / "cut", tmp_path / "whole")


def starts(folder):
    """Each kind of start, whole."""
    vectors = np.stack([np.sin(3 * Y) * np.cos(X), X * Y], axis=2)
    ways = {
        "image": (oval(NO_FLOW, {"initial.image": f"{folder}/disc.png", "boundary.x": "periodic"}), {}),
        "random": (oval(NO_FLOW, {"initial.random_drops": {"count": 9, "radius": [0.13, 0.15], "gap": 0.03}}), {}),
        "arrays": (oval({"boundary.x": "periodic"}), {"phi": np.sin(X + 2 * Y), "velocity": vectors}),
        "thrown": (oval(THROWN, {"solids": [{"name": "post", "shape": "0.15 - hypot(x - 1.15, y - 0.5)"}]}), {}),
    }
    found = {}
    for name, (case, given) in ways.items():
        with Simulation(case, f"{folder}/{name}", overwrite=True, quiet=True) as simulation:
            simulation.set_initial(**given)
            found[name] = simulation.gather("u" if case.physics.flow else "phi")
    return found


def test_three_ranks_start_as_one_does(tmp_path):
    save_disc(tmp_path / "disc.png")
    script = (
        "import sys, numpy; from mpi4py import MPI; from simulation.test_initial_conditions import starts; "
        "numpy.savez(f'{sys.argv[1]}/{MPI.COMM_WORLD.rank}', **starts(sys.argv[1]))"
    )
    run_script(script, tmp_path, ranks=3)
    theirs, results = np.load(tmp_path / "2.npz"), Results(tmp_path / "thrown")
    (x, y), solid = results.coordinates(), results.solid
    assert [results.diagnostics[f"plus_velocity_{axis}"][0] for axis in "xy"] == pytest.approx([0.6, -0.8], rel=0.005)
    assert solid.sum() * 0.025**2 == pytest.approx(np.pi * 0.15**2, rel=0.01)
    assert np.array([solid.sum(axis=0) @ x, solid.sum(axis=1) @ y]) / solid.sum() == pytest.approx([1.15, 0.5])
    for name, field in starts(tmp_path).items():
        np.testing.assert_allclose(theirs[name], field, 0, {"arrays": 1e-8, "thrown": 1e-3}.get(name, 0), err_msg=name)


def test_arrays_start_as_the_functions_that_they_sample(tmp_path):
    phi, u, v = lambda x, y: np.sin(x + 2 * y), lambda x, y: x - 2 * y, lambda x, y: 3 * x + y

    def start(*given):
        with Simulation(oval(), quiet=True) as simulation:
            simulation.set_initial(*given)
            return [simulation.gather(name) for name in ("phi", "u", "v")]

    np.save(tmp_path / "phi.npy", phi(X, Y))
    faces = np.arange(31) * 0.05
    expected = start(phi, [u, v])
    for given in (
        (np.load(tmp_path / "phi.npy", mmap_mode="r"), [u(X - 0.025, Y), v]),
        (phi(X, Y).tolist(), [u(faces, Y[:, :1]), v(X, Y - 0.025)]),
        (phi, np.stack([u(X, Y), v(X, Y)], axis=2)),
    ):
        np.testing.assert_allclose(start(*given), expected, atol=1e-9)
    for given, message in (((X.T,), "Transpose"), ((X * 1j,), "real numbers"), ((X * np.nan,), "finite")):
        with pytest.raises(InputError, match=message):
            start(*given)


@pytest.mark.parametrize("density", [1.0, 1000.0, 0.001])
@pytest.mark.parametrize("has_axis", [False, True])
def test_a_thrown_drop_starts_at_its_speed(density, has_axis):
    on_axis = {"domain.coordinates": "axisymmetric", "initial.drops.0.center.0": 0, "initial.drops.0.velocity.0": 0}
    case = oval(THROWN, {"physics.density.plus": density}).replace(on_axis if has_axis else {})
    with Simulation(case, quiet=True) as simulation:
        given, inside = case.initial.drops[0].velocity, simulation.gather("phi") > 0
        assert abs(simulation.gather("velocity")[inside][:, :2] - given).max() < 0.02
        assert simulation.row["plus_velocity_y"] == pytest.approx(-0.8, rel=0.005)


def test_two_drops_collide_above_a_pool_at_rest():
    drops = [{"center": [x, 0.8], "radius": 0.15, "velocity": [u, 0]} for x, u in ((0.4, 1), (1.1, -2))]
    changes = {"initial.drops": [*drops, {"center": [0.75, -100], "radius": 100.3}], "physics.density.plus": 800}
    with Simulation(oval(THROWN, changes), quiet=True) as simulation:
        velocity = simulation.gather("velocity")
    assert velocity[32, [16, 44], 0] == pytest.approx([1, -2], rel=0.01) and abs(velocity[:9]).max() < 0.01


def test_throws_that_cannot_be(tmp_path):
    assert any(
        "touches boundary.y_min" in text
        for text in input_warnings(oval(THROWN).replace({"initial.drops.0.center.1": 0.2}))
    )
    with pytest.raises(InputError, match=r"velocity: can't act, since physics\.flow"):
        oval(THROWN, NO_FLOW)
    with pytest.raises(InputError, match="can't leave the axis"):
        oval(THROWN).replace({"domain.coordinates": "axisymmetric", "initial.drops.0.center.0": 0})
    assert Case.load(oval_file(tmp_path, THROWN)).initial.drops[0].velocity == (0.6, -0.8)


def test_the_mean_is_that_of_the_fluids_and_solids_need_no_values():
    case = oval(NO_FLOW, {"solids": [{"name": "step", "shape": "x - 1"}], "initial.mean": 0.25})
    with Simulation(case, quiet=True) as simulation:
        simulation.set_initial(np.ma.masked_where(X > 1, X))
        assert simulation.row["mass"] == pytest.approx(0.25 * 1.1)
        np.testing.assert_allclose(simulation.gather("phi")[X < 1], X[X < 1] - 0.25, atol=1e-12)


def test_the_examples_of_the_manual():
    page = (Path(__file__).parents[2] / "docs/drops.md").read_text(encoding="utf-8")
    tables = [tomllib.loads(text) for text in re.findall(r"```toml\n(.*?)```", page, re.DOTALL)]
    pair, layer, thrown, random, plain, full = (oval(each).initial for each in tables if "initial" in each)
    assert len(pair.drops) == 2 and layer.phi(0.0, 0.0) > 0.99
    assert (
        thrown.largest_drop_speed == 1 and random.random_drops.count == 200 and full.image.invert > plain.image.invert
    )
