"""The errors of a run against a manufactured solution, in the paper's norms. No field is gathered."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing

import numpy as np

from chns_petsc.case.initial_data import Array
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.halo import mirroring_halo
from chns_petsc.mesh.partition import Partition
from chns_petsc.schema.fields import face_velocity
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.solutions import Solution, sampler


class Norms:
    """Of fields that are given as each rank's own block. All methods are collective."""

    def __init__(self, simulation: Simulation) -> None:
        comm, domain, periodic = simulation.comm, simulation.case.domain, simulation.case.boundary.periodic
        self._block = Block(comm, Partition.even(domain.cells, comm.size), periodic, domain.axes)
        self._halo = mirroring_halo(self._block, 1, depth=1, corners=False)
        self._domain, self.close = domain, self._block.cleanup.close

    def _cells(self, axis: int) -> Array:
        """This rank's indices along an axis, ready to broadcast."""
        return self._block.start[axis] + np.arange(self._block.count[axis]).reshape(-1, *(1,) * axis)

    def _volumes(self, face_axis: int | None) -> Array:
        """Of this rank's cells, or the control volumes of their lower faces along an axis."""
        block, volumes = self._block, np.ones(())
        for j, axis in enumerate(block.axes):
            cells = self._cells(j)
            volumes = volumes * (axis.distances(cells) if j == face_axis else axis.widths(cells))
            if j == 0:
                volumes = volumes * self._domain.circumference(self._domain.position(0, cells, face_axis == 0))
        return volumes

    def _norm(self, parts: Iterable[tuple[int | None, Array]]) -> float:
        squares = sum(float(np.sum(values**2 * self._volumes(face_axis))) for face_axis, values in parts)
        return math.sqrt(self._block.comm.allreduce(squares))

    def l2(self, values: Array) -> float:
        return self._norm([(None, values)])

    def l2_on_faces(self, components: Iterable[Array]) -> float:
        return self._norm(enumerate(components))

    def h1(self, values: Array) -> float:
        """‖e‖ + ‖De‖, with no slope at a wall."""
        block, padded = self._block, self._block.zeros(1)
        block.owned(padded)[...] = values
        self._halo(padded)
        jumps = (values - block.owned(np.roll(padded, stride)) for stride in block.strides)
        return self.l2(values) + self.l2_on_faces(
            jump / block.axes[j].distances(self._cells(j)) for j, jump in enumerate(jumps)
        )


def errors(solution: Solution, simulation: Simulation) -> dict[str, float]:
    """Run from the exact levels 0 and 1, and measure each computed level in the paper's norms."""
    dt, dim, (source, force) = simulation.case.time.dt, len(solution.size), solution.forcing
    components = face_velocity(dim)
    fields = {"phi": solution.phi, "mu": solution.mu, "p": solution.p}
    fields |= zip(components, solution.velocity, strict=True)
    exact = {name: sampler(field, dim) for name, field in fields.items()}

    def at(name: str, time: float) -> Callable[..., Array]:
        return lambda *coordinates: exact[name](*coordinates, time)

    def error(name: str) -> Array:
        return simulation.field(name) - exact[name](*simulation.coordinates(name), simulation.time)

    simulation.set_forcing(sampler(source, dim), [sampler(component, dim) for component in force])
    simulation.set_initial(
        at("phi", 0.0),
        [at(name, 0.0) for name in components],
        next_phi=at("phi", dt),
        next_velocity=[at(name, dt) for name in components],
    )
    levels = [(0.0, 0.0, 0.0, 0.0)]  # the given ones have no error
    with closing(Norms(simulation)) as norms:
        while not simulation.finished:
            simulation.step()
            phi, mu = norms.h1(error("phi")), norms.h1(error("mu"))
            u, p = norms.l2_on_faces(map(error, components)), norms.l2(error("p"))
            levels.append((phi, mu, u, p))
    largest, summed = np.max(levels, axis=0), np.sqrt(dt * np.sum(np.square(levels), axis=0))
    found = {"phi": float(largest[0]), "mu": float(summed[1]), "u": float(largest[2]), "p": float(summed[3])}
    if simulation.case.domain.is_stretched and simulation.case.scheme.high_resolution:
        found["last mu"] = levels[-1][1]  # the sum is that of the first ten steps, on any grid
    return found | ({"last p": levels[-1][3]} if simulation.case.boundary.is_open else {})
