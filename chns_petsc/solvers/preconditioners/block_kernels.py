"""What the flow and phase preconditioners do around their multigrid cycles.

Multigrid works in single precision, so its equations are made dimensionless here: lengths by the smallest width,
densities by their mean. They are also integrated over the cell.
"""

from typing import Any

import numpy as np

from chns_petsc.backend.compile import kernel, no_overlap
from chns_petsc.mesh.operators import cell_outflow, inverse_distance, inverse_separation
from chns_petsc.mesh.stencil import ZERO, Array, Mesh, Packing, at, first_entry, larger, pack_run, pick, varies
from chns_petsc.physics.coefficients import Coefficients, face_density, root_density
from chns_petsc.physics.momentum.inertia import face_flow
from chns_petsc.physics.viscosity.stress import stress_viscosity
from chns_petsc.solvers.multigrid.smoothers import conductance_sum

INVERSE_DENSITY, MOBILITY, APERTURE = -1, -2, -3
# Multigrid takes a solid for a fluid of this little weight. Its values then follow those around it, as interpolation
# needs, and sealed pores make no equation singular.
PHASE_LEAK, PRESSURE_LEAK = 1e-8, 1e-4


@kernel
def fill_conductance(mesh: Mesh, coeffs: Coefficients, kind: int, factor: float, conductance: Array) -> None:
    """factor S / δ times 1 / ρ, Kⱼⱼ, 1, or the viscosity that velocity component `kind` feels."""
    no_overlap()
    area = coeffs.metrics.face_volume
    for j in range(len(mesh.strides)):
        along = mesh.strides[j]
        for start in mesh.rows:
            if kind == INVERSE_DENSITY:
                for c in range(start, start + mesh.width):
                    weight = factor * inverse_distance(mesh, j, c) ** 2
                    conductance[j, c] = weight * at(area, (j, c)) / face_density(coeffs, c, along)
            elif kind == MOBILITY:
                for c in range(start, start + mesh.width):
                    aperture = larger(at(coeffs.cut.face_volume, (j, c)), PHASE_LEAK)
                    conductance[j, c] = (
                        factor * inverse_distance(mesh, j, c) ** 2 * aperture * at(coeffs.mobility, (j, c))
                    )
            elif kind == APERTURE:
                for c in range(start, start + mesh.width):
                    aperture = larger(at(coeffs.cut.face_volume, (j, c)), PHASE_LEAK)
                    conductance[j, c] = factor * inverse_distance(mesh, j, c) ** 2 * aperture
            else:
                for c in range(start, start + mesh.width):
                    weight = factor * inverse_separation(mesh, kind, j, c) ** 2
                    conductance[j, c] = weight * stress_viscosity(mesh, coeffs, kind, j, c)


@kernel
def add_in_interface(mesh: Mesh, coeffs: Coefficients, factor: float, conductance: Array) -> None:
    """Add factor S / δ times (1 − c²)²."""
    no_overlap()
    for j in range(len(mesh.strides)):
        along = pick(mesh.strides, j)
        for run in mesh.runs:
            for c in range(run.start, run.stop):
                below = larger(1.0 - coeffs.advected[c - along] ** 2, 0.0) ** 2
                above = larger(1.0 - coeffs.advected[c] ** 2, 0.0) ** 2
                weight = factor * inverse_distance(mesh, j, c) ** 2 * at(coeffs.cut.face_volume, (j, c))
                conductance[j, c] += 0.5 * weight * (below + above)


@kernel
def fill_inertia(mesh: Mesh, coeffs: Coefficients, i: int, mass: Array) -> None:
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            density = face_density(coeffs, c, pick(mesh.strides, i))
            drag = larger(at(coeffs.drag, (i, c)), 0.0) / coeffs.alpha
            mass[0, c] = (at(coeffs.metrics.face_volume, (i, c)) * density + drag) / coeffs.density_mean


@kernel
def shut_faces(mesh: Mesh, is_open: Array, conductance: Array, mass: Array) -> None:
    """A closed face has no velocity, so its conductances become a part of their other ends' diagonals."""
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            held = ZERO
            for j in range(len(mesh.strides)):
                below, above = c - mesh.strides[j], c + mesh.strides[j]
                held += conductance[j, c] * np.float32(not is_open[below])
                held += conductance[j, above] * np.float32(not is_open[above])
            mass[0, c] += np.float32(is_open[c]) * held
        for j in range(len(mesh.strides)):
            for c in range(start, start + mesh.width):
                conductance[j, c] *= np.float32(is_open[c] & is_open[c - mesh.strides[j]])


@kernel
def weigh_response(
    mesh: Mesh, coeffs: Coefficients, i: int, is_open: Array, mass: Array, conductance: Array, out: Array
) -> None:
    """Turn the response to a unit force into a fraction of what inertia alone would give.

    One cycle gave it only roughly, but it is no less than with all the neighbours at rest.
    """
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            density = face_density(coeffs, c, pick(mesh.strides, i)) / coeffs.density_mean
            diagonal = mass[0, c] + conductance_sum(mesh, conductance, c)
            least = at(coeffs.metrics.face_volume, (i, c)) / (diagonal + 1e-30)
            out[c] = is_open[c] * -larger(-density * larger(out[c], least), -1.0)


@kernel
def add_convective_inertia(mesh: Mesh, coeffs: Coefficients, mass_flow: Array, mix: Array) -> None:
    """Write the heaviness whose density is raised, where need be, until a cell's Courant number is 4."""
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            flux = 0.0
            for j in range(len(mesh.strides)):
                flux += abs(face_flow(mesh, mass_flow, j, c)) + abs(face_flow(mesh, mass_flow, j, c + mesh.strides[j]))
            needed = 0.125 * flux / (coeffs.alpha * at(coeffs.metrics.volume, c))
            mix[c] = (
                larger(coeffs.density_mean + coeffs.density_jump * coeffs.heaviness[c], needed) - coeffs.density_mean
            ) / coeffs.density_jump


@kernel
def load_flow(mesh: Mesh, coeffs: Coefficients, vector: Array, packing: Packing, out: Array) -> None:
    """Integrate the flow's equations over their cells, and undo the part of their scaling that varies."""
    no_overlap()
    step = np.uint64(packing.slots.size)
    for run in mesh.runs:
        start, width = run.start, run.high - run.low
        for field in range(packing.first, packing.first + packing.slots.size):
            source = first_entry(packing, run, field)
            for k in range(width):
                out[field, start + k] = vector[source + k * step]
            if field == coeffs.rows.p:
                if varies(coeffs.metrics.volume):
                    for c in range(start, start + width):
                        out[field, c] *= at(coeffs.metrics.volume, c)
            elif varies(coeffs.mix):
                for c in range(start, start + width):
                    out[field, c] *= at(coeffs.metrics.face_volume, (field, c)) * root_density(
                        coeffs, c, pick(mesh.strides, field)
                    )


@kernel
def divergence_defect(mesh: Mesh, area: Any, w: Array, wanted: Array, factor: Any, out: Array) -> None:
    """V (r_p − d w), where V r_p is `wanted` times the factor."""
    no_overlap()
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            out[0, c] = factor * wanted[c] - cell_outflow(mesh, area, w, c)


@kernel
def fill_pressure_viscosity(mesh: Mesh, coeffs: Coefficients, confinement: Any, out: Array) -> None:
    """The η that a short wave of pressure feels, over V. Across the grid's diagonal, that is partly the edges' η."""
    no_overlap()
    eta, dim = coeffs.viscosity, len(mesh.strides)
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            edges = 0.0
            for j in range(1, len(mesh.strides)):
                for i in range(j):
                    across, along = pick(mesh.strides, i), pick(mesh.strides, j)
                    edges += eta[i + j, c] + eta[i + j, c + across] + eta[i + j, c + along]
                    edges += eta[i + j, c + across + along]
            mean = np.sqrt(eta[0, c] * larger(eta[0, c], edges / (2 * dim * (dim - 1))))
            out[c] = at(confinement, c) * mean / at(coeffs.metrics.volume, c) ** 2


@kernel
def store_flow(
    mesh: Mesh,
    coeffs: Coefficients,
    w: Array,
    defect: Array,
    q: Array,
    conductance: Array,
    viscosity: Any,
    factors: tuple[float, float, float, float, Any],
    line: Array,
    out: Array,
    packing: Packing,
) -> None:
    """u and p from q and w, whose row of p holds V r_p. A face with no area gets 0.

    `factors` has the units: of length, of u, q and η, and of that row.
    """
    no_overlap()
    finest, speed, pressure, stress, p_factor = factors
    for run in mesh.runs:
        start, width = run.start, run.high - run.low
        for field in range(packing.first, packing.first + packing.slots.size):
            if field == coeffs.rows.p:
                for k in range(width):
                    c = start + k
                    dilation = defect[0, c] + p_factor * w[field, c] if varies(coeffs.viscosity) else defect[0, c]
                    line[k] = pressure * q[0, c] + stress * at(viscosity, c) * dilation
            else:
                across = pick(mesh.strides, field)
                for k in range(width):
                    c = start + k
                    area = np.float32(at(coeffs.metrics.face_volume, (field, c)))
                    surface = area * np.float32(finest * inverse_distance(mesh, field, c))
                    value = w[field, c] - conductance[field, c] / surface * (q[0, c] - q[0, c - across])
                    line[k] = speed * (value if area > ZERO else ZERO)
            pack_run(line, run, out, packing, field)


@kernel
def load_phase(mesh: Mesh, volume: Any, vector: Array, packing: Packing, out: Array) -> None:
    no_overlap()
    for run in mesh.runs:
        start, source = mesh.rows[run.row], packing.rows[run.row]
        for k in range(run.low, run.high):
            out[0, start + k] = at(volume, start + k) * vector[source + k + k]
            out[1, start + k] = at(volume, start + k) * vector[source + k + k + np.uint64(1)]


@kernel
def store_phase(mesh: Mesh, x: Array, shift: float, factor: float, out: Array, packing: Packing) -> None:
    no_overlap()
    for run in mesh.runs:
        start, target = mesh.rows[run.row], packing.rows[run.row]
        for k in range(run.low, run.high):
            out[target + k + k] = factor * (x[0, start + k] + shift)
            out[target + k + k + np.uint64(1)] = factor * x[1, start + k]


@kernel
def subtract_gradient(mesh: Mesh, coeffs: Coefficients, response: Any, q: Array, unit: float, state: Array) -> None:
    """u −= response ρ⁻¹ Dq and p += α q, for q in that unit. In double precision, to keep Dq a gradient."""
    no_overlap()
    for run in mesh.runs:
        for i in range(len(mesh.strides)):
            across = pick(mesh.strides, i)
            for c in range(run.start, run.stop):
                slope = inverse_distance(mesh, i, c) * (np.float64(q[0, c]) - q[0, c - across])
                state[i, c] -= unit * at(response, (i, c)) * slope / face_density(coeffs, c, across)
        for c in range(run.start, run.stop):
            state[coeffs.rows.p, c] += coeffs.alpha * unit * q[0, c]
