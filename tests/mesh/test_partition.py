import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import plans
from support.plans import axes_of

from chns_petsc.errors import InputError
from chns_petsc.mesh.partition import Partition, split_ranks
from chns_petsc.solvers.multigrid.plan import COARSEST_CELLS, JOINED_CELLS, plan_levels


def test_a_square_grid_gets_nearly_square_boxes():
    assert split_ranks((128, 128), 64) in {(8, 8), (4, 16)}
    assert split_ranks((1000, 10), 3) == (3, 1)


def test_too_many_ranks_are_refused_with_a_count_that_works():
    with pytest.raises(InputError, match=r"5 x 4 cells .* 7 ranks.* Use 4 ranks"):
        split_ranks((5, 4), 7)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    cells=st.lists(st.integers(2, 300), min_size=2, max_size=3),
    ranks=st.integers(1, 70),
    stretch=st.lists(st.floats(0.1, 10), min_size=3, max_size=3),
)
def test_any_grid_coarsens_to_a_few_even_cells_on_one_rank(cells, ranks, stretch):
    try:
        partition = Partition.even(cells, ranks)
    except InputError:
        return
    layouts = plan_levels(partition, axes_of(cells, stretch), (False,) * len(cells))
    assert layouts[-1].partition.ranks.size == 1
    assert math.prod(layouts[-1].cells) <= COARSEST_CELLS
    for fine, coarse in itertools.pairwise(layouts):
        for axis, edges in enumerate(coarse.edges):
            assert set(edges) <= set(fine.edges[axis]) and (edges[0], edges[-1]) == (0, cells[axis])
            assert np.diff(edges).max() <= 4 * np.diff(edges).min()
            # Restriction needs no messages: a rank's coarse cells cover exactly its fine ones.
            assert list(edges[coarse.produced.cuts[axis]]) == list(fine.edges[axis][fine.partition.cuts[axis]])


@pytest.mark.parametrize("box", [(64, 64), (32, 32, 32)])
def test_no_coarse_box_grows_with_the_job(box):
    for side in (2, 4, 16):
        cells = [n * side for n in box]
        layouts = plan_levels(Partition.even(cells, side ** len(box)), axes_of(cells), (False,) * len(box))
        assert max(layout.partition.largest_box for layout in layouts[1:]) <= max(
            JOINED_CELLS, math.prod(box) / 2 ** len(box)
        )


# Whole nodes whose joins once cascaded, and primes that leave slabs two or three cells thick.
HARD_COUNTS = (5248, 4099, 5471, 7779, 8191, 12989, 16382, 16413, 16917, 19415, 19641)


@pytest.mark.parametrize("cells", plans.GRIDS)
def test_a_rank_of_a_large_job_sweeps_little_more_than_its_fine_cells(cells):
    sample = np.random.default_rng(21).integers(1, plans.MOST_RANKS + 1, 150).tolist()
    work = {ranks: plans.work(cells, ranks) for ranks in (*HARD_COUNTS, *sample)}
    assert {ranks: share for ranks, share in work.items() if share > plans.MOST_WORK} == {}
    assert sum(share > 1 for share in work.values()) > 75


@pytest.mark.parametrize("ranks", [3, 5, 7, 15, 35])
def test_a_joined_box_is_fetched_from_ranks_that_hold_it(ranks):
    partition = Partition.even((61, 47), ranks)
    edges = {axis: np.arange(n + 1) for axis, n in enumerate(partition.cells) if partition.ranks.shape[axis] > 1}
    views = [partition.joined(rank, edges) for rank in range(ranks)]
    for rank, view in enumerate(views):
        assert rank in view.ranks
        assert all(views[partner].box(partner) == view.box(partner) for partner in view.ranks.flat)
        assert all(np.diff(view.cuts[axis]).min() >= 2 * np.diff(partition.cuts[axis]).min() for axis in edges)
