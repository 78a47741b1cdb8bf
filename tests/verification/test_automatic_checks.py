"""The small versions of the checks of "auto" pass, and miss once a part of what it chooses is taken away."""

import pytest
from mpi4py import MPI
from support.checks import AUTOMATIC

from chns_petsc.verification.automatic import CHECKS, common
from chns_petsc.verification.check import Request
from chns_petsc.verification.output import describe, store

SMALL = Request(MPI.COMM_SELF, small=True)
BY_NAME = {check.name: check for check in CHECKS}


@pytest.mark.parametrize("name", AUTOMATIC)
def test_the_small_version_passes_and_is_drawn(name, tmp_path):
    report = BY_NAME[name].run(SMALL)
    assert report.passed, describe(report)
    store(report, tmp_path, name)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("auto-layers", "physics.viscosity_mixing", "linear"),
        ("auto-meniscus", "physics.gravity_model", "force"),
        ("auto-bubble", "physics.mobility_model", "constant"),
    ],
)
def test_a_worse_choice_misses(name, key, value, monkeypatch):
    monkeypatch.setitem(common.AUTO, key, value)
    assert not BY_NAME[name].run(SMALL).passed
