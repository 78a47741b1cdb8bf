"""What solids cut from the cells, against areas and volumes that are known."""

import itertools
import math

import numpy as np
import pytest
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.geometry.cut_cells.cut_cells import CutCells
from chns_petsc.geometry.cut_cells.fractions import fluid_fractions
from chns_petsc.geometry.cut_cells.wall_quadrature import wall_quadrature
from chns_petsc.geometry.pore_width import pore_width
from chns_petsc.geometry.signed_distance import SolidReader
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.partition import Partition


def box(cells, *shapes, **sides):
    return Case.from_dict(
        {
            "domain": {"size": [1.0, 1.1, 0.9][: len(cells)], "cells": list(cells)},
            "boundary": sides,
            "physics": dict.fromkeys(["epsilon", "mobility", "viscosity", "capillarity"], 1),
            "initial": {"phi": 0},
            "time": {"dt": 1, "end": 1},
            "solids": [{"name": f"s{n}", "shape": shape} for n, shape in enumerate(shapes)],
        }
    )


def cut(case):
    domain = case.domain
    block = Block(MPI.COMM_SELF, Partition.even(domain.cells, 1), case.boundary.periodic, domain.axes, 2)
    return block, CutCells(block, SolidReader(case), math.prod(domain.spacing))


def measures(case):
    block, cuts = cut(case)
    return block.owned(1 - cuts.volume_fraction).sum() * math.prod(case.domain.spacing), block.owned(
        cuts.wall_area
    ).sum()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("body", "side"),
    [
        ("0.353 - y", "x - 0.5"),
        ("0.2 + 0.3 * x - y", "x - 0.513"),
        ("0.31 - hypot(x - 0.5, y - 0.5)", "x - 0.3 - y / 2"),
    ],
)
def test_solids_that_abut_cut_the_cells_as_one_does(body, side, dim):
    cells = (24, 22, 4)[:dim]
    block, whole = cut(box(cells, body))
    _, parts = cut(box(cells, f"min({body}, {side})", f"min({body}, -({side}))"))
    assert abs(block.owned(parts.volume_fraction - whole.volume_fraction)).max() < 0.04
    assert set(block.owned(parts.owner)[block.owned(parts.wall_area) > 0]) == {0, 1}


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_plane_leaves_a_box_the_volume_of_the_known_formula(dim):
    random = np.random.default_rng(dim)
    for _ in range(50):
        normal = random.uniform(0.1, 1, dim)
        level, corners = random.uniform(0, normal.sum()), np.array(list(itertools.product((0, 1), repeat=dim)))
        heights = level - corners @ normal
        exact = (-1.0) ** corners.sum(axis=1) @ np.maximum(heights, 0) ** dim / (math.factorial(dim) * normal.prod())
        flipped = np.flip(-heights.reshape([2] * dim), np.flatnonzero(random.random(dim) < 0.5))
        as_lower_face = np.array([flipped, -flipped])
        for values in {1: [as_lower_face], 2: [flipped, as_lower_face], 3: [flipped]}[dim]:
            assert fluid_fractions(values, range(dim)) == pytest.approx([exact], abs=1e-12)


@pytest.mark.parametrize(
    ("dim", "exact"), [(2, (math.pi * 0.09, math.pi * 0.6)), (3, (math.pi * 0.036, math.pi * 0.36))]
)
def test_the_volume_and_the_wall_of_a_ball_are_of_second_order(dim, exact):
    shape = f"0.3 - sqrt((x - 0.47)^2 + (y - 0.52)^2{' + (z - 0.44)^2' * (dim == 3)})"
    coarse, fine = (np.divide(measures(box([n, n + 3, n - 1][:dim], shape)), exact) - 1 for n in (16, 48))
    assert abs(fine).max() < 4e-3
    assert (abs(coarse / fine) > 6).all()


@pytest.mark.parametrize(
    ("shape", "allowed"),
    [
        ("1e6 * (0.09 - (x - 0.47)^2 - (y - 0.52)^2)", 1e-4),
        ("tanh(400 * (0.3 - hypot(x - 0.47, y - 0.52)))", 0.03),
        ("(0.3 - hypot(x - 0.47, y - 0.52))^3", 0.03),
        ("hypot(x - 0.47, y - 0.52) < 0.3", 0.03),
    ],
)
def test_a_shape_need_not_be_a_distance_or_smooth(shape, allowed):
    case = box((31, 40), shape)
    x, y = np.linspace(0, 1, 32), np.linspace(0, 1.1, 41)[:, None]
    exact = 0.3 - np.hypot(x - 0.47, y - 0.52)
    found = SolidReader(case).distances(case.solids[0], [np.arange(32), np.arange(41)])
    assert ((found > 0) == (exact > 1e-4)).all()
    assert abs(found - exact)[(abs(exact) < 1 / 31) & (abs(exact) > 1e-4)].max() * 31 < allowed


@pytest.mark.parametrize("shape", ["min(x - 0.3, 0.7 - x)", "(x > 0.3) & (x < 0.7)", "0.2 + 1e-9 - abs(x - 0.5)"])
def test_a_wall_on_the_grid_s_lines_leaves_no_sliver(shape):
    block, cuts = cut(box((10, 7), shape))
    assert block.owned(cuts.volumes(1.0))[3].tolist() == [1, 1, 1, 0, 0, 0, 0, 1, 1, 1]
    assert measures(box((10, 7), shape)) == pytest.approx((0.44, 2.2))


def test_solids_overlap_and_continue_across_a_periodic_side():
    halves = "0.2 - hypot(x, y - 0.5)", "0.2 - hypot(x - 1, y - 0.5)", "0.1 - hypot(x - 0.05, y - 0.5)"
    assert measures(box((60, 67), *halves, x="periodic")) == pytest.approx((math.pi * 0.04, math.pi * 0.4), rel=5e-3)


@pytest.mark.parametrize("cells", [(23, 19), (12, 15, 11)])
def test_the_walls_are_shared_out_whole_at_half_a_cell_from_them(cells):
    case = box(cells, "0.33 - hypot(x - 0.1, y - 0.52)")
    block, cuts = cut(case)
    wetted = wall_quadrature(block, cuts, block.zeros(dtype=bool))
    assert wetted.areas.sum() == pytest.approx(block.owned(cuts.wall_area).sum(), rel=1e-9)
    assert 0.4 < -wetted.areas @ cuts.distance[wetted.cells] / wetted.areas.sum() / block.widths(0) < 0.7


def test_the_width_of_pores_is_that_of_a_slit():
    case = box((100, 50), "abs(x % 0.25 - 0.125) - 0.05")
    assert pore_width(case.domain, case.solids) == pytest.approx(0.1, rel=0.03)
