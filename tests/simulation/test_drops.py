"""drops.csv against drops whose sizes, places and fates are known."""

import math
import shutil

import numpy as np
import pytest
from support.emulsions import ROUGH, balls, box, list_all, listed, two_hundred
from support.launch import run_script, start_cli
from support.small_runs import PIPE, contents, oval, run

from chns_petsc import InputError, Results
from chns_petsc.diagnostics.lineage import Lineage

# The two on the left merge after a few steps, and the smallest dissolves.
FATES = box(
    (1.6, 0.8),
    (64, 32),
    balls((0.25, 0.4, 0.17), (0.66, 0.42, 0.17), (1.3, 0.42, 0.2), (0.95, 0.15, 0.05)),
    {"time.end": 0.4, "physics.mobility": 0.05, "output.drops_every": 0.04, "output.checkpoint_every": 0.1},
)


@pytest.fixture(scope="module")
def on_one_rank(tmp_path_factory):
    list_all(folder := tmp_path_factory.mktemp("drops"))
    return folder


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    run(FATES, folder := tmp_path_factory.mktemp("fates"))
    return folder


def assert_same_table(ours, theirs, tolerance):
    assert list(ours) == list(theirs)
    for name, values in theirs.items():
        if values.dtype == float:
            np.testing.assert_allclose(ours[name], values, tolerance, tolerance * 1e-3, err_msg=name)
        else:
            np.testing.assert_array_equal(ours[name], values, err_msg=name)


def test_two_hundred_drops_have_their_volumes_and_centroids(on_one_rank):
    drops, (x, y, radius) = Results(on_one_rank / "many").drops, two_hundred().T
    apart = np.hypot(drops["centroid_x"] - x[:, None], drops["centroid_y"] - y[:, None])
    found = apart.argmin(axis=1)
    assert sorted(drops["drop"][found]) == drops["drop"].tolist() == list(range(1, 201))
    assert (apart.min(axis=1) < 0.01 * radius).all()
    assert drops["volume"][found] == pytest.approx(np.pi * radius**2, rel=0.01)
    assert drops["area"][found] == pytest.approx(2 * np.pi * radius, rel=0.01)
    assert drops["deformation"].max() < 0.005


def test_three_ranks_give_the_same_tables(on_one_rank, tmp_path):
    script = "import pathlib, sys; from support.emulsions import list_all; list_all(pathlib.Path(sys.argv[1]))"
    run_script(script, tmp_path, ranks=3)
    for name in ("many", *ROUGH):
        ours, theirs = Results(tmp_path / name), Results(on_one_rank / name)
        assert_same_table(ours.drops, theirs.drops, 1e-8 if name == "many" else 1e-4)
        for column in (column for column in theirs.diagnostics if column.startswith(("plus_", "drop_"))):
            np.testing.assert_allclose(ours.diagnostics[column], theirs.diagnostics[column], 1e-5, 1e-8, err_msg=column)


@pytest.mark.parametrize("name", ROUGH)
def test_the_drops_of_noise_add_up_to_the_whole_region(on_one_rank, name):
    results = Results(on_one_rank / name)
    drops, table = results.drops, results.diagnostics
    volume = table["plus_volume"] if name != "torus" else results.case.domain.volume - table["plus_volume"]
    assert np.unique(drops["step"]).tolist() == [0, 5, 10] and table["drop_count"][0] > 5
    for column, whole in {
        "volume": volume,
        "area": table["interface_area"],
        "wetted_area": table["plus_wetted_area"],
    }.items():
        assert np.bincount(drops["step"], drops[column])[::5] == pytest.approx(whole[::5], rel=1e-12), column
    assert np.bincount(drops["step"])[::5].tolist() == table["drop_count"][::5].tolist()


def test_a_merger_gets_a_new_number_and_the_others_keep_theirs(unbroken):
    drops = Results(unbroken).drops
    first, last = (drops["time"] == time for time in (0, 0.4))
    left, middle, smallest, right = drops["drop"][first][np.argsort(drops["centroid_x"][first])]
    assert drops["drop"][last].tolist() == [right, 5]
    (born,) = np.flatnonzero(drops["parents"] != "")
    assert (drops["drop"][born], drops["parents"][born]) == (5, " ".join(map(str, sorted([left, middle]))))
    assert drops["time"][born] > drops["time"][drops["drop"] == left].max()
    assert drops["time"][drops["drop"] == smallest].max() < 0.4


def test_lineage_through_break_ups_flickers_and_close_pursuit():
    lineage = Lineage()

    def step(count, *overlaps):
        lineage.follow(np.array(overlaps, dtype=int).reshape(-1, 3), count)

    step(2)
    assert lineage.number() == ([1, 2], [[], []])
    step(2, (1, 2, 50), (2, 1, 40), (2, 2, 3))  # they change places in the order, and one treads on the other's heels
    assert lineage.number() == ([2, 1], [[], []])
    step(3, (1, 1, 20), (1, 2, 20), (2, 3, 50))  # a break-up that is undone before the next list
    step(2, (1, 1, 20), (2, 1, 20), (3, 2, 50))
    assert lineage.number() == ([2, 1], [[], []])
    step(4, (1, 1, 38), (1, 3, 1), (2, 4, 50))  # one that lasts, and a drop from nowhere
    step(3, (1, 1, 38), (2, 2, 5), (3, 3, 1), (4, 3, 50))  # the fragment joins another
    assert lineage.number() == ([3, 4, 5], [[2], [], [1, 2]])


def test_a_drop_keeps_its_number_though_it_goes_far_between_lists(tmp_path):
    stream = {
        "boundary.x": "periodic",
        "boundary.y": "free-slip",
        "initial.velocity": [1, 0],
        "physics.capillarity": 0.1,
        "time.dt": 0.02,
    }
    output = {"time.end": 1.0, "output.drops_every": 0.75, "physics.epsilon": 0.05, "physics.mobility": 0.003}
    drops, _ = listed(oval(stream, output, balls((0.35, 0.5, 0.2), (1.1, 0.55, 0.25))), tmp_path)
    assert drops["drop"].tolist() == [1, 2] * 3 and drops["time"][::2] == pytest.approx([0, 0.76, 1.0])
    moved = drops["centroid_x"] - np.tile(drops["centroid_x"][:2], 3) - drops["time"]
    assert abs((moved + 0.75) % 1.5 - 0.75).max() < 0.06
    assert drops["velocity_x"] == pytest.approx(1, abs=0.06)


def test_regions_at_mirrors_and_walls_and_round_the_box(tmp_path):
    sides = {"boundary.x": "periodic", "boundary.y_min": "free-slip"}

    def phi(x, y):
        half = 1 - np.hypot((x - 0.3) / 0.2, y / 0.1)
        return np.maximum.reduce(
            np.broadcast_arrays(half, 1 - abs(y - 0.4) / 0.1, 1 - np.hypot(x - 0.6, y - 1.1) / 0.3)
        )

    drops, _ = listed(box((1.2, 1.0), (150, 130), sides), tmp_path, phi)
    assert drops["volume"][:2] == pytest.approx([math.pi * 0.01, 0.24], rel=2e-3)
    assert drops["symmetry_planes"].tolist() == [1, 0, 0]
    assert drops["wetted_area"] == pytest.approx([0, 0, 2 * math.sqrt(0.3**2 - 0.1**2)], rel=1e-3)
    assert drops["deformation"][:2] == pytest.approx([1 / 3, math.nan], abs=2e-3, nan_ok=True)
    assert (drops["centroid_x"][1], drops["centroid_y"][1]) == pytest.approx((math.nan, 0.4), nan_ok=True)


def test_a_long_slanted_drop_is_unrolled_across_two_seams(tmp_path):
    def phi(x, y):
        images = [(x - 0.9 + i, y - 0.8 + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
        return np.max([1 - np.hypot((0.8 * p + 0.6 * q) / 0.9, (0.8 * q - 0.6 * p) / 0.08) for p, q in images], axis=0)

    drops, _ = listed(box((1, 1), (140, 150), {"boundary.x": "periodic", "boundary.y": "periodic"}), tmp_path, phi)
    found = [drops[name].item() for name in ("volume", "centroid_x", "centroid_y", "deformation")]
    assert found == pytest.approx([math.pi * 0.9 * 0.08, 0.9, 0.8, 0.82 / 0.98], rel=3e-3)


def test_drops_enter_and_leave_about_an_axis(tmp_path):
    nozzle = {"type": "inflow", "velocity": [0, "2 * (x < 0.5)"], "phi": "where((x < 0.3) & (t > 0.1), 1, -1)"}
    changes = {"boundary.y_min": nozzle, "time.end": 0.6, "output.drops_every": 0.05, "physics.mobility": 0.003}
    drops, table = listed(oval(PIPE, changes).replace(balls((0, 0.8, 0.25))), tmp_path)
    first, second = (drops["drop"] == number for number in (1, 2))
    assert (first | second).all() and not any(drops["parents"])
    assert drops["volume"][0] == pytest.approx(4 / 3 * math.pi * 0.25**3, rel=0.02) and drops["deformation"][0] < 0.01
    assert drops["open_area"][0] == 0 < drops["open_area"][first].max() and drops["time"][first].max() < 0.6
    assert drops["time"][second].min() > 0.1
    assert drops["open_area"][-1] == pytest.approx(math.pi * 0.3**2, rel=0.25)
    assert table["plus_wetted_area"].max() == 0 == drops["symmetry_planes"].max()


@pytest.mark.parametrize("stop_at", [8, 23])
def test_a_resumed_run_lists_the_same(unbroken, tmp_path, stop_at):
    run(FATES, tmp_path, stop_at)
    for _ in range(2):  # the second has nothing left to do
        run(FATES, tmp_path, resume=True)
        assert (tmp_path / "drops.csv").read_bytes() == (unbroken / "drops.csv").read_bytes()


def test_after_a_kill_each_row_is_there_once(unbroken, tmp_path):
    (tmp_path / "case.toml").write_text(FATES.replace({"time.end": 1e3, "output.checkpoint_every": 0.3}).to_toml())
    folder = tmp_path / "run"
    with start_cli("run", tmp_path / "case.toml", "--output", folder, ranks=2) as job:
        job.wait_until(lambda: (folder / "drops.csv").exists() and b"\n48," in (folder / "drops.csv").read_bytes())
    end = round(Results(folder).diagnostics["step"][-1] // 4 * 0.04 + 0.08, 2)
    run(Results(folder).case.replace({"time.end": end}), folder, resume=True)
    drops, expected = Results(folder).drops, Results(unbroken).drops
    assert np.unique(drops["step"]).tolist() == list(range(0, round(100 * end) + 1, 4))
    assert len(set(zip(drops["step"], drops["drop"], strict=True))) == len(drops["step"]) and drops["drop"].max() == 5
    assert_same_table({name: values[drops["step"] <= 40] for name, values in drops.items()}, expected, 1e-4)


def test_numbers_are_never_used_twice_though_the_lists_pause(unbroken, tmp_path):
    folder = shutil.copytree(unbroken, tmp_path / "run")
    run(FATES.replace({"time.end": 0.45, "output.drops_every": None}), folder, resume=True)
    assert_same_table(Results(folder).drops, Results(unbroken).drops, 0)
    with pytest.raises(InputError, match="drops_of: plus -> minus"):
        run(FATES.replace({"time.end": 0.5, "output.drops_of": "minus"}), folder, resume=True)
    run(FATES.replace({"time.end": 0.5}), folder, resume=True)
    drops = Results(folder).drops
    assert drops["drop"][drops["step"] > 40].tolist() == [6, 7, 6, 7]
    assert np.isnan(Results(folder).diagnostics["drop_count"][41:46]).all()


@pytest.mark.parametrize("way", ["resume", "overwrite"])
def test_a_users_own_drops_csv_is_never_lost(tmp_path, way):
    (tmp_path / "drops.csv").write_text(mine := "step,time,drop,size\n0,0,1,big\n")
    plain = FATES.replace({"output.drops_every": None, "time.end": 0.02})
    run(plain, tmp_path)
    run(plain.replace({"time.end": 0.03}), tmp_path, **{way: True})
    assert Results(tmp_path).drops == {} and (tmp_path / "drops.csv").read_text() == mine
    run(FATES.replace({"time.end": 0.04}), tmp_path, **{way: True})
    assert Results(tmp_path).drops["step"][-1] == 4 and (tmp_path / "drops.kept.csv").read_text() == mine
    run(plain, tmp_path, overwrite=True)
    assert [name for name in contents(tmp_path) if "drops" in name] == ["drops.kept.csv"]
