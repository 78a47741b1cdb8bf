"""What the flow and phase preconditioners do around their multigrid cycles.

Multigrid works in single precision, so its equations are made dimensionless here: lengths by the smallest spacing,
densities by their mean.
"""

from typing import Any

import numpy as np

from chns_petsc.kernels.compile import kernel
from chns_petsc.kernels.stencil import (
    Array,
    Mesh,
    Packing,
    Terms,
    cell_viscosity,
    divergence,
    face_density,
    face_mobility,
    larger,
    pack_row,
    pick,
    root_density,
    stress_viscosity,
    varies,
)

INVERSE_DENSITY, MOBILITY = -1, -2


@kernel
def fill_links(mesh: Mesh, terms: Terms, kind: int, factors: Array, links: Array) -> None:
    """factors[j] times a coefficient on every face: 1 / ρ, M, or the viscosity that velocity component `kind` feels."""
    for j in range(len(mesh.strides)):
        along, factor = mesh.strides[j], factors[j]
        for start in mesh.rows:
            if kind == INVERSE_DENSITY:
                for c in range(start, start + mesh.width):
                    links[j, c] = factor / face_density(terms, c, along)
            elif kind == MOBILITY:
                for c in range(start, start + mesh.width):
                    links[j, c] = factor * face_mobility(terms, c, along)
            else:
                for c in range(start, start + mesh.width):
                    links[j, c] = factor * stress_viscosity(terms, c, pick(mesh.strides, kind), along)


@kernel
def fill_inertia(mesh: Mesh, terms: Terms, i: int, mass: Array) -> None:
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            mass[0, c] = face_density(terms, c, pick(mesh.strides, i)) / terms.density_mean


@kernel
def fill_stand_in(mesh: Mesh, terms: Terms, mass_flux: Array, mix: Array) -> None:
    """The mix whose density is raised, where need be, until a cell's Courant number is 4."""
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            flux = 0.0
            for j in range(len(mesh.strides)):
                flux += 0.5 * (abs(mass_flux[j, c]) + abs(mass_flux[j, c + mesh.strides[j]])) * mesh.inverse_h[j]
            density = larger(terms.density_mean + terms.density_jump * terms.mix[c], 0.25 * flux / terms.alpha)
            mix[c] = (density - terms.density_mean) / terms.density_jump


@kernel
def load_flow(mesh: Mesh, terms: Terms, vector: Array, packing: Packing, factors: Array, out: Array) -> None:
    """Undo the scaling of the flow's equations, up to `factors`."""
    step = np.uint64(packing.slots.size)
    for row in range(mesh.rows.size):
        start = mesh.rows[row]
        for field in range(packing.slots.size):
            source, factor = packing.rows[row] + packing.slots[field], factors[field]
            for k in range(mesh.width):
                out[field, start + k] = factor * vector[source + k * step]
            if field < len(mesh.strides) and terms.density_jump != 0.0:
                for c in range(start, start + mesh.width):
                    out[field, c] *= root_density(terms, c, pick(mesh.strides, field))


@kernel
def divergence_defect(mesh: Mesh, flow: Array, ratios: tuple[Any, ...], out: Array) -> None:
    """r_p − d w, where `flow` holds w and then r_p."""
    dim = len(mesh.strides)
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            defect = flow[dim, c]
            for j in range(dim):
                defect -= ratios[j] * (flow[j, c + mesh.strides[j]] - flow[j, c])
            out[0, c] = defect


@kernel
def store_flow(
    mesh: Mesh,
    terms: Terms,
    w: Array,
    defect: Array,
    q: Array,
    links: Array,
    factors: Array,
    line: Array,
    out: Array,
    packing: Packing,
) -> None:
    """u and p from w, r_p (the last row of w) and q. `factors` holds the units: of each gradient, of u, q and η."""
    dim = len(mesh.strides)
    for row in range(mesh.rows.size):
        start = mesh.rows[row]
        for field in range(dim + 1):
            if field < dim:
                across, ratio = pick(mesh.strides, field), np.float32(factors[field])
                for k in range(mesh.width):
                    c = start + k
                    line[k] = factors[dim] * (w[field, c] - ratio * links[field, c] * (q[0, c] - q[0, c - across]))
            else:
                for k in range(mesh.width):
                    c = start + k
                    dilation = defect[0, c] + w[dim, c] if varies(terms.mix) else defect[0, c]
                    line[k] = factors[dim + 1] * q[0, c] + factors[dim + 2] * cell_viscosity(terms, c) * dilation
            pack_row(line, mesh.width, out, packing, row, field)


@kernel
def load_phase(mesh: Mesh, vector: Array, packing: Packing, out: Array) -> None:
    for row in range(mesh.rows.size):
        start, source = mesh.rows[row], packing.rows[row]
        for k in range(mesh.width):
            out[0, start + k] = vector[source + k + k]
            out[1, start + k] = vector[source + k + k + np.uint64(1)]


@kernel
def store_phase(mesh: Mesh, x: Array, shift: float, factor: float, out: Array, packing: Packing) -> None:
    for row in range(mesh.rows.size):
        start, target = mesh.rows[row], packing.rows[row]
        for k in range(mesh.width):
            out[target + k + k] = factor * (x[0, start + k] + shift)
            out[target + k + k + np.uint64(1)] = factor * x[1, start + k]


@kernel
def load_divergence(mesh: Mesh, u: Array, factor: float, out: Array) -> float:
    """Write factor * d u, and return the largest |d u|."""
    largest = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            value = divergence(mesh, u, c)
            largest = larger(largest, abs(value))
            out[0, c] = factor * value
    return largest


@kernel
def subtract_gradient(mesh: Mesh, terms: Terms, q: Array, unit: float, state: Array) -> None:
    """u −= ρ⁻¹ Dq and p += α q, for q in that unit. In double precision, so that what goes is exactly a gradient."""
    dim = len(mesh.strides)
    for start in mesh.rows:
        for i in range(dim):
            across, factor = pick(mesh.strides, i), unit * pick(mesh.inverse_h, i)
            for c in range(start, start + mesh.width):
                state[i, c] -= factor * (np.float64(q[0, c]) - q[0, c - across]) / face_density(terms, c, across)
        for c in range(start, start + mesh.width):
            state[dim, c] += terms.alpha * unit * q[0, c]
