"""The interface and the structure factor of stored frames, and their files for other programs."""

import xml.etree.ElementTree as xml

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import spherical_jn
from support.stored_runs import make_case, points, write_run

from chns_petsc import InputError, Results
from chns_petsc.cli.export import main
from chns_petsc.storage.surfaces import contour

PERIODIC = {"boundary__x": "periodic", "boundary__y": "periodic"}
AXIS = {"domain__coordinates": "axisymmetric", "domain__origin": [0, 0]}


def stored(folder, cells, phi, solid=None, steps=(0,), **changes):
    """φ and the solid share are functions of the position. A frame's φ rises by a hundredth of its step."""
    case = make_case(cells, output__fields=["phi"], **changes)
    values, share = phi(*points(case)), solid and solid(*points(case))
    if solid:
        values = np.where(share < 1, values, np.random.default_rng(0).normal(size=values.shape))
    return Results(write_run(folder, case, MPI.COMM_SELF, steps, lambda _, n: {"phi": values + n / 100}, solid=share))


def ball(*center, radius=0.3):
    return lambda *at: np.tanh((radius - np.sqrt(sum((a - c) ** 2 for a, c in zip(at, center, strict=True)))) / 0.06)


def area_and_volume(corners):
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    return np.linalg.norm(normals, axis=1).sum(), (normals * corners[:, 0]).sum() / 3


def read_stl(path):
    content = path.read_bytes()
    facets = np.frombuffer(content, [("vectors", "<f4", (4, 3)), ("spare", "<u2")], offset=84)["vectors"]
    assert len(facets) == int.from_bytes(content[80:84], "little") and not content.startswith(b"solid")
    return facets[:, 0], facets[:, 1:].astype(float)


@pytest.mark.parametrize("shaped", [np.positive, np.sign])
def test_any_field_gives_a_closed_surface_with_one_orientation(shaped):
    values = np.pad(shaped(np.random.default_rng(0).normal(size=(17, 16, 15))), 1, constant_values=-1)
    vertices, triangles = contour(values, [np.arange(17), np.arange(18), np.arange(19)])
    edges = list(zip(triangles.ravel().tolist(), np.roll(triangles, 1, axis=1).ravel().tolist(), strict=True))
    assert len(set(edges)) == len(edges) and set(edges) == {edge[::-1] for edge in edges}
    assert 0.3 < area_and_volume(vertices[triangles])[1] / (17 * 16 * 15) < 0.6


@pytest.mark.parametrize("other", [(2, 2), (1, 2, 2), (2, 1, 2), (2, 2, 1), (2, 2, 2)])
def test_cells_that_touch_only_at_an_edge_or_a_corner_stay_apart(other):
    values = np.full((4,) * len(other), -0.1)
    values[(1,) * len(other)] = values[other] = 1
    vertices, pieces = contour(values, [np.arange(4)] * len(other))
    is_near_first = np.linalg.norm(vertices - 1, axis=1) < 1
    assert is_near_first.mean() == 0.5 and (is_near_first[pieces] == is_near_first[pieces[:, :1]]).all()


def test_a_circle_runs_anticlockwise_and_is_cut_at_a_periodic_side(tmp_path):
    vertices, segments = stored(tmp_path / "a", (75, 80), ball(-0.2, 1.4)).interface()
    (x, y), (next_x, next_y) = np.moveaxis(vertices[segments], 0, 2)
    np.testing.assert_allclose(np.hypot(x + 0.2, y - 1.4), 0.3, atol=5e-4)
    assert (x * next_y - y * next_x).sum() / 2 == pytest.approx(np.pi * 0.09, rel=3e-3)
    seam = stored(
        tmp_path / "b", (75, 80), lambda *at: np.maximum(ball(0.4, 1.4)(*at), ball(-1.1, 1.4)(*at)), **PERIODIC
    )
    vertices, segments = seam.interface()
    assert np.linalg.norm(np.diff(vertices[segments], axis=1), axis=2).sum() == pytest.approx(0.6 * np.pi, rel=2e-3)


@pytest.mark.parametrize("cells", [(30, 37), (14, 19, 6)])
def test_a_tilted_interface_goes_up_to_the_walls_and_ends_at_a_solid(tmp_path, cells):
    def plane(x, y, z=0):
        return y - 1.5 - 0.5 * x

    def solid(x, *_):
        return np.clip(0.5 + (x - 0.11) * cells[0] / 1.5, 0, 1)

    for name, share, right, accuracy in (("a", None, 0.5, 1e-12), ("b", solid, 0.11, 0.3 * 1.5 / cells[0])):
        vertices, pieces = stored(tmp_path / name, cells, plane, share).interface()
        assert abs(plane(*vertices.T)).max() < accuracy
        assert [vertices[:, 0].min(), vertices[:, 0].max()] == pytest.approx([-1, right], abs=accuracy)
        corners = vertices[pieces]
        size = area_and_volume(corners)[0] / 0.75 if len(cells) == 3 else np.hypot(*np.diff(corners, axis=1).T).sum()
        assert size == pytest.approx((right + 1) * 1.25**0.5, abs=accuracy)


@pytest.mark.parametrize("has_axis", [False, True])
def test_a_sphere_as_stl(tmp_path, has_axis):
    center = (0, 1, 0) if has_axis else (-0.2, 1.4, 2.37)
    cells, changes = ((75, 80), AXIS) if has_axis else ((60, 70, 30), {})
    stored(tmp_path, cells, ball(*center[: len(cells)]), **changes)
    assert main([str(tmp_path), "--interface", str(tmp_path / "drop.STL")], []) == 0
    normals, corners = read_stl(tmp_path / "drop.STL")
    assert area_and_volume(corners - center) == pytest.approx((4 * np.pi * 0.09, 4 / 3 * np.pi * 0.027), rel=0.01)
    assert np.median((normals * (corners.mean(axis=1) - center)).sum(axis=1)) == pytest.approx(0.3, rel=0.01)


@pytest.mark.parametrize("cells", [(13, 18), (13, 18, 7)])
def test_vtk_reads_a_series_whose_last_frame_is_empty(tmp_path, cells):
    readers = pytest.importorskip("vtkmodules.vtkIOXML")
    from vtkmodules.util.numpy_support import vtk_to_numpy

    results = stored(tmp_path, cells, ball(*(-0.2, 1.4, 2.4)[: len(cells)]), steps=(0, 5, 300))
    entries = xml.parse(results.write_interface(tmp_path / 'a "b".pvd')).findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == [0, 0.5, 30]
    for frame, entry in enumerate(entries):
        reader = readers.vtkXMLPolyDataReader()
        reader.SetFileName(str(tmp_path / entry.get("file")))
        reader.Update()
        surface, (vertices, pieces) = reader.GetOutput(), results.interface(frame)
        assert surface.GetNumberOfCells() == len(pieces) and (len(pieces) == 0) == (frame == 2)
        if len(pieces):
            read = surface.GetLines() if len(cells) == 2 else surface.GetPolys()
            np.testing.assert_array_equal(vtk_to_numpy(surface.GetPoints().GetData())[:, : len(cells)], vertices)
            np.testing.assert_array_equal(vtk_to_numpy(read.GetConnectivityArray()), pieces.ravel())
    assert len(read_stl(results.write_interface(tmp_path / "empty.stl"))[0]) == 0


@pytest.mark.parametrize("changes", [{}, PERIODIC, AXIS], ids=["walls", "periodic", "axis"])
def test_stripes_have_their_wavelength(tmp_path, changes):
    results = stored(tmp_path, (21, 50), lambda x, y: 0.3 + np.cos(2 * np.pi * (y - y.min() + 0.02) / 0.4), **changes)
    k, s = results.structure_factor()
    assert k[s.argmax()] == pytest.approx(2 * np.pi / 0.4) and k.max() <= np.pi * 21 / 1.5
    assert results.structure_length(time=0) == pytest.approx(0.4)


@pytest.mark.parametrize("cells", [(90, 100), (24, 30, 14)])
@pytest.mark.parametrize("changes", [{}, PERIODIC], ids=["walls", "periodic"])
@pytest.mark.parametrize("solid", [None, lambda x, *_: 1.0 * (x > -0.25)], ids=["", "solid"])
def test_noise_has_its_variance_times_a_cell(tmp_path, cells, changes, solid):
    results = stored(tmp_path, cells, lambda x, *_: np.random.default_rng(1).normal(3, 2, x.shape), solid, **changes)
    k, s = results.structure_factor()
    assert np.average(s, weights=k) == pytest.approx(4 * np.prod(results.case.domain.spacing), rel=0.1)


@pytest.mark.parametrize("has_axis", [False, True])
def test_a_sphere_has_its_form_factor(tmp_path, has_axis):
    def sphere(*at):
        distance = np.sqrt(sum((a - c) ** 2 for a, c in zip(at, (0, 1.5) if has_axis else (1.5,) * 3, strict=True)))
        return np.tanh((0.2 - distance) / 0.04)

    box = {"domain__size": [1.5, 3]} | AXIS if has_axis else {"domain__size": [3] * 3, "domain__origin": [0] * 3}
    box |= {} if has_axis else {"boundary__x": "periodic", "boundary__z": "periodic"}
    results = stored(tmp_path, (36, 72) if has_axis else (64, 60, 66), sphere, boundary__y="periodic", **box)
    (k, s), r = results.structure_factor(), np.arange(0.0005, 0.6, 0.001)
    transform = (1 + np.tanh((0.2 - r) / 0.04)) * 4 * np.pi * r**2 * 0.001 @ spherical_jn(0, np.outer(r, k))
    exact, inner = transform**2 / results.case.domain.volume, (k > 4) & (k < 16)
    assert s[inner].sum() == pytest.approx(exact[inner].sum(), rel=0.05)
    assert k[inner] @ s[inner] == pytest.approx(k[inner] @ exact[inner], rel=0.05)


def test_the_table_and_refusals(tmp_path):
    results = stored(tmp_path, (12, 20), ball(0, 1), steps=(0, 5))
    for _ in range(2):
        assert main([str(tmp_path), "--structure", str(tmp_path / "s.csv")], []) == 0
    table = np.genfromtxt(tmp_path / "s.csv", delimiter=",", names=True)
    last = table[table["time"] == 0.5]
    np.testing.assert_array_equal([last["k"], last["S"]], results.structure_factor())
    assert set(last["structure_length"]) == {results.structure_length()}
    assert np.isnan(stored(tmp_path / "flat", (9, 7), lambda x, y: 0 * x + 0.1).structure_length())
    (tmp_path / "mine.csv").write_text("step,time\n")
    for words, cause in (
        ([], "say what to export"),
        (["--interface", "a.obj"], "must end in .vtp"),
        (["--interface", "a.stl", "--time", "9"], "none near 9"),
        (["--structure", str(tmp_path / "mine.csv")], "holds something else"),
    ):
        with pytest.raises(InputError, match=cause):
            main([str(tmp_path), *words], [])
