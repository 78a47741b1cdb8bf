"""Checks ghost cells and each multigrid cycle against NumPy on the whole grid. Run on any number of ranks."""

import math
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from chns_petsc.mesh.axes import Axis
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.halo import GhostRule, Halo
from chns_petsc.mesh.operators import Metrics
from chns_petsc.mesh.partition import Partition
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.schema.fields import Unknowns
from chns_petsc.solvers.multigrid import plan
from chns_petsc.solvers.multigrid.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid.pair import PhaseMultigrid
from chns_petsc.solvers.multigrid.scalar import PressureMultigrid, ViscousMultigrid
from chns_petsc.solvers.multigrid.schedule import Schedule

comm = MPI.COMM_WORLD
MIRRORED, FIXED = [(math.inf, math.inf)] * 3, [(0.5, 0.5)] * 3


def padded(whole, periodic, depth=1, sign=1):
    for axis, wraps in enumerate(periodic[::-1]):
        whole = np.pad(whole, [(depth * (a == axis),) * 2 for a in range(whole.ndim)], "wrap" if wraps else "symmetric")
        if not wraps:
            np.moveaxis(whole, axis, 0)[[0, -1]] *= sign
    return whole


def window(block, margin=0):
    return tuple(slice(s, s + n + margin) for s, n in zip(block.start, block.count, strict=True))[::-1]


def outflow(block, q, coefficient=lambda mean: 1.0, of=None, sign=1):
    """−div(coefficient grad q) in units of the smallest spacing, with a coefficient of the face's mean of `of`."""
    q, of = padded(q, block.periodic, sign=sign), padded(q if of is None else of, block.periodic)
    result, inner = 0, (slice(1, -1),) * q.ndim
    for axis, h in enumerate(it.finest for it in block.axes[::-1]):
        for shift in (1, -1):
            flux = coefficient((of + np.roll(of, shift, axis)) / 2) * (q - np.roll(q, shift, axis))
            result = result + flux[inner] * (block.finest / h) ** 2
    return result


def check_ghosts(cells, periodic, depth):
    block = Block(comm, Partition.even(cells, comm.size), periodic, [Axis(0, n, n) for n in cells], depth)
    whole, fields = np.random.default_rng(0).normal(size=(2, *cells[::-1])), block.zeros(2)
    block.owned(fields)[...] = whole[(slice(None), *window(block))]
    Halo(block, [GhostRule(MIRRORED, depth), GhostRule(FIXED)])(fields)
    for row, (layers, sign) in enumerate([(depth, 1), (1, -1)]):
        expected = padded(whole[row], periodic, layers, sign)[window(block, 2 * layers)]
        assert np.array_equal(block.window(fields[row], *[[layers] * len(cells)] * 2), expected), (cells, depth)
    block.cleanup.close()


def set_up(cells, periodic, spacing, ghosts=None, **coefficients):
    """A hierarchy, the terms of a drop on it, and the drop."""
    axes = [Axis(0, h * n, n) for h, n in zip(spacing, cells, strict=True)]
    block = Block(comm, Partition.even(cells, comm.size), periodic, axes, ghosts or 1 + sum(cells) % 3)
    points = np.meshgrid(*[(np.arange(n) + 0.5) / n for n in cells[::-1]], indexing="ij")
    phi = np.tanh((0.3 - np.sqrt(sum((x - 0.45) ** 2 for x in points))) * min(cells) / 2)
    mix = padded(phi, periodic, block.ghosts)[window(block, 2 * block.ghosts)].ravel()
    numbers = {
        "alpha": 1.0,
        "capillarity": 1.0,
        "mobility": 1.0,
        "cross_mobility": block.zeros(0),
        "faces": None,
        "drag": 0.0,
        "density_mean": 1.0,
    }
    numbers |= {
        "density_jump": 0.0,
        "advected": mix,
        "mix": mix,
        "heaviness": mix,
        "steepness": 0.0,
        "viscosity": np.ones((2 * len(cells) - 2, block.size)),
    }
    coeffs = Coefficients(
        Unknowns(len(cells), True).rows, Metrics(None, None), Metrics(None, None), **numbers | coefficients
    )
    return Hierarchy(block), coeffs, phi


def assert_contracts(multigrid, operator, phi, rate):
    """`operator` is the equation on the whole grid, with a leading axis of fields."""
    block, cycles = multigrid.hierarchy.levels[0].block, 6
    residual = np.random.default_rng(1).normal(size=(multigrid.fields, *phi.shape)) + phi
    residual -= residual[0].mean()
    first, rhs, own = np.linalg.norm(residual), multigrid.hierarchy.levels[0].rhs[multigrid.fields], window(block)
    for _ in range(cycles):
        block.owned(rhs)[...] = residual[(slice(None), *own)]
        correction = np.zeros_like(residual)
        correction[(slice(None), *own)] = block.owned(multigrid.program(rhs)())
        residual -= operator(*comm.allreduce(correction))
    measured = (np.linalg.norm(residual) / first) ** (1 / cycles)
    assert measured < rate, (type(multigrid).__name__, block.cells, measured)
    block.cleanup.close()


def check_margins(cells, periodic, ghosts, sweeps, visits):
    """Sweeps over the ghosts give what an exchange before each sweep gives, and the ghosts that are asked for."""
    results, PETSc.Options()["margins_mg_sweeps"] = [], sweeps
    for ring in (0, plan.RING_CELLS):
        with mock.patch.multiple(plan, RING_CELLS=ring, JOINED_CELLS=64):
            hierarchy, coeffs, phi = set_up(cells, periodic, (1.0,) * len(cells), ghosts, density_jump=0.9)
        multigrid, finest = PressureMultigrid(hierarchy, FIXED[: len(cells)], "margins_"), hierarchy.levels[0]
        multigrid.visits, block = visits, finest.block
        multigrid.set_up(coeffs)
        block.owned(finest.rhs[1])[...] = (phi + np.random.default_rng(2).normal(size=phi.shape))[window(block)]
        q = multigrid.solve(finest.rhs[1], cycles=2)
        exchanged = q.copy()
        finest.halo(1)(exchanged)
        assert np.allclose(q, exchanged, rtol=0, atol=1e-5 * abs(q).max()), (cells, ring)
        results.append((block.owned(q), Schedule(hierarchy.plans, multigrid.shape).exchanges))
        block.cleanup.close()
    (narrow, many), (wide, few) = results
    assert np.allclose(wide, narrow, rtol=0, atol=1e-5 * abs(narrow).max()), cells
    assert few < many or comm.size == 1


def check_isolated_cells():
    """They get zero, however large the piece that they fill."""
    hierarchy, _, _ = set_up((40, 24), (False, False), (1.0, 1.0))
    multigrid, finest = PressureMultigrid(hierarchy, FIXED[:2], "test_"), hierarchy.levels[0]
    block, (x, y) = finest.block, multigrid.conductance.levels[0]
    column = np.tile(np.arange(block.padded[0]) - block.ghosts + block.start[0], block.padded[1])
    x[...], y[...], finest.rhs[1][...] = column < 19, column < 19, 1.0
    multigrid.dense_matrix = lambda: multigrid.coarsest_laplacian(multigrid.conductance.levels[-1])  # the sides fix q
    multigrid.conductance.coarsen(multigrid.choose_depth())
    multigrid.factorise()
    q, is_cut_off = block.owned(multigrid.program(finest.rhs[1])()[0]), block.owned(column) >= 19
    assert (q[is_cut_off] == 0.0).all() and (q[~is_cut_off] > 0.0).all() and np.isfinite(q).all()
    block.cleanup.close()


def check_pressure(cells, periodic, spacing, jump, rate, visits=1):
    hierarchy, coeffs, phi = set_up(cells, periodic, spacing, density_jump=jump)
    multigrid, block = PressureMultigrid(hierarchy, MIRRORED[: len(cells)], "test_"), hierarchy.levels[0].block
    multigrid.visits = visits
    multigrid.set_up(coeffs)
    assert_contracts(multigrid, lambda q: outflow(block, q, lambda mean: 1 / (1 + jump * mean), phi), phi, rate)


def check_viscous(cells, periodic, spacing, alpha, jump, rate):
    """The x component, along a periodic x between no-slip walls."""
    hierarchy, coeffs, phi = set_up(cells, periodic, spacing, alpha=alpha, density_jump=jump)
    multigrid, block = ViscousMultigrid(hierarchy, FIXED[: len(cells)], "test_", 0), hierarchy.levels[0].block
    multigrid.set_up(coeffs, 1 / (1 - abs(jump)))
    density = 1 + jump * (phi + np.roll(phi, 1, -1)) / 2
    assert_contracts(multigrid, lambda w: density * w + outflow(block, w, sign=-1) / alpha, phi, rate)


def check_phase(cells, periodic, spacing, mobility, degeneracy, rate):
    hierarchy, coeffs, phi = set_up(cells, periodic, spacing)
    block = hierarchy.levels[0].block
    means = np.array([(coeffs.mix + np.roll(coeffs.mix, stride)) / 2 for stride in block.strides])
    coeffs = coeffs._replace(mobility=(1 - degeneracy * means**2) ** 2)
    physics = SimpleNamespace(flow=False, mobility=1.0, mobility_model="degenerate" if degeneracy else "constant")
    multigrid = PhaseMultigrid(hierarchy, MIRRORED[: len(cells)], "test_", coeffs, physics)
    scale = 1 / (1 + mobility / 2.0)  # of the equation for φ, as in a step
    multigrid.set_step(coeffs, (scale, scale * mobility, 2.0))
    multigrid.set_slope(2.25 * coeffs.mix**2)

    def equations(change, mu):
        diffusion = mobility * outflow(block, mu, lambda mean: (1 - degeneracy * mean**2) ** 2, phi)
        return np.array([scale * (change + diffusion), mu - 2.0 * outflow(block, change) - 2.25 * phi**2 * change])

    assert_contracts(multigrid, equations, phi, rate)


if sys.argv[1:]:  # a step so long that the phase diffuses over 30 cells, against the given rate
    check_phase((101, 67), (False, True), (1.0, 1.0), 1e3, 0.0, rate=float(sys.argv[1]))
    sys.exit()

for depth in (1, 3):
    check_ghosts((9, 7), (True, False), depth)
    check_ghosts((8, 2), (False, True), depth)  # boxes thinner than their ghosts
    check_ghosts((5, 9, 4), (False, True, False), depth)

check_margins((101, 67), (True, False), 3, sweeps=2, visits=1)
check_margins((54, 91), (False, True), 2, sweeps=3, visits=2)
check_margins((77, 70), (True, True), 8, sweeps=3, visits=1)
check_margins((15, 18, 41), (False, True, False), 1, sweeps=2, visits=1)
check_isolated_cells()

check_pressure((128, 128), (False, False), (1.0, 1.0), 0.0, rate=0.15)
check_pressure((203, 129), (True, False), (1.0, 1.0), 0.0, rate=0.2)
check_pressure((250, 37), (False, True), (1.0, 5.0), 0.0, rate=0.3)
check_pressure((90, 2), (False, True), (1.0, 1.0), 0.0, rate=0.3)
check_pressure((101, 131), (True, True), (1.0, 1.0), -0.998, rate=0.7)
check_pressure((101, 131), (True, True), (1.0, 1.0), -0.998, rate=0.3, visits=2)
check_pressure((35, 33, 38), (True, False, False), (1.0, 1.2, 1.0), 0.0, rate=0.3)
# Slabs two or three cells thick, as a prime number of ranks makes, which are too large to be joined early.
with mock.patch.object(plan, "JOINED_CELLS", 4), mock.patch("chns_petsc.mesh.partition._CUT_COST", (1e3, 1.0)):
    check_pressure((40, 2 * comm.size + 1), (False, False), (1.0, 1.0), 0.0, rate=0.3)
    check_pressure((40, 5 * comm.size - 1), (False, True), (1.0, 1.0), 0.0, rate=0.3)

# A sound V(2,2) cycle contracts by 0.3 or better; one with a wrong transfer or side stalls near 1.
for alpha in (1e-4, 0.1, 10.0):
    check_viscous((101, 67), (True, False), (1.0, 1.0), alpha, 0.0, rate=0.3)
check_viscous((101, 67), (True, False), (1.0, 1.0), 0.01, -0.998, rate=0.3)
check_viscous((21, 18, 23), (True, False, False), (1.0, 1.2, 1.0), 1e-3, 0.8, rate=0.3)

for mobility in (0.01, 1.0, 30.0):
    check_phase((101, 67), (False, True), (1.0, 1.0), mobility, 0.0, rate=0.3)
check_phase((101, 67), (False, False), (1.0, 1.0), 3.0, 1.0, rate=0.3)
check_phase((21, 18, 23), (True, False, False), (1.0, 1.2, 1.0), 10.0, 0.0, rate=0.3)
