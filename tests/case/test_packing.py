"""Random drops."""

import re

import numpy as np
import pytest
from support.case_tables import refusal
from support.small_runs import NO_FLOW, oval

from chns_petsc.case import Case
from chns_petsc.case.initial_data import sample_phi
from chns_petsc.geometry.packing import random_drops

FLAT = {"domain.origin": [-1, 2], "boundary.x": "periodic"}
DEEP = {"domain.size": [1.5, 1.1, 0.6], "domain.cells": [4, 4, 4], "boundary.y": "periodic", "boundary.z": "periodic"}
AXIS = {"domain.coordinates": "axisymmetric", "domain.size": [0.2, 5]}


def packed(changes, count, radius=(0.04, 0.09), gap=0.02, seed=0):
    request = {"initial.random_drops": {"count": count, "radius": radius, "gap": gap}, "initial.seed": seed}
    return oval(NO_FLOW, changes, request)


def checked(case):
    """Centres and radii, which have been seen to keep every gap."""
    drops, request, size = random_drops(case), case.initial.random_drops, np.array(case.domain.size)
    centers, radii = np.array([it.center for it in drops]) - case.domain.origin, np.array([it.radius for it in drops])
    assert len(drops) == request.count and request.radius[0] <= radii.min() <= radii.max() <= request.radius[1]
    apart, periodic = abs(centers[:, None] - centers), np.array(case.boundary.periodic)
    gaps = np.linalg.norm(np.where(periodic, np.minimum(apart, size - apart), apart), axis=2) - radii - radii[:, None]
    assert gaps[~np.eye(len(drops), dtype=bool)].min() >= request.gap - 1e-12
    low = np.where([case.domain.axisymmetric] + [False] * (len(size) - 1), np.inf, centers)
    assert (np.minimum(low, size - centers)[:, ~periodic] - radii[:, None]).min() >= request.gap - 1e-12
    return centers, radii


@pytest.mark.parametrize(("changes", "share"), [(FLAT, 0.72), (DEEP, 0.52), (AXIS, 0.9)], ids=["2D", "3D", "axis"])
def test_too_many_are_refused_with_a_count_that_fits_densely(changes, share):
    count = int(re.search(r"count = (\d+) would", refusal(random_drops, packed(changes, 5000)))[1])
    centers, radii = checked(case := packed(changes, count))
    outer, has_axis = radii + 0.01, case.domain.axisymmetric
    volumes = 2 * outer * 0.2 if has_axis else np.pi * outer**2 * (4 / 3 * outer if changes is DEEP else 1)
    assert volumes.sum() > share * np.prod(case.domain.size)
    assert centers[:, 0].any() != case.domain.axisymmetric


def test_the_seed_alone_decides_and_all_places_are_alike():
    centers, radii = checked(case := packed(FLAT, 600, (0.002, 0.01), 0.002))
    assert random_drops(case) == random_drops(case.replace({"domain.cells": [7, 9], "physics.epsilon": 0.1}))
    assert not set(random_drops(case)) & set(random_drops(case.replace({"initial.seed": 1})))
    assert (abs(centers[:, 0] - 0.75) + radii > 0.75).any()  # some lie across the periodic side
    for values in (centers[:, 0], centers[:, 1], radii):
        assert abs(np.histogram(values, 4)[0] - 150).max() < 40  # 3.8 standard deviations


def test_phi_is_that_of_the_listed_drops():
    case = packed(FLAT | {"physics.epsilon": 0.01}, 30)
    x, y = np.linspace(-1, 0.5, 150)[None, :], np.linspace(2, 3.1, 110)[:, None]
    terms = [
        1 + np.tanh((it.radius - np.hypot((x - it.center[0] + 0.75) % 1.5 - 0.75, y - it.center[1])) / 0.01 / 2**0.5)
        for it in random_drops(case)
    ]
    np.testing.assert_allclose(sample_phi(case, (x, y)), np.minimum(sum(terms) - 1, 1), atol=3e-8)
    assert Case.from_dict(case.to_dict()) == case


def test_faulty_requests():
    assert "nor does one of radius 0.6" in refusal(random_drops, packed({}, 1, 0.6))
    assert "the smallest radius and then the largest" in refusal(packed, {}, 3, [0.2, 0.1])
    assert "which this box leaves out" in refusal(packed, AXIS | {"domain.origin": [1, 0]}, 3)
    assert oval({"initial.random_drops": {"count": 1, "radius": 0.1}}).initial.random_drops.gap == 6 * 0.06


@pytest.mark.parametrize("changes", [FLAT, DEEP, AXIS], ids=["2D", "3D", "axis"])
def test_drops_keep_clear_of_solids(changes):
    """A ball across the periodic side, or on the axis, and a wall whose formula is no distance."""
    domain = oval(changes).domain
    place = np.array(domain.origin) + [0, 0.4, 0.3][: domain.dim]
    period = "1.5" if changes is FLAT else "100"
    offsets = [f"min(x - {place[0]}, {period} - x + {place[0]})", f"(y - {place[1]})", "(z - 0.3)"][: domain.dim]
    top = domain.origin[1] + 0.8
    shapes = [f"0.04 - {' - '.join(f'{part}**2' for part in offsets)}", f"abs(y - {top + 0.1}) < 0.1"]
    solids = {"solids": [{"name": f"s{n}", "shape": shape} for n, shape in enumerate(shapes)]}
    solids["domain.cells"] = [round(length / (0.05 if changes is DEEP else 0.025)) for length in domain.size]
    count = int(re.search(r"solids, but count = (\d+)", refusal(random_drops, packed(changes | solids, 300)))[1])
    centers, radii = checked(packed(changes | solids, count))
    apart = abs(centers + domain.origin - place)
    apart[:, 0] = np.minimum(apart[:, 0], float(period) - apart[:, 0])
    gaps = np.array([np.linalg.norm(apart, axis=1) - 0.2, abs(centers[:, 1] - 0.9) - 0.1]) - radii
    assert count >= 20 and gaps.min() >= 0.02 and gaps.min() < 0.05
