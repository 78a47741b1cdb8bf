"""Sweeps on one velocity component's equation with its convection, in the units of multigrid.

Central convection is skew, so where it outweighs the diagonal, Jacobi's sweeps diverge. These are DuFort and Frankel's
leapfrog steps in a false time, each of which carries the solution one cell along the flow.
"""

import numpy as np

from chns_petsc.backend.compile import kernel, no_overlap
from chns_petsc.mesh.stencil import Array, Mesh, larger, pick
from chns_petsc.physics.momentum.inertia import face_flow

CALMING = np.float32(0.15)  # of the viscous diagonal. Without it, what is left in a viscous cell would swing for ever


@kernel
def fill_flows(mesh: Mesh, mass_flow: Array, i: int, unit: float, flows: Array) -> None:
    """B x = Σ flows[j, c + stride] x[c + stride] − flows[j, c] x[c − stride], for component i."""
    no_overlap()
    across = pick(mesh.strides, i)
    for j in range(len(mesh.strides)):
        for start in mesh.rows:
            for c in range(start, start + mesh.width):
                flows[j, c] = (
                    0.25 * unit * (face_flow(mesh, mass_flow, j, c) + face_flow(mesh, mass_flow, j, c - across))
                )


@kernel
def largest_courant(mesh: Mesh, mass: Array, conductance: Array, flows: Array) -> float:
    """By how much convection outweighs inertia at most, in cells where it outweighs viscosity too."""
    largest = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            flow = viscous = 0.0
            for j in range(len(mesh.strides)):
                flow += abs(flows[j, c]) + abs(flows[j, c + mesh.strides[j]])
                viscous += conductance[j, c] + conductance[j, c + mesh.strides[j]]
            largest = larger(largest, flow / mass[c] if flow > 0.25 * viscous else 0.0)
    return largest


@kernel
def leap(mesh: Mesh, mass: Array, conductance: Array, flows: Array, b: Array, x: Array, old: Array) -> None:
    """Replace the iterate before x by the one after it."""
    no_overlap()
    half = np.float32(0.5)
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            force, flow, viscous = b[c], np.float32(0.0), np.float32(0.0)
            for j in range(len(mesh.strides)):
                above, below = c + mesh.strides[j], c - mesh.strides[j]
                force += (conductance[j, above] - flows[j, above]) * x[above]
                force += (conductance[j, c] + flows[j, c]) * x[below]
                flow += abs(flows[j, above]) + abs(flows[j, c])
                viscous += conductance[j, above] + conductance[j, c]
            rate, diagonal = half * (flow + mass[c]) + CALMING * viscous, half * (mass[c] + viscous)
            old[c] = ((rate - diagonal) * old[c] + force) / (rate + diagonal)
