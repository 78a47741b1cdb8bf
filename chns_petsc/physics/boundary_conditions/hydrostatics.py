"""The pressure of the fluid outside at rest, which a side has unless it is given one.

It is summed as the momentum equations sum the weight inside, on a path from the box's highest corner. Arrays here hold
a whole side, or a whole edge of the box, on every rank, and are indexed [x, y, z].
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from chns_petsc.case import Case
from chns_petsc.geometry.geometry import Geometry
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions.open_sides import SATURATED, PressureSide
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.gravity.weight import PURE, missed_heaviness
from chns_petsc.physics.volume_correction.multiplier import smooth_step
from chns_petsc.schema.formula import sample
from chns_petsc.schema.imposed import gravity_at

STILL = 0.03  # in √(g ε)


class Hydrostatics:
    def __init__(self, case: Case, block: Block, geometry: Geometry, pressure_sides: Sequence[PressureSide]) -> None:
        self._case, self._block, self._geometry = case, block, geometry
        self._gravity = gravity_at(case.physics, 0.0) * ~np.array(block.periodic)
        self._top = [int(part <= 0) for part in self._gravity]  # the upper end of each axis
        self._sides = pressure_sides
        self.is_potential = False  # which the data of step 0 may decide
        self._outside: dict[PressureSide, Array] = {}
        self.edges: dict[str, list[float]] = {}  # by side: the mean heaviness on the way to it, and that at the start

    def _place(self, lines: Sequence[Array], across: Sequence[int]) -> tuple[Array, ...]:
        """Where a rank's points lie in an array that is one thick along the axes `across`."""
        start = self._block.start
        return np.ix_(*((line + start[axis]) * (axis not in across) for axis, line in enumerate(lines)))

    def _gather(self, lines: Sequence[Array], across: Sequence[int], *fields: Array) -> Array:
        shape = [1 if axis in across else n for axis, n in enumerate(self._block.cells)]
        whole, place = np.zeros((len(fields), *shape)), self._place(lines, across)
        for out, values in zip(whole, fields, strict=True):
            out[place] = values.reshape([line.size for line in lines], order="F")
        return np.asarray(self._block.comm.allreduce(whole))

    def _own(self, side: PressureSide, whole: Array) -> Array:
        return np.broadcast_to(whole, self._outside[side].shape)[self._place(side.lines, [side.axis])].ravel("F")

    def _along(self, side: PressureSide) -> list[int]:
        """The axes in a side, from the most nearly level to the steepest."""
        axes = (axis for axis, wraps in enumerate(self._block.periodic) if axis != side.axis and not wraps)
        return sorted(axes, key=lambda axis: abs(self._gravity[axis]))

    def _at_top(self, values: Array, axes: Sequence[int]) -> Array:
        """Along those axes on which gravity acts."""
        for axis in axes:
            values = values.take([-self._top[axis]], axis) if self._gravity[axis] else values
        return values

    def weigh(self, phi: Array | None, edges: Mapping[str, list[float]]) -> None:
        """Collective. A run that starts has its φ, and one that resumes has the `edges` that it found."""
        for side in self._sides:
            outside, is_open = self._gather(side.lines, [side.axis], side.outside, side.passable)
            for axis in self._along(side)[-1:]:
                outside = outside.clip(*_at_ends(outside, is_open > 0.0, axis))
            self._outside[side] = side.heaviness(outside)
        for side in (side for side in self._sides if side.given.pressure is None):
            own = [float(self._at_top(self._outside[side], self._along(side)).mean())] * 2
            edge = self._edge(side, phi, own[0]) if side.end != self._top[side.axis] else own
            self.edges[side.name] = edge or edges.get(side.name, own)
            self._find_heads(side)
            self._find_layers(side)
        for side in self._sides if any(side.drift for side in self._sides) else ():
            side.still = STILL * math.sqrt(math.hypot(*self._gravity) * self._case.physics.epsilon)

    def _edge(self, side: PressureSide, phi: Array | None, own: float) -> list[float] | None:
        """The way down to a side leads through an open side beside it, or else along an edge of the box."""
        block, axis, top = self._block, side.axis, self._top[side.axis]
        for other in self._sides:
            is_on_the_way = other.end == self._top[other.axis] or not self._gravity[other.axis]
            if other.axis != axis and is_on_the_way and other.given.pressure is None:
                rest = [a for a in self._along(other) if a != axis]
                line = self._at_top(self._outside[other], rest).mean(axis=tuple(rest)).ravel()
                if line[-side.end] * own > 0.0:
                    return [self._mean(line, axis), float(line[-top])]
        # Drops are often centred on a plane of symmetry.
        ends = [
            self._top[a] if self._gravity[a] else int(not upper.is_mirror or lower.is_mirror)
            for a, (lower, upper) in enumerate(self._case.boundary.sides)
        ]
        across, lines = [a for a in range(block.dim) if a != axis], block.lines()
        for a in across:
            lines[a] = lines[a][lines[a] + block.start[a] == ends[a] * (block.cells[a] - 1)]
        cells, solids = block.indices(lines), self._geometry.solids
        if side.given.phi is not None:
            values = sample(side.given.phi, self._geometry.coordinates(lines), 0.0).ravel()
        elif phi is not None:
            values = phi[cells]
        else:
            return None
        fractions = solids.volume_fraction[cells] if solids else np.ones(cells.size)
        line, fluid = self._gather(lines, across, values, fractions)
        line = side.heaviness(line.clip(*_at_ends(line, fluid > 0.0, axis))).ravel()
        return [self._mean(line, axis), float(line[-top])] if fluid.any() and np.isfinite(line).all() else None

    def _widths(self, values: Array, axis: int) -> Array:
        return np.asarray(self._block.axes[axis].widths(np.indices(values.shape, sparse=True)[axis]))

    def _mean(self, line: Array, axis: int) -> float:
        return float(np.sum(line * self._block.axes[axis].widths(np.arange(line.size)))) / self._geometry.size[axis]

    def _descend(self, values: Array, axis: int) -> Array:
        """The integral from the top of an axis to the centre of each cell."""
        parts = values * self._widths(values, axis)
        return np.asarray(np.cumsum(parts, axis) - 0.5 * parts - self._top[axis] * parts.sum(axis, keepdims=True))

    def _find_heads(self, side: PressureSide) -> None:
        density, axes, along = self._case.physics.density, self._block.axes, self._along(side)
        inside = density.mean + density.half_jump * self._outside[side]
        mean, first = (density.mean + density.half_jump * phi for phi in self.edges[side.name])
        corner = self._at_top(inside, along)
        depth = self._geometry.size[side.axis] * (side.end - self._top[side.axis])
        side.heads[side.axis] = self._own(side, mean * depth + side.outward * 0.5 * side.width * (inside - corner))
        for n, axis in enumerate(along):
            top_width = axes[axis].widths(self._top[axis] * (axes[axis].cells - 1))
            start = (first - corner) * (0.5 - self._top[axis]) * top_width if self._gravity[side.axis] else 0.0
            side.heads[axis] = self._own(side, self._descend(self._at_top(inside, along[n + 1 :]), axis) + start)

    def _find_layers(self, side: PressureSide) -> None:
        outside, gravity = self._outside[side], self._gravity
        for axis in (axis for axis in self._along(side)[-1:] if gravity[axis] and self._case.physics.density.half_jump):
            jumps = abs(np.diff(outside, axis=axis, prepend=outside.take([0], axis)))
            total = jumps.sum(axis, keepdims=True)
            if (total > 1.0).any():
                side.drift = partial(self._drift, side, axis, np.where(total > 1.0, jumps / total.clip(1.0), 0.0))
                slope = np.sign(np.gradient(outside, axis=axis) * gravity[axis]) * (abs(outside) < 1.0 - SATURATED)
                side.slant = self._own(side, slope * side.outward * gravity[side.axis] / np.linalg.norm(gravity))

    def _drift(
        self,
        side: PressureSide,
        axis: int,
        fractions: Array,
        coeffs: Coefficients,
        mu: Array,
        gravity: Array,
        beta: Array,
    ) -> Array:
        """Collective. What the pressure of layers gains, if they take on what diffusion has done to those inside.

        A sampled profile is not quite the grid's own, and a little liquid dissolves in a gas. Against an outside
        that stayed as it began, either would drive the gas. The whole weight stays as it was, and so the level:
        the interfaces give it back, each face by its fraction.
        """
        c, here, below = coeffs.advected, side.cells, side.cells - self._block.strides[axis]
        face = 0.5 * (c[here] + c[below]) if coeffs.faces is None else coeffs.faces[axis, here]
        pull = (c[here] - face) * mu[here] + (face - c[below]) * mu[below]
        pull += 0.5 * (beta[here] + beta[below]) * (smooth_step(c[here]) - smooth_step(c[below]))
        if not self.is_potential:
            missed = coeffs.steepness and missed_heaviness(*(c[it].clip(-PURE, PURE) for it in (below, here)))
            c = coeffs.heaviness
            face = 0.5 * (c[here] + c[below]) + missed
        weight = coeffs.density_jump * gravity[axis]
        fields = (
            weight * self._block.distances(axis, here) * face + coeffs.capillarity * pull,
            c[here],
            side.likeness(coeffs.advected),
            side.settled(coeffs),
        )
        rise, inside, same, settled, is_open = self._gather(side.lines, [side.axis], *fields, side.passable)
        outside = self._outside[side]
        same *= fractions.any(axis, keepdims=True)
        widths = np.broadcast_to(self._widths(outside, axis), outside.shape)
        own = 0.25 * weight * (widths + np.roll(widths, 1, axis)) * (outside + np.roll(outside, 1, axis))
        rise = (rise - own) * same * np.roll(same, 1, axis)
        halves = 0.5 * weight * widths * same * (inside - outside)  # of each cell's gain in weight
        if not is_open.all():
            halves = _at_ends(halves, is_open > 0.0, axis).mean(axis=0)
            rise = np.where(is_open * np.roll(is_open, 1, axis), rise, halves + np.roll(halves, 1, axis))
        np.moveaxis(rise, axis, 0)[0] = np.moveaxis(halves + settled, axis, 0)[0]
        rise -= fractions * (rise.sum(axis, keepdims=True) + (halves - settled).take([-1], axis))
        return self._own(side, np.cumsum(rise, axis))


def _at_ends(values: Array, is_fluid: Array, axis: int) -> Array:
    """The lesser and the greater of the fluid's values at a solid's two ends. Those in the solid may be anything."""
    values, is_fluid = np.moveaxis(values, axis, -1), np.moveaxis(is_fluid, axis, -1)
    index = np.arange(count := values.shape[-1])
    last = np.maximum.accumulate(np.where(is_fluid, index, -1), -1)
    following = np.minimum.accumulate(np.where(is_fluid, index, count)[..., ::-1], -1)[..., ::-1]
    ends = np.where(last < 0, following, last), np.where(following == count, last, following)
    found = np.sort([np.take_along_axis(values, end.clip(0, count - 1), -1) for end in ends], axis=0)
    return np.moveaxis(found, -1, 1 + axis)
