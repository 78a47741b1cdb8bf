"""Checkpoints: exact on any number of ranks, and never trusted when damaged."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script
from support.stored_runs import make_block, make_case, owned

from chns_petsc.errors import InputError
from chns_petsc.storage.checkpoint import Checkpoints

CASE = make_case((7, 5, 4))


def state(step):
    random = np.random.default_rng(step)
    arrays = {name: random.normal(size=CASE.domain.cells[::-1]) for name in ("phi", "u 1", "history/0")}
    return arrays, {"step": step, "time": random.random(), "times": [1e-300, float("inf")], "note": "φ"}


def checkpoints(folder, comm=MPI.COMM_SELF, axis=0, steps=()):
    block = make_block(CASE, comm, axis)
    store = Checkpoints(folder, block, CASE.domain.axes)
    for step in steps:
        arrays, scalars = state(step)
        store.write(owned(arrays, block), scalars)
    return store


def assert_is_state(checkpoint, step, comm=MPI.COMM_SELF, axis=0):
    arrays, scalars = state(step)
    assert checkpoint.scalars == scalars
    np.testing.assert_equal(checkpoint.arrays, owned(arrays, make_block(CASE, comm, axis)))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def cut_in_half(path):
    os.truncate(path, path.stat().st_size // 2)


def swap_two_values(path):
    with h5py.File(path, "r+") as file:
        file["arrays/phi"][-1, -1, -2:] = file["arrays/phi"][-1, -1, -2:][::-1]


def change_a_scalar(path):
    path.write_bytes(path.read_bytes().replace(b'"step": ', b'"step":9'))


def test_the_newest_is_read_and_the_one_before_is_kept(tmp_path):
    assert checkpoints(tmp_path).read() is None
    checkpoint = checkpoints(tmp_path, steps=(1, 2, 3)).read()
    assert_is_state(checkpoint, 3)
    assert checkpoint.warning is None
    assert set(contents(tmp_path)) == {"checkpoint.h5", "checkpoint.previous.h5"}


@pytest.mark.parametrize("damage", [cut_in_half, swap_two_values, change_a_scalar, Path.unlink])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(tmp_path, damage):
    store = checkpoints(tmp_path, steps=(1, 2))
    damage(tmp_path / "checkpoint.h5")
    checkpoint = store.read()
    assert_is_state(checkpoint, 1)
    assert "checkpoint.h5" in checkpoint.warning

    store.write(*state(3))  # which must not rotate the damaged file over the good one
    damage(tmp_path / "checkpoint.h5")
    assert_is_state(store.read(), 1)

    cut_in_half(tmp_path / "checkpoint.previous.h5")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"checkpoint\.h5.*checkpoint\.previous\.h5"):
        store.read()
    assert contents(tmp_path) == before


def test_no_flipped_bit_gives_a_wrong_state(tmp_path):
    store, path = checkpoints(tmp_path, steps=[1]), tmp_path / "checkpoint.h5"
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in random.integers(len(whole), size=200):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << int(random.integers(8))
        path.write_bytes(damaged)
        try:
            assert_is_state(store.read(), 1)  # the bit was padding
        except InputError:
            refused += 1
    assert refused > 50


def test_another_grid_or_a_newer_format_is_refused_without_falling_back(tmp_path):
    store = checkpoints(tmp_path, steps=(1, 2))
    with pytest.raises(InputError, match=r"another grid.*initial\.file"):
        Checkpoints(tmp_path, make_block(other := make_case((7, 5, 5)), MPI.COMM_SELF), other.domain.axes).read()
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        store.read()


def test_any_number_of_ranks_reads_what_any_other_wrote(tmp_path):
    checkpoints(tmp_path, steps=[1])
    run_script(Path(__file__), tmp_path, ranks=3)
    assert_is_state(checkpoints(tmp_path).read(), 2)


if __name__ == "__main__":
    import sys

    world, folder = MPI.COMM_WORLD, Path(sys.argv[1])
    assert_is_state(checkpoints(folder, world).read(), 1, world)
    checkpoints(folder, world, axis=1, steps=(2, 3))
    fewer = world.Split(world.rank // 2)
    assert_is_state(checkpoints(folder, fewer, axis=2).read(), 3, fewer, axis=2)
    world.Barrier()
    if world.rank == 0:
        swap_two_values(folder / "checkpoint.h5")  # in the last rank's block
    world.Barrier()
    assert_is_state(checkpoints(folder, world).read(), 2, world)
