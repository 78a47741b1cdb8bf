"""The implicit part of a scalar's step: (local + sides) q − V d(K Dq) = rhs, with the operator of φ's own diffusion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from chns_petsc.backend.compile import kernel, no_overlap
from chns_petsc.mesh.halo import RobinLengths
from chns_petsc.mesh.operators import Metrics
from chns_petsc.mesh.stencil import Array, Mesh, at
from chns_petsc.physics.cahn_hilliard.diffusion import cross_diffusion, diffusion, is_anisotropic
from chns_petsc.schema.fields import Rows

ONE_ROW = Rows(0, -1, -1, 0, 0)


class Conductivity(NamedTuple):
    """It has the names of the members of `Coefficients` that φ's diffusion reads."""

    cut: Metrics
    mobility: Array  # Kⱼⱼ on faces
    cross_mobility: Array  # Kⱼₖ in cells, or no rows
    rows: Rows = ONE_ROW


class SideLink(NamedTuple):
    """The conductances between a side that holds a value and the cells beside it."""

    axis: int
    faces: Array
    cells: Array
    conductances: Array


@dataclass
class DiffusionEquation:
    """The arrays are padded fields, integrated over the cells."""

    conductivity: Conductivity
    robin_lengths: RobinLengths
    local: Array  # the capacity over τ, and all other sinks but the sides
    rhs: Array
    sides: Sequence[SideLink] = ()
    unit: float = 1.0  # of `local`
    least_scale: float = 0.0  # of a row. A cell that holds less need not be solved for as well
    diffusion_number: float = 0.0  # the largest κ τ / h²
    size: float = 0.0  # of the differences in q
    magnitude: float = 0.0  # of q


# Collective. It improves a guess with one row, and says why it failed, if it did.
Solve = Callable[[DiffusionEquation, Array], str | None]


@kernel
def apply_diffusion(mesh: Mesh, conductivity: Any, diagonal: Array, x: Array, out: Array) -> None:
    no_overlap()
    volume = conductivity.cut.volume
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            out[c] = diagonal[c] * x[0, c] + at(volume, c) * diffusion(mesh, conductivity, x, c)
        if is_anisotropic(conductivity):
            for c in range(start, start + mesh.width):
                out[c] += at(volume, c) * cross_diffusion(mesh, conductivity, x, c)
