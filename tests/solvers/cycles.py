"""Checks ghost cells and the pressure's V-cycle against NumPy on the whole grid. Run on any number of ranks."""

import numpy as np
from mpi4py import MPI

from chns_petsc.grid.block import Block
from chns_petsc.grid.halo import WallRule
from chns_petsc.grid.partition import Partition
from chns_petsc.kernels.stencil import Terms
from chns_petsc.solvers.hierarchy import Hierarchy
from chns_petsc.solvers.scalar import PressureMultigrid

comm = MPI.COMM_WORLD


def padded(whole, periodic):
    for axis, wraps in enumerate(periodic[::-1]):
        whole = np.pad(whole, [(int(a == axis),) * 2 for a in range(whole.ndim)], "wrap" if wraps else "edge")
    return whole


def window(block, margin):
    return tuple(slice(s, s + n + margin) for s, n in zip(block.start, block.count, strict=True))[::-1]


def poisson(q, density, periodic, spacing):
    q, density, result = padded(q, periodic), padded(density, periodic), 0
    inner = (slice(1, -1),) * q.ndim
    for axis, h in enumerate(spacing[::-1]):
        for shift in (1, -1):
            face_density = (density + np.roll(density, shift, axis)) / 2
            result = result + ((q - np.roll(q, shift, axis)) / face_density)[inner] * (min(spacing) / h) ** 2
    return result


def check(cells, periodic, spacing, density_jump, rate, visits=1):
    block = Block(comm, Partition.even(cells, comm.size), periodic, spacing)
    points = np.meshgrid(*[(np.arange(n) + 0.5) / n for n in cells[::-1]], indexing="ij")
    phi = np.tanh((0.3 - np.sqrt(sum((x - 0.45) ** 2 for x in points))) * min(cells) / 2)
    mix = block.zeros()
    block.owned(mix)[...] = phi[window(block, 0)]
    block.halo(mix, [WallRule(0, axis, side) for axis, side in block.walls()])()
    assert np.array_equal(block.shaped(mix), padded(phi, periodic)[window(block, 2)])

    hierarchy = Hierarchy(block, spacing)
    multigrid = PressureMultigrid(hierarchy, sweeps=2)
    multigrid.visits = visits
    multigrid.refresh(Terms(1.0, 1.0, 1.0, 1.0, 0.0, 1.0, density_jump, 1.0, 0.0, 0, mix, mix), step=0)
    residual = np.random.default_rng(1).normal(size=phi.shape) + phi
    residual -= residual.mean()
    first, rhs, cycles = np.linalg.norm(residual), hierarchy.levels[0].rhs[1], 6
    for _ in range(cycles):
        block.owned(rhs[0])[...] = residual[window(block, 0)]
        correction = np.zeros_like(residual)
        correction[window(block, 0)] = block.owned(multigrid.cycle(rhs).values[0])
        residual -= poisson(comm.allreduce(correction), 1 + density_jump * phi, periodic, spacing)
    measured = (np.linalg.norm(residual) / first) ** (1 / cycles)
    assert measured < rate, (cells, measured)
    hierarchy.destroy()
    block.destroy()


check((128, 128), (False, False), (1.0, 1.0), 0.0, rate=0.15)
check((203, 129), (True, False), (1.0, 1.0), 0.0, rate=0.2)
check((250, 37), (False, True), (1.0, 5.0), 0.0, rate=0.3)
check((90, 2), (False, True), (1.0, 1.0), 0.0, rate=0.3)
check((101, 131), (True, True), (1.0, 1.0), -0.998, rate=0.7)
check((101, 131), (True, True), (1.0, 1.0), -0.998, rate=0.3, visits=2)
check((35, 33, 38), (True, False, False), (1.0, 1.2, 1.0), 0.0, rate=0.3)
