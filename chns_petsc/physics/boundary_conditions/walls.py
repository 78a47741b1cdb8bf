"""Sides that no fluid crosses."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from chns_petsc.backend.compile import Kernel, bind
from chns_petsc.case import Case
from chns_petsc.geometry.geometry import Geometry
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions.side_loops import reflect
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.viscosity.stress import shear
from chns_petsc.schema.fields import Field
from chns_petsc.schema.formula import Formula, Given, sample
from chns_petsc.schema.imposed import largest_value
from chns_petsc.schema.sections.fluids import nonzero


class FreeSlipWall:
    """All is mirrored in it. The other kinds say how they differ. On ranks away from it, its arrays are empty."""

    fixes_normal = True  # the normal velocity is no unknown

    def __init__(self, case: Case, axis: int, end: int, block: Block, geometry: Geometry) -> None:
        self.given, self.axis, self.end, self.outward = case.boundary.sides[axis][end], axis, end, 2 * end - 1
        self.name = f"{'xyz'[axis]}_{'max' if end else 'min'}"
        self._block, self._geometry = block, geometry
        self.width = block.axes[axis].widths(end * (block.cells[axis] - 1))  # of the cells next to it
        self.is_here = block.touches(axis, end)
        self.lines = self._layer()
        self.faces = block.indices(self.lines)
        self.cells = self.faces - end * block.strides[axis]  # next to the side
        self.step_out = self.outward * block.strides[axis]
        self.normal_velocity = np.zeros(self.faces.size)
        self.passable = geometry.is_open(self.faces, axis)
        self._points = geometry.coordinates(self.lines, axis)
        self._is_sampled, self.box_velocity = False, np.zeros(block.dim)

    def _layer(self, *face_axes: int) -> list[Array]:
        lines = self._block.layer(self.axis, self.end * self._block.count[self.axis], *face_axes)
        return lines if self.is_here else [line[:0] for line in lines]

    def on_faces(self, given: Given, time: float = 0.0) -> Array:
        return sample(given, self._points, time).ravel()

    def robin_length(self, field: Field) -> float:
        """How far from its last value a correction of this field is zero, in cells. Infinite for no slope."""
        if field.axis != self.axis:
            return math.inf
        return 1.0 if self.end else 1e-3  # multigrid's first face lies on the side, and its last a cell before it

    def advance(self, time: float) -> None:
        """Take the given values at this time."""
        self._sample(time)
        self._is_sampled = True

    def _sample(self, time: float) -> None:
        """Those that are due."""

    def _is_due(self, given: Given | None) -> bool:
        return not self._is_sampled or (isinstance(given, Formula) and given.depends_on_time)

    def fill(self, state: Array, given: bool) -> None:
        """Finish the velocity's ghosts. Unless `given`, the side rests, as for a correction."""

    def work(self, coeffs: Coefficients, state: Array) -> tuple[float, float]:
        """This rank's part of the side's power, and of what it adds to the dissipation; as kernels sum them."""
        return 0.0, 0.0


@dataclass
class Tangent:
    """One component of the velocity along a side. The arrays reach one point beyond those that the rank owns."""

    row: int
    inside: Array  # its points half a cell from the side
    points: tuple[Array, ...]  # in the side, beside them
    free: Array  # not in a solid, nor in a wall, at whose corner the side exerts no shear
    weights: Array  # in a sum over the side
    shear: Kernel
    given: Array  # its velocity in the laboratory
    velocity: Array  # and in the box
    adhesion: Array  # 1, or less for Navier's slip: the ghost is inside + 2 adhesion (velocity − inside)
    fill: Kernel


class NoSlipWall(FreeSlipWall):
    """The fluid moves with it, or would do so one slip length beyond it."""

    def __init__(self, case: Case, axis: int, end: int, block: Block, geometry: Geometry) -> None:
        super().__init__(case, axis, end, block, geometry)
        self._slips = nonzero([self.given.slip_length])
        self._robin_length = 0.5 + largest_value(case, axis, end, [self.given.slip_length], 0.0) / self.width
        slides = [nonzero([part]) or i in self.given.slides_along for i, part in enumerate(self.given.velocity)]
        acts = [i for i in range(block.dim) if self._slips or self.given.is_open or slides[i]]
        self._tangents = [self._tangent(case, i) for i in acts if i != axis and self.is_here]

    def _tangent(self, case: Case, i: int) -> Tangent:
        block, geometry, owned = self._block, self._geometry, self._layer(i)
        lines = [line if a == self.axis else np.arange(-1, block.count[a] + 1) for a, line in enumerate(self.lines)]
        edges, free = block.indices(lines), np.ones([line.size for line in lines[::-1]], dtype=bool)
        for end, side in enumerate(case.boundary.sides[i]):
            if block.touches(i, end) and not side.is_open:
                np.moveaxis(free, -1 - i, 0)[1 + end * block.count[i]] = False
        weights = np.zeros(edges.size)
        weights[np.searchsorted(edges, block.indices(owned))] = geometry.weights(owned, i)
        inside, points = edges - self.end * block.strides[self.axis], geometry.coordinates(lines, i, self.axis)
        free &= geometry.is_open(inside, i).reshape(free.shape)
        stress = bind(shear, geometry.points(owned, i), i, self.axis)
        velocity, adhesion = np.zeros(edges.size), np.ones(edges.size)
        fill = partial(
            reflect, i, inside, self.step_out, adhesion, velocity
        )  # not bound: states come in two precisions
        return Tangent(i, inside, points, free.ravel(), weights, stress, velocity.copy(), velocity, adhesion, fill)

    def robin_length(self, field: Field) -> float:
        return super().robin_length(field) if field.axis in (None, self.axis) else self._robin_length

    def _sample(self, time: float) -> None:
        for it in self._tangents:
            if self._is_due(velocity := self.given.velocity[it.row]):
                it.velocity[:] = it.given[:] = np.where(it.free, sample(velocity, it.points, time).ravel(), 0.0)
            if it.row in self.given.slides_along:
                it.velocity[:] = it.given - self.box_velocity[it.row] * it.free
            if self._is_due(self.given.slip_length):
                slip = sample(self.given.slip_length, it.points, time).ravel()
                it.adhesion[:] = 1.0 / (1.0 + 2.0 * np.maximum(slip, 0.0) / self.width)

    def fill(self, state: Array, given: bool) -> None:
        for it in self._tangents if given or self._slips else ():
            it.fill(state, float(given))

    def work(self, coeffs: Coefficients, state: Array) -> tuple[float, float]:
        power = slip_loss = 0.0
        for it in self._tangents:
            power += self.outward * it.shear(coeffs, state)[1] / self.width  # at the fluid's own speed in the side
            if self._slips:
                viscosity, edges = coeffs.viscosity, it.inside + self.end * self._block.strides[self.axis]
                viscosity = viscosity[it.row + self.axis, edges] if isinstance(viscosity, np.ndarray) else viscosity
                lag2 = (it.velocity - state[it.row, it.inside]) ** 2
                drag = viscosity * 2.0 * it.adhesion * (1.0 - it.adhesion) / self.width**2
                slip_loss += float(it.weights @ (drag * lag2))
        return power + slip_loss, slip_loss
