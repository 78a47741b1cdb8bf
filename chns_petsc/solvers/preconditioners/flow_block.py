"""The flow's own block of the Jacobian, in single precision, for the iteration inside its preconditioner."""

import numpy as np

from chns_petsc.backend.compile import kernel, no_overlap
from chns_petsc.mesh.operators import cell_outflow, gradient
from chns_petsc.mesh.stencil import ZERO, Array, Mesh, Packing, at, pick
from chns_petsc.physics.coefficients import Coefficients, face_density
from chns_petsc.physics.momentum.inertia import convection
from chns_petsc.physics.viscosity.stress import stress_divergence


@kernel
def write_diagonal(mesh: Mesh, coeffs: Coefficients, out: Array) -> None:
    """Inertia and drag, times the area."""
    no_overlap()
    for i in range(len(mesh.strides)):
        for run in mesh.runs:
            for c in range(run.start, run.stop):
                inertia = coeffs.alpha * face_density(coeffs, c, pick(mesh.strides, i))
                out[i, c] = at(coeffs.metrics.face_volume, (i, c)) * inertia + at(coeffs.drag, (i, c))


@kernel
def apply_flow(
    mesh: Mesh, coeffs: Coefficients, mass_flow: Array, scales: Array, first: int, last: int, x: Array, out: Array
) -> None:
    """Some of its rows, integrated over their cells.

    In these coefficients, `drag` is the whole diagonal, and a face that is no unknown has no area.
    """
    no_overlap()
    area, p = coeffs.metrics.face_volume, coeffs.rows.p
    for run in mesh.runs:
        for i in range(first, last):
            scale = scales[i]
            if i == p:
                for c in range(run.start, run.stop):
                    out[i, c] = scale * cell_outflow(mesh, area, x, c)
            else:
                for c in range(run.start, run.stop):
                    force = convection(mesh, mass_flow, x, i, c) + stress_divergence(mesh, coeffs, x, i, c)
                    force += area[i, c] * gradient(mesh, x, p, i, c)
                    out[i, c] = scale * force if area[i, c] > ZERO else ZERO


@kernel
def inner_product(runs: Array, first: Array, second: Array) -> float:
    total = 0.0
    for field in range(first.shape[0]):
        for run in runs:
            part = ZERO
            for c in range(run.start, run.stop):
                part += first[field, c] * second[field, c]
            total += part
    return total


@kernel
def combine(runs: Array, weights: Array, vectors: Array, out: Array) -> None:
    """Σ weights[n] vectors[n]"""
    no_overlap()
    for field in range(out.shape[0]):
        for run in runs:
            for c in range(run.start, run.stop):
                out[field, c] = weights[0] * vectors[0, field, c]
            for n in range(1, weights.size):
                for c in range(run.start, run.stop):
                    out[field, c] += weights[n] * vectors[n, field, c]


@kernel
def pack_fields(mesh: Mesh, fields: Array, packing: Packing, vector: Array) -> None:
    no_overlap()
    step = np.uint64(packing.slots.size)
    for run in mesh.runs:
        for field in range(packing.first, packing.first + packing.slots.size):
            source, target = mesh.rows[run.row], packing.rows[run.row] + packing.slots[field - packing.first]
            for k in range(run.low, run.high):
                vector[target + k * step] = fields[field, source + k]
