"""Copies between PETSc's interleaved vectors and padded fields, and into ghost cells."""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import kernel, no_overlap
from chns_petsc.mesh.stencil import ONE, Array, Mesh, Packing, at, first_entry, varies


@kernel
def unpack(mesh: Mesh, vector: Array, packing: Packing, state: Array, first: int, last: int) -> None:
    """Copy what the vector holds of the fields from `first` up to `last` into those rows of the state."""
    no_overlap()
    step = np.uint64(packing.slots.size)
    for run in mesh.runs:
        for field in range(first, last):
            source, target = first_entry(packing, run, field), run.start
            for k in range(run.high - run.low):
                state[field, target + k] = vector[source + k * step]


@kernel
def unpack_all(mesh: Mesh, starts: Array, order: tuple[int, ...], vector: Array, state: Array) -> None:
    """The same for all its fields, whose rows `order` lists. With their number known, this one runs in SIMD."""
    no_overlap()
    step = np.uint64(len(order))
    for run in mesh.runs:
        source, target = starts[run.row] + run.low * step, run.start
        for k in range(run.high - run.low):
            for slot in range(len(order)):
                state[order[slot], target + k] = vector[source + k * step + np.uint64(slot)]


@kernel
def put(places: Array, values: Any, fields: Array) -> None:
    """`fields.put`, at a fraction of its cost. A place is a row and a cell, and `values` may be None, for zeros."""
    no_overlap()
    for n in range(places.shape[0]):
        fields[places[n, 0], places[n, 1]] = at(values, n) if varies(values) else 0.0


@kernel
def copy_planes(planes: Array, factors: Array, values: Array) -> None:
    """For each plane in turn, target = factor * source.

    A plane is (field, target, source, runs, distance between runs, length of a run).
    """
    no_overlap()
    for n in range(planes.shape[0]):
        field, target, source, factor = planes[n, 0], planes[n, 1], planes[n, 2], factors[n]
        runs, distance, length = planes[n, 3], planes[n, 4], planes[n, 5]
        if length == ONE:  # a plane normal to x, whose runs are too short to start a SIMD loop for
            for run in range(runs):
                values[field, target + run * distance] = factor * values[field, source + run * distance]
        else:
            for run in range(runs):
                for k in range(run * distance, run * distance + length):
                    values[field, target + k] = factor * values[field, source + k]
