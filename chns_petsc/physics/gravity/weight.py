"""The weight ρ g on faces, and its power."""

from chns_petsc.backend.compile import kernel, no_overlap
from chns_petsc.mesh.operators import Points
from chns_petsc.mesh.stencil import Array, Mesh, at, face_mean, pick
from chns_petsc.physics.coefficients import Coefficients, advected_on_face, face_density


@kernel
def add_weight(mesh: Mesh, coeffs: Coefficients, gravity: Array, out: Array) -> None:
    no_overlap()
    for i in range(len(mesh.strides)):
        for run in mesh.runs[: mesh.runs.size if gravity[i] else 0]:
            for c in range(run.start, run.stop):
                out[i, c] += gravity[i] * face_density(coeffs, c, pick(mesh.strides, i))


@kernel
def power_of_weight(faces: tuple[Points, ...], coeffs: Coefficients, gravity: Array, u: Array) -> float:
    """(ρ g, u)"""
    power = 0.0
    for i in range(len(faces)):
        points, across = faces[i], pick(faces[i].mesh.strides, i)
        for run in points.mesh.runs[: points.mesh.runs.size if gravity[i] else 0]:
            for k in range(run.low, run.high):
                c = points.mesh.rows[run.row] + k
                volume = points.row_weights[run.row] * points.x_weights[k] * at(coeffs.metrics.face_volume, (i, c))
                power += gravity[i] * volume * face_density(coeffs, c, across) * u[i, c]
    return power


@kernel
def write_settling(mesh: Mesh, coeffs: Coefficients, gravity: Array, weight: Array, flow: Array) -> None:
    """For gravity as a potential: what the weight lacks of that of the unclipped c, and S δ M ρ′ g / λ."""
    no_overlap()
    for run in mesh.runs:
        for i in range(len(mesh.strides)):
            across, pull = pick(mesh.strides, i), coeffs.density_jump * gravity[i]
            for c in range(run.start, run.stop):
                weight[i, c] = pull * (advected_on_face(mesh, coeffs, i, c) - face_mean(coeffs.mix, c, across))
                conductance = at(coeffs.mobility, (i, c)) * at(coeffs.cut.face_volume, (i, c))
                flow[i, c] = pull / coeffs.capillarity * conductance
