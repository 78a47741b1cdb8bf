"""A geometric multigrid V-cycle with Chebyshev-weighted Jacobi sweeps, in single precision.

Unlike Gauss-Seidel, these sweeps run in SIMD, don't depend on the split over ranks, and map a gradient to a gradient,
which keeps the capillary force from leaking into the velocity.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from chns_petsc.grid.block import Block
from chns_petsc.kernels.compile import Kernel, bind
from chns_petsc.kernels.smoothers import FIRST, RESIDUAL, SWEEP
from chns_petsc.kernels.stencil import Array
from chns_petsc.kernels.transfers import coarsen_links, prolong
from chns_petsc.solvers.coarsening import Walls, interpolation, link_table
from chns_petsc.solvers.hierarchy import Buffer, Hierarchy

Relax = Callable[[Array, Array, int, float, Array], None]
# Coarsening stops at a level where a few sweeps alone cut every error to this share.
ENOUGH_REDUCTION = 0.03
MOST_PLAIN_SWEEPS = 5


def chebyshev_weights(lowest: float, highest: float, sweeps: int) -> list[float]:
    """The Jacobi weights that best damp the eigenvalues of D⁻¹A in an interval."""
    middle, radius = 0.5 * (highest + lowest), 0.5 * (highest - lowest)
    return [1.0 / (middle + radius * math.cos(math.pi * (n + 0.5) / sweeps)) for n in range(sweeps)]


def link_matrix(block: Block) -> Callable[[Array], Array]:
    """A function that gives the dense Laplacian of the links on a tiny grid."""
    numbers = np.arange(math.prod(block.count)).reshape(block.count[::-1])
    # Number the ghosts as the cells they stand for; those at walls are dropped with the last column.
    for axis, periodic in enumerate(block.periodic[::-1]):
        margin = [(1, 1) if other == axis else (0, 0) for other in range(block.dim)]
        numbers = np.pad(numbers, margin, "wrap") if periodic else np.pad(numbers, margin, constant_values=-1)
    unit = np.eye(math.prod(block.count) + 1)[numbers.ravel(), :-1]
    faces, differences = [], []
    for axis in range(block.dim):
        upper_wall = not block.periodic[axis]
        cells = block.indices([np.arange(n + (a == axis and upper_wall)) for a, n in enumerate(block.count)])
        faces.append(axis * block.size + cells)
        differences.append(unit[cells] - unit[cells - block.strides[axis]])
    face, difference = np.concatenate(faces), np.concatenate(differences)
    return lambda links: (difference.T * links.take(face)) @ difference


class Coefficient:
    """Cell integrals or links, on every level that this rank works on. The finest is filled by its user."""

    def __init__(self, hierarchy: Hierarchy, rows: int, walls: Walls | None = None) -> None:
        self._descents, self._walls = hierarchy.descents, walls
        self.levels = [level.block.zeros(rows, dtype=np.float32) for level in hierarchy.levels]
        self._produced = [
            descent.produced.block.zeros(rows, dtype=np.float32) if descent.gathers else self.levels[depth + 1]
            for depth, descent in enumerate(hierarchy.descents)
        ]
        self._finest = hierarchy.levels[0].block
        self._tables: dict[int, list[tuple[Array, ...]]] = {}

    def coarsen(self, depth: int, rows: slice = slice(None)) -> None:
        """Carry the finest values down to a level, after applying the walls if they are links."""
        if self._walls:
            for axis, side in self._finest.walls():
                face = self._finest.plane(self.levels[0][axis], axis, side * self._finest.count[axis])
                face *= self._walls[axis][side].link_factor
        for n, descent in enumerate(self._descents[:depth]):
            fine, coarse = self.levels[n], self._produced[n]
            if self._walls:
                if n not in self._tables:
                    self._tables[n] = [link_table(descent, axis, ends) for axis, ends in enumerate(self._walls)]
                for axis, table in enumerate(self._tables[n]):
                    coarsen_links(*table, fine[axis], coarse[axis])
            else:
                descent.restrict(fine[rows], coarse[rows])
            if descent.gathers:
                descent.gather(coarse[rows], self.levels[n + 1][rows] if descent.coarse else None)


class Multigrid(ABC):
    """The cycle. A subclass gives the equation: its sweeps, its dense matrix, and when sweeps alone will do."""

    fields = 1

    def __init__(self, hierarchy: Hierarchy, walls: Walls, sweeps: int) -> None:
        self.hierarchy, self.walls, self.sweeps = hierarchy, walls, sweeps
        self.depth = 0
        self.visits = 1  # of each coarser level: 1 makes a V-cycle, and 2 a W-cycle
        self._plain_weights: list[float] | None = None
        self._relax: list[Relax] = []
        self._inverse = np.zeros(0)
        # On the waves that the next grid can't hold, D⁻¹A has its eigenvalues between 1 / dim and 2.
        weights = chebyshev_weights(1.0 / hierarchy.dim, 2.0, 2 * sweeps)
        self._before, self._after = weights[1::2], weights[::2][::-1]
        self._prolong: dict[int, Kernel] = {}

    @abstractmethod
    def relaxation(self, depth: int) -> Relax:
        """The level's sweep or residual, as a function of (b, x, mode, weight, out)."""

    @abstractmethod
    def dense_matrix(self) -> Array:
        """The equation on the coarsest level, made regular."""

    @abstractmethod
    def plain_weights(self, depth: int) -> list[float] | None:
        """The weights of a few sweeps that solve this level well enough, if there are any."""

    @functools.cached_property
    def coarsest_laplacian(self) -> Callable[[Array], Array]:
        return link_matrix(self.hierarchy.levels[-1].block)

    @functools.cached_property
    def coarsest_cells(self) -> Array:
        return self.hierarchy.levels[-1].block.owned_indices()

    def choose_depth(self) -> int:
        for self.depth in range(len(self.hierarchy.layouts)):  # noqa: B020
            self._plain_weights = self.plain_weights(self.depth)
            if self._plain_weights:
                break
        return self.depth

    def factorise(self) -> None:
        """Call once the coefficients are in place down to the chosen depth."""
        levels = len(self.hierarchy.levels)
        self._relax = self._relax or [self.relaxation(depth) for depth in range(levels)]
        if not self._plain_weights and self.depth < levels:
            self._inverse = np.linalg.inv(self.dense_matrix())

    def cycle(self, b: Array, depth: int = 0, start: Buffer | None = None) -> Buffer:
        """An approximate solution, with its ghosts not yet filled. The next cycle of any equation overwrites it.

        It starts from zero, or from the result of the cycle just before.
        """
        relax = self._relax[depth]
        x, spare = self.hierarchy.levels[depth].buffers[self.fields]
        if start is spare:
            x, spare = spare, x
        last = depth == self.depth
        if last and not self._plain_weights:
            cells = self.coarsest_cells
            x.values[:, cells] = (self._inverse @ b[:, cells].ravel()).reshape(self.fields, -1)
            return x

        weights = self._plain_weights if last and self._plain_weights else self._before
        if not start:
            relax(b, spare.values, FIRST, weights[0], x.values)
            weights = weights[1:]
        if not last:
            x, spare = _sweep(relax, b, x, spare, weights)
            x.fill_ghosts()
            relax(b, x.values, RESIDUAL, 0.0, spare.values)
            self._correct(depth, spare.values, x.values)
            weights = self._after
        return _sweep(relax, b, x, spare, weights)[0]

    def residual(self, b: Array, x: Array, out: Array) -> None:
        self._relax[0](b, x, RESIDUAL, 0.0, out)

    def _correct(self, depth: int, residual: Array, x: Array) -> None:
        descent = self.hierarchy.descents[depth]
        coarse, produced_rhs = descent.coarse, descent.produced.rhs[self.fields]
        descent.restrict(residual, produced_rhs)
        if descent.gathers:
            descent.gather(produced_rhs, coarse.rhs[self.fields] if coarse else None)
        error = None
        if coarse:
            result = None
            for _ in range(self.visits if depth + 1 < self.depth else 1):
                result = self.cycle(coarse.rhs[self.fields], depth + 1, start=result)
            assert result is not None
            result.fill_corners()
            error = result.values
        if descent.gathers:
            whole, error = error, descent.produced.buffers[self.fields][0].values
            descent.scatter(whole, error)
        if depth not in self._prolong:
            table = interpolation(descent, self.walls)
            self._prolong[depth] = bind(prolong, descent.fine.mesh, descent.parents, table, self.hierarchy.line)
        self._prolong[depth](error, x)

    def describe(self) -> str:
        grids = (
            f"{'x'.join(map(str, layout.cells))} on {layout.partition.ranks.size}"
            for layout in self.hierarchy.layouts[: self.depth + 1]
        )
        last = f"{len(self._plain_weights)} sweeps" if self._plain_weights else "a dense solve"
        shape = "V" if self.visits == 1 else "W"
        return f"{shape}({self.sweeps},{self.sweeps}) cycle, cells on ranks: {', '.join(grids)}; {last} on the last"


def _sweep(relax: Relax, b: Array, x: Buffer, spare: Buffer, weights: list[float]) -> tuple[Buffer, Buffer]:
    for weight in weights:
        x.fill_ghosts()
        relax(b, x.values, SWEEP, weight, spare.values)
        x, spare = spare, x
    return x, spare
