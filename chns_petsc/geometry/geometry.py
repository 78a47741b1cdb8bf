"""Space on one rank's block: coordinates, volumes and areas. Nothing else works them out."""

import math
from collections.abc import Sequence

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.geometry.cut_cells.cut_cells import CutCells
from chns_petsc.geometry.cut_cells.wall_quadrature import WallQuadrature, wall_quadrature
from chns_petsc.geometry.signed_distance import FULL_BOX, SolidReader
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.axes import fold_edges
from chns_petsc.mesh.block import Block, outer_product
from chns_petsc.mesh.halo import cells_near, mirroring_halo
from chns_petsc.mesh.operators import SOLID_VOLUME, Metrics, Points, total
from chns_petsc.parallel import together
from chns_petsc.schema.imposed import Setting

KEPT_DEPTH = 4  # the layers of a solid that kernels still visit. No stencil in the fluid reads beyond them


class Geometry:
    """The metrics are volumes over `unit_volume`, a fine cell's, which turns the kernels' sums into integrals."""

    def __init__(self, case: Setting, block: Block, reader: SolidReader) -> None:
        """Collective if there are solids. `volume` is that of the fluids."""
        self._domain, self._block = domain, block = case.domain, block
        self.size, self.volume = domain.size, domain.volume
        self.unit_volume = domain.volume * math.prod(axis.finest / axis.length for axis in domain.axes)
        self.metrics = Metrics(None, None)
        self._weights: dict[int | None, Array] = {}
        if domain.axisymmetric:  # volumes gain the factor x at their own centres, over that of the box's
            volumes = np.array([self.radii(True), self.radii(False)]) / (domain.origin[0] + domain.size[0] / 2)
            self.metrics = Metrics(volumes[1], volumes)
        if block.is_stretched:
            self.metrics = self._stretched(self.metrics)
        # Solids change the flow's `metrics` and those of φ and μ, but the viscous term acts between whole cells.
        self.whole_metrics = self.cut_metrics = self.metrics
        self.solids: CutCells | None = None
        self.wall_quadrature = WallQuadrature(np.zeros(0, dtype=int), *np.zeros((2, 0)))
        if case.solids:
            with together(block.comm, None):
                self.solids = cuts = self._cut(case, reader)
            mirroring_halo(block, 1, block.ghosts)(self.cut_metrics.volume[None])
            cuts.limit_neck_drag()
            self.volume = block.comm.allreduce(self.integral(np.ones((1, block.size)), 0))
            if self.volume < 1e-9 * self.unit_volume:
                raise InputError(FULL_BOX)
            block.keep_to(cells_near(block, (cuts.volume_fraction > 0.0) | cuts.has_pressure, KEPT_DEPTH))

    def radii(self, on_faces: bool) -> Array:
        """About an axis, x in each cell or on its lower face, as a padded field. Ghosts are mirrored."""
        block, axis = self._block, self._block.axes[0]
        return block.spread(0, axis.edges(fold_edges(block.span(0) + (0.0 if on_faces else 0.5), axis.cells, False)))

    def _stretched(self, metrics: Metrics) -> Metrics:
        block = self._block
        widths = [block.widths(j) / axis.finest for j, axis in enumerate(block.axes)]
        volume, faces = math.prod(widths), block.zeros(block.dim)
        for j, axis in enumerate(block.axes):
            faces[j] = volume / widths[j] * block.distances(j) / axis.finest
        if metrics.volume is None:
            return Metrics(volume, faces)
        return Metrics(volume * metrics.volume, faces * metrics.face_volume)

    def _cut(self, case: Setting, reader: SolidReader) -> CutCells:
        block, (volume, area, _) = self._block, self.metrics
        volume, area = (1.0, 1.0) if volume is None else (volume, area)
        cuts = CutCells(block, reader, self.unit_volume * volume)
        cut_volume = np.where(cuts.volume_fraction > 0.0, cuts.volumes(volume), SOLID_VOLUME)
        cut_area = area * cuts.aperture if volume is self.metrics.volume else cuts.aperture
        self.cut_metrics = Metrics(cut_volume, cut_area, cuts.uncut.astype(np.float32))
        apertures = [cuts.flow_apertures(axis, self._in_inflows(case, axis)) for axis in range(block.dim)]
        self.metrics = self.metrics._replace(face_volume=area * np.array(apertures))
        is_donor = cut_volume < volume * cuts.volume_fraction
        self.wall_quadrature = wall_quadrature(block, cuts, is_donor)
        return cuts

    def _in_inflows(self, case: Setting, axis: int) -> Array:
        block, marked = self._block, np.zeros(self._block.size, dtype=bool)
        for end, side in enumerate(case.boundary.sides[axis]):
            face = end * block.cells[axis] - block.start[axis]
            is_given = side.type == "inflow" and not side.is_far_field  # which moves as one with the fluid inside
            if is_given and -block.ghosts <= face < block.count[axis] + block.ghosts:
                block.plane(marked, axis, face)[...] = True
        return marked

    @property
    def advective_metrics(self) -> Metrics:
        """φ is advected through the flow's faces, into cut cells."""
        return Metrics(self.cut_metrics.volume, self.metrics.face_volume)

    def coordinates(self, lines: Sequence[Array], *face_axes: int | None) -> tuple[Array, ...]:
        """x, y (and z) of some of the block's cells, or of their lower faces along some axes, ready to broadcast."""
        start = self._block.start
        along = [self._domain.position(a, start[a] + line, a in face_axes) for a, line in enumerate(lines)]
        for axis, (low, length) in enumerate(zip(self._domain.origin, self.size, strict=True)):
            beyond = (along[axis] - low) / length
            if self._block.periodic[axis]:  # a ghost has the place of the point that it stands for
                along[axis] = along[axis] - length * np.floor(beyond + 1e-12)
            else:
                along[axis] = np.clip(along[axis], low, low + length)
        return np.ix_(*along[::-1])[::-1]

    def integral(self, fields: Array, row: int) -> float:
        """This rank's part of the integral of a field in cells."""
        return self.unit_volume * total(self._block.mesh, self.cut_metrics.volume, fields, row)

    def inner(self, first: Array, second: Array, face_axis: int | None = None) -> float:
        """This rank's part of the inner product of two fields, over `unit_volume`."""
        if face_axis not in self._weights:
            lines = self._block.lines(face_axis)
            indices, self._weights[face_axis] = self._block.indices(lines), self._block.zeros()
            self._weights[face_axis][indices] = self.weights(lines, face_axis) * self.volumes(indices, face_axis)
        return float(np.einsum("i,i,i", self._weights[face_axis], first, second)) / self.unit_volume

    def volumes(self, indices: Array, face_axis: int | None = None) -> Array:
        """Those that φ has in some cells, or of the whole control volumes of their lower faces."""
        metric = self.cut_metrics.volume if face_axis is None else self.metrics.face_volume
        return self._measure(metric, face_axis, indices)

    def whole_volumes(self, indices: Array) -> Array:
        return self._measure(self.metrics.volume, None, indices)

    def areas(self, indices: Array, axis: int) -> Array:
        return self.volumes(indices, axis) / self._block.distances(axis, indices)

    def fluid_areas(self, indices: Array, axis: int) -> Array:
        """The areas of some faces, times their apertures."""
        return self._measure(self.cut_metrics.face_volume, axis, indices) / self._block.distances(axis, indices)

    def _measure(self, metric: Array | None, axis: int | None, indices: Array) -> Array:
        if metric is None:
            return np.full(indices.shape, self.unit_volume)
        return self.unit_volume * (metric if axis is None else metric[axis])[indices]

    def is_open(self, faces: Array, axis: int) -> Array:
        """Whether solids let the fluid move on some faces."""
        return np.ones(faces.shape, dtype=bool) if self.solids is None else self.solids.is_open[axis, faces]

    def _weights_by_axis(self, lines: Sequence[Array], *face_axes: int | None) -> list[Array]:
        block = self._block
        in_side = ((block.start[axis] + line) % block.cells[axis] == 0 for axis, line in enumerate(lines))
        return [np.where(it & (a in face_axes and not block.periodic[a]), 0.5, 1.0) for a, it in enumerate(in_side)]

    def weights(self, lines: Sequence[Array], *face_axes: int | None) -> Array:
        """Trapezoidal weights of faces or edges: a half for each side of the box in which one lies."""
        return outer_product(self._weights_by_axis(lines, *face_axes))

    def points(self, lines: Sequence[Array], *face_axes: int) -> Points:
        """The same for a kernel to sum over."""
        along_x, *others = self._weights_by_axis(lines, *face_axes)
        return Points(self._block.mesh_over(lines), outer_product(others), along_x)
