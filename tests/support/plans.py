"""What the multigrid's plan asks of each rank. As a script, it tries every job of up to 20,000 ranks."""

import functools
import sys

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.mesh.axes import Axis
from chns_petsc.mesh.partition import Partition
from chns_petsc.solvers.multigrid.plan import plan_levels

GRIDS = ((1024,) * 3, (16384,) * 2)
MOST_RANKS = 20_000
MOST_WORK = 2.5


def axes_of(cells, widths=(1.0, 1.0, 1.0)):
    return [Axis(0.0, count * width, count) for count, width in zip(cells, widths, strict=False)]


def work(cells, ranks):
    """The cells of a rank's boxes on all levels over those on the finest, for the worst rank; 0 if there's no split."""
    try:
        fine = Partition.even(cells, ranks)
    except InputError:
        return 0.0
    boxes = []
    for plan in plan_levels(fine, axes_of(cells), (False,) * len(cells)):
        axes = zip(plan.edges, plan.partition.cuts, fine.cuts, strict=True)
        widths = [np.diff(cuts)[np.searchsorted(edges[cuts], own[:-1], "right") - 1] for edges, cuts, own in axes]
        boxes.append(functools.reduce(np.multiply.outer, widths))
    return float((sum(boxes) / boxes[0]).max())


if __name__ == "__main__":
    worst = 0.0
    for cells in GRIDS:
        found = np.array([work(cells, ranks) for ranks in range(1, MOST_RANKS + 1)])
        print(cells, f"{np.count_nonzero(found)} counts, at most {found.max():.3f} on {found.argmax() + 1} ranks")
        worst = max(worst, found.max())
    sys.exit(int(worst > MOST_WORK))
