"""The `plot` command: which pictures it makes, and that they show the stored values at their places."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from mpi4py import MPI
from PIL import Image
from support.launch import run_cli
from support.small_runs import PIPE, oval, run
from support.stored_runs import make_case, points, ramp, ramp_fields, write_run

from chns_petsc import InputError, Results
from chns_petsc.cli.plot import main
from chns_petsc.plotting.planes import Slicer
from chns_petsc.plotting.snapshots import choose_frames, draw_interfaces

SAMPLE = Path(__file__).parents[1] / "storage/samples/version-1"
HISTORIES = {"energy.png", "invariants.png", "solver.png", "region.png"}


@pytest.fixture
def sample(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "run")


@pytest.fixture
def figures(monkeypatch):
    """The figures that get saved, by the name of their file, at a resolution that costs little."""
    saved, save = {}, Figure.savefig

    def record(figure, draft):
        saved[draft.name.split(".", 2)[2]] = figure
        save(figure, draft, dpi=20)

    monkeypatch.setattr(Figure, "savefig", record)
    return saved


def plot(*words):
    assert main(list(map(str, words)), []) == 0


def curves(axes):
    return {line.get_label(): line.get_ydata() for line in axes.lines if not line.get_label().startswith("_")}


@pytest.mark.filterwarnings("error:Glyph")
def test_no_label_is_drawn_as_boxes(sample, figures, caplog):
    plot(*(shutil.copytree(sample, sample.with_name(name)) for name in ("水滴", "しずく")))
    labels = [text.get_text() for text in figures["overlay_interfaces.png"].legends[0].texts]
    assert [label.partition(",")[0] for label in labels] in (
        ["水滴", "しずく"],
        ["\\u6c34\\u6ef4", "\\u3057\\u305a\\u304f"],
    )
    assert "Glyph" not in caplog.text and "glyph" not in caplog.text


@pytest.mark.parametrize(
    ("size", "cells", "note"),
    [
        ([18, 1], (13, 4), "$y$ is stretched 3 times"),
        ([1, 200], (13, 8), "$x$ is stretched 2 times"),
        ([40, 1], (13, 8), None),
        ([1, 20], (13, 8), None),
    ],
)
def test_a_long_box_is_drawn_to_scale_or_says_so(tmp_path, figures, size, cells, note):
    plot(write_run(tmp_path, make_case(cells, domain__size=size), MPI.COMM_SELF, steps=[0]))
    axes = figures["snapshots.png"].axes[0]
    labels, inches = axes.get_xlabel() + axes.get_ylabel(), axes.get_position().size * axes.figure.get_size_inches()
    assert note in labels if note else "stretched" not in labels
    assert note or inches[0] / inches[1] == pytest.approx(size[0] / size[1], rel=0.01)
    assert inches.min() > 0.25


def test_axes_show_the_radius_and_the_units(tmp_path, figures):
    folder = run(oval(PIPE, {"time.end": 0.02}), tmp_path).folder
    plot(folder, "--units", "cm", "s", "g", "--field", "pressure")
    axes, *_, bar = figures["snapshots_pressure.png"].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$r$ (cm)", "$y$ (cm)")
    assert not any("-" in tick.get_text() for tick in axes.get_xticklabels())
    assert bar.get_ylabel() == "gauge pressure (g cm$^{-1}$ s$^{-2}$)"
    energy, volume = figures["energy.png"].axes[0], figures["region.png"].axes[0]
    assert (energy.get_xlabel(), energy.get_ylabel()) == ("time $t$ (s)", "energy (g cm$^{2}$ s$^{-2}$)")
    assert volume.get_ylabel().endswith("(cm$^{3}$)")
    with pytest.raises(InputError, match="--units m s kg"):
        plot(folder, "--units", "m/s")


def test_a_jitter_looks_as_small_as_it_is(sample, figures, monkeypatch):
    table = dict(Results(sample).diagnostics)
    table["plus_volume"] = 0.2 * (1 + 3e-4 * (table["step"] % 2))
    monkeypatch.setattr(Results, "diagnostics", table)
    plot(sample)
    assert np.ptp(table["plus_volume"]) < 0.02 * np.ptp(figures["region.png"].axes[0].get_ylim())


def test_a_killed_run_is_drawn_without_a_display(sample):
    (sample / "run.json").unlink()
    with (sample / "diagnostics.csv").open("a") as file:
        file.write("5,0.05,0.0")
    printed = run_cli("plot", sample, "--movie", env={"DISPLAY": "", "MPLBACKEND": "TkAgg"}).stdout.splitlines()
    assert {Path(line).name for line in printed} == HISTORIES | {"snapshots.png", "movie.gif"}
    for path in printed:
        with Image.open(path) as picture:
            assert np.asarray(picture.convert("L")).std() > 10
    with Image.open(sample / "movie.gif") as movie:
        assert movie.n_frames == 3
        first = np.asarray(movie.convert("RGB"))
        movie.seek(2)
        assert (np.asarray(movie.convert("RGB")) != first).any()


def test_the_budget_adds_up_and_the_snapshots_show_their_frames(sample, figures):
    plot(sample, "--times", 0.04, 0, "--field", "vorticity")
    results = Results(sample)
    budget = curves(figures["energy.png"].axes[1])
    change = budget.pop("$E - E^0$")
    assert len(budget) == 3
    np.testing.assert_allclose(sum(budget.values()), change, rtol=1e-5, atol=1e-15)
    last, first = figures["snapshots_vorticity.png"].axes[:2]
    np.testing.assert_allclose(last.images[0].get_array(), results.vorticity())
    assert list(last.images[0].get_extent()) == [0, 1.5, 0, 1]
    assert first.get_title().startswith("$t$ = 0\n")


@pytest.mark.parametrize("stored", [["phi", "velocity"], ["phi", "u", "v", "w"]])
def test_slices_in_3d(tmp_path, stored):
    def fields(case, step):
        turning = {name: ramp(*points(case, axis)) for axis, name in enumerate("uvw")}
        return {"phi": ramp(*points(case)), "velocity": np.stack([ramp(*points(case))] * 3, axis=-1), **turning}

    case = make_case((6, 8, 3), output__fields=stored)
    slicer = Slicer(Results(write_run(tmp_path, case, MPI.COMM_SELF, fields=fields)), through=(-0.9, 1.1, 2.4))
    for plane in slicer.planes:
        position = [-0.875, 1.125, 2.375]
        position[plane.axes[0]], position[plane.axes[1]] = np.meshgrid(*plane.coordinates)
        np.testing.assert_allclose(slicer.scalar("phi", plane, 0), ramp(*position))
        inside = np.s_[:-1, :-1]  # the last faces repeat the first
        np.testing.assert_allclose(slicer.velocity(plane, 0)[inside], np.stack([ramp(*position)[inside]] * 3, axis=-1))


@pytest.mark.parametrize(
    ("cells", "changes", "panels", "shown"),
    [
        ((6, 5, 4), {}, 6, r"$\phi$"),
        ((13, 8), {"physics__flow": False, "domain__size": [10, 1]}, 2, r"$\phi$"),
        ((2, 2), {"output__fields": ["u", "v"]}, 2, r"$|\mathbf{u}|$"),
    ],
)
def test_runs_in_3d_without_flow_or_with_fields_left_out(tmp_path, figures, cells, changes, panels, shown):
    plot(write_run(tmp_path, make_case(cells, **changes), MPI.COMM_SELF, steps=(0, 1)))
    *pictures, bar = figures["snapshots.png"].axes
    assert (len(pictures), bar.get_ylabel()) == (panels, shown)


@pytest.mark.parametrize("inner", [0.0, 0.5])
def test_an_axisymmetric_run_shows_both_halves(tmp_path, figures, inner):
    def fields(case, step):
        x, y = points(case)
        return {"phi": y - x, "velocity": np.stack([x * y, x * x, 0 * x], axis=-1)}

    changes = {"domain__coordinates": "axisymmetric", "domain__origin": [inner, 0]}
    case = make_case(output__fields=["phi", "velocity"], **changes)
    plot(write_run(tmp_path, case, MPI.COMM_SELF, [0], fields), "--field", "vorticity", "--movie")
    axes, outer = figures["snapshots_vorticity.png"].axes[0], inner + 1.5
    assert axes.get_xlim() == pytest.approx((-outer, outer))
    for sign, image in zip((1, -1), axes.images, strict=True):
        assert image.get_extent()[:2] == pytest.approx([sign * inner, sign * outer])
        np.testing.assert_allclose(image.get_array(), sign * points(case)[0])
    *_, line, mirrored_line, arrows, mirrored_arrows = axes.collections
    x, y = line.get_paths()[0].vertices.T
    np.testing.assert_allclose(x[x > 0], y[x > 0], atol=1e-12)
    np.testing.assert_allclose(np.sort(mirrored_line.get_paths()[0].vertices[:, 0]), np.sort(-x))
    assert arrows.X.min() > inner and arrows.U.min() > 0
    np.testing.assert_equal([mirrored_arrows.X, mirrored_arrows.U, mirrored_arrows.V], [-arrows.X, -arrows.U, arrows.V])


def test_what_the_box_gains_is_what_crosses_its_sides(tmp_path, figures):
    run(oval(PIPE, {"boundary.y_min.phi": 1, "time.end": 0.1}), tmp_path)
    plot(tmp_path)
    flow, _, _, balance = map(curves, figures["sides.png"].axes)
    np.testing.assert_allclose([flow["y_max"], -flow["y_min"]], np.pi / 2 * 0.7**2, rtol=5e-3)
    np.testing.assert_allclose(balance["through the sides"], balance["in the box"], rtol=1e-3)
    assert balance["in the box"][-1] == pytest.approx(0.1 * np.pi / 2 * 0.7**2, rel=5e-3)
    assert figures["region.png"].axes[0].get_ylabel().startswith("volume")
    budget = curves(figures["energy.png"].axes[1])
    np.testing.assert_allclose(budget.pop("$E - E^0$"), sum(budget.values()), atol=1e-7)


def test_snapshots_crowd_where_the_energy_changes(tmp_path):
    rows = [{"step": step, "energy_physical": np.exp(-step / 2)} for step in range(21)]
    case = make_case(output__fields=["phi"])
    results = Results(write_run(tmp_path, case, MPI.COMM_SELF, range(21), ramp_fields, rows=rows))
    frames = choose_frames(results, Slicer(results))
    assert (frames[0], frames[-1], len(set(frames))) == (0, 20, 5)
    assert frames[2] < 5


def test_several_runs_are_overlaid_under_their_names(sample, tmp_path, figures):
    other = shutil.copytree(sample, tmp_path / r"_cost $\oops$")
    plot(sample, other, "--output", tmp_path / "pictures", "--log-time")
    names = {f"overlay_{name}" for name in (*HISTORIES, "interfaces.png")}
    assert {path.name for path in (tmp_path / "pictures").iterdir()} == names
    energy = figures["overlay_energy.png"]
    assert [text.get_text().strip() for text in energy.legends[0].texts] == ["run", r"_cost \$\oops\$"]
    drawn = [line.get_ydata() for line in energy.axes[0].lines if len(line.get_ydata())]
    np.testing.assert_array_equal(drawn, [Results(sample).diagnostics["energy_discrete"]] * 2)


@pytest.mark.parametrize(("reason", "times"), [("end", ["0.5", "0.5"]), ("steady", ["0.5", "1"])])
def test_interfaces_of_steady_runs_in_millimetres_meet_the_wall_at_their_angle(tmp_path, figures, reason, times):
    def slanted(case, step):
        x, y = points(case)
        return {"phi": x - 2 * y - 1e-3}

    case = make_case(domain__size=[0.008, 0.016], domain__origin=[0, 0], output__fields=["phi"])
    short = write_run(tmp_path / "short", case, MPI.COMM_SELF, (0, 5), slanted)
    long = write_run(tmp_path / "long", case, MPI.COMM_SELF, (0, 5, 10), slanted)
    status = json.loads((short / "run.json").read_text())
    (short / "run.json").write_text(json.dumps(status | {"stop_reason": reason}))
    (long / "run.json").unlink()
    draw_interfaces(tmp_path / "lines.png", {"short": Results(short), "long": Results(long)}, None, None)

    (axes,), (legend,) = figures["lines.png"].axes, figures["lines.png"].legends
    assert [text.get_text().split()[-1] for text in legend.texts] == times
    x, y = axes.collections[0].get_paths()[0].vertices.T
    assert y.min() == 0
    np.testing.assert_allclose(x, 2 * y + 1e-3)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$x$ / $10^{-3}$", "$y$ / $10^{-3}$")
    assert axes.yaxis.get_major_formatter()(0.016) == "$16$"


def test_bad_requests_are_refused_before_anything_is_drawn(sample, tmp_path):
    empty = write_run(tmp_path / "empty", make_case(), MPI.COMM_SELF, steps=())
    still = write_run(tmp_path / "still", make_case((4, 4, 4), physics__flow=False), MPI.COMM_SELF)
    (tmp_path / "bare").mkdir()
    for words, cause in [
        ([tmp_path / "absent"], "not a folder"),
        ([tmp_path / "bare"], "holds no run"),
        ([tmp_path], "is no run, but holds 3"),
        ([empty], "no rows or frames"),
        ([sample, "--times", 7], "frames go from 0 to 0.04"),
        ([sample, still, "--movie"], "for one run"),
        ([still, "--field", "speed"], "can show phi, mu"),
        ([still, "--through", 0, 0, 0], "z must be from 2 to 2.75"),
    ]:
        with pytest.raises(InputError, match=cause):
            plot(*words)
    assert not list(tmp_path.rglob("*.png"))
