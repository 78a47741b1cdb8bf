"""The steady Stokes equations in the pores, as matrices, with η = 1 and lengths in finest cells.

    A u + G p = f        Gᵀ u = 0

These are a run's discrete equations, each times its control volume, which makes them symmetric. A unit force along
the axis drives the flow. Where that axis has ends, it is the same as a pressure difference, of which p leaves out the
linear part. The flow rate times the length is then f·u.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from chns_petsc.geometry.geometry import Geometry
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.block import Block
from chns_petsc.permeability.pore_space import PoreSpace
from chns_petsc.schema.formula import sample
from chns_petsc.schema.imposed import Setting

Term = tuple[Array, Array]  # for each row, a column and its factor


class StokesMatrices(NamedTuple):
    viscous: PETSc.Mat  # A, which is −div(∇u + ∇uᵀ) and the drag
    laplacian: PETSc.Mat  # the same without ∇uᵀ, which leaves the components of u apart
    gradient: PETSc.Mat  # G
    face_volumes: Array
    cell_volumes: Array
    force: Array


class StokesStencil:
    """A side holds the tangential velocity and p at zero, half a cell from their last values."""

    def __init__(self, case: Setting, block: Block, geometry: Geometry, pores: PoreSpace) -> None:
        self._case, self._block, self._geometry, self._pores = case, block, geometry, pores
        self._counts = sum(map(len, pores.faces)), len(pores.cells)
        self._totals = [block.comm.allreduce(count) for count in self._counts]

    def assemble(self, axis: int) -> StokesMatrices:
        """Collective."""
        geometry, pores = self._geometry, self._pores
        laplacian, viscous, gradient, volumes = [], [], [], []
        for i, faces in enumerate(pores.faces):
            halves = np.where(pores.in_side(i, faces), 0.5, 1.0)
            drag = pores.velocity_numbers[i, faces], halves * self._drag(i, faces)
            laplacian.append(self._rows([drag, *self._stress(i, transposed=False)], 0))
            viscous.append(laplacian[i] + self._rows(list(self._stress(i, transposed=True)), 0))
            volumes.append(halves * geometry.volumes(faces, i) / geometry.unit_volume)
            gradient.append(self._rows(self._derivative(pores.pressure_numbers, i, faces, volumes[i], False), 1))
        force = np.concatenate([part * (i == axis) for i, part in enumerate(volumes)])
        matrices = self._matrix(viscous, 0), self._matrix(laplacian, 0), self._matrix(gradient, 1)
        cell_volumes = geometry.whole_volumes(pores.cells) / geometry.unit_volume
        return StokesMatrices(*matrices, np.concatenate(volumes), cell_volumes, force)

    def _drag(self, i: int, faces: Array) -> Array:
        """Of the solids' walls, and about an axis the hoop stress."""
        geometry, drag = self._geometry, np.zeros(faces.size)
        if geometry.solids:
            drag += geometry.solids.wall_drag[i, faces]
        if self._case.domain.axisymmetric and i == 0:
            drag += 2.0 / geometry.radii(on_faces=True)[faces] ** 2
        volumes = geometry.whole_metrics.face_volume
        return np.asarray(drag * self._block.finest**2 * (1.0 if volumes is None else volumes[i, faces]))

    def _stress(self, i: int, transposed: bool) -> Iterator[Term]:
        """The terms of −∂j ∂j ui, or of −∂j ∂i uj, from the stresses below and above each face along each j."""
        block, faces, numbers = self._block, self._pores.faces[i], self._pores.velocity_numbers
        for j, above in itertools.product(range(block.dim), (0, 1)):
            points = faces + (above - (i == j)) * block.strides[j]
            factor = (1 - 2 * above) * self._stress_volumes(i, j, points) / self._separation(j, points, i == j)
            component, direction = (j, i) if transposed else (i, j)
            yield from self._derivative(numbers[component], direction, points, factor, i == j)

    def _derivative(self, numbers: Array, axis: int, points: Array, factor: Array, in_cells: bool) -> list[Term]:
        """Of values on faces in the cells, or else of others on the lower faces or edges of the cells."""
        stride, factor = self._block.strides[axis], factor / self._separation(axis, points, in_cells)
        upper = points + in_cells * stride
        return [(numbers[upper], factor), (numbers[upper - stride], -factor)]

    def _separation(self, axis: int, points: Array, in_cells: bool) -> Any:
        block = self._block
        if in_cells:
            return block.widths(axis, points) / block.finest
        return block.distances(axis, points) / block.finest * np.where(self._pores.in_side(axis, points), 0.5, 1.0)

    def _stress_volumes(self, i: int, j: int, points: Array) -> Array:
        """Of cells if i = j, and otherwise of edges. They are zero where no stress acts."""
        block, pores, geometry = self._block, self._pores, self._geometry
        if i == j:
            place = pores.along(i, points)
            is_inside = block.periodic[i] | (place >= 0) & (place < block.cells[i])
            return np.asarray(is_inside * geometry.whole_volumes(points) / geometry.unit_volume)
        whole = geometry.whole_metrics.face_volume
        volumes = np.ones(points.size) if whole is None else whole[min(i, j), points]
        for axis, end in itertools.product((i, j), (0, 1)):
            if not block.periodic[axis]:
                in_side = pores.along(axis, points) == end * block.cells[axis]
                volumes[in_side] *= 0.5 * self._adhesion(axis, end, points[in_side], (i, j))
        if geometry.solids:
            volumes[np.isin(points + (i + j) * block.size, geometry.solids.baffle_edges)] = 0.0
        return volumes

    def _adhesion(self, axis: int, end: int, edges: Array, face_axes: tuple[int, int]) -> Any:
        """1 for no slip, 0 for free slip, and between them for Navier's."""
        side, domain = self._case.boundary.sides[axis][end], self._case.domain
        if side.type == "free-slip":
            return 0.0
        places = [domain.position(a, self._pores.along(a, edges), a in face_axes) for a in range(domain.dim)]
        slip = np.maximum(sample(side.slip_length, places, 0.0), 0.0)
        return 1.0 / (1.0 + 2.0 * slip / self._block.widths(axis, edges))

    def _rows(self, terms: Sequence[Term], unknown: int) -> Any:
        """A sparse matrix that acts on the velocities (0) or the pressures (1) of all ranks."""
        columns, values = (np.column_stack(part) for part in zip(*terms, strict=True))
        is_kept = (columns >= 0) & (values != 0.0)
        starts = np.append(0, is_kept.sum(axis=1).cumsum())
        rows = sparse.csr_matrix((values[is_kept], columns[is_kept], starts), (len(columns), self._totals[unknown]))
        rows.sum_duplicates()
        return rows

    def _matrix(self, parts: list[Any], unknown: int) -> PETSc.Mat:
        rows = sparse.vstack(parts, format="csr")
        parts.clear()
        sizes = [(self._counts[it], self._totals[it]) for it in (0, unknown)]
        arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType, copy=False), rows.data
        return PETSc.Mat().createAIJ(sizes, csr=arrays, comm=self._block.comm)
