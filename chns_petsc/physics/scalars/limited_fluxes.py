"""One forward Euler stage of the advection of a scalar q, with its capacity C = low + span a.

A state has three rows: the volume fraction a, q, and a rider that goes with C at first order. Each face may take no
more from a cell than its allowance, and a cell's allowances add up to its volume. So a stays within [0, 1], and q makes
no new extremes at any ratio of capacities. The flux of C q is q times that of C, so a uniform q stays uniform.
"""

from typing import Any, NamedTuple

import numpy as np

from chns_petsc.backend.compile import inline, kernel, no_overlap
from chns_petsc.mesh.operators import Metrics, inverse_distance, inverse_width
from chns_petsc.mesh.stencil import Array, Index, Mesh, at, larger, pick, varies

FRACTION, VALUE, RIDER = range(3)
DEPTH = 2  # the row of `Medium.targets` whose slope leads back into the fluid


class Medium(NamedTuple):
    metrics: Metrics  # of the cut cells
    flows: Array  # through the faces, in volumes for each unit of time
    low: float
    span: float
    # The a that φ has at the two ends of the step, to which a is drawn. It is None if C is uniform
    targets: Any
    drift: Array  # the flow of a by the diffusion of φ; or no rows
    pull: float  # of a towards its target, in a stage
    allowance: float = 2.0  # the volume from which a face may draw, in units of its flow


@inline
def smaller(a: float, b: float) -> float:
    return -larger(-a, -b)


@inline
def is_open(medium: Medium, j: int, c: Index) -> float:
    return 1.0 if not varies(medium.metrics.uncut) or at(medium.metrics.face_volume, (j, c)) > 0.0 else 0.0


@inline
def limited_rise(ahead: float, behind: float, to_face: float, room: float) -> float:
    """From the upwind cell to the face: the rise of third order, within Koren's bounds."""
    sign = np.copysign(1.0, ahead)
    return sign * larger(smaller(smaller(sign * to_face, sign * ahead), room * sign * behind), 0.0)


@inline
def _target(medium: Medium, progress: float, c: Index) -> float:
    return (1.0 - progress) * at(medium.targets, (0, c)) + progress * at(medium.targets, (1, c))


@inline
def _fraction_flux(mesh: Mesh, medium: Medium, state: Array, j: int, c: Index, flow: float, progress: float) -> float:
    """Of fourth order, with the pull towards φ. A cell that should have none sends all it may up the slope of φ."""
    along, volume = pick(mesh.strides, j), medium.metrics.volume
    left, right = state[FRACTION, c - along], state[FRACTION, c]
    bend = is_open(medium, j, c - along) * (left - state[FRACTION, c - along - along])
    bend += is_open(medium, j, c + along) * (right - state[FRACTION, c + along])
    due_left, due_right = _target(medium, progress, c - along), _target(medium, progress, c)
    pull = medium.pull * is_open(medium, j, c) * smaller(at(volume, c - along), at(volume, c))
    flux = flow * (0.5 * (left + right) + bend / 12.0) + pull * ((left - due_left) - (right - due_right))
    rise = at(medium.targets, (DEPTH, c)) - at(medium.targets, (DEPTH, c - along))
    flux = 1e300 if (due_left <= 0.0) & (rise > 0.0) else flux
    return -1e300 if (due_right <= 0.0) & (rise < 0.0) else flux


@kernel
def write_fluxes(
    mesh: Mesh, medium: Medium, state: Array, length: float, spare: float, progress: float, out: Array
) -> None:
    """What passes in a stage of this length. Beyond its allowance, a face may draw on `spare` of a cell's volume."""
    no_overlap()
    for j in range(len(mesh.strides)):
        along = pick(mesh.strides, j)
        for start in mesh.rows:
            if varies(medium.targets):
                for c in range(start, start + mesh.width):
                    out[FRACTION, j, c] = length * medium.drift[j, c] if medium.drift.shape[0] else 0.0
            for c in range(start, start + mesh.width):
                below, flow = c - along, length * medium.flows[j, c]
                carried, room = medium.low * flow, 1.0
                if varies(medium.targets):
                    left, right = state[FRACTION, below], state[FRACTION, c]
                    from_left = medium.allowance * larger(flow, 0.0) + spare * at(medium.metrics.volume, below)
                    from_right = medium.allowance * larger(-flow, 0.0) + spare * at(medium.metrics.volume, c)
                    flux = _fraction_flux(mesh, medium, state, j, c, flow, progress) + out[FRACTION, j, c]
                    flux = smaller(flux, smaller(left * from_left, flow + (1.0 - right) * from_right))
                    flux = larger(flux, larger(-right * from_right, flow - (1.0 - left) * from_left))
                    out[FRACTION, j, c] = flux = flux * is_open(medium, j, c)
                    carried += medium.span * flux
                    left, right = medium.low + medium.span * left, medium.low + medium.span * right
                    allowed = left * from_left if carried > 0.0 else right * from_right
                    room = smaller(allowed / (abs(carried) + 1e-300) - 1.0, 1.0)
                lower, upper = state[VALUE, below], state[VALUE, c]
                before = is_open(medium, j, below) * (lower - state[VALUE, below - along])
                after = is_open(medium, j, c + along) * (upper - state[VALUE, c + along])
                rises = carried > 0.0
                ahead, behind = upper - lower if rises else lower - upper, before if rises else after
                far_below, far_above = inverse_distance(mesh, j, below), inverse_distance(mesh, j, c + along)
                inverse_below, inverse_above = inverse_width(mesh, j, below), inverse_width(mesh, j, c)
                slopes = 2.0 * ahead * inverse_distance(mesh, j, c) + behind * (far_below if rises else far_above)
                rise = limited_rise(ahead, behind, slopes / (6.0 * (inverse_below if rises else inverse_above)), room)
                rider_below, rider_above = state[RIDER, below], state[RIDER, c]
                out[VALUE, j, c] = carried * ((lower if rises else upper) + rise)
                out[RIDER, j, c] = carried * (rider_below if rises else rider_above)


@kernel
def cross_side(
    faces: Array,
    cells: Array,
    axis: int,
    outward: float,
    medium: Medium,
    length: float,
    outside: Array,
    state: Array,
    out: Array,
) -> float:
    """Write the upwind fluxes of an open side, and return the C q that enters. `outside` has a and q there."""
    entered = 0.0
    for n in range(faces.size):
        face, cell = faces[n], cells[n]
        flow = length * medium.flows[axis, face]
        leaves = outward * flow > 0.0
        fraction = state[FRACTION, cell] if leaves else outside[FRACTION, n]
        carried = flow * (medium.low + medium.span * fraction)
        is_given = not leaves and outside[RIDER, n] > 0.0
        out[FRACTION, axis, face] = flow * fraction
        out[VALUE, axis, face] = carried * (outside[VALUE, n] if is_given else state[VALUE, cell])
        out[RIDER, axis, face] = 0.0 if is_given else carried * state[RIDER, cell]
        entered -= outward * out[VALUE, axis, face]
    return entered


@inline
def _gain(mesh: Mesh, fluxes: Array, row: int, c: Index) -> float:
    total = 0.0
    for j in range(len(mesh.strides)):
        total += fluxes[row, j, c] - fluxes[row, j, c + mesh.strides[j]]
    return total


@kernel
def apply_fluxes(mesh: Mesh, medium: Medium, fluxes: Array, first: Array, share: float, state: Array) -> None:
    """End the stage, and mix the result with a `share` of the step's first state."""
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            per_volume, rest = 1.0 / at(medium.metrics.volume, c), 1.0 - share
            old = held = new = medium.low
            if varies(medium.targets):
                old, held = old + medium.span * first[FRACTION, c], held + medium.span * state[FRACTION, c]
                fraction = state[FRACTION, c] + per_volume * _gain(mesh, fluxes, FRACTION, c)
                state[FRACTION, c] = fraction = larger(share * first[FRACTION, c] + rest * fraction, 0.0)
                new += medium.span * fraction
            for row in (VALUE, RIDER):
                amount = held * state[row, c] + per_volume * _gain(mesh, fluxes, row, c)
                state[row, c] = (share * old * first[row, c] + rest * amount) / new


@kernel
def write_flows(mesh: Mesh, face_volume: Any, new: Array, now: Array, out: Array) -> None:
    """With the velocity in the middle of the step."""
    no_overlap()
    for j in range(len(mesh.strides)):
        for start in mesh.rows:
            for c in range(start, start + mesh.width):
                out[j, c] = 0.5 * (new[j, c] + now[j, c]) * at(face_volume, (j, c)) * inverse_distance(mesh, j, c)


@kernel
def emptying_rate(mesh: Mesh, volume: Any, flows: Array) -> float:
    """The largest outflow of a cell over its volume."""
    largest = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            leaving = 0.0
            for j in range(len(mesh.strides)):
                leaving += larger(flows[j, c + mesh.strides[j]], 0.0) + larger(-flows[j, c], 0.0)
            largest = larger(largest, leaving / at(volume, c))
    return largest


@kernel
def write_drift(mesh: Mesh, face_volume: Any, factor: float, mu: Array, out: Array) -> None:
    """The flow −factor S Dμ."""
    no_overlap()
    for j in range(len(mesh.strides)):
        for start in mesh.rows:
            for c in range(start, start + mesh.width):
                slope = (mu[c] - mu[c - pick(mesh.strides, j)]) * inverse_distance(mesh, j, c)
                out[j, c] = -factor * at(face_volume, (j, c)) * inverse_distance(mesh, j, c) * slope
