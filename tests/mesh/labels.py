"""Checks parallel labels against a search through the whole grid in plain Python. Run on any number of ranks."""

import numpy as np
from mpi4py import MPI

from chns_petsc.mesh.axes import Axis
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.labelling import Labeller
from chns_petsc.mesh.partition import Partition

comm = MPI.COMM_WORLD


def search(member, is_open, periodic):
    """Labels, each cell's periods from its region's first cell, and where regions wind. Indexed [z, y, x]."""
    labels, periods = np.zeros(member.shape, dtype=int), np.zeros((*member.shape, member.ndim), dtype=int)
    winds = [np.zeros(member.ndim, dtype=bool)]
    for seed in map(tuple, np.argwhere(member)):
        if labels[seed]:
            continue
        labels[seed], waiting = len(winds), [seed]
        winds.append(np.zeros(member.ndim, dtype=bool))
        for cell in waiting:
            for axis, step in ((axis, step) for axis in range(member.ndim) for step in (-1, 1)):
                other, moved = list(cell), periods[cell].copy()
                crossed, other[-1 - axis] = divmod(cell[-1 - axis] + step, member.shape[-1 - axis])
                other, moved[axis] = tuple(other), moved[axis] + crossed
                if (
                    (crossed and not periodic[axis])
                    or not member[other]
                    or not is_open[axis][other if step > 0 else cell]
                ):
                    continue
                if labels[other]:
                    winds[-1] |= periods[other] != moved
                else:
                    labels[other], periods[other] = labels[seed], moved
                    waiting.append(other)
    return labels, periods, np.array(winds)


def check(rng, cells, with_faces):
    dim, ghosts = len(cells), int(rng.integers(1, 3))
    periodic = tuple(rng.random(dim) < 0.7)
    block = Block(comm, Partition.even(cells, comm.size), periodic, [Axis(0, n, n) for n in cells], ghosts)
    member = rng.random(cells[::-1]) < rng.choice([0.0, 0.2, 0.35, 0.5, 0.6, 0.7, 1.0])
    is_open = rng.random((dim, *cells[::-1])) < (0.7 if with_faces else 1.0)
    own = tuple(slice(s, s + n) for s, n in zip(block.start, block.count, strict=True))[::-1]
    padded = np.ones((1 + dim, block.size), dtype=bool)  # ghosts must not matter
    block.owned(padded)[...] = np.array([member, *is_open])[(slice(None), *own)]
    expected, periods, winds = search(member, is_open, periodic)

    arguments = padded[0], padded[1:] if with_faces else None
    labels = Labeller(block)(*arguments)
    field, count = labels.field, labels.count
    around = expected
    for axis, wraps in enumerate(periodic[::-1]):
        around = np.pad(around, [(ghosts * (a == axis),) * 2 for a in range(dim)], "wrap" if wraps else "symmetric")
    assert count == expected.max()
    assert np.array_equal(field, around[tuple(slice(s.start, s.stop + 2 * ghosts) for s in own)].ravel())
    assert np.array_equal(labels.winds, winds)
    assert np.array_equal(labels.shifts[block.owned(labels.pieces)], (periods * ~winds[expected])[own])
    assert np.array_equal(expected.ravel()[labels.first_cells[1:]], np.arange(1, count + 1))
    block.cleanup.close()


rng = np.random.default_rng(7)
for trial in range(36):
    check(rng, [(17, 11), (7, 23), (5, 8, 7)][trial % 3], with_faces=trial % 2 == 1)
