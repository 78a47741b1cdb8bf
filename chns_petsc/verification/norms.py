"""The errors of a run against a manufactured solution, in the paper's norms. No field is gathered."""

import math
from collections.abc import Callable
from contextlib import closing

import numpy as np

from chns_petsc.case.initial_data import Array
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.halo import GhostRule, Halo
from chns_petsc.mesh.partition import Partition
from chns_petsc.schema.fields import face_velocity
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.solutions import Solution, sampler


class Norms:
    """Of fields that are given as each rank's own block. All methods are collective."""

    def __init__(self, simulation: Simulation) -> None:
        comm, domain, periodic = simulation.comm, simulation.case.domain, simulation.case.boundary.periodic
        self._block = Block(comm, Partition.even(domain.cells, comm.size), periodic, domain.axes)
        self._halo = Halo(self._block, [GhostRule([(math.inf, math.inf)] * domain.dim)], corners=False)
        self._volume, self.close = domain.volume / math.prod(domain.cells), self._block.cleanup.close

    def l2(self, *components: Array) -> float:
        squares = self._block.comm.allreduce(sum(float(np.sum(component**2)) for component in components))
        return math.sqrt(squares * self._volume)

    def h1(self, values: Array) -> float:
        """‖e‖ + ‖De‖, with no slope at a wall."""
        block, padded = self._block, self._block.zeros(1)
        block.owned(padded)[...] = values
        self._halo(padded)
        jumps = (values - block.owned(np.roll(padded, stride)) for stride in block.strides)
        return self.l2(values) + self.l2(*(jump / block.distances(axis) for axis, jump in enumerate(jumps)))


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
            u, p = norms.l2(*map(error, components)), norms.l2(error("p"))
            levels.append((phi, mu, u, p))
    largest, summed = np.max(levels, axis=0), np.sqrt(dt * np.sum(np.square(levels), axis=0))
    found = {"phi": float(largest[0]), "mu": float(summed[1]), "u": float(largest[2]), "p": float(summed[3])}
    return found | ({"last p": levels[-1][3]} if simulation.case.boundary.is_open else {})
