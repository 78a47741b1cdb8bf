"""The Jacobian's entries, for PETSc's own preconditioners. The default path never comes here.

They are read off the matrix-free operator: cells far enough apart share no equation, so one product gives the
columns of a whole colour of cells. The equations are thus written once.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from chns_petsc.backend.petsc_compat import preallocate_coo, set_values_coo
from chns_petsc.mesh.block import outer_sum
from chns_petsc.mesh.copies import unpack
from chns_petsc.mesh.halo import GhostRule, Halo
from chns_petsc.mesh.stencil import Array, with_all_cells
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.grid import Grid
from chns_petsc.solvers.system import System


def _couplings(grid: Grid, coeffs: Coefficients) -> Iterator[tuple[int, int, int]]:
    """Each (equation, unknown, flat offset of the unknown's cell) of the stencil."""
    strides, (_, p, phi, mu, _) = grid.block.strides, grid.unknowns.rows
    star = [0, *strides, *(-stride for stride in strides)]
    yield from ((phi, phi, 0), (mu, mu, 0))
    for offset in star:
        yield phi, mu, offset
        yield from ((mu, phi, cells * offset) for cells in range(1, grid.block.reach + 1))
    for across, along in itertools.combinations(strides, 2) if coeffs.cross_mobility.size else ():
        yield from ((phi, mu, i * across + j * along) for i in (-1, 1) for j in (-1, 1))
    if not grid.flow:
        return
    yield p, p, 0  # zero, but factorisations and smoothers expect a diagonal
    for i, across in enumerate(strides):
        yield from ((i, i, offset) for offset in star)
        yield from ((i, scalar, offset) for scalar in (p, mu) for offset in (0, -across))
        yield from ((scalar, i, offset) for scalar in (p, phi) for offset in (0, across))
        for j, along in enumerate(strides):
            if isinstance(coeffs.viscosity, np.ndarray) and j != i:
                yield from ((i, j, offset) for offset in (0, along, -across, along - across))


def _colours(grid: Grid, period: int) -> tuple[Array, int]:
    """A colour for each padded cell, and their number. Cells left over on a periodic axis get colours of their own."""
    block, lines, total = grid.block, [], 1
    for cells, start, count, periodic in zip(grid.cells, grid.start, grid.count, block.periodic, strict=True):
        spare = cells % period if periodic else 0
        index = np.arange(start - block.ghosts, start + count + block.ghosts)
        index = index % cells if periodic else index
        lines.append(
            total * np.where((index < cells - spare) | (not periodic), index % period, period + index % period)
        )
        total *= period + spare
    return outer_sum(lines), total


def _pinned_cells(grid: Grid) -> tuple[Array, ...]:
    """Those of this rank that are the first of a box or a pore with no pressure side, as an index [z, y, x]."""
    firsts = np.zeros(int(not grid.boundaries.pressure_sides), dtype=int)
    if grid.passages:
        firsts = grid.passages.of_flow.first_cells[grid.passages.is_sealed]
    cells = np.array(np.unravel_index(firsts, grid.cells, order="F")).T - grid.start
    return tuple(cells[((cells >= 0) & (cells < grid.count)).all(axis=1)].T[::-1])


class AssembledJacobian:
    """Wherever p has a free constant, one continuity equation gains a diagonal entry, which fixes it."""

    def __init__(self, system: System) -> None:
        grid, (_, p, phi, mu, _) = system.grid, system.coeffs.rows
        block, space, unknowns = grid.block, grid.space, len(grid.space.rows)
        self._event = PETSc.Log.Event("CHNSAssemble")
        cells = [block.indices(grid.unknown_lines(row)) for row in space.rows]
        numbers, column = np.full((unknowns, block.size), -1.0), np.arange(space.size, dtype=float)
        for mesh, packing in space.pieces:
            unpack(with_all_cells(mesh), column, packing, numbers, packing.first, packing.first + packing.slots.size)
        entries = [numbers[row, cells[row]].astype(np.int64) for row in space.rows]
        is_fixed = np.zeros(space.size, dtype=bool)
        is_fixed[space.fixed] = True
        for row in space.rows:  # from here on, the global column of each padded value
            numbers[row, cells[row]] = np.where(is_fixed[entries[row]], -1, entries[row] + grid.first_entry)
        Halo(block, [GhostRule(depth=block.reach)] * unknowns)(numbers)
        by_row, counts = zip(
            *(_colours(grid, 2 * block.reach + 1 if row == phi else 3) for row in space.rows), strict=True
        )
        colour, colours = np.array(by_row), max(counts)

        found = []
        for equation, unknown, offset in _couplings(grid, system.coeffs):
            column = numbers[unknown, cells[equation] + offset].astype(np.int64)
            keep = (column >= 0) & ~is_fixed[entries[equation]]
            found.append(
                np.stack([entries[equation], column, unknown * colours + colour[unknown, cells[equation] + offset]])[
                    :, keep
                ]
            )
        rows, columns, probes = np.concatenate(found, axis=1)
        # Sorted by probe, and without the doubles of a periodic axis of two cells.
        _, order = np.unique(probes * space.size + rows, return_index=True)
        rows, columns, probes = rows[order], columns[order], probes[order]
        ends = np.searchsorted(probes, np.arange(unknowns * colours + 1))
        used = grid.reduce(np.diff(ends), MPI.MAX)  # all ranks take part in each product
        self._probes = [
            (
                entries[probe // colours][colour[probe // colours, cells[probe // colours]] == probe % colours],
                rows[first:last],
                slice(first, last),
            )
            for probe, (first, last) in enumerate(itertools.pairwise(ends))
            if used[probe]
        ]

        pinned = grid.entries(space, p)[_pinned_cells(grid)] if grid.flow else entries[0][:0]
        diagonal = np.concatenate([space.fixed, pinned], dtype=np.int64)
        self._values = np.ones(rows.size + diagonal.size)
        self._pin = self._values[self._values.size - pinned.size :]
        self.matrix = PETSc.Mat().create(grid.comm)
        self.matrix.setSizes(((space.size, PETSc.DECIDE),) * 2)
        self.matrix.setType(PETSc.Mat.Type.AIJ)
        preallocate_coo(
            self.matrix,
            np.concatenate([rows, diagonal]) + grid.first_entry,
            np.concatenate([columns, diagonal + grid.first_entry]),
        )
        self._system: System | None = None
        self._slope = np.zeros(0)
        # Between Newton iterations only these entries change: the slope in the equations of μ.
        cell_of = np.full(space.size, -1)
        cell_of[entries[mu]] = cells[mu]
        own = (cell_of[rows] >= 0) & (columns == numbers[phi, cell_of[rows]])
        self._slope_entries, self._slope_cells = np.flatnonzero(own), cell_of[rows[own]]

    def assemble(self, system: System) -> None:
        with self._event:
            slope = system.equations.scales[system.coeffs.rows.mu] * system.equations.slope[self._slope_cells]
            if system is self._system:
                self._values[self._slope_entries] -= slope - self._slope
            else:
                self._probe(system)
            self._system, self._slope = system, slope
            set_values_coo(self.matrix, self._values)

    def _probe(self, system: System) -> None:
        grid, coeffs = system.grid, system.coeffs
        x, product = np.zeros((2, grid.space.size))
        for columns, rows, place in self._probes:
            x[columns] = 1.0
            system.multiply(x, grid.space, product, grid.space)
            x[columns] = 0.0
            self._values[place] = product[rows]
        if grid.flow:  # of the size of the diagonal of the pressure's Schur complement
            inertia = coeffs.alpha * coeffs.density_mean * grid.block.finest**2
            self._pin[...] = system.equations.scales[coeffs.rows.p] / (inertia + system.physics.viscosity.mean)
