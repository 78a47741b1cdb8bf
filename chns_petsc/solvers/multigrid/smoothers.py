"""Jacobi sweeps and residuals for multigrid, in single precision, on cells of any size.

Equations are integrated over the cell. `conductance[j, c]` is K, that of the face between cell c and the one below it
along j. It holds the boundary condition too: ghost values at walls stay zero, so K = 0 is a Neumann condition, and any
other a Dirichlet or Robin one. Fields have a leading axis: one row for a scalar, two for φ and μ.

Each kernel writes x + weight D⁻¹ (b − A x) if its mode is SWEEP, the same for x = 0 if FIRST, and b − A x if RESIDUAL.
The weight is the first entry of an array, so that a recorded call follows it. A cell with no diagonal gets 0.
"""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.stencil import ZERO, Array, Index, Mesh, larger

FIRST, SWEEP, RESIDUAL = 0, 1, 2
LANES = np.uint64(8)
TINY = np.float32(1e-36)


@inline
def conductance_sum(mesh: Mesh, conductance: Array, c: Index) -> Any:
    total = np.float32(0.0)
    for j in range(len(mesh.strides)):
        total += conductance[j, c] + conductance[j, c + mesh.strides[j]]
    return total


@inline
def outflow(mesh: Mesh, conductance: Array, x: Array, field: int, c: Index) -> Any:
    total = np.float32(0.0)
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        total += conductance[j, c] * (x[field, c] - x[field, c - along])
        total += conductance[j, c + along] * (x[field, c] - x[field, c + along])
    return total


@inline
def parts(width: Index) -> int:
    """A row is split in two where that fills whole SIMD registers. The overlap costs less than scalar leftovers."""
    return 2 if width > LANES and width % LANES else 1


@inline
def lanes(width: Index, part: int) -> tuple[Index, Index]:
    """The first cell of a part, and its end."""
    if part:
        return width - LANES, width
    return np.uint64(0), width - width % LANES if width > LANES else width


@inline
def relax_cell(
    mass: Array, conductance: Array, mesh: Mesh, b: Array, x: Array, mode: Any, omega: Any, out: Array, c: Index
) -> None:
    local = mass[0, c] if mass.shape[0] > 0 else ZERO
    residual, value = b[0, c], ZERO
    if mode != FIRST:
        value = x[0, c]
        residual -= local * value + outflow(mesh, conductance, x, 0, c)
    if mode == RESIDUAL:
        out[0, c] = residual
    else:
        diagonal = local + conductance_sum(mesh, conductance, c)
        value += omega * residual / diagonal
        out[0, c] = value if diagonal > TINY else ZERO


@kernel
def relax_scalar(
    mass: Array, conductance: Array, mesh: Mesh, b: Array, x: Array, mode: int, weight: Array, out: Array
) -> None:
    """A x = mass x + Σ K (x − neighbour). Without mass (no rows), this is a Poisson equation."""
    no_overlap()
    omega = np.float32(weight[0])
    for run in mesh.runs:
        start, width = run.start, run.stop - run.start
        for part in range(parts(width)):
            low, high = lanes(width, part)
            if mode == FIRST:  # a loop for each mode, or every sweep would pay for all three
                for c in range(start + low, start + high):
                    relax_cell(mass, conductance, mesh, b, x, np.int64(FIRST), omega, out, c)
            elif mode == SWEEP:
                for c in range(start + low, start + high):
                    relax_cell(mass, conductance, mesh, b, x, np.int64(SWEEP), omega, out, c)
            else:
                for c in range(start + low, start + high):
                    relax_cell(mass, conductance, mesh, b, x, np.int64(RESIDUAL), omega, out, c)


@kernel
def conjugate_products(
    mesh: Mesh, conductance: Array, z: Array, d: Array, r: Array
) -> tuple[float, float, float, float]:
    """z·r, d·r, z·Az and d·Az, for a Poisson equation."""
    zr = dr = zaz = daz = 0.0
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            new, old, image = np.float64(z[0, c]), np.float64(d[0, c]), outflow(mesh, conductance, z, 0, c)
            zr, dr, zaz, daz = zr + new * r[0, c], dr + old * r[0, c], zaz + new * image, daz + old * image
    return zr, dr, zaz, daz


@kernel
def integrate_slope(cells: Array, least: float, slope: Array) -> None:
    """Write the C of `relax_phase`."""
    no_overlap()
    for c in range(np.uint64(slope.size)):
        cells[1, c] = cells[0, c] * np.float32(larger(slope[c], least))


@inline
def relax_pair(equation: Any, mesh: Mesh, b: Array, x: Array, mode: Any, out: Array, c: Index) -> None:
    cells, conductance, mobilities, alpha, mobility, epsilon2, omega = equation
    volume, slope = cells[0, c], cells[1, c]
    r_phi, r_mu = b[0, c], b[1, c]
    phi = mu = ZERO
    if mode != FIRST:
        phi, mu = x[0, c], x[1, c]
        r_phi -= alpha * volume * phi + mobility * outflow(mesh, mobilities, x, 1, c)
        r_mu -= volume * mu - epsilon2 * outflow(mesh, conductance, x, 0, c) - slope * phi
    if mode == RESIDUAL:
        out[0, c], out[1, c] = r_phi, r_mu
    else:
        diffusion = mobility * conductance_sum(mesh, mobilities, c)
        dmu_dphi = epsilon2 * conductance_sum(mesh, conductance, c) + slope
        determinant = alpha * volume * volume + diffusion * dmu_dphi
        step, is_regular = omega / determinant, abs(determinant) > TINY
        phi += step * (volume * r_phi - diffusion * r_mu)
        mu += step * (dmu_dphi * r_phi + alpha * volume * r_mu)
        out[0, c], out[1, c] = phi if is_regular else ZERO, mu if is_regular else ZERO


@kernel
def relax_phase(
    cells: Array,
    conductance: Array,
    mobilities: Array,
    factors: Array,
    mesh: Mesh,
    b: Array,
    x: Array,
    mode: int,
    weight: Array,
    out: Array,
) -> None:
    """α V φ + M Σ K_M (μ − neighbour) and V μ − ε² Σ K (φ − neighbour) − C φ, solved cell by cell.

    `cells` holds the volume V and the integrated slope C, and `factors` is (α, M, ε²).
    """
    no_overlap()
    alpha, mobility, epsilon2 = np.float32(factors[0]), np.float32(factors[1]), np.float32(factors[2])
    equation = cells, conductance, mobilities, alpha, mobility, epsilon2, np.float32(weight[0])
    for run in mesh.runs:
        start, width = run.start, run.stop - run.start
        for part in range(parts(width)):
            low, high = lanes(width, part)
            if mode == FIRST:
                for c in range(start + low, start + high):
                    relax_pair(equation, mesh, b, x, np.int64(FIRST), out, c)
            elif mode == SWEEP:
                for c in range(start + low, start + high):
                    relax_pair(equation, mesh, b, x, np.int64(SWEEP), out, c)
            else:
                for c in range(start + low, start + high):
                    relax_pair(equation, mesh, b, x, np.int64(RESIDUAL), out, c)


@kernel
def apply_inverse(inverse: Array, cells: Array, b: Array, x: Array) -> None:
    """The dense matrix takes the given cells of each field in turn."""
    no_overlap()
    for row in range(inverse.shape[0]):
        total = 0.0
        for field in range(b.shape[0]):
            for n in range(cells.size):
                total += inverse[row, field * cells.size + n] * b[field, cells[n]]
        x[row // cells.size, cells[row % cells.size]] = total
