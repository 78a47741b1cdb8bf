"""A V-cycle with Chebyshev-weighted Jacobi sweeps.

Unlike Gauss-Seidel, these sweeps run in SIMD, don't depend on the split over ranks, and map a gradient to a gradient,
which keeps the capillary force from leaking into the velocity.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from chns_petsc.backend.compile import Bound, bind
from chns_petsc.mesh.halo import RobinLengths
from chns_petsc.mesh.stencil import Array
from chns_petsc.solvers.multigrid.coarsening import interpolation
from chns_petsc.solvers.multigrid.coarsest import CoarsestSolver, dense_laplacian
from chns_petsc.solvers.multigrid.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid.program import Program
from chns_petsc.solvers.multigrid.schedule import Schedule, Shape
from chns_petsc.solvers.multigrid.transfers import prolong
from chns_petsc.solvers.options import count_option

KEPT_PROGRAMS = 32
DEFAULT_SWEEPS = 2  # before, and again after, each coarse correction
# Coarsening stops at a level where a few sweeps alone cut every error to this fraction.
ENOUGH_REDUCTION = 0.03
MOST_PLAIN_SWEEPS = 5


def chebyshev_weights(lowest: float, highest: float, sweeps: int) -> list[float]:
    """The Jacobi weights that best damp the eigenvalues of D⁻¹A in an interval."""
    middle, radius = 0.5 * (highest + lowest), 0.5 * (highest - lowest)
    return [1.0 / (middle + radius * math.cos(math.pi * (n + 0.5) / sweeps)) for n in range(sweeps)]


class Multigrid(ABC):
    """The cycle. A subclass gives the equation: its sweeps, its dense matrix, and when sweeps alone will do."""

    fields = 1

    def __init__(
        self, hierarchy: Hierarchy, robin_lengths: RobinLengths, prefix: str, sweeps: int = DEFAULT_SWEEPS
    ) -> None:
        self.hierarchy, self.robin_lengths = hierarchy, robin_lengths
        self.sweeps = count_option(f"{prefix}mg_sweeps", sweeps)
        self.coarsest = CoarsestSolver(hierarchy.levels[-1].block, f"{prefix}mg_coarse_", self.fields)
        self.depth = 0
        self.visits = 1  # of each coarser level: 1 makes a V-cycle, and 2 a W-cycle
        self.single_visits = 0  # the finest coarse levels that even a W-cycle visits once
        self._plain_sweeps = 0
        # On the waves that the next grid can't hold, D⁻¹A has its eigenvalues between 1 / dim and 2.
        weights = chebyshev_weights(1.0 / hierarchy.dim, 2.0, 2 * self.sweeps)
        self.weights = np.array([*weights[1::2], *weights[::2][::-1], *[0.0] * MOST_PLAIN_SWEEPS])
        self._relax: dict[int, Bound] = {}
        self._prolong: dict[tuple[int, int], Bound] = {}
        self._programs: dict[object, Program] = {}

    @abstractmethod
    def relaxation(self, depth: int) -> Bound:
        """The level's sweep or residual, as a function of (mesh, b, x, mode, weight, out)."""

    @abstractmethod
    def dense_matrix(self) -> Array:
        """The equation on the coarsest level, made regular."""

    def plain_weights(self, depth: int) -> list[float] | None:
        """The weights of a few sweeps that solve this level well enough, if there are any."""
        return None

    @functools.cached_property
    def coarsest_laplacian(self) -> Callable[[Array], Array]:
        return dense_laplacian(self.hierarchy.levels[-1].block)

    def relax(self, depth: int) -> Bound:
        if depth not in self._relax:
            self._relax[depth] = self.relaxation(depth)
        return self._relax[depth]

    def prolong(self, depth: int, margin: int) -> Bound:
        if (depth, margin) not in self._prolong:
            descent = self.hierarchy.descents[depth]
            table = interpolation(descent, self.robin_lengths, margin)
            self._prolong[depth, margin] = bind(prolong, descent.fine.mesh(margin), table, self.hierarchy.line)
        return self._prolong[depth, margin]

    def interpolate_with(self, robin_lengths: RobinLengths) -> None:
        """Let corrections meet the sides in another way than the conductances say."""
        if robin_lengths != self.robin_lengths:
            self.robin_lengths, self._prolong, self._programs = robin_lengths, {}, {}

    @property
    def shape(self) -> Shape:
        return Shape(self.depth, self.sweeps, self._plain_sweeps, self.visits, self.single_visits)

    def choose_depth(self) -> int:
        for self.depth in range(len(self.hierarchy.plans)):  # noqa: B020
            if weights := [] if self.coarsest.is_chosen else self.plain_weights(self.depth) or []:
                break
        self._plain_sweeps = len(weights)
        self.weights[2 * self.sweeps :][: len(weights)] = weights
        return self.depth

    def factorise(self) -> None:
        """Call once the coefficients are in place down to the chosen depth."""
        if not self._plain_sweeps:
            self.coarsest.set_matrix(self.dense_matrix())

    def program(
        self, b: Array, start: Array | None = None, margin: int = 0, others: Sequence["Multigrid"] = ()
    ) -> Program:
        """A cycle from zero, or from the `start` that the cycle before gave. The next of any equation overwrites it.

        It overwrites the ghosts of b, and fills `margin` layers of the result's. Those agree with their owners' values
        to round-off only. `others` of the same shape take the further rows of b. It is made anew for each new view b.
        """
        arrays = self.hierarchy.levels[0].arrays
        first = None if start is None else int(np.may_share_memory(start, arrays[1]))
        key = self.shape, id(b), first, margin, *others  # the program keeps b alive
        if key not in self._programs:
            if len(self._programs) == KEPT_PROGRAMS:
                self._programs.clear()
            schedule = Schedule(self.hierarchy.plans, self.shape, first, margin)
            self._programs[key] = Program([self, *others], schedule, b)
        return self._programs[key]

    def describe(self) -> str:
        plans = self.hierarchy.plans[: self.depth + 1]
        grids = ", ".join(f"{'x'.join(map(str, plan.cells))} in {plan.partition.ranks.size}" for plan in plans)
        last = f"{self._plain_sweeps} sweeps" if self._plain_sweeps else self.coarsest.describe()
        return (
            f"{'VW'[self.visits - 1]}({self.sweeps},{self.sweeps}) cycle, cells in boxes: {grids}; {last} on the last"
        )
