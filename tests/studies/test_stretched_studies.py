"""The members of studies whose grid is stretched, or whose box follows a drop."""

import numpy as np
import pytest
from support.studies import study, write_study

from chns_petsc import Case, InputError
from chns_petsc.studies.members import make_members
from chns_petsc.studies.plan import Convergence, Scaling

BUBBLE = """\
domain = { size = [4.0, 6.0], cell_size = 0.1, fine = "auto", growth = 1.2 }
frame = { follow = "plus" }
physics = { viscosity = 0.1, surface_tension = 0.1, density = { plus = 1.0, minus = 3.0 }, gravity = [0, -1.0] }
initial = { drops = [{ center = [2.0, 3.0], radius = 0.5 }] }
time = { end = 0.1 }
"""


def grids(tmp_path, convergence=None, scaling=None):
    (tmp_path / "bubble.toml").write_text(BUBBLE)
    members = make_members("", Case.load(tmp_path / "bubble.toml"), {}, [{}], convergence, scaling)
    return [member.case.domain for member in members]


def test_all_levels_keep_the_automatic_range_of_the_first(tmp_path):
    first, second, third = grids(tmp_path, Convergence("h", 3, 2, None))
    assert second.fine == third.fine and (third.cell_size, third.growth) == pytest.approx((0.025, 1.05))
    np.testing.assert_allclose(first.fine, third.fine, atol=0.1)


def test_scaling_keeps_the_stretching(tmp_path):
    one, strong, _, weak = grids(tmp_path, scaling=Scaling(("strong", "weak"), (1, 4)))
    assert strong == one and weak.is_stretched
    assert np.prod(weak.cells) == pytest.approx(4 * np.prod(one.cells), rel=0.15)


def test_a_sweep_of_the_new_keys_is_checked(tmp_path, capsys):
    sweep = """
        [sweep]
        "domain.fine" = ["auto", { y = [2.0, 4.0] }]
        "domain.growth" = [1.1, 1.3]
    """
    assert study(write_study(tmp_path, 'diagnostics = ["frame_y"]' + sweep, BUBBLE), "--dry-run") == 0
    assert capsys.readouterr().out.count("40 x ") >= 2
    with pytest.raises(InputError, match="needs equal cells"):
        study(write_study(tmp_path, 'diagnostics = ["structure_length"]' + sweep, BUBBLE), "--dry-run")
