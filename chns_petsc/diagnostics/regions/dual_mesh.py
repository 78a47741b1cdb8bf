"""One rank's dual cells, laid out for the kernels that measure a region."""

import functools
import itertools
import math
import operator
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.diagnostics.extrapolation import side_overhang
from chns_petsc.diagnostics.regions import dual_cells, integrals, moments
from chns_petsc.mesh.arrays import Array
from chns_petsc.mesh.block import Block
from chns_petsc.schema.keys import AXES

MOST_SLABS = {2: 16, 3: 8}  # along each periodic axis, by dimension


class DualMesh:
    """`planes` has the (axis, end) of the planes of symmetry.

    `solids` has the padded volume fractions, the signed distances, and whether each lower face joins its two cells.
    """

    def __init__(self, block: Block, revolved: bool, planes: Collection[tuple[int, int]], solids: Any) -> None:
        dim = self.dim = block.dim
        size = tuple(float(axis.length) for axis in block.axes)
        middle = np.array([axis.origin + axis.length / 2 for axis in block.axes])
        table, layers = np.zeros((3, dual_cells.PATCH_STRIDE + 1), dtype=np.int64), np.zeros((3, 4), dtype=np.int64)
        table[:, dual_cells.COUNT] = layers[:, moments.SLABS] = 1
        layers[:dim, moments.SLABS] = np.where(block.periodic, np.minimum(MOST_SLABS[dim], block.cells), 1)
        nodes, slabs = (np.zeros((dim, max(block.count) + 2), dtype) for dtype in (np.float64, np.int64))
        shares, centres_by_layer = np.zeros(nodes.shape), np.zeros((dim, max(block.cells) + 1))
        self.sum_count, self.peak_count = integrals.SLAB + int(layers[:, moments.SLABS].prod()), 0
        self._corners = []
        for a, (axis, start, wraps) in enumerate(zip(block.axes, block.start, block.periodic, strict=True)):
            # A rank has the dual cells below its own cell centres, and the one above the last at a wall.
            corners, n = np.arange(-1, block.count[a] + block.touches(a, 1)), axis.cells
            self._corners.append(block.offsets(a, corners))
            centres = replace(axis, origin=-size[a] / 2).centres(start + corners)
            nodes[a, : corners.size] = centres if wraps else np.clip(centres, -size[a] / 2, size[a] / 2)
            spans = np.broadcast_to(axis.distances(start + corners[1:]), corners.size - 1)
            shares[a, : spans.size] = 0.5 * axis.widths(start + corners[:-1]) / spans
            steps = np.broadcast_to(axis.distances(np.arange(n)) / axis.finest, n)
            centres_by_layer[a, : n + 1] = np.append(0.0, steps.cumsum()) - 0.5 * axis.widths(-1) / axis.finest
            slab = np.minimum(start + corners[1:], n - 1) * layers[a, moments.SLABS] // n
            slabs[a, : slab.size] = slab * layers[:a, moments.SLABS].prod()
            if a == 0:
                runs = np.append(0, np.cumsum((np.diff(spans) != 0.0) | (np.diff(slab) != 0)))
            layers[a, :3] = wraps * n, self.sum_count, self.peak_count
            first_layer, first_peak = self.sum_count + start * (1 + dim), self.peak_count + wraps * 2 * start
            table[a, :6] = slab.size, wraps * first_layer, first_peak, wraps and start == 0, -1, -1
            self.sum_count += wraps * n * (1 + dim)
            self.peak_count += 2 * n if wraps else 2

        self.sides = [side for side in itertools.product(range(dim), (0, 1)) if block.touches(*side)]
        rows, beyond, patch_count = [np.zeros((0, 3), dtype=np.int64)], [np.zeros(0)], 0
        for a, end in self.sides:
            ghost = self.corners_in(a, end).ravel()
            inside, further = (ghost + steps * (1 - 2 * end) * block.strides[a] for steps in (1, 2))
            if solids[0] is not None:
                further = np.where(solids[0][further] > 0, further, inside)
            rows.append(np.column_stack([ghost, inside, further]))
            beyond.append(np.full(ghost.size, side_overhang(block.axes[a], end)))
            table[a, dual_cells.PATCHES + end] = patch_count
            table[a, dual_cells.SLOTS + end] = integrals.PLANES + 2 * a + end if (a, end) in planes else integrals.OPEN
            table[a, dual_cells.PATCH_STRIDE] = table[int(a == 0), dual_cells.COUNT]
            patch_count += table[:, dual_cells.COUNT].prod() // table[a, dual_cells.COUNT]
        first, radius = int(sum(line[0] for line in self._corners)), middle[0] if revolved else 0.0
        patches, ghosts = np.zeros((patch_count, 2)), np.concatenate(rows).astype(np.uint64)
        self.duals = dual_cells.DualCells(
            first,
            block.strides,
            table,
            nodes,
            shares,
            runs,
            slabs,
            patches,
            ghosts,
            np.concatenate(beyond),
            size,
            radius,
        )
        self.box = moments.Box(np.array(size), middle, layers, centres_by_layer, revolved)
        self._solids, self._saved = solids, np.zeros(len(ghosts))
        self._scratch = np.zeros(block.count[0] + 10, dtype=np.int32), np.zeros((12, 8)), self._saved

    def corners_in(self, axis: int, end: int) -> Array:
        """The indices of the dual cells' corners in a side, which are ghosts; indexed like a field, less that axis."""
        lines = [line[-end] if other == axis else line for other, line in enumerate(self._corners)]
        return functools.reduce(lambda fast, slow: np.add.outer(slow, fast), lines)

    def set_side(self, axis: int, end: int, wall: Array, rest: Array) -> None:
        """Give the fraction of a side that is a wall, and that which is open or a mirror, at `corners_in` it."""
        weights = np.stack([wall, rest], axis=-1)
        for along in range(self.dim - 1):
            weights = 0.5 * (np.delete(weights, 0, along) + np.delete(weights, -1, along))
        first = self.duals.table[axis, dual_cells.PATCHES + end]
        self.duals.patches[first : first + weights.size // 2] = weights.reshape(-1, 2)

    def integrator(self, velocities: int, phi: int, sign: float, *results: Any) -> Any:
        """`integrals.integrate`, with all its arguments up to these."""
        return bind(integrals.integrate, self.duals, *self._solids, velocities, *self._scratch, phi, sign, *results)

    def mark_members(self, state: Array, phi: int, sign: float) -> Array:
        member = np.empty(state.shape[1], dtype=bool)
        duals = self.duals
        dual_cells.mark_members(duals.ghosts, duals.beyond, self._solids[0], self._saved, state, phi, sign, member)
        return member

    def describe(self, sums: Array) -> Array:
        """The figures of regions that are each in one piece, by row, and without extents."""
        figures = np.empty((len(sums), moments.FIGURES))
        moments.describe(self.box, np.zeros((3, 3)), np.zeros(3), math.nan, sums, np.zeros(0), figures)
        return figures


class Region:
    """Measures φ > 0 as a whole. `measure(state)` writes this rank's `sums` and `peaks`, which the caller combines."""

    def __init__(self, dual_mesh: DualMesh, velocities: int, phi: int, sums: Array, peaks: Array) -> None:
        dim, sums, offsets = dual_mesh.dim, sums.reshape(1, -1), np.zeros(3)
        self.sums, self.measure = sums, dual_mesh.integrator(velocities, phi, 1.0, None, sums, peaks)
        figures, self._unwrap = np.empty((1, moments.FIGURES)), None
        self._describe = bind(
            moments.describe, dual_mesh.box, np.zeros((3, 3)), offsets, math.nan, sums, peaks, figures
        )
        if dual_mesh.box.layers[:, moments.LAYERS].any():
            self._unwrap = bind(
                moments.unwrap, dual_mesh.box, np.zeros((dim + 1, MOST_SLABS[dim])), sums, peaks, offsets
            )
        pairs = itertools.combinations_with_replacement(range(dim), 2)
        ends = ("min", moments.LEAST), ("max", moments.MOST)
        places = {
            "plus_volume": moments.PLAIN["volume"],
            **{f"plus_centroid_{AXES[a]}": moments.CENTROID + a for a in range(dim)},
            **{f"plus_velocity_{AXES[a]}": moments.MEAN_VELOCITY + a for a in range(velocities)},
            **{f"plus_moment_{AXES[a]}{AXES[b]}": moments.MOMENT + 3 * a + b for a, b in pairs},
            "interface_area": moments.PLAIN["area"],
            "plus_deformation": moments.DEFORMATION,
            **{f"plus_{name}_{AXES[a]}": place + a for a in range(dim) for name, place in ends},
            "plus_wetted_area": moments.PLAIN["wetted_area"],
        }
        self._names, self._pick = tuple(places), operator.itemgetter(*places.values())
        self._figures = figures[0].data  # quicker to read than an array

    def columns(self) -> dict[str, float]:
        """The measurements, from the combined sums and peaks, which it uses up. What an empty region lacks is NaN."""
        if self._unwrap:
            self._unwrap()
        self._describe()
        return dict(zip(self._names, self._pick(self._figures), strict=True))
