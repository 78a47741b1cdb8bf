"""The cells that cell_size, fine and growth give, and the cases of [domain] and [frame] that are refused."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.small_runs import bubble

from chns_petsc import Case, InputError
from chns_petsc.mesh.stretching import stretched_axis


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.floats(0, 0.9), st.floats(0.01, 1), st.floats(20, 3000), st.floats(1.01, 1.3), st.booleans())
def test_the_cells_fill_the_box_cover_the_range_and_grow_no_faster_than_asked(start, share, cells, growth, periodic):
    low, high, width = -1 + 3 * start, -1 + 3 * (start + share * (1 - start)), 3 / cells
    axis = stretched_axis(-1.0, 3.0, width, (low, high), growth, periodic)
    edges = axis.edges(np.arange(axis.cells + 1))
    widths = np.diff(edges)
    assert edges[[0, -1]] == pytest.approx([-1, 2])
    within_range = (edges[1:] > low + 1e-3 * width) & (edges[:-1] < high - 1e-3 * width)
    assert widths[within_range] == pytest.approx(width, rel=1e-5 if axis.is_stretched else 0.5 / cells + 1e-3)
    ratios = (widths / np.roll(widths, 1))[not periodic :]
    assert np.maximum(ratios, 1 / ratios).max() <= growth * (1 + 1e-5)


def test_a_cell_size_alone_gives_a_uniform_grid():
    domain = bubble({"domain.fine": None}).domain
    assert (domain.cells, domain.is_stretched) == ((31, 43), False)


@pytest.mark.parametrize("start", [{}, {"initial.phi": "tanh((0.5 - hypot(x - 1.55, y - 2)) / (sqrt(2) * epsilon))"}])
def test_auto_leaves_room_round_the_interface_and_the_box_moves_along_gravity(start):
    case = bubble(start)
    for centre, (low, high) in zip((1.55, 2.0), case.domain.fine, strict=True):
        assert 0.7 < centre - low < 1.0 and 0.7 < high - centre < 1.0
    assert case.frame.axes == ("y",)
    assert Case.from_dict(tomllib.loads(case.to_toml())).domain == case.domain


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain.fine": {"x": [1, 5]}}, r"domain\.fine\.x: .*not within the box.*use \[1, 3\.1\]"),
        ({"domain.fine": {"x": [2, 1]}}, "the lower end and then the upper one"),
        ({"domain.growth": 1.31}, r"domain\.growth: must be from 1 to 1\.3.*1\.1 suits"),
        ({"initial.phi": -1, "domain.fine": None}, r"nothing to follow.*add a drop, or remove \[frame\]"),
        ({"frame.follow": "minus"}, 'the drops are "plus"'),
        ({"solids": [{"name": "post", "shape": "0.2 - hypot(x - 1, y - 4)"}]}, "post is in the frame's way.*as a pipe"),
        ({"boundary.x_min": {"contact_angle": "60 + y"}}, "Give it no pattern along y"),
        ({"boundary.y_min": "no-slip"}, r"boundary\.y_min: .*Remove this entry"),
        ({"physics.gravity": [0, 0]}, r"frame\.axes: is missing"),
    ],
)
def test_a_fault_is_refused_with_its_cure(changes, message):
    with pytest.raises(InputError, match=message):
        bubble(changes)


def test_cells_and_a_cell_size_are_refused_together():
    tables = bubble().to_dict()
    tables["domain"]["cells"] = [31, 43]
    with pytest.raises(InputError, match=r"can't be given together with domain\.cells; keep cells"):
        Case.from_dict(tables)


def test_an_interface_may_lie_in_long_cells_but_not_cross_wide_ones():
    pool = {"frame": None, "initial.phi": "tanh((2 - y) / epsilon)"}
    assert bubble(pool, {"domain.fine": {"x": [0, 0.3], "y": [1.5, 2.5]}}).domain.axes[0].widest > 0.4
    with pytest.raises(InputError, match="crosses wide cells") as refusal:
        bubble(pool, {"domain.fine": {"x": [0, 0.3], "y": [0, 0.5]}})
    cure = tomllib.loads(re.search(r"fine = \{.*\}", str(refusal.value))[0])["fine"]
    assert bubble(pool, {"domain.fine": cure}).domain.fine[1][1] > 2
