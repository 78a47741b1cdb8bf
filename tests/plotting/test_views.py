"""Mirrors, slices, solids, shaded surfaces, and the figures of drops and of the structure factor."""

import numpy as np
import pytest
from mpi4py import MPI
from support.small_runs import NO_FLOW, oval, run
from support.stored_runs import make_case, points, write_run

from chns_petsc import InputError, Results
from chns_petsc.cli.plot import main
from chns_petsc.plotting import histories, planes, surface_views
from chns_petsc.plotting.planes import Slicer
from chns_petsc.plotting.populations import draw_drops, draw_structure
from chns_petsc.plotting.surface_views import Sheet, camera, render
from chns_petsc.storage.surfaces import contour

PLANES = {"boundary__x": "free-slip", "boundary__y_max": "free-slip"}


def depth(at, center, radius):
    return radius - np.sqrt(sum((a - c) ** 2 for a, c in zip(at, center, strict=True)))


def plot(*words):
    assert main(list(map(str, words)), []) == 0


def test_a_quarter_of_a_drop_is_shown_whole(tmp_path, figures):
    def fields(case, step):
        x, y = points(case)
        return {"phi": np.tanh(depth((x, y), (-1, 2.5), 0.6) / 0.1), "velocity": np.stack([2 + y, 2 - x, 0 * x], -1)}

    case = make_case((24, 30), output__fields=["phi", "velocity"], **PLANES)
    plot(write_run(tmp_path, case, MPI.COMM_SELF, [0], fields), "--field", "vorticity")
    axes = figures["snapshots_vorticity.png"].axes[0]
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((-2.5, 0.5, 0.5, 4.5))
    assert [image.get_array().mean() for image in axes.images] == pytest.approx([-2, 2, 2, -2])
    lines, arrows = axes.collections[:4], axes.collections[4:]
    x, y = np.concatenate([line.get_paths()[0].vertices for line in lines]).T
    np.testing.assert_allclose(np.hypot(x + 1, y - 2.5), 0.6, atol=3e-3)
    assert [x.min(), x.max(), y.min(), y.max()] == pytest.approx([-1.6, -0.4, 1.9, 3.1], abs=3e-3)
    for image in arrows:
        assert (image.U * (image.X + 1)).min() > 0 > (image.V * (image.Y - 2.5)).max()

    results = Results(tmp_path)
    asked = [Slicer(results, mirror=mirror).mirrors for mirror in (False, ["x_max"], [])]
    assert asked == [{}, {0: 1}, {0: 0, 1: 1}]
    for words, cause in ((["y_min"], "has x_min, x_max, y_max"), (["x_min", "x_max"], "one side of each axis")):
        with pytest.raises(InputError, match=cause):
            plot(tmp_path, "--mirror", *words)


def test_a_layer_between_slip_walls_is_not_mirrored(tmp_path):
    case = make_case(output__fields=["phi"], **PLANES)
    write_run(tmp_path, case, MPI.COMM_SELF, [0], lambda case, _: {"phi": np.sign(points(case)[1] - 1.5)})
    assert Slicer(Results(tmp_path)).mirrors == {}


@pytest.mark.parametrize("surveyed", [128, 11])
def test_slices_follow_the_larger_of_two_drops(tmp_path, monkeypatch, surveyed):
    """The centroid lies between them."""

    def fields(case, step):
        drops = (depth(points(case), (-0.6, 0.9 + step / 10, 2.4), 0.25), depth(points(case), (0.25, 0.8, 2.4), 0.12))
        return {"phi": np.tanh(np.maximum(*drops) / 0.05)}

    monkeypatch.setattr(planes, "SURVEYED_CELLS", surveyed)
    slicer = Slicer(
        Results(write_run(tmp_path, make_case((30, 40, 15), output__fields=["phi"]), MPI.COMM_SELF, fields=fields))
    )
    for frame in (1, 2):
        places = [slicer.layout.coordinates(axis)[cell] for axis, cell in (it.fixed for it in slicer.planes_at(frame))]
        assert places == pytest.approx([2.4, 0.9 + frame / 2, -0.6], abs=0.13)


def test_the_nearer_ball_hides_the_other_and_each_has_its_outline():
    line, view = np.linspace(-1.1, 1.1, 30), camera(1)
    vertices, triangles = contour(depth(np.ix_(line, line, line), (0, 0, 0), 1), [line] * 3)
    red, blue = (
        Sheet((vertices, triangles), (1, 0, 0), (0, 1, 0)),
        Sheet((vertices + view[0] - 3 * view[2], triangles), (0, 0, 1), (0, 1, 0)),
    )
    for sheets in ([red, blue], [blue, red]):
        picture = render(sheets, view, (-1.5, 2.5, -1.5, 1.5), 600)  # Matplotlib widens each triangle by half a pixel
        areas = np.bincount(picture[picture[..., 3] == 1][:, :3].argmax(axis=1)) / 150**2
        assert areas == pytest.approx([np.pi, 0, np.pi / 3 + 3**0.5 / 2], rel=0.01, abs=1e-3)
    assert picture[285, 195, 0] > 1.5 * picture[105, 270, 0]  # the light is above
    assert view[1, 1] > 0.9 and np.linalg.det(view) == pytest.approx(1)


@pytest.mark.parametrize(("cells", "edge"), [((30, 40), 0.2), ((15, 20, 8), 0.2), ((15, 20, 8), -0.4)])
def test_what_lies_in_a_solid_is_never_shown(tmp_path, figures, monkeypatch, cells, edge):
    monkeypatch.setattr(surface_views, "PIXELS_AN_INCH", 20)
    case = make_case(cells, output__fields=["phi", "mu"])
    solid, y = 1.0 * (points(case)[0] > edge), points(case)[1]
    pictures = []
    for filling in (-50, 70):
        values = {name: np.where(solid, filling, np.tanh((y - 1.5) / 0.2)) for name in ("phi", "mu")}
        folder = write_run(tmp_path / str(filling), case, MPI.COMM_SELF, [0], lambda *_, v=values: v, solid=solid)
        figures.clear()
        plot(folder, "--field", "mu")
        pictures.append([axes.images[0].get_array() for it in figures.values() for axes in it.axes if axes.images])
    for first, second in zip(*pictures, strict=True):
        np.testing.assert_array_equal(first, second)
    axes = figures["snapshots_mu.png"].axes[0]
    assert axes.images[0].get_clim() == pytest.approx((-1, 1), abs=1e-3)
    x = axes.collections[-2].get_paths()[0].vertices[:, 0]
    assert [x.min(), x.max()] == pytest.approx([edge, 0.5])
    assert ("surface.png" in figures) == (len(cells) == 3)


def test_drops_have_their_diameters_and_solids_their_forces(tmp_path, figures, monkeypatch):
    monkeypatch.setattr(
        histories,
        "HISTORY_FIGURES",
        {name: histories.HISTORY_FIGURES[name] for name in ("solids", "integrals", "shape")},
    )
    drops = [
        {"center": center, "radius": r} for center, r in (([0, 0.5], 0.31), ([0.7, 0.3], 0.16), ([1.1, 0.8], 0.16))
    ]
    changes = {"domain.cells": [60, 44], "physics.epsilon": 0.025, "initial.drops": drops, "boundary.x": "free-slip"}
    changes |= {"output.drops_every": 0.01, "output.integrals": {"square": "phi**2"}, "time.end": 0.01}
    run(oval(changes, {"solids": [{"name": "post", "shape": "0.1 - hypot(x - 1.2, y - 0.25)"}]}), tmp_path)
    plot(tmp_path, "--times", 0)
    number, size, spread = figures["drops.png"].axes
    assert number.lines[0].get_ydata().tolist() == [3, 3]
    mean, sauter = (line.get_ydata()[0] for line in size.lines)
    assert [mean, sauter] == pytest.approx([1.26 / 3, (0.62**2 + 2 * 0.32**2) / 1.26], rel=0.01)
    heights, edges, _ = spread.patches[0].get_data()
    np.testing.assert_array_equal(heights, np.histogram([0.62, 0.32, 0.32], edges)[0])
    table = Results(tmp_path).diagnostics
    for name, column in (("solids", "post_force_x"), ("integrals", "square"), ("shape", "plus_deformation")):
        np.testing.assert_array_equal(figures[f"{name}.png"].axes[0].lines[0].get_ydata(), table[column])
    assert "structure.png" not in figures
    assert draw_drops(tmp_path / "two.png", dict.fromkeys("ab", Results(tmp_path)), None, log_time=True)
    assert [text.get_text() for text in figures["two.png"].axes[2].get_legend().texts] == ["a, t = 0.01", "b, t = 0.01"]


def test_the_length_of_stripes_that_widen(tmp_path, figures):
    def fields(case, step):
        return {"phi": np.cos(2 * np.pi * points(case)[1] * (8 // step) / 2) if step else 0 * points(case)[1]}

    case = make_case((30, 40), output__fields=["phi"], boundary__y="periodic", initial__noise=0.1)
    plot(write_run(tmp_path / "a", case, MPI.COMM_SELF, (0, 1, 2, 4), fields))
    spectrum, _, growth = figures["structure.png"].axes
    assert growth.lines[0].get_ydata() == pytest.approx([0.25, 0.5, 1]) and len(spectrum.lines) == 3
    run(oval(NO_FLOW, {"initial.phi": 0.2, "time.end": 0}), tmp_path / "b")
    assert not draw_structure(tmp_path / "none.png", {"": Results(tmp_path / "b")}, None)
