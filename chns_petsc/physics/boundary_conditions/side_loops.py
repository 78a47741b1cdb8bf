"""The loops over the faces of a side. They are so short that NumPy would spend its time on its calls."""

import math
from typing import NamedTuple

from chns_petsc.backend.compile import inline, kernel
from chns_petsc.mesh.stencil import Array, clipped, larger

PURE, STEEPEST = 0.999, 1.1  # the largest |φ|, and step of artanh φ from cell to cell, that count as an interface's
FLAT = 0.01  # the step of φ from cell to cell below which there is no slope to keep


class Beside(NamedTuple):
    """The points of one tangential velocity that lie half a cell from an open side, and are unknowns of this rank."""

    row: int
    places: Array  # in the arrays of their `Tangent`
    inside: Array
    edges: Array  # in the side
    stride: int  # along the velocity
    area: Array
    weights: Array
    outflow: Array  # Q / h, and the drag, in this step
    drag: Array


@kernel
def reflect(
    row: int, inside: Array, step_out: int, adhesion: Array, velocity: Array, state: Array, given: float
) -> None:
    """The ghosts of a velocity that is drawn to the side's. With no adhesion it is mirrored."""
    for k in range(inside.size):
        value = state[row, inside[k]]
        state[row, inside[k] + step_out] = value + 2.0 * adhesion[k] * (given * velocity[k] - value)


@inline
def _depth(phi: float) -> float:
    return math.atanh(clipped(phi, PURE))


@kernel
def face_values(
    cells: Array,
    step_out: int,
    extrapolates: bool,
    leaves: Array,
    outside: Array,
    q: Array,
    is_phi: bool,
    out: Array,
) -> None:
    """Row 0 of `out` gets q on the faces, and row 1 the slope of φ there over that in the cell.

    φ is extrapolated along the tanh through the last two cells, since a line would overshoot in its tails. Where φ has
    no slope across the side, as in level layers, row 1 falls to zero.
    """
    for k in range(cells.size):
        last, inner = q[cells[k]], q[cells[k] - step_out]
        out[0, k], out[1, k] = last, 1.0
        if not leaves[k]:
            out[0, k] = outside[k] if is_phi else 0.0
        elif extrapolates and not is_phi:
            out[0, k] = 1.5 * last - 0.5 * inner
        elif extrapolates:
            in_cell = clipped(last, PURE)
            on_face = math.tanh(_depth(last) + 0.5 * clipped(_depth(last) - _depth(inner), STEEPEST))
            out[0, k], out[1, k] = last + on_face - in_cell, (1.0 - on_face**2) / (1.0 - in_cell**2)
        out[1, k] *= (last - inner) ** 2 / ((last - inner) ** 2 + FLAT**2)


@kernel
def add_drag_beside(
    it: Beside,
    velocity: Array,
    axis: int,
    outward: int,
    width: float,
    mass_flow: Array,
    viscosity: Array,
    drag: Array,
    known: Array,
) -> None:
    """A drag on u − W, where fluid leaves faster than viscosity acts across a cell."""
    for k in range(it.inside.size):
        edge = it.edges[k]
        it.outflow[k] = outward * 0.5 * (mass_flow[axis, edge] + mass_flow[axis, edge - it.stride]) / width
        it.drag[k] = larger(it.outflow[k] - 2.0 * viscosity[it.row + axis, edge] / width**2, 0.0)
        drag[it.row, it.inside[k]] += it.drag[k]
        known[it.row, it.inside[k]] += it.drag[k] * velocity[it.places[k]] / it.area[k]


@kernel
def work_beside(it: Beside, velocity: Array, state: Array) -> tuple[float, float]:
    """The power of convection and of that drag, and the dissipation that other kernels have taken the drag for."""
    power = dissipation = 0.0
    for k in range(it.inside.size):
        u, given = state[it.row, it.inside[k]], velocity[it.places[k]]
        power -= it.weights[k] * u * (it.outflow[k] * (given - 0.5 * u) + it.drag[k] * (u - given))
        dissipation += it.weights[k] * it.drag[k] * u * u
    return power, dissipation
