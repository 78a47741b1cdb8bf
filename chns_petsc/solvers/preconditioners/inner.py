"""A few steps of GCR on the flow alone, inside its preconditioner.

Between solids a viscous solve and a projection leave about 0.4 of the residual, where they leave 0.1 in the open.
Further ones are cheap here, in single precision and without φ, and spare the outer solver its large vectors.
"""

from collections.abc import Callable, Sequence

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.geometry.cut_cells.cut_cells import CutCells
from chns_petsc.mesh.stencil import Array, Mesh, Packing, in_single_precision, plain_packing
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.grid import Space
from chns_petsc.solvers.preconditioners.flow_block import (
    apply_flow,
    combine,
    inner_product,
    pack_fields,
    write_diagonal,
)
from chns_petsc.solvers.system import System

Pieces = Sequence[tuple[Mesh, Packing]]
MOST_STEPS = 4
BEST_REDUCTION = 0.02  # about what the phase's cycle leaves anyway


class InnerIteration:
    """`flow` holds each equation's right-hand side, integrated over cells. `coeffs` are in single precision."""

    def __init__(self, system: System, cuts: CutCells, space: Space, flow: Array) -> None:
        grid, coeffs, block = system.grid, system.coeffs, system.grid.block
        self._grid, self._space, self._flow = grid, space, flow
        self._directions = block.zeros(MOST_STEPS, len(flow), dtype=np.float32)
        self._images = block.zeros(MOST_STEPS + 1, len(flow), dtype=np.float32)  # after the right-hand side
        self._is_unknown, self._pieces = block.zeros(len(flow), dtype=bool), []
        for row in space.rows:
            mesh = block.mesh_over(grid.unknown_lines(row))
            self._pieces.append((mesh, plain_packing(mesh.rows + np.uint64(row * block.size), 1, row)))
            self._is_unknown[row, block.indices(grid.unknown_lines(row))] = True
        self._is_unknown &= [*cuts.is_open, cuts.has_pressure]
        self._is_unknown.put(grid.boundaries.fixed, False)
        self._halved = grid.boundaries.faces_of(list(grid.boundaries.pressure_sides))

        area = (coeffs.metrics.face_volume * cuts.is_open).astype(np.float32)
        area.put(grid.boundaries.fixed, 0.0)
        self._mass_flow, diagonal = block.zeros(2, grid.dim, dtype=np.float32)
        viscosity, self._scales = np.zeros_like(coeffs.viscosity, np.float32), np.zeros(len(flow), np.float32)
        self.coeffs = coeffs._replace(
            metrics=coeffs.metrics._replace(face_volume=area), viscosity=viscosity, drag=diagonal
        )
        coefficients = self.coeffs, self._mass_flow, self._scales
        self._products = [
            bind(apply_flow, in_single_precision(mesh), *coefficients, it.first, it.first + it.slots.size)
            for mesh, it in space.pieces
        ]
        self._pack, self._dot, self._combine = (
            bind(pack_fields),
            bind(inner_product, block.runs),
            bind(combine, block.runs),
        )

    def set_up(self, system: System) -> None:
        write_diagonal(self._grid.block.face_mesh, system.coeffs, self.coeffs.drag)
        self.coeffs.viscosity[...], self._mass_flow[...] = system.coeffs.viscosity, system.equations.mass_flow
        self._scales[:] = system.equations.scales[: self._scales.size]

    def _multiply(self, x: Array, out: Array) -> None:
        self._grid.boundaries.fill_ghosts(x, self._space.rows, given=False)
        for product in self._products:
            product(x, out)
        if self._halved.size:
            out.put(self._halved, 0.5 * out.take(self._halved))

    def solve(
        self, approximate: Callable[[Coefficients, Pieces, Array], None], enough: float, correction: Array
    ) -> None:
        """Take steps until the residual's norm is small `enough`."""
        flow, images = self._flow, self._images
        np.multiply(flow, self._is_unknown, out=self._images[0])
        products = np.zeros((MOST_STEPS + 1,) * 2)
        for n in range(1, MOST_STEPS + 1):
            approximate(self.coeffs, self._pieces, self._directions[n - 1].ravel())
            self._multiply(self._directions[n - 1], self._images[n])
            sums = self._grid.reduce(
                [
                    *(self._dot(it, images[n]) for it in images[: n + 1]),
                    self._dot(images[0], images[0]) if n == 1 else 0.0,
                ]
            )
            if not np.isfinite(sums).all():  # for the outer solver to report
                flow[...], correction[...] = 0.0, np.nan
                return
            products[n, : n + 1] = products[: n + 1, n] = sums[:-1]
            products[0, 0] += sums[-1]
            weights = _least_squares(products[1 : n + 1, 1 : n + 1], products[0, 1 : n + 1])
            left = products[0, 0] - weights @ products[0, 1 : n + 1]
            if n == MOST_STEPS or left <= enough**2:
                break
            self._combine(np.append(1.0, -weights).astype(np.float32), images, flow)
        self._combine(weights.astype(np.float32), self._directions, flow)
        for mesh, packing in self._space.pieces:
            self._pack(mesh, flow, packing, correction)


def _least_squares(matrix: Array, products: Array) -> Array:
    """From the normal equations."""
    sizes = np.sqrt(matrix.diagonal()) + 1e-30
    return np.asarray(np.linalg.lstsq(matrix / np.outer(sizes, sizes), products / sizes, rcond=1e-5)[0] / sizes)
