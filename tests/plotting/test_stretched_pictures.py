"""Pictures of runs on stretched grids."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.stored_runs import points, stretched_case, write_run

from chns_petsc import InputError, Results
from chns_petsc.cli.plot import main
from chns_petsc.plotting import planes, surface_views
from chns_petsc.plotting.planes import Slicer

CENTRE, RADIUS = (-0.35, 1.15, 2.3), 0.12


def plot(*words):
    assert main(list(map(str, words)), []) == 0


def drop(case, step):
    at = points(case)
    distance = np.sqrt(sum((a - c) ** 2 for a, c in zip(at, CENTRE, strict=False)))
    return {"phi": np.tanh((RADIUS - distance) / 0.05), "mu": at[0] + 10 * at[1]}


def stored(path, dim=2, **fine):
    ranges = {"x": [-0.5, -0.2], "y": [0.9, 1.4], **fine}
    case = stretched_case(dim, ranges, domain__cell_size=0.025, output__fields=["phi", "mu"])
    return write_run(path, case, MPI.COMM_SELF, [0], drop)


@pytest.mark.parametrize("whole", [False, True])
def test_colours_and_lines_lie_at_their_true_places(tmp_path, figures, whole):
    plot(stored(tmp_path), "--field", "mu", "--no-grid", *["--whole-box"] * whole)
    axes = figures["snapshots_mu.png"].axes[0]
    left, right, bottom, top = limits = (*axes.get_xlim(), *axes.get_ylim())
    expected = (-1, 0.5, 0.5, 2.5) if whole else (-0.625, -0.075, 0.775, 1.525)
    assert limits == pytest.approx(expected, abs=1e-12 if whole else 0.06) and "grid.png" not in figures
    x, y = axes.collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(np.hypot(x - CENTRE[0], y - CENTRE[1]), RADIUS, atol=2e-3)
    rows, columns = (pixels := np.asarray(axes.images[0].get_array())).shape
    x, y = np.linspace(left, right, 2 * columns + 1)[1::2], np.linspace(bottom, top, 2 * rows + 1)[1::2, None]
    inner = np.s_[rows // 8 : -rows // 8, columns // 8 : -columns // 8]
    np.testing.assert_allclose(pixels[inner], (x + 10 * y)[inner])


def test_the_picture_of_the_grid_has_its_edges(tmp_path, figures):
    plot(stored(tmp_path))
    box, _, widths = figures["grid.png"].axes
    x, y = Results(tmp_path).edges()
    np.testing.assert_allclose([line[0, 0] for line in box.collections[1].get_segments()], x)
    np.testing.assert_allclose([line[0, 1] for line in box.collections[2].get_segments()], y)
    np.testing.assert_allclose(widths.patches[1].get_data().values, np.diff(y))
    with pytest.raises(InputError, match=r"--structure: .*equal cells"):
        plot(tmp_path, "--structure")


@pytest.mark.parametrize("zoom", [False, True])
def test_slices_and_surfaces_find_a_drop_in_3d(tmp_path, monkeypatch, zoom):
    monkeypatch.setattr(planes, "SURVEYED_CELLS", 20)
    monkeypatch.setattr(surface_views, "RENDERED_CELLS", 20)
    results = Results(stored(tmp_path, 3, z=[2.15, 2.45]))
    slicer = Slicer(results, zoom=zoom)
    places = [slicer.layout.coordinates(axis)[cell] for axis, cell in (it.fixed for it in slicer.planes_at(0))]
    assert places == pytest.approx(CENTRE[::-1], abs=0.04)
    scene = surface_views.Scene(slicer, results.case)
    vertices = scene._fluid(scene._whole(0)).mesh[0]
    np.testing.assert_allclose(np.linalg.norm(vertices - CENTRE, axis=1), RADIUS, atol=0.0125)
    far = Slicer(results, (0.45, 2.4, 2.3), zoom=zoom)
    assert far.scalar("mu", far.planes[2], 0).max() == pytest.approx(results.field("mu")[0, -1, -1])


def test_the_pictures_of_a_box_that_follows_say_where_it_is(tmp_path, figures):
    sample = Path(__file__).parents[1] / "storage/samples/followed-1"
    plot(sample, "--output", tmp_path, "--no-grid")
    table = Results(sample).diagnostics
    assert f"box moved {table['frame_y'][-1]:+.4g} in $y$" in figures["snapshots.png"].axes[2].get_title()
    offset, velocity, place = (axes.lines[0].get_ydata() for axes in figures["frame.png"].axes)
    np.testing.assert_allclose([offset + place, velocity], [table["plus_centroid_y"], table["frame_velocity_y"]])
