"""The sums that steer the box, and those by which a step is judged in the laboratory."""

from typing import Any

from chns_petsc.backend.compile import inline, kernel
from chns_petsc.mesh.operators import Points
from chns_petsc.mesh.stencil import Array, Mesh, at, clipped, pick
from chns_petsc.physics.coefficients import Coefficients, face_density

PURE = 0.9  # the |φ| from which a cell is all of one fluid, so that a trace in a large box counts for nothing


def volume_fraction(phi: Any) -> Any:
    """It is smooth, so that a centroid doesn't jitter as the interface crosses cells."""
    return 0.5 + 0.25 * phi * (3.0 - phi * phi)


_inline_fraction = inline(volume_fraction)


@kernel
def first_moment(mesh: Mesh, volume: Any, sign: float, positions: Array, phi: Array) -> tuple[float, float]:
    """The volume of the fluid with this sign of φ, and its moment."""
    size = moment = 0.0
    for run in mesh.runs:
        for c in range(run.start, run.stop):
            weight = at(volume, c) * _inline_fraction(clipped(sign / PURE * phi[c], 1.0))
            size, moment = size + weight, moment + weight * positions[c]
    return size, moment


@kernel
def kinetic_in_laboratory(
    faces: tuple[Points, ...],
    is_open: Any,
    coeffs: Coefficients,
    velocity: Array,
    second: Array,
    new: Array,
    now: Array,
    before: Array,
) -> tuple[float, float]:
    """The kinetic energy of u + V, and that of its second difference in time. `second` is that of V."""
    energy = error = 0.0
    for i in range(len(faces)):
        points, across = faces[i], pick(faces[i].mesh.strides, i)
        for run in points.mesh.runs:
            for k in range(run.low, run.high):
                c = points.mesh.rows[run.row] + k
                volume = points.row_weights[run.row] * points.x_weights[k] * at(coeffs.metrics.face_volume, (i, c))
                mass = 0.5 * at(is_open, (i, c)) * volume * face_density(coeffs, c, across)
                energy += mass * (new[i, c] + velocity[i]) ** 2
                error += mass * (new[i, c] - 2.0 * now[i, c] + before[i, c] + second[i]) ** 2
    return energy, error
