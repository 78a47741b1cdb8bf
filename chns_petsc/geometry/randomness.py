"""Random numbers that depend on the seed and on their index alone, and on no library's version."""

import numpy as np
from numpy.typing import ArrayLike

from chns_petsc.mesh.arrays import Array


def uniform(seed: int, index: ArrayLike) -> Array:
    """Entries of the SplitMix64 sequence, from 0 up to 1."""
    state = mix(np.array([seed], dtype=np.uint64))
    bits = mix(state + (np.asarray(index, dtype=np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15))
    return (bits >> np.uint64(11)).astype(np.float64) * 2.0**-53


def mix(bits: Array) -> Array:
    """The finaliser of SplitMix64, which is one to one."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
